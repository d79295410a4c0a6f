"""The shapes of particles."""

import math

import astropy.units as u
import numpy as np
import pytest
from media_checks import GRIDS, assert_matches_samples, pc, system
from scipy.integrate import quad

import skirtpol as sp
from skirtpol.geometry.base import GeometryView
from skirtpol.sources.base import emission_of

# The central density and the column through the centre, for h = 1, as SKIRT 9 has them.
CENTRAL = {
    "quartic": (3.57476923, 2.38732415),
    "uniform": (0.75 / math.pi, 1.5 / math.pi),
    "gaussian": (2.56810060, 1.88060966 * math.erf(1 / (math.sqrt(2) * 0.29214381))),
}


@pytest.mark.parametrize("kernel", CENTRAL)
def test_a_kernel_has_unit_mass_and_its_own_peak(kernel):
    view = GeometryView(sp.geometry.Particles([[0, 0, 0]] * u.m, 1 * u.m, 1, kernel=kernel))
    mass = quad(lambda r: 4 * math.pi * r * r * view.density(np.array([r]), 0, 0)[0], 0, 1.5, points=[0.2, 0.6, 1])[0]
    assert (mass, view.density(np.zeros(1), 0, 0)[0]) == pytest.approx((1, CENTRAL[kernel][0]), rel=1e-7)
    assert view.column(2) == pytest.approx(CENTRAL[kernel][1], rel=1e-4)


@pytest.mark.parametrize("kernel", CENTRAL)
@pytest.mark.parametrize("grid", GRIDS)
def test_the_grid_holds_the_kernel_that_points_are_drawn_from(kernel, grid):
    particles = sp.geometry.Particles([[0, 1, 2], [2, -2, -3]] * pc, [7, 5] * pc, [2, 1], kernel=kernel)
    assert_matches_samples(system(particles, GRIDS[grid]()), 40_000)


def test_a_source_is_spread_over_its_kernel():
    stars = sp.ParticleSource([[0, 0, 0]] * u.m, 1 * u.m, temperatures=5000 * u.K, radii=1 * u.m, kernel="uniform")
    points = emission_of(stars, np.array([1e-6])).sampler.draw(np.random.default_rng(0).random((4000, 3)))[0]
    assert np.mean(np.linalg.norm(points, axis=1) ** 3) == pytest.approx(0.5, abs=4 / math.sqrt(12 * 4000))


def test_an_unknown_kernel_is_named():
    with pytest.raises(sp.ModelError, match=r"kernel must be 'cubic' or .* not 'wendland'"):
        sp.geometry.Particles([[0, 0, 0]] * pc, 1 * pc, 1, kernel="wendland")
