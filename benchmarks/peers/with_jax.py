"""The dynamic examples under jit and scan, in float64. The first call at each size compiles, and is not timed."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def _share(slope, watched, states, strengths, h, threshold, paths, seed):
    def step(carried, inputs):
        (y, peak), (key, strength) = carried, inputs
        w = strength * jax.random.normal(key, (paths,))
        k1 = slope(y, w)
        k2 = slope([x + h / 2 * k for x, k in zip(y, k1, strict=True)], w)
        k3 = slope([x + h / 2 * k for x, k in zip(y, k2, strict=True)], w)
        k4 = slope([x + h * k for x, k in zip(y, k3, strict=True)], w)
        y = [x + h / 6 * (a + 2 * (b + c) + d) for x, a, b, c, d in zip(y, k1, k2, k3, k4, strict=True)]
        return (y, jnp.maximum(peak, jnp.abs(watched(y)))), None

    at_rest = [jnp.zeros((*shape, paths)) for shape in states], jnp.zeros(paths)
    (_, peak), _ = jax.lax.scan(step, at_rest, (jax.random.split(jax.random.key(seed), len(strengths)), strengths))
    return jnp.mean(peak >= threshold)


@partial(jax.jit, static_argnums=0)
def _duffing(paths, seed):
    def slope(y, w):
        return y[1], w - 0.63 * y[1] - y[0] * (5.0 + 5e4 * y[0] * y[0])

    return _share(slope, lambda y: y[0], [(), ()], np.full(1500, np.sqrt(0.017 / 0.01)), 0.01, 0.05, paths, seed)


@partial(jax.jit, static_argnums=0)
def _ten_storey(paths, seed):
    k = np.repeat([4000.0, 3600.0, 3200.0], [3, 3, 4])[:, None]

    def slope(y, w):
        filtered = 225.0 * y[0] + 24.0 * y[1]
        ground = filtered - 0.09 * y[2] - 0.597 * y[3]
        drift, rate = (jnp.diff(x, axis=0, prepend=0.0) for x in y[4:])
        force = drift * (k + 250 * k * drift * drift) + 0.08 * np.sqrt(k) * rate
        return y[1], w - filtered, y[3], ground, y[5], ground + jnp.diff(force, axis=0, append=0.0)

    t = (np.arange(4000) + 0.5) * 0.005
    strengths = np.sqrt(0.08 * np.minimum(np.minimum(t / 2, 1), np.exp(-0.1 * (t - 10))) / 0.005)
    return _share(slope, lambda y: y[4][9] - y[4][8], [()] * 4 + [(10,)] * 2, strengths, 0.005, 0.01, paths, seed)


def duffing(paths: int, seed: int) -> float:
    return float(_duffing(paths, seed))


def ten_storey(paths: int, seed: int) -> float:
    return float(_ten_storey(paths, seed))
