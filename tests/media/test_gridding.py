"""Each cell holds the mean density over its volume."""

import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import flared, spiral, torus
from media_checks import GRIDS, assert_matches_samples, corners, cuboids, deg, octree, pc, shares, spheres, system
from scipy.special import erf

from skirtpol import geometry as g
from skirtpol import grids

SINGLE = 5e-7  # the rounding of a few operations in single precision
outside_is_fine = pytest.mark.filterwarnings("ignore:the grid holds")


def overlaps(grid, box):
    lower, upper = corners(grid)
    box = np.array(box)
    return ((np.minimum(upper, box[:, 1]) - np.maximum(lower, box[:, 0])).clip(0) / np.ptp(box, axis=1)).prod(axis=1)


@pytest.mark.parametrize("grid", [cuboids(), octree()], ids=["cuboidal", "octree"])
def test_a_box_on_the_walls_is_exact(grid):
    box = [[-5, 2.5], [0, 10], [-7.5, 5]]
    media = system(g.Box(box * pc), grid)
    expected = overlaps(media.build_grid(), box)
    np.testing.assert_allclose(shares(media)[:, 0], np.where(expected > 1e-12, expected, 0), rtol=SINGLE, atol=0)


@pytest.mark.parametrize(
    "box",
    [
        [[-5.1, 2.2], [0.3, 9], [-7, 4.4]],
        [[1.01, 1.0101], [-9, 9], [-9, 9]],
        [[1, 1.000001], [2, 2.000001], [3, 3.000001]],
    ],
)
def test_a_box_between_the_walls_is_exact_however_thin(box):
    grid = cuboids(20 + 1)
    np.testing.assert_allclose(shares(system(g.Box(box * pc), grid))[:, 0], overlaps(grid, box), rtol=SINGLE, atol=0)


@pytest.mark.parametrize("azimuths", [1, 5])
def test_a_shell_on_the_walls_is_exact(azimuths):
    media = system(g.Shell(inner_radius=2.5 * pc, outer_radius=7.5 * pc), spheres(azimuths))
    density = media.density().to_value(u.Msun / pc**3).reshape(8, -1)
    assert not density[[0, 1, 6, 7]].any()
    np.testing.assert_allclose(density[2:6], 3 / (4 * np.pi * (7.5**3 - 2.5**3)), rtol=SINGLE)


@outside_is_fine
@pytest.mark.parametrize("gamma", [1, 2, 2.5])
def test_a_cusp_in_spherical_shells(gamma):
    radii = np.array([0, 0.01, 0.5, 3, 100])
    grid = grids.SphericalGrid(radii * pc, [0, 60, 180] * deg)
    found = shares(system(g.Dehnen(scale_radius=1 * pc, gamma=gamma), grid)).reshape(4, 2)
    np.testing.assert_allclose(found, np.outer(np.diff((radii / (radii + 1)) ** (3 - gamma)), [0.25, 0.75]), rtol=1e-3)


@pytest.mark.parametrize("cells", [4, 5], ids=["on a corner", "at a centre"])
@pytest.mark.parametrize("offset", [[0, 0, 0], [0.31, -0.77, 0.13]])
def test_a_cusp_in_cuboids(cells, offset):
    ball = g.Offset(g.Shell(inner_radius=0 * pc, outer_radius=9 * pc, exponent=2), offset * pc)
    assert shares(system(ball, cuboids(cells))).sum() == pytest.approx(1, abs=1e-3)


@outside_is_fine
@pytest.mark.parametrize("height", [3, 0.3, 1e-4])
def test_an_exponential_disk_in_rings_is_right_in_every_cell(height):
    radii, z = np.linspace(0, 30, 13), np.array([-9, -4, -1, 0.7, 2, 5, 9])
    disk = g.ExponentialDisk(scale_length=2 * pc, scale_height=height * pc)
    found = shares(system(disk, grids.CylindricalGrid(radii * pc, z * pc))).reshape(12, 6)
    layers = np.abs(np.diff(np.exp(-np.abs(z) / height))) / 2
    layers[2] = 1 - (np.exp(-1 / height) + np.exp(-0.7 / height)) / 2
    np.testing.assert_allclose(found, np.outer(-np.diff((1 + radii / 2) * np.exp(-radii / 2)), layers), rtol=1e-3)


