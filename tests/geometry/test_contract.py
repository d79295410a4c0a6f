"""What holds for every geometry."""

import dataclasses
import pickle

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import (
    CATALOGUE,
    PARSEC,
    binned_density,
    build,
    check_sampler_and_normalization,
    chi_square_probability,
    deg,
    disk,
    pc,
    spiral,
)

from skirtpol import geometry as g

every_geometry = pytest.mark.parametrize("name", CATALOGUE)
pytestmark = pytest.mark.filterwarnings("error")


@every_geometry
def test_samples_follow_the_density_and_it_integrates_to_one(name):
    check_sampler_and_normalization(build(name))


@pytest.mark.parametrize("wrong", [spiral(phase=22 * deg), spiral(disk(scale_height=0.36 * pc))])
def test_the_chi_square_test_sees_a_small_mistake(wrong):
    assert chi_square_probability(wrong.sample(300_000, seed=3).value, *binned_density(spiral())) < 1e-4


@every_geometry
def test_bounds_hold_the_mass(name):
    geometry = build(name)
    points, box = geometry.sample(50_000, seed=4).value, geometry._bounds()
    outside = ((points < box[:, 0]) | (points > box[:, 1])).any(axis=1)
    if geometry._axisymmetric:
        outside |= np.hypot(*points.T[:2]) > box[0, 1]
    assert np.isfinite(box).all()
    assert outside.sum() <= 50 + 4 * np.sqrt(50)


@every_geometry
def test_symmetry_is_claimed_exactly_where_it_holds(name):
    geometry = build(name)
    x, y, z = geometry.sample(300, seed=5).value.T
    density = geometry._density(x, y, z)
    turned = geometry._density(0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y, z)
    tilted = geometry._density(0.6 * x - 0.8 * z, y, 0.8 * x + 0.6 * z)
    assert geometry._axisymmetric == np.allclose(turned, density, rtol=1e-9, atol=0)
    assert geometry._spherical == (geometry._axisymmetric and np.allclose(tilted, density, rtol=1e-9, atol=0))


@every_geometry
def test_density_broadcasts_and_is_never_nan(name):
    axis = np.array([-1e9, -1, 0, 1e-30, 0.5]) * PARSEC
    geometry, sparse = build(name), np.ix_(axis, axis[1:], axis[:3])
    values = geometry._density(*sparse)
    assert values.shape == (5, 4, 3)
    assert (values >= 0).all()
    np.testing.assert_allclose(values, geometry._density(*np.broadcast_arrays(*sparse)), rtol=1e-12)


@every_geometry
def test_extreme_numbers_give_finite_positions(name):
    ends = [2.0**-64, 1e-12, 0.5, 1 - 2.0**-53]
    positions, weights, _ = build(name)._sampler().draw(np.stack(np.meshgrid(ends, ends, ends), -1).reshape(-1, 3))
    assert np.isfinite(positions).all()
    assert np.isfinite(weights).all()


@pytest.mark.parametrize("name", ["arms in a box", "nested", "axisymmetric function", "Sersic 4"])
def test_geometries_pickle_and_are_described_by_their_fields(name):
    geometry = build(name)
    for twin in pickle.loads(pickle.dumps(geometry)), dataclasses.replace(geometry):
        np.testing.assert_array_equal(twin.sample(10, seed=1), geometry.sample(10, seed=1))


def test_a_geometry_keeps_its_own_arguments():
    offset = [1.0, 2.0, 3.0] * pc
    moved = g.Offset(disk(), offset)
    offset[0] = 100 * pc
    assert moved.offset[0] == 1 * pc
    with pytest.raises(ValueError, match="read-only"):
        moved.offset[0] = 5 * pc
    with pytest.raises(dataclasses.FrozenInstanceError):
        moved.offset = offset


def test_public_density_and_samples_carry_units():
    box = g.Box([[0, 2], [0, 2], [0, 2]] * u.au)
    inside = box.density(1 * u.au, 1e11 * u.m, 1 * u.au)
    assert inside.isscalar
    assert inside.unit == u.au**-3
    assert inside.value == pytest.approx(1 / 8)
    assert box.density([1, 3] * u.au, 1 * u.au, [[1], [1], [5]] * u.au).shape == (3, 2)
    assert box.sample(0).shape == (0, 3)
    assert 1.9 * u.au < box.sample(1e3, seed=1).max() < 2 * u.au
