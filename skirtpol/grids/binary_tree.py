"""A tree that halves its nodes along x, y and z in turn. Three levels make one of an octree, which rays walk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats
from skirtpol._core.grids import octree as compiled
from skirtpol.geometry.base import Geometry
from skirtpol.grids.base import DustGrid, Load
from skirtpol.grids.gridding import put_on_grid
from skirtpol.grids.octree import MAX_LEVEL, Octree, checked_splits, site_splits
from skirtpol.grids.refinement import OctreeGrid

Splits = Sequence[NDArray[np.bool_]]


@dataclass(frozen=True, eq=False, repr=False)
class BinaryTree(DustGrid):
    """The box from corner `lower` to corner `upper`, halved along x, y and z in turn wherever `splits` says so.

    `splits[level]` has one boolean for each node of that level. Level 0 is the box. The nodes of the next level are
    the lower and the upper half of each node that splits. Nodes that do not split are the cells, numbered depth first.

    The corners are three lengths each. A tree may have 72 levels below its box.
    """

    lower: u.Quantity
    upper: u.Quantity
    splits: Splits

    def __post_init__(self) -> None:
        splits = checked_splits(self.splits, axes=1)
        octree, levels = _octree_around(self.lower, self.upper, splits)
        halves = (2**octree.depth >> (levels[:, None] + [2, 1, 0]) // 3).astype(np.int32)
        centres = octree._tree.centres & -2 * halves | halves
        is_first = np.append(True, np.diff(centres, axis=0).any(axis=1))
        vars(self).update(lower=octree.lower, upper=octree.upper, splits=splits)
        vars(self)["_arrays"] = _Cells(octree, np.cumsum(is_first, dtype=np.int32) - 1, centres[is_first])

    @classmethod
    def from_sites(
        cls,
        lower: u.Quantity,
        upper: u.Quantity,
        sites: u.Quantity,
        *,
        min_level: int = 0,
        max_level: int = 3 * MAX_LEVEL,
        extra_levels: int = 0,
    ) -> BinaryTree:
        """The tree in which no cell holds two of the sites (n, 3), with each cell then split `extra_levels` times.

        No cell lies outside the levels given. Sites outside the box do not count.
        """
        return cls(lower, upper, site_splits(lower, upper, sites, min_level, max_level, extra_levels, axes=1))

    @property
    def cell_count(self) -> int:
        return len(self._cells.centres)

    @property
    def depth(self) -> int:
        """The level of the smallest cells."""
        return len(self.splits)

    def __repr__(self) -> str:
        return f"<BinaryTree of {self.cell_count} cells and depth {self.depth}>"

    @property
    def _cells(self) -> _Cells:
        return self.__dict__["_arrays"]

    def _volumes(self) -> Floats:
        return np.asarray(np.bincount(self._cells.of_leaf, self._cells.octree._volumes()), dtype=float)

    def _cell_bounds(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        octree, centres = self._cells.octree, self._cells.centres[np.asarray(cells, dtype=np.intp)]
        origin, unit, halves = octree._tree.corners[0], octree._half_finest(), centres & -centres
        return origin + (centres - halves) * unit, origin + (centres + halves) * unit

    def _quick_means(self, geometry: Geometry, threads: int) -> Floats:
        octree = self._cells.octree
        return np.bincount(self._cells.of_leaf, _masses(geometry, octree, threads)) / self._volumes()

    def _core(self, *, simd: bool = True) -> compiled.Octree:
        octree, children = self._cells.octree, self._cells.octree._tree.children.copy()
        children[children < 0] = ~self._cells.of_leaf[~children[children < 0]]
        return compiled.Octree(octree._tree.corners, children, self._cells.centres, octree.depth, simd=simd)


@dataclass(frozen=True, eq=False)
class _Cells:
    octree: Octree  # each cell is one, two or four of its leaves, which are numbered in a row
    of_leaf: NDArray[np.int32]
    centres: NDArray[np.int32]  # as in the octree


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinaryTreeGrid(OctreeGrid):
    """A `BinaryTree` that is built for the media. It takes the arguments of an `OctreeGrid`.

    It meets the same limits with about half the cells, but is no quicker to build or to cross. Each level halves a cell
    along one axis, so three of them make one of an octree. With a limit on the dispersion it has the octree's cells.
    """

    min_level: int = 9
    max_level: int = 36
    _AXES: ClassVar[int] = 1

    @property
    def _octree_grid(self) -> OctreeGrid:
        given: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        return OctreeGrid(**given | {name: -(-given[name] // 3) for name in ("min_level", "max_level")})

    def _cell_estimate(self, loads: Sequence[Load]) -> int:
        return self._octree_grid._cell_estimate(loads)

    def _build(self, loads: Sequence[Load], threads: int) -> tuple[DustGrid, dict[int, Floats]]:
        """The octree for the same limits is nowhere coarser, so its leaves tell the mass of every node."""
        octree, known = self._octree_grid._build(loads, threads)
        assert isinstance(octree, Octree)
        masses = np.zeros((octree.cell_count, len(loads)))
        for index in (index for index, load in enumerate(loads) if load.mass):
            masses[:, index] = _masses(loads[index].geometry, octree, threads, known.get(index))
        tree = BinaryTree(octree.lower, octree.upper, self._halvings(loads, octree, masses))
        cells, volumes = tree._locate(octree._centers(np.arange(octree.cell_count))[0]), tree._volumes()
        return tree, {index: np.bincount(cells, own) / volumes for index, own in enumerate(masses.T)}

    def _halvings(self, loads: Sequence[Load], octree: Octree, masses: Floats) -> Splits:
        sums, core = np.cumsum(np.pad(masses, [(1, 0), (0, 0)]), axis=0), octree._core()
        lower, upper = octree._tree.corners
        size, corners, leaves = upper - lower, lower + octree._half_finest()[None], np.array([[0, octree.cell_count]])
        keeps_all, splits = any(self._dispersion(load) < 1 for load in loads), []
        for level in range(min(self.max_level, 3 * octree.depth)):
            means = (sums[leaves[:, 1]] - sums[leaves[:, 0]]) / size.prod()
            is_over = np.any(np.einsum("lm,nm->ln", self._pressures(loads, size), means) > 1, axis=0)
            splits.append(split := (is_over | keeps_all | (level < self.min_level)) & (np.ptp(leaves, axis=1) > 1))
            if not split.any():
                break
            step = size / 2 * (np.arange(3) == level % 3)
            size, corners, (first, end) = size - step, corners[split], leaves[split].T
            middle = core.locate(corners + step)
            leaves = np.column_stack([first, middle, middle, end]).reshape(-1, 2)
            corners = np.hstack([corners, corners + step]).reshape(-1, 3)
        return splits


def _masses(geometry: Geometry, octree: Octree, threads: int, means: Floats | None = None) -> Floats:
    """The share of the geometry in each leaf."""
    values = np.empty(octree.cell_count, dtype=np.float32)
    peak = put_on_grid(geometry, octree, values, threads, means)
    return peak * octree._volumes() * values


def _octree_around(lower: u.Quantity, upper: u.Quantity, splits: Splits) -> tuple[Octree, NDArray[np.int8]]:
    """The octree that has all walls of a binary tree, and for each of its leaves the level of the cell around it."""
    levels, eights, ended = np.zeros(1, dtype=np.int8), [], []
    for level in range(3 * (len(splits) // 3 + 2)):
        split = np.zeros(len(levels), dtype=bool)
        split[levels == level] = splits[level] if level < len(splits) else False
        levels = levels + split
        if level % 3 == 0:
            eights.append(split)
            ended.append(levels[~split])
            levels = levels[split]
        levels = np.repeat(levels, 2)
    octree = Octree(lower, upper, eights)
    found = np.empty(octree.cell_count, dtype=np.int8)
    found[np.argsort(octree.levels, kind="stable")] = np.concatenate(ended)
    return octree, found