def test_the_optical_depth_from_the_star_of_a_flared_disk_also_far_above_it():
    disk = flared()
    radii, angles = grids.geometric_edges(0.1 * pc, 700 * pc, 150, ratio=2e4), np.linspace(0, np.pi, 241)
    density = system(disk, grids.SphericalGrid(radii, angles * u.rad)).density().to_value(u.Msun / pc**3)
    columns = np.diff(radii.value) @ density.reshape(150, 240)

    # The true column, averaged over each cone of cells: in ln R, which the edges of the disk bound exactly.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    cones = np.arange(60, 120)  # up to 45°, where the column has fallen by 14 decades
    cosines = np.cos(angles[cones, None]) + np.diff(np.cos(angles))[cones, None] * (nodes + 1) / 2
    sines = np.sqrt(1 - cosines**2)
    from_axis = np.geomspace(0.1, 400, 4001)[1::2, None, None]
    values = disk.density(from_axis * pc, 0 * pc, from_axis * cosines / sines * pc).value
    expected = (values * from_axis / sines).sum(axis=0) * np.log(4000) / 2000 @ weights / 2
    # A cell's mean weights its outer side by r², which lowers a falling column by 0.2%; at the top, where the density
    # rises outwards by factors across a cell, it raises it.
    np.testing.assert_allclose(columns[cones][20:], expected[20:], rtol=4e-3)
    np.testing.assert_allclose(columns[cones], expected, rtol=0.05)


@outside_is_fine
def test_a_gaussian_that_falls_by_decades_across_a_cell():
    layer = flared(flaring=0, exponent=0, scale_height=1 * pc)
    z = np.array([0, 3, 6, 9, 11])
    found = shares(system(layer, grids.CylindricalGrid([0.1, 400] * pc, z * pc)))[:, 0]
    np.testing.assert_allclose(found[:2], np.diff(erf(z[:3] / np.sqrt(2))) / 2, rtol=1e-4)
    np.testing.assert_allclose(found[2:], [9.86587645e-10, 1.12858840e-19], rtol=1e-4)


def test_a_gaussian_in_cells_of_every_width():
    layer = flared(flaring=0, exponent=0, scale_height=1 * pc)
    for width in np.arange(0.5, 14, 0.125):
        z = width * np.arange(-20, 21)
        found = shares(system(layer, grids.CylindricalGrid([0.1, 400] * pc, z * pc)))[:, 0]
        np.testing.assert_allclose(found, np.diff(erf(z / np.sqrt(2))) / 2, rtol=1e-3, atol=1e-13)


@outside_is_fine
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    "geometry",
    [spiral, lambda: g.Rotated(torus(inner_radius=2 * pc, outer_radius=9.5 * pc), 50 * deg, axis=(1, 0.5, 0))],
    ids=["spiral", "tilted torus"],
)
def test_the_cells_agree_with_random_points(geometry, grid):
    assert_matches_samples(system(geometry(), GRIDS[grid]()))


@pytest.mark.parametrize("grid", ["cuboidal", "cylindrical", "spherical"])
def test_a_speck_far_smaller_than_its_cell(grid):
    place = [1.234, 2.1, 0.3] * pc
    media = system(g.Offset(g.Shell(inner_radius=0 * pc, outer_radius=1e-5 * pc), place), GRIDS[grid]())
    found = shares(media)[:, 0]
    assert np.flatnonzero(found).tolist() == [media.build_grid().locate(place)]
    assert found.sum() == pytest.approx(1, abs=2e-3)


def test_a_thin_oblique_sheet_keeps_its_mass():
    sheet = g.Rotated(g.Box([[-5, 5], [-5, 5], [-1e-4, 1e-4]] * pc), 37 * deg, axis=(1, 0.3, 0))
    assert shares(system(sheet, cuboids(12))).sum() == pytest.approx(1, abs=5e-3)


@outside_is_fine
@pytest.mark.parametrize("grid", [cuboids(36), octree()], ids=["cuboidal", "octree"])
def test_the_same_bits_on_any_number_of_threads(grid):
    one, three = (system(spiral(), grid)._gridded(threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.density, three.density)
    np.testing.assert_array_equal(one.density_scale, three.density_scale)


def test_the_same_model_at_another_scale():
    def at(unit):
        grid = grids.CuboidalGrid(*[grids.linear_edges(-10 * unit, 10 * unit, 6)] * 3)
        return shares(system(g.SphereClip(g.Plummer(scale_radius=2 * unit), radius=20 * unit), grid))

    with pytest.warns(match="the grid holds"):
        np.testing.assert_allclose(at(u.km), at(u.Mpc), rtol=1e-4)


@outside_is_fine
def test_gridding_needs_little_beyond_its_result():
    media = system(g.Plummer(scale_radius=5 * pc), cuboids(160))
    tracemalloc.start()
    media._gridded(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 160**3 + 20e6
