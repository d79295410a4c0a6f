"""A symmetry that a geometry claims is used only if it is true."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
import pytest
from media_checks import GRIDS, cuboids, cylinders, deg, pc, system

import skirtpol as sp
from skirtpol import geometry as g

PC = pc.to(u.m)


@dataclass(frozen=True, eq=False)
class Lopsided(g.Geometry):
    """A cloud that is denser by `excess` within `size` of a point above the midplane, and denies it."""

    excess: float
    size: float

    def _density(self, x, y, z):
        lump = (x - 3 * PC) ** 2 + (y - 2 * PC) ** 2 + (z - 4 * PC) ** 2 < (self.size * PC) ** 2
        return (1 + self.excess * lump) / (20 * PC) ** 3

    def _bounds(self):
        return np.array([[-10.0, 10]] * 3) * PC

    def _unchanged_by(self, matrix):
        return np.array_equal(matrix, np.diag([1, 1, -1]))

    def _recipe(self):
        return g.Box(self._bounds() * u.m)._recipe()


@pytest.mark.parametrize("kind", ["cuboidal", "cylindrical", "spherical"])
@pytest.mark.parametrize(("excess", "size"), [(0.05, 3), (5, 1)])
def test_a_false_mirror_is_refused(kind, excess, size):
    with pytest.raises(sp.ModelError, match=r"Lopsided claims that reversing z leaves it unchanged, but .* pc"):
        system(Lopsided(excess, size), GRIDS[kind]()).density()


def test_a_true_mirror_is_kept_however_noisy_its_cells():
    sheet = g.Rotated(g.Box([[-9, 9], [-9, 9], [-1e-3, 1e-3]] * pc), 31 * deg, axis="x")
    assert system(sheet, cuboids(24))._gridded().flips == {(1, 1, 1), (-1, 1, 1), (1, -1, -1), (-1, -1, -1)}


@pytest.mark.parametrize("azimuths", [1, 6])
def test_a_clump_that_the_first_look_at_a_function_misses_is_refused_on_rings(azimuths):
    def clumpy(x, y, z):
        return 1 + 1e4 * ((x + 1) ** 2 + (y - 1) ** 2 + (z - 1) ** 2 < 0.2**2)

    function = g.Function(clumpy, bounds=[[-10, 10]] * 3 * pc, axisymmetric=True)
    with pytest.raises(sp.ModelError, match="Function claims that turning about the z axis"):
        system(function, cylinders(azimuths)).density()
