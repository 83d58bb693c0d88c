"""Probabilities and their errors from the levels of a subset simulation."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from hpcrel.arrays import Array, Floats, Integers
from hpcrel.methods.outcome import Entry
from hpcrel.methods.sampling.averages import counted_answer, lognormal_answer

_LAG = 5


@dataclass(frozen=True)
class Level:
    """Samples given that the demand exceeds `floor`. Each belongs to a chain, whose seed is in the level before."""

    floor: float
    demands: Floats
    chain_of: Integers
    seeds: Integers


def conditional_product(levels: list[Level], threshold: float) -> tuple[float, float, float]:
    """Return log pf, its standard deviation and that one's degrees of freedom. Some sample must reach the threshold.

    Samples that descend from one chain are correlated, within a level and from level to level. So the errors are
    summed by family before they are squared, over a few generations (Olsson and Douc 2019).
    """
    levels = [level for level in levels if level.floor < threshold or level is levels[0]]
    passed = [np.bincount(after.seeds, minlength=len(level.demands)) > 0 for level, after in pairwise(levels)]
    passed.append(levels[-1].demands >= threshold)
    log_pf = sum(math.log(chosen.mean()) for chosen in passed)
    errors = [(chosen / chosen.mean() - 1) / len(chosen) for chosen in passed]

    @cache
    def by_family(first: int, last: int) -> Array:
        """Return the errors of these levels, summed for each chain of the first."""
        level, total = levels[first], errors[first]
        if first < last:
            total = total + np.bincount(levels[first + 1].seeds, by_family(first + 1, last), len(level.demands))
        return np.bincount(level.chain_of, total, len(level.seeds))

    variance, alone, quartic = 0.0, 0.0, 0.0
    for first in range(len(levels)):
        last = min(first + _LAG, len(levels) - 1)
        squares = by_family(first, last) ** 2
        variance += squares.sum() - (np.sum(by_family(first + 1, last) ** 2) if last > first else 0.0)
        alone += np.sum(by_family(first, first) ** 2)
        quartic += np.sum(squares**2)
    by_family.cache_clear()  # It refers to itself, and would hold its arrays until a collection.
    variance = max(variance, alone)
    return log_pf, math.sqrt(variance), max(2 * variance**2 / quartic, 3.0) if quartic else math.inf


def answer_at(levels: list[Level], threshold: float) -> Entry:
    usable = [level for level in levels if level.floor < threshold or level is levels[0]]
    failures, samples = int(np.sum(usable[-1].demands >= threshold)), len(usable[-1].demands)
    if len(usable) == 1:
        return counted_answer(failures, samples) | {"levels": 1}
    if not failures:  # The bound is that of the last level, in which only the chains count as independent.
        reached = answer_at(usable[:-1], float(np.nextafter(usable[-1].floor, np.inf)))
        bound = counted_answer(0, len(usable[-1].seeds))
        return bound | {"ci_high": bound["ci_high"] * reached["ci_high"], "levels": len(usable)}
    log_pf, spread, dof = conditional_product(usable, threshold)
    return lognormal_answer(log_pf, spread, dof) | {"failures": failures, "levels": len(usable)}
