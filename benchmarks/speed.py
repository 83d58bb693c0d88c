"""Samples a second on one core, beside NumPy and OpenTURNS.

hpcrel's time is that of a whole `hpcrel.run`, with compilation, the step check, all responses and histograms.
Each peer runs at the best of several batch sizes. The two sides take turns, and the ratio is the median.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

import hpcrel
from benchmarks import numpy_peers
from benchmarks.common import JOBS, print_table, timed

ROUNDS = 5
Peer = Callable[[int, int], float]

# Plastic collapse of a portal frame (Der Kiureghian et al. 1987): means and standard deviations.
FRAME = [(120, 12)] * 4 + [(50, 15), (40, 12)]
FRAME_MARGIN = "x0 + 2*x1 + 2*x2 + x3 - 5*x4 - 5*x5"
BLOCKS = 10


def frame_job(samples: float) -> hpcrel.Job:
    variables = {f"x{k}": {"distribution": "lognormal", "mean": m, "std": s} for k, (m, s) in enumerate(FRAME)}
    analyses = {"reference": {"method": "monte_carlo", "samples": samples}}
    return hpcrel.Job({"variables": variables, "limit_state": {"expression": FRAME_MARGIN}, "analyses": analyses})


def openturns_frame(samples: int, seed: int) -> float:
    ot.RandomGenerator.SetSeed(seed)
    inputs = ot.JointDistribution([ot.LogNormalMuSigma(m, s, 0.0).getDistribution() for m, s in FRAME])
    margin = ot.SymbolicFunction([f"x{k}" for k in range(6)], [FRAME_MARGIN])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(inputs)), ot.LessOrEqual(), 0.0)
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(samples // BLOCKS)
    algorithm.setMaximumOuterSampling(BLOCKS)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def example(name: str, samples: float) -> hpcrel.Job:
    return hpcrel.load_job(JOBS / f"{name}.toml", {"analyses.reference.samples": samples})


def compare(work: str, job: hpcrel.Job, target: str, beside: str, peer: Peer, batches: list[int]) -> list[Any]:
    batch = min(batches, key=lambda size: timed(partial(peer, size, 0))[0] / size)
    ours, theirs, their_pf = [], [], []
    for turn in range(ROUNDS):
        seconds, results = timed(partial(hpcrel.run, job, only="reference"))
        analysis = results.analyses["reference"]
        ours.append(seconds / analysis.model_calls)
        seconds, pf = timed(partial(peer, batch, turn + 1))
        theirs.append(seconds / batch)
        their_pf.append(pf)
    pf = np.ravel(analysis.results[target]["pf"])[0]
    error = np.sqrt(pf * (1 - pf) * (1 / analysis.model_calls + 1 / (ROUNDS * batch)))
    if abs(np.mean(their_pf) - pf) > 4 * error:
        raise SystemExit(f"{work}: the answers disagree, {pf} and {np.mean(their_pf)}")
    times = (f"{1e6 * np.median(side):.3g} µs" for side in (ours, theirs))
    ratio = np.median(np.divide(theirs, ours))
    return [work, beside, *times, f"{ratio:.1f}x", f"{pf:.4g}, {np.mean(their_pf):.4g} ± {error:.1g}"]


def main() -> None:
    cases = [
        ("Duffing paths", example("duffing", 1e6), "peak", "NumPy RK4", numpy_peers.duffing, [2048, 4096, 8192, 16384]),
        (
            "ten-storey paths",
            example("ten_storey", 1e5),
            "top_drift",
            "NumPy RK4",
            numpy_peers.ten_storey,
            [512, 1024, 2048],
        ),
        (
            "six lognormals",
            frame_job(1e8),
            "limit_state",
            f"OpenTURNS {ot.__version__}",
            openturns_frame,
            [10**5, 10**6, 3 * 10**6],
        ),
    ]
    print_table(["work", "beside", "hpcrel", "peer", "ratio", "pf of each"], (compare(*case) for case in cases))
