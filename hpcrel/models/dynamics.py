"""Equations of motion under white noise, integrated by the classical Runge-Kutta method as graph loops."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from hpcrel.arrays import Floats
from hpcrel.expressions.graph import Node, apply, constant, fold, load, parameter, select
from hpcrel.expressions.traversal import rewrite, substitute

Reduce = Literal["max", "min", "final"]


@dataclass(frozen=True)
class Watch:
    """The symbol `result` stands for an expression of the motion, reduced over the watched times."""

    result: Node
    expression: Node
    reduce: Reduce

    def update(self, so_far: Node, now: Node) -> Node:
        return now if self.reduce == "final" else apply(self.reduce, so_far, now)


@dataclass(frozen=True)
class Dynamics:
    """A first-order system. `time`, the keys of `noises` and `states` are the symbols in its formulas.

    Each noise is constant over a step, with variance intensity / step, and takes its numbers from the rows
    of u that follow `first_row`. The `assignments` (state, new value) follow each substep, in order.
    """

    start: float
    step: float
    steps: int
    substeps: int
    time: Node
    noises: Mapping[Node, Node]
    first_row: int
    states: tuple[Node, ...]
    derivatives: tuple[Node, ...]
    initial: tuple[Node, ...]
    assignments: tuple[tuple[Node, Node], ...] = ()
    watches: tuple[Watch, ...] = ()
    check_step: bool = True

    @property
    def dimension(self) -> int:
        return self.steps * len(self.noises)

    @property
    def instants(self) -> int:
        """The number of watched times after the start."""
        return self.steps * self.substeps

    @property
    def times(self) -> Floats:
        return self.start + np.arange(self.instants + 1) * (self.step / self.substeps)

    def noise_values(self, step: Node) -> dict[Node, Node]:
        """Return the noises during a step. An intensity that varies in time is taken at the step's middle."""
        middle = {self.time: apply("to_float", step) * self.step + (self.start + self.step / 2)}
        intensities = substitute(list(self.noises.values()), middle)
        return {
            noise: apply("sqrt", intensity / self.step) * load("u", step * len(self.noises) + (self.first_row + k))
            for k, (noise, intensity) in enumerate(zip(self.noises, intensities, strict=True))
        }

    def at(self, nodes: Sequence[Node], time: Node, states: Sequence[Node], noises: Mapping[Node, Node]) -> list[Node]:
        return substitute(nodes, {self.time: time, **dict(zip(self.states, states, strict=True)), **noises})

    def advance(self, states: Sequence[Node], time: Node, h: Node, noises: Mapping[Node, Node]) -> list[Node]:
        """Return the states after one RK4 step of length h and the assignments."""

        def moved(slopes: Sequence[Node], by: Node) -> list[Node]:
            return [x if k is constant(0.0) else x + by * k for x, k in zip(states, slopes, strict=True)]

        k1 = self.at(self._slopes, time, states, noises)
        k2 = self.at(self._slopes, time + h / 2, moved(k1, h / 2), noises)
        k3 = self.at(self._slopes, time + h / 2, moved(k2, h / 2), noises)
        k4 = self.at(self._slopes, time + h, moved(k3, h), noises)
        new = moved([a + 2.0 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)], h / 6)
        for state, formula in self.assignments:
            new[self.states.index(state)] = self.at([formula], time + h, new, noises)[0]
        return new

    @cached_property
    def _slopes(self) -> list[Node]:
        """The derivatives, with division by a mass or any other fixed number turned into multiplication."""

        def rule(node: Node) -> Node:
            if node.op == "div" and node.args[0].free and not node.args[1].free:
                return node.args[0] * (1.0 / node.args[1])
            return node

        return rewrite(self.derivatives, rule)

    def watched(self, time: Node, states: Sequence[Node], noises: Mapping[Node, Node]) -> list[Node]:
        return self.at([watch.expression for watch in self.watches], time, states, noises)

    def starting_values(self) -> list[Node]:
        """Return the states and then the watches at the first instant."""
        start = constant(self.start)
        states = substitute(self.initial, {self.time: start})
        return states + self.watched(start, states, self.noise_values(constant(0, "int")))

    def integrate(self, refined: bool = False) -> dict[Node, Node]:
        """Return the value of each watch's symbol. All are NaN for a path whose states do not stay finite.

        If `refined`, each substep is cut into as many parts as the run-time parameter "refinement" says,
        under the same noise and with the same watched times.
        """
        count, h = len(self.states), self.step / self.substeps
        parts = parameter("refinement", "int") if refined else constant(1, "int")
        part = h / apply("to_float", parts)

        def one_step(step: Node, values: list[Node]) -> list[Node]:
            noises = self.noise_values(step)

            def one_substep(substep: Node, values: list[Node]) -> list[Node]:
                time = apply("to_float", step * self.substeps + substep) * h + self.start
                states = fold(
                    parts,
                    values[:count],
                    lambda k, x: self.advance(x, time + apply("to_float", k) * part, part, noises),
                )
                now = self.watched(time + h, states, noises)
                return states + list(map(Watch.update, self.watches, values[count:], now))

            return fold(self.substeps, values, one_substep)

        final = fold(self.steps, self.starting_values(), one_step)
        finite = sum(final[:count], constant(0.0)) * 0.0 <= 0.0
        return {watch.result: select(finite, x, math.nan) for watch, x in zip(self.watches, final[count:], strict=True)}
