"""A Gaussian process that learns where the margin changes sign (AK-MCS: Echard et al. 2011)."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hpcrel.arrays import Floats, Integers
from hpcrel.errors import require_package
from hpcrel.methods.outcome import Outcome
from hpcrel.methods.sampling.averages import Case, for_each_case
from hpcrel.methods.surrogates.assessment import (
    Population,
    SurrogateOptions,
    assess,
    check_size,
    doubt,
    failure_density,
    rows_used,
    true_margins,
)
from hpcrel.methods.thresholds import Finding, NotConvergedError
from hpcrel.models.model import Model
from hpcrel.models.problem import Problem
from hpcrel.sampling.designs import Sobol
from hpcrel.sampling.loop import Run
from hpcrel.schema import Fraction, Whole

_POPULATION, _CANDIDATES = 20_000, 1500
_FIRST_SPREAD = 2.5


class ActiveLearningOptions(SurrogateOptions):
    batch: Annotated[Whole, Field(ge=1, le=1000)] | Literal["ranks"] = 8
    tolerance: Fraction = 0.05
    max_calls: Annotated[Whole, Field(ge=10, le=3000)] = 400

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.require_thresholds(problem)
        require_package("sklearn", "active_learning", "surrogates")

    def check_dimension(self, dimension: int) -> None:
        check_size(dimension, 30)


@dataclass(frozen=True)
class Kriging:
    """A fitted regressor of scikit-learn, in some rows of u."""

    rows: Integers
    regressor: Any

    @classmethod
    def fitted(cls, rows: Integers, u: Floats, margins: Floats, earlier: "Kriging | None") -> "Kriging":
        """The likelihood is maximised from a neutral start and from the earlier fit."""
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        shape = kernels.Matern(np.full(len(rows), 5.0), (0.1, 300.0), nu=2.5)
        start = kernels.ConstantKernel(1.0, (1e-2, 1e4)) * shape + kernels.WhiteKernel(1e-6, (1e-8, 1e-2))
        with warnings.catch_warnings(action="ignore"):  # A bound on a length is reached wherever the margin is linear.
            fits = [
                GaussianProcessRegressor(kernel, normalize_y=True).fit(u[rows].T, margins)
                for kernel in [start] + ([earlier.regressor.kernel_] if earlier else [])
            ]
        return cls(rows, max(fits, key=lambda fit: fit.log_marginal_likelihood_value_))

    def __call__(self, u: Floats) -> tuple[Floats, Floats]:
        with warnings.catch_warnings(action="ignore"):  # Rounding can make a variance negative, which becomes 0.
            parts = [self.regressor.predict(u[self.rows, k : k + 4096].T, True) for k in range(0, u.shape[1], 4096)]
        mean, std = np.hstack(parts)
        return mean, std

    def most_telling(self, population: Population, count: int) -> Floats:
        """Return the points around which the most probability may be misjudged, each given those before it."""

        def scores(u: Floats, mean: Floats, std: Floats) -> Floats:
            return np.log(std + 1e-300) + np.log(doubt(mean, std)) - np.sum(u[self.rows] ** 2, axis=0) / 2

        # A draw by score, and not the top of the list, so that the candidates lie in every region in doubt.
        luck = np.log(population.weights + 1e-300) + np.log(population.doubt) - np.log(-np.log(population.luck))
        top = np.argsort(-scores(population.u, population.mean, population.std))[:count]
        best = np.union1d(np.argsort(-luck)[:_CANDIDATES], top)
        u, mean = population.u[:, best], population.mean[best]
        covariance, chosen = self.regressor.predict(u[self.rows].T, return_cov=True)[1], list[int]()
        for _ in range(min(count, len(best))):
            variances = np.maximum(np.diag(covariance), 1e-300)
            left = scores(u, mean, np.sqrt(variances))
            left[chosen] = -np.inf
            chosen.append(k := int(np.argmax(left)))
            covariance = covariance - np.outer(covariance[k], covariance[k] / variances[k])
        return u[:, chosen]


def active_learning(model: Model, options: ActiveLearningOptions, run: Run) -> Outcome:
    """Add batches of points until the surrogate's error is within the tolerance twice in turn.

    The population is a weighted one, drawn anew where the surrogate may fail, so pf can be small. A failure region
    that the surrogate does not suspect is not seen.
    """
    batch = run.team.size if options.batch == "ranks" else options.batch

    def solve(case: Case) -> Finding:
        rows, kriging, settled = rows_used(model, case.target), None, 0
        first = min(max(batch * math.ceil(max(16, 2 * len(rows) + 2) / batch), 2), options.max_calls)
        u = Sobol(model, case.run.stream, first, 1).points(range(first))
        u *= np.clip(_FIRST_SPREAD * math.sqrt(2 / len(rows)), 1.3, _FIRST_SPREAD)
        u[:, 0] = 0
        margins = true_margins(case, u)
        scale = 2 * float(np.median(np.abs(margins))) or 1.0

        def learn(earlier: Kriging | None) -> tuple[Kriging, float, Floats]:
            if not np.isfinite(margins).all():
                raise NotConvergedError("the margin is infinite at some of the points.")
            kriging = Kriging.fitted(rows, u, np.arcsinh(margins / scale), earlier)  # This tames steep margins.
            density = failure_density(case, kriging, f"learning {len(margins)}")
            population = Population.drawn(case, kriging, density, _POPULATION, len(margins))
            return kriging, population.surrogate_error, kriging.most_telling(population, batch)

        while True:
            kriging, error, more = run.team.from_root(partial(learn, kriging))
            settled = settled + 1 if error <= options.tolerance else 0
            if settled == 2 or len(margins) + more.shape[1] > options.max_calls:
                break
            u, margins = np.hstack([u, more]), np.append(margins, true_margins(case, more))
        finding = assess(case, kriging, partial(failure_density, case, kriging, "final"), options.correction)
        finding.answer["surrogate"]["points"] = len(margins)
        if error > options.tolerance and not options.correction:
            finding.status = "precision_not_met"
            finding.message = f"after {len(margins)} calls the surrogate's error is {error:.0%}. Raise 'max_calls'."
        return finding

    return for_each_case(model, run, solve)
