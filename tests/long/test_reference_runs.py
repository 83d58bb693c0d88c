"""10^7-sample runs on two ranks, the hard problems, and the installed package."""

import subprocess
import sys
import venv

import pytest
from helpers import ENVIRONMENT, JOBS, assert_agrees, command
from scipy import special

import hpcrel
from benchmarks.auto import solve
from benchmarks.hard import HARD

pytestmark = pytest.mark.long


@pytest.mark.parametrize("name", ["duffing", "linear_oscillator", "corroded_beam", "vector_normal", "square_waves"])
def test_ten_million_samples_give_the_expected_values(folder, name):
    finished = command("validate", "--full", name, ranks=2, timeout=3000)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert hpcrel.read_results(f"validation/{name}.h5").analyses["reference"].model_calls == 10**7


@pytest.mark.parametrize(
    ("name", "as_function"),
    [(name, form) for name, known in HARD.items() for form in {False, "limit_state" in known.tables}],
)
def test_auto_solves_every_hard_problem_with_no_settings(name, as_function):
    found = solve(name, as_function)
    assert abs(found["z"]) <= 3 and abs(found["error"]) <= 0.2, found


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_package_installs_and_runs_outside_the_checkout(folder, source):
    checkout = JOBS.parent
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", checkout], check=True)
    location = next(folder.glob("*.whl")).as_uri() if source == "wheel" else f"git+file://localhost{checkout}"
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env/bin"
    subprocess.run([programs / "pip", "install", "-q", f"hpcrel[mpich] @ {location}"], check=True)
    for launcher, *arguments in (
        ([], "examples", "linear"),
        ([programs / "mpiexec", "-n", "2"], "run", "linear.toml"),
        ([], "report", "linear.h5"),
    ):
        subprocess.run([*launcher, programs / "hpcrel", *arguments], check=True, env=ENVIRONMENT)
    assert_agrees(hpcrel.read_results("linear.h5").analyses["reference"].results["limit_state"], 0.016947)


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
