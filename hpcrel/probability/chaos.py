"""Sparse Hermite polynomials of standard normal numbers, fitted by regression (Blatman and Sudret 2011)."""

import math
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hpcrel.arrays import Floats, Integers

_MOST_CANDIDATES = 4000
_MOST_TERMS = 400


@dataclass(frozen=True)
class Chaos:
    """`powers` has a row for each orthonormal term, and the first term is the constant."""

    powers: Integers
    coefficients: Floats

    @classmethod
    def fitted(cls, powers: Integers, u: Floats, values: Floats) -> "Chaos":
        return cls(powers, np.linalg.lstsq(_terms(powers, u).T, values)[0].astype(float))

    def __call__(self, u: Floats) -> Floats:
        parts = np.array_split(u, -(-u.shape[1] // 4096), axis=1)
        return np.concatenate([self.coefficients @ _terms(self.powers, part) for part in parts])

    @property
    def moments(self) -> tuple[float, float]:
        return float(self.coefficients[0]), float(np.linalg.norm(self.coefficients[1:]))

    def sobol_indices(self, rows: slice) -> tuple[float, float]:
        """Return the share of the variance that these rows make alone, and that in which they take part."""
        shares = self.coefficients[1:] ** 2 / (self.moments[1] ** 2 or 1.0)
        own = self.powers[1:, rows].sum(axis=1)
        return float(shares[own == self.powers[1:].sum(axis=1)].sum()), float(shares[own > 0].sum())


def _terms(powers: Integers, u: Floats) -> Floats:
    hermite = [np.ones_like(u), u]
    for order in range(2, powers.max() + 1):
        hermite.append((u * hermite[-1] - math.sqrt(order - 1) * hermite[-2]) / math.sqrt(order))
    terms = np.ones((len(powers), u.shape[1]))
    for term, row in zip(*np.nonzero(powers), strict=True):
        terms[term] *= hermite[powers[term, row]][row]
    return terms


def _candidates(rows: Integers, dimension: int, degree: int) -> Integers:
    """Return the terms up to a total degree, in as many variables at once as the limit on their number allows."""
    powers = [np.zeros(dimension, np.int64)]
    for rank in range(1, min(degree, len(rows)) + 1):
        if rank > 1 and len(powers) + math.comb(len(rows), rank) * math.comb(degree, rank) > _MOST_CANDIDATES:
            break
        orders = [order for order in product(range(1, degree - rank + 2), repeat=rank) if sum(order) <= degree]
        for chosen, order in product(combinations(rows, rank), orders):
            powers.append(np.zeros(dimension, np.int64))
            powers[-1][list(chosen)] = order
    return np.array(powers)


def _pursue(terms: Floats, values: Floats) -> tuple[list[int], float]:
    """Add the term that explains most, one at a time; return the set with the least leave-one-out error."""
    count, residual = len(values), values.copy()
    left, lengths = terms.copy(), np.linalg.norm(terms, axis=1)
    leverage, chosen, errors = np.zeros(count), [0], list[float]()
    while True:
        direction = left[chosen[-1]] / np.linalg.norm(left[chosen[-1]])
        residual -= direction * (direction @ residual)
        left -= np.outer(left @ direction, direction)
        leverage += direction**2
        inflation = (count + len(chosen)) / (count - len(chosen))
        errors.append(inflation * float(np.mean((residual / np.maximum(1 - leverage, 1e-9)) ** 2)))
        norms, best = np.linalg.norm(left, axis=1), int(np.argmin(errors))
        gains = np.where(norms > 1e-6 * lengths, np.abs(left @ residual) / (norms + 1e-300), 0.0)
        is_exact = errors[-1] <= 1e-24 * np.mean(values**2)
        if is_exact or not gains.any() or len(chosen) >= min(count // 2, _MOST_TERMS, 2 * best + 20):
            return chosen[: best + 1], errors[best]
        chosen.append(int(np.argmax(gains)))


def select_terms(rows: Integers, u: Floats, values: Floats, most_degree: int) -> Integers:
    """Return the terms in these rows of u that fit best, trying each degree until two in turn bring nothing."""
    best, least, stalled = np.zeros((1, len(u)), np.int64), math.inf, 0
    for degree in range(1, most_degree + 1):
        candidates = _candidates(rows, len(u), degree)
        chosen, error = _pursue(_terms(candidates, u), values)
        stalled = 0 if error < 0.9 * least else stalled + 1
        if not stalled:
            best, least = candidates[chosen], error
        if stalled == 2 or least <= 1e-24 * np.mean(values**2):
            break
    return best
