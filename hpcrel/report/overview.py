"""The answers of all analyses by what they are about, and which of them stands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hpcrel.report.answers import point_of, subject
from hpcrel.results.agreement import Value, allowed_distance, distance
from hpcrel.results.records import AnalysisResult, Results

_KINDS = ("estimate", "approximation", "upper_bound", "bound", "lower_bound", "none")
_COUNT_IS_ENOUGH = 0.1
#: Among approximations, these come first and last.
_RANKS = {"sorm": -1, "kolmogorov": -1, "form": 1, "perturbation": 2, "mean_value": 2}


@dataclass(frozen=True)
class Answer:
    name: str
    analysis: AnalysisResult
    keys: Mapping[str, Any]

    @property
    def value(self) -> Value:
        pf, low, high = (float(self.keys[key]) for key in ("pf", "ci_low", "ci_high"))
        return Value(pf, low, high, str(self.keys["kind"]), True)

    @property
    def rank(self) -> tuple[float, ...]:
        """A precise count misses no failure region, so it comes before any other estimate."""
        analysis, value = self.analysis, self.value
        cov = self.keys["std_error"] / value.value if value.value > 0 and self.keys["std_error"] > 0 else math.inf
        is_precise = cov <= _COUNT_IS_ENOUGH
        return (
            _KINDS.index(value.kind),
            not (analysis.method == "monte_carlo" and is_precise),
            not (is_precise and analysis.status == "completed" and not analysis.warnings),
            _RANKS.get(analysis.method, 0),
            cov,
            value.value if value.kind == "upper_bound" else 0,
        )


@dataclass(frozen=True)
class Question:
    """One threshold of one target, at one point of a sweep."""

    target: str
    threshold: float | None
    sweep: Mapping[str, float]
    answers: list[Answer]

    @property
    def best(self) -> Answer:
        return min(self.answers, key=lambda answer: answer.rank)

    def event(self, units: Mapping[str, str]) -> str:
        level = "" if self.threshold is None else f"{self.threshold:.6g} {units.get(self.target, '')}".rstrip()
        event = f"{self.target} \u2265 {level}" if level else "limit state \u2264 0"
        return f"{event}, with {point_of(self.sweep, units)}" if self.sweep else event


def questions(results: Results) -> list[Question]:
    found: dict[tuple[int, str, float | None], Question] = {}
    for name, analysis in results.analyses.items():
        for target, threshold, keys in analysis.rows():
            if keys["kind"] != "worst_case" and analysis.method != "inverse_form":  # Its pf is of another design.
                question = Question(target, threshold, analysis.sweep, [])
                found.setdefault((analysis.point, target, threshold), question).answers.append(
                    Answer(name, analysis, keys)
                )
    return list(found.values())


def disagreements(asked: list[Question]) -> list[str]:
    """Name the estimates that are further from the answer than chance allows, and approximations that are far off."""
    limit, notes = allowed_distance(sum(len(question.answers) - 1 for question in asked)), []
    for question in asked:
        best = question.best
        for other in (one for one in question.answers if one.keys["kind"] != "none"):
            tolerance = 0.01 if other.value.kind in ("estimate", "bound") and best.value.kind == "estimate" else 0.25
            if distance(other.value, best.value, tolerance) > limit:
                notes.append(
                    f"{subject(question.target, question.threshold)}: {other.name} gives {other.value.value:.3g}, "
                    f"which disagrees with {best.value.value:.3g} from {best.name}."
                )
    return notes
