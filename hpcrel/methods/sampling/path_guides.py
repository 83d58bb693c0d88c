"""Design points in the space of whole paths: at each of many times, the least path that fails then."""

import numpy as np
from scipy import special

from hpcrel.arrays import Floats
from hpcrel.errors import AnalysisError
from hpcrel.methods.outcrossing.snapshots import Snapshots
from hpcrel.models.paths import PathModel
from hpcrel.models.problem import Target
from hpcrel.models.surfaces import Calls

_MOST_TIMES = 2000
_ANALYSED_TIMES = 41


def path_design_points(model: PathModel, target: Target, threshold: float, calls: Calls) -> tuple[Floats, Floats]:
    """Return points as columns, and the logarithms of their probabilities. Neighbouring times share an analysis."""
    timeline = model.timeline
    scale = min((smooth.process.time_scale for smooth in timeline.smooths), default=np.inf)
    count = int(max(3 * timeline.duration / scale, _ANALYSED_TIMES))
    if timeline.waves or timeline.switches or count > _MOST_TIMES:
        raise AnalysisError(
            "paths with jumps, or over hundreds of correlation lengths, have too many design points for this method. "
            "Use subset_simulation, or outcrossing with 'samples'."
        )
    snapshots = Snapshots(model.instant, target, threshold, calls, "form", None)
    analysed = np.linspace(timeline.start, timeline.end, _ANALYSED_TIMES)
    points, logs = [], []
    for step in np.unique(np.linspace(0, model.steps, count).round().astype(int)):
        snapshot = snapshots.at(float(analysed[np.argmin(np.abs(analysed - model.grid[step]))]))
        for v, beta in zip(snapshot.points(), snapshot.betas, strict=True):
            u = np.pad(v, (0, model.dimension - len(v)))
            for smooth, expansion in model.expansions.items():
                pull = np.linalg.lstsq(smooth.process.factor(float(model.grid[step])).T, v[list(smooth.rows)])[0]
                u[model.rows_of(smooth)], u[list(smooth.rows)] = expansion.transposed(step * len(smooth.rows), pull), 0
            points.append(u * (beta > 0))
            logs.append(special.log_ndtr(-beta))
    kept = np.array(logs) > max(logs, default=0) - 12
    return np.reshape(points, (-1, model.dimension))[kept].T, np.array(logs)[kept]
