import math

import numpy as np
import pytest
from helpers import U, analyse, assert_agrees, bits, normal, problems_of, solve, static

import hpcrel

VARIABLES = {"R": normal(8, 1), "X": normal(1, 1, size=8), "unused": U}
TABLES = {"constants": {"c": 0.5}, "definitions": {"twice": "2*R"}}


def scribbling(R, X):
    R -= 0.5 * X.sum(axis=1)
    return R


@pytest.mark.parametrize(
    "limit_state",
    [
        lambda R, X, c: R - c * X.sum(axis=1),
        lambda twice, X, other=0.5: (twice / 2 - other * X.sum(axis=1))[:, None],
        lambda **x: x["R"] - 0.5 * x["X"].sum(axis=1) + 0 * x["unused"],
        scribbling,
        {"python": lambda R, X: R - 0.5 * math.fsum(X), "vectorized": False},
    ],
)
def test_a_function_sees_the_same_samples_as_a_formula(limit_state):
    expected = solve("R - c*sum(X)", VARIABLES, tables=TABLES, samples=3000)
    entry = solve(limit_state, VARIABLES, tables=TABLES, samples=3000)
    assert entry["failures"] == expected["failures"] > 0
    np.testing.assert_allclose(entry["worst"]["values"], expected["worst"]["values"], atol=1e-13)


def test_a_file_is_found_beside_the_job_and_may_import_its_neighbours(folder, write_job):
    (folder / "sub").mkdir()
    (folder / "sub/neighbour_of_model.py").write_text("LIMIT = 2\n")
    source = "from neighbour_of_model import LIMIT\ndef margin(A):\n    return LIMIT - A\n"
    (folder / "sub/model.py").write_text(source, encoding="utf-16")
    results = hpcrel.run(
        hpcrel.load_job(write_job(static({"python": "model.py:margin"}, "A", samples=1e4), "sub/j.toml"))
    )
    assert bits(results) == bits(hpcrel.run(hpcrel.Job(static("2 - A", "A", samples=1e4))))
    assert list(results.provenance["files"]) == ["model.py"]


def crashing(X):
    if np.any(X < 0):
        raise ValueError("negative")
    return np.sqrt(X) - 0.5


UNDEFINED = [
    "sqrt(X) - 0.5",
    lambda X: np.sqrt(X) - 0.5,
    crashing,
    {"python": lambda X: math.sqrt(X) - 0.5, "vectorized": False},
    {"python": lambda X: X**0.5 - 0.5, "vectorized": False},
]


@pytest.mark.parametrize("limit_state", UNDEFINED)
def test_a_nan_or_a_crash_is_an_error_that_shows_the_input(limit_state):
    analysis = analyse(static(limit_state, {"X": normal(1, 1)}))
    assert analysis.status == "failed" and "for X = -" in analysis.message
    assert math.isnan(analysis.results["limit_state"]["pf"])


@pytest.mark.parametrize("limit_state", UNDEFINED)
def test_on_request_undefined_samples_give_bounds(limit_state):
    entry = solve(limit_state, {"X": normal(1, 1)}, samples=20_000, on_nan="bounds")
    assert_agrees(entry, 0.226627)
    assert entry["lower_bound"] == pytest.approx(0.067972, abs=4 * math.sqrt(0.068 / 20_000))
    assert entry["pf"] == entry["upper_bound"] and entry["kind"] == "upper_bound"
    assert entry["ci_low"] < entry["lower_bound"] < entry["upper_bound"] < entry["ci_high"]


@pytest.mark.parametrize("limit_state", ["3 - X", lambda X: np.where(X > 3, -1.0, 1.0)])
def test_an_invalid_dependent_parameter_is_never_safe(limit_state):
    analysis = analyse(static(limit_state, {"S": normal(1, 1), "X": normal(0, "S")}))
    assert analysis.status == "failed" and "the parameters of X are invalid" in analysis.message


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda R: math.sqrt(R), "vectorized = false"),
        (lambda R: R if R > 0 else -R, "vectorized = false"),
        (lambda X: X.sum(axis=0), "returned shape (8,)"),
        (lambda R, X: R - np.sum(X), "lack its axis"),
        (lambda R: R < 5, "must return numbers"),
        (lambda R: None, "must return numbers"),
        (lambda R: exit(3), "SystemExit: 3"),
    ],
)
def test_common_mistakes_in_a_function_are_named(function, message):
    analysis = analyse(static(function, VARIABLES))
    assert analysis.status == "failed" and message in analysis.message


@pytest.mark.parametrize(
    ("source", "reference", "message"),
    [
        ("def margin(A): return A", "model.py:margn", "Did you mean 'margin'?"),
        ("def margin(Ab): return Ab", "model.py:margin", "takes 'Ab', which the job does not define"),
        ("def margin(*x): return x", "model.py:margin", "by name"),
        ("def margin(A) return", "model.py:margin", "SyntaxError"),
        ("\nimport not_installed", "model.py:margin", "(model.py, line 2)"),
        ("", "modle.py:margin", "no such file. Did you mean 'model.py'?"),
        ("", "model.py", 'expected "file.py:function"'),
    ],
)
def test_a_function_that_cannot_be_loaded_is_a_job_error(folder, source, reference, message):
    (folder / "model.py").write_text(source)
    assert message in problems_of(static({"python": reference}, "A"))
