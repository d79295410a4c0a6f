"""What every grid can do. A kind needs `cell_count`, `_cell_bounds` and `_core`; the other hooks make it quicker."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats, quantities
from skirtpol._core.dust_grid import DustGrid as Core
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol._corrections import former_of, known_as
from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.symmetry import Flip
from skirtpol.grids.deposition import specks
from skirtpol.grids.field import Field, Indices, Probes, Singles
from skirtpol.grids.pose import Pose

_SAME_PLACE = 1e-9
_MOST_LOCATED = 3_000_000  # cells, beyond which matching them one by one takes too much memory


@dataclass(frozen=True, eq=False)
class Load:
    """What a plan needs to know of a medium."""

    geometry: Geometry
    mass: float
    opacity: float  # at the plan's wavelength
    electrons: bool


class Faces(NamedTuple):
    """Each face once: the cells on its sides, how far it is from the centre of either, and its area."""

    cells: NDArray[np.int32]
    others: NDArray[np.int32]  # -1 outside the grid; a cell has at most one such face
    distances: Floats
    areas: Floats


class GridPlan(ABC):
    """A grid, or the rules by which one is built for the media."""

    _axisymmetric: Any = False  # whether each cell is a ring about the z axis
    _spherical: Any = False  # or even a whole shell about the origin
    _wavelength: Any = None  # in m, at which the loads need their opacities

    @abstractmethod
    def _cell_estimate(self, loads: Sequence[Load]) -> int: ...

    @abstractmethod
    def _build(self, loads: Sequence[Load], threads: int) -> tuple[DustGrid, dict[int, Floats]]:
        """The grid, and the cells' means for any medium that was put on it along the way."""


