"""`hpcrel run`."""

import os
import sys
import time
import traceback
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from hpcrel.cli.jobs import describe, job_from
from hpcrel.cli.main import exit_code, report
from hpcrel.cli.progress import make_observer
from hpcrel.cli.summary import print_summary
from hpcrel.cli.wording import counted, printable
from hpcrel.errors import HpcrelError, UsageError
from hpcrel.parallel.team import Team, connect
from hpcrel.runner import run_on


def main(arguments: Namespace) -> int:
    team = connect()
    try:
        return _run(team, arguments)
    except HpcrelError as error:  # These reach all ranks together.
        if team.is_root:
            report(error)
        return exit_code(error)
    except BrokenPipeError:
        raise
    except KeyboardInterrupt:
        return _abort(team, "interrupted. Finished analyses are saved.", 130)
    except Exception as error:
        if os.environ.get("HPCREL_TRACEBACK"):
            traceback.print_exc()
        cause = (
            "out of memory" if isinstance(error, MemoryError) else f"internal error: {type(error).__name__}: {error}"
        )
        return _abort(team, f"rank {team.rank}: {cause}. Set HPCREL_TRACEBACK=1 for details.", 1)


def _abort(team: Team, message: str, code: int) -> int:
    """End all ranks after an error that the others may not know of."""
    if not team.is_root:  # If they all have it, the root speaks and ends the job first.
        time.sleep(1 + min(team.rank / 20, 4))
    print(f"error: {printable(message)}", file=sys.stderr, flush=True)
    team.abort(code)
    return code


def _run(team: Team, arguments: Namespace) -> int:
    with team.together():
        job = job_from(arguments)
        output = Path(arguments.output or Path(arguments.job).stem + ".h5")
        if output.suffix.lower() in (".toml", ".py", ".csv") or output.absolute() == Path(arguments.job).absolute():
            raise UsageError(f"{output}: results are HDF5, and this looks like an input. Use a name such as out.h5.")
    heading = f"{job.title or arguments.job}: {describe(job)}; on {counted(team.size, 'rank')}"
    with closing(make_observer(arguments.progress if team.is_root else "none", heading)) as observer:
        results = run_on(team, job, output, arguments.only, arguments.force, observer)
    if team.is_root:
        print_summary(results, problems=sys.stderr)
        print(f"\nWrote {printable(str(output))}", flush=True)
    return int(any(analysis.status in ("failed", "not_converged") for analysis in results.analyses.values()))
