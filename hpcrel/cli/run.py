"""`hpcrel run`."""

import os
import sys
import time
import traceback
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from hpcrel import stopping
from hpcrel.cli.jobs import job_from
from hpcrel.cli.main import exit_code, report
from hpcrel.cli.progress import make_observer
from hpcrel.cli.summary import print_summary
from hpcrel.errors import HpcrelError, UsageError
from hpcrel.parallel.team import Team, connect
from hpcrel.runner.execution import Destination, Execution
from hpcrel.runner.plan import plan
from hpcrel.wording import counted, printable

STOPPED = 75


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
    except Exception as error:
        if os.environ.get("HPCREL_TRACEBACK"):
            traceback.print_exc()
        if not team.is_root:  # If all ranks have the error, the root speaks and ends the job first.
            time.sleep(1 + min(team.rank / 20, 4))
        cause = (
            "out of memory" if isinstance(error, MemoryError) else f"internal error: {type(error).__name__}: {error}"
        )
        report(HpcrelError(f"rank {team.rank}: {cause}. Set HPCREL_TRACEBACK=1 for details."))
        team.abort(1)
        return 1


def _seconds_left(arguments: Namespace) -> float | None:
    """Return the time until the run must stop, with room to save."""
    limits = [arguments.time_limit - (time.time() - arguments.started)] if arguments.time_limit else []
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal():
        limits.append(int(end) - time.time())
    return min((left - min(left / 10, 60) for left in limits if left < 1e8), default=None)


def _run(team: Team, arguments: Namespace) -> int:
    if (seconds := _seconds_left(arguments)) is not None:
        stopping.stop_after(seconds)
    with team.together():
        job = job_from(arguments)
        tasks = plan(job, arguments.only, arguments.part or (0, 1))
        output = Path(
            arguments.output or Path(arguments.job).stem + (f".{arguments.part[0]}" if arguments.part else "") + ".h5"
        )
        if output.suffix.lower() in (".toml", ".py", ".csv") or output.absolute() == Path(arguments.job).absolute():
            raise UsageError(f"{output}: results are HDF5, and this looks like an input. Use a name such as out.h5.")
    heading = f"{job.title or arguments.job}: {job.model['description']}; on {counted(team.size, 'rank')}"
    destination = Destination(output, arguments.force, arguments.resume, arguments.checkpoint_every)
    with closing(make_observer(arguments.progress if team.is_root else "none", heading)) as observer:
        execution = Execution(team, tasks, destination, observer)
        results = execution.run()
    if team.is_root:
        print_summary(results, problems=sys.stderr)
        stopped = f"Stopped by {execution.stopped_by}; --resume goes on from here. " * bool(execution.stopped_by)
        print(f"\n{stopped}Wrote {printable(str(output))}", flush=True)
    team.broadcast(None)  # Some launchers end all ranks when the first exits with a code.
    if execution.stopped_by:
        return STOPPED
    return int(any(results.analyses[task.name].status in ("failed", "not_converged") for task in tasks))
