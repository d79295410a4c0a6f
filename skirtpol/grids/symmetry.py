"""Keeping on the grid the reversals of axes that leave the media unchanged."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.geometry.symmetry import FLIPS, Flip
from skirtpol.grids.base import DustGrid
from skirtpol.grids.cuboidal import CuboidalGrid

_SAME_PLACE = 1e-9
_MOST_LOCATED = 3_000_000  # cells, beyond which matching them one by one takes too much memory


def symmetrize(grid: DustGrid, density: NDArray[np.float32], flips: Iterable[Flip]) -> frozenset[Flip]:
    """Average the density over those of the media's flips that take cells to cells, and return their group.

    Quadrature leaves a cell and its image slightly different, and the engine needs them to be equal.
    """
    group, cells = {FLIPS[0]}, _Cells(grid)
    for flip in flips:
        if flip not in group and cells.average(density, (1, 1, flip[2]) if grid._axisymmetric else flip):
            group |= {tuple(np.multiply(flip, member).tolist()) for member in group}
    return frozenset(group)


class _Cells:
    def __init__(self, grid: DustGrid) -> None:
        self.grid = grid

    def average(self, density: NDArray[np.float32], flip: Flip) -> bool:
        if isinstance(self.grid, CuboidalGrid):
            axes = tuple(axis for axis in range(3) if flip[axis] < 0)
            if not all(_is_centred(self.grid._edges[axis]) for axis in axes):
                return False
            cube = density.reshape(*self.grid.shape, -1)
            for plane, image in zip(
                cube[: (len(cube) + 1) // 2 if 0 in axes else None], np.flip(cube, axes), strict=False
            ):
                plane[...] = image[...] = (plane + image) / 2
            return True
        images = self._images(flip) if self.grid.cell_count <= _MOST_LOCATED else None
        if images is not None:
            density[...] = (density + density[images]) / 2
        return images is not None

    @cached_property
    def _centres_and_volumes(self) -> tuple[Floats, Floats]:
        return self.grid._centers(), self.grid._volumes()

    def _images(self, flip: Flip) -> NDArray[np.int32] | None:
        centres, volumes = self._centres_and_volumes
        moved = centres * flip
        images = self.grid._locate(moved)
        moved -= centres[images]
        in_place = np.einsum("ij,ij->i", moved, moved) <= _SAME_PLACE**2 * np.einsum("ij,ij->i", centres, centres)
        same = (images >= 0) & in_place & (np.abs(volumes[images] - volumes) <= 1e-6 * volumes)
        return images if same.all() else None


def _is_centred(edges: Floats) -> bool:
    return bool(np.abs(edges + edges[::-1]).max() <= _SAME_PLACE * np.diff(edges).min())
