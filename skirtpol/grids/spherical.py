"""The spherical grid, in two or three dimensions."""

from __future__ import annotations

from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.grids import spherical as compiled
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.geometry.base import GeometryView
from skirtpol.grids.edges import azimuth_edges, length_edges, polar_edges
from skirtpol.grids.structured import RingGrid, Spreader


@dataclass(frozen=True, eq=False, repr=False)
class SphericalGrid(RingGrid):
    """Rings between the spheres `radii` and the cones `polar_angles`, cut into sectors if `azimuths` are given.

    A first radius above zero leaves an empty hole. Polar angles run from 0 on +z to 180°.
    Azimuths run from +x towards +y and span 360°.

    `radii` are lengths and the others angles, whose ends are made exact if within 1e-6 rad. Cells are numbered in the
    order r, θ, azimuth, with the last varying fastest.
    """

    radii: u.Quantity
    polar_angles: u.Quantity
    azimuths: u.Quantity | None = None

    _COORDINATES, _JACOBIAN = Coordinates.SPHERICAL, 1 / 3

    def __post_init__(self) -> None:
        self._set_edges(
            radii=length_edges("radii", self.radii, nonnegative=True),
            polar_angles=polar_edges(self.polar_angles),
            azimuths=azimuth_edges(self.azimuths),
        )

    @property
    def _spherical(self) -> bool:
        return self.shape[1:] == (1, 1)

    def _uniform_edges(self) -> tuple[Floats, Floats, Floats]:
        radii, polar_angles, azimuths = self._edges
        cosines = np.cos(polar_angles)
        cosines[np.abs(cosines) < 1e-15] = 0  # the cone at 90° is the plane z = 0
        return radii**3, cosines, azimuths

    def _cartesian(self, a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        radius = np.cbrt(a)
        from_axis = radius * np.sqrt((1 - b) * (1 + b))
        return from_axis * np.cos(c), from_axis * np.sin(c), radius * b

    def _own_coordinates(self, x: Floats, y: Floats, z: Floats) -> Floats:
        (radius,) = self._lengths(x, y, z)
        return np.array([radius**3, z / np.maximum(radius, 1e-300), self._azimuth(x, y)])

    def _lengths(self, x: Floats, y: Floats, z: Floats) -> list[Floats]:
        return [np.sqrt(x * x + y * y + z * z)]

    def _layers(self, view: GeometryView) -> tuple[tuple[Floats, ...], Floats]:
        ridges = np.array([np.nan, np.nan if view.spherical else 0, np.nan])
        return (view.bounds()[0, 1:] ** 3, np.zeros(1), np.empty(0)), ridges

    def _spreader(self, detail: float, shape: int) -> Spreader:
        return lambda rows, edges, masses, low, high: compiled.Deposit().add(
            rows, edges, masses, low, high, detail, shape
        )

    def _core(self, *, simd: bool = True) -> compiled.Spherical:
        radii, _, azimuths = self._edges
        return compiled.Spherical(radii, self._uniform_edges()[1], azimuths, simd=simd)
