"""Mean densities from points, where the cells of the grid or of the geometry are not boxes for a quadrature.

Points that fill each cell miss a clump or a sheet, and points that follow the mass miss the faint cells. So both are
taken, each weighted by the volume that it stands for among all (the balance heuristic of Veach & Guibas 1995).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.grids.base import DustGrid
from skirtpol.grids.field import even_numbers
from skirtpol.grids.parallel import run_pieces, slices

POINTS = 2**14  # of each kind in a cell, times the root of the number of cells
FEWEST, MOST = 8, 1024
_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4)  # of the sequence that fills a cube most evenly
_POINTS_AT_ONCE = 2**15


def sampled_means(geometry: Geometry, grid: DustGrid, threads: int) -> Floats:
    """In m⁻³. They are exact in cells in which the density is constant."""
    view, core, volumes = GeometryView(geometry), grid._core(), grid._volumes()
    sampler, count = view.sampler(), grid.cell_count
    each = int(np.clip(POINTS / math.sqrt(count), FEWEST, MOST))
    draws = max(each * count, 2**16)

    def weighed(points: Floats, cells: NDArray[np.int32]) -> Floats:
        """The share of its cell that each point stands for, and that squared; both also times the density."""
        densities = np.minimum(view.density(*points.T.copy()), 1e100)
        weights = 1 / (each + draws * sampler.recipe.kept * densities * volumes[cells])
        return np.array([weights, weights * densities, weights**2, weights**2 * densities])

    def in_cells(part: slice) -> Floats:
        index = np.arange(part.start * each, part.stop * each)
        cells = (index // each).astype(np.int32)
        points = core.points_in_cells(cells, (index[:, None] + 0.5) * _STEPS % 1)
        return np.asarray(weighed(points, cells).reshape(4, -1, each).sum(axis=2))

    def in_mass(part: slice) -> tuple[NDArray[np.int32], Floats]:
        points, weights, _ = sampler.draw(even_numbers(draws, part.start, part.stop))
        cells = core.locate(points)
        used = (cells >= 0) & (weights > 0)
        return cells[used], weighed(points[used], cells[used]) if used.any() else np.zeros((4, 0))

    sums = np.hstack(run_pieces(in_cells, slices(count, _POINTS_AT_ONCE // each), threads))
    parts = slices(draws, _POINTS_AT_ONCE)
    for some in slices(len(parts), max(64, threads)):
        for cells, found in run_pieces(in_mass, parts[some], threads):
            for row, values in zip(sums, found, strict=True):
                np.add.at(row, cells, values)
    # What the shares lack of the whole cell has the density of its sparsely sampled parts.
    shares, means, squares, sparse = sums
    return np.asarray(np.maximum(means + (1 - shares) * sparse / squares, 0))
