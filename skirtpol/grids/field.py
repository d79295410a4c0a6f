"""A geometry as a grid sees it: in the grid's own coordinates, with pointers to where its mass is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry, GeometryView

Indices = NDArray[np.intp]
Singles = NDArray[np.float32]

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

    density: Callable[[Floats, Floats, Floats], Floats]  # of x, y and z
    cartesian: Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]
    dimensions: int  # how many of the coordinates matter
    probes: Probes
    typical: float  # a density at which much of the mass lies
    walls: tuple[Floats, ...]  # along each axis, where the density is likely to jump or peak
    ridges: Floats  # along each axis, the middle of what may be a thin layer; NaN if there is none

    @property
    def floor(self) -> float:
        """Differences of density below this do not count."""
        return FAINTEST * self.typical

    def __call__(self, a: Floats, b: Floats, c: Floats) -> Floats:
        return self.density(*self.cartesian(a, b, c))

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
