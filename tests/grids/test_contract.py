"""What every kind of grid must do, at the scale of a disk and of a galaxy, with and without SIMD."""

import pickle
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
from grid_cases import (
    KINDS,
    WALKED_IN_LANES,
    awkward_directions,
    awkward_targets,
    cells_by_search,
    chords,
    depth_by_sorting,
    distances_from_cells,
    own_coordinates,
    random_rays,
    unit_vectors,
)

from skirtpol.grids import BinaryTree, CylindricalGrid, Octree, SphericalGrid, VoronoiGrid

# Where a ray touches a curved wall, a rounding error ε moves the crossing by √ε.
TANGENT_ERROR = 1e-7
# Lanes keep distances in single precision: a few roundings of 6e-8 for each wall, on paths of depth up to 3.5.
LANE_ERROR = 2e-6


def tick_error(grid):
    """Trees up to depth 14 are walked in integers: half a tick for each finest cell, on a path of up to 3.5."""
    grid = grid._cells.octree if isinstance(grid, BinaryTree) else grid
    return 3.5 * 2.0 ** (2 * grid.depth - 61) if isinstance(grid, Octree) and grid.depth <= 14 else 0


@pytest.fixture(scope="module", params=[(kind, unit) for kind in KINDS for unit in ("AU", "kpc")], ids=" at ".join)
def case(request):
    kind, unit = request.param
    grid = KINDS[kind](1 * u.Unit(unit))
    size = u.Unit(unit).to(u.m)
    return SimpleNamespace(
        grid=grid,
        size=size,
        wall_error=(1e-12 + tick_error(grid)) * size,
        lane_error=LANE_ERROR if kind in WALKED_IN_LANES else 0,
        core=grid._core(),
        portable=grid._core(simd=False),
        density=np.random.default_rng(0).uniform(0.1, 1, (grid.cell_count, 1)).astype(np.float32),
        opacity=np.array([1 / size]),
    )


def awkward_positions(case, direction):
    """Rays that start at the awkward points, or pass through them from inside or outside."""
    return np.concatenate([awkward_targets() - back * direction for back in (0, 0.125, 4)]) * case.size


def assert_sound_path(case, position, direction):
    cells, distances, lost = case.core.trace(position, direction)
    assert not lost
    assert distances[0] >= 0
    assert (np.diff(distances) >= 0).all()
    assert ((cells >= -1) & (cells < case.grid.cell_count)).all()
    filled = cells >= 0
    places = np.concatenate([(distances[:-1] + part * np.diff(distances))[filled] for part in (0, 0.5, 1)])
    gaps = distances_from_cells(case.grid, np.tile(cells[filled], 3), position + np.outer(places, direction))
    assert (gaps < case.wall_error).all(), (position / case.size, direction, gaps.max() / case.size)
    return np.diff(distances)[filled].sum()


def test_depths_match_cutting_the_ray_with_every_wall(case):
    rng = np.random.default_rng(1)
    density = rng.random((case.grid.cell_count, 3), dtype=np.float32)
    opacity = np.array([1, 0.3, 2]) / case.size
    for position, direction in zip(*random_rays(30, seed=2), strict=True):
        position = position * case.size
        expected = depth_by_sorting(case.grid, density @ opacity, position, direction)
        for core, error in ((case.core, case.lane_error), (case.portable, 0)):
            depths, lost = core.optical_depths(density, opacity, direction, position[None])
            assert (depths[0], lost) == (pytest.approx(expected, abs=1e-10 + error), 0)


def test_awkward_rays_have_the_analytic_depth_in_a_uniform_medium(case):
    for direction in awkward_directions():
        positions = awkward_positions(case, direction)
        if isinstance(case.grid, CylindricalGrid) and np.hypot(*direction[:2]) < 1e-8:
            # Along the wall of the hole, inside and outside are both right.
            positions = positions[~np.isclose(np.hypot(*positions.T[:2]), 0.25 * case.size)]
        expected = chords(case.grid, positions, direction, case.size) / case.size
        for core, error in ((case.core, case.lane_error), (case.portable, 0)):
            depths, lost = core.optical_depths(np.ones_like(case.density), case.opacity, direction, positions)
            assert lost == 0
            np.testing.assert_allclose(depths, expected, rtol=0, atol=TANGENT_ERROR + error, err_msg=str(direction))


