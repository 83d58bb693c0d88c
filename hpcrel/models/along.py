"""The demands of one instant, evaluated at every time of a batch of paths."""

import numpy as np

from hpcrel.arrays import Array, Floats
from hpcrel.expressions.graph import Node, Table, load, lookup, over, store, symbol
from hpcrel.expressions.kernel import Kernel, choose_width
from hpcrel.expressions.traversal import rewrite, walk
from hpcrel.models.model import Model

_POINTS_AT_ONCE = 2**13
_STEP = symbol("path step", "int", varying=False)


def demands_along(instant: Model, u: Floats, values: dict[int, Array], count: int, tolerant: bool) -> Floats:
    """Return demands by target, time and sample. `values` replaces the rows of u that change in time."""
    rows, samples = u.shape
    height = min(max(_POINTS_AT_ONCE // samples // max(rows // 8, 1), 1), count)
    demands, instants = np.empty((len(instant.targets), count, samples)), np.repeat(u[:, None], height, axis=1)
    for first in range(0, count, height):
        part = instants[:, : count - first]
        for row, history in values.items():
            part[row] = history[first : first + height]
        found = instant.evaluate(part.reshape(rows, -1), tolerant)
        demands[:, first : first + height] = found.reshape(len(instant.targets), -1, samples)
    return demands


class SharedTimes:
    """`demands_along` for formulas, when all paths have the same times. What is constant is computed once a path."""

    def __init__(self, instant: Model, values: dict[int, Array], time_row: int) -> None:
        times = values[time_row][:, 0]
        self._arrays = {f"row {row}": row for row in values if row != time_row}
        self._shape = (len(instant.targets), len(times), -1)
        changing = {load("u", row): load(name, _STEP) for name, row in self._arrays.items()}
        changing[load("u", time_row)] = lookup(Table(times.copy()), _STEP)
        demands = []
        for target in instant.targets:
            assert isinstance(target.source, Node)
            demands.append(target.sign * target.source)
        program = [
            over("store", len(times), _STEP, store("demands", _STEP + row * len(times), demand))
            for row, demand in enumerate(rewrite(demands, lambda node: node, changing))
        ]
        rows = {"u": instant.dimension, "demands": len(demands) * len(times)} | dict.fromkeys(self._arrays, len(times))
        self._kernel = Kernel(program, rows, choose_width(program, len(times) * 8))

    @staticmethod
    def suits(instant: Model) -> bool:
        """Return whether the targets are formulas that read u by fixed rows only, so that those can be replaced."""
        sources = [target.source for target in instant.targets if isinstance(target.source, Node)]
        return not instant.functions and all(node.args[0].is_constant for node in walk(sources) if node.op == "load")

    def __call__(self, u: Floats, values: dict[int, Array]) -> Floats:
        inputs = {"u": u} | {name: values[row] for name, row in self._arrays.items()}
        return self._kernel.run(u.shape[1], inputs, ["demands"])[0].reshape(self._shape)
