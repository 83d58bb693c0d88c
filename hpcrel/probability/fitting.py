"""Fit a distribution to measured data."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from hpcrel.arrays import Floats
from hpcrel.errors import InputError
from hpcrel.probability.families import Family
from hpcrel.probability.marginal import Marginal
from hpcrel.probability.scipy_family import scipy_families, shape_names

FitMethod = Literal["moments", "likelihood"]
_FEWEST = 3

# For each built-in family: SciPy's name, whether it starts at 0, and our parameters from SciPy's.
_LIKELIHOOD: dict[str, tuple[str, bool, Callable[..., dict[str, Any]]]] = {
    "normal": ("norm", False, lambda loc, scale: {"mean": loc, "std": scale}),
    "lognormal": ("lognorm", True, lambda s, loc, scale: {"log_mean": np.log(scale), "log_std": s}),
    "gumbel": ("gumbel_r", False, lambda loc, scale: {"location": loc, "scale": scale}),
    "gumbel_min": ("gumbel_l", False, lambda loc, scale: {"location": loc, "scale": scale}),
    "weibull": ("weibull_min", True, lambda c, loc, scale: {"shape": c, "scale": scale}),
    "frechet": ("invweibull", True, lambda c, loc, scale: {"shape": c, "scale": scale}),
    "gamma": ("gamma", True, lambda a, loc, scale: {"shape": a, "scale": scale}),
    "exponential": ("expon", True, lambda loc, scale: {"scale": scale}),
    "rayleigh": ("rayleigh", True, lambda loc, scale: {"scale": scale}),
    "uniform": ("uniform", False, lambda loc, scale: {"lower": loc, "upper": loc + scale}),
    "beta": ("beta", True, lambda a, b, loc, scale: {"alpha": a, "beta": b}),
    "triangular": (
        "triang",
        False,
        lambda c, loc, scale: {"lower": loc, "mode": loc + c * scale, "upper": loc + scale},
    ),
    "student_t": ("t", False, lambda df, loc, scale: {"dof": df, "location": loc, "scale": scale}),
    "gev": ("genextreme", False, lambda c, loc, scale: {"shape": -c, "location": loc, "scale": scale}),
}


def fit(family: Family, data: Floats, method: FitMethod | None, given: Mapping[str, float]) -> dict[str, float]:
    """Return the parameters that `given` lacks. The default is moments, if those fix the distribution."""
    if len(data) < _FEWEST or np.ptp(data) == 0:
        raise InputError(f"a fit needs {_FEWEST} or more values that are not all equal; the column has {len(data)}.")
    if {"mean", "std", "cov", "skewness", "kurtosis"} & set(given):
        raise InputError("give moments or data, not both.")
    moments = _moments(family, data)
    if method is None:
        needed = {key for form in family.forms if "std" in form.split() for key in form.split() if key[-1] != "?"}
        method = "moments" if needed <= {*moments, *given} else "likelihood"
    return moments if method == "moments" else _likelihood(family, data, given)


def _moments(family: Family, data: Floats) -> dict[str, float]:
    moments = {"mean": float(data.mean()), "std": float(data.std(ddof=1))}
    if "kurtosis" in family.keys:
        scores = (data - data.mean()) / data.std()
        moments |= {"skewness": float(np.mean(scores**3)), "kurtosis": float(np.mean(scores**4))}
    return moments


def _likelihood(family: Family, data: Floats, given: Mapping[str, float]) -> dict[str, float]:
    families = scipy_families()
    if family.name in _LIKELIHOOD:
        name, from_zero, convert = _LIKELIHOOD[family.name]
        held = ("lower", "upper") if name == "beta" else ("location",) * from_zero
        origin = given.get("location", given.get("lower", 0.0)) if from_zero else float(np.median(data))
    elif (name := family.name.removeprefix("scipy.stats.")) in families:
        keys = [*shape_names(families[name]), "loc", "scale"]
        from_zero, held, origin = "loc" in given, ("loc",), given.get("loc", float(np.median(data)))

        def convert(*values: float) -> dict[str, Any]:
            return dict(zip(keys, values, strict=True))
    else:
        raise InputError(f"{family.name} is defined by its moments. Use fit = 'moments'.")
    if extra := set(given) - set(held):
        raise InputError(f"a likelihood fit finds {', '.join(sorted(extra))} itself. Leave it out, or fit moments.")
    # The optimiser's tolerances are absolute, so it works in units of the data.
    bounded = family.name == "beta"
    unit = given.get("upper", 1.0) - origin if bounded else float(np.abs(data - origin).mean())
    fixed = {"floc": 0.0} | ({"fscale": 1.0} if bounded else {}) if from_zero else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            *shapes, loc, scale = families[name].fit((data - origin) / unit, **fixed)
            finite = np.isfinite(families[name].nnlf([*shapes, loc, scale], (data - origin) / unit))
    except (ValueError, RuntimeError, NotImplementedError):
        finite = False
    if not finite:
        raise InputError(
            f"no {family.name} distribution fits the data, which run from {data.min():g} to {data.max():g}."
        )
    fitted = convert(*shapes, origin + unit * loc, unit * scale)
    return {key: float(value) for key, value in fitted.items() if key not in given}


def misfit(marginal: Marginal, data: Floats) -> str | None:
    """Say why the data speak against the fitted distribution, if they do."""
    from scipy import stats

    scores = marginal.normal(data)
    lowest, highest = marginal.value([-40.0, 40.0])
    slack = 1e-9 * np.ptp(data)
    if outside := np.count_nonzero((data < lowest - slack) | (data > highest + slack)):
        return f"{outside} of the {len(data)} values lie outside the range of the fitted distribution."
    if (chance := stats.kstest(scores, "norm").pvalue) < 0.01:
        return f"the distribution fits the data badly (Kolmogorov-Smirnov p = {chance:.1g})."
    return None
