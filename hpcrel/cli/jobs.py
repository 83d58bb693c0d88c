"""Load the job that a command names."""

from argparse import Namespace

from hpcrel.cli.wording import counted
from hpcrel.errors import InputError, UsageError
from hpcrel.job.document import parse_setting
from hpcrel.job.job import Job, load_job


def job_from(arguments: Namespace) -> Job:
    overrides = {}
    for setting in arguments.set:
        try:
            key, value = parse_setting(setting)
        except InputError as error:
            raise UsageError(f"--set {setting}: {error}") from None
        overrides[key] = value
    return load_job(arguments.job, overrides)


def describe(job: Job) -> str:
    problem = job.problem
    if timeline := problem.timeline:
        processes = len(timeline.process_rows)
        variables = counted(problem.variable_rows - processes - len(timeline.control_rows), "variable")
        return (
            f"{variables}, {processes} process{'es' * (processes != 1)}, t from {timeline.start:g} to {timeline.end:g}"
        )
    parts = [counted(problem.variable_rows, "variable")] * bool(problem.variables or not problem.dynamics)
    if dynamics := problem.dynamics:
        substeps = f" of {dynamics.substeps} substeps" * (dynamics.substeps > 1)
        parts += [counted(len(dynamics.states), "state"), counted(len(dynamics.noises), "noise")]
        parts += [counted(dynamics.steps, "step") + substeps]
    return ", ".join(parts)
