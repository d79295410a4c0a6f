"""Binary trees against the boxes that their splits describe, and against the rule by which they are built."""

import astropy.units as u
import numpy as np
import pytest
from grid_cases import random_splits
from scipy.special import erf
from small_models import UNATTENUATED, assert_within_noise, camera, grey, medium, point, run, simulation

import skirtpol as sp
from skirtpol.grids import BinaryTree, BinaryTreeGrid

BOX = np.array([[-3.0, 4], [-3, 3], [-2, 5]])


def boxes(must_split, box=BOX, level=0):
    """Depth first. `must_split` takes a node's box and level."""
    if not must_split(box, level):
        return [box]
    halves = np.array([box, box])
    halves[0, level % 3, 1] = halves[1, level % 3, 0] = box[level % 3].mean()
    return [leaf for half in halves for leaf in boxes(must_split, half, level + 1)]


def bounds_of(tree):
    return np.stack(tree._cell_bounds(np.arange(tree.cell_count)), axis=-1) / u.au.to(u.m)


@pytest.mark.parametrize("depth", [1, 2, 3, 4, 11])
def test_the_cells_are_those_of_the_splits(depth):
    splits = random_splits(depth, 0.8, children=2)
    flags = [iter(level) for level in splits]
    expected = boxes(lambda box, level: level < depth and next(flags[level]))
    np.testing.assert_allclose(bounds_of(BinaryTree(*BOX.T * u.au, splits)), expected, atol=1e-14)


def test_no_cell_holds_two_sites():
    sites = np.random.default_rng(0).normal(size=(60, 3))
    expected = boxes(lambda box, level: level < 2 or np.all((sites > box[:, 0]) & (sites < box[:, 1]), 1).sum() > 1)
    tree = BinaryTree.from_sites(*BOX.T * u.au, sites * u.au, min_level=2)
    np.testing.assert_allclose(bounds_of(tree), expected, atol=1e-14)


@pytest.mark.filterwarnings("ignore:the grid holds 97.3%")
def test_a_built_tree_splits_where_a_node_has_too_much_mass():
    def mass(box):
        return np.prod(np.diff(erf(box / np.sqrt(2))) / 2)

    dust = medium(sp.geometry.Gaussian(dispersion=1 * u.au), 1, grey(0))
    media = sp.MediumSystem([dust], BinaryTreeGrid(box=BOX * u.au, min_level=4, max_level=11, max_mass_fraction=2e-3))
    tree = media.build_grid()
    # The masses by which the octree is built are good to a few percent.
    counts = [len(boxes(lambda b, n, most=most: n < 4 or (n < 11 and mass(b) > most))) for most in (2.04e-3, 1.99e-3)]
    assert counts[0] <= tree.cell_count <= counts[1]
    for own in media, sp.MediumSystem([dust], tree):
        shares = (own.density().ravel() * tree.volumes / dust.total_mass).to_value(u.one)
        np.testing.assert_allclose(shares, list(map(mass, bounds_of(tree))), rtol=0.02, atol=2e-6)


def test_light_and_heat_on_a_binary_tree(tmp_path):
    cube = sp.geometry.Box([[-1, 1]] * 3 * u.au)
    tree = BinaryTree([-1] * 3 * u.au, [1] * 3 * u.au, random_splits(11, 0.8, children=2))
    seen = []
    for grid in tree, sp.grids.CuboidalGrid(*[[-1, 1] * u.au] * 3):
        dust = sp.Medium(cube, grey(0.6), optical_depth=2, wavelength=1 * u.um, axis="x", temperature=10 * u.K)
        seen.append(run(simulation([point()], sp.MediumSystem([dust], grid), [camera(inclination=90)]), 2e4))
    first, second = (result["view"].sed for result in seen)
    assert first.direct.I.value == pytest.approx(UNATTENUATED / np.e, rel=1e-5)
    assert_within_noise(first.I, np.hypot(first.I_error, second.I_error), second.I.value, 0.01 * UNATTENUATED)
    seen[0].write(tmp_path)
    assert sp.load(tmp_path).temperatures._grid.cell_count == tree.cell_count
