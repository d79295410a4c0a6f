"""Walks with known answers, and what only some kinds of grid or some code paths do."""

import itertools

import astropy.units as u
import numpy as np
import pytest
from grid_cases import (
    KINDS,
    WALKED_IN_LANES,
    awkward_targets,
    cube_tree,
    depth_by_sorting,
    random_rays,
    random_splits,
    splits_towards_centre,
    unit_vectors,
)

from skirtpol import grids

both_paths = pytest.mark.parametrize("simd", [False, True], ids=["portable", "SIMD"])
ONE = np.ones(1)


def path(grid, position, direction, simd):
    """Cells and lengths, without the segments that are nothing but rounding."""
    cells, distances, _ = grid._core(simd=simd).trace(np.array(position, dtype=float), unit_vectors(direction))
    real = np.diff(distances) > 1e-13
    return cells[real].tolist(), pytest.approx(np.diff(distances)[real], abs=1e-12)


def random_density(grid):
    return np.random.default_rng(0).random((grid.cell_count, 1), dtype=np.float32)


@both_paths
def test_the_diagonal_of_a_cube_meets_the_diagonal_cells_alone(simd):
    edges = [0, 1, 2, 3] * u.m
    assert path(grids.CuboidalGrid(edges, edges, edges), [-1, -1, -1], [1, 1, 1], simd) == ([0, 13, 26], [3**0.5] * 3)


@both_paths
def test_a_hole_is_one_segment_between_two_stretches(simd):
    grid = grids.CylindricalGrid([5, 13, 15] * u.m, [-1, 1] * u.m)
    outer = np.sqrt(15**2 - 3**2) - np.sqrt(13**2 - 3**2)
    inner = np.sqrt(13**2 - 3**2) - 4
    assert path(grid, [-20, 3, 0], [1, 0, 0], simd) == ([1, 0, -1, 0, 1], [outer, inner, 8, inner, outer])
    assert grid._core(simd=simd).trace(np.array([0.0, 3, 0]), np.array([1.0, 0, 0]))[1][0] == pytest.approx(4)


@both_paths
def test_a_ray_crosses_one_cone_twice_and_not_its_mirror_image(simd):
    grid = grids.SphericalGrid([0, 5] * u.m, [0, 45, 180] * u.deg)
    assert path(grid, [-9, 0, 3], [1, 0, 0], simd) == ([1, 0, 1], [1, 6, 1])
    assert path(grid, [-9, 0, -3], [1, 0, 0], simd) == ([1], [8])


@both_paths
def test_a_ray_leaves_a_wide_sector_and_comes_back(simd):
    grid = grids.CylindricalGrid([0, 5] * u.m, [-1, 1] * u.m, [45, 135, 405] * u.deg)
    for sense in (1, -1):
        assert path(grid, [-9 * sense, 3, 0], [sense, 0, 0], simd) == ([1, 0, 1], [1, 6, 1])


@both_paths
def test_a_ray_from_the_centre_crosses_no_cones_or_meridians(simd):
    grid = KINDS["sphere 3D"](1 * u.m)
    cells, distances, _ = grid._core(simd=simd).trace(np.zeros(3), unit_vectors([1, -2, -3]))
    assert len(cells) == grid.shape[0]
    np.testing.assert_allclose(distances, grid.radii.value)


@both_paths
def test_a_dense_rim_keeps_its_depth_in_a_grid_of_ten_decades(simd):
    radii = grids.logarithmic_edges(1e-5 * u.AU, 1e5 * u.AU, 100)
    grid = grids.SphericalGrid(radii, grids.linear_edges(0 * u.deg, 180 * u.deg, 30))
    widths = np.diff(radii.to_value(u.m))
    density = np.repeat(widths[0] / widths, 30).astype(np.float32)[:, None]  # each shell has depth 1
    direction = unit_vectors([1, 2, 0.5])
    positions = np.outer([0, -2e5 * u.AU.to(u.m)], direction)
    depths, _ = grid._core(simd=simd).optical_depths(density, ONE / widths[0], direction, positions)
    np.testing.assert_allclose(depths, [100, 200], rtol=1e-6)


@both_paths
@pytest.mark.parametrize("depth", [1, 2, 7, 9, 14, 15, 24])
def test_the_diagonal_of_a_tree_meets_every_level(depth, simd):
    grid = cube_tree(splits_towards_centre(24)[:depth], 1 * u.m)
    cells, distances, _ = grid._core(simd=simd).trace(np.full(3, -2.0), unit_vectors([1, 1, 1]))
    inwards = [*range(2, depth + 1), depth]
    assert grid.levels[cells].tolist() == inwards + inwards[::-1]
    np.testing.assert_allclose(np.diff(distances), 3**0.5 * 2 / 2.0 ** grid.levels[cells], rtol=1e-7)


