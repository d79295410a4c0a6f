"""A built octree, in flat arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats, frozen_copy, integer, quantities, vector
from skirtpol._core.gridding import tree_deposit
from skirtpol._core.grids import octree as compiled
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry.base import Geometry
from skirtpol.grids.base import DustGrid
from skirtpol.grids.deposition import kernel_shape, particle_detail, placed_particles
from skirtpol.grids.edges import MIN_RELATIVE_WIDTH, MIN_WIDTH, length_edges
from skirtpol.grids.field import Field, Indices, Singles
from skirtpol.grids.levels import OCTANTS
from skirtpol.grids.parallel import run_pieces
from skirtpol.grids.site_tree import splits_around
from skirtpol.grids.survey import survey_tree

MAX_LEVEL = 24
MAX_TREE_CELLS = 2**26 - 1  # the walker keeps a cell's number and its level in 32 bits
MAX_REFINED_CELLS = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Octree(DustGrid):
    """The box from corner `lower` to corner `upper`, halved along all three axes wherever `splits` says so.

    `splits[level]` has one boolean for each node of that level. Level 0 is the box. The nodes of the next level
    are the children of the nodes that split, in the order of their parents; child 4x + 2y + z lies in the upper half
    along each axis whose digit is 1. Nodes that do not split are the cells, numbered depth first.

    The corners are three lengths each. A tree may have 24 levels below its box, and 2²⁶ - 1 cells.
    """

    lower: u.Quantity
    upper: u.Quantity
    splits: Sequence[NDArray[np.bool_]]

    def __post_init__(self) -> None:
        corners = np.array([vector("lower", self.lower, "pc"), vector("upper", self.upper, "pc")])
        for axis, name in enumerate("xyz"):
            length_edges(f"the box in {name}", corners[:, axis] * u.m)
        splits = checked_splits(self.splits, axes=3)
        finest = (corners[1] - corners[0]) / 2 ** len(splits)
        if (finest < np.maximum(MIN_RELATIVE_WIDTH * np.abs(corners).max(axis=0), MIN_WIDTH)).any():
            raise ModelError(
                f"cells of level {len(splits)} are too narrow ({finest.min():g} m): a cell must span at least "
                f"{MIN_RELATIVE_WIDTH:g} of the box's distance from the origin, and {MIN_WIDTH:g} m"
            )
        vars(self).update(lower=frozen_copy(self.lower), upper=frozen_copy(self.upper), splits=splits)
        vars(self)["_arrays"] = _flatten(corners, splits)

    @classmethod
    def from_sites(
        cls,
        lower: u.Quantity,
        upper: u.Quantity,
        sites: u.Quantity,
        *,
        min_level: int = 0,
        max_level: int = MAX_LEVEL,
        extra_levels: int = 0,
    ) -> Octree:
        """The tree in which no cell holds two of the sites (n, 3), with each cell then split `extra_levels` times.

        No cell lies outside the levels given. Sites outside the box do not count.
        """
        return cls(lower, upper, site_splits(lower, upper, sites, min_level, max_level, extra_levels, axes=3))

    @property
    def cell_count(self) -> int:
        return len(self._tree.centres)

    @property
    def depth(self) -> int:
        """The level of the smallest cells."""
        return len(self.splits)

    @property
    def levels(self) -> NDArray[np.int8]:
        """The level of each cell."""
        return (self.depth - np.log2(_half_widths(self._tree.centres))).round().astype(np.int8)

    def __repr__(self) -> str:
        return f"<Octree of {self.cell_count} cells and depth {self.depth}>"

    @property
    def _tree(self) -> _Tree:
        return self.__dict__["_arrays"]

    def _half_finest(self) -> Floats:
        lower, upper = self._tree.corners
        return (upper - lower) / 2 ** (self.depth + 1)

    def _volumes(self) -> Floats:
        return (2.0 * _half_widths(self._tree.centres)) ** 3 * self._half_finest().prod()

    def _cell_bounds(self, cells: ArrayLike) -> tuple[Floats, Floats]:
        centres = self._tree.centres[np.asarray(cells, dtype=np.intp)]
        half = _half_widths(centres)[..., None]
        origin, unit = self._tree.corners[0], self._half_finest()
        return origin + (centres - half) * unit, origin + (centres + half) * unit

    def _survey(self, field: Field, out: Singles, threads: int) -> Indices:
        return survey_tree(field, self._tree.corners.T, self._tree.children, out, threads)

    def _deposit(self, particles: Geometry, threads: int) -> Floats:
        return grow_tree(particles, self, np.empty(0), 1.0, threads)[1]

    def _core(self, *, simd: bool = True) -> compiled.Octree:
        return compiled.Octree(self._tree.corners, self._tree.children, self._tree.centres, self.depth, simd=simd)


@dataclass(frozen=True, eq=False)
class _Tree:
    corners: Floats  # (2, 3)
    children: NDArray[np.int32]  # (nodes that split, 8): the row of a child that splits, or else ~cell
    centres: NDArray[np.int32]  # (cells, 3), in half finest cells from the lower corner


def _half_widths(centres: NDArray[np.int32]) -> NDArray[np.int32]:
    """A centre is an odd multiple of its cell's half width, which is therefore its lowest set bit."""
    return centres[..., 0] & -centres[..., 0]


