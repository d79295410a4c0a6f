"""Densities that are constant in each cell of a simulation's mesh."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid as Core
from skirtpol._core.gridding.box_sum import BoxSum
from skirtpol.errors import ModelError, warn
from skirtpol.formats.snapshots import yt_cells
from skirtpol.geometry import arguments
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.lines import Line
from skirtpol.geometry.particles import amounts
from skirtpol.geometry.sampling import Elements, Recipe
from skirtpol.geometry.tessellation import MAX_SITES, Tessellation, tessellation_of


class Mesh(Geometry):
    """Its `values` are the cells' masses if they have a unit of mass, and otherwise their densities."""

    values: Any

    @abstractmethod
    def _volumes(self) -> Floats: ...

    def _by_cell(self) -> Floats:
        """The plain values."""
        return np.broadcast_to(np.asarray(self.values).ravel(), len(self._volumes()))

    @property
    def total_mass(self) -> u.Quantity | None:
        """The mass in the cells, if their values are masses or mass densities."""
        return self._total.to(u.Msun) if self._total.unit.is_equivalent(u.kg) else None

    @property
    def _unit(self) -> u.UnitBase:
        return getattr(self.values, "unit", u.one)

    @property
    def _holds_masses(self) -> bool:
        return bool(self._unit.is_equivalent(u.kg))

    def _amounts(self) -> Floats:
        return self._by_cell() * (1 if self._holds_masses else self._volumes())

    @cached_property
    def _total(self) -> u.Quantity:
        return self._amounts().sum() * self._unit * (1 if self._holds_masses else u.m**3)

    @cached_property
    def _densities(self) -> Floats:
        """In m⁻³."""
        return self._by_cell() / self._total.value / (self._volumes() if self._holds_masses else 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_densities", "_sum")}


class TracedMesh(Mesh):
    """Its cells are those of a compiled grid."""

    @abstractmethod
    def _core(self) -> Core: ...

    def _bounds(self) -> Floats:
        return self._core().box

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        points, shape = _points(x, y, z)
        cells = self._core().locate(points)
        return np.where(cells >= 0, self._densities[cells], 0).reshape(shape)

    def _integral(self, line: Line) -> float:
        speed = float(np.linalg.norm(line.direction))
        line = line.centred()
        before = -2 * float(np.abs(self._bounds()).max()) / speed
        cells, distances, _ = self._core().trace(line.origin + before * line.direction, line.direction / speed)
        walls = before + distances / speed
        return _column(line, walls[:-1], walls[1:], self._densities[cells])

    def _balls(self) -> Floats:
        """The centre and the radius of a ball around each cell."""
        box = self._bounds()
        return np.broadcast_to([*box.mean(axis=1), np.linalg.norm(np.ptp(box, axis=1)) / 2], (len(self._volumes()), 4))

    def _recipe(self) -> Recipe:
        return Recipe(Elements.cells(self._core, self._balls(), self._amounts()))


class BorrowedMesh(TracedMesh):
    """Its cells are those of a grid, which lies in a layer above this one and hands them over by `lend_cells`."""

    _lender: Any

    @property
    def _axisymmetric(self) -> bool:
        return bool(self._lender["axisymmetric"])

    @property
    def _spherical(self) -> bool:
        return bool(self._lender["spherical"])

    def _core(self) -> Core:
        return self._lender["core"]()

    def _volumes(self) -> Floats:
        return self._lender["volumes"]()


def lend_cells(mesh: BorrowedMesh, grid_view: Any) -> None:
    vars(mesh)["_lender"] = {
        name: getattr(grid_view, name) for name in ("axisymmetric", "spherical", "core", "volumes")
    }


@dataclass(frozen=True, eq=False, repr=False)
class VoronoiMesh(TracedMesh):
    """A density that is constant around each site, in all of the box that is nearer to it than to any other.

    Parameters
    ----------
    sites
        Of shape (n, 3). Those outside the bounds are left out, with a warning. Those that coincide share a cell,
        which gets the sum of their masses or the mean of their densities.
    values
        One for each site, or one for all. With mass densities, masses of cells or number densities of electrons, a
        medium needs no normalization of its own. Anything else counts as a density in any normalization.
    bounds
        [[x0, x1], [y0, y1], [z0, z1]] times a unit.
    """

    sites: u.Quantity
    values: u.Quantity | ArrayLike
    _: KW_ONLY
    bounds: u.Quantity

    def __post_init__(self) -> None:
        vars(self)["_tessellation"] = cells = tessellation_of(self)
        values, inside = _checked_values(self, len(cells.given), "sites"), cells.inside
        if not values[inside].any():
            raise ModelError("values are zero at all sites within the bounds: that is not a density")
        if lost := np.count_nonzero(values[~inside]):
            warn(f"{lost} of the {len(values)} sites of the VoronoiMesh lie outside its bounds, and are left out")

    def __repr__(self) -> str:
        return f"<VoronoiMesh of {len(self._cells.sites)} cells>"

    @property
    def _cells(self) -> Tessellation:
        return self.__dict__["_tessellation"]

    def _volumes(self) -> Floats:
        return self._cells.volumes

    def _by_cell(self) -> Floats:
        return self._merged

    @cached_property
    def _merged(self) -> Floats:
        inside = self._cells.inside
        cells = self._cells.core().locate(self._cells.given[inside])
        sums = np.bincount(cells, np.broadcast_to(np.asarray(self.values), len(inside))[inside])
        return np.asarray(sums if self._holds_masses else sums / np.bincount(cells), dtype=float)

    def _core(self) -> Core:
        return self._cells.core()

    def _balls(self) -> Floats:
        lower, upper = np.hsplit(self._cells.build().shapes[:, 4:], 2)
        return np.column_stack([(lower + upper) / 2, np.linalg.norm(upper - lower, axis=1) / 2])


@dataclass(frozen=True, eq=False, repr=False)
class Cells(Mesh):
    """A density that is constant in each of many cuboids, such as the leaves of an adaptive mesh.

    Parameters
    ----------
    lower, upper
        The corners of each, of shape (n, 3). Cells may leave gaps. Where they overlap, their densities add up.
    values
        One for each cell, or one for all. With mass densities, masses of cells or number densities of electrons, a
        medium needs no normalization of its own. Anything else counts as a density in any normalization.
    """

    lower: u.Quantity
    upper: u.Quantity
    values: u.Quantity | ArrayLike

    def __post_init__(self) -> None:
        lower, upper = (_checks.quantities(name, getattr(self, name), "pc") for name in ("lower", "upper"))
        if lower.shape != upper.shape or lower.ndim != 2 or lower.shape[1] != 3 or not len(lower):
            raise ModelError(f"lower and upper must both have shape (n, 3), not {lower.shape} and {upper.shape}")
        _checked_values(self, len(lower), "cells")
        reach = np.maximum(-lower, upper)
        sound = (upper - lower >= np.maximum(arguments.SHORTEST, 1e-12 * reach)) & (reach <= arguments.LONGEST)
        arguments.own(self, "lower")
        arguments.own(self, "upper")
        if not sound.all():
            cell, axis = np.argwhere(~sound)[0]
            raise ModelError(
                f"cell {cell} runs from {self.lower[cell, axis]} to {self.upper[cell, axis]} in {'xyz'[axis]}: it must "
                f"rise by at least 1e-12 of its coordinate, and lie within {arguments.LONGEST:g} m"
            )

    @classmethod
    def from_yt(cls, source: Any, field: tuple[str, str] = ("gas", "density")) -> Self:
        """The finest cells of a Cartesian dataset that yt has loaded, or of a selection from it, with one field."""
        return cls(*yt_cells(source, field))

    def __repr__(self) -> str:
        return f"<{len(self.lower)} Cells>"

    def _corners(self) -> tuple[Floats, Floats]:
        return arguments.si_array(self.lower), arguments.si_array(self.upper)

    def _volumes(self) -> Floats:
        lower, upper = self._corners()
        return np.asarray((upper - lower).prod(axis=1))

    def _centres(self) -> Floats:
        return np.add(*self._corners()) / 2

    @cached_property
    def _box(self) -> Floats:
        lower, upper = self._corners()
        return np.column_stack([lower.min(axis=0), upper.max(axis=0)])

    def _bounds(self) -> Floats:
        return self._box.copy()

    @cached_property
    def _sum(self) -> BoxSum:
        from scipy.spatial import KDTree

        filled = np.flatnonzero(self._densities)
        filled = filled[KDTree(self._centres()[filled], leafsize=4, balanced_tree=False, compact_nodes=False).indices]
        return BoxSum(np.hstack(self._corners())[filled], self._densities[filled])

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        points, shape = _points(x, y, z)
        return self._sum.means(points, points).reshape(shape)

    def _integral(self, line: Line) -> float:
        """A line that runs along a wall gets the mean of the cells on all sides of it."""
        (lower, upper), moving = (corner - line.origin for corner in self._corners()), line.direction != 0
        slack = 1e-9 * (upper - lower)[:, ~moving]
        sides = [(lower[:, ~moving] < nudge) & (nudge < upper[:, ~moving]) for nudge in (slack, -slack)]
        first, second = (corner[:, moving] / line.direction[moving] for corner in (lower, upper))
        starts, ends = np.minimum(first, second).max(axis=1), np.maximum(first, second).min(axis=1)
        return _column(line, starts, ends, self._densities * np.mean(sides, axis=0).prod(axis=1))

    def _recipe(self) -> Recipe:
        return Recipe.boxes(*self._corners(), self._amounts())


class MeshView:
    """A mesh's cells for the grids and the media, in SI units."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.tessellation = mesh._cells if isinstance(mesh, VoronoiMesh) else None

    def densities(self) -> Floats:
        return self._mesh._densities

    def centres(self) -> Floats:
        """Of `Cells`."""
        assert isinstance(self._mesh, Cells)
        return self._mesh._centres()

    def means(self, lower: Floats, upper: Floats) -> Floats:
        """The exact mean density of `Cells` in boxes with corners (n, 3)."""
        assert isinstance(self._mesh, Cells)
        return self._mesh._sum.means(lower, upper)

    def recipe(self, weights: Floats) -> Recipe:
        """With other weights for the cells of `Cells`, or for sites that lie within the bounds; or rows of them."""
        mesh = self._mesh
        if isinstance(mesh, Cells):
            return Recipe.boxes(*mesh._corners(), weights)
        assert isinstance(mesh, VoronoiMesh)
        every = Elements.cells(mesh._core, mesh._balls(), np.ones(len(mesh._volumes())))
        of_sites = every.select(mesh._core().locate(mesh._cells.given).astype(np.intp))
        return Recipe(replace(of_sites, weights=np.atleast_2d(weights)).in_coherent_order())

    def count(self) -> float | None:
        """The number of particles, if the values are number densities."""
        return float(self._mesh._total.to_value(u.one)) if self._mesh._unit.is_equivalent(u.m**-3) else None


def _checked_values(mesh: Mesh, count: int, what: str) -> Floats:
    values = amounts(mesh, "values", MAX_SITES)
    if values.shape not in ((), (count,)):
        raise ModelError(f"values must be one value, or one for each of {count} {what}, not of shape {values.shape}")
    return np.broadcast_to(values, count)


def _points(x: Floats, y: Floats, z: Floats) -> tuple[Floats, tuple[int, ...]]:
    points = np.stack(np.broadcast_arrays(x, y, z), axis=-1, dtype=float)
    return np.ascontiguousarray(points.reshape(-1, 3)), points.shape[:-1]


def _column(line: Line, starts: Floats, ends: Floats, densities: Floats) -> float:
    starts, ends = np.maximum(starts, line.start), np.minimum(ends, line.end)
    met = (ends > starts) & (densities > 0)
    starts, lengths = starts[met], (ends - starts)[met]
    if line.weight is not None:
        lengths = lengths * np.mean([line.weight(starts + part * lengths) for part in np.arange(0.5, 32) / 32], axis=0)
    return float(np.sum(lengths * densities[met]))
