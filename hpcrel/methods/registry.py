"""The methods by their names in a job. Each is imported only when a job uses it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, get_type_hints

from hpcrel.methods.options import Options
from hpcrel.methods.outcome import Outcome
from hpcrel.models.model import Model
from hpcrel.sampling.loop import Run

#: The method NAME of group GROUP is the function NAME(model, options, run) in GROUP/NAME.py.
GROUPS = {
    **dict.fromkeys(("monte_carlo", "importance_sampling", "asymptotic_sampling", "subset_simulation"), "sampling"),
    **dict.fromkeys(("cross_entropy", "line_sampling", "directional_sampling"), "sampling"),
    **dict.fromkeys(("form", "sorm", "inverse_form", "mean_value"), "design_point"),
}


@dataclass(frozen=True)
class Method:
    name: str
    function: Callable[[Model, Any, Run], Outcome]
    options: type[Options]


def find_method(name: str) -> Method:
    function = getattr(import_module(f"hpcrel.methods.{GROUPS[name]}.{name}"), name)
    return Method(name, function, get_type_hints(function)["options"])
