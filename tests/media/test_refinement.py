"""The octree's criteria, and the grid that is chosen when none is given."""

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import disk, flared, spiral, torus
from media_checks import ELECTRONS, GREY, corners, deg, octree, pc, shares, system

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol import grids

DECISION = 1.05  # the quadrature that decides on a split is good to a few percent


def cloud(x=0.0, radius=0.3):
    return g.Offset(g.SphereClip(g.Plummer(scale_radius=radius * pc), radius=4 * pc), [x, 1, 0.5] * pc)


def sums_of_families(tree, values):
    """For each node whose eight children are all cells, their sum."""
    children = tree._tree.children
    return values[~children[(children < 0).all(axis=1)]].sum(axis=1)


def test_cells_split_if_and_only_if_they_hold_too_much_mass():
    media = system(cloud(), octree(max_mass_fraction=1e-3))
    found = shares(media)[:, 0]
    assert found.max() < 1e-3 * DECISION
    assert sums_of_families(media.build_grid(), found).min() > 1e-3 / DECISION
    assert media.build_grid().cell_count == pytest.approx(system(cloud(), media.grid)._cell_estimate(), rel=0.25)


def test_cells_split_if_they_are_too_opaque():
    grid = octree(max_mass_fraction=None, max_optical_depth=2e-3, min_level=3)
    media = system(cloud(radius=2), grid)
    lower, upper = corners(media.build_grid())
    depths = media.density()[:, 0] * 1000 * u.cm**2 / u.g * np.linalg.norm(upper - lower, axis=1) * pc
    assert 1e-3 < depths.to_value(u.one).max() < 2e-3 * DECISION
    assert media.build_grid().depth > 5


def test_cells_split_if_their_density_varies_too_much():
    grid = octree(max_mass_fraction=None, max_density_dispersion=0.5, min_level=0, max_level=4)
    with pytest.warns(sp.SkirtpolWarning, match="the grid holds"):
        tree = system(g.Plummer(scale_radius=12 * pc), grid).build_grid()
    lower, upper = corners(tree)
    near, far = (np.sum(pick(lower**2, upper**2), axis=1) + 144 for pick in (np.minimum, np.maximum))
    assert (1 - (near / far) ** 2.5)[tree.levels < 4].max() <= 0.5
    assert set(tree.levels) == {3, 4}


def test_levels_bound_the_tree():
    tree = system(cloud(), octree(min_level=2, max_level=4)).build_grid()
    assert set(tree.levels) == {2, 3, 4}
    whole = system(cloud(), octree(min_level=0, max_level=0))
    assert shares(whole).ravel() == pytest.approx([1], abs=1e-3)


def test_a_speck_is_found_and_refined():
    speck = g.Offset(g.Plummer(scale_radius=1e-4 * pc), [1.234, 2.1, 0.3] * pc)
    media = system(speck, octree(max_level=24, max_mass_fraction=0.01))
    assert shares(media).max() < 0.01 * DECISION
    assert shares(media).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("electron_limit", "largest"), [(None, 3e-3), (3e-2, 3e-2)])
def test_dust_and_electrons_count_apart(electron_limit, largest):
    dust, electrons = sp.Medium(cloud(-5), GREY, mass=1e9 * u.Msun), sp.Medium(cloud(5), ELECTRONS, number=1e50)
    found = shares(sp.MediumSystem([dust, electrons], octree(max_electron_fraction=electron_limit))).max(axis=0)
    np.testing.assert_allclose(found, [0.75 * 3e-3, 0.75 * largest], rtol=0.4)


def test_two_dusts_count_together():
    media = [sp.Medium(cloud(-5), GREY, mass=9 * u.Msun), sp.Medium(cloud(5), GREY, mass=1 * u.Msun)]
    found = shares(sp.MediumSystem(media, octree())) * [0.9, 0.1]
    assert found.sum(axis=1).max() < 3e-3 * DECISION
    assert found[:, 1].max() > 1e-3


