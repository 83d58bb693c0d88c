"""Ready load processes, all driven by white noise or by normal variables."""

import math
import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hpcrel.errors import InputError
from hpcrel.expressions.values import constant_vector
from hpcrel.job.ready.parts import Parts
from hpcrel.job.scope import is_fixed, numbers_of
from hpcrel.job.sections import TimeSection
from hpcrel.schema import Count, Number, Positive, Section


class Envelope(Section):
    """Rises as (t / rise)^2, stays at 1 until `hold`, and decays (Jennings et al. 1968)."""

    rise: Positive
    hold: Positive
    decay: Positive


class Load(Section):
    envelope: Any = None


class WhiteNoise(Load):
    intensity: Any = None
    spectral_density: Any = None


class KanaiTajimi(WhiteNoise):
    frequency: Any
    damping_ratio: Any


class CloughPenzien(KanaiTajimi):
    high_pass_frequency: Any
    high_pass_damping_ratio: Any


class OrnsteinUhlenbeck(Load):
    variance: Any = None
    std: Any = None
    correlation_time: Any


class Spectrum(Load):
    spectral_density: str
    cutoff: Positive
    lowest: Annotated[Number, Field(ge=0)] = 0.0
    sides: Literal["two", "one"] = "two"
    terms: Annotated[Count, Field(le=20_000)] | None = None


def _time(parts: Parts) -> TimeSection:
    return parts.scope.faults.section(TimeSection, "time", parts.document.get("time", {}), parts.scope.number)


def _output(parts: Parts, load: Load, formula: str) -> None:
    """Give the process its value, times its envelope."""
    envelope = 1.0 if load.envelope is None else load.envelope
    if isinstance(envelope, dict):
        shape = parts.scope.faults.section(Envelope, f"{parts.place}.envelope", envelope, parts.scope.number)
        if shape.hold < shape.rise:
            raise InputError(
                "the envelope's 'hold' is the time at which it starts to decay, so it cannot precede 'rise'."
            )
        envelope = f"min(t/{shape.rise!r}, 1)**2 * exp(-{shape.decay!r}*max(t - {shape.hold!r}, 0))"
    parts.given("envelope", envelope)
    parts.define("", f"@envelope * ({formula})")


def _noise(parts: Parts, load: WhiteNoise) -> None:
    strength = load.model_dump(include={"intensity", "spectral_density"}, exclude_none=True)
    parts.put("processes", "@noise", {"kind": "white_noise", **strength})


def white_noise(parts: Parts, load: WhiteNoise) -> None:
    _noise(parts, load)
    _output(parts, load, "@noise")


def _soil(parts: Parts, load: KanaiTajimi) -> None:
    _noise(parts, load)
    parts.given("frequency", load.frequency, positive=True)
    parts.given("damping_ratio", load.damping_ratio, positive=True)
    parts.define("@soil", "@frequency**2*@x1 + 2*@damping_ratio*@frequency*@v1")
    parts.state("@x1", "@v1")
    parts.state("@v1", "@noise - @soil")


def kanai_tajimi(parts: Parts, load: KanaiTajimi) -> None:
    """The acceleration at the top of a layer of soil, which starts at rest."""
    _soil(parts, load)
    _output(parts, load, "@soil")


def clough_penzien(parts: Parts, load: CloughPenzien) -> None:
    """Kanai-Tajimi, followed by a high-pass filter that keeps the ground's displacement finite."""
    _soil(parts, load)
    for key in ("high_pass_frequency", "high_pass_damping_ratio"):
        parts.given(key, getattr(load, key), positive=True)
    parts.define("@passed", "@soil - @high_pass_frequency**2*@x2 - 2*@high_pass_damping_ratio*@high_pass_frequency*@v2")
    parts.state("@x2", "@v2")
    parts.state("@v2", "@passed")
    _output(parts, load, "@passed")


def ornstein_uhlenbeck(parts: Parts, load: OrnsteinUhlenbeck) -> None:
    """Stationary from the start, exact at the beginning of each step, and held over the step."""
    if (load.variance is None) == (load.std is None):
        raise InputError("give either 'variance' or 'std'.")
    time, key = _time(parts), "std" if load.variance is None else "variance"
    parts.given(key, getattr(load, key), positive=True)
    parts.given("correlation_time", load.correlation_time, positive=True)
    parts.put("processes", "@noise", {"kind": "white_noise", "intensity": time.step})  # Of unit variance.
    parts.define("@kept", f"where(t < {time.start + time.step / 2!r}, 0, exp(-{time.step!r}/@correlation_time))")
    parts.state("@unit", "0", before_step="@kept*@unit + sqrt(1 - @kept**2)*@noise")
    _output(parts, load, "@std * @unit" if key == "std" else "sqrt(@variance) * @unit")


def spectrum(parts: Parts, load: Spectrum) -> None:
    """Harmonics with normal amplitudes (Shinozuka and Jan 1972), with a period of twice the duration or more."""
    if load.lowest >= load.cutoff:
        raise InputError("'lowest' must be below 'cutoff'.")
    time, band = _time(parts), load.cutoff - load.lowest
    needed = math.ceil(band * (time.end - time.start) / math.pi)
    terms = load.terms or max(needed, 64)
    if terms > 20_000 or load.cutoff * time.step > math.pi * parts.scope.number(
        parts.document.get("dynamics", {}).get("substeps", 1)
    ):
        raise InputError("the cutoff is too high for this duration and step: lower it, or shorten the step.")
    if 2 * terms < needed:
        parts.scope.faults.warn(parts.place, f"with {terms} terms the load repeats itself. {needed} are advised.")
    omega = load.lowest + (np.arange(terms) + 0.5) * band / terms
    formula = re.sub(r"(?<![\w.])omega(?![\w.])", f"{parts.name}.omega", load.spectral_density)
    density = parts.scope.value(formula, {f"{parts.name}.omega": constant_vector(omega.tolist())})
    values = np.broadcast_to(numbers_of(density), terms) if is_fixed(density) else np.full(terms, np.nan)
    if not np.all((values >= 0) & (values < np.inf)):
        raise InputError("the spectral density must be finite and not negative at every frequency 'omega'.")
    parts.define("@omega", omega.tolist())
    parts.define("@amplitude", np.sqrt(values * band / terms * (2 if load.sides == "two" else 1)).tolist())
    for name in ("@cosines", "@sines"):
        parts.put("variables", name, {"distribution": "normal", "mean": 0, "std": 1, "size": terms})
    _output(parts, load, "sum(@amplitude*cos(@omega*t)*@cosines + @amplitude*sin(@omega*t)*@sines)")
