"""The cylindrical grid, in two or three dimensions."""

from __future__ import annotations

from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.grids import cylindrical as compiled
from skirtpol.grids.base import StructuredGrid
from skirtpol.grids.edges import azimuth_edges, length_edges


@dataclass(frozen=True, eq=False, repr=False)
class CylindricalGrid(StructuredGrid):
    """Rings about the z axis between the edges `radii` and `z`, cut into sectors if `azimuths` are given.

    A first radius above zero leaves an empty hole. Azimuths run from +x towards +y and span 360°.
    """

    radii: u.Quantity
    z: u.Quantity
    azimuths: u.Quantity | None = None

    _JACOBIAN = 1 / 2

    def __post_init__(self) -> None:
        self._set_edges(
            radii=length_edges("radii", self.radii, nonnegative=True),
            z=length_edges("z", self.z),
            azimuths=azimuth_edges(self.azimuths),
        )

    @property
    def _axisymmetric(self) -> bool:
        return self.shape[2] == 1

    def _uniform_edges(self) -> tuple[Floats, Floats, Floats]:
        radii, z, azimuths = self._edges
        return radii**2, z, azimuths

    def _cartesian(self, a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        radius = np.sqrt(a)
        return radius * np.cos(c), radius * np.sin(c), b

    def _core(self, *, simd: bool = True) -> compiled.Cylindrical:
        return compiled.Cylindrical(*self._edges, simd=simd)
