"""A quadratic through values of a function on the axes around a centre."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel.arrays import Floats, Integers


@dataclass(frozen=True)
class Quadratic:
    """A function of some rows of u, by its value, gradient and Hessian at a centre."""

    rows: Integers
    centre: Floats
    value: float
    gradient: Floats
    hessian: Floats

    def __call__(self, u: Floats) -> Floats:
        d = (u - self.centre[:, None])[self.rows]
        return self.value + self.gradient @ d + 0.5 * np.sum(d * (self.hessian @ d), axis=0)


def interpolate(
    function: Callable[[Floats], Floats], centre: Floats, rows: Integers, step: float, cross: bool
) -> Quadratic:
    """Return the quadratic through the centre, a step each way on each axis and, if `cross`, each pair of steps."""
    count = len(rows)
    axes = np.zeros((len(centre), count))
    axes[rows, np.arange(count)] = step
    i, j = np.triu_indices(count * cross, 1)
    values = function(centre[:, None] + np.hstack([0 * axes[:, :1], axes, -axes, axes[:, i] + axes[:, j]]))
    (value,), above, below, pairs = np.split(values, [1, 1 + count, 1 + 2 * count])
    hessian = np.diag(above + below - 2 * value)
    hessian[i, j] = hessian[j, i] = pairs - above[i] - above[j] + value
    return Quadratic(rows, centre, value, (above - below) / (2 * step), hessian / step**2)
