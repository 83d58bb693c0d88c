"""The methods by their names in a job. Each is imported only when a job uses it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, get_type_hints

from hpcrel.errors import AnalysisError, InputError
from hpcrel.methods.options import Options
from hpcrel.methods.outcome import Outcome
from hpcrel.models.model import Model
from hpcrel.models.paths import sampled_model
from hpcrel.sampling.loop import Run

#: The method NAME of group GROUP is the function NAME(model, options, run) in GROUP/NAME.py.
GROUPS = {
    "auto": "auto",
    **dict.fromkeys(("monte_carlo", "importance_sampling", "asymptotic_sampling", "subset_simulation"), "sampling"),
    **dict.fromkeys(("cross_entropy", "line_sampling", "directional_sampling"), "sampling"),
    **dict.fromkeys(("form", "sorm", "inverse_form", "mean_value"), "design_point"),
    **dict.fromkeys(("phi2", "outcrossing"), "outcrossing"),
    **dict.fromkeys(("response_surface", "active_learning", "polynomial_chaos", "perturbation"), "surrogates"),
    "kolmogorov": "markov",
    **dict.fromkeys(
        ("critical_excitation", "critical_spectrum", "robust", "parameter_uncertainty"), "partial_knowledge"
    ),
}


@dataclass(frozen=True)
class Method:
    name: str
    function: Callable[[Model, Any, Run], Outcome]
    options: type[Options]

    def apply(self, model: Model, options: Options, run: Run) -> Outcome:
        """Run the method. Samplers see a time-variant problem's whole paths; other methods see one instant."""
        if GROUPS[self.name] in ("sampling", "auto"):
            model = sampled_model(model)
        try:
            options.check_dimension(model.dimension)
        except InputError as error:
            raise AnalysisError(str(error)) from None
        return self.function(model, options, run)


def find_method(name: str) -> Method:
    function = getattr(import_module(f"hpcrel.methods.{GROUPS[name]}.{name}"), name)
    return Method(name, function, get_type_hints(function)["options"])
