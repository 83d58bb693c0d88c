"""The backward Kolmogorov and Pontryagin equations of one oscillator, by finite differences."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from hpcrel.errors import AnalysisError
from hpcrel.methods.design_point.on_root import on_root
from hpcrel.methods.markov.grid import Grid
from hpcrel.methods.markov.oscillator import Oscillator
from hpcrel.methods.options import Options
from hpcrel.methods.outcome import Outcome, answer
from hpcrel.methods.thresholds import Finding, NotConvergedError, for_each_threshold
from hpcrel.models.adjoint import InstantSurface
from hpcrel.models.events import failure_event
from hpcrel.models.model import Model
from hpcrel.models.problem import Problem, Target
from hpcrel.models.surfaces import Calls
from hpcrel.sampling.loop import Run
from hpcrel.schema import Whole

_COARSE_GRID = 0.05
_LONGEST_MEAN = 1e9


class KolmogorovOptions(Options):
    cells: Annotated[Whole, Field(ge=40, le=400)] = 100

    def check(self, problem: Problem) -> None:
        super().check(problem)
        Oscillator.of(problem)


def kolmogorov(model: Model, options: KolmogorovOptions, run: Run) -> Outcome:
    """Solve dQ/dt = L Q for the chance Q of failure from each start, and L T = -1 for the mean time to failure.

    The noise is truly white and the barrier is watched at all times, so the job's time step plays no part. The
    grid error is the change from a grid with 0.7 times the cells and steps; in case that is small by chance, it is
    at least a quarter of the next such change.
    """
    oscillator = Oscillator.of(model.problem)

    def solve(target: Target, threshold: float) -> Finding:
        event = failure_event(model, target, threshold, Calls())
        margins = [surface.margin.formula for surface in event.surfaces if isinstance(surface, InstantSurface)]
        if not len(margins) == len(event.cuts) == len(event.surfaces):
            raise AnalysisError("this method needs the peak, or the final value, of a formula of the displacement.")
        barriers = oscillator.barriers(margins)
        grids = [Grid(oscillator, barriers, event.at_any_time, int(options.cells * k)) for k in (1, 0.7, 0.5)]
        histories = [grid.history() for grid in grids]
        pf, coarser, coarsest = (history[-1] for history in histories)
        if not (error := max(abs(pf - coarser), abs(coarser - coarsest) / 4)) < pf:
            raise NotConvergedError("the grid cannot resolve so small a probability. Raise 'cells', or use sampling.")
        entry = answer("approximation", min(pf, 1), math.nan, pf - error, min(pf + error, 1))
        finding = Finding(entry | {"grid_error": error / pf})
        if event.at_any_time:
            mean, other = (grid.mean_time() for grid in grids[:2])
            is_sound = 0 < mean < _LONGEST_MEAN * oscillator.duration and abs(other / mean - 1) < 0.5
            finding.answer |= {
                "mean_time": mean if is_sound else math.nan,
                "mean_time_error": abs(other / mean - 1),
                "times": oscillator.first_time + np.linspace(0, oscillator.duration, len(histories[0])),
                "over_time": {"first_passage": np.clip(histories[0], 0, 1)},
            }
        if error > _COARSE_GRID * pf:
            finding.warnings.append(f"the grid error is up to {error / pf:.0%}. Raise 'cells'.")
        return finding

    return on_root(model, run, lambda: for_each_threshold(model.targets, solve, lambda: 0))
