"""What every grid can do, and what the grids with three axes of edges share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats, quantities
from skirtpol._frozen import frozen_copy
from skirtpol.errors import ModelError

if TYPE_CHECKING:
    from skirtpol._core.dust_grid import DustGrid as GridCore

MAX_CELLS = 2**31 - 1  # cell numbers are 32-bit integers


class DustGrid(ABC):
    """A division of space into numbered cells, in each of which the density is constant."""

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

    @property
    def _axisymmetric(self) -> bool:
        """Whether each cell is a ring about the z axis."""
        return False

    @abstractmethod
    def _volumes(self) -> Floats:
        """The volume of each cell in m³."""

    @abstractmethod
    def _cell_bounds(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        """Lower and upper corners (n, 3), in coordinates in which uniform means uniform in volume."""

    def _cartesian(self, a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        """x, y and z from the coordinates of `_cell_bounds`. The results broadcast against each other."""
        return a, b, c

    @abstractmethod
    def _zones(self, limit: int) -> tuple[NDArray[np.int32], int]:
        """The zone of each cell and the number of zones, for at most `limit` compact blocks of cells."""

    @abstractmethod
    def _core(self, *, simd: bool = True) -> GridCore:
        """A new compiled grid. `simd=False`, or SKIRTPOL_SIMD=0 in the environment, forces the portable code."""

    def _centers(self) -> Floats:
        """The point (cells, 3) that halves each cell's volume along each axis; for a ring, the one at azimuth zero."""
        lower, upper = self._cell_bounds(np.arange(self.cell_count))
        a, b, c = ((lower + upper) / 2).T
        return np.column_stack(self._cartesian(a, b, 0 * c if self._axisymmetric else c))

    def _locate(self, points: ArrayLike) -> NDArray[np.int32]:
        return self._core().locate(np.ascontiguousarray(points, dtype=float))

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding from the arguments leaves derived arrays out of the pickle and keeps the copies read-only.
        arguments = {field.name: getattr(self, field.name) for field in fields(self) if field.init}  # type: ignore[arg-type]
        return partial(type(self), **arguments), ()


class GridView:
    """What the other packages may ask of any grid, in SI units. The hooks of `DustGrid` say what each is."""

    def __init__(self, grid: DustGrid) -> None:
        self.axisymmetric, self.core, self.zones = grid._axisymmetric, grid._core, grid._zones
        self.volumes, self.centers = grid._volumes, grid._centers


class StructuredGrid(DustGrid):
    """A grid whose cells are the product of three axes, numbered in C order."""

    _edges: tuple[Floats, Floats, Floats]  # in m and rad
    _JACOBIAN = 1.0  # volume per unit of the coordinates of `_uniform_edges`

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells along each axis; the last is 1 in a 2D grid."""
        first, second, third = (len(edges) - 1 for edges in self._edges)
        return first, second, third

    @property
    def cell_count(self) -> int:
        return math.prod(self.shape)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {' × '.join(map(str, self.shape))} cells>"

    def _set_edges(self, **edges: Floats) -> None:
        """Keep checked edges, and replace the user's arrays by read-only copies."""
        for name, values in edges.items():
            values.flags.writeable = False
            if getattr(self, name) is not None:
                object.__setattr__(self, name, frozen_copy(getattr(self, name)))
        object.__setattr__(self, "_edges", tuple(edges.values()))
        if self.cell_count > MAX_CELLS:
            raise ModelError(f"a grid can have at most {MAX_CELLS} cells, not {self.cell_count}")

    def _uniform_edges(self) -> tuple[Floats, Floats, Floats]:
        """The edges in the coordinates of `_cell_bounds`, in the order of the cells."""
        return self._edges

    def _volumes(self) -> Floats:
        first, second, third = (np.abs(np.diff(edges)) for edges in self._uniform_edges())
        return np.multiply.outer(np.outer(self._JACOBIAN * first, second), third).ravel()

    def _cell_bounds(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        indices = np.unravel_index(np.asarray(cells, dtype=np.intp), self.shape)
        axes = list(zip(self._uniform_edges(), indices, strict=True))
        lower = np.stack([np.minimum(edges[:-1], edges[1:])[index] for edges, index in axes], axis=-1)
        upper = np.stack([np.maximum(edges[:-1], edges[1:])[index] for edges, index in axes], axis=-1)
        return lower, upper

    def _zones(self, limit: int) -> tuple[NDArray[np.int32], int]:
        blocks = list(self.shape)
        while math.prod(blocks) > max(limit, 1):
            longest = blocks.index(max(blocks))
            blocks[longest] -= max(1, blocks[longest] // 64)
        first, second, third = (
            (np.arange(cells) * count // cells).astype(np.int32)
            for cells, count in zip(self.shape, blocks, strict=True)
        )
        zones = np.add.outer(np.add.outer(first * blocks[1], second) * blocks[2], third)
        return zones.ravel(), math.prod(blocks)
