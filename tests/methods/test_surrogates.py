import math

import pytest
from helpers import JOBS, analyse, assert_agrees, bits, command, problems_of, solve, static
from scipy import integrate, special, stats

import hpcrel

BRANCHES = "min(3 + 0.1*(A - B)**2 - abs(A + B)/sqrt(2), 7/sqrt(2) - abs(A - B))"
TWISTED = "3 - A + 0.15*(B - C)**2"
TWISTED_PF = integrate.quad(lambda w: stats.norm.pdf(w) * special.ndtr(-3 - 0.3 * w * w), -9, 9)[0]


@pytest.mark.parametrize("seed", range(3))
def test_active_learning_solves_the_four_branches_to_five_percent_in_150_calls(seed):
    analysis = analyse(static(BRANCHES, "A B", "active_learning", {"seed": seed}))
    entry = analysis.results["limit_state"]
    assert analysis.status == "completed" and analysis.model_calls <= 150
    assert entry["pf"] == pytest.approx(2.222795e-3, rel=0.05) and entry["kind"] == "approximation"
    assert entry["surrogate"]["low"] < entry["pf"] < entry["surrogate"]["high"] and entry["surrogate"]["error"] <= 0.05


def test_active_learning_reaches_a_small_probability_and_counts_its_calls():
    calls = []

    def margin(R, S):
        calls.append(R)
        return R - S

    variables = {name: {"distribution": "lognormal", "mean": mean, "cov": 0.3} for name, mean in (("R", 9), ("S", 1))}
    analysis = analyse(static({"python": margin, "vectorized": False}, variables, "active_learning", correction=30))
    assert analysis.model_calls == len(calls) and analysis.results["limit_state"]["kind"] == "estimate"
    assert_agrees(analysis.results["limit_state"], special.ndtr(-math.log(9) / math.sqrt(2 * math.log(1.09))))


def test_too_few_calls_are_reported_as_such():
    analysis = analyse(static(BRANCHES, "A B", "active_learning", max_calls=24))
    assert analysis.status == "precision_not_met" and "max_calls" in analysis.message


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    monkeypatch.setattr("hpcrel.errors.find_spec", lambda name: None)
    assert "pip install 'hpcrel[surrogates]'" in problems_of(static(BRANCHES, "A B", "active_learning"))


def test_cross_terms_make_the_response_surface_exact_for_a_quadratic():
    entry = solve(TWISTED, "A B C", "response_surface", cross_terms=True)
    assert_agrees(entry, TWISTED_PF)
    assert entry["surrogate"]["error"] < 1e-6 and entry["surrogate"]["beta"] == pytest.approx(3, abs=1e-3)


def test_without_them_its_error_shows_and_the_true_model_corrects_it():
    rough = analyse(static(TWISTED, "A B C", "response_surface"))
    entry = rough.results["limit_state"]
    assert abs(entry["pf"] - TWISTED_PF) > 4 * entry["std_error"] and entry["ci_low"] < TWISTED_PF < entry["ci_high"]
    assert any("own error" in warning for warning in rough.warnings)
    corrected = solve(TWISTED, "A B C", "response_surface", correction=3000)
    assert_agrees(corrected, TWISTED_PF)
    assert corrected["ci_high"] - corrected["ci_low"] < abs(entry["pf"] - TWISTED_PF)
    assert corrected["surrogate"]["pf"] == entry["pf"]


@pytest.mark.parametrize("method", ["response_surface", "active_learning", "polynomial_chaos"])
def test_a_failing_origin_and_no_failure_at_all(method):
    assert_agrees(solve("A - B - 2", "A B", method), special.ndtr(2**0.5), allowance=0.01)
    analysis = analyse(static("2 + tanh(A)", "A", method, **({"max_calls": 32} if method == "active_learning" else {})))
    assert not analysis.results["limit_state"]["pf"] > 1e-3 and (analysis.status != "completed" or analysis.warnings)


def test_polynomial_chaos_gives_the_sobol_indices_of_a_polynomial():
    entry = solve("20 - 2*A - B**2 - A*C", "A B C", "polynomial_chaos")
    assert entry["moments"] == pytest.approx({"mean": 19, "std": math.sqrt(7)})
    assert entry["chaos"]["first_order"] == pytest.approx({"A": 4 / 7, "B": 2 / 7, "C": 0}, abs=1e-9)
    assert entry["chaos"]["total"] == pytest.approx({"A": 5 / 7, "B": 2 / 7, "C": 1 / 7})


def test_polynomial_chaos_warns_of_a_poor_fit():
    assert any(
        "the polynomial is off" in text
        for text in analyse(static("sign(A*B) + 0.5", "A B", "polynomial_chaos")).warnings
    )


@pytest.mark.parametrize(("order", "mean", "variance"), [(1, 20, 4), (2, 19, 7)])
def test_perturbation_gives_the_moments_of_the_taylor_series(order, mean, variance):
    entry = solve("20 - 2*A - B**2 - A*C", "A B C", "perturbation", order=order)
    assert entry["moments"] == pytest.approx({"mean": mean, "std": math.sqrt(variance)})


def test_monte_carlo_gives_the_moments_with_their_errors():
    moments = solve("5 - X", {"X": {"distribution": "exponential", "mean": 2}})["moments"]
    assert [moments["mean_error"], moments["std_error"]] == pytest.approx([2e-3, 2e-3 * 2**0.5], rel=0.03)
    assert abs(moments["mean"] - 3) < 4 * moments["mean_error"] and abs(moments["std"] - 2) < 4 * moments["std_error"]


def test_fields_frames_and_surrogates_give_the_same_bits_on_any_number_of_ranks(folder):
    settings = [
        "reference.samples=3000",
        "learning.method=active_learning",
        "learning.max_calls=32",
        "surface.method=response_surface",
    ]
    arguments = [
        "run",
        JOBS / "random_beam.toml",
        "--set=fields.flexibility.order=3",
        *(f"--set=analyses.{s}" for s in settings),
    ]
    for ranks in (1, 3):
        assert command(*arguments, "-o", f"{ranks}.h5", ranks=ranks).returncode == 0
    assert bits(hpcrel.read_results("1.h5")) == bits(hpcrel.read_results("3.h5"))
