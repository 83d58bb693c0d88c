import sys

import numpy as np
import pytest
from helpers import JOBS, analyse, assert_agrees, problems_of, static
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import hpcrel
from hpcrel.expressions.interpreter import Interpreter
from hpcrel.expressions.values import store_all

LINE = {"upper": [10.0], "cells": [50]}


def job_with(expression="sum(H)", analysis="monte_carlo", options=None, **field):
    table = {"distribution": "normal", "mean": 0, "std": 1, "autocorrelation": "exp(-r/2)", **field}
    table = table if "points" in table or "grid" in table else table | {"grid": LINE}
    return static(expression, {}, analysis, {"fields": {"H": table}}, **(options or {}))


def field_at(tables, u=None):
    """Return the field at points u, by default each axis of u, and what the job says of it."""
    problem = hpcrel.Job(tables | {"limit_state": {"python": lambda H: H[:, 0]}}).problem
    u = np.eye(problem.dimension) if u is None else u(problem.dimension)
    field = problem.targets[0].source.arguments["H"]
    values = np.empty((field.size, u.shape[1]))
    Interpreter(u.shape[1], {"u": u, "H": values}).run(store_all("H", [field]))
    return values, problem.notes["fields.H"]


def exponential_eigenvalues(half, length, count):
    """Of exp(-|x - y| / length) on (-half, half), over the interval's length (Ghanem and Spanos 1991)."""

    def root(k):
        return optimize.brentq(
            lambda w: w * half - k * np.pi / 2 - np.arctan(1 / (length * w)), 1e-9, (k + 1) * np.pi / half
        )

    return np.array([2 * length / (1 + (length * root(k)) ** 2) for k in range(count)]) / (2 * half)


@pytest.mark.parametrize("cells", [500, 10_000])
def test_karhunen_loeve_has_the_analytic_eigenvalues_of_the_exponential_kernel(cells):
    note = hpcrel.Job(job_with(grid={"upper": 10, "cells": cells}, tolerance=0.02)).problem.notes["fields.H"]
    exact = exponential_eigenvalues(5, 2, 200)
    assert note["spectrum"][:15] == pytest.approx(exact[:15], rel=2e-3)
    assert abs(note["terms"] - (np.argmax(np.cumsum(exact) >= 0.98) + 1)) <= 0.1 * note["terms"]
    assert 0.019 < note["truncation_error"] <= 0.02


def test_a_separable_kernel_on_ten_thousand_points_has_the_products_of_those_eigenvalues():
    tables = job_with(
        autocorrelation="exp(-abs(dx)/4 - abs(dy)/6)", grid={"upper": [4, 2], "cells": [125, 80]}, order=30
    )
    exact = np.sort(np.outer(exponential_eigenvalues(2, 4, 20), exponential_eigenvalues(1, 6, 20)).ravel())[::-1]
    assert hpcrel.Job(tables).problem.notes["fields.H"]["spectrum"][:8] == pytest.approx(exact[:8], rel=0.01)


