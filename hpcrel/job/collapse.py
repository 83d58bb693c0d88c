"""The collapse of a truss or frame, as a system of its dominant failure modes."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from hpcrel.arrays import Floats
from hpcrel.errors import InputError
from hpcrel.expressions.graph import Node, constant
from hpcrel.expressions.interpreter import Interpreter, rows_read
from hpcrel.job.ready.frames import FrameInputs
from hpcrel.job.scope import Scope
from hpcrel.models.frames.failure_modes import Scatter, Sections, Step, find_modes
from hpcrel.models.problem import System

_REACH = 3.0
_MOST_SECTIONS = 600


def collapse_system(frame: FrameInputs, scope: Scope, tolerance: float) -> System:
    layout, name, place = frame.layout, frame.parts.name, frame.parts.place
    members = len(layout.members)

    def nodes_of(formulas: Sequence[str]) -> list[Node]:
        return [value.at(k) for value in map(scope.value, formulas) for k in range(value.rows)]

    def strengths(*keys: str) -> list[Node]:
        return nodes_of([f"{name}.{key}" for key in keys if getattr(frame.model, key, None) is not None][:1])

    tension, compression, moment = (
        strengths("strength"),
        strengths("compression_strength", "strength"),
        strengths("plastic_moment"),
    )
    if not (tension or moment) or (compression and not tension):
        raise InputError(f"{place} needs a 'strength'{' or a plastic_moment' * layout.is_frame}.")
    chosen = np.flatnonzero(np.column_stack([np.full(members, bool(tension)), ~layout.pinned & bool(moment)]))
    if not 0 < len(chosen) <= _MOST_SECTIONS:
        raise InputError(f"the search takes 1 to {_MOST_SECTIONS} sections that can fail, got {len(chosen):,}.")
    brittle = frame.model.brittle
    if not isinstance(brittle, bool) and not set(brittle) <= set(range(members)):
        raise InputError(f"{place}.brittle lists members, which are numbered from 0 to {members - 1}.")
    is_brittle = np.full(len(chosen), brittle) if isinstance(brittle, bool) else np.isin(chosen // 3, brittle)

    formulas = frame.formulas()
    loads = [constant(0.0)] * len(layout.free)
    for (position, _), node in zip(frame.loads, nodes_of(formulas["loads"]), strict=True):
        loads[position] += node
    quantities = [(moment if k % 3 else axial)[k // 3] for axial in (tension, compression) for k in chosen]
    quantities += loads + nodes_of(formulas["line_loads"])
    rigidity = nodes_of(formulas["rigidity"])
    values = _along_axes(quantities + rigidity)
    values, stiffness = values[: len(quantities)], values[len(quantities) :]
    if not np.isfinite(values).all() or not stiffness[:, 0].min() > 0:
        raise InputError(f"the stiffness of {place} must be positive, and its strengths and loads finite.")
    slopes = (values[:, 1:] - values[:, :1]) / _REACH
    with threadpool_limits(1):
        sections = Sections.of(layout, stiffness[:, 0], chosen, is_brittle)
        modes, left_open = find_modes(sections, Scatter(values[:, 0], *np.hsplit(slopes, 2)), tolerance)
    if not modes:
        raise InputError(f"no way was found in which the loads make {place} collapse.")

    def label(steps: Sequence[Step]) -> str:
        return " ".join(
            f"{('N', 'Ms', 'Me')[chosen[k] % 3]}{chosen[k] // 3}{'+' if sign > 0 else '-'}" for k, sign in steps
        )

    named: dict[Node, str] = {}
    cuts = []
    for mode in modes:
        last = len(mode.margins) - 1
        steps = [[mode.path[k]] for k in range(last)] + [mode.hinges]
        labels = [label(own) + f" after {label(mode.path[:k])}" * bool(k) for k, own in enumerate(steps)]
        margins = [_combination(factors, quantities, np.abs(values).max(axis=1)) for factors in mode.margins]
        cuts.append(tuple(dict.fromkeys(map(named.setdefault, margins, labels))))

    total = sum(mode.probability for mode in modes)
    if left_open > 0.1 * total:
        scope.faults.warn(
            "limit_state.collapse",
            f"the search for failure modes reached its limit, and left paths of a probability up to {left_open:.2g} "
            "open. pf may be too low.",
        )
    if is_brittle.any() and _varies(stiffness, layout.is_frame):
        scope.faults.warn("limit_state.collapse", "the loads are shared among the members by their median stiffness.")
    scope.notes["limit_state.collapse"] = {
        "modes": len(modes),
        "left_open": left_open,
        "sequences": [label(mode.path) for mode in modes],
        "rough_beta": [float(-special.ndtri(min(mode.probability, 1 - 1e-16))) for mode in modes],
    }
    return System({text: node for node, text in named.items()}, tuple(dict.fromkeys(cuts)))


def _varies(stiffness: Floats, is_frame: bool) -> bool:
    """Say whether the members' stiffnesses change in relation to each other."""
    changes = (stiffness / stiffness[:, :1])[: len(stiffness) // (2 - is_frame)]
    return bool(np.ptp(changes, axis=0).max() > 1e-9)


def _along_axes(nodes: Sequence[Node]) -> Floats:
    """Return the nodes at the origin, far up each axis of u that they use, and far down each."""
    if any(node.free for node in nodes):
        raise InputError("a collapse cannot depend on motion, or on a program's output.")
    rows = rows_read(nodes)
    axes = np.zeros((rows.max(initial=0) + 1, len(rows)))
    axes[rows, np.arange(len(rows))] = _REACH
    u = np.hstack([np.zeros((len(axes), 1)), axes, -axes])
    return np.array([np.broadcast_to(x, u.shape[1]) for x in Interpreter(u.shape[1], {"u": u}).run(nodes)])


def _combination(factors: Floats, quantities: Sequence[Node], sizes: Floats) -> Node:
    """Return the margin. Its factors are rounded, so that equal margins of different paths are one node."""
    used = np.flatnonzero(np.abs(factors) * sizes > 1e-9 * np.max(np.abs(factors) * sizes))
    terms: dict[Node, float] = {}
    for k in used.tolist():
        terms[quantities[k]] = terms.get(quantities[k], 0.0) + factors[k]
    return sum((float(f"{factor:.10g}") * node for node, factor in terms.items()), constant(0.0))
