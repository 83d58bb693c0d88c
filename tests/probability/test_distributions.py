import mpmath as mp
import numpy as np
import pytest
from helpers import model_of, normal, problems_of, static
from scipy import integrate, stats

import hpcrel

U_VALUES = np.array([-5.0, -2.2, -0.3, 0.0, 0.7, 3.1, 5.0])


def job_for(name, **parameters):
    return static("-X", {"X": {"distribution": name, **parameters}})


def marginal(name, **parameters):
    return hpcrel.Job(job_for(name, **parameters)).problem.variables[0].marginal


NATIVE = [
    ("normal", {"mean": -2, "cov": 0.5}, stats.norm(-2, 1)),
    ("lognormal", {"log_mean": 1, "log_std": 0.4, "location": 2}, stats.lognorm(0.4, 2, np.e)),
    ("gumbel", {"location": 3, "scale": 2}, stats.gumbel_r(3, 2)),
    ("gumbel_min", {"location": 3, "scale": 2}, stats.gumbel_l(3, 2)),
    ("weibull", {"shape": 1.7, "scale": 2}, stats.weibull_min(1.7, 0, 2)),
    ("frechet", {"shape": 4, "scale": 2, "location": 1}, stats.invweibull(4, 1, 2)),
    ("gamma", {"shape": 0.3, "rate": 4}, stats.gamma(0.3, 0, 0.25)),
    ("exponential", {"mean": 2}, stats.expon(0, 2)),
    ("exponential", {"mean": 5, "std": 1}, stats.expon(4, 1)),
    ("exponential", {"rate": 2, "location": 1}, stats.expon(1, 0.5)),
    ("uniform", {"lower": 2, "upper": 5}, stats.uniform(2, 3)),
    ("beta", {"alpha": 2, "beta": 0.7, "lower": 1, "upper": 4}, stats.beta(2, 0.7, 1, 3)),
    ("rayleigh", {"scale": 3}, stats.rayleigh(0, 3)),
    ("rayleigh", {"mean": 3}, stats.rayleigh(0, 3 / np.sqrt(np.pi / 2))),
    ("triangular", {"lower": 1, "mode": 2, "upper": 5}, stats.triang(0.25, 1, 4)),
    ("triangular", {"lower": 0, "mode": 0, "upper": 5}, stats.triang(0, 0, 5)),
    ("student_t", {"dof": 3, "location": 1, "scale": 2}, stats.t(3, 1, 2)),
    ("gev", {"shape": 0.2, "location": 1, "scale": 2}, stats.genextreme(-0.2, 1, 2)),
    ("gev", {"shape": 0, "location": 1, "scale": 2}, stats.gumbel_r(1, 2)),
    ("scipy.stats.genpareto", {"c": 0.1, "scale": 2}, stats.genpareto(0.1, 0, 2)),
    ("laplace", {"mean": 1, "std": 2}, stats.laplace(1, np.sqrt(2))),
    ("normal", {"mean": 1, "std": 2, "truncate": {"lower": 0, "upper": 4}}, stats.truncnorm(-0.5, 1.5, 1, 2)),
    ("normal", {"mean": 0, "std": 1, "truncate": {"lower": 20}}, stats.truncnorm(20, np.inf)),
    ("exponential", {"mean": 2, "truncate": {"lower": -1, "upper": 6}}, stats.truncexpon(3, 0, 2)),
    ("max_entropy", {"mean": 0, "std": 2}, stats.norm(0, 2)),
    ("max_entropy", {"mean": 2, "std": "4/sqrt(12)", "lower": 0, "upper": 4}, stats.uniform(0, 4)),
    ("max_entropy", {"mean": 2, "std": 2, "lower": 0}, stats.expon(0, 2)),
]
BY_MOMENTS = [
    *((name, {}) for name in ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gamma")),
    *((name, {}) for name in ("exponential", "uniform", "rayleigh", "triangular", "logistic")),
    *((name, {"location": 6}) for name in ("lognormal", "weibull", "frechet", "gamma")),
    ("beta", {"lower": 0, "upper": 15}),
    ("student_t", {"dof": 5}),
    ("gev", {"shape": -0.2}),
    ("gev", {"shape": 1e-7}),
    ("hermite", {"skewness": 0.8, "kurtosis": 5}),
    ("hermite", {"skewness": -0.2, "kurtosis": 2.5}),
    ("max_entropy", {"lower": 7, "upper": 30}),
    ("max_entropy", {"lower": 7, "upper": 12}),
    ("scipy.stats.lognorm", {"s": 0.5}),
]


@pytest.mark.parametrize(("name", "parameters", "reference"), NATIVE)
def test_quantiles_and_their_inverse_agree_with_scipy(name, parameters, reference):
    ours, tail = marginal(name, **parameters), stats.norm.sf(np.abs(U_VALUES))
    expected = np.where(U_VALUES < 0, reference.ppf(tail), reference.isf(tail))
    np.testing.assert_allclose(ours.value(U_VALUES), expected, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(ours.normal(expected), U_VALUES, atol=1e-5)


def moment(ours, function):
    u = np.linspace(-12, 12, 24001)
    return integrate.simpson(function(ours.value(u)) * stats.norm.pdf(u), x=u)


@pytest.mark.parametrize(("name", "parameters"), BY_MOMENTS)
def test_a_distribution_has_the_moments_that_it_was_given(name, parameters):
    ours = marginal(name, mean=10, std=2, **parameters)
    wanted = [0, 1, *(parameters[key] for key in ("skewness", "kurtosis") if key in parameters)]
    found = [moment(ours, lambda x, k=k: ((x - 10) / 2) ** (k + 1)) for k in range(len(wanted))]
    np.testing.assert_allclose(found, wanted, atol=2e-7)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [case[:2] for case in NATIVE] + [(name, {"mean": 10, "std": 2, **more}) for name, more in BY_MOMENTS[-5:]],
)
def test_the_kernel_transform_agrees_with_numpy_and_never_decreases(name, parameters):
    model = model_of(job_for(name, **parameters))
    u = np.sort(np.append(np.random.default_rng(0).uniform(-8.5, 8.5, 600), [-30, -8, 0, 8, 30]))[None]
    expected = model.interpret(u)[0]
    np.testing.assert_allclose(model.evaluate(u)[0], expected, rtol=1e-9, atol=1e-11)
    assert np.all(np.diff(expected) >= -1e-13 * np.abs(expected[1:]))


@pytest.mark.parametrize(
    ("name", "parameters", "sign", "tail"),
    [
        ("gumbel", {"location": 0, "scale": 1}, 1, lambda x: -mp.expm1(-mp.exp(-x))),
        ("gumbel", {"location": 0, "scale": 1}, -1, lambda x: mp.exp(-mp.exp(-x))),
        ("weibull", {"shape": 3, "scale": 1}, -1, lambda x: -mp.expm1(-(x**3))),
        ("frechet", {"shape": 5, "scale": 1}, 1, lambda x: -mp.expm1(-(x**-5))),
        ("exponential", {"mean": 1}, -1, lambda x: -mp.expm1(-x)),
        ("gamma", {"shape": 4, "scale": 1}, 1, lambda x: mp.gammainc(4, x, regularized=True)),
        ("gamma", {"shape": 4, "scale": 1}, -1, lambda x: mp.gammainc(4, 0, x, regularized=True)),
        ("beta", {"alpha": 3, "beta": 2}, -1, lambda x: mp.betainc(3, 2, 0, x, regularized=True)),
        ("student_t", {"dof": 4}, 1, lambda x: mp.betainc(2, 0.5, 0, 4 / (4 + x * x), regularized=True) / 2),
        ("uniform", {"lower": 0, "upper": 1}, -1, lambda x: x),
    ],
)
def test_tails_hold_to_thirty_standard_deviations(name, parameters, sign, tail):
    u = np.array([[6.0, 9.0, 15.0, 22.0, 30.0]])
    with mp.workdps(50):
        for level, x in zip(u[0], model_of(job_for(name, **parameters)).evaluate(sign * u)[0], strict=True):
            assert float(tail(mp.mpf(x)) / mp.ncdf(-level)) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(("name", "exact"), [("gumbel", 7.779337e-3), ("gumbel_min", 2.95e-18)])
def test_maxima_and_minima_differ(name, exact):
    assert stats.norm.sf(marginal(name, mean=10, std=3).normal(20.0)) == pytest.approx(exact, rel=2e-3, abs=0)


@pytest.mark.parametrize("name", ["normal", "lognormal", "weibull", "gamma", "uniform"])
def test_no_scatter_gives_a_constant(name):
    assert np.all(model_of(job_for(name, mean=3, std=0)).evaluate(U_VALUES[None]) == 3)


@pytest.mark.parametrize("name", ["normal", "lognormal", "weibull", "gamma", "logistic"])
def test_parameters_may_depend_on_other_variables(name):
    parameters = {"mean": "m", "std": "0.2 * M", "truncate": {"upper": "2 * M"}}
    variables = {"X": {"distribution": name, **parameters}, "M": {"distribution": "uniform", "lower": 5, "upper": 9}}
    model = model_of(static("-X", variables, tables={"definitions": {"m": "M + 1"}}))
    u = np.array([[-1.5, 0.2, 3.0], [0.4, -2.0, 1.0]])
    given = 5 + 4 * stats.norm.cdf(u[1])
    fixed = [marginal(name, mean=m + 1, std=0.2 * m, truncate={"upper": 2 * m}) for m in given]
    np.testing.assert_allclose(model.evaluate(u)[0], list(map(type(fixed[0]).value, fixed, u[0])), rtol=1e-10)


def test_the_elements_of_a_vector_may_have_their_own_parameters():
    model = model_of(static("-sum(X)", {"X": normal([1, 2, 3], [0.1, 0.2, 0.3], size=3)}))
    assert model.evaluate(np.array([[1.0], [10.0], [100.0]]))[0, 0] == pytest.approx(6 + 0.1 + 2 + 30)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("lognormal", {"mean": -240, "std": 1}, "variables.X: a lognormal needs a positive mean, got -240. Did you"),
        ("normal", {"mean": 1, "std": -1}, "std of 0 or more"),
        ("normal", {"mean": 0, "cov": 0.1}, "Give std"),
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "not both"),
        ("normal", {"mean": 1}, "takes (mean, std or cov); got (mean)"),
        ("normal", {"mean": 1, "sigma": 1}, "variables.X.sigma: normal has no such parameter. Did you mean 'std'?"),
        ("normal", {"mean": 1, "std": 1, "lower": 0}, "truncate = { lower"),
        ("normal", {"mean": float("inf"), "std": 1}, "finite mean"),
        ("gumble", {}, "Did you mean 'gumbel'?"),
        ("scipy.stats.poisson", {}, "unknown distribution"),
        ("uniform", {"lower": 2, "upper": 1}, "lower below upper"),
        ("uniform", {"lower": 0, "upper": 1, "truncate": {"lower": 2}}, "no probability"),
        ("beta", {"mean": 0.5, "std": 0.6}, "a std below"),
        ("student_t", {"mean": 0, "std": 1, "dof": 2}, "dof above 2"),
        ("hermite", {"mean": 0, "std": 1, "skewness": 2, "kurtosis": 3}, "no Hermite model"),
        ("max_entropy", {"mean": 1, "std": 2, "lower": 0}, "no density of greatest entropy"),
        ("scipy.stats.chi2", {"df": -1}, "SciPy accepts"),
        ("cauchy", {"mean": 0, "std": 1}, "finite variance"),
        ("lognormal", {"mean": [1, -1], "std": 1, "size": 2}, "some of the elements"),
    ],
)
def test_bad_parameters_are_explained(name, parameters, message):
    assert message in problems_of(job_for(name, **parameters))
