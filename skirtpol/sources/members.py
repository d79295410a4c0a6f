"""Particles in a grid of spectra: where each lies, and the light of all of them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol._core.sampling.particle_emitter import ParticleSampler

DARK = -1e30  # the logarithm of zero; it is finite, so that a weight of zero removes it
ON_A_POINT = 1e-9  # of an interval: a change of unit must not bring in a neighbour, which may be dark
MOST_SUMS = 8_000_000  # blocks of particles × wavelengths
SMALLEST_BLOCK = 8
CHUNK = 2**19  # values


def logarithm(values: Floats) -> Floats:
    return np.log(values, out=np.full(values.shape, DARK), where=values > 0)


def bracket(points: Floats, values: Floats, logarithmic: bool) -> tuple[NDArray[np.intp], Floats]:
    """The interval of rising `points` in which each value lies, and how far along. Others take the nearest end."""
    if len(points) == 1:
        return np.zeros(len(values), dtype=np.intp), np.zeros(len(values))
    values = np.clip(values, points[0], points[-1])
    rows = np.minimum(np.searchsorted(points, values, side="right"), len(points) - 1) - 1
    low, high = points[rows], points[rows + 1]
    fractions = (values - low) / (high - low)
    if logarithmic:
        curved = low > 0  # an axis of ages may start at zero
        fractions[curved] = np.log(values[curved] / low[curved]) / np.log(high[curved] / low[curved])
    return rows, np.where(np.minimum(fractions, 1 - fractions) < ON_A_POINT, np.rint(fractions), fractions)


@dataclass(frozen=True, eq=False)
class Members:
    """Each has an amount, and a cell in a grid of that `shape`, with the flat index of its first point."""

    shape: tuple[int, ...]
    corners: NDArray[np.intc]
    fractions: NDArray[np.float32]  # (member, axis)
    amounts: Floats

    @classmethod
    def on(cls, axes: Sequence[tuple[Floats, bool]], values: Sequence[Floats], amounts: Floats) -> Self:
        """`axes` have their points and whether they are logarithmic."""
        corners, fractions = np.zeros(len(amounts), np.intc), np.empty((len(amounts), len(axes)), np.float32)
        for start in range(0, len(amounts), CHUNK):
            part = slice(start, start + CHUNK)
            for axis, ((points, logarithmic), own) in enumerate(zip(axes, values, strict=True)):
                rows, fractions[part, axis] = bracket(points, own[part], logarithmic)
                corners[part] = corners[part] * len(points) + rows
        return cls(tuple(len(points) for points, _ in axes), corners, fractions, amounts)

    @cached_property
    def offsets(self) -> NDArray[np.intc]:
        """From the first point of a cell to each of its points."""
        steps = [(0, math.prod(self.shape[axis + 1 :]) * (size > 1)) for axis, size in enumerate(self.shape)]
        return np.array(list(map(sum, itertools.product(*steps))), dtype=np.intc)

    @cached_property
    def points(self) -> NDArray[np.intc]:
        """Those of the grid that any member needs."""
        return np.unique(np.flatnonzero(np.bincount(self.corners))[:, None] + self.offsets)

    def weights(self, which: Any, precision: Any = float) -> Any:
        """A sparse matrix from the points of the grid to some of the members."""
        from scipy.sparse import csr_array

        corners = self.corners[which]
        columns = [np.ones(len(corners), precision)]
        for fractions in self.fractions[which].T.astype(precision):
            columns = [column * side for column in columns for side in (1 - fractions, fractions)]
        starts = np.arange(len(corners) + 1, dtype=np.intc) * len(columns)
        parts = np.column_stack(columns).ravel(), (corners[:, None] + self.offsets).ravel(), starts
        return csr_array(parts, shape=(len(corners), math.prod(self.shape)))

    @cached_property
    def _relative_amounts(self) -> NDArray[np.float32]:
        return (self.amounts / (self.amounts.max() or 1)).astype(np.float32)

    def shining(self, light: Floats, logarithmic: bool, kernels: PositionSampler) -> tuple[ParticleSampler, Floats]:
        """A sampler, and the total at each wavelength, from the `light` of unit amount at the `points`."""
        from scipy.sparse import csr_array

        peaks, (count, wavelengths) = light.max(axis=0), (len(self.corners), light.shape[1])
        relative = light / np.where(peaks > 0, peaks, 1)
        table = np.zeros((math.prod(self.shape), wavelengths), np.float32)
        table[self.points] = logarithm(relative) if logarithmic else relative
        block = max(SMALLEST_BLOCK, math.ceil(count * wavelengths / MOST_SUMS))
        sums = np.empty((wavelengths, math.ceil(count / block)), np.float32)
        step = block * max(1, CHUNK // (block * max(wavelengths, len(self.offsets))))
        for start in range(0, count, step):
            values = self.weights(slice(start, start + step), np.float32) @ table
            if logarithmic:
                with np.errstate(under="ignore"):
                    np.exp(values, out=values)
            ends = np.append(np.arange(0, len(values), block), len(values))
            blocks = csr_array((self._relative_amounts[start : start + step], np.arange(len(values)), ends))
            sums[:, start // block :][:, : len(ends) - 1] = (blocks @ values).T
        sampler = ParticleSampler(
            kernels=kernels,
            sums=sums,
            block=block,
            table=np.ascontiguousarray(table.T),
            logarithmic=logarithmic,
            corners=self.corners,
            offsets=self.offsets,
            fractions=self.fractions,
            amounts=self._relative_amounts,
        )
        return sampler, sums.sum(axis=1, dtype=float) * peaks * self.amounts.max()
