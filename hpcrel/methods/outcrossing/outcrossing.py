"""Load combination by the mean number of outcrossings (Rackwitz 1998)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from hpcrel.errors import AnalysisError
from hpcrel.methods.design_point.on_root import on_root
from hpcrel.methods.outcome import Outcome
from hpcrel.methods.outcrossing.combinations import Combinations
from hpcrel.methods.outcrossing.conditional import conditional_estimate
from hpcrel.methods.outcrossing.corrections import SCALE, Guide, correction_factor, guides_from
from hpcrel.methods.outcrossing.history import History, TimeOptions, bounds_entry
from hpcrel.methods.outcrossing.rules import combination_rules
from hpcrel.methods.outcrossing.snapshots import Indices, Snapshots, increment_for
from hpcrel.methods.sampling.averages import Case, SampleOptions, for_each_case
from hpcrel.methods.thresholds import Finding
from hpcrel.models.model import Model
from hpcrel.models.surfaces import Calls
from hpcrel.sampling.loop import Run


class OutcrossingOptions(TimeOptions, SampleOptions):
    indices: Indices = "sorm"
    integration: Literal["numerical", "laplace"] = "numerical"


def outcrossing(model: Model, options: OutcrossingOptions, run: Run) -> Outcome:
    """Add up the crossings by jumps, by switching and by smooth change, over time and over combinations of loads.

    The bounds are exact only as far as the indices are; `samples` or `target_cov` corrects the mean number of
    outcrossings by importance sampling.
    """

    def solve(case: Case) -> Finding:
        kept: list[History] = []

        def analyse() -> tuple[Finding, list[Guide], int]:
            snapshots = Snapshots(model, case.target, case.threshold, Calls(), options.indices, options.difference_step)
            loads = Combinations(snapshots, increment_for(snapshots.timeline, precise=snapshots.is_exact))
            kept.append(History(loads, options, options.integration))
            finding, sampled = kept[0].finding(), options.samples or options.target_cov
            return finding, guides_from(kept[0]) if sampled else [], snapshots.calls.total

        finding, guides, calls = on_root(model, run, analyse)
        case.calls.total = case.calls.total + calls
        if finding.answer["kind"] == "none":
            return finding
        correction = None
        if guides and not finding.answer["only_deteriorates"]:
            correction = correction_factor(case, guides, options.cap(10_000), options.target_cov)
        return run.team.from_root(lambda: _conclude(kept[0], finding, correction))

    return for_each_case(model, run, solve)


def _conclude(history: History, finding: Finding, correction: Finding | None) -> Finding:
    entry, factor = finding.answer, 1.0
    if correction:
        if correction.answer["kind"] == "none":
            raise AnalysisError("no sample of the correction crossed into failure. Raise 'samples'.")
        factor, low, high, error = (correction.answer[key] / SCALE for key in ("pf", "ci_low", "ci_high", "std_error"))
        count, curves = entry["mean_outcrossings"], entry["over_time"]
        corrected = factor * entry["outcrossing_rate"], curves["pf"], factor * curves["mean_outcrossings"]
        entry = entry | bounds_entry(entry["times"], *corrected, history.loads.dropped_bound)
        low, high = (min(entry["pf"] + (end - factor) * count, 1.0) for end in (low, high))
        entry |= {"correction_factor": factor, "std_error": error * count, "ci_low": low, "ci_high": high}
        entry["outcrossings_std_error"] = entry["std_error"]
        finding = replace(
            correction if correction.message else finding, warnings=finding.warnings + correction.warnings
        )
    entry = entry | combination_rules(history.critical)
    entry["conditional_estimate"] = float(
        np.clip(conditional_estimate(history, factor), entry["lower_bound"], entry["upper_bound"])
    )
    if history.loads.timeline.switches:
        entry |= {"combinations": len(history.loads.states), "dropped_bound": history.loads.dropped_bound}
    return replace(finding, answer=entry)
