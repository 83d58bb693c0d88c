"""One step of an integrator, as arithmetic on nodes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hpcrel.arrays import Floats
from hpcrel.expressions.graph import Node, constant

#: The derivatives at a time into the step and some states.
Slopes = Callable[[float, Sequence[Node]], list[Node]]


def _is_zero(node: Node) -> bool:
    return node.is_constant and bool(node.data == 0)


def runge_kutta(slopes: Slopes, states: Sequence[Node], h: float, velocities: Mapping[int, int]) -> list[Node]:
    """The classical method of fourth order.

    Where one state is the derivative of another, its stages are multiplied out. That is the same method, with
    fewer operations and a shorter chain of them.
    """

    def moved(by: Sequence[Node], length: float) -> list[Node]:
        return [x if _is_zero(k) else x + length * k for x, k in zip(states, by, strict=True)]

    k1 = slopes(0.0, states)
    half, whole = moved(k1, h / 2), moved(k1, h)

    def stage(
        by: Sequence[Node], length: float, drift: list[Node], pushes: Sequence[Node], factor: float
    ) -> list[Node]:
        new = moved(by, length)
        for position, velocity in velocities.items():
            new[position] = drift[position] + factor * pushes[velocity]
        return new

    k2 = slopes(h / 2, half)
    k3 = slopes(h / 2, stage(k2, h / 2, half, k1, h * h / 4))
    k4 = slopes(h, stage(k3, h, whole, k2, h * h / 2))
    three = [a + (b + c) for a, b, c in zip(k1, k2, k3, strict=True)]
    return stage(
        [t + (b + c) + d for t, b, c, d in zip(three, k2, k3, k4, strict=True)], h / 6, whole, three, h * h / 6
    )


def exponential(matrix: Floats, rest: Slopes, states: Sequence[Node], h: float) -> list[Node]:
    """Step x' = matrix x + rest by the exponential RK4 of Cox and Matthews (2002).

    It is exact where the rest is constant over the step, as a held load is, and of fourth order otherwise.
    """
    half, half_gain, *_ = _phi_functions(matrix * h / 2)
    whole, phi1, phi2, phi3 = _phi_functions(matrix * h)
    half_gain = half_gain * (h / 2)
    n1 = rest(0.0, states)
    a = _combine((half, states), (half_gain, n1))
    n2 = rest(h / 2, a)
    n3 = rest(h / 2, _combine((half, states), (half_gain, n2)))
    n4 = rest(h, _combine((half, a), (2 * half_gain, n3), (-half_gain, n1)))
    first, middle, last = h * (phi1 - 3 * phi2 + 4 * phi3), h * (2 * phi2 - 4 * phi3), h * (4 * phi3 - phi2)
    return _combine((whole, states), (first, n1), (middle, n2), (middle, n3), (last, n4))


def _phi_functions(matrix: Floats) -> list[Floats]:
    """Return exp(A) and its first three phi functions, from the exponential of one larger matrix (Sidje 1998)."""
    from scipy.linalg import expm, matrix_balance

    size = len(matrix)
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    larger = np.eye(4 * size, k=size)
    larger[:size, :size] = balanced
    return [block * scale[:, None] / scale for block in np.hsplit(expm(larger)[:size], 4)]


def _combine(*products: tuple[Floats, Sequence[Node]]) -> list[Node]:
    """Return a sum of matrices times vectors, with the factors of equal nodes added up."""
    columns: dict[Node, Floats] = {}
    for matrix, vector in products:
        for column, node in zip(matrix.T, vector, strict=True):
            if not _is_zero(node):
                columns[node] = columns.get(node, 0.0) + column
    rows = range(len(products[0][0]))
    return [sum((float(c[row]) * node for node, c in columns.items() if c[row]), constant(0.0)) for row in rows]
