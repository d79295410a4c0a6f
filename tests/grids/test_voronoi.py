"""Voronoi cells against Qhull's and against cuboids, beyond the contract of all grids."""

import astropy.units as u
import numpy as np
import pytest
from grid_cases import awkward_sites, lattice, unit_vectors, voronoi
from scipy import spatial, stats

import skirtpol as sp
from skirtpol.geometry.tessellation import Tessellation
from skirtpol.grids.base import GridView

m = 1 * u.m
BOX = [[-1, 1]] * 3 * u.m


def qhull_corners(sites):
    """Mirror images of the sites in each wall end their cells there."""
    images = [np.where(np.arange(3) == axis, 2 * side - sites, sites) for axis in range(3) for side in (-1, 1)]
    diagram = spatial.Voronoi(np.concatenate([sites, *images]))
    return [diagram.vertices[diagram.regions[region]] for region in diagram.point_region[: len(sites)]]


def test_volumes_areas_and_boxes_are_those_of_qhull():
    sites = np.tanh(np.random.default_rng(0).laplace(size=(150, 3)) * [0.5, 0.3, 0.02])
    grid = voronoi(sites, m)
    cells, corners, faces = grid.locate(sites * m), qhull_corners(sites), GridView(grid).faces()
    hulls = [spatial.ConvexHull(each) for each in corners]
    np.testing.assert_allclose(grid.volumes.value[cells], [hull.volume for hull in hulls], rtol=1e-8)
    areas = np.bincount(np.append(faces.cells, faces.others) + 1, np.tile(faces.areas, 2))
    np.testing.assert_allclose(areas[cells + 1], [hull.area for hull in hulls], rtol=1e-8)
    assert areas[0] == pytest.approx(24)
    np.testing.assert_allclose(grid._cell_bounds(cells)[1], [each.max(axis=0) for each in corners], atol=1e-9)


def test_a_steady_flux_through_the_faces_leaves_nothing_in_a_cell():
    """As heat diffuses: from the difference between two sites, their distance, and the area of their face."""
    sites = np.random.default_rng(5).uniform(-1, 1, (300, 3))
    grid = voronoi(sites, m)
    cells, others, distances, areas = GridView(grid).faces()
    field = sites[np.argsort(grid.locate(sites * m))] @ [1, -2, 0.5]
    fluxes = np.where(others < 0, np.nan, (field[others] - field[cells]) * areas / (2 * distances))
    gains = np.bincount(np.append(cells, others) + 1, np.append(fluxes, -fluxes))
    assert np.isfinite(gains).sum() > 100
    assert np.nanmax(np.abs(gains)) < 1e-12


@pytest.mark.parametrize("jitter", [0, 1e-16, 1e-15, 3e-15, 1e-14, 1e-12])
def test_a_lattice_gives_cubes_however_it_is_rounded(jitter):
    sites = lattice(np.arange(-6, 7, 2) / 7)
    grid = voronoi(sites + jitter * np.random.default_rng(1).normal(size=sites.shape), m)
    np.testing.assert_allclose(grid.volumes.value, 8 / 343, rtol=1e-10)
    np.testing.assert_allclose(GridView(grid).centers()[grid.locate(sites * m)], sites, atol=1e-10)
    faces = GridView(grid).faces()
    large = (faces.areas > 1e-9) & (faces.others >= 0)
    assert large.sum() == 3 * 6 * 49
    np.testing.assert_allclose(faces.distances[large], 1 / 7)


@pytest.mark.parametrize("squeeze", [[1, 1, 1], [1, 1, 0], [1, 0, 0]], ids=["sphere", "circle", "line"])
@pytest.mark.parametrize("centre", [0, 1])
def test_sites_on_one_sphere_fill_the_box(squeeze, centre):
    sites = 0.7 * unit_vectors(np.random.default_rng(2).normal(size=(400, 3)) * squeeze)
    volumes = voronoi(np.concatenate([sites, np.zeros((centre, 3))]), m).volumes.value
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(8, rel=1e-12)


def test_sites_that_coincide_share_a_cell_and_those_outside_have_none():
    sites = awkward_sites()
    grid = voronoi(sites, 1 * u.kpc)
    cells = grid.locate(sites * u.kpc)
    assert grid.cell_count == len(np.unique(sites[:50], axis=0)) + 5
    np.testing.assert_array_equal(cells[50:70], np.append(cells[:50:5], cells[1:50:5]))
    assert cells[-1] == -1
    assert voronoi(np.full((30_000, 3), 0.5), m).volumes.value == pytest.approx([8])


@pytest.mark.parametrize("gap", [0.3, 0.003], ids=["thick", "far thinner than its box"])
def test_points_fill_an_oblique_cell_evenly(gap):
    """The cell is the layer |x + y| < gap, in which z is uniform and x + y has the density 2 - |x + y|."""
    grid, count = voronoi(np.outer([-gap, 0, gap], [1, 1, 0]), m), 20_000
    cell = grid.locate([0, 0, 0] * m)
    numbers = np.random.default_rng(3).random((count, 3))
    x, y, z = GridView(grid).core().points_in_cells(np.full(count, cell), numbers).T
    across = np.abs(x + y)
    for uniform in (z + 1) / 2, across * (4 - across) / (gap * (4 - gap)), 0.5 + (x - y) / (4 - 2 * across):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3


def test_the_cells_do_not_depend_on_the_threads():
    sites = np.random.default_rng(4).uniform(-1, 1, (9000, 3))
    for one, three in zip(*(Tessellation(sites, BOX.value).build(threads) for threads in (1, 3)), strict=True):
        np.testing.assert_array_equal(one, three)


def test_zones_are_compact():
    grid = voronoi(lattice(np.arange(-7, 8, 2) / 8), m)
    zones, count = GridView(grid).zones(70)
    assert count == 64
    for zone in range(count):
        np.testing.assert_allclose(np.ptp(GridView(grid).centers()[zones == zone], axis=0), 0.25)


@pytest.mark.parametrize(
    ("sites", "bounds", "message"),
    [
        ([[0, 0, 0]] * u.m, None, "needs its box"),
        ([0, 0, 0] * u.m, BOX, r"sites must have shape \(n, 3\)"),
        ([[0, np.nan, 0]] * u.m, BOX, "sites must be finite"),
        ([[0, 2, 0]] * u.m, BOX, "none of the 1 sites"),
        ([[0, 0, 0]] * u.m, BOX[:, ::-1], "bounds must rise"),
        ([[0, 0, 0]] * u.m, BOX * [[1], [1], [1e-9]], "each side of the bounds"),
    ],
)
def test_bad_arguments_are_named(sites, bounds, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.grids.VoronoiGrid(sites, bounds=bounds)
