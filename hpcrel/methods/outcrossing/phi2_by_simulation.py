"""PHI2 with indices and correlations from samples, for margins that jump (section 5.3.3 of the paper)."""

import numpy as np

from hpcrel.methods.outcome import Outcome
from hpcrel.methods.outcrossing.history import bounds_entry
from hpcrel.methods.outcrossing.snapshots import Frame, advance, increment_for
from hpcrel.methods.sampling.averages import Case, for_each_case
from hpcrel.methods.thresholds import Finding, NotConvergedError
from hpcrel.models.model import Model
from hpcrel.probability.crossings import exact_crossing
from hpcrel.probability.intervals import reliability_index
from hpcrel.sampling.chunks import Chunks
from hpcrel.sampling.loop import Run, share
from hpcrel.sampling.tallies import Sums


def phi2_by_simulation(model: Model, samples: int, points: int, increment: float | None, run: Run) -> Outcome:
    """Sample the margin at pairs of times. Its Pearson correlation stands in for that of the design points.

    That holds only if the pairs lie along a line, so the crossings are also counted, and prevail if they differ.
    """
    timeline = model.problem.timeline
    assert timeline
    dt = increment or increment_for(timeline, precise=False)
    times = np.linspace(timeline.start, timeline.end, points)
    starts = np.minimum(times, timeline.end - dt)
    frames = [[Frame(model, timeline, time + lag, frozenset()) for lag in (0, dt)] for time in starts]
    blocks = [now.correlation_with(later) for now, later in frames]

    def solve(case: Case) -> Finding:
        sums = Sums(points, 8)

        def add(chunk: range) -> None:
            totals = []
            for stage, ((now, later), block) in enumerate(zip(frames, blocks, strict=True)):
                v, fresh = np.vsplit(case.normals(chunk, stage, 2 * model.dimension), 2)
                a, b = case.margins(now.to_u(v)), case.margins(later.to_u(advance(v, fresh, block)))
                totals.append([np.sum(x) for x in (a <= 0, b <= 0, (a > 0) & (b <= 0), a, b, a * a, b * b, a * b)])
            sums.add(np.array(totals))

        share(case.run, Chunks(case.chunk_sizes, 0, samples), add, [sums, case.calls], samples)
        before, after, crossed, a, b, aa, bb, ab = sums.values.T / samples
        if not crossed.any():
            raise NotConvergedError("no sample crossed into failure. Raise 'samples', or use subset_simulation.")
        rho = (ab - a * b) / np.sqrt(np.maximum((aa - a * a) * (bb - b * b), 1e-300))
        rate = exact_crossing(reliability_index(before), reliability_index(after), rho) / dt
        by_formula, counted = np.trapezoid(rate, times), np.trapezoid(crossed / dt, times)
        error, warnings = 1 / np.sqrt(samples * crossed.sum()), []
        if abs(by_formula / counted - 1) > 0.05 + 3 * error:
            rate = crossed / dt
            warnings.append(
                f"PHI2's formula gives {by_formula:.3g} outcrossings, but {counted:.3g} were counted. The margins at "
                "the two times are not close to binormal, so the count is used."
            )
        count = np.append(0, np.cumsum(np.diff(times) * (rate[1:] + rate[:-1]) / 2))
        entry = bounds_entry(times, rate, np.append(before[:-1], after[-1]), count)
        entry |= {
            "std_error": error * count[-1],
            "increment": dt,
            "outcrossings_by_formula": by_formula,
            "outcrossings_counted": counted,
        }
        return Finding(entry, warnings + [f"the sampling error is {error:.0%}. Raise 'samples'."] * bool(error > 0.1))

    return for_each_case(model, run, solve)
