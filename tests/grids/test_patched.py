"""Grids that are turned, moved and set into one another."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from grid_cases import random_rays
from media_checks import assert_matches_samples, system

import skirtpol as sp
from skirtpol.grids.patched import Patch, PatchedGrid
from skirtpol.grids.pose import Pose


def ball(inner, outer, axis=(0, 0, 1), origin=(0, 0, 0), cells=10, sectors=8):
    edges = sp.grids.linear_edges
    grid = sp.grids.SphericalGrid(
        edges(inner * u.m, outer * u.m, cells),
        edges(0 * u.deg, 180 * u.deg, cells),
        edges(0 * u.deg, 360 * u.deg, sectors),
    )
    return Patch(grid, Pose.about(np.array(axis, float), np.array(origin, float)))


# Each with the volume of all its cells, over that of the unit ball.
CASES = {
    "turned": ([ball(0.2, 1, (1, 2, 3), (0.1, 0, 0))], 1 - 0.2**3),
    "concentric": ([ball(0.5, 1), ball(0.2, 0.5, (1, 0, 1)), ball(0, 0.2, (0, 1, 0))], 1),
    "apart": ([ball(0, 0.3, origin=(-0.5, 0, 0)), ball(0.1, 0.4, (1, 1, 0), (0.5, 0.1, 0))], 0.3**3 + 0.4**3 - 0.1**3),
    "cut": ([ball(0, 1, cells=16), ball(0, 0.45, (1, 1, 1), (0.3, 0, 0.1)), ball(0, 0.2, origin=(0.7, 0, 0))], 1),
}
every_case = pytest.mark.parametrize("case", CASES)


@every_case
@pytest.mark.parametrize("simd", [False, True])
def test_a_walk_meets_the_cells_that_lie_on_its_ray(case, simd):
    core, crossed = PatchedGrid(tuple(CASES[case][0]))._core(simd=simd), 0
    for position, direction in zip(*random_rays(150, seed=3), strict=True):
        cells, distances, lost = core.trace(position, direction)
        assert not lost
        assert (np.diff(distances) > -1e-14).all()
        np.testing.assert_array_equal(core.trace(position, direction, 3)[0], cells)
        along = np.linspace(1e-3, 6, 1500)
        expected = np.concatenate([[-1], cells, [-1]])[np.searchsorted(distances, along)]
        np.testing.assert_array_equal(core.locate(position + np.outer(along, direction)), expected)
        crossed += np.count_nonzero(cells >= 0)
    assert crossed > 200


@every_case
def test_cells_fill_their_volume_and_hold_their_own_points(case):
    patches, volume = CASES[case]
    grid = pickle.loads(pickle.dumps(PatchedGrid(tuple(patches))))
    assert grid.volumes.value.min() > 0
    assert grid.volumes.value.sum() == pytest.approx(4 * np.pi / 3 * volume, rel=2e-3 if case == "cut" else 1e-12)
    cells = np.arange(grid.cell_count, dtype=np.int32)
    points = grid._core().points_in_cells(cells, np.random.default_rng(0).random((len(cells), 3)))
    np.testing.assert_array_equal(grid.locate(points * u.m), cells)


@every_case
@pytest.mark.parametrize("limit", [1, 8, 500])
def test_no_zone_is_empty(case, limit):
    zones, count = PatchedGrid(tuple(CASES[case][0]))._zones(limit)
    assert count <= limit
    assert np.unique(zones).tolist() == list(range(count))


@pytest.mark.filterwarnings("ignore:the grid holds")
@pytest.mark.parametrize("case", ["turned", "concentric", "apart"])
def test_cells_hold_the_mass_that_lies_in_them(case):
    cloud = sp.geometry.Offset(sp.geometry.Plummer(scale_radius=0.8 * u.m), [0.2, 0.1, 0] * u.m)
    assert_matches_samples(system(cloud, PatchedGrid(tuple(CASES[case][0]))))


def test_hidden_cells_hold_no_mass_twice():
    media = system(sp.geometry.Shell(inner_radius=0 * u.m, outer_radius=1 * u.m), PatchedGrid(tuple(CASES["cut"][0])))
    np.testing.assert_allclose(media.density().to_value(u.Msun / u.m**3), 3 / (4 * np.pi), rtol=1e-6)


def test_rings_refuse_a_medium_with_another_axis():
    disk = sp.geometry.ExponentialDisk(scale_length=0.1 * u.m, scale_height=0.02 * u.m)
    with pytest.raises(sp.ModelError, match="rings about an axis that the ExponentialDisk does not share"):
        system(disk, PatchedGrid((ball(0, 1, (1, 0, 1), sectors=1),))).density()
