"""The mean density of a geometry in each cell of a grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.grids import deposition
from skirtpol.grids.base import DustGrid, StructuredGrid
from skirtpol.grids.cylindrical import CylindricalGrid
from skirtpol.grids.field import FAINTEST, Field, Indices, Probes, own_coordinates
from skirtpol.grids.levels import cells_by_level
from skirtpol.grids.octree import Octree
from skirtpol.grids.parallel import run_pieces, slices
from skirtpol.grids.quadrature import HIDDEN, Cells, first_means, members, refined_means
from skirtpol.grids.spherical import SphericalGrid
from skirtpol.grids.survey import Singles, roughness_limit, survey_octants, survey_structured

MASS_MISMATCH = 0.004  # between the quadrature and the probes, beyond which the gridding is done again with more care
CAREFUL_PROBES = 2**21
CAREFUL_EFFORT = 4.0
_CELLS_AT_ONCE = 2**13
_LARGEST = 1e38  # for a first mean, which is far too high if a node lies next to a cusp


def put_on_grid(geometry: Geometry, grid: DustGrid, out: Singles, threads: int, means: Floats | None = None) -> float:
    """Fill `out` with the cells' mean densities over their maximum, and return that maximum in m⁻³.

    `means` are those densities, if they are known already.
    """
    if means is None and deposition.can_deposit(geometry):
        means = deposition.cell_means(geometry, grid, threads)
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


def integral(grid: DustGrid, values: Singles) -> float:
    """The sum of value times volume over the cells."""
    if not isinstance(grid, StructuredGrid):
        return float(np.einsum("i,i", values, grid._volumes()))
    first, second, third = (np.abs(np.diff(edges)) for edges in grid._uniform_edges())
    return grid._JACOBIAN * float(np.einsum("ijk,i,j,k", values.reshape(grid.shape), first, second, third))


def _integrate(geometry: Geometry, grid: DustGrid, out: Singles, threads: int) -> float:
    """Fill `out` with mean densities, and return their unit."""
    view = GeometryView(geometry)
    if isinstance(grid, CylindricalGrid | SphericalGrid) and view.axisymmetric and not grid._axisymmetric:
        rings = replace(grid, azimuths=None)
        means = np.empty(rings.cell_count, dtype=np.float32)
        unit = _integrate(geometry, rings, means, threads)
        out.reshape(len(means), -1)[:] = means[:, None]
        return unit

    field = Field.of(geometry, grid)
    probe_cells, _ = _fill(field, out, threads, effort=1.0)
    probed = field.probes.mass * np.count_nonzero(probe_cells >= 0)
    if abs(integral(grid, out) * field.typical - probed) > MASS_MISMATCH:
        # Such as a sheet that is thin and oblique. Where it cannot be followed, counting probes conserves its mass.
        field = Field.of(geometry, grid, Probes.draw(geometry, CAREFUL_PROBES))
        probe_cells, lost = _fill(field, out, threads, effort=CAREFUL_EFFORT)
        counts = np.bincount(members(probe_cells, lost)[1], minlength=len(lost))
        out[lost] = counts * field.probes.mass / grid._volumes()[lost] / field.typical
    return field.typical


def _fill(field: Field, out: Singles, threads: int, effort: float) -> tuple[Indices, Indices]:
    """Returns the cell of each probe, and the cells whose structure could not be followed."""
    grid, probes = field.grid, field.probes
    if isinstance(grid, StructuredGrid):
        rough = survey_structured(field, grid, out, threads)
    else:
        assert isinstance(grid, Octree)
        rough = _survey_tree(field, grid, out, threads)
    probe_cells = grid._locate(probes.points).astype(np.intp)
    hidden = (probe_cells >= 0) & (probes.densities / field.typical > HIDDEN * out[probe_cells])
    rough = np.sort(np.concatenate([rough, probe_cells[hidden]]))
    rough = rough[np.diff(rough, prepend=-1) > 0]
    tolerance = roughness_limit(grid.cell_count) / 10  # of the error of one box, against the mass of its cell
    points = own_coordinates(grid, probes.points)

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


def _survey_tree(field: Field, tree: Octree, out: Singles, threads: int) -> Indices:
    limit = roughness_limit(tree.cell_count)
    rough_cells = [np.zeros(0 if tree.depth else 1, dtype=np.intp)]
    out[0] = 0
    for level, cells in cells_by_level(tree):
        if level.number == 0:
            continue
        families = cells.reshape(-1, 8)
        wanted = np.flatnonzero((families >= 0).any(axis=1))
        means, roughness = survey_octants(field, level.lower(8 * wanted), 2 * level.size, threads)
        rough = ~(roughness <= limit * means + field.floor)
        lower: Floats = level.lower()
        rough |= field.on_ridge(lower, lower + level.size[:, None]).any(axis=0).reshape(-1, 8)[wanted].ravel()
        cells = families[wanted].ravel()
        leaves = cells >= 0
        out[cells[leaves]] = np.where(rough, 0, means / field.typical)[leaves]
        rough_cells.append(cells[leaves & rough])
    return np.concatenate(rough_cells)