class DustGrid(GridPlan):
    """A division of space into numbered cells, in each of which the density is constant.

    Limits: 2³¹ - 1 cells, 10⁶ of them along one axis, and edges within 1e30 m of the origin. A cell is at least 1e-30 m
    and 1e-12 of its coordinate wide, 1e-13 in cos θ, and 1e-12 rad in azimuth.
    """

    _COORDINATES = Coordinates.CARTESIAN
    _JACOBIAN = 1.0  # volume per unit of the coordinates of `_cell_bounds`

    @property
    @abstractmethod
    def cell_count(self) -> int:
        """The number of cells."""

    def locate(self, points: u.Quantity) -> NDArray[np.int32]:
        """The number of the cell that holds each point of shape (..., 3), or -1 where there is none."""
        values = quantities("points", points, "pc")
        if values.shape[-1:] != (3,):
            raise ModelError(f"points must have shape (..., 3), not {values.shape}")
        return self._locate(values.reshape(-1, 3)).reshape(values.shape[:-1])

    @property
    def volumes(self) -> u.Quantity:
        """The volume of each cell."""
        return self._volumes() << u.m**3

    @abstractmethod
    def _cell_bounds(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        """Lower and upper corners (n, 3), in coordinates in which uniform means uniform in volume."""

    @abstractmethod
    def _core(self, *, simd: bool = True) -> Core:
        """A new compiled grid. `simd=False`, or SKIRTPOL_SIMD=0 in the environment, forces the portable code."""

    def _cartesian(self, a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        """x, y and z from the coordinates of `_cell_bounds`. The results broadcast against each other."""
        return a, b, c

    def _own_coordinates(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """The inverse of `_cartesian`, as an array (3, n)."""
        return np.array([x, y, z])

    def _volumes(self) -> Floats:
        return self._JACOBIAN * np.ptp(self._cell_bounds(np.arange(self.cell_count)), axis=0).prod(axis=1)

    def _integral(self, values: Singles) -> float:
        """The sum of value times volume over the cells."""
        return float(np.einsum("i,i", values, self._volumes()))

    def _mesh(self) -> tuple[Coordinates, tuple[Floats, ...]]:
        """Edges in m and rad along x, y, z or R, z, azimuth or r, θ, azimuth: those of the cells, or else the box."""
        return Coordinates.CARTESIAN, tuple(self._core().box)

    def _zones(self, limit: int) -> tuple[NDArray[np.int32], int]:
        """The zone of each cell and the number of zones, for at most `limit` compact blocks of cells."""
        run = -(-self.cell_count // max(limit, 1))
        zones = np.arange(self.cell_count, dtype=np.int32)
        zones //= run
        return zones, int(zones[-1]) + 1

    def _faces(self) -> Faces | None:
        """None if `point_in_cell` takes the faces of a cube to those of the cell, so that they can be found by it."""
        return None

    def _field(self, geometry: Geometry, probes: Probes) -> Field:
        view = GeometryView(geometry)
        usable = np.sort(probes.densities[(probes.densities > 0) & np.isfinite(probes.densities)])
        typical = float(usable[len(usable) // 2] if len(usable) else 1 / np.ptp(view.bounds(), axis=1).prod())
        dimensions = 2 if self._axisymmetric else 3
        return Field(view.density, self._cartesian, dimensions, probes, typical, *self._layers(view))

    def _layers(self, view: GeometryView) -> tuple[tuple[Floats, ...], Floats]:
        """The walls and ridges of a `Field`."""
        middle = view.bounds().mean(axis=1)
        return tuple(np.column_stack([view.bounds(), middle, view.placement()[2]])), middle

    def _own_frame(self) -> tuple[DustGrid, Pose]:
        """The same cells in the frame in which they are upright, and that frame."""
        return self, Pose()

    def _quick_means(self, geometry: Geometry, threads: int) -> Floats | None:
        """The mean density in each cell, if the grid has a way of its own."""
        return None

    def _survey(self, field: Field, out: Singles, threads: int) -> Indices:
        """Fill `out` with quick means over the typical density, and return the cells that need a closer look."""
        out[:] = 0
        return np.arange(self.cell_count)

    def _rings(self) -> DustGrid | None:
        """The 2D grid whose rings this one cuts into sectors, which are numbered in a row."""
        return None

    def _deposit(self, particles: Geometry, threads: int) -> Floats:
        """The mean density of particles in each cell."""
        rows = specks(particles)
        return np.bincount(self._locate(rows[:, :3]) + 1, rows[:, 4], self.cell_count + 1)[1:] / self._volumes()

    def _images(self, flip: Flip) -> Iterable[NDArray[np.int32]] | None:
        """In blocks, the cell that a reversal of axes takes each cell to; None if it does not take cells to cells."""
        images = self._images_of(np.arange(self.cell_count), flip) if self.cell_count <= _MOST_LOCATED else None
        return None if images is None else [images]

    def _twins(self, flips: Iterable[Flip]) -> NDArray[np.int32]:
        """For each cell, the first of its images under a group of flips that take cells to cells."""
        first = np.arange(self.cell_count, dtype=np.int32)
        for flip in {(1, 1, flip[2]) if self._axisymmetric else flip for flip in flips} - {(1, 1, 1)}:
            first = np.minimum(first, np.concatenate(list(self._images(flip) or [first])))
        return first

    def _images_of(self, cells: Indices, flip: Flip) -> NDArray[np.int32] | None:
        centres, sizes = self._centers(cells)
        images = self._locate(centres * flip)
        found, found_sizes = self._centers(np.maximum(images, 0))
        in_place = np.square(found - centres * flip).sum(axis=1) <= _SAME_PLACE**2 * np.square(centres).sum(axis=1)
        return images if np.all((images >= 0) & in_place & (np.abs(found_sizes - sizes) <= 1e-6 * sizes)) else None

    def _centers(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        """The points (n, 3) that halve the cells' volumes along each axis (of a ring, at azimuth 0); the volumes."""
        lower, upper = self._cell_bounds(cells)
        a, b, c = ((lower + upper) / 2).T
        points = np.column_stack(self._cartesian(a, b, 0 * c if self._axisymmetric else c))
        return points, self._JACOBIAN * (upper - lower).prod(axis=1)

    def _locate(self, points: ArrayLike) -> NDArray[np.int32]:
        return self._core().locate(np.ascontiguousarray(points, dtype=float))

    def _cell_estimate(self, loads: Sequence[Load]) -> int:
        return self.cell_count

    def _build(self, loads: Sequence[Load], threads: int) -> tuple[DustGrid, dict[int, Floats]]:
        return self, {}

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding from the arguments leaves derived arrays out of the pickle and keeps the copies read-only.
        arguments = {field.name: getattr(self, field.name) for field in fields(self) if field.init}  # type: ignore[arg-type]
        rebuild = partial(type(self), **arguments)
        return (known_as, (rebuild(), former)) if (former := former_of(self)) else (rebuild, ())


class PlanView:
    """What the other packages may ask of a grid that need not be built yet. The hooks of `GridPlan` say what."""

    def __init__(self, plan: GridPlan) -> None:
        self.axisymmetric, self.spherical, self.wavelength = plan._axisymmetric, plan._spherical, plan._wavelength
        self.cell_estimate, self.build = plan._cell_estimate, plan._build


class GridView(PlanView):
    """What the other packages may ask of any grid, in SI units. The hooks of `DustGrid` say what each is."""

    def __init__(self, grid: DustGrid) -> None:
        super().__init__(grid)
        self.core, self.zones, self.mesh, self.volumes = grid._core, grid._zones, grid._mesh, grid._volumes
        self.own_frame, self.twins, self.faces = grid._own_frame, grid._twins, grid._faces
        self.integral, self.centers = grid._integral, lambda: grid._centers(np.arange(grid.cell_count))[0]
