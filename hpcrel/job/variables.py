"""Build the marginal distribution of one entry of [variables]."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcrel.errors import InputError, suggest
from hpcrel.expressions.graph import Node, constant, is_nan, over, select
from hpcrel.expressions.interpreter import evaluate
from hpcrel.expressions.values import ELEMENT
from hpcrel.job.data import read_column
from hpcrel.job.faults import AlreadyReportedError
from hpcrel.job.files import Files
from hpcrel.job.scope import Scope, is_fixed
from hpcrel.job.sections import DataSection, TruncateSection, VariableSection
from hpcrel.probability.families import Family, find_family
from hpcrel.probability.fitting import fit, misfit
from hpcrel.probability.marginal import Marginal, truncated

_SYNONYMS = {"sigma": "std", "sd": "std", "mu": "mean", "min": "lower", "max": "upper", "df": "dof", "loc": "location"}


@dataclass(frozen=True)
class Draft:
    """A variable whose keys have been checked, but whose parameters may await other variables."""

    place: str
    section: VariableSection
    family: Family
    parameters: Mapping[str, Any]
    truncate: TruncateSection


def formulas_of(table: Any) -> Any:
    """Return the parts of a variable's table that may hold formulas."""
    if not isinstance(table, dict):
        return None
    return {key: value for key, value in table.items() if key not in ("distribution", "data", "fit")}


def draft_variable(place: str, table: Any, scope: Scope) -> Draft:
    faults = scope.faults
    if isinstance(table, dict) and "distribution" not in table:
        for key in table:
            if key.lower().startswith(("dist", "type")):
                raise InputError(f"unknown key '{key}'. Did you mean 'distribution'?")
    section = faults.section(VariableSection, place, table, scope.number)
    family = find_family(section.distribution)
    parameters = section.model_extra or {}
    unknown = [key for key in parameters if key not in family.keys]
    for key in unknown:
        meant = _SYNONYMS[key] if _SYNONYMS.get(key) in family.keys else key
        hint = suggest(meant, [*family.keys, *VariableSection.model_fields])
        if key in ("lower", "upper"):
            hint = f" To cut it off, write truncate = {{ {key} = ... }}."
        faults.add(f"{place}.{key}", f"{family.name} has no such parameter.{hint}")
    truncate = faults.section(TruncateSection, f"{place}.truncate", section.truncate or {})
    if unknown:
        raise AlreadyReportedError
    if section.fit and section.data is None:
        raise InputError("'fit' needs 'data'.")
    return Draft(place, section, family, parameters, truncate)


@dataclass(frozen=True)
class Distribution:
    """A family with its parameters, among them "truncate.lower" and "truncate.upper"."""

    family: Family
    nodes: Mapping[str, Node]

    @cached_property
    def marginal(self) -> Marginal:
        nodes = dict(self.nodes)
        lower, upper = nodes.pop("truncate.lower", None), nodes.pop("truncate.upper", None)
        marginal = self.family.marginal(nodes)
        return marginal if lower is None and upper is None else truncated(marginal, lower, upper)

    @property
    def numbers(self) -> dict[str, float]:
        return {
            key: float(node.data) for key, node in self.nodes.items() if node.is_constant and np.isfinite(node.data)
        }

    def varied(self, key: str, value: float) -> Marginal:
        return Distribution(self.family, {**self.nodes, key: constant(value)}).marginal


def build_distribution(draft: Draft, scope: Scope, files: Files) -> Distribution:
    raw = {**draft.parameters, **{f"truncate.{key}": value for key, value in draft.truncate if value is not None}}
    nodes: dict[str, Node] = {}
    for key, value in raw.items():
        with scope.faults.at(f"{draft.place}.{key}"):
            nodes[key] = _parameter(value, draft.section.size, scope)
    if len(nodes) < len(raw):
        raise AlreadyReportedError
    if draft.section.data is not None:
        nodes |= _fitted(draft, {key: scope.number(raw[key]) for key in draft.parameters}, scope, files)
    distribution = Distribution(draft.family, nodes)
    median = distribution.marginal.from_normal(constant(0.0))
    if not median.varying:
        bad = evaluate(over("max", draft.section.size or 1, ELEMENT, select(is_nan(median * 0.0), 1.0, 0.0)))
        if np.any(bad):
            some = ", for some of the elements" * bool(median.free)
            raise InputError(f"these parameters do not give a valid {draft.family.name} distribution{some}.")
    return distribution


def _parameter(raw: Any, size: int | None, scope: Scope) -> Node:
    value = scope.value(raw)
    if value.size not in (None, size):
        raise InputError(f"this is a vector of {value.size}, so the variable needs size = {value.size}.")
    if value.node.free - {ELEMENT}:
        raise InputError("a distribution cannot depend on time, states or processes.")
    if is_fixed(value) and value.size == 1:
        return value.at(0)
    return value.node


def _fitted(draft: Draft, given: Mapping[str, float], scope: Scope, files: Files) -> dict[str, Node]:
    place = f"{draft.place}.data"
    section = scope.faults.section(DataSection, place, draft.section.data)
    text = files.text(section.file)
    try:
        data, notes = read_column(text, section.column, section.decimal)
    except InputError as error:
        raise InputError(f"{section.file}: {error}") from None
    parameters = {**given, **fit(draft.family, data, draft.section.fit, given)}
    nodes = {key: constant(value) for key, value in parameters.items()}
    for note in filter(None, [*notes[:10], misfit(draft.family.marginal(nodes), data)]):
        scope.faults.warn(place, f"{section.file}: {note}")
    return nodes
