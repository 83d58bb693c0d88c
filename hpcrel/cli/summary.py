"""The table of results. It is plain text that never wraps or cuts a number, so it suits a batch log too."""

import math
from collections.abc import Mapping
from typing import Any, TextIO

from hpcrel.cli.details import details, figures
from hpcrel.job.description import describe_notes
from hpcrel.results.records import AnalysisResult, Results
from hpcrel.wording import aligned, counted, duration, printable

_HEADER = ("target", "threshold", "pf", "95% interval", "c.o.v.", "beta")


def print_summary(results: Results, problems: TextIO) -> None:
    """Print each analysis; errors and warnings go to `problems`."""
    for warning in results.warnings:
        print(f"warning: {printable(warning)}", file=problems, flush=True)
    for line in describe_notes(results.model.get("notes", {})):
        print(printable(line), flush=True)
    for name, analysis in results.analyses.items():
        print("\n" + "\n".join(map(printable, _lines(name, analysis))), flush=True)
        level = "error" if analysis.status in ("failed", "not_converged") else "warning"
        notes = [(level, analysis.message)] * bool(analysis.message) + [("warning", text) for text in analysis.warnings]
        for level, text in notes:
            print(printable(f"{level}: analyses.{name}: {text}"), file=problems, flush=True)


def _lines(name: str, analysis: AnalysisResult) -> list[str]:
    point = ", ".join(f"{key} = {value:g}" for key, value in analysis.sweep.items())
    heading = f"{name}{f' ({point})' * bool(point)}: {analysis.method}, {analysis.status.replace('_', ' ')}"
    if analysis.status in ("failed", "interrupted") and not analysis.model_calls:
        return [heading]
    lines = [f"{heading}, {counted(analysis.model_calls, 'model call')} in {duration(analysis.seconds)}"]
    rows = [
        (target, "" if level is None else f"{level:.6g}", *_cells(item))
        for target, level, item in analysis.rows()
        if item["kind"] != "worst_case"
    ]
    lines += aligned(_HEADER, rows) if rows else []
    for target, entry in analysis.results.items():
        lines += figures(target, entry, analysis.method) + details(target, entry)
        if "curve" in entry and not len(entry.get("thresholds", [0])):
            lines.append(f"  {target} has no thresholds; 'hpcrel show --curves' prints its exceedance curve.")
    return lines


def _cells(answer: Mapping[str, Any]) -> tuple[str, str, str, str]:
    pf, low, high, error, beta = (answer[key] for key in ("pf", "ci_low", "ci_high", "std_error", "beta"))
    if answer["kind"] == "none":
        return "no answer", "", "", ""
    if answer["kind"] == "bound" and pf == 0:
        return f"< {high:.2e}", "no failure seen", "", ""
    if answer["kind"] == "bound" and pf == 1:
        return f"> 1 - {1 - low:.2e}", "all samples failed", "", ""
    interval = f"{low:.3e} to {high:.3e}" if math.isfinite(high) else f"none: {answer['kind'].replace('_', ' ')}"
    at_most, at_least = {"upper_bound": ("<= ", ">= "), "lower_bound": (">= ", "<= ")}.get(answer["kind"], ("", ""))
    cov = f"{100 * error / pf:.3g}%" if pf > 0 and math.isfinite(error) else ""
    return f"{at_most}{pf:.4e}", interval, cov, f"{at_least}{beta:.4f}"
