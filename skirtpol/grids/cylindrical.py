"""The cylindrical grid, in two or three dimensions."""

from __future__ import annotations

from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.grids import cylindrical as compiled
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.geometry.base import GeometryView
from skirtpol.grids.edges import azimuth_edges, length_edges
from skirtpol.grids.structured import RingGrid, Spreader


@dataclass(frozen=True, eq=False, repr=False)
class CylindricalGrid(RingGrid):
    """Rings about the z axis between the edges `radii` and `z`, cut into sectors if `azimuths` are given.

    A first radius above zero leaves an empty hole. Azimuths run from +x towards +y and span 360°.

    `radii` and `z` are lengths. `azimuths` are angles, from any start between -360° and 360°. Cells are numbered in the
    order R, z, azimuth, with the last varying fastest.
    """

    radii: u.Quantity
    z: u.Quantity
    azimuths: u.Quantity | None = None

    _COORDINATES, _JACOBIAN = Coordinates.CYLINDRICAL, 1 / 2

    def __post_init__(self) -> None:
        self._set_edges(
            radii=length_edges("radii", self.radii, nonnegative=True),
            z=length_edges("z", self.z),
            azimuths=azimuth_edges(self.azimuths),
        )

    def _uniform_edges(self) -> tuple[Floats, Floats, Floats]:
        radii, z, azimuths = self._edges
        return radii**2, z, azimuths

    def _cartesian(self, a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        radius = np.sqrt(a)
        return radius * np.cos(c), radius * np.sin(c), b

    def _own_coordinates(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return np.array([x * x + y * y, z, self._azimuth(x, y)])

    def _lengths(self, x: Floats, y: Floats, z: Floats) -> list[Floats]:
        return [np.hypot(x, y), z]

    def _layers(self, view: GeometryView) -> tuple[tuple[Floats, ...], Floats]:
        planes, middle = super()._layers(view)
        return (view.bounds()[0, 1:] ** 2, planes[2], np.empty(0)), np.array([np.nan, middle[2], np.nan])

    def _spreader(self, detail: float, shape: int) -> Spreader:
        return lambda rows, edges, masses, low, high: compiled.Deposit().add(
            rows, edges, masses, low, high, detail, shape
        )

    def _core(self, *, simd: bool = True) -> compiled.Cylindrical:
        return compiled.Cylindrical(*self._edges, simd=simd)
