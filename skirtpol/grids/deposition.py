"""Particles and cubes onto grids. Their mass is shared out among the cells, rather than their density integrated."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.gridding import deposit, tree_deposit
from skirtpol._core.grids import cylindrical, spherical
from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.cube import Cube, CubeView
from skirtpol.geometry.particles import Particles, particle_rows
from skirtpol.grids.base import DustGrid, StructuredGrid
from skirtpol.grids.cuboidal import CuboidalGrid
from skirtpol.grids.cylindrical import CylindricalGrid
from skirtpol.grids.field import even_numbers
from skirtpol.grids.octree import Octree
from skirtpol.grids.overlaps import overlap_means
from skirtpol.grids.parallel import run_pieces, slices
from skirtpol.grids.spherical import SphericalGrid

MAX_REFINED_CELLS = 50_000_000
SPECKS = 2**22  # the least number of points that stand in for particles which are clipped or flattened
_PARTICLES_AT_ONCE = 2**16  # between two chances for Python to see Ctrl-C


def holds_particles(geometry: Geometry) -> bool:
    return isinstance(_innermost(geometry), Particles)


def is_upright_cube(geometry: Geometry) -> bool:
    """Whether it is a cube whose walls, after any decorators, are parallel to the coordinate planes."""
    inner, matrix, _ = GeometryView(geometry).placement()
    return isinstance(inner, Cube) and np.count_nonzero(matrix) == 3


def can_deposit(geometry: Geometry) -> bool:
    return holds_particles(geometry) or isinstance(GeometryView(geometry).placement()[0], Cube)


def cell_means(geometry: Geometry, grid: DustGrid, threads: int) -> Floats:
    """In m⁻³."""
    if not holds_particles(geometry):
        if not (is_upright_cube(geometry) and isinstance(grid, CuboidalGrid | Octree)):
            return overlap_means(geometry, grid, threads)
        means = np.empty(grid.cell_count)

        def fill(part: slice) -> None:
            lower, upper = grid._cell_bounds(np.arange(part.start, part.stop))
            means[part] = cube_means(geometry, lower.T, upper.T)[0]

        run_pieces(fill, slices(grid.cell_count, 2**14), threads)
        return means
    if isinstance(grid, Octree):
        return grow_tree(geometry, grid, np.empty(0), 1.0, threads)[1]
    assert isinstance(grid, StructuredGrid)
    return _onto_structured(_particle_rows(geometry), grid, threads).ravel()


def cube_means(geometry: Geometry, lower: Floats, upper: Floats) -> Floats:
    """Rows with an upright cube's exact mean, least and greatest density in boxes with corners (3, n)."""
    inner, matrix, shift = GeometryView(geometry).placement()
    assert isinstance(inner, Cube)
    cube = CubeView(inner)
    along = np.abs(matrix).argmax(axis=0)  # the model's axis for each of the cube's
    stretch = matrix[along, range(3)]
    origin, step = shift[along] + stretch * cube.corner, stretch * cube.sizes
    corners = (np.array([lower[along], upper[along]]) - origin[:, None]) / step[:, None]
    # A wall that the grid shares with the cube must not leak by rounding.
    rounding = 1e-14 * (np.abs(origin / step) + cube.values.shape)[:, None]
    corners = np.where(np.abs(corners - corners.round()) < rounding, corners.round(), corners)
    means = deposit.cube_means(cube.values, corners.min(axis=0).copy("C"), corners.max(axis=0).copy("C"))
    return means * (cube.scale / abs(stretch.prod()))


def grow_tree(
    geometry: Geometry, tree: Octree, limits: Floats, dispersion: float, threads: int
) -> tuple[Octree, Floats]:
    """The tree with further splits wherever a node holds more than limits[level] of the particles, and its means."""
    rows = _particle_rows(geometry)
    count, max_nodes = len(rows), (MAX_REFINED_CELLS + tree.cell_count) * 8 // 7
    growth = tree_deposit.TreeDeposit(
        deposit.Kernel(), tree._tree.corners.T, tree._tree.children, limits, dispersion, _detail(count), max_nodes
    )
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


def _innermost(geometry: Geometry) -> Geometry:
    while isinstance(wrapped := getattr(geometry, "geometry", None), Geometry):
        geometry = wrapped
    return geometry


