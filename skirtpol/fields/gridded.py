"""A field as the transport takes it: constant in the cells of the density, or else in cells of its own."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.errors import warn
from skirtpol.fields.analytic import Uniform
from skirtpol.fields.base import Field, PlacedField, unit_vectors
from skirtpol.fields.given import Cube, Particles
from skirtpol.fields.lattice import angles_between, fitted_lattice
from skirtpol.geometry import Geometry
from skirtpol.geometry.symmetry import FLIPS, Flip
from skirtpol.grids import CuboidalGrid, DustGrid
from skirtpol.grids.base import GridView
from skirtpol.grids.parallel import slices

# Root mean squares of the angle between the true field and the one that is used.
FINE_ENOUGH = math.radians(2)  # on a grid of MANY_CELLS, where a second walk is costly
EXACT_ENOUGH = math.radians(0.3)  # on any other
TOO_COARSE = math.radians(6)
MANY_CELLS = 100_000
SAMPLES = 4096


@dataclass(frozen=True, eq=False)
class GriddedField:
    """In the frame in which the grid of the density is upright.

    `directions` (n, 3) belong to the cells of the `lattice`, or without one to those of the density, or all are one.
    A point p lies at `axes` @ (p - `origin`) in the lattice.
    """

    directions: NDArray[np.float32]
    lattice: DustGrid | None
    axes: Floats
    origin: Floats
    error: float  # in the sense of FINE_ENOUGH
    flips: frozenset[Flip]  # that leave the field as it is, but for its sign
    axisymmetric: bool  # whether all turns about the z axis do

    def at(self, points: Floats, cells: NDArray[np.int32]) -> Floats:
        """`cells` are those of the density that hold the points."""
        if self.lattice is not None:
            cells = GridView(self.lattice).core().locate(np.einsum("ij,nj->ni", self.axes, points - self.origin).copy())
        return self.directions[np.clip(cells, 0, len(self.directions) - 1)].astype(float) * (cells >= 0)[:, None]


@dataclass(frozen=True, eq=False)
class GriddedFields:
    """The fields of the aligned media, each with its geometry. Only a grid that is used pays for gridding them."""

    given: dict[int, tuple[Field, Geometry]]
    grid: DustGrid
    density: NDArray[np.float32]
    threads: int

    @cached_property
    def by_medium(self) -> dict[int, GriddedField]:
        found = {
            i: put_field_on_grid(*each, self.grid, self.density[:, i], self.threads) for i, each in self.given.items()
        }
        for index, field in found.items():
            if field.error > TOO_COARSE:
                warn(
                    f"the field of medium {index} turns on finer scales than its cells can follow, and is off by "
                    f"{math.degrees(field.error):.0f} deg. Polarization is then too high: give a finer grid, or a Cube"
                )
        return found


def put_field_on_grid(
    field: Field, geometry: Geometry, grid: DustGrid, density: NDArray[np.float32], threads: int
) -> GriddedField:
    """`density` is that of the geometry in the cells."""
    upright, pose = GridView(grid).own_frame()
    placed, cells = PlacedField.of(field, geometry, pose), GridView(upright)
    (points, owners), field = _samples(cells, density), placed.field

    def gridded(directions: Floats, lattice: DustGrid | None = None, error: float = 0.0) -> GriddedField:
        flips, turns = _symmetries(placed, points[::64]) if field._is_analytic else (frozenset(FLIPS[:1]), False)
        singles, axes = np.ascontiguousarray(directions, dtype=np.float32), np.linalg.inv(placed.matrix).astype(float)
        return GriddedField(singles, lattice, axes, placed.shift, error, flips, turns)

    if isinstance(field, Uniform):
        return gridded(placed.at(points[:1]))
    if isinstance(field, Particles):
        return gridded(placed.turned(field._in_cells(geometry, grid, threads)))
    true, centres = placed.at(points), cells.centers()
    error = _error(true, placed.at(centres[owners]))
    if isinstance(field, Cube) and error > 0:
        lattice: DustGrid = CuboidalGrid(*(edges * u.m for edges in field._edges))
        return gridded(placed.turned(field._ordered.reshape(-1, 3)), lattice)
    if error > (FINE_ENOUGH if len(centres) > MANY_CELLS else EXACT_ENOUGH):
        corners = placed.own(np.array(list(itertools.product(*cells.core().box))))
        reach = 2 * float(np.linalg.norm(corners, axis=1).max())
        lattice, directions = fitted_lattice(lambda own: unit_vectors(field._vectors(own)), placed.own(points), reach)
        finer = gridded(placed.turned(directions), lattice)
        if (finer_error := _error(true, finer.at(points, owners))) < 0.8 * error:
            return replace(finer, error=finer_error)
    parts = [placed.at(centres[part]).astype(np.float32) for part in slices(len(centres), 2**18)]
    return gridded(np.concatenate(parts), None, error)


def _samples(cells: GridView, density: NDArray[np.float32]) -> tuple[Floats, NDArray[np.int32]]:
    """Points and their cells: half follow the mass, and half the cells with dust, which crowd where the light is."""
    generator, marks = np.random.default_rng(0), (np.arange(SAMPLES // 2) + 0.5) / (SAMPLES // 2)
    laws = [np.cumsum(density * cells.volumes()), np.cumsum(density > 1e-6 * density.max())]
    owners = generator.permutation(np.concatenate([np.searchsorted(law, marks * law[-1]) for law in laws]))
    owners = owners.astype(np.int32)
    return cells.core().points_in_cells(owners, generator.random((SAMPLES, 3))), owners


def _error(true: Floats, used: Floats) -> float:
    return float(np.sqrt(np.mean(angles_between(true, used) ** 2)))


def _symmetries(field: PlacedField, points: Floats) -> tuple[frozenset[Flip], bool]:
    def keeps(matrix: Floats) -> bool:
        return _error(field.at(points @ matrix.T), field.at(points) @ matrix.T) < 1e-9

    turn = np.array([[math.cos(1), -math.sin(1), 0], [math.sin(1), math.cos(1), 0], [0, 0, 1]])
    return frozenset(flip for flip in FLIPS if keeps(np.diag(flip))), keeps(turn)
