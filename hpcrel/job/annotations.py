"""The parts of a job that change no result: what it expects, its units, and the software that it needs."""

import shutil
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Annotated, Any, Literal

from pydantic import Field

from hpcrel.errors import InputError, MissingSoftwareError, shorten
from hpcrel.job.scope import Scope
from hpcrel.job.sections import Names
from hpcrel.schema import Number, Numbers, Section


class Expected(Section):
    """One [[expected]] table. `value` and `tolerance` have one number for each threshold, or one for all."""

    value: Annotated[Numbers, Field(min_length=1)]
    origin: Literal["exact", "independent", "paper"]
    tolerance: Annotated[Numbers, Field(min_length=1)] = (0.0,)
    source: str = ""
    quantity: str = "pf"
    analyses: Names | None = None
    target: str | None = None
    thresholds: Annotated[Numbers, Field(min_length=1)] | None = None
    at: dict[str, Number] = Field(default_factory=dict)


class Requirements(Section):
    programs: tuple[str, ...] = ()
    modules: tuple[str, ...] = ()


def build_expected(document: Mapping[str, Any], scope: Scope) -> list[Expected]:
    """Only the form is checked, so that a job still runs after a change. Validation checks the names."""
    tables, found = document.get("expected", []), []
    if not isinstance(tables, list):
        scope.faults.add("expected", "write each as [[expected]], with double brackets.")
        return []
    for position, table in enumerate(tables):
        with scope.faults.at(place := f"expected[{position}]"):
            found.append(scope.faults.section(Expected, place, table, scope.number))
            if min(found[-1].tolerance) < 0:
                raise InputError("a tolerance is a share of the value, and cannot be negative.")
    return found


def build_units(document: Mapping[str, Any], scope: Scope) -> dict[str, str]:
    units = document.get("units", {})
    for name, unit in units.items():
        if not isinstance(unit, str) or len(unit) > 40:
            scope.faults.add(f"units.{name}", f'expected a short text such as "m/s", got {shorten(repr(unit))}.')
    return dict(units)


def check_requirements(document: Mapping[str, Any], scope: Scope, job_name: str) -> None:
    with scope.faults.at("requires"):
        needed = scope.faults.section(Requirements, "requires", document.get("requires", {}))
        missing = [f"the program '{shorten(name)}'" for name in needed.programs if not shutil.which(name)]
        missing += [
            f"the Python module '{shorten(name)}'"
            for name in needed.modules
            if not (name.isidentifier() and find_spec(name))
        ]
        if missing:
            raise MissingSoftwareError([f"{job_name}: requires: not installed here: {', '.join(missing)}."])
