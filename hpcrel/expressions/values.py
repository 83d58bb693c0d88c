"""Scalars and vectors. A vector is one node that depends on the element's index, so it becomes a loop."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcrel.errors import InputError
from hpcrel.expressions.graph import Buffer, Node, Operand, Table, apply, constant, lookup, over, select, store, symbol
from hpcrel.expressions.traversal import substitute

ELEMENT = symbol("element", "int", varying=False)


@dataclass(frozen=True)
class Value:
    """A scalar, or with `size` a vector whose element number ELEMENT is `node`."""

    node: Node
    size: int | None = None

    @property
    def rows(self) -> int:
        return self.size or 1

    def at(self, index: Operand) -> Node:
        return substitute([self.node], {ELEMENT: constant(index, "int")})[0]


def constant_vector(numbers: ArrayLike) -> Value:
    table = Table(np.array(numbers, dtype=float))
    return Value(lookup(table, ELEMENT), len(table.values))


def stacked(nodes: Sequence[Node]) -> Value:
    """Return a vector of scalars. An index picks its element at no cost; a loop over it tries them in turn."""
    if all(node.is_constant for node in nodes):
        return constant_vector([node.data for node in nodes])
    result = nodes[-1]
    for position in reversed(range(len(nodes) - 1)):
        result = select(apply("eq", ELEMENT, position), nodes[position], result)
    return Value(result, len(nodes))


def common_size(values: Iterable[Value]) -> int | None:
    """Return the size of an elementwise result."""
    sizes = sorted({value.size for value in values if value.size is not None})
    if len(sizes) > 1:
        raise InputError(f"vectors of sizes {sizes[0]} and {sizes[1]} cannot be combined.")
    return sizes[0] if sizes else None


def store_all(array: str | Buffer, values: Iterable[Value]) -> list[Node]:
    """Return the stores that write the values to consecutive rows of an array."""
    stores, row = [], 0
    for value in values:
        if value.size is None:
            stores.append(store(array, row, value.node))
        else:
            stores.append(over("store", value.size, ELEMENT, store(array, ELEMENT + row, value.node)))
        row += value.rows
    return stores
