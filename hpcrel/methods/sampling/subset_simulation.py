"""Subset simulation."""

import math
from dataclasses import replace
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from hpcrel.errors import InputError
from hpcrel.methods.outcome import Entry, Outcome
from hpcrel.methods.sampling.averages import (
    Case,
    SampleOptions,
    for_each_case,
    reached_cov,
    shortfall,
)
from hpcrel.methods.sampling.subset_chains import climb
from hpcrel.methods.sampling.subset_levels import Ladder
from hpcrel.methods.thresholds import Finding
from hpcrel.models.model import Model
from hpcrel.models.problem import Target
from hpcrel.sampling.loop import Run
from hpcrel.schema import Number, Whole

_DEFAULT_SAMPLES = 2000
_MOST_SAMPLES = 10**7
_MOST_NUMBERS = 2**23
_CURVE_POINTS = 5


class SubsetOptions(SampleOptions):
    level_probability: Annotated[Number, Field(ge=0.01, le=0.5)] = 0.1
    max_levels: Annotated[Whole, Field(ge=1, le=1000)] = 50

    @property
    def can_be_extended(self) -> bool:
        return False

    def most_samples(self, dimension: int) -> int:
        """The seeds of a level must fit in memory."""
        return min(int(_MOST_NUMBERS / max(dimension, 1) / self.level_probability), _MOST_SAMPLES)

    def check_dimension(self, dimension: int) -> None:
        if not 10 <= (self.samples or 10) <= max(self.most_samples(dimension), 10):
            raise InputError(f"for this job, 'samples' must be from 10 to {self.most_samples(dimension):,} a level.")


def subset_simulation(model: Model, options: SubsetOptions, run: Run) -> Outcome:
    """Estimate pf as a product of conditional probabilities (Au and Beck 2001), with one run for each target.

    The chains move by adaptive conditional sampling (Papaioannou et al. 2015). The interval allows for
    correlation within and between levels, but not for a failure region that no chain reached.
    """
    cap = min(options.cap(_DEFAULT_SAMPLES), max(options.most_samples(model.dimension), 10))
    curves: dict[str, Entry] = {}
    first_cases: dict[Target, Case] = {}

    @cache
    def ladder_for(target: Target) -> Ladder:
        """With a target c.o.v., a first run tells how many samples the next needs."""
        case, samples = first_cases[target], min(cap, 1000) if options.target_cov else cap
        while True:
            stream = run.stream.branch(f"{target.name}:{samples}")
            highest = replace(case, threshold=max(target.thresholds), run=replace(run, stream=stream))
            levels, _ = climb(highest, samples, options.level_probability, options.max_levels)
            ladder = Ladder(levels)
            reached = max(reached_cov(ladder.answer_at(threshold), samples) for threshold in target.thresholds)
            if not options.target_cov or reached <= options.target_cov or samples == cap or math.isinf(reached):
                curves[target.name] = _curve(target, ladder)
                return ladder
            samples = min(math.ceil(1.3 * samples * (reached / options.target_cov) ** 2), cap)

    def solve(case: Case) -> Finding:
        first_cases.setdefault(case.target, case)
        ladder = ladder_for(case.target)
        levels = ladder.levels
        finding, samples = Finding(ladder.answer_at(case.threshold)), len(levels[0].demands)
        reached = reached_cov(finding.answer, samples)
        if finding.answer["pf"] == 0:
            finding.warnings.append(f"no sample failed in {len(levels)} levels, so there is only an upper bound.")
        elif reached > 0.7:
            finding.warnings.append("the error is as large as pf itself, and the interval is rough. Raise 'samples'.")
        if options.target_cov and reached > options.target_cov:
            finding.status, finding.message = "precision_not_met", shortfall(reached, samples, options.target_cov)
        return finding

    outcome = for_each_case(model, run, solve)
    results = {
        name: entry | ({"curve": curves[name]} if name in curves else {}) for name, entry in outcome.results.items()
    }
    return replace(outcome, results=results)


def _curve(target: Target, ladder: Ladder) -> Entry:
    levels = ladder.levels
    shares = np.geomspace(
        1, len(levels[-1].seeds) / len(levels[-1].demands) if len(levels) > 1 else 0.1, _CURVE_POINTS + 1
    )
    stride = max(len(levels) // 12, 1)
    points = [np.quantile(level.demands, 1 - shares[1:], method="higher") for level in levels[::-stride]]
    thresholds = np.unique(np.concatenate(points))
    answers = [ladder.answer_at(threshold) for threshold in thresholds]
    columns = {key: np.array([item[key] for item in answers]) for key in ("pf", "ci_low", "ci_high")}
    return {"thresholds": 0.0 + target.sign * thresholds, **columns}
