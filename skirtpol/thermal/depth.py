"""How deep each cell lies in the dust: the least optical depth on any way out, through the cells' faces."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.engine.nodes import NodeOptics
from skirtpol.grids.base import GridView

REFERENCE = 20e-6  # m; media are weighed against each other by their opacities here
SHORTEST = 2e-6  # m; dust gives little light below it
SHALLOW = 5.0  # an optical depth up to which a model needs no depths
PROBES = 512


def fading(optics: NodeOptics) -> Floats:
    """(node, medium): the opacity that counts for how soon light is thermalized, and for how soon it dies."""
    return np.sqrt(np.maximum(optics.extinction - optics.scattering, 0) * optics.transport)


class Depths:
    """Depths at a reference opacity. Times `ratios(optics)`, none is above the true depth at a node."""

    def __init__(self, optics: NodeOptics) -> None:
        self._cells, self._density, wavelengths = optics.cells, optics.density, optics.nodes.wavelengths
        rates = fading(optics)
        reference = rates[np.argmin(np.abs(np.log(wavelengths / REFERENCE)))]
        self._reference = np.where(reference > 0, reference, rates.max(axis=0))
        self._is_thick = self._finds_depth(rates[wavelengths >= min(SHORTEST, wavelengths.max())].max(axis=0))
        if self._is_thick:
            grid = GridView(optics.grid)
            self._link(np.eye(3)[: 3 - grid.axisymmetric - grid.spherical])

    def ratios(self, optics: NodeOptics) -> Floats:
        absorbs = self._reference > 0
        return np.min(fading(optics)[:, absorbs] / self._reference[absorbs], axis=1, initial=1e30)

    def below_surface(self) -> Floats:
        """Of the shallowest point of each cell, from outside the dust."""
        return self._solve(self._exits, self._exit_depths + self._beyond) if self._is_thick else self._zeros()

    def from_any_edge(self, points: Floats) -> Floats:
        """The same from the nearest edge of the grid, hole in it, or one of some points."""
        if not self._is_thick:
            return self._zeros()
        cells = self._cells.locate(np.ascontiguousarray(points))
        cells = cells[cells >= 0]
        return self._solve(np.append(self._exits, cells), np.append(self._exit_depths, -np.ones(len(cells))))

    def _zeros(self) -> Floats:
        return np.zeros(len(self._density))

    def _finds_depth(self, opacities: Floats) -> bool:
        extinction = self._density @ opacities
        count = min(PROBES, len(extinction))
        cells = np.append(np.argpartition(-extinction, count - 1)[:count], np.linspace(0, len(extinction) - 1, count))
        points = self._points(cells.astype(np.int32), [0.5] * 3)
        ways = np.concatenate([np.eye(3), -np.eye(3)])
        depths = [self._cells.optical_depths(self._density, opacities, way, points, 2 * SHALLOW)[0] for way in ways]
        return bool(np.min(depths, axis=0).max() > SHALLOW)

    def _points(self, cells: NDArray[np.int32], numbers: list[float] | Floats) -> Floats:
        return self._cells.points_in_cells(cells, np.tile(numbers, (len(cells), 1)))

    def _link(self, axes: Floats) -> None:
        """Find each cell's neighbours just beyond the middles of its faces along some axes."""
        cells, extinction = np.arange(len(self._density), dtype=np.int32), self._density @ self._reference
        centres, links, exits = self._points(cells, [0.5] * 3), [], []
        for step in np.concatenate([axes, -axes]) / 2:
            faces = self._points(cells, 0.5 + step * (1 - 1e-6))
            outward = faces - self._points(cells, 0.5 + 0.9999 * step)
            beyond = faces + outward
            others, own = self._cells.locate(beyond), extinction * np.linalg.norm(faces - centres, axis=1)
            kept = (others >= 0) & (others != cells)
            far = extinction[others[kept]] * np.linalg.norm(faces[kept] - centres[others[kept]], axis=1)
            links += [(cells[kept], others[kept], own[kept], far), (others[kept], cells[kept], far, own[kept])]
            ways = outward[others < 0] / (np.linalg.norm(outward[others < 0], axis=1, keepdims=True) + 1e-300)
            ends = np.full(len(ways), np.inf)
            further = self._cells.cast(self._density, self._reference, beyond[others < 0], ways, ends, ends)[0]
            exits.append((cells[others < 0], own[others < 0], further))
        self._starts, self._ends, self._leaving, self._entering = map(np.concatenate, zip(*links, strict=True))
        self._exits, self._exit_depths, self._beyond = map(np.concatenate, zip(*exits, strict=True))

    def _solve(self, seeds: NDArray, depths: Floats) -> Floats:
        """`depths` are those of the seeds' centres; a negative one makes the whole cell and its faces shallow."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        count = len(self._density)
        leaving = np.where(np.isin(self._starts, seeds[depths < 0]), 0, self._leaving)
        starts, ends = np.append(self._starts, np.full(len(seeds), count)), np.append(self._ends, seeds)
        lengths = np.append(leaving + self._entering, np.maximum(depths, 0)) + 1e-100
        order = np.lexsort((lengths, ends, starts))
        order = order[np.append(True, (np.diff(starts[order]) != 0) | (np.diff(ends[order]) != 0))]
        pairs = starts[order].astype(np.int32), ends[order].astype(np.int32)
        centres = dijkstra(csr_array((lengths[order], pairs), shape=(count + 1, count + 1)), indices=count)[:count]
        shallowest = centres.copy()
        np.minimum.at(shallowest, self._ends, centres[self._starts] + leaving)
        own = np.full(count, 0.0)
        np.maximum.at(own, self._exits, self._exit_depths)
        np.minimum.at(shallowest, seeds, np.maximum(depths - own[seeds], 0))
        return np.where(np.isfinite(shallowest), shallowest, 0)
