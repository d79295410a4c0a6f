"""The grid whose cells are the parts of a box nearest to each of many sites."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats
from skirtpol._core.grids.voronoi import Voronoi
from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.meshes import MeshView, VoronoiMesh
from skirtpol.geometry.symmetry import Flip
from skirtpol.geometry.tessellation import Tessellation, tessellation_of
from skirtpol.grids.base import DustGrid, Faces, Load
from skirtpol.grids.sampled import sampled_means


@dataclass(frozen=True, eq=False, repr=False)
class VoronoiGrid(DustGrid):
    """A cell around each site, with all of the box that is nearer to it than to any other.

    There may be 10⁸ sites, also on the box, on a lattice or in one plane. They coincide if they are within 1e-10 of the
    box's greatest coordinate. A cell's centre is its centroid. Where thousands of sites lie on one sphere, the set-up
    grows as their number squared.

    Parameters
    ----------
    sites
        Of shape (n, 3), or a `VoronoiMesh`, whose very cells the grid then has. Sites outside the bounds get no cell,
        and those that coincide share one. The cells have an order of their own: `locate(sites)` tells it.
    bounds
        [[x0, x1], [y0, y1], [z0, z1]] times a unit; by default those of the mesh.
    """

    sites: u.Quantity | VoronoiMesh
    _: KW_ONLY
    bounds: u.Quantity | None = None

    def __post_init__(self) -> None:
        cells = None
        if isinstance(mesh := self.sites, VoronoiMesh):
            vars(self)["sites"] = mesh.sites
            if self.bounds is None:
                vars(self)["bounds"], cells = mesh.bounds, MeshView(mesh).tessellation
        if self.bounds is None:
            raise ModelError("a VoronoiGrid needs its box: give bounds=[[x0, x1], [y0, y1], [z0, z1]] times a unit")
        vars(self)["_tessellation"] = cells or tessellation_of(self)

    @property
    def cell_count(self) -> int:
        return len(self._cells.sites)

    def __repr__(self) -> str:
        return f"<VoronoiGrid of {self.cell_count} cells>"

    @property
    def _cells(self) -> Tessellation:
        return self.__dict__["_tessellation"]

    def _build(self, loads: Sequence[Load], threads: int) -> tuple[DustGrid, dict[int, Floats]]:
        self._cells.build(threads)
        return self, {}

    def _core(self, *, simd: bool = True) -> Voronoi:
        return self._cells.core(simd=simd)

    def _volumes(self) -> Floats:
        return self._cells.volumes.copy()

    def _cell_bounds(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        """Of the boxes around the cells."""
        shapes = self._cells.build().shapes[np.asarray(cells, dtype=np.intp)]
        return shapes[..., 4:7], shapes[..., 7:]

    def _centers(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        chosen = np.asarray(cells, dtype=np.intp)
        return self._cells.centroids[chosen], self._cells.volumes[chosen]

    def _quick_means(self, geometry: Geometry, threads: int) -> Floats:
        if isinstance(geometry, VoronoiMesh) and (own := MeshView(geometry).tessellation) and own.matches(self._cells):
            return MeshView(geometry).densities()
        return sampled_means(geometry, self, threads)

    def _zones(self, limit: int) -> tuple[NDArray[np.int32], int]:
        """The nodes of one level of the tree that has ordered the cells."""
        count = self.cell_count if self.cell_count <= limit else 1 << (max(limit, 1).bit_length() - 1)
        firsts = np.arange(count + 1) * self.cell_count // count
        return np.repeat(np.arange(count, dtype=np.int32), np.diff(firsts)), count

    def _images(self, flip: Flip) -> Iterable[NDArray[np.int32]] | None:
        few = np.arange(min(self.cell_count, 16))  # which show at once that random sites have no symmetry
        return None if self._images_of(few, flip) is None else super()._images(flip)

    def _faces(self) -> Faces:
        """Distances are from the sites: the line between two is normal to their face, as a flux through it needs."""
        sites, (starts, others, _) = self._cells.sites, self._cells.build()
        inner, outer = self._core().areas()
        cells = np.repeat(np.arange(self.cell_count, dtype=np.int32), np.diff(starts))
        once = (cells < others) & (inner > 0)
        cells, others = cells[once], others[once]
        halves = np.sqrt(sum((axis[cells] - axis[others]) ** 2 for axis in sites.T)) / 2
        edge = np.flatnonzero(outer.any(axis=1)).astype(np.int32)
        to_walls = np.abs(sites[edge, :, None] - self._cells.box).reshape(-1, 6)
        return Faces(
            np.append(cells, edge),
            np.append(others, np.full_like(edge, -1)),
            np.append(halves, np.min(to_walls, axis=1, where=outer[edge] > 0, initial=np.inf)),
            np.append(inner[once], outer[edge].sum(axis=1)),
        )


def shared_cells(geometries: Sequence[Geometry]) -> VoronoiGrid | None:
    """The grid that holds the geometries exactly, if they are all meshes with the same cells."""
    first, *others = (MeshView(each).tessellation if isinstance(each, VoronoiMesh) else None for each in geometries)
    return VoronoiGrid(geometries[0]) if first and all(each and each.matches(first) for each in others) else None