def test_the_default_box_holds_all_media():
    media = [sp.Medium(cloud(x), GREY, mass=1 * u.Msun) for x in (-20, 5)]
    tree = sp.MediumSystem(media, grids.OctreeGrid(max_mass_fraction=0.1)).build_grid()
    np.testing.assert_allclose([tree.lower.to_value(pc), tree.upper.to_value(pc)], [[-24, -3, -3.5], [9, 5, 4.5]])


def test_a_built_tree_is_reused_with_the_same_result():
    first = system(cloud(), octree())
    second = system(cloud(), first.build_grid())
    assert second.build_grid() is first.build_grid()
    np.testing.assert_array_equal(second.density(), first.density())


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"min_level": 5, "max_level": 4}, "min_level"),
        ({"max_level": 25}, "max_level must be at most 24"),
        ({"min_level": 9}, "at least 134217728 cells"),
        ({"max_mass_fraction": 0}, "max_mass_fraction must be positive"),
        ({"max_mass_fraction": 2}, "max_mass_fraction must be at most 1"),
        ({"max_optical_depth": float("nan")}, "max_optical_depth must be finite"),
        ({"box": [[0, 1]] * 3}, "box needs a unit"),
        ({"box": [1, 2] * pc}, "box must be"),
        ({"box": [[0, 1], [1, 0], [0, 1]] * pc}, "the box in y must rise"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        grids.OctreeGrid(**limits)


@pytest.mark.parametrize("limits", [{"max_mass_fraction": 1e-10}, {"max_optical_depth": 1e-7}])
def test_a_tree_that_would_be_too_large_is_refused_before_it_is_built(limits):
    with pytest.raises(sp.ModelError, match=r"would have about \d.*e\+\d+ cells"):
        system(cloud(), octree(**limits, max_level=20)).build_grid()


@pytest.mark.parametrize(
    ("geometry", "kind"),
    [
        (disk, grids.CylindricalGrid),
        (flared, grids.SphericalGrid),
        (lambda: flared(scale_height=0.3 * pc), grids.SphericalGrid),
        (torus, grids.SphericalGrid),
        (lambda: g.Plummer(scale_radius=1 * pc), grids.SphericalGrid),
        (lambda: g.Shell(inner_radius=0.9999 * pc, outer_radius=1 * pc), grids.SphericalGrid),
        (lambda: g.Box([[-1, 2], [-3, 4], [-5, 6]] * pc), grids.CuboidalGrid),
        (spiral, grids.Octree),
    ],
)
def test_the_chosen_grid_holds_the_mass_and_the_column(geometry, kind):
    medium = sp.Medium(geometry(), GREY, optical_depth=3, wavelength=1 * u.um, axis="x")
    media = sp.MediumSystem([medium])
    assert type(media.build_grid()) is kind
    assert shares(media).sum() == pytest.approx(1, abs=1.5e-3)
    # The axis runs along the crest of a disk's exp(-|z|), where a cell's mean is lower.
    assert media.optical_depth(1 * u.um, "x") == pytest.approx(3, rel=0.1 if kind is grids.Octree else 0.015)


def test_the_chosen_grid_has_walls_on_the_edges_of_a_torus():
    grid = system(torus()).build_grid()
    for edges, walls in (grid.radii, [20, 95] * pc), (grid.polar_angles, [50, 130] * deg):
        assert np.abs((edges[:, None] / walls).to_value(u.one) - 1).min(axis=0).max() < 1e-12


def test_the_chosen_grid_resolves_the_inner_rim_of_a_flared_disk():
    grid = system(flared()).build_grid()
    radii, latitudes = grid.radii.to_value(pc), np.abs(grid.polar_angles.to_value(u.rad) - np.pi / 2)
    assert radii[1] == pytest.approx(0.1, rel=1e-12)
    assert radii[2] < 0.1002
    assert np.count_nonzero(latitudes < 0.1 * 1e-3**0.125) > 20  # within one scale height there
