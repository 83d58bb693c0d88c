"""The responses of a batch of trusses or frames. Every array has a column for each sample.

A sample whose stiffness or mass is not positive, or not finite, gives NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import lapack

from hpcrel.arrays import Array, Floats
from hpcrel.models.frames.layout import Layout, dense

_NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Properties:
    """By member: EA then EI; the load across it; its mass for a unit length. By free freedom: load and mass."""

    rigidity: Floats
    line_loads: Floats
    loads: Floats
    line_mass: Floats
    masses: Floats
    #: The circular frequency of harmonic loads, and the damping ratio.
    forcing: Floats

    def part(self, columns: Array | list[int]) -> "Properties":
        return Properties(*(getattr(self, item.name)[:, columns] for item in fields(self)))


Solver = Callable[[Layout, Properties], Floats]


def solve_valid(solver: Solver, layout: Layout, given: Properties, rows: int) -> Floats:
    """Apply a solver to the valid samples, a few megabytes at a time."""
    valid = np.all(given.rigidity > 0, axis=0) & np.all(np.vstack([given.line_mass, given.masses]) >= 0, axis=0)
    valid &= np.isfinite(sum(getattr(given, item.name).sum(axis=0) for item in fields(given)))
    results, chosen = np.full((rows, len(valid)), np.nan), np.flatnonzero(valid)
    numbers = len(layout.free) * (len(layout.free) if solver in (frequencies, buckling) else 4 * layout.stiffness.width)
    at_once = max(_NUMBERS_AT_ONCE // numbers, 1)
    for first in range(0, len(chosen), at_once):
        columns = chosen[first : first + at_once]
        try:
            results[:, columns] = solver(layout, given.part(columns))[:rows]
        except np.linalg.LinAlgError:  # Some sample is singular to rounding.
            if len(columns) > 1:
                results[:, columns] = np.hstack([solve_valid(solver, layout, given.part([k]), rows) for k in columns])
    return results


def _loads(layout: Layout, given: Properties) -> Floats:
    return given.loads + layout.line_loads @ given.line_loads


def basic_forces(layout: Layout, rigidity: Floats, deformations: Array) -> Array:
    """Return the forces of shape (members, 3, samples), from the deformations of each member in turn."""
    axial, flexural = np.split(rigidity, 2)
    deformations = deformations.reshape(len(axial), 3, -1)
    moments = flexural[:, None] * (layout.bending @ deformations[:, 1:])
    return np.concatenate([(axial / layout.lengths[:, None] * deformations[:, 0])[:, None], moments], axis=1)


def _outputs(layout: Layout, given: Properties, displacements: Array) -> Array:
    """Return x, y and the rotation of all nodes, and then N and the two end moments of all members."""
    by_node = np.zeros((3 * len(layout.nodes), displacements.shape[1]), displacements.dtype)
    by_node[layout.free] = displacements
    forces = basic_forces(layout, given.rigidity, layout.compatibility @ displacements)
    forces[:, 1:] += layout.clamped_moments[:, :, None] * given.line_loads[:, None]
    return np.vstack([*by_node.reshape(len(layout.nodes), 3, -1).swapaxes(0, 1), *forces.swapaxes(0, 1)])


def statics(layout: Layout, given: Properties) -> Floats:
    """Solve all samples in one call, as the blocks of one band matrix."""
    band = layout.stiffness.band(given.rigidity)
    loads = _loads(layout, given).T.ravel()
    *_, solution, failed = lapack.dpbsv(band.reshape(len(loads), -1).T, loads, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError
    return _outputs(layout, given, solution.reshape(len(band), -1).T)


def _mass(layout: Layout, given: Properties) -> Floats:
    band = layout.mass.band(given.line_mass)
    band[:, :, 0] += given.masses.T
    return band


def harmonic(layout: Layout, given: Properties) -> Floats:
    """Return the steady amplitudes under harmonic loads, with the complex stiffness K (1 + 2 i damping ratio)."""
    frequency, ratio = given.forcing[:, :, None, None]
    band = (1 + 2j * ratio) * layout.stiffness.band(given.rigidity) - frequency**2 * _mass(layout, given)
    lower, reach = band.reshape(-1, band.shape[2]).T, band.shape[2] - 1
    full = np.zeros((3 * reach + 1, lower.shape[1]), complex, order="F")
    full[2 * reach :] = lower
    for offset in range(1, reach + 1):
        full[2 * reach - offset, offset:] = lower[offset, :-offset]
    *_, solution, failed = lapack.zgbsv(reach, reach, full, _loads(layout, given).T.ravel(), overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError
    return np.abs(_outputs(layout, given, solution.reshape(len(band), -1).T))


def _inverse_eigenvalues(layout: Layout, given: Properties, band: Floats) -> Floats:
    """Return the values of K x = value B x from the least positive one on; infinite where there are no more."""
    inverse = np.linalg.inv(np.linalg.cholesky(dense(layout.stiffness.band(given.rigidity))))
    values = np.linalg.eigvalsh(inverse @ dense(band) @ inverse.swapaxes(1, 2)).T[::-1]
    with np.errstate(divide="ignore"):
        return 1 / np.where(values > 1e-13 * np.abs(values).max(axis=0), values, 0.0)


def frequencies(layout: Layout, given: Properties) -> Floats:
    """Return the circular natural frequencies of the unloaded structure."""
    return np.sqrt(_inverse_eigenvalues(layout, given, _mass(layout, given)))


def buckling(layout: Layout, given: Properties) -> Floats:
    """Return the factors on all loads at which the structure buckles, by linear theory."""
    first = 3 * len(layout.nodes)
    forces = statics(layout, given)[first : first + len(layout.members)]
    return _inverse_eigenvalues(layout, given, layout.geometric_stiffness.band(-forces))
