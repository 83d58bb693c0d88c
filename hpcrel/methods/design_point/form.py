"""The first-order reliability method."""

import numpy as np
from scipy import special

from hpcrel.methods.design_point.first_order import FirstOrder, FirstOrderOptions
from hpcrel.methods.design_point.on_root import solve_on_root
from hpcrel.methods.design_point.second_order import plane_shifts, roundness_warnings
from hpcrel.methods.outcome import Outcome
from hpcrel.methods.thresholds import Finding
from hpcrel.models.model import Model
from hpcrel.models.problem import Target
from hpcrel.models.surfaces import Calls
from hpcrel.probability import paraboloid
from hpcrel.sampling.loop import Run


def form(model: Model, options: FirstOrderOptions, run: Run) -> Outcome:
    """Approximate pf by the tangent planes at the design points (Hasofer and Lind 1974; Rackwitz and Fiessler 1978).

    There is no error estimate. Where curvatures come free, a warning says if they would change pf twofold.
    """

    def solve(target: Target, threshold: float, calls: Calls) -> Finding:
        analysis = FirstOrder(model, target, threshold, options, calls)
        warnings = curvature_warnings(analysis)
        return Finding(analysis.answer(analysis.probability) | analysis.details(), analysis.warnings + warnings)

    return solve_on_root(model, run, solve)


def curvature_warnings(analysis: FirstOrder) -> list[str]:
    linearisation = analysis.linearisation
    if warnings := roundness_warnings(linearisation, linearisation.curvatures):
        return warnings
    shifts = np.nan_to_num(plane_shifts(linearisation, linearisation.curvatures, paraboloid.exact))
    if np.abs(shifts).max(initial=0) < 0.02:
        return []
    flat, curved = (linearisation.system(shifts=shift).quick_probability() for shift in (0.0, shifts))
    if abs(special.log_ndtr(-flat.beta) - special.log_ndtr(-curved.beta)) < np.log(2):
        return []
    return [f"the surface is strongly curved; to second order pf is about {curved.pf:.2g}. Use sorm, or sampling."]
