"""Subset simulation."""

import math
from dataclasses import replace
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from hpcrel.errors import InputError
from hpcrel.methods.outcome import Entry, Outcome
from hpcrel.methods.sampling.averages import (
    Case,
    SampleOptions,
    counted_answer,
    for_each_case,
    lognormal_answer,
    reached_cov,
    shortfall,
)
from hpcrel.methods.sampling.subset_levels import Level, conditional_product
from hpcrel.methods.thresholds import Finding
from hpcrel.models.model import Model
from hpcrel.models.problem import Target
from hpcrel.sampling.chunks import Chunks
from hpcrel.sampling.loop import Run, share
from hpcrel.sampling.tallies import Counts, Extremes, Gathered
from hpcrel.schema import Number, Whole

_ACCEPTANCE = 0.44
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
    def levels_for(target: Target) -> list[Level]:
        """With a target c.o.v., a first run tells how many samples the next needs."""
        case, samples = first_cases[target], min(cap, 1000) if options.target_cov else cap
        while True:
            stream = run.stream.branch(f"{target.name}:{samples}")
            levels = _climb(
                replace(case, threshold=max(target.thresholds), run=replace(run, stream=stream)), samples, options
            )
            reached = max(reached_cov(_answer(levels, threshold), samples) for threshold in target.thresholds)
            if not options.target_cov or reached <= options.target_cov or samples == cap or math.isinf(reached):
                curves[target.name] = _curve(target, levels)
                return levels
            samples = min(math.ceil(1.3 * samples * (reached / options.target_cov) ** 2), cap)

    def solve(case: Case) -> Finding:
        first_cases.setdefault(case.target, case)
        levels = levels_for(case.target)
        finding, samples = Finding(_answer(levels, case.threshold)), len(levels[0].demands)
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


def _climb(case: Case, samples: int, options: SubsetOptions) -> list[Level]:
    """Make levels until enough samples reach the case's threshold, or the demand stops growing."""
    length = round(1 / options.level_probability)
    chains = max(samples // length, 1)
    demands, best = Gathered(samples), Extremes(chains + length, case.model.dimension)

    def add(chunk: range) -> None:
        u = case.normals(chunk)
        demands.slots[chunk.start : chunk.stop] = found = case.demands(u)
        best.add(chunk.start, found, u)

    share(case.run, Chunks(case.chunk_sizes, 0, samples), add, [demands, best, case.calls], samples)
    levels, spread = [Level(-np.inf, demands.values, np.arange(samples), np.arange(samples))], 0.75
    while len(levels) < options.max_levels and np.count_nonzero(levels[-1].demands >= case.threshold) < chains:
        floor, distinct = _cut(best, chains)
        if not distinct:
            break
        level, best, acceptance = _run_chains(case, len(levels), floor, best, distinct, (length, chains), spread)
        spread = _next_spread(spread, acceptance, len(levels))
        levels.append(level)
    if len(best.samples):
        case.step_check.check_extreme(lambda: best.points[:, :1])
    return levels


def _cut(best: Extremes, chains: int) -> tuple[float, int]:
    """Return the next floor, and the number of samples that pass it.

    A tie between copies of one point, which rejected moves make, is split. A tie between different points is a
    flat stretch of the demand, and none of them passes.
    """
    if len(best.demands) <= chains:
        return -np.inf, 0
    floor = float(best.demands[chains])
    tied = best.points[:, best.demands == floor]
    return floor, chains if np.all(tied == tied[:, :1]) else int(np.sum(best.demands > floor))


def _run_chains(
    case: Case, stage: int, floor: float, seeds: Extremes, distinct: int, shape: tuple[int, int], spread: float
) -> tuple[Level, Extremes, float]:
    """Return the level above a floor, its best samples, and the share of moves that were accepted."""
    length, chains = shape
    # Where ties leave fewer seeds than chains, some serve several, taken in an order unrelated to demand.
    chosen = np.argsort(seeds.samples[:distinct])[np.arange(chains) % distinct]
    starts, start_demands = seeds.points, seeds.demands
    demands, best, accepted = Gathered(length, chains), Extremes(chains + length, case.model.dimension), Counts(1)

    def add(chunk: range) -> None:
        part = slice(chunk.start, chunk.stop)
        u, current = starts[:, chosen[part]], start_demands[chosen[part]]
        for step in range(length):
            first = step * chains + chunk.start
            if step:
                proposed = math.sqrt(1 - spread**2) * u + spread * case.normals(range(first, first + len(chunk)), stage)
                moves = (found := case.demands(proposed)) > floor
                u, current = np.where(moves, proposed, u), np.where(moves, found, current)
                accepted.mine += np.count_nonzero(moves)
            demands.slots[step, part] = current
            best.add(first, current, u)

    share(case.run, Chunks(case.chunk_sizes, 0, chains), add, [demands, best, accepted, case.calls], chains)
    level = Level(floor, demands.values.ravel(), np.tile(np.arange(chains), length), seeds.samples[chosen])
    return level, best, accepted.total[0] / (chains * (length - 1))


def _next_spread(spread: float, acceptance: float, level: int) -> float:
    """Aim at the best acceptance rate, allowing that the next level lies further out, where steps must be shorter."""
    correction = special.ndtri(_ACCEPTANCE / 2) / special.ndtri(np.clip(acceptance, 0.03, 0.9) / 2)
    return float(min(spread * correction * math.sqrt(level / (level + 1)), 1.0))


def _answer(levels: list[Level], threshold: float) -> Entry:
    usable = [level for level in levels if level.floor < threshold or level is levels[0]]
    failures, samples = int(np.sum(usable[-1].demands >= threshold)), len(usable[-1].demands)
    if len(usable) == 1:
        return counted_answer(failures, samples) | {"levels": 1}
    if not failures:  # The bound is that of the last level, in which only the chains count as independent.
        reached = _answer(usable[:-1], float(np.nextafter(usable[-1].floor, np.inf)))
        bound = counted_answer(0, len(usable[-1].seeds))
        return bound | {"ci_high": bound["ci_high"] * reached["ci_high"], "levels": len(usable)}
    log_pf, spread, dof = conditional_product(usable, threshold)
    return lognormal_answer(log_pf, spread, dof) | {"failures": failures, "levels": len(usable)}


def _curve(target: Target, levels: list[Level]) -> Entry:
    shares = np.geomspace(
        1, len(levels[-1].seeds) / len(levels[-1].demands) if len(levels) > 1 else 0.1, _CURVE_POINTS + 1
    )
    stride = max(len(levels) // 12, 1)
    points = [np.quantile(level.demands, 1 - shares[1:], method="higher") for level in levels[::-stride]]
    thresholds = np.unique(np.concatenate(points))
    answers = [_answer(levels, threshold) for threshold in thresholds]
    columns = {key: np.array([item[key] for item in answers]) for key in ("pf", "ci_low", "ci_high")}
    return {"thresholds": 0.0 + target.sign * thresholds, **columns}
