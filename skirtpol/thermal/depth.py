"""How deep each cell lies in the dust: the least optical depth on any way out, through the cells' faces."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.engine.nodes import NodeOptics
from skirtpol.grids.base import Faces, GridView

REFERENCE = 20e-6  # m; media are weighed against each other by their opacities here
SHORTEST = 2e-6  # m; dust gives little light below it
SHALLOW = 5.0  # an optical depth up to which a model needs no depths
PROBES, RAYS = 512, 128
NUDGE = 5e-5  # of a cell
# From one cell to the next: the distances from the first centre to the face, and from there to the second.
FACE = np.dtype([("start", "i4"), ("end", "i4"), ("leaving", "f8"), ("entering", "f8"), ("area", "f8")])


def fading(optics: NodeOptics) -> Floats:
    """(node, medium): the opacity that counts for how soon light is thermalized, and for how soon it dies."""
    return np.sqrt(np.maximum(optics.extinction - optics.scattering, 0) * optics.transport)


def _both_ways(faces: Faces, outside: int) -> NDArray:
    cells, others, near, areas = faces
    far, others = np.where(others < 0, 0, near), np.where(others < 0, outside, others)
    ways = (cells, others, near, far, areas), (others, cells, far, near, areas)
    return np.concatenate([np.rec.fromarrays(columns, dtype=FACE) for columns in ways])


class Depths:
    """Depths at a reference opacity. Times `ratios(optics)`, none is above the true depth at a node."""

    def __init__(self, optics: NodeOptics) -> None:
        self._cells, self._density, wavelengths = optics.cells, optics.density, optics.nodes.wavelengths
        rates = fading(optics)
        reference = rates[np.argmin(np.abs(np.log(wavelengths / REFERENCE)))]
        self._reference = np.where(reference > 0, reference, rates.max(axis=0))
        self._is_thick = self._finds_depth(rates[wavelengths >= min(SHORTEST, wavelengths.max())].max(axis=0))
        if self._is_thick:
            self.faces, extinction = (
                self._find_faces(GridView(optics.grid)),
                np.append(self._density @ self._reference, [0, 0]),
            )
            self._leaving = extinction[self.faces["start"]] * self.faces["leaving"]
            self._entering = extinction[self.faces["end"]] * self.faces["entering"]

    def ratios(self, optics: NodeOptics) -> Floats:
        absorbs = self._reference > 0
        return np.min(fading(optics)[:, absorbs] / self._reference[absorbs], axis=1, initial=1e30)

    @cached_property
    def below_surface(self) -> Floats:
        """Of the shallowest point of each cell, from outside the dust. The grid's holes count as one last cell."""
        if not self._is_thick:
            return np.zeros(len(self._density) + 1)
        outside = len(self._density) + 1
        centres = self._solve(np.array([outside]), np.zeros(1))
        shallowest = centres.copy()
        np.minimum.at(shallowest, self.faces["end"], centres[self.faces["start"]] + self._leaving)
        return np.where(np.isfinite(shallowest), shallowest, 0)[:outside]

    def scales(self, stars: Sequence[Floats]) -> Floats:
        """The depths over which the trapped light changes, which near a star depend on the size of its cavity."""
        if not (self._is_thick and stars):
            return self.below_surface
        cells, cavities = self._cells.locate(np.array(stars)), np.array([self._cavity(star) for star in stars])
        own = np.full(len(self._density) + 2, np.inf)
        np.minimum.at(own, self.faces["start"], self._leaving)
        cells[cells < 0] = len(self._density)
        return np.minimum(self.below_surface, self._solve(cells, cavities + own[cells])[:-1])

    def from_cells(self, cells: NDArray) -> Floats:
        return self._solve(cells, np.zeros(len(cells)))[:-1]

    def _cavity(self, star: Floats) -> float:
        """The least optical depth within twice the distance at which it reaches 1."""
        ways = np.random.default_rng(0).normal(size=(RAYS, 3))
        rays = self._density, self._reference, np.tile(star, (RAYS, 1)), ways / np.linalg.norm(ways, axis=1)[:, None]
        distances = self._cells.cast(*rays, np.full(RAYS, np.inf), np.ones(RAYS))[1]
        return float(self._cells.cast(*rays, 2 * distances, np.full(RAYS, np.inf))[0].min())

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

    def _find_faces(self, grid: GridView) -> NDArray:
        """A cell's neighbours lie just beyond the middles of its faces. After the cells come holes, and the outside."""
        if (own := grid.faces()) is not None:
            return _both_ways(own, outside=len(self._density) + 1)
        cells, axes = np.arange(len(self._density), dtype=np.int32), np.eye(3)[: 3 - grid.axisymmetric - grid.spherical]
        centres, volumes, found = self._points(cells, [0.5] * 3), grid.volumes(), []
        for step in np.concatenate([axes, -axes]) / 2:
            middles = self._points(cells, 0.5 + step * (1 - 1e-6))
            outward = middles - self._points(cells, 0.5 + step * (1 - 1e-6 - 2 * NUDGE))
            others, nudges = self._cells.locate(middles + outward), np.linalg.norm(outward, axis=1) + 1e-100
            far = np.where(others >= 0, np.linalg.norm(middles - centres[others], axis=1), 0)
            rays, ends = (
                (each[others < 0] for each in (middles + outward, outward / nudges[:, None])),
                np.full(np.count_nonzero(others < 0), np.inf),
            )
            comes_back = self._cells.cast(self._density, self._reference, *rays, ends, ends)[1] > 0  # type: ignore[call-arg]
            others[others < 0] = len(cells) + 1 - comes_back
            near, areas = np.linalg.norm(middles - centres, axis=1), volumes * NUDGE / nudges
            for columns in (cells, others, near, far, areas), (others, cells, far, near, areas):
                found.append(np.rec.fromarrays(columns, dtype=FACE)[others != cells])
        faces = np.concatenate(found)
        # Of a face that both cells have found, the smaller cell knows the area.
        pairs = faces["start"].astype(np.int64) * (len(cells) + 2) + faces["end"]
        order = np.lexsort((faces["area"], pairs))
        return faces[order[np.diff(pairs[order], prepend=-1) != 0]]

    def _solve(self, seeds: NDArray, depths: Floats) -> Floats:
        """At the centre of each cell, in the holes and outside, given that in some of them."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        count = len(self._density) + 2
        least = np.full(count, np.inf)
        np.minimum.at(least, seeds, depths)
        seeds = np.unique(seeds)
        starts, ends = np.append(self.faces["start"], np.full(len(seeds), count)), np.append(self.faces["end"], seeds)
        lengths = np.append(self._leaving + self._entering, least[seeds]) + 1e-100
        graph = csr_array((lengths, (starts.astype(np.int32), ends.astype(np.int32))), shape=(count + 1, count + 1))
        return dijkstra(graph, indices=count)[:count]
