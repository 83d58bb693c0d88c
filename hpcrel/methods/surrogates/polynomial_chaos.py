"""Moments, Sobol indices and pf from a sparse polynomial chaos."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from hpcrel.arrays import Floats
from hpcrel.errors import AnalysisError
from hpcrel.methods.outcome import Entry, Outcome
from hpcrel.methods.sampling.averages import Case, for_each_case
from hpcrel.methods.surrogates.assessment import SurrogateOptions, assess, check_size, failure_density, rows_used
from hpcrel.methods.thresholds import Finding
from hpcrel.models.model import Model
from hpcrel.probability.chaos import Chaos, select_terms
from hpcrel.sampling.designs import Sobol
from hpcrel.sampling.loop import Run
from hpcrel.sampling.points import evaluate_shared
from hpcrel.schema import Whole

_POOR_FIT = 0.1


class ChaosOptions(SurrogateOptions):
    samples: Annotated[Whole, Field(ge=10, le=10_000)] | None = None
    degree: Annotated[Whole, Field(ge=1, le=12)] = 6

    def check_dimension(self, dimension: int) -> None:
        check_size(dimension, 300)


def polynomial_chaos(model: Model, options: ChaosOptions, run: Run) -> Outcome:
    """Fit each target on one set of Sobol points. A fifth of them is held back at first, to measure the error."""
    samples = options.samples or int(np.clip(25 * model.dimension, 100, 2000))
    run.team.from_root(model.check_functions)
    u = Sobol(model, run.stream, samples, 1).points(range(samples))
    demands, held = evaluate_shared(model, run, u), samples // 5

    def fit(row: int) -> tuple[Chaos, float]:
        values = demands[row]
        if not np.isfinite(values).all():
            raise AnalysisError(f"{model.targets[row].place} is infinite for some samples, so no polynomial fits it.")
        powers = select_terms(rows_used(model, model.targets[row]), u[:, :-held], values[:-held], options.degree)
        misses = Chaos.fitted(powers, u[:, :-held], values[:-held])(u[:, -held:]) - values[-held:]
        return Chaos.fitted(powers, u, values), float(np.sqrt(np.mean(misses**2)))

    fits = {target: run.team.from_root(partial(fit, row)) for row, target in enumerate(model.targets)}

    def solve(case: Case) -> Finding:
        chaos, scatter = fits[case.target]

        def predict(u: Floats) -> tuple[Floats, Floats]:
            return case.threshold - chaos(u), np.full(u.shape[1], scatter)

        finding = assess(case, predict, partial(failure_density, case, predict, "chaos"), options.correction)
        if not options.correction and finding.answer["pf"] * samples < 1:
            finding.warnings.append("this pf lies beyond the fitted samples. Set 'correction', to check it.")
        return finding

    outcome = for_each_case(model, run, solve)
    results, warnings = dict(outcome.results), list(outcome.warnings)
    for target, (chaos, scatter) in fits.items():
        (mean, std), indices = chaos.moments, {n: chaos.sobol_indices(r) for n, r in model.problem.inputs.items()}
        error = scatter / std if std > 1e-12 * abs(mean) else float(scatter > 1e-12 * abs(mean))
        summary: Entry = {"terms": len(chaos.powers), "degree": int(chaos.powers.sum(axis=1).max()), "error": error}
        summary |= {key: {n: pair[k] for n, pair in indices.items()} for k, key in enumerate(("first_order", "total"))}
        results[target.name] |= {"moments": {"mean": target.sign * mean, "std": std}, "chaos": summary}
        if error > _POOR_FIT:
            warnings.append(f"{target.place}: the polynomial is off by {error:.0%} of the standard deviation.")
    return replace(outcome, results=results, model_calls=outcome.model_calls + samples, warnings=tuple(warnings))
