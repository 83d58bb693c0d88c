"""Random fields. A field NAME is a vector with an element for each point, made from the normal variables NAME.u."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field
from threadpoolctl import threadpool_limits

from hpcrel import limits
from hpcrel.arrays import Floats
from hpcrel.errors import InputError, did_you_mean
from hpcrel.expressions.batches import batched
from hpcrel.expressions.graph import symbol
from hpcrel.expressions.interpreter import evaluate
from hpcrel.expressions.values import ELEMENT, Value, constant_vector
from hpcrel.job.ready.parts import Parts
from hpcrel.job.scope import Derived, Scope, names_in
from hpcrel.job.variables import Draft, build_distribution, draft_variable, formulas_of
from hpcrel.probability.fields import bases
from hpcrel.probability.fields.covariance import Autocovariance, Covariance, Grid, cell_averaged, midpoint_error
from hpcrel.probability.marginal import GRID
from hpcrel.probability.nataf import hermite_coefficients, normal_correlations
from hpcrel.schema import Count, Counts, Flag, Fraction, Numbers, Section

_DEFAULT_TOLERANCE = 0.01
_AXES = "xyz"
_LAGS = [symbol(f"d{axis}", varying=False) for axis in _AXES]
_NORMAL = symbol("normal")
_TRUNCATED = {"karhunen_loeve": bases.karhunen_loeve, "eole": bases.eole, "spectral": bases.spectral}


class GridSection(Section):
    lower: Numbers | None = None
    upper: Annotated[Numbers, Field(min_length=1, max_length=3)]
    cells: Counts


class RandomField(Section):
    """The other keys describe the distribution, as for a variable."""

    model_config = ConfigDict(extra="allow")
    autocorrelation: str
    correlation_of: Literal["field", "normal"] = "field"
    grid: dict[str, Any] | None = None
    points: Any = None
    weights: Any = None
    method: Literal["karhunen_loeve", "eole", "midpoint", "local_average", "spectral"] = "karhunen_loeve"
    tolerance: Fraction | None = None
    order: Count | None = None
    rescale: Flag = False


def random_field(parts: Parts, field: RandomField) -> None:
    if field.tolerance and field.order:
        raise InputError("give 'tolerance' or 'order', not both.")
    points, weights, grid = _points(parts, field)
    own = {f"{parts.name}.{axis}": constant_vector(x) for axis, x in zip(_AXES, points.T, strict=False)}
    own[f"{parts.name}.weights"] = constant_vector(weights)
    own[f"{parts.name}.index"] = constant_vector(np.arange(len(points)))
    for name, value in own.items():
        parts.define(name, Derived.of(value))
    parts.scope.values |= own
    if "size" in (table := field.model_extra or {}):
        raise InputError("a field has no 'size': it has one element for each point.")
    draft = draft_variable(parts.place, table | {"size": len(points)}, parts.scope)

    with threadpool_limits(1):  # So that the bits do not depend on the ranks' threads.
        stated = Covariance(
            _autocorrelation(parts.scope, field, points.shape[1]), points, weights / weights.sum(), grid
        )
        series = _nataf_series(parts, draft) if field.correlation_of == "field" else None
        varying = {name: parts.scope.values.get(name) for name in names_in([field.autocorrelation])}
        key = repr((field.model_dump(exclude=set(table)), {name: v and v.node for name, v in varying.items()}))
        key += "".join(x.tobytes().hex() for x in (points, weights, np.zeros(0) if series is None else series))
        basis, notes = parts.files.remembered(key, lambda: _expand(field, stated, series))
    if notes["truncation_error"] > (field.tolerance or _DEFAULT_TOLERANCE) * (1 + 1e-9):
        message = f"{basis.terms:,} terms miss {notes['truncation_error']:.1%} of the variance."
        if field.tolerance:
            raise InputError(f"{message} No more can be kept: raise 'tolerance', or use midpoint on a grid.")
        parts.scope.faults.warn(parts.place, f"{message} That matters most where failure is local.")
    parts.scope.notes[parts.place] = notes
    parts.put("variables", "@u", {"distribution": "normal", "mean": 0, "std": 1, "size": basis.terms})
    factors = constant_vector(np.sqrt(notes["variance"] / basis.variances)).node if field.rescale else 1.0

    def build(scope: Scope) -> Value:
        normal = batched(basis.apply, [scope.values[f"{parts.name}.u"]], len(points), basis.cost)
        return Value(
            build_distribution(draft, scope, parts.files).marginal.from_normal(factors * normal.node), len(points)
        )

    parts.define("", Derived([f"{parts.name}.u", formulas_of(table)], build))


def _expand(field: RandomField, stated: Covariance, series: Floats | None) -> tuple[bases.Basis, dict[str, Any]]:
    """Return the basis of the normal field, and what the results say of it."""
    stated.check()
    covariance = stated if series is None else replace(stated, function=_of_normals(stated, series))
    notes: dict[str, Any] = {"method": field.method, "points": len(stated.points)}
    if field.method == "local_average":
        if not stated.grid:
            raise InputError("local_average needs the cells of a 'grid'.")
        covariance = replace(covariance, function=cell_averaged(covariance.function, stated.grid))
    elif stated.grid:
        notes["cell_error"] = midpoint_error(covariance.function, stated.grid)
    if field.method in _TRUNCATED or field.tolerance or field.order:
        truncation = bases.Truncation(field.tolerance or _DEFAULT_TOLERANCE, field.order)
        basis = _TRUNCATED.get(field.method, bases.karhunen_loeve)(covariance, truncation)
    else:
        basis = bases.untruncated(covariance)
    errors = np.abs(1 - basis.variances / covariance.variance)
    return basis, notes | {
        "terms": basis.terms,
        "truncation_error": float(stated.weights @ errors),
        "largest_error": float(errors.max()),
        "variance": covariance.variance,
        "spectrum": basis.spectrum[:100].tolist(),
    }


def _points(parts: Parts, field: RandomField) -> tuple[Floats, Floats, Grid | None]:
    """Return the points, the size of the cell of each, and the grid if there is one."""
    if (field.grid is None) == (field.points is None) or (field.grid and field.weights is not None):
        raise InputError("give either 'grid', or 'points' with optional 'weights'.")
    if field.grid is not None:
        box = parts.scope.faults.section(GridSection, f"{parts.place}.grid", field.grid, parts.scope.number)
        grid = Grid(box.lower or (0.0,) * len(box.upper), box.upper, box.cells)
        if not len(grid.lower) == len(grid.upper) == len(grid.cells) or grid.spacing.min() <= 0:
            raise InputError("a grid needs one 'lower', one greater 'upper' and one 'cells' for each axis.")
        _check_count(math.prod(grid.cells))
        return grid.centres, np.full(math.prod(grid.cells), grid.spacing.prod()), grid
    if isinstance(field.points, str):
        points, weights = _member_centres(parts, field.points)
    else:
        points = parts.numbers("points", field.points)
        weights = np.ones(len(points))
    _check_count(len(points))
    if points.shape[1] > 3:
        raise InputError(f"a point has one to three coordinates, got {points.shape[1]}. Give one point to a row.")
    if field.weights is not None:
        weights = parts.numbers("weights", field.weights).ravel()
        if len(weights) != len(points) or weights.min() <= 0:
            raise InputError(f"'weights' needs {len(points):,} positive numbers, one for each point.")
    return points, weights, None


def _member_centres(parts: Parts, name: str) -> tuple[Floats, Floats]:
    if name not in parts.frames:
        raise InputError(
            f"'{name}' is not a valid truss or frame.{did_you_mean(name, parts.frames)} "
            'Points in a file are given as { file = "name.csv" }.'
        )
    layout = parts.frames[name].layout
    return layout.nodes[layout.members].mean(axis=1), layout.lengths


def _check_count(points: int) -> None:
    if points > limits.FIELD_POINTS:
        raise InputError(f"a field may have {limits.FIELD_POINTS:,} points, got {points:,}.")


def _autocorrelation(scope: Scope, field: RandomField, dimensions: int) -> Autocovariance:
    lags = _LAGS[:dimensions]
    distance = abs(lags[0]) if dimensions == 1 else sum((lag * lag for lag in lags[1:]), lags[0] * lags[0]) ** 0.5
    names: Mapping[str, Value] = {"r": Value(distance)} | {lag.data: Value(lag) for lag in lags}
    if clash := set(names) & set(names_in(field.autocorrelation)) & {*scope.places, *scope.waiting}:
        raise InputError(f"in an autocorrelation, '{clash.pop()}' is a distance, so the job cannot use that name.")
    node = scope.scalar(field.autocorrelation, names)

    def function(given: Sequence[Floats]) -> Floats:
        shape = np.broadcast_shapes(*(np.shape(lag) for lag in given))
        return np.broadcast_to(evaluate(node, dict(zip(lags, given, strict=True))), shape)

    return function


def _nataf_series(parts: Parts, draft: Draft) -> Floats | None:
    """Return the field's correlation as a series in that of the normal field, unless the two are the same."""
    if draft.family.name == "normal" and not draft.section.truncate:
        return None
    advice = "Set correlation_of = 'normal', to give the autocorrelation of the normal field behind it."
    if random := parts.scope.waiting.intersection(names_in(formulas_of(dict(draft.parameters)))):
        raise InputError(f"this distribution depends on '{min(random)}', which is random. {advice}")
    node = build_distribution(draft, parts.scope, parts.files).marginal.from_normal(_NORMAL)
    elements = np.linspace(0, (draft.section.size or 1) - 1, 9).astype(int)
    values = np.broadcast_to(evaluate(node, {ELEMENT: elements[:, None], _NORMAL: GRID}), (len(elements), len(GRID)))
    shapes = np.array([hermite_coefficients(row if np.ptp(row) else GRID) for row in values]) ** 2
    if np.ptp(shapes, axis=0).max() > 1e-3:
        raise InputError(f"the shape of this distribution changes from point to point. {advice}")
    return shapes[len(shapes) // 2]


def _of_normals(stated: Covariance, series: Floats) -> Autocovariance:
    """Return the normal field's correlation, by a table, since there may be 10^8 pairs of points."""
    steps, lowest = 2**15, float(np.polynomial.polynomial.polyval(-1.0, series))
    table = normal_correlations(series, np.linspace(lowest, 1, steps + 1))
    table[-1], slopes = 1.0, np.append(np.diff(table), 0.0)

    def function(lags: Sequence[Floats]) -> Floats:
        position = (stated.function(lags) - lowest) * (steps / (1 - lowest))
        if position.min() < -1e-3:
            raise InputError(f"with this distribution, a correlation cannot be below {lowest:.4g}.")
        cell = position.astype(int)
        return table[cell] + slopes[cell] * (position - cell)

    some = stated.spread_points(min(200, len(stated.points)))
    values = np.linalg.eigvalsh(replace(stated, function=function).between(some, some))
    if -values[values < 0].sum() > 0.02 * values.sum():
        raise InputError(
            "no Nataf field has this autocorrelation with this distribution: that of the normal field is not "
            "positive definite. Set correlation_of = 'normal' to give that one instead."
        )
    return function
