"""The examples as a careful NumPy user would write them: over a batch of paths, and in place."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcrel.arrays import Floats


def _rk4(slope: Callable[[Floats, Floats, Floats], None], y: Floats, w: Floats, h: float, work: Floats) -> None:
    """Advance y in place. `slope(y, w, out)` writes the derivatives."""
    total, k, stage = work
    slope(y, w, total)
    np.multiply(total, h / 2, out=stage)
    for reach in (h / 2, h):
        stage += y
        slope(stage, w, k)
        np.multiply(k, reach, out=stage)
        total += k
        total += k
    stage += y
    slope(stage, w, k)
    total += k
    total *= h / 6
    y += total


def duffing(paths: int, seed: int, threshold: float = 0.05) -> float:
    def slope(y: Floats, w: Floats, out: Floats) -> None:
        x, v = y
        out[0] = v
        np.subtract(w - 0.63 * v, x * (5.0 + 5e4 * (x * x)), out=out[1])

    rng = np.random.Generator(np.random.SFC64(seed))
    y, work, peak = np.zeros((2, paths)), np.empty((3, 2, paths)), np.zeros(paths)
    for _ in range(1500):
        _rk4(slope, y, np.sqrt(0.017 / 0.01) * rng.standard_normal(paths), 0.01, work)
        np.maximum(peak, np.abs(y[0]), out=peak)
    return float(np.mean(peak >= threshold))


def ten_storey(paths: int, seed: int, threshold: float = 0.01) -> float:
    k = np.repeat([4000.0, 3600.0, 3200.0], [3, 3, 4])[:, None]  # Per unit mass.
    c, cubic = 0.08 * np.sqrt(k), k * 0.1 / 0.02**2
    relative = np.empty((2, 10, paths))

    def slope(y: Floats, w: Floats, out: Floats) -> None:
        filtered = 225.0 * y[0] + 24.0 * y[1]
        out[0], out[1], out[2], out[3] = y[1], w - filtered, y[3], filtered - 0.09 * y[2] - 0.597 * y[3]
        motion = y[4:].reshape(2, 10, paths)
        relative[:, 0] = motion[:, 0]
        np.subtract(motion[:, 1:], motion[:, :-1], out=relative[:, 1:])
        drift, rate = relative
        force = drift * (k + cubic * (drift * drift)) + c * rate
        out[4:14] = motion[1]
        np.subtract(out[3], force, out=out[14:])
        out[14:23] += force[1:]

    rng = np.random.Generator(np.random.SFC64(seed))
    y, work, peak = np.zeros((24, paths)), np.empty((3, 24, paths)), np.zeros(paths)
    for t in (np.arange(4000) + 0.5) * 0.005:
        intensity = 0.08 * min(t / 2, 1.0, np.exp(-0.1 * (t - 10)))
        _rk4(slope, y, np.sqrt(intensity / 0.005) * rng.standard_normal(paths), 0.005, work)
        np.maximum(peak, np.abs(y[13] - y[12]), out=peak)
    return float(np.mean(peak >= threshold))


@cache
def _eole_modes() -> Floats:
    """The load on hpcrel's grid, twelve steps to a correlation length, from the modes that hold 99.99% of it."""
    times, nodes = np.linspace(0, 20, 2881), np.linspace(0, 20, 601)
    values, vectors = np.linalg.eigh(np.exp(-((12 * (nodes[:, None] - nodes)) ** 2)))
    kept = np.cumsum(values) > 1e-4 * values.sum()
    return np.exp(-((12 * (times[:, None] - nodes)) ** 2)) @ (vectors[:, kept] / np.sqrt(values[kept]))


def corroded_beam(paths: int, seed: int) -> float:
    """The margin is a cubic in time less the load, so one matrix product gives all of it."""
    rng, lost = np.random.Generator(np.random.SFC64(seed)), np.linspace(0, 20 * 0.06e-3, 2881)
    matrix, failures = np.hstack([np.vander(-lost, 4, increasing=True), -700 * 5 / 4 * _eole_modes()]), 0
    for _ in range(paths // 512):
        fy, b, h = (
            mean * np.exp(np.sqrt(np.log1p(cov**2)) * rng.standard_normal(512) - np.log1p(cov**2) / 2)
            for mean, cov in ((240e6, 0.1), (0.2, 0.05), (0.04, 0.1))
        )
        factors = rng.standard_normal((matrix.shape[1], 512))
        factors[:4] = fy / 4 * np.array([b * h * h, h * h + 2 * b * h, b + 2 * h, 1 + 0 * b])
        factors[0] -= 3500 * 5 / 4 + 78.5e3 * b * h * 25 / 8
        failures += np.count_nonzero((matrix @ factors).min(axis=0) <= 0)
    return failures / paths
