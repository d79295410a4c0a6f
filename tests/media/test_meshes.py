"""Voronoi meshes and cells as media and sources, and other media on Voronoi grids."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from grid_cases import lattice
from media_checks import ELECTRONS, GREY, GRIDS, assert_matches_samples, cuboids, deg, octree, pc, shares, system

import skirtpol as sp
from skirtpol.geometry.base import GeometryView

g = sp.geometry
BOX = [[-10, 10]] * 3 * pc
DENSITY = u.Msun / pc**3
VALUES = np.random.default_rng(0).uniform(0.1, 1, (4, 4, 4)) ** 3
CENTRES = lattice([-4.5, -1.5, 1.5, 4.5]) * pc
CUBE = g.Cube(VALUES * DENSITY, axes="xyz", pixel_size=3 * pc)
LIKE_THE_CUBE = {
    "voronoi": g.VoronoiMesh(CENTRES, VALUES.ravel() * DENSITY, bounds=0.6 * BOX),
    "cells": g.Cells(CENTRES - 1.5 * pc, CENTRES + 1.5 * pc, 27 * VALUES.ravel() * u.Msun),
}
each_mesh = pytest.mark.parametrize("mesh", LIKE_THE_CUBE.values(), ids=LIKE_THE_CUBE)


def random_mesh(count=60):
    rng = np.random.default_rng(1)
    return g.VoronoiMesh(rng.uniform(-5, 5, (count, 3)) * pc, rng.random(count) * u.Msun, bounds=BOX / 2)


def random_grid(count=60):
    return sp.grids.VoronoiGrid(np.random.default_rng(2).normal(0, 4, (count, 3)) * pc, bounds=BOX)


@each_mesh
def test_a_mesh_on_a_lattice_is_a_cube(mesh):
    assert u.isclose(mesh.total_mass, CUBE.total_mass, rtol=1e-12)
    points = np.random.default_rng(3).uniform(-7, 7, (3, 500)) * pc
    assert u.allclose(pickle.loads(pickle.dumps(mesh)).density(*points), CUBE.density(*points), rtol=1e-12)

    def placed(geometry):
        moved = g.Offset(g.Rotated(g.Flattened(geometry, z=0.5), 25 * deg, axis=[1, 2, 3]), [1, 0.3, 0.2] * pc)
        return GeometryView(moved)

    for axis in range(3):
        assert placed(mesh).column(axis) / placed(CUBE).column(axis) == pytest.approx(1)


def test_a_clip_keeps_part_of_the_cells_that_it_cuts():
    corner = g.VoronoiMesh(
        [[-9, 0, 0], [5, 0, 0], [9, 0, 0]] * pc, [50, 2, 0.1] * u.Msun, bounds=BOX * [[1], [0.01], [0.01]]
    )
    clipped = g.BoxClip(corner, bounds=BOX - 1.5 * pc)
    assert clipped.density(8 * pc, 0 * pc, 0 * pc).value == pytest.approx(0.1 / 3 / 0.04 / 52.05, rel=1e-4)


def test_a_column_along_the_walls_of_cells_is_the_mean_of_their_sides():
    assert GeometryView(LIKE_THE_CUBE["cells"]).column(2) / GeometryView(CUBE).column(2) == pytest.approx(1)


@each_mesh
def test_its_points_and_its_means_on_cuboids_are_those_of_the_cube(mesh):
    def placed(geometry):
        return g.Offset(g.Rotated(geometry, 90 * deg, axis="x"), [0.7, 0, -1] * pc)

    exact, found = (shares(system(placed(each), cuboids(5)))[:, 0] for each in (CUBE, mesh))
    # Sampled: 2000 points in a cell whose densities spread by about their greatest.
    np.testing.assert_allclose(found, exact, rtol=1e-5, atol=0.03 * exact.max() * isinstance(mesh, g.VoronoiMesh))
    counts = np.bincount(cuboids(5).locate(placed(mesh).sample(50_000, seed=1)), minlength=125)
    assert np.all(np.abs(counts - 50_000 * exact) <= 4.5 * np.sqrt(50_000 * exact) + 1)


@pytest.mark.parametrize("grid", [*GRIDS.values(), random_grid], ids=[*GRIDS, "voronoi"])
def test_a_voronoi_mesh_goes_on_every_grid(grid):
    media = system(random_mesh(), octree(max_mass_fraction=0.03) if grid is octree else grid())
    assert_matches_samples(media, 30_000)
    assert media.grid_masses().value == pytest.approx([1], abs=3e-3)


def test_an_octree_follows_the_mass_of_a_mesh():
    corners = lattice([-8, 0]) * pc
    found = shares(system(g.Cells(corners, corners + 8 * pc, np.arange(8) ** 2), octree(max_mass_fraction=0.002)))
    assert found.sum() == pytest.approx(1)
    assert 0.001 < found.max() < 0.004


@pytest.mark.parametrize(
    "geometry",
    [
        g.ExponentialDisk(scale_length=2 * pc, scale_height=0.01 * pc, outer_radius=9 * pc, max_height=1 * pc),
        g.SphereClip(g.Dehnen(scale_radius=2 * pc, gamma=2.5), radius=9 * pc),
        g.Particles([[0, 0, 3], [1, 2, -4]] * pc, [1e-6, 4] * pc, 1),
        CUBE,
    ],
    ids=["sheet", "cusp", "particles", "cube"],
)
def test_a_voronoi_grid_holds_every_geometry(geometry):
    media = system(geometry, random_grid())
    assert_matches_samples(media, 50_000)
    assert media.grid_masses().value == pytest.approx([1], abs=3e-3)


def test_a_uniform_medium_is_exact_and_keeps_the_symmetries_of_the_sites():
    uneven, even = system(g.Box(BOX), random_grid()), system(g.Box(BOX), sp.grids.VoronoiGrid(CENTRES, bounds=BOX))
    np.testing.assert_allclose(uneven.density().to_value(DENSITY), 1 / 8000, rtol=1e-6)
    assert (len(uneven._gridded().flips), len(even._gridded().flips)) == (1, 8)


def test_a_mesh_is_its_own_grid():
    mesh = random_mesh()
    media = sp.MediumSystem([sp.Medium(mesh, GREY)])
    masses = (media.density()[:, 0] * media.cell_volumes())[media.build_grid().locate(mesh.sites)]
    assert u.allclose(masses, mesh.values, rtol=1e-6)
    star = sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
    eye = sp.PeelOffInstrument("a", inclination=60 * deg, distance=1 * u.kpc)
    model = sp.Simulation(wavelengths=1 * u.um, sources=star, media=media, instruments=eye)
    assert model.build_grid().cell_count == 60


def test_sites_that_coincide_add_their_masses_and_average_their_densities():
    sites = [[-5, 0, 0], [5, 0, 0], [5, 0, 0], [11, 0, 0]] * pc
    with pytest.warns(sp.SkirtpolWarning, match="1 of the 4 sites"):
        assert u.isclose(g.VoronoiMesh(sites, [1, 2, 4, 8] * u.Msun, bounds=BOX).total_mass, 7 * u.Msun)
    assert u.isclose(g.VoronoiMesh(sites, [1, 2, 4, 0] * DENSITY, bounds=BOX).total_mass, 16_000 * u.Msun)


def test_number_densities_count_electrons():
    medium = sp.Medium(g.Cells([[0, 0, 0]] * u.m, [[1, 2, 3]] * u.m, 1e30 / u.m**3), ELECTRONS)
    assert u.isclose(medium.total_mass, 6e30 * constants.m_e, rtol=1e-6)


def test_light_from_a_mesh_through_a_mesh_is_that_of_cuboids():
    def seen(geometry, grid):
        source = sp.GeometricSource(geometry, sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
        media = sp.MediumSystem([sp.Medium(geometry, ELECTRONS, number=3e63)], grid)
        eye = sp.PeelOffInstrument("a", inclination=60 * deg, azimuth=20 * deg, distance=1 * u.kpc)
        model = sp.Simulation(wavelengths=1 * u.um, sources=source, media=media, instruments=eye)
        return model.run(20_000, progress=False)["a"].sed

    mesh = LIKE_THE_CUBE["voronoi"]
    found, expected = seen(mesh, sp.grids.VoronoiGrid(mesh)), seen(CUBE, cuboids(4, 6))
    assert 0.2 < (expected.direct.I / expected.I).item() < 0.8
    errors = np.hypot(found.stokes_error, expected.stokes_error)[:3]
    assert errors[0] < 0.01 * expected.I
    assert np.all(abs(found.stokes - expected.stokes)[:3] < 4 * errors)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: g.VoronoiMesh(CENTRES, [1, 2], bounds=BOX), "one for each of 64 sites"),
        (lambda: g.VoronoiMesh(CENTRES, -1, bounds=BOX), "values must"),
        (lambda: g.VoronoiMesh([[0, 0, 0], [0, 0, 20]] * pc, [0, 1], bounds=BOX), "zero at all sites within"),
        (lambda: g.Cells(CENTRES, CENTRES[:2], 1), "must both have shape"),
        (lambda: g.Cells([[0, 0, 0]] * pc, [[1, 0, 1]] * pc, 1), "cell 0 runs from 0.0 pc to 0.0 pc in y"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(sp.ModelError, match=message):
        make()
