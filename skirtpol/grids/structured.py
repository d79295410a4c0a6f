"""What the grids with three axes of edges share."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats, frozen_copy
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.symmetry import Flip
from skirtpol.grids.base import DustGrid
from skirtpol.grids.deposition import PARTICLES_AT_ONCE, kernel_shape, particle_detail, placed_particles
from skirtpol.grids.field import Field, Indices, Singles
from skirtpol.grids.parallel import run_pieces, slices
from skirtpol.grids.survey import survey_structured

MAX_CELLS = 2**31 - 1  # cell numbers are 32-bit integers

Spreader = Callable[[Floats, tuple[Floats, ...], Floats, int, int], None]


class StructuredGrid(DustGrid):
    """A grid whose cells are the product of three axes, numbered in C order."""

    _edges: tuple[Floats, Floats, Floats]  # in m and rad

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

    def _integral(self, values: Singles) -> float:
        first, second, third = (np.abs(np.diff(edges)) for edges in self._uniform_edges())
        return self._JACOBIAN * float(np.einsum("ijk,i,j,k", values.reshape(self.shape), first, second, third))

    def _mesh(self) -> tuple[Coordinates, tuple[Floats, ...]]:
        return self._COORDINATES, self._edges

    def _survey(self, field: Field, out: Singles, threads: int) -> Indices:
        return survey_structured(field, self._uniform_edges(), out, threads)

    def _images(self, flip: Flip) -> Iterable[NDArray[np.int32]] | None:
        """A reversal acts on each axis apart, so one line of cells along each tells all."""
        lines = []
        for axis, count in enumerate(self.shape):
            stride = math.prod(self.shape[axis + 1 :])
            if (line := self._images_of(np.arange(count) * stride, flip)) is None:
                return None
            lines.append(line // stride % count * stride)
        plane = np.add.outer(lines[1], lines[2])
        return (np.add.outer(lines[0][part], plane).ravel() for part in slices(self.shape[0], 2**15 // plane.size + 1))

    @abstractmethod
    def _spreader(self, detail: float, shape: int) -> Spreader:
        """A function that adds rows of particles to the masses in a slab of the cells between some edges."""

    def _lengths(self, x: Floats, y: Floats, z: Floats) -> list[Floats]:
        """The coordinates along those axes that are lengths, which come first."""
        return [x, y, z]

    def _deposit(self, particles: Geometry, threads: int, pieces: float = math.inf) -> Floats:
        rows = placed_particles(particles)
        detail = particle_detail(len(rows))
        spread = self._spreader(min(detail, pieces), kernel_shape(particles))
        means = np.zeros(self.shape)
        sample = rows[:: len(rows) // 10**4 + 1]
        coordinates = self._lengths(*sample[:, :3].T)

        def add(chosen: NDArray[np.bool_], edges: tuple[Floats, ...], masses: Floats, slab: tuple[int, int]) -> None:
            for part in slices(len(rows), PARTICLES_AT_ONCE):
                spread(rows[part][chosen[part]], edges, masses, *slab)

        affordable = _affordable_detail(coordinates, sample[:, 3], self._edges, detail)
        for chosen, kept_edges in _size_classes(rows[:, 3], self._edges, len(coordinates), affordable):
            edges = tuple(axis[kept] for axis, kept in zip(self._edges, kept_edges, strict=True))
            masses = np.zeros([len(axis) - 1 for axis in edges])
            run_pieces(partial(add, chosen, edges, masses), _slabs(coordinates[0], edges[0], threads), threads)
            masses /= self._JACOBIAN
            for axis, (uniform, kept) in enumerate(zip(self._uniform_edges(), kept_edges, strict=True)):
                np.moveaxis(masses, axis, -1)[:] /= np.abs(np.diff(uniform[kept]))
            for axis, kept in enumerate(kept_edges):
                if masses.shape[axis] < self.shape[axis]:
                    masses = np.repeat(masses, np.diff(kept), axis=axis)
            means += masses
        return means.ravel()


class RingGrid(StructuredGrid):
    """A grid whose first axis is a radius and whose third is the azimuth."""

    @property
    def _axisymmetric(self) -> bool:
        return self.shape[2] == 1

    def _rings(self) -> DustGrid | None:
        return None if self._axisymmetric else replace(self, azimuths=None)  # type: ignore[type-var]

    def _azimuth(self, x: Floats, y: Floats) -> Floats:
        return self._edges[2][0] + (np.arctan2(y, x) - self._edges[2][0]) % (2 * np.pi)


def _affordable_detail(coordinates: list[Floats], lengths: Floats, axes: tuple[Floats, ...], detail: float) -> float:
    """The most detail for no more work than if every particle needed the given one. Most lie in few cells."""
    spans = [
        np.diff(np.searchsorted(edges, [values - lengths, values + lengths]), axis=0) + 1.0
        for edges, values in zip(axes, coordinates, strict=False)
    ]
    cells = np.prod(spans, axis=0) ** (3 / len(spans))
    tries = detail * 2 ** np.arange(0, 20, 0.5)
    return float(max(more for more in tries if np.minimum(cells, (3 * more) ** 3).mean() <= (3.001 * detail) ** 3))


def _size_classes(
    lengths: Floats, axes: tuple[Floats, ...], length_axes: int, detail: float
) -> Iterator[tuple[NDArray[np.bool_], list[NDArray[np.intp]]]]:
    """Groups of particles, each with the edges that it needs: cells far smaller than the particles are merged."""
    narrowest = min(np.diff(edges).min() for edges in axes[:length_axes])
    classes = np.floor(2 * np.log2(lengths / (2 * detail * narrowest))).clip(-1, 1000).astype(np.int16)
    for number in np.flatnonzero(np.bincount(classes + 1)) - 1:
        widest = 2.000001 * narrowest * math.sqrt(2) ** number if number >= 0 else 0
        kept = [_merged(edges, widest if axis < length_axes else 0) for axis, edges in enumerate(axes)]
        yield classes == number, kept


def _merged(edges: Floats, widest: float) -> NDArray[np.intp]:
    """Which edges remain when neighbouring cells are merged up to a width."""
    farthest = np.maximum(np.searchsorted(edges, edges + widest, side="right") - 1, np.arange(1, len(edges) + 1))
    kept = [0]
    while kept[-1] < len(edges) - 1:
        kept.append(int(farthest[kept[-1]]))
    return np.array(kept)


def _slabs(coordinate: Floats, edges: Floats, threads: int) -> list[tuple[int, int]]:
    """Ranges of the first index that hold about as many particles each."""
    cuts = np.searchsorted(edges, np.sort(coordinate)[np.arange(1, threads) * len(coordinate) // threads])
    return list(itertools.pairwise(sorted({0, len(edges) - 1, *np.minimum(cuts, len(edges) - 1).tolist()})))
