"""Any continuous family of scipy.stats as a marginal."""

from typing import Any

import numpy as np

from hpcrel.expressions.graph import apply, constant
from hpcrel.probability.marginal import Marginal, from_tails, numeric, shifted
from hpcrel.probability.parameters import Parameters


def scipy_families() -> dict[str, Any]:
    from scipy import stats

    return {name: item for name, item in vars(stats).items() if isinstance(item, stats.rv_continuous)}


def shape_names(family: Any) -> list[str]:
    return family.shapes.replace(",", " ").split() if family.shapes else []


def scipy_marginal(family: Any, p: Parameters) -> Marginal:
    """Return the family with its shapes, and either `loc` and `scale` or a mean and a standard deviation."""
    names = shape_names(family)
    shapes = [p[name] for name in names]
    if shapes:
        lowest = numeric(lambda *values: np.asarray(family.support(*values)[0], dtype=float), *shapes)
        p.require(apply("eq", lowest, lowest), f"values of {' and '.join(names)} that SciPy accepts", *shapes)
    standard = from_tails(family, *shapes)
    if "mean" not in p:
        return shifted(standard, p.get("loc", 0.0), p.positive("scale") if "scale" in p else 1.0)
    mean, std = numeric(family.mean, *shapes), numeric(family.std, *shapes)
    p.require(std < constant(np.inf), "a finite variance to be given by its moments", hint="Give loc and scale.")
    scale = p["std"] / std
    return shifted(standard, p["mean"] - scale * mean, scale)
