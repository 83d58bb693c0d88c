"""Tallies that are exact, so that they do not depend on the order of the chunks."""

import math
from collections.abc import Sequence

import numpy as np

from hpcrel.arrays import Floats, Integers
from hpcrel.parallel.team import Team

_FEW_THRESHOLDS = 8


class Counts:
    """Whole numbers: add to `mine`, and read `total` after the reduction."""

    def __init__(self, *shape: int) -> None:
        self.mine: Integers = np.zeros(shape, np.int64)
        self.total: Integers = np.zeros(shape, np.int64)

    def reduce(self, team: Team) -> None:
        self.total = self.total + team.reduce(self.mine)
        self.mine[...] = 0


class Exceedances(Counts):
    """For each threshold and replicate, the samples that reach it. Sample i is in replicate i mod replicates."""

    def __init__(self, thresholds: Sequence[float], replicates: int = 1) -> None:
        super().__init__(len(thresholds), replicates)
        self._thresholds = np.array(thresholds)
        self._order = np.argsort(self._thresholds)

    def add(self, first: int, demands: Floats) -> None:
        """Count consecutive samples; NaN reaches no threshold."""
        levels, replicates = self.mine.shape
        if replicates == 1 and levels <= _FEW_THRESHOLDS:
            for level, threshold in enumerate(self._thresholds):
                self.mine[level] += np.count_nonzero(demands >= threshold)
        elif levels:
            (samples,) = np.nonzero(demands >= self._thresholds.min())
            highest = np.searchsorted(self._thresholds[self._order], demands[samples], side="right") - 1
            cells = np.bincount(highest * replicates + (first + samples) % replicates, minlength=self.mine.size)
            self.mine[self._order] += np.cumsum(cells.reshape(self.mine.shape)[::-1], axis=0)[::-1]


class Extremes:
    """The largest demands, in decreasing order, with their sample indices; the earlier sample wins a tie."""

    KEPT = 20

    def __init__(self) -> None:
        self._kept = np.full(2 * self.KEPT, -1, np.int64)  # The demands' bits, then the indices.
        self._kept[: self.KEPT] = np.float64(-np.inf).view(np.int64)

    @property
    def samples(self) -> Integers:
        return self._kept[self.KEPT :][self._kept[self.KEPT :] >= 0]

    @property
    def demands(self) -> Floats:
        return self._kept[: len(self.samples)].view(np.float64)

    def add(self, first: int, demands: Floats) -> None:
        (samples,) = np.nonzero(demands > self._kept.view(np.float64)[self.KEPT - 1])
        if len(samples):
            self._kept = self._best(self._kept, np.concatenate([demands[samples].view(np.int64), first + samples]))

    def _best(self, a: Integers, b: Integers) -> Integers:
        bits, samples = np.hstack([a.reshape(2, -1), b.reshape(2, -1)])
        _, distinct = np.unique(np.where(samples < 0, -1 - np.arange(len(samples)), samples), return_index=True)
        order = distinct[np.argsort(-bits[distinct].view(np.float64), kind="stable")[: self.KEPT]]
        return np.concatenate([bits[order], samples[order]])

    def reduce(self, team: Team) -> None:
        self._kept = team.merge(self._kept, self._best)


class Sums(Counts):
    """Sums of doubles with no rounding: each is spread over 32-bit digits that cover the whole range of exponents."""

    _DIGITS, _LOWEST = 68, -1126

    def __init__(self, *shape: int) -> None:
        super().__init__(math.prod(shape), self._DIGITS + 1)  # The last column counts terms that are not finite.
        self._shape = shape

    def add(self, terms: Floats) -> None:
        """Add one term to each sum. A chunk's own sum is such a term, since chunks do not depend on the ranks."""
        terms, rows = np.ravel(terms), np.arange(len(self.mine))
        self.mine[:, -1] += ~np.isfinite(terms)
        fraction, exponent = np.frexp(np.where(np.isfinite(terms), terms, 0.0))
        digit, offset = np.divmod(exponent - 53 - self._LOWEST, 32)
        whole = np.ldexp(fraction, 53 + offset)
        for place in range(3):
            rest = np.trunc(whole * 2.0**-32)
            self.mine[rows, digit + place] += (whole - rest * 2.0**32).astype(np.int64)
            whole = rest

    @property
    def values(self) -> Floats:
        with np.errstate(over="ignore"):
            parts = np.ldexp(self.total[:, :-1], 32 * np.arange(self._DIGITS) + self._LOWEST)
        return np.where(self.total[:, -1] > 0, np.nan, parts.sum(axis=1)).reshape(self._shape)
