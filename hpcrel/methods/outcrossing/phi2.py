"""The PHI2 method (Andrieu-Renaud, Sudret and Lemaire 2004)."""

from typing import Annotated, Literal

from pydantic import Field

from hpcrel.errors import InputError
from hpcrel.methods.design_point.on_root import solve_on_root
from hpcrel.methods.outcome import Outcome
from hpcrel.methods.outcrossing.combinations import Combinations
from hpcrel.methods.outcrossing.history import History, TimeOptions
from hpcrel.methods.outcrossing.phi2_by_simulation import phi2_by_simulation
from hpcrel.methods.outcrossing.snapshots import Snapshots, increment_for
from hpcrel.methods.thresholds import Finding
from hpcrel.models.model import Model
from hpcrel.models.problem import Problem, Target
from hpcrel.models.surfaces import Calls
from hpcrel.sampling.loop import Run
from hpcrel.schema import Count, Positive


class Phi2Options(TimeOptions):
    indices: Literal["form", "sorm", "simulation"] = "form"
    formula: Literal["stable", "paper"] = "stable"
    increment: Positive | None = None
    samples: Count = 10**6
    points: Annotated[Count, Field(ge=3, le=10_000)] = 51

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if problem.timeline and (problem.timeline.waves or problem.timeline.switches):
            raise InputError("phi2 is for differentiable processes. For jumps and intermittent loads, use outcrossing.")
        sampled = self.indices == "simulation"
        unused = {"formula", "tolerance", "scan", "difference_step"} if sampled else {"samples", "points"}
        if unused & self.model_fields_set:
            raise InputError(f"'{min(unused & self.model_fields_set)}' is not used with indices = '{self.indices}'.")


def phi2(model: Model, options: Phi2Options, run: Run) -> Outcome:
    """Take the outcrossing rate from the design points at two nearby times, as a parallel system of safe and failed.

    The "paper" formula is the binormal probability over the increment, and depends on it. The "stable" one is
    its limit (Sudret 2008). The bounds are exact only as far as the indices are.
    """
    indices = options.indices
    if indices == "simulation":
        return phi2_by_simulation(model, options.samples, options.points, options.increment, run)

    def solve(target: Target, threshold: float, calls: Calls) -> Finding:
        snapshots = Snapshots(model, target, threshold, calls, indices, options.difference_step)
        stable = options.formula == "stable"
        increment = options.increment or increment_for(snapshots.timeline, precise=stable and snapshots.is_exact)
        finding = History(Combinations(snapshots, increment, search=True, stable=stable), options).finding()
        finding.answer["increment"] = increment
        return finding

    return solve_on_root(model, run, solve)
