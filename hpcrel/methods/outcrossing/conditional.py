"""The estimate 1 - E[exp(-N | R)] of Rackwitz (1998, Eq. 16): a Poisson process once the variables R are known.

Only the variables' most important direction is held. The rest are averaged inside, which is conservative.
"""

import math

import numpy as np
from scipy import special

from hpcrel.arrays import Floats, Integers
from hpcrel.methods.outcrossing.history import History
from hpcrel.methods.outcrossing.snapshots import Snapshot
from hpcrel.methods.sampling.rays import failing_stretches
from hpcrel.probability.multinormal import log_density


def conditional_estimate(history: History, correction: float) -> float:
    from scipy.interpolate import PchipInterpolator
    from scipy.optimize import brentq

    critical, loads = history.critical, history.loads
    direction = critical.alphas[0].copy() if len(critical.betas) else np.zeros(critical.frame.dimension)
    direction[loads.timeline.process_rows] = 0
    direction /= np.linalg.norm(direction) or math.inf
    reach = min(max(critical.beta, 0), 30) + 6
    coarse, r = np.linspace(-4, reach, 49), np.linspace(-8, reach, 4001)
    crossings = correction * sum(terms.given(direction, coarse, scales) for terms, scales in history.weighted_terms())
    log_crossings = PchipInterpolator(coarse, np.log(crossings + 1e-300))

    def expected(linear_r: Floats) -> Floats:
        return np.exp(log_crossings(np.clip(linear_r, coarse[0], coarse[-1])))

    def mean(values: Floats) -> float:
        return float(np.trapezoid(values * np.exp(log_density(r)), r))

    # The planes are right near the design point, but this estimate is decided nearer the origin. So r is mapped to
    # where the planes give the true conditional index, and shifted to keep the mean number of crossings.
    mapped, total = _straightened(critical, direction, r), mean(expected(r))
    if mean(expected(mapped - 1)) < total < mean(expected(mapped + 1)):
        given = expected(mapped + brentq(lambda shift: mean(expected(mapped + shift)) - total, -1, 1))
    else:
        given = expected(r)

    at_start = np.zeros(len(r))
    for probability, snapshot in loads.snapshots_at(history.known_time(loads.timeline.start)):
        along = snapshot.alphas @ direction
        each = special.ndtr((np.outer(r, along) - snapshot.betas) / np.sqrt(np.maximum(1 - along**2, 1e-4)))
        at_start += probability * (np.minimum(each @ snapshot.weights, 1) if len(along) else snapshot.pf)
    return mean(at_start - (1 - at_start) * np.expm1(-given))


def _straightened(critical: Snapshot, direction: Floats, r: Floats) -> Floats:
    """Return where the plane is as far away, along the processes, as the true surface is at r."""
    from scipy.interpolate import PchipInterpolator

    if not critical.linearisation or len(critical.betas) != 1 or critical.beta < 1:
        return r
    surface, along = (
        critical.linearisation.surfaces[critical.linearisation.planes[0].surface],
        critical.alphas[0] @ direction,
    )
    across = critical.alphas[0] - along * direction
    if min(along, spread := np.linalg.norm(across)) < 0.1:
        return r
    places = along * critical.beta + np.array([-2.0, -1.0, 0.0, 1.0])
    on_plane = (critical.beta - along * places) / spread

    def margins(lines: Integers, offsets: Floats) -> Floats:
        v = np.outer(direction, places[lines]) + np.outer(across / spread, on_plane[lines] + offsets)
        return np.nan_to_num(surface.values(v), nan=-1.0)

    line, start, _ = failing_stretches(margins, len(places), np.array([-6.0, 0.1, 20.0]))
    if len(line) != len(places) or not np.isfinite(start).all():
        return r
    return r - PchipInterpolator(places, start)(np.clip(r, places[0], places[-1])) * spread / along
