"""Where each kind of source starts its light, and what it tells the engine."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import disk, spiral
from scipy import stats

from skirtpol.errors import SkirtpolError
from skirtpol.instruments import PeelOffInstrument, frame_of
from skirtpol.sources import Beam, BlackBody, GeometricSource, PointSource, Star

pytestmark = pytest.mark.filterwarnings("error")
SUN = BlackBody(5800 * u.K)
NUMBERS = np.random.default_rng(1).random((20_000, 3))
WAVELENGTHS = np.array([0.5e-6, 2e-6])


def emission(kind, *leading, **arguments):
    source = kind(*leading, SUN, luminosity=2 * u.Lsun, **arguments)
    return pickle.loads(pickle.dumps(source))._emission(WAVELENGTHS)


def is_uniform(values, low, high):
    return stats.kstest(values, stats.uniform(low, high - low).cdf).pvalue > 1e-3


def test_point_source():
    light = emission(PointSource, position=[1, 2, 3] * u.km)
    positions, weights, _ = light.sampler.draw(NUMBERS)
    assert (positions == [1e3, 2e3, 3e3]).all()
    assert (light.point == positions[0]).all()
    assert (weights == 1).all()
    assert light.pattern == "isotropic"
    expected = PointSource(SUN, luminosity=1 * u.Lsun).specific_luminosity(WAVELENGTHS * u.m)
    np.testing.assert_allclose(light.luminosities, 2 * expected.to_value(u.W / u.m))


def test_a_star_shines_evenly_from_its_surface():
    light = emission(Star, radius=2 * u.m, position=[5, 0, 1] * u.m)
    positions, _, normals = light.sampler.draw(NUMBERS)
    assert (light.pattern, light.point) == ("surface", None)
    np.testing.assert_allclose(np.linalg.norm(normals, axis=1), 1)
    np.testing.assert_allclose(positions, np.array([5, 0, 1]) + 2 * normals, atol=1e-14)
    assert all(is_uniform(cosines, -1, 1) for cosines in normals.T)


def test_a_wide_beam_starts_evenly_on_a_disk_that_faces_its_way():
    light = emission(Beam, direction=[2, -1, 2], radius=3 * u.m, position=[0, 4, 0] * u.m)
    offsets = light.sampler.draw(NUMBERS)[0] - [0, 4, 0]
    assert (light.pattern, light.point) == ("beam", None)
    np.testing.assert_allclose(light.direction, np.array([2, -1, 2]) / 3)
    np.testing.assert_allclose(offsets @ light.direction, 0, atol=1e-14)
    assert is_uniform((offsets**2).sum(axis=1), 0, 9)
    across = np.cross(light.direction, light.reference)
    assert is_uniform(np.arctan2(offsets @ across, offsets @ light.reference), -np.pi, np.pi)


@pytest.mark.parametrize(
    ("direction", "inclination", "azimuth"), [("z", 0, 0), ([0, 0, -1], 180, 0), ([0, 1, 1], 45, 90)]
)
def test_a_beam_refers_to_the_north_of_the_instrument_it_shines_at(direction, inclination, azimuth):
    light = emission(Beam, direction=direction, polarization=(0.1, -0.2, 0.3))
    frame = frame_of(
        PeelOffInstrument("a", inclination=inclination * u.deg, azimuth=azimuth * u.deg, distance=1 * u.pc)
    )
    np.testing.assert_allclose([light.direction, light.reference], [frame.direction, frame.north], atol=1e-15)
    np.testing.assert_array_equal(light.stokes, [1, 0.1, -0.2, 0.3])
    np.testing.assert_array_equal(light.point, [0, 0, 0])


def test_a_given_reference_is_projected_across_the_beam():
    np.testing.assert_allclose(emission(Beam, direction="x", reference=[7, 3, -4]).reference, [0, 0.6, -0.8])


def test_a_geometric_source_samples_its_geometry():
    light = emission(GeometricSource, spiral())
    np.testing.assert_array_equal(light.sampler.draw(NUMBERS)[0], spiral()._sampler().draw(NUMBERS)[0])


def test_which_sources_are_axisymmetric():
    above, aside = [0, 0, 1] * u.m, [0, 1, 0] * u.m
    assert emission(PointSource, position=above).axisymmetric
    assert emission(Star, radius=1 * u.m).axisymmetric
    assert emission(Beam, direction=[0, 0, -1], radius=1 * u.m, position=above).axisymmetric
    assert emission(GeometricSource, disk()).axisymmetric
    assert not emission(PointSource, position=aside).axisymmetric
    assert not emission(Star, radius=1 * u.m, position=aside).axisymmetric
    assert not emission(Beam, direction="x").axisymmetric
    assert not emission(Beam, direction="z", polarization=(0, 0, 1)).axisymmetric  # a mirror flips V
    assert not emission(GeometricSource, spiral()).axisymmetric


MISTAKES = [
    (lambda: emission(PointSource, position=[0, 0, 1]), "position needs a unit"),
    (lambda: emission(PointSource, position=[0, np.nan, 1] * u.m), "position must be finite"),
    (lambda: emission(Star, radius=0 * u.m), "radius must be positive"),
    (lambda: emission(Beam, direction=[0, 0, 0]), "direction must not be the zero vector"),
    (lambda: emission(Beam, direction=[30, 40] * u.deg), "component of direction must be a plain number"),
    (lambda: emission(Beam, direction=[1, 0]), "direction must have three components"),
    (lambda: emission(Beam, direction="x", polarization=(0.8, 0.8, 0)), "cannot exceed 100%, but is 113"),
    (lambda: emission(Beam, direction="x", polarization=(1, 0.5, 0, 0)), "three components, not 4"),
    (lambda: emission(Beam, direction="x", polarization=0.5), "polarization must be three numbers"),
    (lambda: emission(Beam, direction="x", reference=[-2, 0, 0]), "must not be parallel"),
    (lambda: GeometricSource(SUN, disk(), luminosity=1 * u.W), "geometry must be a Geometry, not BlackBody"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistake(mistake, message):
    with pytest.raises(SkirtpolError, match=message):
        mistake()
