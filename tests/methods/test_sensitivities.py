import math

import numpy as np
import pytest
from helpers import analyse, normal, solve, static
from scipy import stats

VARIABLES = {
    "R": {"distribution": "lognormal", "mean": 9, "cov": 0.15},
    "S": {"distribution": "gumbel", "mean": 3, "std": 0.8},
    "T": {"distribution": "gamma", "mean": "0.2*S", "std": 0.3},
    "X": {"distribution": "weibull", "shape": 2, "scale": 0.3, "size": 2, "truncate": {"upper": 1}},
}
TABLES = {"constants": {"c": 1.1, "rho": 0.3, "n": 2}, "correlations": [{"between": ["R", "S"], "value": "rho"}]}
VARIABLES["X"]["size"] = "n"


def shifted(tables, path, factor):
    value = tables
    for key in path.split("."):
        value = value[key]
    return value, {path: value * factor}


@pytest.mark.parametrize("margin", ["R - c*S - T - sum(X)", lambda R, S, T, X, c: R - c * S - T - X.sum(axis=1)])
def test_form_derivatives_agree_with_solving_again(margin):
    derivatives = solve(margin, VARIABLES, "form", TABLES)["sensitivities"]
    tables = static("R - c*S - T - sum(X)", VARIABLES, "form", TABLES, sensitivities=False, search="local")
    found = {
        f"variables.{name}.{key}": d for name, table in derivatives["variables"].items() for key, d in table.items()
    }
    found |= {f"constants.{name}": d for name, d in derivatives["constants"].items()}
    assert math.isnan(found.pop("constants.n")["beta"]) and len(found) == 10
    for path, derivative in found.items():
        (value, up), (_, down) = (shifted(tables, path, factor) for factor in (1.001, 0.999))
        above, below = (analyse(tables, overrides=change).results["limit_state"] for change in (up, down))
        for key in ("beta", "pf"):
            assert derivative[key] == pytest.approx((above[key] - below[key]) / (0.002 * value), rel=5e-3), path


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_system_derivatives_match_the_closed_form(system):
    entry = solve(
        {"components": {"a": "2 - A", "b": "2.5 - B"}, "system": system}, {"A": normal(0, 1), "B": normal(0, 1)}, "form"
    )
    other = stats.norm.cdf(2.5) if system == "series" else stats.norm.sf(2.5)
    assert entry["sensitivities"]["variables"]["A"]["mean"]["pf"] == pytest.approx(stats.norm.pdf(2) * other)
    assert entry["sensitivities"]["variables"]["A"]["std"]["pf"] == pytest.approx(2 * stats.norm.pdf(2) * other)


def test_the_score_function_matches_the_closed_form_under_correlation():
    def exact(r=2.0, r_cov=0.3, s=1.0, s_cov=0.5):
        a, b = math.log1p(r_cov**2), math.log1p(s_cov**2)
        return stats.norm.sf((math.log(r / s) - a / 2 + b / 2) / math.sqrt(a + b - 2 * math.log1p(0.4 * r_cov * s_cov)))

    variables = {
        name: {"distribution": "lognormal", "mean": m, "cov": v} for name, m, v in (("R", 2, 0.3), ("S", 1, 0.5))
    }
    tables = {"correlations": [{"between": ["R", "S"], "value": 0.4}]}
    found = solve("R - S", variables, tables=tables, sensitivities=True)["sensitivities"]["variables"]
    for name, key, argument in (("R", "mean", "r"), ("R", "cov", "r_cov"), ("S", "mean", "s"), ("S", "cov", "s_cov")):
        value, result = variables[name][key], found[name][key]
        slope = (exact(**{argument: value + 1e-6}) - exact(**{argument: value - 1e-6})) / 2e-6
        assert abs(result["pf"] - slope) < 4 * result["std_error"] < 0.1 * abs(slope)


def test_the_score_sums_over_a_vector_and_declines_a_moving_end():
    variables = {
        "X": {"distribution": "gamma", "shape": 2, "scale": 1, "size": 3},
        "V": {"distribution": "uniform", "lower": 0, "upper": 1},
    }
    variables |= {"W": {"distribution": "exponential", "mean": 2, "std": 1}}
    analysis = analyse(static("9 - sum(X)", variables, samples=5e4, sensitivities=True))
    found = analysis.results["limit_state"]["sensitivities"]["variables"]
    assert abs(found["X"]["scale"]["pf"] - 9 * stats.gamma.pdf(9, 6)) < 4 * found["X"]["scale"]["std_error"]
    assert (
        abs(found["X"]["shape"]["pf"] - (stats.gamma.sf(9, 6.003) - stats.gamma.sf(9, 5.997)) / 0.002)
        < 4 * found["X"]["shape"]["std_error"]
    )
    assert np.isnan(found["V"]["upper"]["pf"]) and "V.lower, V.upper, W.mean, W.std" in analysis.warnings[0]
