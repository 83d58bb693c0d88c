"""Probabilities and their errors from the levels of a subset simulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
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


class Ladder:
    """The answers that some levels give. What does not depend on the threshold is computed once."""

    def __init__(self, levels: list[Level]) -> None:
        self.levels = levels
        self._inner = [
            _share(np.bincount(after.seeds, minlength=len(level.demands)) > 0) for level, after in pairwise(levels)
        ]
        self._families: dict[tuple[int, int], Array] = {}

    def answer_at(self, threshold: float) -> Entry:
        top = sum(level.floor < threshold for level in self.levels[1:])
        level = self.levels[top]
        failed = level.demands >= threshold
        failures = int(np.count_nonzero(failed))
        if not top:
            return counted_answer(failures, len(failed)) | {"levels": 1}
        if not failures:  # The bound is that of the last level, in which only the chains count as independent.
            reached = Ladder(self.levels[:top]).answer_at(float(np.nextafter(level.floor, np.inf)))
            bound = counted_answer(0, len(level.seeds))
            return bound | {"ci_high": bound["ci_high"] * reached["ci_high"], "levels": top + 1}
        logs, errors = zip(*self._inner[:top], _share(failed), strict=True)
        return lognormal_answer(sum(logs), *self._spread(errors)) | {"failures": failures, "levels": top + 1}

    def _spread(self, errors: Sequence[Floats]) -> tuple[float, float]:
        """Return the standard deviation of log pf, and its degrees of freedom.

        Samples that descend from one chain are correlated, within a level and from level to level. So the errors
        are summed by family before they are squared, over a few generations (Olsson and Douc 2019).
        """
        by_family = partial(self._by_family, errors, {})
        variance, alone, quartic = 0.0, 0.0, 0.0
        for first in range(len(errors)):
            last = min(first + _LAG, len(errors) - 1)
            squares = by_family(first, last) ** 2
            variance += squares.sum() - (np.sum(by_family(first + 1, last) ** 2) if last > first else 0.0)
            alone += np.sum(by_family(first, first) ** 2)
            quartic += np.sum(squares**2)
        variance = max(variance, alone)
        return math.sqrt(variance), max(2 * variance**2 / quartic, 3.0) if quartic else math.inf

    def _by_family(
        self, errors: Sequence[Floats], at_top: dict[tuple[int, int], Array], first: int, last: int
    ) -> Array:
        """Return the errors of these levels, summed for each chain of the first."""
        known = at_top if last == len(errors) - 1 else self._families
        if (first, last) not in known:
            level, total = self.levels[first], errors[first]
            if first < last:
                later = self._by_family(errors, at_top, first + 1, last)
                total = total + np.bincount(self.levels[first + 1].seeds, later, len(level.demands))
            known[first, last] = np.bincount(level.chain_of, total, len(level.seeds))
        return known[first, last]


def _share(passed: Array) -> tuple[float, Floats]:
    """Return the log of the share that passed, and each sample's part of its error."""
    share = np.count_nonzero(passed) / len(passed)
    return math.log(share), np.where(passed, (1 / share - 1) / len(passed), -1 / len(passed))
