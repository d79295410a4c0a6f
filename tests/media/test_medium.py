"""Normalizations, and what a MediumSystem tells its user."""

import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from geometry_checks import disk, jaffe, spiral, torus
from matplotlib.figure import Figure
from media_checks import ELECTRONS, GREY, GRIDS, cuboids, cylinders, pc, spheres, system

import skirtpol as sp
from skirtpol import geometry as g

BOX = g.Box([[-5, 2.5], [-2.5, 10], [-7.5, 2.5]] * pc)
KAPPA = 1000 * u.cm**2 / u.g


@pytest.mark.parametrize(("axis", "area"), [("x", 125), ("y", 75), ("z", 93.75), (None, 93.75)])
def test_optical_depth_sets_the_mass(axis, area):
    medium = sp.Medium(BOX, GREY, optical_depth=2, wavelength=1 * u.um, axis=axis)
    assert u.isclose(medium.total_mass, 2 * area * pc**2 / KAPPA, rtol=1e-9)
    assert sp.MediumSystem(medium, cuboids()).optical_depth(1 * u.um, axis or "z") == pytest.approx(2, rel=1e-6)


def test_optical_depth_counts_both_sides_of_a_disk():
    medium = sp.Medium(disk(), GREY, optical_depth=1, wavelength=1 * u.um)
    assert u.isclose(medium.total_mass, 2 * np.pi * (4 * pc) ** 2 / KAPPA, rtol=1e-6)


@pytest.mark.parametrize("electrons", [ELECTRONS, ELECTRONS.unpolarized()])
def test_electrons_by_number(electrons):
    media = sp.MediumSystem([sp.Medium(BOX, electrons, number=1e63)], cuboids())
    depth = (1e63 * constants.sigma_T / (93.75 * pc**2)).to_value(u.one)
    assert media.optical_depth(1 * u.um) == pytest.approx(depth, rel=1e-6)
    assert u.isclose(sp.Medium(BOX, electrons, optical_depth=depth).total_mass, 1e63 * constants.m_e, rtol=1e-9)


