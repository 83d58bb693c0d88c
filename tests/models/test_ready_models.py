import numpy as np
import pytest
from helpers import DATA, JOBS, model_of, normal, problems_of
from scipy import integrate, linalg, signal

import hpcrel
from hpcrel.models.model import Model
from hpcrel.probability.streams import Stream

K, M, C = np.array([[5e4, -2e4], [-2e4, 2e4]]), np.array([[2.0, 0.3], [0.3, 1.0]]), np.array([[3.0, -1], [-1, 1]])
NOISE = {"kind": "white_noise", "intensity": 1}


def job(outputs, structure=None, process=NOISE, end=2.0, step=0.1, **more):
    return {
        "time": {"end": end, "step": step},
        "processes": {"p": process},
        **({"structures": {"s": structure}} if structure else {"dynamics": {"states": {"x": "0"}}}),
        "responses": {f"r{k}": {"expression": output, "reduce": "final"} for k, output in enumerate(outputs)},
        "analyses": {"a": {"method": "monte_carlo"}},
        **more,
    }


def covariance(tables):
    """Return the exact covariance of outputs that are linear in u."""
    model = model_of(tables)
    slopes = model.evaluate(np.eye(model.dimension))
    return slopes @ slopes.T


def test_the_ready_building_is_the_one_written_by_hand():
    ready, by_hand = (
        Model(hpcrel.load_job(path).problem) for path in (JOBS / "ten_storey.toml", DATA / "ten_storey_by_hand.toml")
    )
    np.testing.assert_allclose(ready.sample(Stream(0), 0, 16), by_hand.sample(Stream(0), 0, 16), rtol=1e-7)


@pytest.mark.parametrize("from_files", [False, True])
def test_a_linear_system_is_stepped_exactly_however_long_the_step(folder, from_files):
    (folder / "k.csv").write_text("Stiffness, N/m\r\n50000,0;-20000,0\r\n-2,0E+04;20000\r\n", encoding="utf-8-sig")
    structure = {"kind": "linear", "mass": M, "damping": C, "stiffness": {"file": "k.csv"} if from_files else K}
    structure |= {"force": [0, "3*p"], "ground_acceleration": "p", "influence": [1, 0.5]}
    u = Stream(0).normals(0, 1, 20)
    found = model_of(job(["s.x[1]", "s.v[0]", "s.acceleration[1]"], structure)).evaluate(u)[:, 0]
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [-linalg.solve(M, K), -linalg.solve(M, C)]])
    b = np.append([0, 0], linalg.solve(M, [0, 3]) - [1, 0.5])
    load = np.append(u[:, 0], u[-1]) / np.sqrt(0.1)
    x = signal.lsim((a, b[:, None], np.eye(4), np.zeros((4, 1))), load, np.arange(21) * 0.1, interp=False)[1][-1]
    np.testing.assert_allclose(found, [x[1], x[2], (a @ x + b * load[-1])[3] + 0.5 * load[-1]], rtol=1e-8)


def test_the_exponential_integrator_is_of_fourth_order_for_the_nonlinear_rest():
    structure = {"kind": "linear", "mass": 1, "stiffness": 4, "damping_ratio": 0.05, "force": "cos(t) - s.x[0]**3"}
    exact = integrate.solve_ivp(
        lambda t, y: [y[1], np.cos(t) - y[0] ** 3 - 4 * y[0] - 0.2 * y[1]], (0, 2), [0, 0], rtol=1e-12, atol=1e-14
    )
    errors = [
        model_of(job(["s.x[0]"], structure, step=h)).sample(Stream(0), 0, 1)[0, 0] - exact.y[0, -1]
        for h in (0.05, 0.025)
    ]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.2)


def test_bouc_wen_storeys_with_an_uncertain_stiffness_agree_with_an_adaptive_solver():
    structure = {"kind": "shear_building", "storeys": "n", "mass": [2, 1], "stiffness": "k", "damping": 0.3}
    structure |= {"bouc_wen": {"yield_drift": 0.02, "n": 2}, "ground_acceleration": "3*sin(4*t)", "force": [0, 0.5]}
    tables = job(
        ["s.drift[1]", "max(s.shear)"],
        structure,
        step=0.001,
        constants={"n": 2},
        variables={"k": normal(100, 10, size=2)},
    )
    model = model_of(tables)
    k = np.array([110.0, 80.0])

    def shear(y):
        return 0.1 * k * np.diff(y[:2], prepend=0) + 0.9 * k * y[4:] + 0.3 * np.diff(y[2:4], prepend=0)

    def slope(t, y):
        rate, f = np.diff(y[2:4], prepend=0), shear(y)
        push = np.array([f[1] - f[0], 0.5 - f[1]]) / [2, 1] - 3 * np.sin(4 * t)
        return [*y[2:4], *push, *(rate * (1 - (y[4:] / 0.02) ** 2 * (0.5 + 0.5 * np.sign(rate * y[4:]))))]

    y = integrate.solve_ivp(slope, (0, 2), np.zeros(6), rtol=1e-10, atol=1e-13).y[:, -1]
    found = model.evaluate(np.pad([1.0, -2.0], (0, model.dimension - 2))[:, None])[:, 0]
    np.testing.assert_allclose(found, [y[1] - y[0], shear(y).max()], rtol=1e-4)


