"""A first, quick pass over all cells: Simpson's rule on nodes that neighbours share, and a test of smoothness."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.grids.field import Field, Indices, Singles, strictly_within
from skirtpol.grids.levels import OCTANTS, cells_by_level
from skirtpol.grids.parallel import run_pieces, slices
from skirtpol.grids.quadrature import INSET, POINTS_AT_ONCE, values_at

Values = NDArray[np.floating]

_OCTANT_NODES = np.array([INSET, 0.25, 0.5, 0.75, 1 - INSET])
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


def roughness_limit(cell_count: int) -> float:
    """How far, against its mean, the density in a cell may depart from a polynomial.

    Simpson's rule is then good to 2e-5 or better for a smooth density, and to a twelfth of the limit across a kink.
    """
    return 0.05 if cell_count > 100_000 else 0.01


def survey_structured(field: Field, edges: tuple[Floats, ...], out: Singles, threads: int) -> Indices:
    """Fill `out` with means over the typical density, and return the cells in which they cannot be trusted."""
    shape = tuple(len(axis) - 1 for axis in edges)
    nodes = [_shared_nodes(axis) for axis in edges[: field.dimensions]] + [np.zeros(1)]
    on_ridge = [
        strictly_within(ridge, np.minimum(axis[:-1], axis[1:]), np.maximum(axis[:-1], axis[1:]))
        for ridge, axis in zip(field.ridges, edges, strict=True)
    ]
    target, limit = out.reshape(shape), roughness_limit(len(out))

    def survey(block: tuple[slice, ...]) -> Indices:
        a, b, c = (axis[2 * part.start : 2 * part.stop + 1] for axis, part in zip(nodes, block, strict=False))
        # Single precision halves the traffic, and is all that the grid keeps. Overflow only makes a cell rough.
        values = np.multiply(field(a[:, None, None], b[None, :, None], c[None, None]), 1 / field.typical)
        values = values.astype(np.float32)
        means, roughness = _simpson(values, field.dimensions)
        roughness = np.maximum(roughness, _steepness(values, means, field.dimensions))
        rough = ~(roughness <= limit * means + field.floor / field.typical) | np.isinf(means)
        for axis, part in enumerate(block):
            np.moveaxis(rough, axis, 0)[on_ridge[axis][part]] = True
        target[block] = means
        indices = (index + part.start for index, part in zip(np.nonzero(rough), block, strict=True))
        return np.ravel_multi_index(tuple(indices), shape)

    return np.concatenate(run_pieces(survey, _blocks(shape, field.dimensions), threads))


def gauss_means(density: Callable[..., Floats], edges: tuple[Floats, ...], out: Floats, threads: int) -> None:
    """Fill `out` by two Gauss nodes along each axis, for cells that are known to be small enough."""
    nodes = [(axis[:-1, None] + np.diff(axis)[:, None] * _GAUSS_NODES).ravel() for axis in edges]

    def fill(block: tuple[slice, ...]) -> None:
        a, b, c = (axis[2 * part.start : 2 * part.stop] for axis, part in zip(nodes, block, strict=True))
        values = density(a[:, None, None], b[None, :, None], c[None, None])
        values = values[::2] + values[1::2]
        values = values[:, ::2] + values[:, 1::2]
        out[block] = (values[..., ::2] + values[..., 1::2]) / 8

    run_pieces(fill, _blocks(out.shape, 3), threads)


def _shared_nodes(edges: Floats) -> Floats:
    nodes = np.empty(2 * len(edges) - 1)
    nodes[::2], nodes[1::2] = edges, (edges[:-1] + edges[1:]) / 2
    nodes[[0, -1]] += INSET * (nodes[[1, -2]] - nodes[[0, -1]])
    return nodes


def _blocks(shape: tuple[int, ...], dimensions: int) -> Iterator[tuple[slice, ...]]:
    """Compact blocks, but long in the last axis, along which NumPy's inner loops run."""
    sizes = list(shape)
    while np.prod(sizes) * 2**dimensions > 2 * POINTS_AT_ONCE:
        axis = int(np.argmax(np.array(sizes) / [1, 1, 8]))
        sizes[axis] = -(-sizes[axis] // 2)
    return itertools.product(*(slices(count, size) for count, size in zip(shape, sizes, strict=True)))


def _simpson(values: Values, dimensions: int) -> tuple[Values, Values]:
    """The mean of each cell, and the largest second difference along any line of its nodes."""
    roughness = None
    means = values
    for axis in range(dimensions):
        start, middle, end = _thirds(values, axis)
        bends = np.abs(start + end - 2 * middle)
        for other in set(range(dimensions)) - {axis}:
            start, middle, end = _thirds(bends, other)
            bends = np.maximum(np.maximum(start, middle), end)
        roughness = bends if roughness is None else np.maximum(roughness, bends)
        start, middle, end = _thirds(means, axis)
        means = middle + (start + end - 2 * middle) / 6  # in this form a constant stays exact
    assert roughness is not None
    return means, roughness


def _steepness(values: Values, means: Values, dimensions: int) -> Values:
    """A roughness for cells across which the density changes by a large factor, even if in a straight line."""
    slopes = np.zeros_like(means)
    for axis in range(dimensions):
        middles = tuple(slice(None) if other == axis else slice(1, None, 2) for other in range(dimensions))
        start, _, end = _thirds(values[middles], axis)
        np.maximum(slopes, np.abs(end - start), out=slopes)
    return np.fmax(np.square(np.square(slopes / means)) * means / 32, 0)


def _thirds(values: Values, axis: int) -> tuple[Values, Values, Values]:
    before = (slice(None),) * axis
    return (
        values[(*before, slice(0, -2, 2))],
        values[(*before, slice(1, None, 2))],
        values[(*before, slice(2, None, 2))],
    )


def survey_octants(field: Field, lower: Floats, size: Floats, threads: int, *, spread: bool = False) -> Floats:
    """For the eight children of boxes of one size, with lower corners (3, n): rows of means and of roughness.

    The roughness is the largest second difference in the child or, if that is less, the largest fourth difference in
    the parent. With `spread`, two more rows have the least and the greatest value met in each child.
    """
    out = np.empty((4 if spread else 2, lower.shape[1], 8))

    def survey(part: slice) -> None:
        values = values_at(field, lower[:, part], lower[:, part] + size[:, None], _OCTANT_NODES)
        count = values.shape[-1]
        fourth = np.zeros(count)
        for axis in range(3):
            lines = np.einsum("i,jik->jk", _FOURTH_DIFFERENCE, values.reshape(5**axis, 5, -1))
            np.maximum(fourth, np.abs(lines, out=lines).reshape(-1, count).max(axis=0), out=fourth)
        means, second = _simpson(values, 3)
        roughness = np.maximum(np.fmin(second, fourth), _steepness(values, means, 3))
        usable = np.isfinite(means)
        out[0, part] = np.where(usable, means, 0).reshape(8, count).T
        out[1, part] = np.where(usable, roughness, np.inf).reshape(8, count).T
        for child, (i, j, k) in enumerate(2 * OCTANTS if spread else ()):
            own = values[i : i + 3, j : j + 3, k : k + 3]
            out[2, part, child], out[3, part, child] = own.min(axis=(0, 1, 2)), own.max(axis=(0, 1, 2))

    run_pieces(survey, slices(lower.shape[1], POINTS_AT_ONCE // 125), threads)
    return out.reshape(len(out), -1)


def survey_tree(field: Field, box: Floats, children: NDArray[np.int32], out: Singles, threads: int) -> Indices:
    limit = roughness_limit(len(out))
    rough_cells = [np.zeros(0 if len(children) else 1, dtype=np.intp)]
    out[0] = 0
    for level, cells in cells_by_level(box, children):
        if level.number == 0:
            continue
        families = cells.reshape(-1, 8)
        wanted = np.flatnonzero((families >= 0).any(axis=1))
        means, roughness = survey_octants(field, level.lower(8 * wanted), 2 * level.size, threads)
        rough = ~(roughness <= limit * means + field.floor)
        lower: Floats = level.lower()
        rough |= field.on_ridge(lower, lower + level.size[:, None]).any(axis=0).reshape(-1, 8)[wanted].ravel()
        cells = families[wanted].ravel()
        leaves = cells >= 0
        out[cells[leaves]] = np.where(rough, 0, means / field.typical)[leaves]
        rough_cells.append(cells[leaves & rough])
    return np.concatenate(rough_cells)
