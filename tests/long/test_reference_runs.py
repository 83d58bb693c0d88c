"""The 10^7-sample runs, on two ranks, and the installed package."""

import subprocess
import sys
import venv

import numpy as np
import pytest
from helpers import ENVIRONMENT, JOBS, assert_agrees, command
from scipy import integrate, special

import hpcrel

pytestmark = pytest.mark.long


def reference(name, samples, *settings):
    arguments = [
        "--only",
        "reference",
        *(f"--set={item}" for item in (f"analyses.reference.samples={samples}", *settings)),
    ]
    finished = command("run", JOBS / f"{name}.toml", *arguments, ranks=2, timeout=3000)
    assert finished.returncode == 0 and "warning" not in finished.stderr, finished.stderr
    return hpcrel.read_results(f"{name}.h5").analyses["reference"].results


def test_ten_million_duffing_paths_agree_with_the_stationary_density(folder):
    def mass(low):
        return integrate.quad(lambda x: np.exp(-2 * 0.63 / 0.017 * 5 * (x**2 / 2 + 1e4 * x**4 / 4)), low, 0.2)[0]

    results = reference("duffing", 1e7)
    # The allowances are the bias of noise held over 0.01 s, and twice the error of the independent values.
    assert_agrees(results["final"], [mass(level) / mass(-0.2) for level in (0.03, 0.04, 0.05)], allowance=0.007)
    assert_agrees(results["peak"], [2.190e-2, 4.7e-5], allowance=np.array([0.008, 0.16]))


def test_the_linear_oscillator_agrees_with_independent_values(folder):
    peak = reference("linear_oscillator", 1e7)["peak"]
    assert_agrees({key: peak[key][:3] for key in ("pf", "std_error")}, [5.916e-3, 1.476e-4, 1.556e-6], allowance=0.004)


@pytest.mark.parametrize(
    ("radius", "values"), [(1, {2: 4.65e-2, 3: 3.70e-3}), (2, {1: 2.02e-2, 2: 3.34e-3}), (4, {0: 1.37e-2, 1: 1.11e-3})]
)
def test_the_isolator_agrees_with_independent_values(folder, radius, values):
    entry = reference("sliding_pendulum", 4e5, f"constants.R={radius}")["acceleration"]
    # The independent values are from as many paths, and their friction model differs by up to 3%.
    chosen = {"pf": entry["pf"][list(values)], "std_error": np.sqrt(2) * entry["std_error"][list(values)]}
    assert_agrees(chosen, list(values.values()), allowance=0.03)


def test_the_building_agrees_with_independent_values(folder):
    results = reference("ten_storey", 8e5)
    for name, values in (("top_drift", [5.095e-2, 7.58e-3, 1.03e-3, 1.1e-4]), ("first_drift", [6.59e-3, 8.6e-4])):
        assert_agrees(results[name], values, allowance=2 / np.sqrt(8e5 * np.array(values)))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_package_installs_and_runs_outside_the_checkout(folder, source):
    checkout = JOBS.parent
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", checkout], check=True)
    location = next(folder.glob("*.whl")).as_uri() if source == "wheel" else f"git+{checkout.as_uri()}"
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env/bin"
    subprocess.run([programs / "pip", "install", "-q", f"hpcrel[mpich] @ {location}"], check=True)
    launch = [programs / "mpiexec", "-n", "2", programs / "hpcrel", "run", JOBS / "linear.toml"]
    subprocess.run(launch, check=True, env=ENVIRONMENT)
    assert_agrees(hpcrel.read_results("linear.h5").analyses["reference"].results["limit_state"], 0.016947)


def test_ten_million_paths_of_the_corroded_beam(folder):
    entry = reference("corroded_beam", 1e7)["limit_state"]
    assert entry["mean_outcrossings"] == pytest.approx(2.056e-3, abs=4 * entry["outcrossings_std_error"])
    assert_agrees(entry, 5.8e-4, allowance=0.05)  # That value is itself an estimate, from Poisson crossings.


def test_more_than_2_to_the_32_samples_are_counted_and_are_all_different(folder):
    samples = 2**32 + 2**28
    finished = command(
        "run",
        JOBS / "linear.toml",
        "--only=reference",
        f"--set=analyses.reference.samples={samples}",
        "--set=limit_state.expression=X1 - 3",
        ranks=2,
        timeout=3000,
    )
    entry = hpcrel.read_results("linear.h5").analyses["reference"].results["limit_state"]
    assert finished.returncode == 0 and entry["failures"] > 2**32 and entry["histogram"]["counts"].sum() == samples
    assert len(set(entry["worst"]["values"])) == 20
    assert_agrees(entry, special.ndtr(3))