def test_each_segment_of_an_awkward_ray_lies_in_its_cell(case):
    rng = np.random.default_rng(int(np.log(case.size)))
    for direction in awkward_directions():
        positions = awkward_positions(case, direction)
        for position in [positions[13], *rng.choice(positions, 4)]:
            assert_sound_path(case, position, direction)


def test_random_paths_lie_in_their_cells_and_cover_the_chord(case):
    for position, direction in zip(*random_rays(40, seed=3), strict=True):
        length = assert_sound_path(case, position * case.size, direction)
        expected = chords(case.grid, position[None] * case.size, direction, case.size)[0]
        assert length == pytest.approx(expected, abs=10 * case.wall_error)


def test_rays_that_graze_the_outside_end(case):
    for target in [[1, 0, 0], [0, 0, -1], [1, 1, 1], [-1, -1, 0], [0, 1, 1]]:
        for direction in awkward_directions()[::3]:
            assert_sound_path(case, (target - 2 * direction) * case.size, direction)


def test_a_ray_from_far_away_keeps_its_depth(case):
    direction = unit_vectors([0.3, -0.5, 0.7])
    positions = (np.array([0.11, 0.07, 0.13]) - np.outer([3, 1e6], direction)) * case.size
    (near, far), _ = case.core.optical_depths(case.density, case.opacity, direction, positions)
    assert near > 0
    assert far == pytest.approx(near, abs=1e-7 + case.lane_error)


def test_a_ray_that_misses_has_no_segments(case):
    for direction in ([1.0, 0, 0], [0, 0, 1.0], unit_vectors([1, 1, 1])):
        cells, _, lost = case.core.trace(np.array([1.5, 0, 0]) * case.size, np.array(direction))
        assert (len(cells), lost) == (0, False)


def test_an_empty_grid_has_no_depth(case):
    positions, directions = random_rays(50, seed=4)
    depths, lost = case.core.optical_depths(0 * case.density, case.opacity, directions[0], positions * case.size)
    assert not depths.any()
    assert lost == 0


def test_the_path_does_not_depend_on_the_capacity_or_on_simd(case):
    for position, direction in zip(*random_rays(12, seed=5), strict=True):
        cells, distances, _ = case.portable.trace(position * case.size, direction, 1000)
        for capacity in (1, 7, 64):
            other_cells, other_distances, _ = case.core.trace(position * case.size, direction, capacity)
            np.testing.assert_array_equal(other_cells, cells)
            np.testing.assert_allclose(other_distances, distances, rtol=0, atol=case.wall_error)


def test_simd_depths_match_the_portable_ones(case):
    positions, directions = random_rays(500, seed=6)
    for direction in [*directions[:5], *awkward_directions()]:
        arguments = case.density, case.opacity, direction, positions * case.size
        fast, portable = case.core.optical_depths(*arguments)[0], case.portable.optical_depths(*arguments)[0]
        np.testing.assert_allclose(fast, portable, rtol=0, atol=1e-10 + case.lane_error)


@pytest.mark.parametrize("limit", [np.inf, 0.3])
def test_a_depth_depends_on_its_own_ray_alone(case, limit):
    positions, directions = random_rays(300, seed=7)
    positions *= case.size
    arguments = case.density, case.opacity, directions[0]
    together, _ = case.core.optical_depths(*arguments, positions, limit)
    for bundle in (1, 3, 17):
        backwards, _ = case.core.optical_depths(*arguments, positions[::-1].copy(), limit, bundle)
        np.testing.assert_array_equal(backwards[::-1], together)


