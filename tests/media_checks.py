"""Small grids and shortcuts for the tests of media."""

import astropy.units as u
import numpy as np

import skirtpol as sp
from skirtpol.grids import linear_edges

pc, deg = u.pc, u.deg
ELECTRONS = sp.dust.electrons()
GREY = sp.dust.HenyeyGreenstein(g=0, albedo=0.5, opacity=1000 * u.cm**2 / u.g)


def cuboids(cells=8, half=10):
    return sp.grids.CuboidalGrid(*[linear_edges(-half * pc, half * pc, cells)] * 3)


def cylinders(azimuths=6, cells=8):
    turn = linear_edges(-100 * deg, 260 * deg, azimuths)
    return sp.grids.CylindricalGrid(linear_edges(0 * pc, 10 * pc, cells), linear_edges(-10 * pc, 10 * pc, cells), turn)


def spheres(azimuths=6, cells=8):
    turn = linear_edges(0 * deg, 360 * deg, azimuths)
    return sp.grids.SphericalGrid(linear_edges(0 * pc, 10 * pc, cells), linear_edges(0 * deg, 180 * deg, cells), turn)


def octree(**limits):
    return sp.grids.OctreeGrid(**{"box": [[-10, 10]] * 3 * pc, "min_level": 1, "max_mass_fraction": 3e-3, **limits})


GRIDS = {"cuboidal": cuboids, "cylindrical": cylinders, "spherical": spheres, "octree": octree}


def system(geometry, grid=None):
    return sp.MediumSystem([sp.Medium(geometry, GREY, mass=1 * u.Msun)], grid)


def shares(media):
    """The fraction of each medium's mass in each cell, (cells, media)."""
    masses = u.Quantity([medium.total_mass for medium in media.media])
    return (media.density() * media.cell_volumes()[:, None] / masses).to_value(u.one)


def corners(grid):
    """Of the cells of a cuboidal grid or an octree, in pc."""
    return np.array(grid._cell_bounds(np.arange(grid.cell_count))) / pc.to(u.m)


def assert_matches_samples(media, count=400_000):
    """The cells' shares against a histogram of the geometry's own random points, which no gridding code touches."""
    grid, expected = media.build_grid(), shares(media)[:, 0] * count
    cells = grid.locate(media.media[0].geometry.sample(count, seed=1))
    found = np.bincount(cells[cells >= 0], minlength=grid.cell_count)
    full = expected > 20
    chi_square = np.sum((found - expected)[full] ** 2 / expected[full])
    assert chi_square < full.sum() + 4.5 * np.sqrt(2 * full.sum())
    assert abs((found - expected)[~full].sum()) <= 4.5 * np.sqrt(expected[~full].sum()) + 1
