"""The helpers that make edges, and what the grids accept and refuse."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from grid_cases import cube_tree, splits_towards_centre

from skirtpol import grids
from skirtpol.errors import ModelError, ModelTypeError

PAIR = [0, 1] * u.pc
POLES = [0, 180] * u.deg


def test_geometric_edges_have_the_ratio_of_last_to_first_width():
    np.testing.assert_allclose(grids.geometric_edges(1 * u.pc, 16 * u.pc, 4, ratio=8).value, [1, 2, 4, 8, 16])
    np.testing.assert_allclose(grids.geometric_edges(0 * u.deg, 7 * u.deg, 3, ratio=0.25).value, [0, 4, 6, 7])
    np.testing.assert_array_equal(grids.geometric_edges(1 * u.pc, 2 * u.pc, 1, ratio=8).value, [1, 2])


@pytest.mark.parametrize(("cells", "expected"), [(6, [-7, -3, -1, 0, 1, 3, 7]), (5, [-13, -5, -1, 1, 5, 13])])
def test_symmetric_edges_widen_from_the_middle(cells, expected):
    edges = grids.symmetric_edges(expected[0] * u.AU, expected[-1] * u.AU, cells, ratio=4).value
    np.testing.assert_allclose(edges, expected)
    np.testing.assert_array_equal(edges, -edges[::-1])


def test_edges_come_in_the_unit_of_stop():
    edges = grids.logarithmic_edges(1 * u.pc, 1 * u.kpc, 3)
    assert edges.unit == u.kpc
    np.testing.assert_allclose(edges.value, [1e-3, 1e-2, 0.1, 1])


def test_a_grid_keeps_its_own_read_only_edges():
    edges = [0, 1, 2] * u.pc
    grid = grids.CylindricalGrid(edges, [-1 * u.kpc, 5 * u.pc])
    edges[1] = 1.5 * u.pc
    for each in (grid, pickle.loads(pickle.dumps(grid))):
        assert each.radii[1] == 1 * u.pc
        assert not each.radii.flags.writeable
        assert each.shape == (2, 1, 1)


def test_only_a_grid_without_sectors_is_axisymmetric():
    assert grids.SphericalGrid(PAIR, POLES)._axisymmetric
    assert grids.CylindricalGrid(PAIR, PAIR, [-180, 180] * u.deg)._axisymmetric
    assert not grids.CylindricalGrid(PAIR, PAIR, [0, 180, 360] * u.deg)._axisymmetric
    assert not grids.CuboidalGrid(PAIR, PAIR, PAIR)._axisymmetric


def test_angles_rounded_to_single_precision_are_accepted():
    angles = np.linspace(0, np.pi, 5, dtype=np.float32) * u.rad
    volume = grids.SphericalGrid(PAIR, angles, 2 * angles).volumes.sum()
    assert volume.to_value(u.pc**3) == pytest.approx(4 * np.pi / 3, rel=1e-13)


def test_the_cells_of_a_tree_are_numbered_depth_first():
    tree = grids.Octree([0, 0, 0] * u.m, [4, 4, 4] * u.m, [[True], [False, True] + [False] * 6, [False] * 8])
    assert (tree.depth, tree.levels.tolist()) == (2, [1] + [2] * 8 + [1] * 6)
    points = [[1, 1, 1], [0.5, 0.5, 2.5], [0.5, 0.5, 3.5], [1.5, 0.5, 2.5], [1, 3, 1], [4, 4, 4], [5, 1, 1]]
    assert tree.locate(points * u.m).tolist() == [0, 1, 2, 5, 9, 14, -1]


def many(count):
    return np.arange(count + 1) * u.pc


REFUSED = {
    "x must rise, but 1.0 pc at index 1 is followed by 1.0 pc": lambda: grids.CuboidalGrid(
        [0, 1, 1] * u.pc, PAIR, PAIR
    ),
    "y must be a list of two or more edges": lambda: grids.CuboidalGrid(PAIR, 1 * u.pc, PAIR),
    "z must be finite, not nan pc at index 1": lambda: grids.CuboidalGrid(PAIR, PAIR, [0, np.nan] * u.pc),
    "z must be in a unit like pc": lambda: grids.CylindricalGrid(PAIR, POLES),
    "at most 2147483647 cells, not 8000000000": lambda: grids.CuboidalGrid(many(2000), many(2000), many(2000)),
    "x can have at most 1000000 cells, not 1000001": lambda: grids.CuboidalGrid(many(10**6 + 1), PAIR, PAIR),
    r"within 1e\+30 m of the origin, not 1e\+40 m": lambda: grids.SphericalGrid([0, 1e40] * u.m, POLES),
    "cell 1 of radii.*at least 1e-12 of": lambda: grids.SphericalGrid([0, 1, 1 + 1e-14] * u.pc, POLES),
    "radii must be zero or positive": lambda: grids.CylindricalGrid([-1, 1] * u.pc, PAIR),
    "from 0 to 180 deg, not from 0.0 deg to 90.0 deg": lambda: grids.SphericalGrid(PAIR, [0, 90] * u.deg),
    "cell 0 of polar_angles.*1e-13 in the cosine": lambda: grids.SphericalGrid(PAIR, [0, 1e-6, 180] * u.deg),
    "azimuths must span 360 deg": lambda: grids.CylindricalGrid(PAIR, PAIR, POLES),
    "cell 1 of azimuths": lambda: grids.CylindricalGrid(PAIR, PAIR, [0, 360, 360.00001] * u.deg),
    "the box in y must rise": lambda: grids.Octree([0, 1, 0] * u.pc, [1, 1, 1] * u.pc, []),
    r"splits\[1\] must have one value for each of 8 nodes": lambda: cube_tree([[True], [True]], 1 * u.pc),
    "at most 24 levels below its box, not 25": lambda: cube_tree(splits_towards_centre(25), 1 * u.pc),
    "cells of level 20 are too narrow": lambda: grids.Octree(
        [1e9] * 3 * u.m, [1e9 + 1] * 3 * u.m, splits_towards_centre(20)
    ),
    "stop must be above start": lambda: grids.linear_edges(1 * u.kpc, 2 * u.pc, 3),
    r"edges must stay within 1e\+30": lambda: grids.linear_edges(-1e308 * u.m, 1e308 * u.m, 3),
    "cells must be at least 1, not 0": lambda: grids.linear_edges(*PAIR, 0),
    "ratio must be positive": lambda: grids.symmetric_edges(*PAIR, 4, ratio=-2),
    "start must be positive": lambda: grids.logarithmic_edges(*PAIR, 4),
    r"points must have shape \(..., 3\)": lambda: grids.CuboidalGrid(PAIR, PAIR, PAIR).locate(PAIR),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_wrong_value_is_refused_with_its_name_and_the_limit(message):
    with pytest.raises(ModelError, match=message):
        REFUSED[message]()


def test_an_argument_of_the_wrong_kind_is_refused():
    with pytest.raises(ModelTypeError, match="polar_angles needs a unit"):
        grids.SphericalGrid(PAIR, [0, 180])
    with pytest.raises(ModelTypeError, match="must hold booleans"):
        cube_tree([[1]], 1 * u.pc)
    with pytest.raises(ModelTypeError, match="splits must be a list"):
        cube_tree(3, 1 * u.pc)
