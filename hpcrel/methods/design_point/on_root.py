"""Run a deterministic method on the root, while the other ranks wait."""

from collections.abc import Callable
from dataclasses import replace

from hpcrel.methods.outcome import Outcome
from hpcrel.methods.thresholds import Finding, for_each_threshold
from hpcrel.models.model import Model
from hpcrel.models.problem import Target
from hpcrel.models.step_check import StepCheck
from hpcrel.models.surfaces import Calls
from hpcrel.sampling.loop import Run


def solve_on_root(model: Model, run: Run, solve: Callable[[Target, float, Calls], Finding]) -> Outcome:
    def work() -> Outcome:
        calls, step_check = Calls(), StepCheck(model)
        outcome = for_each_threshold(
            model.targets, lambda target, threshold: solve(target, threshold, calls), lambda: calls.total
        )
        return replace(outcome, warnings=(*step_check.warnings, *outcome.warnings))

    return run.team.from_root(work)
