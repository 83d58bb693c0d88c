import numpy as np
import pytest
from helpers import model_of, normal, oscillator, static
from hypothesis import given
from hypothesis import strategies as st

from hpcrel.expressions.branches import cut_sets
from hpcrel.expressions.interpreter import Interpreter
from hpcrel.models.adjoint import InstantMargin
from hpcrel.models.surfaces import Calls, FormulaSurface

VARIABLES = {"a": normal(0.3, 0.1), "b": normal(1.5, 0.2), "X": normal(0, 1, size=4)}
POINTS = np.random.default_rng(0).normal(size=(6, 5))
FUNCTIONS = "abs sqrt exp expm1 log log1p log10 sin cos tan asin acos atan sinh cosh tanh erf erfc floor".split()  # noqa: SIM905


def differences(function, u, h=1e-5):
    return np.array([function(u + h * e[:, None]) - function(u - h * e[:, None]) for e in np.eye(len(u))]) / (2 * h)


def assert_exact_gradient(text, variables=VARIABLES):
    model = model_of(static(text, variables))
    surface, u = FormulaSurface(model.targets[0].source, model.dimension, Calls()), POINTS[: model.dimension]
    np.testing.assert_allclose(surface.gradients(u), differences(surface.values, u), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(a) * b" for name in FUNCTIONS),
        "a**b - b/a + 2**a",
        "sum((X - mean(X))**3) * a + X[1]*sum(X[1:] * X[:-1])",
        "max(a * X) + min(abs(X)) + min(a, X[0])",
        "where(X[0] > 0, sqrt(X[0]) * log(X[0]), b)",
        "sum(X) + sum(X[:2]) + sum(X[:2] + 1) + X[0]",
    ],
)
def test_gradients_agree_with_differences(text):
    assert_exact_gradient(text)


@pytest.mark.parametrize("name", ["lognormal", "gumbel", "weibull", "gamma", "uniform", "triangular", "laplace"])
def test_gradients_pass_through_marginals_and_their_parents(name):
    law = {"distribution": name, "mean": "M", "std": 1, "truncate": {"upper": "M + 1"}}
    assert_exact_gradient("X**2", {"M": normal(5, 0.3), "X": law})


def test_the_adjoint_agrees_with_differences_at_any_instant():
    force = "w*exp(-t) - c*v - x - sum(X*sin(x)**2) - z"
    tables = oscillator(force, 1.0, 0.25, "0.5*c", {"expression": "x*v + w*c"}, substeps=3, initial={"x": "c"})
    tables["dynamics"]["states"]["z"] = "0"
    tables["dynamics"]["after_step"] = {"z": "max(-0.2, min(0.2, z + 0.5*v))"}
    model = model_of(tables | {"variables": {"c": normal(0.5, 0.05), "X": normal(0, 1, size=2)}})
    margin = InstantMargin(model.problem.dynamics, model.problem.dynamics.watches[0].expression, 7)
    u, instants = np.random.default_rng(0).normal(size=(7, 5)), np.array([0, 1, 5, 11, 12])
    np.testing.assert_allclose(margin.history(u).max(axis=0), model.evaluate(u)[0], rtol=1e-12)
    expected = differences(lambda u: margin.history(u)[instants, np.arange(5)], u)
    np.testing.assert_allclose(margin.gradients(u, instants), expected, atol=1e-8)


KINKED = st.recursive(
    st.sampled_from(["a", "b", "X[0]*a", "0.5", "max(X)", "min(abs(X[:2]))"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["min({}, {})", "max({}, {})", "({}) - ({})", "abs({})/-2 + 3*({})", "-({}) * ({})"]),
        inner,
        inner,
    ),
    max_leaves=6,
)


@given(KINKED)
def test_splitting_at_kinks_keeps_the_value(text):
    margin, run = model_of(static(text, VARIABLES)).targets[0].source, Interpreter(5, {"u": POINTS}).run
    values = [np.max([np.broadcast_to(value, 5) for value in run(cut)], axis=0) for cut in cut_sets(margin)]
    np.testing.assert_allclose(np.min(values, axis=0), np.broadcast_to(run([margin])[0], 5), atol=1e-12)
