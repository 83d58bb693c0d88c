"""Charts of the answers and their errors."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpcrel.methods.outcome import Entry
from hpcrel.probability.intervals import Z, binomial_interval, reliability_index
from hpcrel.report.answers import point_of
from hpcrel.report.drawing import (
    COLOURS,
    Chart,
    band,
    colour,
    positive,
    probability_axis,
    probability_limits,
    text,
    with_unit,
)
from hpcrel.report.levels import levels_with
from hpcrel.report.overview import Answer, Question
from hpcrel.results.records import Results

Units = Mapping[str, str]
_MARKERS = {"upper_bound": "v", "lower_bound": "^", "approximation": "D"}
_MOST_METHODS = 16


def side_by_side(asked: Sequence[Question]) -> Iterator[Chart]:
    for question in asked:
        answers = [answer for answer in question.answers if answer.keys["kind"] != "none"][:_MOST_METHODS]
        if question.threshold is None and not question.sweep and len(answers) > 1:
            caption = "Bars are 95% intervals. A diamond is an approximation; a triangle is a bound, and points to pf."
            yield Chart("methods", "The methods side by side", caption, partial(_draw_methods, answers))


def _shown(answer: Answer) -> tuple[float, str]:
    """Return where an answer is drawn, and its marker. With no failure, that is the bound."""
    value = answer.value
    return (value.high, "v") if value.value == 0 else (value.value, _MARKERS.get(value.kind, "o"))


def _draw_methods(answers: Sequence[Answer], axes: Axes) -> None:
    for row, answer in enumerate(answers):
        pf, marker = _shown(answer)
        axes.plot(positive([answer.value.low, answer.value.high]), [row, row], color=colour(0))
        axes.plot(pf, row, marker={"v": "<", "^": ">"}.get(marker, marker), color=colour(0))
    low, high = probability_limits([_shown(one)[0], one.value.low, one.value.high] for one in answers)
    axes.set(xlim=(low, high), xscale="log" if high > 8 * low else "linear", xlabel="probability of failure")
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_formatter("{x:.3g}" if low > 0.01 else "{x:.2e}")
        axes.locator_params(axis="x", nbins=5)
    axes.set_yticks(range(len(answers)), [text(answer.name, 26) for answer in answers])
    axes.set_ylim(len(answers) - 0.5, -0.5)


def exceedance(results: Results, asked: Sequence[Question], units: Units) -> Iterator[Chart]:
    for target in dict.fromkeys(name for analysis in results.analyses.values() for name in analysis.results):
        series = []
        for name, analysis in results.analyses.items():
            curve = analysis.results[target].get("curve")
            points = [
                (question.threshold or 0.0, answer)
                for question in asked
                for answer in question.answers
                if question.target == target and answer.name == name and answer.keys["kind"] != "none"
            ]
            if (curve and len(curve["pf"])) or (points and target != "limit_state"):
                label = f"{name.partition('[')[0]}, {point_of(analysis.sweep, units)}" if analysis.sweep else name
                series.append((label, curve, points))
        if series:
            caption = "Bands and bars are 95% intervals. Markers are the job's thresholds; a triangle is a bound."
            caption += f" {len(COLOURS)} of {len(series):,} analyses are shown." * (len(series) > len(COLOURS))
            shown = [series[k] for k in np.unique(np.linspace(0, len(series) - 1, len(COLOURS)).round().astype(int))]
            title = "Distribution of the limit state" if target == "limit_state" else f"Exceedance of {target}"
            yield Chart(f"exceedance-{target}", title, caption, partial(_draw_exceedance, target, shown, units))


def _draw_exceedance(target: str, series: Sequence[tuple[str, Any, Any]], units: Units, axes: Axes) -> None:
    marked = [_shown(answer)[0] for _, _, points in series for _, answer in points]
    floor, seen = min(min(marked, default=1) / 1e3, 1e-9), []
    for position, (label, curve, points) in enumerate(series):
        style: Any = {"color": colour(position), "label": text(label)}
        if curve and (kept := (curve["pf"] < 0.95) & (curve["pf"] > floor) & (abs(curve["thresholds"]) < 1e300)).any():
            band(axes, *(curve[key][kept] for key in ("thresholds", "pf", "ci_low", "ci_high")), **style)
            seen.append(curve["pf"][kept])
        for threshold, answer in points[:: 1 + len(points) // 40]:
            pf, marker = _shown(answer)
            axes.plot([threshold] * 2, positive([answer.value.low, answer.value.high]), color=style["color"])
            axes.plot(threshold, pf, marker, markersize=9 - 0.9 * min(position, 5), fillstyle="none", **style)
    if target == "limit_state":
        axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xlabel(with_unit("limit state g" if target == "limit_state" else target, units, target))
    probability_axis(
        axes, "P(limit state \u2264 g)" if target == "limit_state" else "probability of exceedance", [marked, *seen]
    )


def sweeps(asked: Sequence[Question], units: Units) -> Iterator[Chart]:
    for target in dict.fromkeys(question.target for question in asked if question.sweep):
        own = [question for question in asked if question.target == target]
        # Constants that change together are one axis, and the others make the separate lines.
        sizes = {key: len({question.sweep[key] for question in own}) for key in own[0].sweep}
        along = max(sizes, key=lambda key: sizes[key])
        others = [key for key in sizes if len({(one.sweep[along], one.sweep[key]) for one in own}) > sizes[along]]
        lines: dict[str, list[tuple[float, Answer]]] = {}
        for question in own:
            for answer in question.answers:
                parts = [answer.name.partition("[")[0]] * (len(question.answers) > 1)
                parts += [point_of({key: question.sweep[key] for key in others}, units)]
                parts += [point_of({target: question.threshold}, units) if question.threshold is not None else ""]
                lines.setdefault(", ".join(filter(None, parts)), []).append((question.sweep[along], answer))
        caption = "Bands are 95% intervals; a triangle is a bound. The points share their random numbers."
        caption += f" The first {len(COLOURS)} of {len(lines):,} lines are shown." * (len(lines) > len(COLOURS))
        draw = partial(_draw_sweep, list(lines.items())[: len(COLOURS)], with_unit(along, units))
        yield Chart(f"sweep-{target}", f"Sweep of {along}: {target}", caption, draw)


def _draw_sweep(lines: Sequence[tuple[str, list[tuple[float, Answer]]]], label: str, axes: Axes) -> None:
    seen = []
    for position, (name, points) in enumerate(lines):
        x, *columns = np.array(sorted((at, one.value.value, one.value.low, one.value.high) for at, one in points)).T
        pf, low, high = columns
        band(axes, x, pf, low, np.where(pf > 0, high, np.nan), color=colour(position), label=text(name), marker=".")
        axes.plot(x[pf == 0], high[pf == 0], "v", color=colour(position))
        seen += [pf, high]
    axes.set(xlabel=label, xscale="log" if x[0] > 0 and x[-1] >= 100 * x[0] else "linear")
    probability_axis(axes, "probability of failure", seen)


def convergence(name: str, target: str, entry: Entry, units: Units) -> Iterator[Chart]:
    found = levels_with(target, entry, "convergence", units)
    if found := [(label, one["convergence"]) for label, one in found if np.sum(one["convergence"]["pf"] > 0) > 2]:
        caption = "The estimate and its 95% interval as the samples grew."
        yield Chart(
            f"convergence-{name}-{target}",
            f"Convergence of {name}: {target}",
            caption,
            partial(_draw_convergence, found),
        )


def _draw_convergence(found: Sequence[tuple[str, Entry]], axes: Axes) -> None:
    seen = []
    for position, (label, run) in enumerate(found):
        kept = (run["samples"] >= np.nanmax(run["samples"]) / 2000) & (run["pf"] > 0)
        columns = [run[key][kept] for key in ("samples", "pf", "ci_low", "ci_high")]
        if len(found) > 1:
            columns[1:] = [column / columns[1][-1] for column in columns[1:]]
        band(axes, *columns, color=colour(position), label=text(label), marker=".")
        seen += [columns[1], columns[2][-3:], columns[3][-3:]]
    axes.set(xscale="log", xlabel="samples")
    if len(found) > 1:
        axes.set(ylim=(0, 2), ylabel="pf over its last value")
    else:
        probability_axis(axes, "probability of failure", seen)


def asymptotic_fit(name: str, target: str, entry: Entry, units: Units) -> Iterator[Chart]:
    if found := levels_with(target, entry, "support", units):
        caption = (
            "Support points, with all standard deviations divided by f; the most probable fit; and, as a star, "
            "the answer at f = 1. Bars are 95% intervals."
        )
        yield Chart(
            f"fit-{name}-{target}", f"Support points and fit of {name}: {target}", caption, partial(_draw_fit, found)
        )


def _draw_fit(found: Sequence[tuple[str, Entry]], axes: Axes) -> None:
    for position, (label, one) in enumerate(found):
        style: Any = {"color": colour(position)}
        f, beta, failures, samples = (one["support"][key] for key in ("factors", "beta", "failures", "samples"))
        kept = np.isfinite(beta) & (beta > -1)
        axes.vlines(f[kept], *reliability_index(binomial_interval(failures[kept], samples[kept])), **style)
        axes.plot(f[kept], beta[kept], "o", markersize=4, label=text(label), **style)
        if (fit := one.get("fit")) and np.isfinite(fit["A"]):
            x = np.linspace(f[kept].min(initial=1), max(f[kept].max(initial=1), 1))
            axes.plot(x, fit["A"] * x + fit["B"] * x ** -fit["p"], "--", linewidth=1, **style)
            axes.errorbar(1, one["beta"], Z * one["beta_error"], marker="*", markersize=11, **style)
    axes.set(xlabel="scale factor f", ylabel="reliability index \u03b2")
