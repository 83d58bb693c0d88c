"""`method = "auto"`, with no settings, on the hard problems: as formulas, and as functions it cannot look into."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import hpcrel
from benchmarks.common import print_table
from benchmarks.hard import HARD

_NAMES = {"where": np.where, "sqrt": np.sqrt, "floor": np.floor, "sin": np.sin, "abs": np.abs}
_NAMES |= {"sum": lambda x: x.sum(axis=0), "min": lambda *x: np.min(x[0] if len(x) == 1 else x, axis=0)}
_NAMES["max"] = lambda *x: np.max(x[0] if len(x) == 1 else x, axis=0)


def tables_of(name: str, as_function: bool) -> dict[str, Any]:
    tables = {key: table for key, table in HARD[name].tables.items() if key not in ("analyses", "expected")}
    if as_function:
        formula = tables["limit_state"]["expression"]
        tables["limit_state"] = {"python": lambda **x: eval(formula, _NAMES | {k: v.T for k, v in x.items()})}
    return tables


def solve(name: str, as_function: bool = False, seed: int = 0) -> dict[str, Any]:
    """Return the answer's keys, with its error as a share of pf and in standard errors."""
    analysis = hpcrel.run(hpcrel.Job(tables_of(name, as_function) | {"seed": seed})).analyses["auto"]
    (entry,), (exact,) = analysis.results.values(), HARD[name].pf
    item = {key: np.ravel(entry.get(key, "")).item() for key in ("pf", "std_error", "chosen", "cross_check")}
    errors = {"error": item["pf"] / exact - 1, "z": (item["pf"] - exact) / item["std_error"]}
    return item | errors | {"calls": analysis.model_calls, "seconds": analysis.seconds, "status": analysis.status}


def row(name: str) -> list[str]:
    forms = [
        solve(name, as_function) for as_function in ((False, True) if "limit_state" in HARD[name].tables else (False,))
    ]
    one, errors = forms[0], [f"{item['error']:+.1%} ({item['z']:+.1f})" for item in forms]
    return [name, f"{HARD[name].pf[0]:.2e}", one["chosen"], one["cross_check"], f"{one['calls']:.1e}", *errors, ""][:7]


def main() -> None:
    header = ["problem", "pf", "chosen", "cross-check", "calls", "error (in s.e.)", "as a function"]
    with ProcessPoolExecutor() as pool:
        print_table(header, pool.map(row, HARD))