@pytest.mark.parametrize("method", ["karhunen_loeve", "eole", "spectral", "midpoint"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_each_method_gives_the_covariance_to_within_the_error_that_it_reports(method, dimensions):
    points = np.random.default_rng(dimensions).uniform(0, 4, (150, dimensions))
    modes, note = field_at(job_with(autocorrelation="exp(-(r/2)**2)", points=points, method=method))
    missed = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 4) - modes @ modes.T
    assert np.abs(missed).max() <= note["largest_error"] + 1e-3
    assert np.diag(missed).mean() == pytest.approx(note["truncation_error"], abs=1e-9)
    assert note["truncation_error"] <= (1e-9 if method == "midpoint" else 0.01)


def test_a_large_grid_is_exact_by_circulant_embedding():
    tables = job_with(grid={"upper": [20, 15], "cells": [40, 32]}, method="midpoint")
    modes, note = field_at(tables)
    x, y = (np.indices((40, 32)).reshape(2, -1) + 0.5) * [[0.5], [15 / 32]]
    assert modes @ modes[700] == pytest.approx(np.exp(-np.hypot(x - x[700], y - y[700]) / 2), abs=2e-4)
    assert note["truncation_error"] < 1e-4 and 0.15 < note["cell_error"] < 0.2


@given(cells=st.integers(1, 30), length=st.floats(0.5, 20))
def test_local_averages_have_vanmarckes_variance_function_on_any_grid(cells, length):
    def variance(span):
        return 2 * (length / span) ** 2 * (span / length - 1 + np.exp(-span / length))

    tables = job_with(autocorrelation=f"exp(-r/{length})", grid={"upper": 10, "cells": cells}, method="local_average")
    modes, _ = field_at(tables)
    assert modes[0] @ modes[0] == pytest.approx(variance(10 / cells), rel=1e-6)
    assert np.sum(modes.mean(axis=0) ** 2) == pytest.approx(variance(10), rel=1e-6)


def test_a_nataf_field_has_the_stated_correlation():
    tables = job_with(distribution="lognormal", mean=1, std=1, method="midpoint")
    logs = np.log(field_at(tables)[0]) + np.log(2) / 2
    assert np.expm1(logs @ logs[0]) == pytest.approx(np.exp(-0.1 * np.arange(50)), abs=1e-6)
    logs = np.log(
        field_at(job_with(distribution="lognormal", mean=1, std=1, method="midpoint", correlation_of="normal"))[0]
    )
    assert (logs + np.log(2) / 2) @ (logs[0] + np.log(2) / 2) == pytest.approx(np.log(2) * np.exp(-0.1 * np.arange(50)))


def test_rescaling_restores_the_marginals_and_parameters_may_vary_in_space():
    modes, _ = field_at(job_with(std="1 + H.x", order=3, rescale=True))
    assert np.linalg.norm(modes, axis=1) == pytest.approx(1.1 + 0.2 * np.arange(50))


@pytest.mark.parametrize("method", ["form", "monte_carlo", "importance_sampling", "subset_simulation"])
def test_the_mean_of_a_field_fails_as_its_normal_distribution_says(method):
    std = np.sqrt(np.exp(-0.1 * np.abs(np.subtract.outer(range(50), range(50)))).mean())
    analysis = analyse(
        job_with("1.5 - mean(H)", method, {"samples": 1e5} if method == "monte_carlo" else {}, tolerance=1e-3)
    )
    entry, exact = analysis.results["limit_state"], special.ndtr(-1.5 / std)
    assert_agrees(entry | {"std_error": np.nan_to_num(entry["std_error"])}, exact, allowance=1e-3)


def test_formulas_functions_and_programs_see_the_same_field(folder):
    (folder / "field.in").write_text("cell value\n{{H.index:d}} {{H:.17e}}\nend")
    script = "import sys; print(sum(int(k) * float(x) for k, x in map(str.split, open('f').readlines()[1:-1])))"
    program = {
        "command": [sys.executable, "-S", "-c", script],
        "templates": {"f": "field.in"},
        "outputs": {"total": {}},
    }
    tables = job_with("p.total", options={"samples": 5}) | {"programs": {"p": program}}
    tables["responses"] = {
        "formula": {"expression": "-sum(H.index * H)"},
        "function": {"python": lambda **given: -given["H"] @ np.arange(50)},
    }
    worst = {name: entry["worst"]["values"] for name, entry in analyse(tables).results.items()}
    assert worst["formula"] == pytest.approx(worst["function"])
    assert worst["formula"] == pytest.approx(-worst["limit_state"])


def test_a_field_can_be_a_parameter_of_a_dynamic_or_a_time_variant_job():
    tables = job_with("1 - x", options={"samples": 4e4})
    moving = tables | {"time": {"end": 1, "step": 0.5}, "dynamics": {"states": {"x": "H[7]"}}}
    moving["fields"]["H"]["rescale"] = True
    assert_agrees(analyse(moving).results["limit_state"], special.ndtr(-1))
    ageing = tables | {
        "time": {"end": 1},
        "limit_state": {"expression": "2 - t - H[7]"},
        "analyses": {"a": {"method": "phi2"}},
    }
    assert analyse(ageing).results["limit_state"]["pf"] == pytest.approx(special.ndtr(-1), rel=0.01)


def test_a_constant_that_changes_the_basis_gets_no_sensitivity():
    tables = job_with("z - mean(H)", "form", autocorrelation="exp(-r/L)") | {"constants": {"L": 2, "z": 1.5}}
    entry = analyse(tables).results["limit_state"]
    slopes = entry["sensitivities"]["constants"]
    assert np.isnan(slopes["L"]["beta"]) and slopes["z"]["beta"] == pytest.approx(entry["beta"] / 1.5, rel=1e-3)


def test_mesh_points_come_from_a_file_as_a_spreadsheet_saves_it(folder):
    (folder / "mesh.csv").write_text("Mesh\r\nx;y\r\n0,5;1\r\n2;0,25\r\n3;3\r\n", encoding="utf-16")
    from_file = field_at(job_with(points={"file": "mesh.csv"}))[0]
    assert from_file == pytest.approx(field_at(job_with(points=[[0.5, 1], [2, 0.25], [3, 3]]))[0])


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ({"autocorrelation": "4*exp(-r)"}, "must be 1 at zero lag"),
        ({"autocorrelation": "r < 2"}, "not positive definite"),
        ({"autocorrelation": "exp(-dx)"}, "the same for opposite lags"),
        ({"autocorrelation": "exp(-dy**2)"}, "unknown name 'dy'"),
        ({"grid": {"upper": [1, 1], "cells": [9]}}, "for each axis"),
        ({"grid": {"upper": [1, 1], "cells": [1e6, 1e6]}}, "may have 250,000 points"),
        ({"points": [[0, 1], [2]]}, "rows must be of one length"),
        ({"points": [0, 1], "method": "local_average"}, "needs the cells of a 'grid'"),
        ({"points": "beam"}, "not a valid truss or frame"),
        ({"order": 3, "tolerance": 0.1}, "not both"),
        ({"method": "spectral", "tolerance": 1e-6}, "No more can be kept"),
        ({"distribution": "lognormal", "mean": "1 + H.x"}, "changes from point to point"),
        ({"distribution": "lognormal", "mean": 0.3, "autocorrelation": "cos(r)"}, "cannot be below"),
        ({"length": 3}, "fields.H.length: normal has no such parameter"),
    ],
)
def test_a_bad_field_is_refused_with_its_cause(field, message):
    assert message in problems_of(job_with(**field))


def test_the_footing_agrees_with_its_variance_function():
    x = np.arange(30) * 0.2
    std = np.hypot(25, 50 * np.exp(-(np.subtract.outer(x, x) ** 2) / 16).mean())
    results = hpcrel.run(hpcrel.load_job(JOBS / "soil_field.toml")).analyses
    assert results["first_order"].results["limit_state"]["beta"] == pytest.approx(150 / std, abs=1e-3)
    assert_agrees(results["importance"].results["limit_state"], special.ndtr(-150 / std))
