"""Whole commands: two ranks beside one, the time of a small job, and memory against the number of samples."""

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


def run(job: str, samples: float, ranks: int) -> tuple[float, float]:
    """Return the wall time in seconds and the largest process's peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [PROGRAMS / "mpiexec", "-n", str(ranks), PROGRAMS / "hpcrel", "run", JOBS / f"{job}.toml"]
        command += ["--only", "reference", "--set", f"analyses.reference.samples={samples}", "--progress", "none"]
        report = subprocess.check_output([sys.executable, "-c", METER, *command], cwd=folder, stdin=subprocess.DEVNULL)
    seconds, kilobytes = map(float, report.split())
    return seconds, kilobytes / 1024


def rows() -> Iterator[tuple[str, str]]:
    one, two = np.transpose([[run("duffing", 1e7, ranks) for ranks in (1, 2)] for _ in range(3)], (1, 2, 0))
    yield "10^7 Duffing paths on 1 and 2 ranks", f"{np.median(one[0]):.1f} s and {np.median(two[0]):.1f} s"
    yield "two ranks beside one, start-up included", f"{np.median(one[0] / two[0]):.2f}x"
    seconds, memory = run("corroded_beam", 1e7, 2)
    yield "10^7 paths of the corroded beam on 2 ranks", f"{seconds:.0f} s, {memory:.0f} MB a rank"
    small = np.median([run("tie_bar", 1e5, 2)[0] for _ in range(5)])
    yield "a small job (tie bar, 10^5 samples, 2 ranks), start to finish", f"{small:.2f} s"
    yield "memory a rank, 10^5 and 10^7 Duffing paths", f"{run('duffing', 1e5, 2)[1]:.0f} MB and {two[1].max():.0f} MB"
    sizes = [f"{run('tie_bar', samples, 2)[1]:.0f} MB" for samples in (1e6, 1e9)]
    yield "memory a rank, 10^6 and 10^9 tie-bar samples", " and ".join(sizes)


def main() -> None:
    print_table(["measure", "result"], rows())