@pytest.mark.parametrize(
    ("geometry", "arguments", "message"),
    [
        (BOX, {}, "no mass of its own"),
        (BOX, {"mass": 3}, r"mass=3 \* u.Msun"),
        (BOX, {"mass": -1 * u.kg}, "mass must be zero or positive"),
        (BOX, {"mass": 1 * pc}, "unit like Msun"),
        (BOX, {"mass": 1e300 * u.kg}, "at most"),
        (BOX, {"mass": 1 * u.kg, "optical_depth": 1}, "not both mass and optical_depth"),
        (BOX, {"mass": 1 * u.kg, "axis": "x"}, "only with optical_depth"),
        (BOX, {"number": 1e50}, "counts electrons"),
        (BOX, {"optical_depth": 1}, "needs the wavelength"),
        (BOX, {"optical_depth": np.nan, "wavelength": 1 * u.um}, "optical_depth must be finite"),
        (BOX, {"optical_depth": 1, "wavelength": 1 * u.um, "axis": "r"}, "axis must be"),
        (torus(), {"optical_depth": 1, "wavelength": 1 * u.um}, "z axis misses this Torus"),
        (jaffe(), {"optical_depth": 1, "wavelength": 1 * u.um}, "infinite column"),
        ("disk", {"mass": 1 * u.kg}, "geometry must be a Geometry"),
    ],
)
def test_bad_media(geometry, arguments, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        sp.Medium(geometry, GREY, **arguments)


def test_bad_systems():
    with pytest.raises(sp.ModelTypeError, match="call it"):
        sp.Medium(BOX, sp.dust.zubko, mass=1 * u.kg)
    with pytest.raises(sp.ModelError, match="needs a medium"):
        sp.MediumSystem([])
    with pytest.raises(sp.ModelTypeError, match=r"media\[0\] must be a Medium"):
        sp.MediumSystem([BOX])
    with pytest.raises(sp.ModelTypeError, match="grid must be"):
        system(BOX, sp.grids.OctreeGrid)


@pytest.mark.parametrize("grid", [cylinders(1), spheres(1)])
def test_a_2d_grid_refuses_what_is_not_axisymmetric(grid):
    with pytest.raises(sp.ModelError, match=r"medium 0 \(SpiralArms\) is not symmetric"):
        system(spiral(), grid)


def test_mass_outside_the_grid_is_reported_past_two_percent():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert system(g.Box([[0, 10.2], [0, 1], [0, 1]] * pc), cuboids()).grid_masses().value == pytest.approx(1 / 1.02)
    with pytest.warns(sp.SkirtpolWarning, match=r"holds 97.1% of the mass of medium 0 \(Box\)"):
        system(g.Box([[0, 10.3], [0, 1], [0, 1]] * pc), cuboids()).grid_masses()


@pytest.mark.parametrize("grid", GRIDS)
def test_media_without_mass_or_wholly_outside(grid):
    away = sp.Medium(g.Offset(BOX, [100, 0, 0] * pc), GREY, mass=1 * u.kg)
    media = sp.MediumSystem([sp.Medium(BOX, GREY, mass=0 * u.kg), away], GRIDS[grid]())
    with pytest.warns(sp.SkirtpolWarning, match="holds 0.0% of the mass of medium 1"):
        assert not media.density().value.any()
    assert media.optical_depth(1 * u.um) == 0


@pytest.mark.parametrize("depth", [0, 1e-12, 1e4])
def test_extreme_optical_depths(depth):
    media = sp.MediumSystem([sp.Medium(BOX, GREY, optical_depth=depth, wavelength=1 * u.um)])
    assert media.optical_depth(1 * u.um) == pytest.approx(depth, rel=1e-6, abs=0)


def test_several_media_keep_their_own_columns():
    other = g.Box([[2.5, 10], [-10, 10], [-10, 10]] * pc)
    media = sp.MediumSystem(
        [sp.Medium(BOX, GREY, mass=1 * u.kg), sp.Medium(other, ELECTRONS, mass=1e40 * u.kg)], cuboids()
    )
    assert u.allclose(media.grid_masses(), [1, 1e40] * u.kg, rtol=1e-6)
    np.testing.assert_array_equal(media.density()[:, 1] > 0, media.cell_centers()[:, 0] > 2.5 * pc)
    assert media._gridded(1).density.max(axis=0).tolist() == [1, 1]


@pytest.mark.parametrize("grid", [cuboids(), cylinders(), cylinders(1), spheres(), spheres(1), GRIDS["octree"]()])
def test_each_centre_lies_in_its_cell(grid):
    media = system(g.Shell(inner_radius=0 * pc, outer_radius=9 * pc), grid)
    np.testing.assert_array_equal(media.build_grid().locate(media.cell_centers()), np.arange(len(media.cell_volumes())))


def test_a_pickle_leaves_the_gridded_density_behind():
    media = system(BOX, cuboids(40))
    density = media.density()
    pickled = pickle.dumps(media)
    assert len(pickled) < 20_000
    np.testing.assert_array_equal(pickle.loads(pickled).density(), density)


def test_a_cut_shows_the_box_where_it_is():
    ax = Figure().subplots()
    assert system(BOX, cuboids()).plot_density(ax, plane="yz", offset=-1 * pc) is ax
    image = ax.images[0]
    rows, columns = np.nonzero(~image.get_array().mask)
    np.testing.assert_allclose(image.get_extent(), [-10, 10, -10, 10])
    assert (image.origin, ax.get_xlabel(), ax.get_ylabel()) == ("lower", "y (pc)", "z (pc)")
    edges = np.array([columns.min(), columns.max() + 1, rows.min(), rows.max() + 1]) / len(image.get_array()) * 20 - 10
    np.testing.assert_allclose(edges, [-2.5, 10, -7.5, 2.5])
    assert image.get_array().max() == pytest.approx((u.Msun / (937.5 * pc**3)).to_value(u.g / u.cm**3), rel=1e-6, abs=0)


def test_a_cut_through_nothing_can_be_drawn():
    ax = Figure().subplots()
    system(BOX, cuboids()).plot_density(ax, offset=-9 * pc, field=[3000, 1000] * u.au)
    ax.figure.canvas.draw()
    assert ax.images[0].get_array().mask.all()
    assert ax.get_xlim() == pytest.approx((-1500, 1500))
