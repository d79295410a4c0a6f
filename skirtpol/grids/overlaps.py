"""A cube onto cells whose walls are curved or oblique to its own, conserving the mass of each of its voxels.

Points in the voxels and points in the cells both estimate the volume that a voxel and a cell have in common, so
neither a small voxel in a large cell nor the reverse is missed. The estimates are then scaled until they add up to
the volume of each cell and, last and exactly, of each voxel.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.cube import Cube, CubeView
from skirtpol.grids.base import DustGrid
from skirtpol.grids.parallel import run_pieces, slices

FEWEST_POINTS, MOST_POINTS = 2**21, 2**24  # in all voxels together, and again in all cells
ROUNDS = 3
_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4)  # of the sequence that fills a cube most evenly
_POINTS_AT_ONCE = 2**16


class _Points(NamedTuple):
    """The voxel and the cell of each, with -1 for outside, and the volume that it stands for, in voxels."""

    voxels: NDArray[np.int32]
    cells: NDArray[np.int32]
    volumes: NDArray[np.float32]


def overlap_means(geometry: Geometry, grid: DustGrid, threads: int) -> Floats:
    """The mean density in each cell, in m⁻³, of a cube in any placement."""
    inner, matrix, _ = GeometryView(geometry).placement()
    assert isinstance(inner, Cube)
    cube = CubeView(inner)
    voxel_volume = abs(np.linalg.det(matrix)) * cube.sizes.prod()
    cell_volumes = grid._volumes() / voxel_volume
    chunks = _scatter(geometry, cube, grid, cell_volumes, threads)

    # One more factor at the end of each array serves the points that lie outside, and stays one.
    voxel_factors, cell_factors = np.ones(cube.values.size + 1), np.ones(grid.cell_count + 1)
    for _ in range(ROUNDS):
        cell_factors[:-1] = cell_volumes / _sums(chunks, voxel_factors, len(cell_volumes), by_cell=True)
        voxel_factors[:-1] = 1 / _sums(chunks, cell_factors, cube.values.size, by_cell=False)
    voxel_factors[:-1] *= cube.values.ravel() / cube.values.sum()
    voxel_factors[-1] = 0
    return cell_factors[:-1] * _sums(chunks, voxel_factors, len(cell_volumes), by_cell=True) / grid._volumes()


def _sums(chunks: list[_Points], factors: Floats, count: int, *, by_cell: bool) -> Floats:
    """The points' volumes times the factors of their voxels, by cell; or the other way round."""
    sums = np.zeros(count + 1)
    for voxels, cells, volumes in chunks:
        own, other = (cells, voxels) if by_cell else (voxels, cells)
        np.add.at(sums, own, volumes * factors[other])
    return sums[:-1]


def _scatter(geometry: Geometry, cube: CubeView, grid: DustGrid, cell_volumes: Floats, threads: int) -> list[_Points]:
    _, matrix, shift = GeometryView(geometry).placement()
    shape, core = cube.values.shape, grid._core()
    forward, origin = matrix * cube.sizes, matrix @ cube.corner + shift
    backward = np.linalg.inv(forward)
    per_voxel, per_cell = _points_in_each(cube.values.size), _points_in_each(grid.cell_count)

    def weighted(voxels: NDArray[np.integer], cells: NDArray[np.integer]) -> _Points:
        crowding = per_voxel * (voxels >= 0) + np.where(cells >= 0, per_cell / cell_volumes[cells], 0)
        return _Points(voxels.astype(np.int32), cells.astype(np.int32), (1 / crowding).astype(np.float32))

    def in_voxels(index: NDArray[np.int64]) -> _Points:
        voxels = index // per_voxel
        places = np.unravel_index(voxels, shape) + (index + 0.5) * _STEPS[:, None] % 1
        return weighted(voxels, core.locate(np.ascontiguousarray(np.einsum("ij,jn->ni", forward, places) + origin)))

    def in_cells(index: NDArray[np.int64]) -> _Points:
        cells = (index // per_cell).astype(np.int32)
        points = core.points_in_cells(cells, (index[:, None] + 0.5) * _STEPS % 1)
        places = np.floor(np.einsum("ij,nj->in", backward, points - origin))
        inside = ((places >= 0) & (places < np.array(shape)[:, None])).all(axis=0)
        voxels = np.ravel_multi_index(tuple(np.where(inside, places, 0).astype(np.intp)), shape)
        return weighted(np.where(inside, voxels, -1), cells)

    def in_chunks(draw: Callable[[NDArray[np.int64]], _Points], count: int) -> list[_Points]:
        return run_pieces(lambda part: draw(np.arange(part.start, part.stop)), slices(count, _POINTS_AT_ONCE), threads)

    return in_chunks(in_voxels, per_voxel * cube.values.size) + in_chunks(in_cells, per_cell * grid.cell_count)


def _points_in_each(count: int) -> int:
    return max(min(max(FEWEST_POINTS // count, 16), MOST_POINTS // count, 2**11), 1)
