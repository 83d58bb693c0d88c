"""Moments of the responses by Taylor series in standard normal space."""

from functools import partial
from typing import Literal

import numpy as np
from scipy import special

from hpcrel.arrays import Floats
from hpcrel.errors import AnalysisError, InputError
from hpcrel.methods.options import Options
from hpcrel.methods.outcome import Outcome, answer, entry_for
from hpcrel.methods.sampling.averages import checked_model
from hpcrel.methods.surrogates.assessment import rows_used
from hpcrel.methods.surrogates.quadratic import interpolate
from hpcrel.models.model import Model
from hpcrel.models.problem import Problem
from hpcrel.sampling.loop import Run
from hpcrel.sampling.points import evaluate_shared
from hpcrel.schema import Positive


class PerturbationOptions(Options):
    order: Literal[1, 2] = 2
    step: Positive = 3**0.5

    def check(self, problem: Problem) -> None:
        if problem.timeline:
            raise InputError("perturbation is not available for time-variant jobs.")

    def check_dimension(self, dimension: int) -> None:
        if dimension > (most := 300 if self.order == 2 else 3000):
            raise InputError(f"order {self.order} takes at most {most:,} random numbers, got {dimension:,}.")


def perturbation(model: Model, options: PerturbationOptions, run: Run) -> Outcome:
    """Return the mean and the standard deviation of each target's Taylor series about the medians.

    Derivatives are by differences over sqrt(3) standard deviations, which takes in the third derivatives' part of
    the variance too (Norgaard et al. 2000). pf is that of a normal response with these moments, and a rough guide only.
    """
    step_check = checked_model(model, run)
    rows = np.unique(np.concatenate([rows_used(model, target) for target in model.targets]))
    evaluated: list[Floats] = []

    def demands(row: int, u: Floats) -> Floats:
        evaluated[:] = evaluated or evaluate_shared(model, run, u)
        return evaluated[row]

    results = {}
    for row, target in enumerate(model.targets):
        series = interpolate(partial(demands, row), np.zeros(model.dimension), rows, options.step, options.order == 2)
        hessian = series.hessian * (options.order == 2)
        mean, std = series.value + np.trace(hessian) / 2, np.sqrt(np.sum(series.gradient**2) + np.sum(hessian**2) / 2)
        if not np.isfinite(std):
            raise AnalysisError(f"{target.place} is not finite near the medians.")
        with np.errstate(all="ignore"):
            betas = (np.array(target.thresholds) - mean) / std
        answers = [answer("approximation", special.ndtr(-beta)) | {"beta": beta} for beta in betas]
        results[target.name] = entry_for(target, answers) | {"moments": {"mean": target.sign * mean, "std": std}}
    rough = "pf is that of a normal distribution with these moments, so it is a rough guide only."
    warnings = [*step_check.warnings] + [rough] * any(target.thresholds for target in model.targets)
    return Outcome(results, len(evaluated[0]), warnings=tuple(warnings))
