import math

import numpy as np
import pytest
from helpers import U, analyse, normal, solve, static
from scipy import integrate, stats

TAIL = stats.norm.sf
CURVED = {"U0": U, "X": normal(0, 1, size=4)}


@pytest.mark.parametrize("curvatures", ["hessian", "point_fitting"])
@pytest.mark.parametrize("margin", ["3.5 - U0 + sum(X**2)", lambda U0, X: 3.5 - U0 + np.sum(X**2, axis=1)])
def test_strong_curvature_gives_the_exact_value_and_breitungs(margin, curvatures):
    entry = solve(margin, CURVED, "sorm", curvatures=curvatures)
    assert entry["pf"] == pytest.approx(2.810171e-6, rel=1e-3) and entry["curvatures"] == pytest.approx(
        [2] * 4, rel=1e-3
    )
    assert entry["formulas"]["breitung"]["pf"] == pytest.approx(3.6348e-6, rel=1e-3)
    assert entry["formulas"]["form"]["pf"] == pytest.approx(2.3263e-4, rel=1e-4)


def test_units_and_the_way_of_writing_change_neither_beta_nor_the_curvatures():
    entries = []
    for stress, length in ((1, 1), (1e-6, 1e3)):
        variables = {
            "fy": {"distribution": "lognormal", "mean": 3e8 * stress, "cov": 0.1},
            "d": normal(0.02 * length, 1e-3 * length),
            "F": {"distribution": "gumbel", "mean": 5e4, "std": 8e3},
        }
        entries += [
            solve(g, variables, "sorm") for g in ("fy*pi*d**2/4 - F", lambda fy, d, F: fy - 4 * F / np.pi / d**2)
        ]
    for entry in entries[1:]:
        assert entry["beta"] == pytest.approx(entries[0]["beta"], abs=2e-5)
        assert entry["curvatures"] == pytest.approx(entries[0]["curvatures"], abs=2e-5)


@pytest.mark.parametrize("margin", ["3 - C + 0.2*A*B", lambda A, B, C: 3 - C + 0.2 * A * B])
def test_cross_terms_give_principal_curvatures(margin):
    assert solve(margin, "A B C", "sorm")["curvatures"] == pytest.approx([-0.2, 0.2], abs=1e-4)


def test_a_failing_mean_point_mirrors_a_safe_one():
    safe, failing = (solve(f"{sign}(2 - A + 0.2*B**2)", "A B", "sorm") for sign in "+-")
    for name, result in safe["formulas"].items():
        assert failing["formulas"][name]["beta"] == pytest.approx(-result["beta"])


def test_a_formula_that_breaks_down_says_so_and_the_others_remain():
    analysis = analyse(static("3 - A - 0.16*B**2", "A B", "sorm"))
    entry = analysis.results["limit_state"]
    assert entry["pf"] == pytest.approx(
        integrate.quad(lambda b: stats.norm.pdf(b) * TAIL(3 - 0.16 * b * b), -12, 12)[0]
    )
    assert math.isnan(entry["formulas"]["tvedt"]["pf"]) and entry["formulas"]["breitung"]["pf"] == pytest.approx(
        5 * TAIL(3)
    )
    assert "no value by: hohenbichler, tvedt" in analysis.warnings[0]


def test_two_design_points_each_get_their_paraboloid():
    assert solve("3 - A*B", "A B", "sorm")["pf"] == pytest.approx(9.819299e-3, rel=0.02)


def test_a_noisy_model_falls_back_to_point_fitting():
    analysis = analyse(static(lambda A, B: np.round(3 - A + 0.1 * B**2, 3), "A B", "sorm"))
    assert analysis.results["limit_state"]["curvatures"] == pytest.approx([0.2], abs=0.02)
    assert any("point fitting" in warning for warning in analysis.warnings)


def test_a_parallel_system_is_corrected_along_its_edge():
    system = {"components": {"g1": "3 - A + 0.15*C**2", "g2": "3 - B"}, "system": "parallel"}
    exact = TAIL(3) * integrate.quad(lambda c: stats.norm.pdf(c) * TAIL(3 + 0.15 * c * c), -9, 9)[0]
    entry = solve(system, "A B C", "sorm")
    assert entry["pf"] == pytest.approx(exact, rel=0.01) and entry["formulas"]["form"]["pf"] > 1.4 * exact


def test_a_thousand_curvatures():
    entry = solve("3 - U0 + 0.001*sum(X**2)", {"U0": U, "X": normal(0, 1, size=1000)}, "sorm")
    assert entry["pf"] == pytest.approx(
        stats.chi2(1000).expect(lambda q: TAIL(3 + 0.001 * q), lb=600, ub=1400), rel=1e-6
    )
