"""Problems that break reliability methods, with answers from closed forms and quadrature."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import integrate, special, stats

from benchmarks.known import PROBLEMS, TAIL, Known, U, example, static


def mean_over_normal(function: Callable[[float], float], low: float = -12, high: float = 12) -> float:
    edges = np.linspace(low, high, 49)
    return sum(
        integrate.quad(lambda x: function(x) * math.exp(-x * x / 2), a, b, epsabs=0, epsrel=1e-7)[0]
        for a, b in pairwise(edges)
    ) / math.sqrt(2 * math.pi)


def either(*independent: float) -> float:
    return -math.expm1(sum(math.log1p(-p) for p in independent))


def plane(expression: str, pf: float) -> Known:
    return static(expression, pf, A=U, B=U)


def vector(expression: str, pf: float, size: int, table: dict[str, object] = U) -> Known:
    return static(expression, pf, X=table | {"size": size})


def ball(distance: float, radius: float, dimension: int) -> float:
    return stats.ncx2.cdf(radius**2, dimension, distance**2)


_CHI = stats.chi2(99)
_PASSAGE = example("linear_oscillator", "peak", [4], [1.412e-11])
HARD = {
    "on the surface": plane("A", 0.5),
    "common failure": plane("1 - A - B", TAIL(0.5**0.5)),
    **{name: PROBLEMS[name] for name in ("four branches", "3 - A B", "strong curvature", "parallel")},
    "linear at 1e-12": plane("7.034484 - (A + B)/sqrt(2)", TAIL(7.034484)),
    "two design points": plane("24 - A*B", 2 * mean_over_normal(lambda a: TAIL(24 / a), 1e-9)),
    "four design points": plane("22 - abs(A*B)", 4 * mean_over_normal(lambda a: TAIL(22 / a), 1e-9)),
    "twenty design points": vector("6.5 - max(abs(X))", either(*[2 * TAIL(6.5)] * 10), 10),
    "a misleading slope": plane("min(1000*(5.7 - A), 0.01*(7 + B))", either(TAIL(5.7), TAIL(7))),
    "a cliff": plane("where(A > 5.8, -1, 6.2 + B)", either(TAIL(5.8), TAIL(6.2))),
    "a bare indicator": plane("where(A + B > 9, -1, 1)", TAIL(9 / 2**0.5)),
    "steps": plane("8.5 - floor(A + B)", TAIL(9 / 2**0.5)),
    "a kink": plane("5.5 - A + 3*abs(B)", 2 * mean_over_normal(lambda b: TAIL(5.5 + 3 * b), 0)),
    "ten in parallel": vector("1.3 - min(X)", TAIL(1.3) ** 10, 10),
    "an island": plane("(A - 5)**2 + (B - 3)**2 - 0.04", ball(34**0.5, 0.2, 2)),
    "a hidden island": plane("min(6.3 - A, 50*((A + 4)**2 + (B - 4)**2 - 0.09))", TAIL(6.3) + ball(32**0.5, 0.3, 2)),
    "islands in five dimensions": vector(
        "min((X[0] - 6.5)**2, (X[0] + 6.5)**2) + sum(X[1:]**2) - 2.25", 2 * ball(6.5, 1.5, 5), 5
    ),
    "a failing origin": vector("sum(X**2) - 0.05", stats.chi2.cdf(0.05, 10), 10),
    "a thin slab at the origin": plane("abs(A + B) - 1e-9", special.erf(0.5e-9)),
    "a failing origin and a far side": plane("min(A**2 + B**2 - 1e-9, 6 - A)", 0.5e-9 + TAIL(6)),
    "a narrow curved band": plane(
        "abs(A - 5 - 0.5*B**2) - 0.001",
        mean_over_normal(lambda b: TAIL(4.999 + 0.5 * b * b) - TAIL(5.001 + 0.5 * b * b)),
    ),
    "a thin ring": plane("abs(sqrt(A**2 + B**2) - 6) - 0.01", math.exp(-(5.99**2) / 2) - math.exp(-(6.01**2) / 2)),
    "a wavy surface": plane("7 - A + sin(5*B)", mean_over_normal(lambda b: TAIL(7 + math.sin(5 * b)))),
    "a concave surface": plane("8 - A - 0.2*B**2", mean_over_normal(lambda b: TAIL(8 - 0.2 * b * b))),
    "a far Gumbel tail": static(
        "70 - S",
        stats.gumbel_r.sf(70, 10 - np.euler_gamma * 3 * 6**0.5 / math.pi, 3 * 6**0.5 / math.pi),
        S={"distribution": "gumbel", "mean": 10, "std": 3},
    ),
    "a sum of Cauchy variables": vector(
        "1e10 - sum(X)", stats.cauchy.sf(1e9), 10, {"distribution": "student_t", "dof": 1}
    ),
    "the largest of 100 Frechets": vector(
        "1e4 - max(X)", -math.expm1(-100 * 1e4**-3), 100, {"distribution": "frechet", "shape": 3, "scale": 1}
    ),
    "a corner of a cube": vector("sum(X) - 0.1", 0.1**6 / 720, 6, {"distribution": "uniform", "lower": 0, "upper": 1}),
    "100 exponentials": vector(
        "175 - sum(X)", stats.gamma.sf(175, 100), 100, {"distribution": "exponential", "mean": 1}
    ),
    "outside a sphere, n = 100": vector("210 - sum(X**2)", stats.chi2.sf(210, 100), 100),
    "a paraboloid, n = 100": vector(
        "1 - X[0] + 0.05*sum(X[1:]**2)", mean_over_normal(lambda a: _CHI.cdf(20 * (a - 1)), 1), 100
    ),
    "two sides, n = 200": vector("6.5 - abs(sum(X))/sqrt(200)", 2 * TAIL(6.5), 200),
    "a cliff, n = 100": vector(
        "where(sum(X[:50]) > 5.5*sqrt(50), -1, 6.5 - sum(X[50:])/sqrt(50))", either(TAIL(5.5), TAIL(6.5)), 100
    ),
    "linear, n = 1,000": vector("6 - sum(X)/sqrt(1000)", TAIL(6), 1000),
    "outside a sphere, n = 1,000": vector("1280 - sum(X**2)", stats.chi2.sf(1280, 1000), 1000),
    # The oscillator's value is good to 0.2%. Noise held over 0.01 s adds under 1% to the stationary Duffing value.
    "linear first passage": _PASSAGE,
    "first passage, taken as nonlinear": Known(
        _PASSAGE.tables | {"dynamics": {"states": {"x": "v", "v": "w - c*v - x - 1e-9*x**3"}}}, _PASSAGE.pf
    ),
    "Duffing, final": example("duffing", "final", [0.05], [6.569e-5]),
}