def test_a_sum_stops_only_past_the_limit(case):
    positions, directions = random_rays(300, seed=8)
    arguments = case.density, case.opacity, directions[0], positions * case.size
    full, limited = case.core.optical_depths(*arguments)[0], case.core.optical_depths(*arguments, 0.2)[0]
    np.testing.assert_array_equal(limited[full <= 0.2], full[full <= 0.2])
    assert (limited[full > 0.2] > 0.2).all()
    assert (limited <= full).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_unusable_rays_are_lost_and_counted(case, bad):
    direction = unit_vectors([1, 2, 3])
    positions = np.full((20, 3), 0.3 * case.size)
    positions[[2, 7, 19], [0, 1, 2]] = bad
    for core in (case.core, case.portable):
        depths, lost = core.optical_depths(case.density, case.opacity, direction, positions)
        assert lost == 3
        np.testing.assert_array_equal(np.flatnonzero(depths), np.setdiff1d(range(20), [2, 7, 19]))
        assert core.locate(positions)[2] == -1
        for wrong in (np.array([0, bad, 1]), np.zeros(3), 2 * direction):
            cells, _, flagged = core.trace(positions[0], wrong)
            assert (len(cells), flagged) == (0, True)
            assert core.optical_depths(case.density, case.opacity, wrong, positions)[1] == 20


def test_locate_matches_a_plain_search(case):
    points = random_rays(600, seed=9)[0] * case.size
    np.testing.assert_array_equal(case.grid.locate(points * u.m), cells_by_search(case.grid, points))


def test_points_on_walls_are_located_in_a_cell_that_they_touch(case):
    points = awkward_targets() * case.size
    cells = case.grid._locate(points)
    assert (cells[np.hypot(*points.T[:2]) > 0.26 * case.size] >= 0).all()
    assert (distances_from_cells(case.grid, cells[cells >= 0], points[cells >= 0]) < 1e-14 * case.size).all()


def test_points_in_cells_are_linear_in_the_coordinates_of_equal_volume(case):
    rng = np.random.default_rng(10)
    cells = rng.integers(case.grid.cell_count, size=500, dtype=np.int32)
    uniforms = rng.uniform(0.001, 0.999, (500, 3))
    points = case.core.points_in_cells(cells, uniforms)
    lower, upper = case.grid._cell_bounds(cells)
    np.testing.assert_array_equal(case.core.locate(points), cells)
    if isinstance(case.grid, VoronoiGrid):  # its cells are not boxes in any coordinates
        return
    np.testing.assert_allclose((own_coordinates(case.grid, points) - lower) / (upper - lower), uniforms, atol=1e-7)
    expected = np.column_stack(case.grid._cartesian(*(lower + uniforms * (upper - lower)).T))
    np.testing.assert_allclose(points, expected, rtol=0, atol=1e-11 * case.size)


def test_volumes_add_up_to_the_whole(case):
    whole = 8
    if isinstance(case.grid, CylindricalGrid):
        whole = 2 * np.pi * (1 - case.grid.radii.value[0] ** 2)
    elif isinstance(case.grid, SphericalGrid):
        whole = 4 / 3 * np.pi * (1 - case.grid.radii.value[0] ** 3)
    volumes = case.grid.volumes.to_value(u.m**3)
    assert volumes.sum() == pytest.approx(whole * case.size**3, rel=1e-12)
    if isinstance(case.grid, VoronoiGrid):
        return
    lower, upper = case.grid._cell_bounds(np.arange(case.grid.cell_count))
    boxes = (upper - lower).prod(axis=1)
    np.testing.assert_allclose(volumes / volumes.sum(), boxes / boxes.sum(), rtol=1e-7)


@pytest.mark.parametrize("limit", [1, 10, 10**6])
def test_zones_use_every_number_up_to_the_limit(case, limit):
    zones, count = case.grid._zones(limit)
    assert (zones.dtype, zones.shape) == (np.int32, (case.grid.cell_count,))
    assert min(limit, case.grid.cell_count) / 2 <= count <= limit
    np.testing.assert_array_equal(np.unique(zones), np.arange(count))


def test_a_grid_survives_pickling(case):
    copy = pickle.loads(pickle.dumps(case.grid))
    np.testing.assert_array_equal(copy._volumes(), case.grid._volumes())