@both_paths
@pytest.mark.parametrize("depth", [7, 8, 9])
def test_paths_through_large_trees_follow_their_cells(depth, simd):
    """Large enough for the table to reach two levels above the finest cells."""
    splits = [np.ones(8**level, bool) for level in range(depth - 3)]
    rng = np.random.default_rng(depth)
    for _ in range(3):
        splits.append(rng.random(8 * splits[-1].sum()) < 0.12)
    grid = cube_tree(splits, 1 * u.m)
    core, density = grid._core(simd=simd), random_density(grid)
    for position, direction in zip(*random_rays(40, seed=1), strict=True):
        cells, distances, _ = core.trace(position, direction)
        lower, upper = grid._cell_bounds(cells)
        for points in (position + np.outer(ends, direction) for ends in (distances[:-1], distances[1:])):
            assert ((lower - 1e-11 < points) & (points < upper + 1e-11)).all()
        depths, _ = core.optical_depths(density, ONE, direction, position[None])
        assert depths[0] == pytest.approx(np.diff(distances) @ density[cells, 0], rel=1e-5, abs=1e-12)


@both_paths
@pytest.mark.parametrize("kind", ["cuboid", "octree"])
def test_a_flat_box_far_from_the_origin(kind, simd):
    lower, size = np.array([1e5, -3e4, 7.0]), np.array([40, 10, 1e-3])
    if kind == "cuboid":
        grid = grids.CuboidalGrid(*(np.linspace(lower, lower + size, 17).T * u.m))
    else:
        grid = grids.Octree(lower * u.m, (lower + size) * u.m, random_splits(5, 0.4))
    core, density = grid._core(simd=simd), random_density(grid)
    for position, direction in zip(*random_rays(40, seed=2), strict=True):
        position, direction = lower + (position + 1) / 2 * size, unit_vectors(direction * size)
        depths, _ = core.optical_depths(density, ONE, direction, position[None])
        assert depths[0] == pytest.approx(depth_by_sorting(grid, density[:, 0], position, direction), rel=1e-5)


@pytest.mark.parametrize("kind", sorted(WALKED_IN_LANES))
def test_in_lanes_a_ray_along_walls_takes_the_cells_on_one_side(kind):
    grid = KINDS[kind](1 * u.m)
    fast, portable, density = grid._core(), grid._core(simd=False), random_density(grid)
    targets = awkward_targets()[:30]
    sides = np.array(list(itertools.product([-1e-10, 1e-10], repeat=3)))
    for direction in unit_vectors([each for each in itertools.product([-1, 0, 1], repeat=3) if any(each)]):
        positions = np.concatenate([targets, targets - 3 * direction])
        depths, _ = fast.optical_depths(density, ONE, direction, positions)
        beside = [portable.optical_depths(density, ONE, direction, positions + side)[0] for side in sides]
        assert np.abs(depths - beside).min(axis=0).max() < 2e-6


def test_single_precision_leaves_no_bias_on_the_longest_axis_that_uses_it():
    short = grids.linear_edges(-1 * u.m, 1 * u.m, 4)
    grid = grids.CuboidalGrid(grids.linear_edges(-1 * u.m, 1 * u.m, 4096), short, short)
    arguments = random_density(grid), ONE, unit_vectors([-5, 1, 0.3]), np.random.default_rng(3).uniform(-1, 1, (500, 3))
    errors = grid._core().optical_depths(*arguments)[0] / grid._core(simd=False).optical_depths(*arguments)[0] - 1
    assert np.abs(errors).max() < 1e-5
    assert abs(errors.mean()) < 2e-7


def test_locate_finds_cells_that_crowd_where_the_guide_table_is_coarse():
    crowd = np.geomspace(1e-11, 0.1, 200)
    x = np.concatenate([-1 + crowd, 0.3 + crowd, 1 - crowd[::-1]])
    grid = grids.CuboidalGrid(x * u.m, [0, 1] * u.m, [0, 1] * u.m)
    for values in (x[:-1], np.nextafter(x[1:], -2)):
        np.testing.assert_array_equal(grid._locate(np.outer(values, [1, 0, 0])), np.arange(len(x) - 1))


def test_simd_can_be_switched_off(monkeypatch):
    grid = KINDS["cuboid"](1 * u.m)
    assert not grid._core(simd=False).simd
    monkeypatch.setenv("SKIRTPOL_SIMD", "0")
    assert not grid._core().simd


def test_the_core_refuses_arrays_of_the_wrong_shape():
    core = KINDS["one cuboid"](1 * u.m)._core()
    up, points = np.array([0.0, 0, 1]), np.zeros((2, 3))
    with pytest.raises(ValueError, match="three columns"):
        core.locate(np.zeros((3, 2)))
    with pytest.raises(ValueError, match="three components"):
        core.trace(np.zeros(2), up)
    with pytest.raises(ValueError, match="a row for each cell"):
        core.optical_depths(np.ones((2, 1), np.float32), ONE, up, points)
    with pytest.raises(ValueError, match="no cell 1"):
        core.points_in_cells(np.arange(2, dtype=np.int32), points)
