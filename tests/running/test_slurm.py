import shlex
import sys
from pathlib import Path

import cluster
import pytest
from helpers import JOBS, bits, command, static, wait_for

import hpcrel

SCRIPTS = JOBS.parent / "slurm"
SWEPT = static("a - X", "X", tables={"constants": {"a": 0}, "sweep": {"a": [1, 2, 3, 4]}}, samples=1e4)
SMALL = ["--ntasks-per-node=1", "--parsable"]
on_cluster = pytest.mark.xdist_group("slurm")


@pytest.fixture(scope="module")
def private_cluster():
    if reason := cluster.missing():
        pytest.skip(reason)
    with cluster.private_cluster() as run:
        yield run


@pytest.fixture
def slurm(private_cluster, folder):
    """The cluster, left empty for the next test. A test that fails shows the queue and the jobs' logs."""
    yield private_cluster
    print(private_cluster("squeue", "--long"), logs(), sep="\n")
    private_cluster("scancel", "--partition=main")
    drain(private_cluster)


def drain(slurm):
    wait_for(lambda: not slurm("squeue", "--noheader"), seconds=150)


def logs():
    return "".join(path.read_text() for path in Path().iterdir() if path.suffix in (".out", ".log"))


@on_cluster
def test_one_job_on_two_nodes_gives_the_bits_of_one_process(slurm, write_job):
    slurm("sbatch", *SMALL, SCRIPTS / "job.sbatch", write_job(static("2 - X", "X")))
    drain(slurm)
    results = hpcrel.read_results("job.h5")
    assert results.provenance["ranks"] == 2 and bits(results) == bits(hpcrel.run(hpcrel.load_job("job.toml")))
    assert "monte_carlo started" in logs() and "\x1b" not in logs()


@on_cluster
def test_plain_srun_is_refused(slurm, write_job):
    slurm("sbatch", "--nodes=2", *SMALL, "--wrap", f"srun --mpi=none hpcrel run {write_job(SWEPT)}")
    drain(slurm)
    assert logs().count("MPI sees one") == 1 and not Path("job.h5").exists()


@on_cluster
def test_ranks_start_under_srun_whatever_the_heap_holds(slurm):
    """With glibc filling the heap, about every second start fails on MPICH's UCX transport."""
    srun = ["env", "MALLOC_PERTURB_=1", "timeout", "60", "srun", "--mpi=pmi2", "--nodes=2"]
    start = "from hpcrel.parallel.team import connect; print(connect().size)"
    for _ in range(6):
        assert slurm(*srun, sys.executable, "-c", start).split() == ["2", "2"]


@on_cluster
def test_an_array_shares_a_sweep(slurm, write_job, cli):
    slurm("sbatch", "--ntasks=1", SCRIPTS / "array.sbatch", write_job(SWEPT))
    drain(slurm)
    assert cli("merge", *Path().glob("job.*.h5"), "-o", "job.h5")[0] == 0
    assert bits(hpcrel.read_results("job.h5")) == bits(hpcrel.run(hpcrel.Job(SWEPT)))


def slow_job(write_job, name):
    Path("model.py").write_text(
        "import os, time\ndef margin(X):\n    if os.path.exists('slow'):\n        open('working', 'w').close()\n"
        "        time.sleep(0.1)\n    return 2 - X\n"
    )
    job = write_job(static({"python": "model.py:margin"}, "X", samples=1e7), name)
    expected = bits(hpcrel.run(hpcrel.load_job(job)))
    Path("slow").touch()
    return job, expected


@on_cluster
def test_a_long_run_survives_a_warning_signal_and_then_preemption(slurm, write_job):
    job, expected = slow_job(write_job, "job.toml")
    number = slurm("sbatch", *SMALL, SCRIPTS / "long.sbatch", job)
    for action, said in ((["scancel", "--signal=USR1"], "SIGUSR1"), (["scontrol", "requeue"], "SIGTERM")):
        wait_for(Path("working").exists, seconds=120)
        slurm(*action, number)
        wait_for(
            lambda said=said: (
                f"Stopped by {said}" in logs() or (said == "SIGTERM" and "PENDING" in slurm("squeue", "--format=%T"))
            )
        )
        Path("working").unlink()
    Path("slow").unlink()
    drain(slurm)
    assert bits(hpcrel.read_results("job.h5")) == expected and "Restarts=2" in slurm("scontrol", "show", "job", number)


@on_cluster
def test_submit_runs_an_array_of_seeds_with_awkward_names(slurm, write_job, cli):
    job = write_job(static("2 - X", "X", samples=1e4), "it's $(touch oops) 100%.toml")
    submit = [
        sys.executable,
        "-m",
        "hpcrel",
        "submit",
        job,
        "--nodes=2",
        "--ranks-per-node=1",
        "--time=20",
        "--array=2",
    ]
    assert "Submitted batch job" in slurm(
        *submit, "--partition=main", "--set", "title=`touch oops`\n#SBATCH --nodes=99"
    )
    drain(slurm)
    assert cli("merge", *Path().glob("it's*.h5"), "-o", "all.h5")[0] == 0, logs()
    merged = hpcrel.read_results("all.h5")
    assert (
        merged.analyses["a"].model_calls == 20_000 and merged.title.startswith("`touch") and not Path("oops").exists()
    )


@on_cluster
def test_a_submitted_job_takes_whole_nodes_and_requeues_itself(slurm, write_job):
    job, expected = slow_job(write_job, "job.toml")
    number = slurm(sys.executable, "-m", "hpcrel", "submit", job, "--nodes=1", "--time=1h").split()[3].rstrip(",")
    wait_for(Path("working").exists, seconds=120)
    slurm("scancel", "--signal=USR1", number)
    wait_for(lambda: "Stopped by SIGUSR1" in logs())
    Path("slow").unlink()
    drain(slurm)
    results = hpcrel.read_results("job.h5")
    assert bits(results) == expected and results.provenance["ranks"] == 2


@on_cluster
def test_the_validation_script_makes_reference_results(slurm, folder):
    slurm("sbatch", *SMALL, SCRIPTS / "validation.sbatch", "linear", "series")
    drain(slurm)
    calls = [hpcrel.read_results(path).analyses["reference"].model_calls for path in folder.glob("validation/*.h5")]
    assert calls == [10**7] * 2 and "0 missed" in next(folder.glob("slurm-*.out")).read_text()


def test_a_dry_run_prints_the_script_and_refuses_what_cannot_be_quoted(write_job, folder):
    arguments = [
        "submit",
        write_job(SWEPT),
        "--dry-run",
        "--time=1-12",
        "--module=mpi/4; reboot",
        "--launcher=mpiexec -bind-to core",
    ]
    script = command(*arguments, "--account=lab-7", "--array=2").stdout
    assert {
        "#SBATCH --time=2160",
        "#SBATCH --account=lab-7",
        f"module load {shlex.quote('mpi/4; reboot')} || exit",
    } <= set(script.splitlines())
    assert (
        "\nmpiexec -bind-to core " in script
        and '--part="$SLURM_ARRAY_TASK_ID/2"' in script
        and len(list(folder.iterdir())) == 1
    )
    assert command(*arguments, "--account=a\nreboot").returncode == 2


def test_doctor_reports_the_setup_and_names_problems():
    report = command("doctor", ranks=2)
    assert "2 on 1 node" in report.stdout and "doubles a vector" in report.stdout
    broken = command("doctor", environment={"MPI4PY_LIBMPI": "no-such-library.so"})
    assert broken.returncode == 1 and "no MPI library was found" in broken.stdout
