"""Build the equations of motion from [time], [processes] and [dynamics]."""

import math
from collections.abc import Mapping
from typing import Any

from hpcrel import limits
from hpcrel.errors import InputError, did_you_mean
from hpcrel.expressions.graph import Node, constant, symbol
from hpcrel.expressions.values import Value
from hpcrel.job.faults import AlreadyReportedError
from hpcrel.job.scope import Scope
from hpcrel.job.sections import DynamicsSection, ProcessSection, TimeSection
from hpcrel.models.dynamics import Dynamics


def is_dynamic(document: Mapping[str, Any]) -> bool:
    return any(key in document for key in ("time", "processes", "dynamics"))


def _state_table(document: Mapping[str, Any]) -> Mapping[str, Any]:
    states = document.get("dynamics", {}).get("states")
    return states if isinstance(states, dict) else {}


def declare_motion(document: Mapping[str, Any], scope: Scope) -> None:
    """Put the symbols for time, the noises and the states in the scope."""
    scope.places["t"], scope.values["t"] = "the time", Value(symbol("t", varying=False))
    for key, table in (("processes", document.get("processes", {})), ("dynamics.states", _state_table(document))):
        scope.values |= {name: Value(symbol(name)) for name in scope.declare(key, table)}


def build_dynamics(document: Mapping[str, Any], scope: Scope, first_row: int) -> Dynamics:
    """Return the dynamics, as yet without watches."""
    faults, time = scope.faults, scope.values["t"].node
    grid = section = None
    with faults.at("time"):
        grid = _time_grid(faults.section(TimeSection, "time", document.get("time", {}), scope.number))
    noises = {}
    for name, table in document.get("processes", {}).items():
        with faults.at(place := f"processes.{name}"):
            intensity = _intensity(faults.section(ProcessSection, place, table), scope)
            if name in scope.values:
                noises[scope.values[name].node] = intensity
    with faults.at("dynamics"):
        if scope.unfinished and not _state_table(document):
            raise AlreadyReportedError
        section = faults.section(DynamicsSection, "dynamics", document.get("dynamics", {}), scope.number)

    states = {name: scope.values[name].node for name in _state_table(document) if name in scope.values}
    derivatives = _formulas("states", _state_table(document), states, scope)
    initial = _formulas("initial", section.initial if section else {}, states, scope)
    before = _formulas("before_step", section.before_step if section else {}, states, scope)
    after = _formulas("after_step", section.after_step if section else {}, states, scope)
    if section and section.integrator == "exponential" and len(states) > limits.EXPONENTIAL_STATES:
        faults.add(
            "dynamics.integrator", f"the exponential integrator takes at most {limits.EXPONENTIAL_STATES} states."
        )
    for state, node in initial.items():
        if node.free - {time}:
            faults.add(f"dynamics.initial.{state.data}", "a starting value cannot depend on states or processes.")
    if grid and first_row + grid[2] * len(noises) > limits.DIMENSION:
        faults.add(
            "time",
            f"{grid[2]:,} steps of {len(noises)} noises and {first_row:,} variables exceed the limit of "
            f"{limits.DIMENSION:,} random numbers. Use a longer step, with dynamics.substeps.",
        )
    if not grid or not section or len(derivatives) < len(states):
        raise AlreadyReportedError
    return Dynamics(
        *grid,
        substeps=section.substeps,
        time=time,
        noises=noises,
        first_row=first_row,
        states=tuple(derivatives),
        derivatives=tuple(derivatives.values()),
        initial=tuple(initial.get(state, constant(0.0)) for state in derivatives),
        before_step=tuple(before.items()),
        after_step=tuple(after.items()),
        integrator=section.integrator,
        check_step=section.check_step,
    )


def _time_grid(time: TimeSection) -> tuple[float, float, int]:
    """Return the start, the step and the number of steps, which rounds up unless it is whole but for rounding."""
    if time.end <= time.start:
        raise InputError(f"the end ({time.end:g}) must come after the start ({time.start:g}).")
    steps = (time.end - time.start) / time.step * (1 - 1e-12)
    if steps > limits.STEPS:
        raise InputError(f"this makes {steps:.4g} steps; the limit is {limits.STEPS:,}.")
    return time.start, time.step, max(math.ceil(steps), 1)


def _intensity(section: ProcessSection, scope: Scope) -> Node:
    if (section.intensity is None) == (section.spectral_density is None):
        raise InputError("give either 'intensity' or the two-sided 'spectral_density'.")
    given = scope.scalar(section.spectral_density if section.intensity is None else section.intensity)
    if given.free - {scope.values["t"].node}:
        raise InputError("the intensity cannot depend on states or processes. Multiply the noise where it is used.")
    if given.is_constant and not 0 <= given.data < math.inf:
        raise InputError(f"the intensity must be finite and not negative, got {given.data:g}.")
    return 2 * math.pi * given if section.intensity is None else given


def _formulas(key: str, table: Mapping[str, Any], states: Mapping[str, Node], scope: Scope) -> dict[Node, Node]:
    formulas = {}
    for name, raw in table.items():
        with scope.faults.at(f"dynamics.{key}.{name}"):
            if name in states:
                formulas[states[name]] = scope.scalar(raw)
            elif key != "states":
                hint = did_you_mean(name, states) or ' Add it to [dynamics.states], with the derivative "0".'
                raise InputError(f"'{name}' is not a state.{hint}")
    return formulas
