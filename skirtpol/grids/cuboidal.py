"""The cuboidal grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.gridding import deposit
from skirtpol._core.grids import cuboidal as compiled
from skirtpol.geometry.base import GeometryView
from skirtpol.grids.edges import length_edges
from skirtpol.grids.structured import Spreader, StructuredGrid


@dataclass(frozen=True, eq=False, repr=False)
class CuboidalGrid(StructuredGrid):
    """Cuboids between any rising edges `x`, `y` and `z`.

    The edges are lengths. Cells are numbered in the order x, y, z, with z varying fastest.
    """

    x: u.Quantity
    y: u.Quantity
    z: u.Quantity

    def __post_init__(self) -> None:
        self._set_edges(x=length_edges("x", self.x), y=length_edges("y", self.y), z=length_edges("z", self.z))

    def _core(self, *, simd: bool = True) -> compiled.Cuboidal:
        return compiled.Cuboidal(*self._edges, simd=simd)

    def _layers(self, view: GeometryView) -> tuple[tuple[Floats, ...], Floats]:
        walls, middle = super()._layers(view)
        thin = np.ptp(view.bounds(), axis=1) < [4 * np.diff(edges).max() for edges in self._edges]
        return walls, np.where(thin | [False, False, True], middle, np.nan)

    def _spreader(self, detail: float, shape: int) -> Spreader:
        return partial(deposit.onto_cuboids, deposit.Kernel(shape))
