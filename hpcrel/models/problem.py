"""What a job describes, with every formula turned into graph nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Literal

from hpcrel.expressions.graph import Node, apply
from hpcrel.models.dynamics import Dynamics
from hpcrel.models.python_function import PythonFunction
from hpcrel.probability.variables import Correlation, Variable

LIMIT_STATE = "limit_state"


@dataclass(frozen=True)
class System:
    """Failure of all the components of any one cut set."""

    components: Mapping[str, Node]
    cut_sets: tuple[tuple[str, ...], ...]

    @property
    def margin(self) -> Node:
        def extreme(kind: Literal["min", "max"], nodes: list[Node]) -> Node:
            return reduce(lambda a, b: apply(kind, a, b), nodes)

        return extreme("min", [extreme("max", [self.components[name] for name in cut]) for cut in self.cut_sets])


@dataclass(frozen=True)
class Target:
    """A response or the limit state.

    Models give each target's demand, and a sample fails when its demand reaches a threshold. The demand is
    the response itself, or minus the limit state with the one threshold 0, so samplers treat both alike.
    """

    name: str
    source: Node | PythonFunction
    thresholds: tuple[float, ...] = (0.0,)
    system: System | None = None

    @property
    def is_limit_state(self) -> bool:
        return self.name == LIMIT_STATE

    @property
    def sign(self) -> float:
        """The factor between the demand and what the user wrote."""
        return -1.0 if self.is_limit_state else 1.0

    @property
    def place(self) -> str:
        return self.name if self.is_limit_state else f"responses.{self.name}"


@dataclass(frozen=True)
class Problem:
    """The variables own the first rows of u; the noises of a dynamic problem follow, step by step."""

    variables: tuple[Variable, ...]
    targets: tuple[Target, ...]
    correlation: Correlation = field(default_factory=Correlation)
    dynamics: Dynamics | None = None

    @property
    def variable_rows(self) -> int:
        return sum(variable.value.rows for variable in self.variables)

    @property
    def dimension(self) -> int:
        return self.variable_rows + (self.dynamics.dimension if self.dynamics else 0)