def test_a_pendulum_sticks_under_a_small_load_and_slides_under_a_large_one():
    def settle(load):
        structure = {
            "kind": "sliding_pendulum",
            "mass": 2,
            "stiffness": 200,
            "damping": 40,
            "friction": 0.04,
            "radius": 2,
        }
        tables = job(
            ["s.x", "s.slip"], structure | {"ground_acceleration": f"-{load}*min(t/200, 1)"}, end=200, step=0.01
        )
        return model_of(tables).sample(Stream(0), 0, 1)[:, 0]

    assert settle(0.3) == pytest.approx([0.003, 0], abs=1e-5)
    assert settle(1.0)[1] == pytest.approx((1 - 0.04 * 9.81) / (9.81 / 2), rel=0.1)


@pytest.mark.parametrize("high_pass", [False, True])
def test_the_filters_have_the_variance_of_their_spectra(high_pass):
    def density(w):
        soil = (15**4 + (18 * w) ** 2) / ((225 - w * w) ** 2 + (18 * w) ** 2)
        return 0.02 * soil * (w**4 / ((9 - w * w) ** 2 + (3.6 * w) ** 2) if high_pass else 1)

    process = {"kind": "kanai_tajimi", "spectral_density": 0.02, "frequency": 15, "damping_ratio": 0.6}
    process |= {"kind": "clough_penzien", "high_pass_frequency": 3, "high_pass_damping_ratio": 0.6} if high_pass else {}
    assert covariance(job(["p"], process=process, end=4, step=0.004))[0, 0] == pytest.approx(
        2 * integrate.quad(density, 0, np.inf)[0], rel=2e-3
    )


def lagged(process, lag, **more):
    """Return the covariance of a process in the step that ends at t = 2 and in the one that ends `lag` earlier."""
    dynamics = {"states": {"x": "0"}, "after_step": {"x": f"where(t < {2.001 - lag}, p, x)"}, "substeps": 2}
    return covariance(job(["p", "x"], process=process, dynamics=dynamics, **more))


def test_an_ornstein_uhlenbeck_load_is_stationary_from_the_start():
    found = lagged({"kind": "ornstein_uhlenbeck", "std": 3, "correlation_time": 2}, 1.9)
    np.testing.assert_allclose(found, 9 * np.exp(-np.array([[0, 1.9], [1.9, 0]]) / 2), rtol=1e-12)


def test_a_load_from_a_spectrum_has_its_autocorrelation():
    process = {"kind": "spectrum", "spectral_density": "exp(-(omega/w)**2)", "cutoff": 12}
    found = lagged(process, 0.8, constants={"w": 2})
    np.testing.assert_allclose(found[0], 2 * np.sqrt(np.pi) * np.exp([0, -0.64]), rtol=1e-9)


@pytest.mark.parametrize(
    ("envelope", "value"),
    [("t/4", 0.5), ({"rise": 4, "hold": 5, "decay": 1}, 0.25), ({"rise": 1, "hold": 1.5, "decay": 2}, np.exp(-1))],
)
def test_an_envelope_multiplies_the_amplitude(envelope, value):
    assert covariance(job(["p"], process=NOISE | {"envelope": envelope}))[0, 0] == pytest.approx(10 * value**2)


BUILDING = {"kind": "shear_building", "storeys": 2, "mass": 1, "stiffness": 9, "damping": 0}
LINEAR = {"kind": "linear", "mass": 1, "stiffness": K, "damping": 0}


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (BUILDING | {"kind": "sheer_building"}, "structures.s: unknown 'kind'. Did you mean 'shear_building'?"),
        (BUILDING | {"mass": [1, 2, 3]}, "structures.s.mass: vectors of sizes 2 and 3"),
        (BUILDING | {"mass": -1}, "structures.s.mass: must be positive"),
        (BUILDING | {"stiffness": "kk"}, "structures.s.stiffness: unknown name 'kk'"),
        (BUILDING | {"damping_ratio": 0.1}, "either 'damping' or"),
        (BUILDING | {"bouc_wen": {}}, "structures.s.bouc_wen.yield_drift: this key is required"),
        (LINEAR | {"mass": [1, 0]}, "positive definite"),
        (LINEAR | {"mass": [1, 1, 1]}, "2 by 2, as the stiffness is"),
        (LINEAR | {"mass": {"file": "m.csv"}}, "mass: m.csv: no such file"),
    ],
)
def test_a_fault_in_a_ready_model_is_reported_once_at_the_users_key(structure, message):
    problems = problems_of(job(["s.x[0]"], structure))
    assert message in problems and "\n" not in problems
