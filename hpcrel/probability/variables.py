"""A job's random variables as functions of the independent standard normal numbers, the array "u"."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcrel.arrays import Floats
from hpcrel.expressions.graph import Node, Table, load, lookup, over
from hpcrel.expressions.values import ELEMENT, Value
from hpcrel.probability.marginal import Marginal

_LONGEST_UNROLLED_ROW = 12


@dataclass(frozen=True)
class Variable:
    """A variable that owns the rows of u from `row` on, one for each element."""

    name: str
    row: int
    marginal: Marginal
    value: Value

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.value.rows)


@dataclass(frozen=True)
class Correlation:
    """The marginals of the variables in `rows` act on the normal numbers `factor` u[rows]."""

    rows: tuple[int, ...] = ()
    factor: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def normal(self, row: int, size: int | None) -> Node:
        """Return the standard normal number behind the variable that starts at this row."""
        if row not in self.rows:
            return load("u", ELEMENT + row if size else row)
        weights = self.factor[self.rows.index(row)]
        return weighted_sum("u", np.array(self.rows)[weights != 0].tolist(), weights[weights != 0].tolist())


def weighted_sum(array: str, rows: Sequence[int], weights: Sequence[float]) -> Node:
    """Return the sum of weights times rows of an array; a long one is a loop."""
    if len(rows) <= _LONGEST_UNROLLED_ROW:
        terms = [weight * load(array, row) for row, weight in zip(rows, weights, strict=True)]
        return sum(terms[1:], terms[0])
    row = lookup(Table(np.array(rows, dtype=np.int64)), ELEMENT)
    return over("add", len(rows), ELEMENT, lookup(Table(np.array(weights)), ELEMENT) * load(array, row))