def site_splits(
    lower: u.Quantity, upper: u.Quantity, sites: u.Quantity, least: int, greatest: int, extra: int, *, axes: int
) -> list[NDArray[np.bool_]]:
    corners, points = Octree(lower, upper, [])._tree.corners, quantities("sites", sites, "pc")
    if points.ndim != 2 or points.shape[1] != 3:
        raise ModelError(f"sites must have shape (n, 3), not {points.shape}")
    greatest = integer("max_level", greatest, maximum=3 * MAX_LEVEL // axes)
    least, extra = integer("min_level", least, maximum=greatest), integer("extra_levels", extra)
    splits = splits_around(points, corners, (least, greatest, min(extra, greatest)), axes, MAX_REFINED_CELLS)
    if splits is None:
        raise too_many_cells(f"more than {MAX_REFINED_CELLS}")
    return splits


def checked_splits(splits: Any, *, axes: int) -> tuple[NDArray[np.bool_], ...]:
    """Read-only copies, without the last levels if nothing splits in them. A split halves so many `axes`."""
    if not isinstance(splits, list | tuple):
        raise ModelTypeError(f"splits must be a list with an array for each level, not {type(splits).__name__}")
    checked = []
    nodes = cells = 1
    for level, given in enumerate(splits):
        try:
            flags = np.array(given)
        except ValueError:
            raise ModelTypeError(f"splits[{level}] must be a flat list of booleans") from None
        if flags.shape != (nodes,):
            raise ModelError(f"splits[{level}] must have one value for each of {nodes} nodes, not shape {flags.shape}")
        if nodes and flags.dtype != bool:
            raise ModelTypeError(f"splits[{level}] must hold booleans, not {flags.dtype}")
        nodes = int(np.count_nonzero(flags)) << axes
        cells += nodes - (nodes >> axes)
        if nodes:
            flags.flags.writeable = False
            checked.append(flags)
    if len(checked) > (most := 3 * MAX_LEVEL // axes):
        raise ModelError(f"the tree can have at most {most} levels below its box, not {len(checked)}")
    if cells > MAX_TREE_CELLS:
        raise ModelError(f"the tree can have at most {MAX_TREE_CELLS} cells, not {cells}")
    return tuple(checked)


def _flatten(corners: Floats, splits: tuple[NDArray[np.bool_], ...]) -> _Tree:
    depth = len(splits)
    levels = [*splits, np.zeros(8 * np.count_nonzero(splits[-1]) if splits else 1, dtype=bool)]
    cells_below = [np.ones(len(flags), dtype=np.int32) for flags in levels]
    for level in reversed(range(depth)):
        cells_below[level][levels[level]] = cells_below[level + 1].reshape(-1, 8).sum(axis=1)

    centres = np.empty((cells_below[0][0], 3), dtype=np.int32)
    entries = []
    rows = 0
    first_cells = np.zeros(1, dtype=np.int32)
    node_centres = np.full((1, 3), 2**depth, dtype=np.int32)
    for level, split in enumerate(levels):
        centres[first_cells[~split]] = node_centres[~split]
        entries.append(np.where(split, rows + np.cumsum(split, dtype=np.int32) - 1, ~first_cells))
        rows += int(np.count_nonzero(split))
        if level < depth:
            counts = cells_below[level + 1].reshape(-1, 8)
            first_cells = (first_cells[split, None] + np.cumsum(counts, axis=1, dtype=np.int32) - counts).ravel()
            node_centres = (node_centres[split, None] + (2 * OCTANTS - 1) * 2 ** (depth - level - 1)).reshape(-1, 3)
    return _Tree(corners, np.concatenate(entries)[1:].reshape(-1, 8), centres)


def grow_tree(
    geometry: Geometry, tree: Octree, limits: Floats, dispersion: float, threads: int
) -> tuple[Octree, Floats]:
    """The tree with further splits wherever a node holds more than limits[level] of the particles, and its means."""
    rows = placed_particles(geometry)
    count, max_nodes = len(rows), (MAX_REFINED_CELLS + tree.cell_count) * 8 // 7
    box, nodes_below, detail = tree._tree.corners.T, tree._tree.children, particle_detail(count)
    growth = tree_deposit.TreeDeposit(kernel_shape(geometry), box, nodes_below, limits, dispersion, detail, max_nodes)
    root = growth.root(rows)
    del rows

    # Split the top of the tree here, in depth-first order, until there are enough branches to share out.
    parts: list[tuple[int, tree_deposit.Branch | None]] = [(0, root)]
    del root
    for level in range(12):
        if sum(len(branch) for _, branch in parts if branch is not None) > 2 * count + 10**5:
            break
        waiting, parts = parts[::-1], []
        while waiting:
            own_level, branch = waiting.pop()
            crowded = branch is not None and own_level == level and len(branch) > max(count / 32, 1000)
            children = growth.divide(branch) if branch is not None and crowded else None
            parts += (
                [(own_level, branch)] if children is None else [(~level, None), *((level + 1, c) for c in children)]
            )

    nodes = [0]

    def grow(part: tuple[int, tree_deposit.Branch | None]) -> tuple[NDArray[np.int8], Floats]:
        level, branch = part
        grown = (np.array([level], dtype=np.int8), np.zeros(1)) if branch is None else growth.grow(branch)
        nodes.append(max_nodes if grown is None else len(grown[0]))
        if grown is None or sum(nodes) > max_nodes:
            raise too_many_cells(f"more than {MAX_REFINED_CELLS}")
        return grown

    levels, masses = map(np.concatenate, zip(*run_pieces(grow, parts, threads), strict=True))
    if len(limits):
        splits = [levels[(levels == level) | (levels == ~level)] < 0 for level in range(levels.max())]
        tree = Octree(tree.lower, tree.upper, splits)
    return tree, masses[levels >= 0] / tree._volumes()


def too_many_cells(count: str) -> ModelError:
    return ModelError(
        f"the octree would have {count} cells, and can have at most {MAX_REFINED_CELLS}: "
        "lower its levels, or loosen its criteria"
    )
