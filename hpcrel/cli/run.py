"""`hpcrel run`."""

import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from hpcrel.cli.jobs import job_from
from hpcrel.cli.progress import make_observer
from hpcrel.cli.ranks import STOPPED, on_all_ranks
from hpcrel.cli.summary import print_summary
from hpcrel.errors import UsageError
from hpcrel.parallel.team import Team
from hpcrel.runner.execution import Destination, Execution
from hpcrel.runner.plan import plan
from hpcrel.wording import counted, printable


def main(arguments: Namespace) -> int:
    return on_all_ranks(_run, arguments)


def _run(team: Team, arguments: Namespace) -> int:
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
