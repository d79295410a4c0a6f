"""A grid in a frame of its own, or several of them set into one another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats
from skirtpol._core.grids import patched as compiled
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.symmetry import Flip
from skirtpol.grids.base import DustGrid
from skirtpol.grids.deposition import holds_mesh, holds_particles
from skirtpol.grids.field import Indices, even_numbers
from skirtpol.grids.gridding import put_on_grid
from skirtpol.grids.parallel import slices
from skirtpol.grids.pose import Pose
from skirtpol.grids.structured import StructuredGrid
from skirtpol.grids.survey import gauss_means

MAX_PATCHES = 8
POINTS_IN_CUT_CELL, POINTS_KEPT = 32, 8
KERNEL_PIECES = 5  # in a smoothing length; these cells cut a kernel finely enough by themselves


@dataclass(frozen=True, eq=False)
class Patch:
    grid: StructuredGrid
    pose: Pose

    @property
    def radii(self) -> Floats:
        return self.grid._edges[0]


@dataclass(frozen=True, eq=False)
class _Shown:
    """What the balls of later patches leave of a patch."""

    cells: NDArray[np.int32] | None  # None if all remain
    cut: Indices  # the cells that are partly hidden
    fractions: Floats  # of their volumes that remain
    points: Floats  # (3, cut, n), spread over what remains of them

    def of(self, values: NDArray) -> NDArray:
        return values if self.cells is None else values[self.cells]


@dataclass(frozen=True, eq=False, repr=False)
class PatchedGrid(DustGrid):
    """Every patch but the first is a spherical grid with sectors, and hides the earlier ones within its ball.

    Its cells are meant to be small against the structure of the media, so a quick rule finds their means.
    """

    patches: tuple[Patch, ...]

    @property
    def cell_count(self) -> int:
        return int(self._starts[-1])

    def __repr__(self) -> str:
        parts = [f"{type(each.grid).__name__} of {' × '.join(map(str, each.grid.shape))}" for each in self.patches]
        return f"<PatchedGrid of {self.cell_count} cells: {', '.join(parts)}>"

    @cached_property
    def _shown(self) -> list[_Shown]:
        return [_shown(patch, self.patches[index + 1 :]) for index, patch in enumerate(self.patches)]

    @cached_property
    def _starts(self) -> Indices:
        parts = zip(self.patches, self._shown, strict=True)
        return np.cumsum([0, *(p.grid.cell_count if shown.cells is None else len(shown.cells) for p, shown in parts)])

    def _core(self, *, simd: bool = True) -> compiled.Patched:
        parts = [
            (patch.grid._core(simd=simd), patch.pose.axes, patch.pose.origin, shown.cells)
            for patch, shown in zip(self.patches, self._shown, strict=True)
        ]
        boxes: list[Floats] = []
        for core, axes, origin, _ in parts:
            half = np.ptp(core.box, axis=1) / 2
            reach = np.abs(axes.T) @ half if not boxes else half  # a ball looks the same from all sides
            boxes.append(origin + core.box.mean(axis=1) @ axes + np.outer([-1, 1], reach))
        return compiled.Patched(parts, np.column_stack([np.min(boxes, (0, 1)), np.max(boxes, (0, 1))]), simd=simd)

    def _own_frame(self) -> tuple[DustGrid, Pose]:
        first = self.patches[0]
        if len(self.patches) == 1:
            return first.grid, first.pose
        upright = PatchedGrid(tuple(Patch(patch.grid, first.pose.of(patch.pose)) for patch in self.patches))
        vars(upright)["_shown"] = self._shown
        return upright, first.pose

    def _by_patch(self, cells: ArrayLike) -> Iterable[tuple[Patch, NDArray[np.bool_], Indices]]:
        """Each patch, which of the cells are its own, and their numbers in it."""
        numbers = np.asarray(cells, dtype=np.intp)
        for patch, shown, (start, stop) in zip(
            self.patches, self._shown, itertools.pairwise(self._starts), strict=True
        ):
            mine = (numbers >= start) & (numbers < stop)
            yield patch, mine, numbers[mine] - start if shown.cells is None else shown.cells[numbers[mine] - start]

    def _cell_bounds(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        lower, upper = np.empty((2, np.size(cells), 3))
        for patch, mine, own in self._by_patch(cells):
            lower[mine], upper[mine] = patch.grid._cell_bounds(own)
        return lower, upper

    def _centers(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        points = np.empty((np.size(cells), 3))
        for patch, mine, own in self._by_patch(cells):
            points[mine] = patch.pose.outer(patch.grid._centers(own)[0])
        return points, self._volumes()[np.asarray(cells)]

    def _volumes(self) -> Floats:
        parts = []
        for patch, shown in zip(self.patches, self._shown, strict=True):
            volumes = patch.grid._volumes()
            volumes[shown.cut] *= shown.fractions
            parts.append(shown.of(volumes))
        return np.concatenate(parts)

    def _mesh(self) -> tuple[Coordinates, tuple[Floats, ...]]:
        first, *others = self.patches
        coordinates, (radii, *angles) = first.grid._mesh()
        inside = all(np.linalg.norm(each.pose.origin) + each.radii[-1] <= radii[-1] for each in others)
        if not (first.pose.is_plain and coordinates == Coordinates.SPHERICAL and inside):
            return super()._mesh()
        for patch in others:
            if not patch.pose.origin.any() and patch.radii[-1] <= radii[0]:
                radii = np.union1d(patch.radii, radii)
        return coordinates, (np.union1d(0.0, radii), *angles)

    def _zones(self, limit: int) -> tuple[NDArray[np.int32], int]:
        parts, count = [], 0
        for patch, shown in zip(self.patches, self._shown, strict=True):
            zones = shown.of(patch.grid._zones(limit // len(self.patches))[0])
            numbers = np.cumsum(np.bincount(zones) > 0, dtype=np.int32) - 1  # a zone may be wholly hidden
            parts.append(np.minimum(count + numbers[zones], max(limit, 1) - 1))
            count += int(numbers[-1]) + 1
        return np.concatenate(parts), min(count, max(limit, 1))

    def _images(self, flip: Flip) -> Iterable[NDArray[np.int32]] | None:
        found = []
        for patch, shown, start in zip(self.patches, self._shown, self._starts.tolist(), strict=False):
            own = np.diag(patch.pose.axes * flip @ patch.pose.axes.T)
            if len(shown.cut) or (patch.pose.origin * flip != patch.pose.origin).any() or (abs(own) < 1 - 1e-14).any():
                return None
            signs = tuple(np.sign(own).astype(int).tolist())
            if shown.cells is not None or (blocks := patch.grid._images(signs)) is None:
                return None
            found.append(map(partial(np.add, start), blocks))
        return itertools.chain(*found)  # type: ignore[arg-type]

    def _quick_means(self, geometry: Geometry, threads: int) -> Floats:
        parts = []
        for patch, shown in zip(self.patches, self._shown, strict=True):
            means = _means(patch.pose.seen(geometry), patch.grid, threads)
            for part in slices(len(shown.cut), 2**12):
                means[shown.cut[part]] = GeometryView(geometry).density(*shown.points[:, part]).mean(axis=1)
            parts.append(shown.of(means))
        return np.concatenate(parts)


def _means(geometry: Geometry, grid: StructuredGrid, threads: int) -> Floats:
    view = GeometryView(geometry)
    if grid._axisymmetric and not view.axisymmetric:
        raise ModelError(
            f"this grid has rings about an axis that the {type(view.placement()[0]).__name__} does not share"
        )
    if grid._COORDINATES == Coordinates.CARTESIAN or view.axisymmetric or holds_mesh(geometry):
        relative = np.empty(grid.cell_count, dtype=np.float32)
        return put_on_grid(geometry, grid, relative, threads) * relative.astype(float)
    if holds_particles(geometry):
        return grid._deposit(geometry, threads, KERNEL_PIECES)
    # Only the rings that can meet the geometry.
    box, means = view.extent(1e-12), np.zeros(grid.shape)
    nearest, farthest = (grid._lengths(*point)[0] for point in (np.clip(0, *box.T), np.abs(box).max(axis=1)))
    start, stop = np.searchsorted(grid._edges[0], [nearest, farthest], side="right") - [1, 0]
    radii, *others = grid._uniform_edges()
    if stop > (start := max(start, 0)) and start < len(means):
        edges = (radii[start : stop + 1], *others)
        gauss_means(lambda *point: view.density(*grid._cartesian(*point)), edges, means[start:stop], threads)
    return means.ravel()


def _remains(patch: Patch, balls: Iterable[Patch], cells: Indices) -> tuple[Floats, Floats]:
    """The fraction of each cell that no ball hides, and some points in that part."""
    numbers = (even_numbers(POINTS_IN_CUT_CELL) + cells[:, None, None] * np.sqrt([2, 3, 7])) % 1
    lower, upper = patch.grid._cell_bounds(cells)
    own = patch.grid._cartesian(*np.moveaxis(lower[:, None] + (upper - lower)[:, None] * numbers, -1, 0))
    points = patch.pose.outer(np.stack(own, axis=-1))
    outside = [np.linalg.norm(points - ball.pose.origin, axis=-1) > ball.radii[-1] for ball in balls]
    counts = np.cumsum(np.all(outside, axis=0), axis=1)
    ranks = (np.arange(POINTS_KEPT) + 0.5) / POINTS_KEPT * counts[:, -1:]
    kept = (counts[:, None] < ranks[..., None]).sum(axis=-1)
    return counts[:, -1] / POINTS_IN_CUT_CELL, np.take_along_axis(points, kept[..., None], axis=1).transpose(2, 0, 1)


def _shown(patch: Patch, balls: tuple[Patch, ...]) -> _Shown:
    grid, (radii, second, azimuths) = patch.grid, patch.grid._uniform_edges()
    hidden, touched = np.zeros((2, *grid.shape), dtype=bool)
    for ball in balls:
        centre, radius = patch.pose.own(ball.pose.origin), ball.radii[-1]
        distance = grid._lengths(*centre)[0]
        near = (patch.radii[:-1] < (distance + radius) * (1 - 1e-12)) & (patch.radii[1:] > distance - radius)
        for ring in np.flatnonzero(near):
            nodes = grid._cartesian(radii[ring : ring + 2, None, None], second[:, None], azimuths)
            corners = np.stack(np.broadcast_arrays(*nodes), axis=-1)
            diagonals = np.linalg.norm(corners[1, 1:, 1:] - corners[0, :-1, :-1], axis=-1)
            beyond = np.linalg.norm(corners - centre, axis=-1) - radius
            beyond = np.concatenate([beyond[:, 1:, 1:], beyond[:, 1:, :-1], beyond[:, :-1, 1:], beyond[:, :-1, :-1]])
            touched[ring] |= beyond.min(axis=0) < 0.6 * diagonals
            hidden[ring] |= beyond.max(axis=0) < -0.1 * diagonals
    cut = np.flatnonzero(touched & ~hidden)
    fractions, points = np.empty(len(cut)), np.empty((3, len(cut), POINTS_KEPT))
    for part in slices(len(cut), 2**10):
        fractions[part], points[:, part] = _remains(patch, balls, cut[part])
    hidden.ravel()[cut[fractions == 0]] = True
    cells = np.flatnonzero(~hidden).astype(np.int32) if hidden.any() else None
    if cells is not None and not len(cells):
        raise ModelError(f"a patch of {math.prod(grid.shape)} cells is wholly hidden by those that follow it")
    return _Shown(cells, cut[fractions > 0], fractions[fractions > 0], points[:, fractions > 0])
