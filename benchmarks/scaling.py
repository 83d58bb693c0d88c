"""Whole commands: two ranks beside one, the time of a small job, and how time and memory grow with a job."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import JOBS, print_table

PROGRAMS = Path(sys.executable).parent
# A child's peak memory starts at its parent's, so the parent must be a small process.
METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(job: str, samples: float, ranks: int, *settings: str) -> tuple[float, float]:
    """Return the wall time in seconds and the largest process's peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [PROGRAMS / "mpiexec", "-n", str(ranks), PROGRAMS / "hpcrel", "run", JOBS / f"{job}.toml"]
        command += ["--only", "reference", "--set", f"analyses.reference.samples={samples}", "--progress", "none"]
        command += [f"--set={setting}" for setting in settings]
        report = subprocess.check_output([sys.executable, "-c", METER, *command], cwd=folder, stdin=subprocess.DEVNULL)
    seconds, kilobytes = map(float, report.split())
    return seconds, kilobytes / 1024


def rows() -> Iterator[tuple[str, str]]:
    one, two = np.transpose([[run("duffing", 1e7, ranks) for ranks in (1, 2)] for _ in range(3)], (1, 2, 0))
    yield "10^7 Duffing paths on 1 and 2 ranks", f"{np.median(one[0]):.1f} s and {np.median(two[0]):.1f} s"
    yield "two ranks beside one, start-up included", f"{np.median(one[0] / two[0]):.2f}x"
    small = np.median([run("tie_bar", 1e5, 2)[0] for _ in range(5)])
    yield "a small job (tie bar, 10^5 samples, 2 ranks), start to finish", f"{small:.2f} s"
    seconds = np.median([run("ten_storey", 1, 1, *storeys(100))[0] for _ in range(3)])
    yield "one path of 100 storeys: start-up, compilation and the step check", f"{seconds:.1f} s"


def storeys(count: int) -> list[str]:
    return [f"structures.building.storeys={count}", "structures.building.stiffness=40e6"]


def growth() -> Iterator[list[str]]:
    """The time of the same job with one sample, which is its start-up, is taken off."""
    pairs = {
        "500,000 to 5,000,000 Duffing paths": [("duffing", 5e5), ("duffing", 5e6)],
        "1,500 to 15,000 Duffing steps": [("duffing", 4e5, f"time.end={end}") for end in (15, 150)],
        "1,000 to 10,000 variables": [("many_variables", 2e6, f"constants.n={n}") for n in (1000, 10_000)],
        "10 to 100 storeys": [("ten_storey", 2e4, *storeys(count)) for count in (10, 100)],
    }
    for name, pair in pairs.items():
        runs = [[[run(job, n, 1, *rest) for n in (samples, 1)] for job, samples, *rest in pair] for _ in range(3)]
        seconds, memory = np.transpose(runs, (3, 2, 1, 0))
        small, large = seconds[0] - seconds[1]
        yield [name, f"{np.median(large / small):.1f}x", " to ".join(f"{size.max():.0f}" for size in memory[0]) + " MB"]


def main() -> None:
    print_table(["measure", "result"], rows())
    print_table(["ten times as much", "time", "memory"], growth())
