"""A geometry as a grid sees it: in the grid's own coordinates, with pointers to where its mass is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.grids.base import DustGrid, StructuredGrid
from skirtpol.grids.cylindrical import CylindricalGrid
from skirtpol.grids.spherical import SphericalGrid

Indices = NDArray[np.intp]

PROBES = 2**14
FAINTEST = 1e-30  # of a typical density; the grid's single precision ends soon after
_PLASTIC = 1.324717957244746  # its inverse powers spread points most evenly in two dimensions


def even_numbers(count: int, start: int = 0, stop: int | None = None) -> Floats:
    """Part of a fixed set of points that fills the unit cube evenly, stratified along the first axis."""
    index = np.arange(start, count if stop is None else stop) + 0.5
    return np.column_stack([index / count, index / _PLASTIC % 1, index / _PLASTIC**2 % 1])


@dataclass(frozen=True, eq=False)
class Probes:
    """Points drawn from a geometry. They betray structure that lies between the nodes of a quadrature."""

    points: Floats  # (n, 3)
    densities: Floats
    mass: float  # that each stands for

    @classmethod
    def draw(cls, geometry: Geometry, count: int = PROBES) -> Probes:
        sampler = GeometryView(geometry).sampler()
        draws = min(int(count / sampler.recipe.kept), max(count, 2**21))
        points, weights, _ = sampler.draw(even_numbers(draws))
        points = points[weights > 0]
        with np.errstate(all="ignore"):
            return cls(points, GeometryView(geometry).density(*points.T.copy()), float(weights.max()) / draws)


@dataclass(frozen=True, eq=False)
class Field:
    """A density as a function of coordinates in which uniform means uniform in volume."""

    geometry: Geometry
    grid: DustGrid
    probes: Probes
    typical: float  # a density at which much of the mass lies
    walls: tuple[Floats, ...]  # along each axis, where the density is likely to jump or peak
    ridges: Floats  # along each axis, the middle of what may be a thin layer; NaN if there is none

    @classmethod
    def of(cls, geometry: Geometry, grid: DustGrid, probes: Probes | None = None) -> Field:
        probes = probes or Probes.draw(geometry)
        box = GeometryView(geometry).bounds()
        usable = np.sort(probes.densities[(probes.densities > 0) & np.isfinite(probes.densities)])
        typical = usable[len(usable) // 2] if len(usable) else 1 / np.ptp(box, axis=1).prod()
        middle = box.mean(axis=1)
        planes = np.column_stack([box, middle, GeometryView(geometry).placement()[2]])
        if isinstance(grid, SphericalGrid):
            walls, ridges = (box[0, 1:] ** 3, np.zeros(1), np.empty(0)), [math.nan, 0, math.nan]
        elif isinstance(grid, CylindricalGrid):
            walls, ridges = (box[0, 1:] ** 2, planes[2], np.empty(0)), [math.nan, middle[2], math.nan]
        else:
            thin = np.ptp(box, axis=1) < 4 * _largest_cell(grid)
            walls, ridges = tuple(planes), list(np.where(thin | [False, False, True], middle, math.nan))
        if isinstance(grid, SphericalGrid) and GeometryView(geometry).spherical:
            ridges[1] = math.nan
        return cls(geometry, grid, probes, float(typical), walls, np.array(ridges))

    @property
    def dimensions(self) -> int:
        """How many of the coordinates matter."""
        return 2 if self.grid._axisymmetric else 3

    @property
    def floor(self) -> float:
        """Differences of density below this do not count."""
        return FAINTEST * self.typical

    def __call__(self, a: Floats, b: Floats, c: Floats) -> Floats:
        return GeometryView(self.geometry).density(*self.grid._cartesian(a, b, c))

    def on_ridge(self, lower: Floats, upper: Floats) -> NDArray[np.bool_]:
        """For boxes (3, n), whether a ridge runs through them across each axis."""
        return strictly_within(self.ridges[:, None], lower, upper)

    def on_wall(self, lower: Floats, upper: Floats) -> NDArray[np.bool_]:
        """For boxes (3, n), whether any of the walls runs through them."""
        crossed = [strictly_within(wall, lower[i], upper[i]) for i, walls in enumerate(self.walls) for wall in walls]
        return np.any(crossed, axis=0)


def strictly_within(value: Floats | float, lower: Floats, upper: Floats) -> NDArray[np.bool_]:
    """Further from the ends than rounding could put it."""
    margin = 1e-12 * (upper - lower)
    return (value > lower + margin) & (value < upper - margin)


def own_coordinates(grid: DustGrid, points: Floats) -> Floats:
    """Points (n, 3) as (3, n) in the coordinates of the grid's cell bounds."""
    x, y, z = points.T
    if not isinstance(grid, CylindricalGrid | SphericalGrid):
        return np.array([x, y, z])
    start = grid._edges[2][0]
    azimuth = start + (np.arctan2(y, x) - start) % (2 * np.pi)
    if isinstance(grid, CylindricalGrid):
        return np.array([x * x + y * y, z, azimuth])
    radius = np.sqrt(x * x + y * y + z * z)
    return np.array([radius**3, z / np.maximum(radius, 1e-300), azimuth])


def _largest_cell(grid: DustGrid) -> Floats:
    if isinstance(grid, StructuredGrid):
        return np.array([np.diff(edges).max() for edges in grid._edges])
    return np.full(3, np.inf)  # a tree may have cells of any size
