"""Find where a problem changes suddenly or quickly in time, so that the integration cannot step over it."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hpcrel.arrays import Array, Floats
from hpcrel.expressions.graph import Node, load
from hpcrel.expressions.interpreter import Interpreter
from hpcrel.expressions.traversal import walk
from hpcrel.methods.outcrossing.snapshots import Frame, FramedSurface, Snapshots
from hpcrel.models.model import PROBES

Signals = Callable[[Floats], Floats]
FORMULA_POINTS = 8193
_STANDS_OUT = 4.0
_MOST_FEATURES = 200


def _parts_by_input(source: Node, time_row: int) -> tuple[list[Node], list[Node]]:
    """Return the largest parts that depend on time alone, and the choices that depend on time and on chance."""
    time, nodes = load("u", time_row), walk([source])
    timed = {time}
    random: set[Node] = set()
    for node in nodes:
        if node is not time and (node.op == "load" or not random.isdisjoint(node.args)):
            random.add(node)
        if not timed.isdisjoint(node.args):
            timed.add(node)
    alone = [
        arg
        for node in nodes
        if node in random
        for arg in node.args
        if arg in timed and arg not in random and not arg.free
    ]
    choices = [
        n for n in nodes if n.op in ("select", "floor") and n.args[0] in timed and n.args[0] in random and not n.free
    ]
    return list(dict.fromkeys(alone + [source] * (source in timed and source not in random))), choices


def signals(snapshots: Snapshots) -> Signals:
    """Return functions of time that show the problem's features. For a formula, they cost no model call."""
    timeline, source, dimension = snapshots.timeline, snapshots.target.source, snapshots.model.dimension

    def at(times: Floats) -> Floats:
        rates = [wave.rate(times) for wave in timeline.waves if wave.rate]
        u = np.full((dimension, len(times)), 0.5)
        u[timeline.time_row] = times
        if isinstance(source, Node):
            values = Interpreter(len(times), {"u": u}).run(_parts_by_input(source, timeline.time_row)[0])
        else:
            values = [surface.values(u) for surface in snapshots.event.surfaces if timeline.time_row in surface.rows]
        return np.nan_to_num(np.reshape([*rates, *values], (-1, len(times))).astype(float), posinf=0, neginf=0)

    return at


def _suspects(values: Floats) -> Array:
    """Return the steps, by signal and position, whose change stands out from those on both sides."""
    change = np.abs(np.diff(values, axis=1))
    padded = np.pad(change, ((0, 0), (2, 2)), mode="reflect")
    beside = np.maximum(np.minimum(padded[:, :-4], padded[:, 1:-3]), np.minimum(padded[:, 3:-1], padded[:, 4:]))
    return np.argwhere((change > _STANDS_OUT * beside) & (change > 1e-6 * np.ptp(values, axis=1, keepdims=True)))


def find_features(at: Signals, start: float, end: float, points: int) -> tuple[list[tuple[float, float]], list[float]]:
    """Return the jumps, each as the times just before and after it, and more times at which to cut the interval."""
    times = np.linspace(start, end, points)
    values = at(times)
    jumps: list[tuple[float, float]] = []
    for signal, cell in _suspects(values)[:_MOST_FEATURES]:
        (low, high), (left, right) = times[cell : cell + 2], values[signal, cell : cell + 2]
        size = abs(right - left)
        while high - low > 1e-7 * (end - start) and abs(right - left) > 0.3 * size:
            middle = (low + high) / 2
            value = at(np.array([middle]))[signal, 0]
            low, left, high, right = (
                (low, left, middle, value) if abs(value - left) > abs(right - value) else (middle, value, high, right)
            )
        if abs(right - left) > 0.3 * size and all(abs(low - known) > 1e-6 * (end - start) for known, _ in jumps):
            jumps.append((float(low), float(high)))
    jumps.sort()

    cuts: list[float] = []
    stretches = list(pairwise([start, *(high for _, high in jumps), end]))
    while stretches and len(cuts) < _MOST_FEATURES:
        low, high = stretches.pop(0)
        inside = (times > low) & (times < high - 1e-6 * (end - start))
        if inside.sum() > 12 and len(values):
            x = (2 * times[inside] - low - high) / (high - low)
            misfit = values[:, inside] - np.polynomial.legendre.legval(
                x, np.polynomial.legendre.legfit(x, values[:, inside].T, 6)
            )
            if np.any(np.abs(misfit).max(axis=1) > 0.05 * np.ptp(values, axis=1) + 1e-12 * np.abs(values).max(axis=1)):
                cuts.append((low + high) / 2)
                stretches += [(low, cuts[-1]), (cuts[-1], high)]
    return jumps, cuts


def jumps_at_random_times(snapshots: Snapshots) -> bool:
    """Say whether a formula jumps at a time that depends on the variables, which no design point can follow."""
    timeline, source = snapshots.timeline, snapshots.target.source
    if not isinstance(source, Node) or not _parts_by_input(source, timeline.time_row)[1]:
        return False
    roots = [source]
    for seed in range(8):
        point = np.random.default_rng([PROBES.key, seed]).standard_normal((snapshots.model.dimension, 1))

        def at(times: Floats, point: Floats = point) -> Floats:
            u = np.repeat(point, len(times), axis=1)
            u[timeline.time_row] = times
            return np.nan_to_num(np.array(np.broadcast_arrays(*Interpreter(len(times), {"u": u}).run(roots))))

        own = find_features(at, timeline.start, timeline.end, FORMULA_POINTS)[0]
        fixed = find_features(signals(snapshots), timeline.start, timeline.end, FORMULA_POINTS)[0]
        if any(all(abs(low - known) > 1e-5 * timeline.duration for known, _ in fixed) for low, _ in own):
            return True
    return False


def only_deteriorates(snapshots: Snapshots, times: Floats, points: list[Floats]) -> bool:
    """Say whether there is no process, and the margin never grows with time at any of these points."""
    if snapshots.timeline.process_rows:
        return False
    frames = [Frame(snapshots.model, snapshots.timeline, time, frozenset()) for time in times]
    v = np.column_stack(points)
    for surface in snapshots.event.surfaces:
        margins = np.array([FramedSurface(surface, frame).values(v) for frame in frames])
        if not np.all(np.diff(margins, axis=0) <= 1e-12 * np.abs(margins).max()):
            return False
    return True