def _particle_rows(geometry: Geometry) -> Floats:
    inner, matrix, shift = GeometryView(geometry).placement()
    if isinstance(inner, Particles) and np.allclose(matrix @ matrix.T, np.eye(3), rtol=0, atol=1e-12):
        rows = particle_rows(inner)
        for part in slices(len(rows), _PARTICLES_AT_ONCE) if inner is not geometry else ():
            rows[part, :3] = np.einsum("ij,nj->ni", matrix, rows[part, :3]) + shift
        return rows
    # The kernels are no longer whole spheres: put specks of equal mass in their place.
    sampler = GeometryView(geometry).sampler()
    draws = min(int(max(SPECKS, len(sampler.recipe.base.shapes)) / sampler.recipe.kept), 2**26)  # type: ignore[union-attr]
    drawn = (sampler.draw(even_numbers(draws, part.start, part.stop)) for part in slices(draws, 2**18))
    points = np.concatenate([points[weights > 0] for points, weights, _ in drawn])
    size = 1e-12 * np.ptp(GeometryView(geometry).bounds(), axis=1).min()
    return np.column_stack([points, np.full(len(points), size), np.full(len(points), 1 / len(points))])


def _detail(count: int) -> float:
    """A particle is resolved at least down to its size over this. The work is then that of a million, or linear."""
    return 4 * max(1e6 / count, 1) ** (1 / 3)


def _onto_structured(rows: Floats, grid: StructuredGrid, threads: int) -> Floats:
    detail = _detail(len(rows))
    if isinstance(grid, CuboidalGrid):
        spread = partial(deposit.onto_cuboids, deposit.Kernel())
    else:
        kind = spherical.Deposit if isinstance(grid, SphericalGrid) else cylindrical.Deposit
        spread = partial(lambda rows, edges, masses, start, stop: kind().add(rows, edges, masses, start, stop, detail))
    means = np.zeros(grid.shape)
    sample = rows[:: len(rows) // 10**4 + 1]
    coordinates = _length_coordinates(sample, grid)

    def onto_slab(chosen: NDArray[np.bool_], edges: tuple[Floats, ...], masses: Floats, slab: tuple[int, int]) -> None:
        for part in slices(len(rows), _PARTICLES_AT_ONCE):
            spread(rows[part][chosen[part]], edges, masses, *slab)

    affordable = _affordable_detail(coordinates, sample[:, 3], grid, detail)
    for chosen, kept_edges in _size_classes(rows[:, 3], grid, len(coordinates), affordable):
        edges = tuple(axis[kept] for axis, kept in zip(grid._edges, kept_edges, strict=True))
        masses = np.zeros([len(axis) - 1 for axis in edges])
        run_pieces(partial(onto_slab, chosen, edges, masses), _slabs(coordinates[0], edges[0], threads), threads)
        masses /= grid._JACOBIAN
        for axis, (uniform, kept) in enumerate(zip(grid._uniform_edges(), kept_edges, strict=True)):
            np.moveaxis(masses, axis, -1)[:] /= np.abs(np.diff(uniform[kept]))
        for axis, kept in enumerate(kept_edges):
            if masses.shape[axis] < grid.shape[axis]:
                masses = np.repeat(masses, np.diff(kept), axis=axis)
        means += masses
    return means


def _length_coordinates(rows: Floats, grid: StructuredGrid) -> list[Floats]:
    """The particles' coordinates along those of the grid's axes that are lengths, which come first."""
    x, y, z = rows[:, :3].T
    if isinstance(grid, SphericalGrid):
        return [np.sqrt(x * x + y * y + z * z)]
    return [np.hypot(x, y), z] if isinstance(grid, CylindricalGrid) else [x, y, z]


def _affordable_detail(coordinates: list[Floats], lengths: Floats, grid: StructuredGrid, detail: float) -> float:
    """The most detail for no more work than if every particle needed the given one. Most lie in few cells."""
    spans = [
        np.diff(np.searchsorted(edges, [values - lengths, values + lengths]), axis=0) + 1.0
        for edges, values in zip(grid._edges, coordinates, strict=False)
    ]
    cells = np.prod(spans, axis=0) ** (3 / len(spans))
    tries = detail * 2 ** np.arange(0, 20, 0.5)
    return float(max(more for more in tries if np.minimum(cells, (3 * more) ** 3).mean() <= (3.001 * detail) ** 3))


def _size_classes(
    lengths: Floats, grid: StructuredGrid, length_axes: int, detail: float
) -> Iterator[tuple[NDArray[np.bool_], list[NDArray[np.intp]]]]:
    """Groups of particles, each with the edges that it needs: cells far smaller than the particles are merged."""
    narrowest = min(np.diff(edges).min() for edges in grid._edges[:length_axes])
    classes = np.floor(2 * np.log2(lengths / (2 * detail * narrowest))).clip(-1, 1000).astype(np.int16)
    for number in np.flatnonzero(np.bincount(classes + 1)) - 1:
        widest = 2.000001 * narrowest * math.sqrt(2) ** number if number >= 0 else 0
        kept = [_merged(edges, widest if axis < length_axes else 0) for axis, edges in enumerate(grid._edges)]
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
