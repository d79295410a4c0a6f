"""The cuboidal grid."""

from __future__ import annotations

from dataclasses import dataclass

import astropy.units as u

from skirtpol._core.grids import cuboidal as compiled
from skirtpol.grids.base import StructuredGrid
from skirtpol.grids.edges import length_edges


@dataclass(frozen=True, eq=False, repr=False)
class CuboidalGrid(StructuredGrid):
    """Cuboids between any rising edges `x`, `y` and `z`."""

    x: u.Quantity
    y: u.Quantity
    z: u.Quantity

    def __post_init__(self) -> None:
        self._set_edges(x=length_edges("x", self.x), y=length_edges("y", self.y), z=length_edges("z", self.z))

    def _core(self, *, simd: bool = True) -> compiled.Cuboidal:
        return compiled.Cuboidal(*self._edges, simd=simd)
