"""The mean density of a geometry in each cell of a grid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.cube import Cube
from skirtpol.geometry.meshes import MeshView
from skirtpol.grids import deposition
from skirtpol.grids.base import DustGrid
from skirtpol.grids.claims import require_axisymmetry
from skirtpol.grids.density import GridDensity
from skirtpol.grids.field import FAINTEST, Field, Indices, Probes, Singles
from skirtpol.grids.overlaps import overlap_means
from skirtpol.grids.parallel import run_pieces, slices
from skirtpol.grids.quadrature import HIDDEN, Cells, first_means, members, refined_means
from skirtpol.grids.sampled import sampled_means
from skirtpol.grids.survey import roughness_limit

MASS_MISMATCH = 0.004  # between the quadrature and the probes, beyond which the gridding is done again with more care
CAREFUL_PROBES = 2**21
CAREFUL_EFFORT = 4.0
_CELLS_AT_ONCE = 2**13
_LARGEST = 1e38  # for a first mean, which is far too high if a node lies next to a cusp


def put_on_grid(geometry: Geometry, grid: DustGrid, out: Singles, threads: int, means: Floats | None = None) -> float:
    """Fill `out` with the cells' mean densities over their maximum, and return that maximum in m⁻³.

    `means` are those densities, if they are known already.
    """
    if isinstance(geometry, GridDensity) and geometry.grid is grid:
        means = MeshView(geometry).densities()
    if means is None:
        means = grid._quick_means(geometry, threads)
    if means is None and deposition.holds_mesh(geometry):
        means = _mesh_means(geometry, grid, threads)
    if means is None and deposition.holds_particles(geometry):
        means = grid._deposit(geometry, threads)
    if means is None and isinstance(GeometryView(geometry).placement()[0], Cube):
        means = _cube_means(geometry, grid, threads)
    if means is not None:
        unit = float(means.max()) or 1.0
        np.divide(means, unit, out=out, casting="same_kind")
    else:
        unit = _integrate(geometry, grid, out, threads)
    peak = float(out.max())
    for part in slices(len(out), 2**16) if peak else ():
        values = out[part] / peak
        out[part] = np.where(values < FAINTEST, 0, values)  # subnormal numbers would slow the transport down
    return peak * unit


def _cube_means(geometry: Geometry, grid: DustGrid, threads: int) -> Floats:
    if not deposition.is_upright_cube(geometry) or grid._COORDINATES != Coordinates.CARTESIAN:
        return overlap_means(geometry, grid, threads)
    return _in_cuboids(lambda lower, upper: deposition.cube_means(geometry, lower.T, upper.T)[0].copy(), grid, threads)


def _mesh_means(geometry: Geometry, grid: DustGrid, threads: int) -> Floats:
    if not deposition.is_upright_cells(geometry) or grid._COORDINATES != Coordinates.CARTESIAN:
        return sampled_means(geometry, grid, threads)
    return _in_cuboids(partial(deposition.cells_means, geometry), grid, threads)


def _in_cuboids(means: Callable[[Floats, Floats], Floats], grid: DustGrid, threads: int) -> Floats:
    def in_part(part: slice) -> Floats:
        return means(*grid._cell_bounds(np.arange(part.start, part.stop)))

    return np.concatenate(run_pieces(in_part, slices(grid.cell_count, 2**14), threads))


def _integrate(geometry: Geometry, grid: DustGrid, out: Singles, threads: int) -> float:
    """Fill `out` with mean densities, and return their unit."""
    if GeometryView(geometry).axisymmetric and (rings := grid._rings()) is not None:
        means = np.empty(rings.cell_count, dtype=np.float32)
        unit = _integrate(geometry, rings, means, threads)
        out.reshape(len(means), -1)[:] = means[:, None]
        return unit

    if grid._axisymmetric:
        require_axisymmetry(geometry, grid)
    field = grid._field(geometry, Probes.draw(geometry))
    probe_cells, _ = _fill(grid, field, out, threads, effort=1.0)
    probed = field.probes.mass * np.count_nonzero(probe_cells >= 0)
    if abs(grid._integral(out) * field.typical - probed) > MASS_MISMATCH:
        # Such as a sheet that is thin and oblique. Where it cannot be followed, counting probes conserves its mass.
        field = grid._field(geometry, Probes.draw(geometry, CAREFUL_PROBES))
        probe_cells, lost = _fill(grid, field, out, threads, effort=CAREFUL_EFFORT)
        counts = np.bincount(members(probe_cells, lost)[1], minlength=len(lost))
        out[lost] = counts * field.probes.mass / grid._volumes()[lost] / field.typical
    return field.typical


def _fill(grid: DustGrid, field: Field, out: Singles, threads: int, effort: float) -> tuple[Indices, Indices]:
    """Returns the cell of each probe, and the cells whose structure could not be followed."""
    probes, rough = field.probes, grid._survey(field, out, threads)
    probe_cells = grid._locate(probes.points).astype(np.intp)
    hidden = (probe_cells >= 0) & (probes.densities / field.typical > HIDDEN * out[probe_cells])
    rough = np.sort(np.concatenate([rough, probe_cells[hidden]]))
    rough = rough[np.diff(rough, prepend=-1) > 0]
    tolerance = roughness_limit(grid.cell_count) / 10  # of the error of one box, against the mass of its cell
    points = grid._own_coordinates(*probes.points.T)

    def cells(numbers: Indices) -> Cells:
        lower, upper = grid._cell_bounds(numbers)
        inside, owners = members(probe_cells, numbers)
        return Cells(lower.T.copy(), upper.T.copy(), owners, points[:, inside], probes.densities[inside])

    unsettled, on_edge = np.empty((2, len(rough)), dtype=bool)

    def second_look(part: slice) -> None:
        means, unsettled[part], on_edge[part] = first_means(field, cells(rough[part]), tolerance)
        out[rough[part]] = np.minimum(means / field.typical, _LARGEST)

    run_pieces(second_look, slices(len(rough), _CELLS_AT_ONCE), threads)
    hard = rough[unsettled]
    if not len(hard):
        return probe_cells, hard
    means = out[hard].astype(float) * field.typical
    means, lost = refined_means(field, cells(hard), means, on_edge[unsettled], threads, tolerance, effort)
    out[hard] = means / field.typical
    return probe_cells, hard[lost]
