"""`hpcrel submit`: write a SLURM script for a job, and hand it to sbatch."""

import math
import re
import shlex
import shutil
import subprocess
import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from hpcrel.cli.jobs import job_from
from hpcrel.cli.ranks import STOPPED
from hpcrel.errors import UsageError
from hpcrel.job.job import Job
from hpcrel.parallel.library import vendor
from hpcrel.results.output import Output
from hpcrel.runner.plan import plan
from hpcrel.wording import printable

_LAUNCHERS = {"": "srun", "Open MPI": "srun --mpi=pmix"}


def _directives(arguments: Namespace, name: str) -> list[str]:
    """Return the #SBATCH lines. They cannot be quoted, so only plain words go there."""
    minutes = math.ceil(arguments.time / 60)
    given = {
        "nodes": arguments.nodes,
        "ntasks-per-node": arguments.ranks_per_node,
        "account": arguments.account,
        "partition": arguments.partition,
    }
    for key, value in given.items():
        if value is not None and not re.fullmatch(r"[\w.,:+@-]+", str(value), re.ASCII):
            raise UsageError(f"--{key} may hold letters, digits and . , : + @ - _ only; got {value!r}.")
    options = {
        "job-name": name,
        **given,
        "time": minutes,
        "output": f"{name}-%A_%a.log" if arguments.array else f"{name}-%j.log",
    }
    options |= {"array": arguments.array and f"0-{arguments.array - 1}", "open-mode": "append"}
    # The signal can come a minute early, so a short job relies on --time-limit alone.
    options["signal"] = "USR1@120" if minutes >= 10 else None
    lines = [f"#SBATCH --{key}={value}" for key, value in options.items() if value is not None]
    return [*lines, "#SBATCH --requeue", *["#SBATCH --exclusive"] * (arguments.ranks_per_node is None)]


def script_for(job: Job, arguments: Namespace) -> tuple[str, str]:
    """Return the job's name and its script."""
    name = re.sub(r"[^\w.-]", "_", Path(arguments.job).stem, flags=re.ASCII).lstrip(".-") or "job"
    output = Path(arguments.output or f"{Path(arguments.job).stem}.h5").absolute()
    words = [sys.executable, "-m", "hpcrel", "run", str(Path(arguments.job).absolute()), "--resume"]
    words += [f"--set={setting}" for setting in arguments.set] + [f"--only={only}" for only in arguments.only]
    command = shlex.join([*words, f"--time-limit={60 * math.ceil(arguments.time / 60) - 10}s"])
    if arguments.array:
        own = (
            f'--part="$SLURM_ARRAY_TASK_ID/{arguments.array}"'
            if len(job.sweep) > 1
            else f'--set="seed=$(({job.seed} + SLURM_ARRAY_TASK_ID))"'
        )
        command += f' {own} -o {shlex.quote(str(output.with_suffix("")))}."$SLURM_ARRAY_TASK_ID".h5'
    else:
        command += f" -o {shlex.quote(str(output))}"
    try:
        launcher = shlex.split(arguments.launcher or _LAUNCHERS.get(vendor(), "srun --mpi=pmi2"))
    except ValueError as error:
        raise UsageError(f"--launcher: {error}.") from None
    # Without a number of ranks, each core of each node gets one.
    every_core = ' --ntasks-per-node="$SLURM_CPUS_ON_NODE" --ntasks="$((SLURM_JOB_NUM_NODES * SLURM_CPUS_ON_NODE))"'
    counted = every_core * (arguments.ranks_per_node is None and launcher[:1] == ["srun"])
    lines = [
        "#!/bin/bash",
        *_directives(arguments, name),
        "",
        *(f"module load {shlex.quote(module)} || exit" for module in arguments.module),
        f"{shlex.join(launcher)}{counted} {command}",
        "status=$?",
        "",
        f"# {STOPPED} means that it stopped with a checkpoint, so it goes back into the queue.",
        f'if [ "$status" -eq {STOPPED} ] && [ "${{SLURM_RESTART_COUNT:-0}}" -lt {arguments.max_restarts} ]; then',
        '    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"',
        "fi",
        'exit "$status"',
    ]
    return name, "\n".join(lines) + "\n"


def main(arguments: Namespace) -> int:
    job = job_from(arguments)
    plan(job, arguments.only, (0, arguments.array if arguments.array and len(job.sweep) > 1 else 1))
    name, script = script_for(job, arguments)
    if arguments.dry_run:
        print(script, end="")
        return 0
    if not shutil.which("sbatch"):
        raise UsageError("sbatch was not found. Run this on the cluster's login node, or use --dry-run.")
    path = Path(f"{name}.sbatch").absolute()
    if not path.is_file() or path.read_bytes() != script.encode():
        with closing(Output(path, arguments.force)) as output:
            output.write(script.encode())
    submitted = subprocess.run(["sbatch", str(path)], capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if submitted.returncode:
        raise UsageError(f"sbatch refused {path.name}: {submitted.stderr.strip()}")
    print(printable(f"{submitted.stdout.strip()}, from {path.name}"))
    return 0
