"""Bias, error and coverage of each sampler over 200 seeds (1,000 for subset simulation of static problems).

"Honest" is the share of runs whose 95% interval holds the truth or which carry a warning.
"""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.common import print_table
from benchmarks.known import PROBLEMS, repeat

SEEDS = 200
STATIC = ["series", "parallel", "four branches", "3 - A B", "strong curvature", "lognormal R - S", "ten exponentials"]
LINEAR, OSCILLATOR = "linear, n = 100", "linear oscillator"
CASES: list[tuple[str, dict[str, Any], str]] = [
    (method, options, name)
    for method, options, names in [
        ("importance_sampling", {}, [LINEAR, *STATIC]),
        ("importance_sampling", {"samples": 500}, [OSCILLATOR]),
        ("subset_simulation", {"samples": 1000}, [LINEAR, *STATIC, OSCILLATOR]),
        ("cross_entropy", {}, [LINEAR, *STATIC]),
        ("line_sampling", {}, [LINEAR, *STATIC]),
        ("directional_sampling", {}, STATIC),
        ("asymptotic_sampling", {}, [LINEAR, *STATIC, "Duffing, final", OSCILLATOR]),
    ]
    for name in names
]


def row(case: tuple[str, dict[str, Any], str]) -> list[str]:
    """Where a problem has several thresholds, each figure is that of the worst."""
    method, options, name = case
    seeds = 5 * SEEDS if method == "subset_simulation" and name in (*STATIC, LINEAR) else SEEDS
    runs = repeat(PROBLEMS[name], method, seeds, **options)
    errors = np.nan_to_num(runs["pf"]) / PROBLEMS[name].pf - 1
    bias, honest = max(errors.mean(axis=0), key=abs), runs["covered"] | runs["warned"][:, None]
    shares = runs["covered"].mean(axis=0).min(), runs["warned"].mean(), honest.mean(axis=0).min()
    label = method + "".join(f", {value:,} {key}" for key, value in options.items())
    error = np.sqrt(np.mean(errors**2, axis=0)).max()
    return [label, name, f"{bias:+.3f}", f"{error:.3f}", f"{runs['calls'].mean():,.0f}", *(f"{x:.1%}" for x in shares)]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        print_table(
            ["method", "problem", "bias", "rms error", "calls", "covered", "warned", "honest"], pool.map(row, CASES)
        )
