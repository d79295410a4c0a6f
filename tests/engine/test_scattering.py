"""The scattering routines against electric fields and against their own distributions."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from skirtpol._core.optics.mueller_table import MuellerTable
from skirtpol._core.photon_package import PhotonPackage

ANGLES = np.linspace(0, np.pi, 3601)


def amplitudes(angle):
    """S1 and S2 of a made-up sphere that turns linear into circular polarization."""
    return 1.0 + 0 * angle, np.cos(angle) * np.exp(1.3j * np.sin(angle) ** 2)


def sphere_matrix():
    s1, s2 = amplitudes(ANGLES)
    s11, s12, product = (abs(s2) ** 2 + abs(s1) ** 2) / 2, (abs(s2) ** 2 - abs(s1) ** 2) / 2, s2 * np.conj(s1)
    return np.column_stack([s11, s12, s11, product.real, product.imag, product.real])


def unit(vector):
    return np.asarray(vector, float) / np.linalg.norm(vector)


def stokes_of(field, direction, reference):
    """IAU: with exp(-iωt), V > 0 when the field turns from the reference towards direction × reference."""
    along, across = field @ reference, field @ np.cross(direction, reference)
    product = np.conj(along) * across
    return np.array(
        [abs(along) ** 2 + abs(across) ** 2, abs(along) ** 2 - abs(across) ** 2, 2 * product.real, 2 * product.imag]
    )


def scattered_field(field, incoming, outgoing, normal):
    s1, s2 = amplitudes(np.arccos(np.clip(incoming @ outgoing, -1, 1)))
    return s2 * (field @ np.cross(normal, incoming)) * np.cross(normal, outgoing) + s1 * (field @ normal) * normal


SPHERE = MuellerTable(ANGLES, sphere_matrix())


def polarized_beam(direction):
    """A maker of packages, their direction and their electric field."""
    direction = unit(direction)
    reference = unit(np.cross(direction, [0.3, -0.5, 0.8]))
    normal = np.cross(direction, reference)
    field = 0.8 * reference + 0.6 * np.exp(0.7j) * normal
    arguments = [each.tolist() for each in (direction, normal, stokes_of(field, direction, reference))]
    return partial(PhotonPackage, *arguments), direction, field


def scattered_packages(make, count, table=SPHERE, scatterings=1):
    for seed in range(count):
        package = make(seed=seed)
        for _ in range(scatterings):
            package.scatter(table)
        assert package.scatterings == scatterings
        yield package


DIRECTIONS = [(0, 0, 1), (0, 0, -1), (1e-9, 0, 1), (1, 2, -0.5)]


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("towards", ["aside", "ahead", "behind", "nearly behind"])
def test_peel_off_follows_the_electric_field(direction, towards):
    make, k, field = polarized_beam(direction)
    observer = unit({"aside": [-0.4, 0.7, 0.2], "ahead": k, "behind": -k, "nearly behind": 1e-7 - k}[towards])
    north = unit(np.cross(observer, [0.9, 0.1, 0.3]))
    normal = north if towards in ("ahead", "behind") else unit(np.cross(k, observer))
    expected = stokes_of(scattered_field(field, k, observer, normal), observer, north) * 3 / 2
    np.testing.assert_allclose(make().peel_off(SPHERE, observer, np.cross(observer, north)), expected, atol=3e-6)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_scattered_package_follows_the_electric_field(direction):
    make, k, field = polarized_beam(direction)
    for package in scattered_packages(make, 200):
        outgoing, normal = np.array(package.direction), np.array(package.normal)
        expected = stokes_of(scattered_field(field, k, outgoing, normal), outgoing, np.cross(normal, outgoing))
        np.testing.assert_allclose(package.stokes, expected / expected[0], atol=1e-4)


def test_directions_are_drawn_from_the_polarized_phase_function():
    make, k, field = polarized_beam((1, 2, -0.5))
    x = unit(np.cross(k, [0, 0, 1]))
    y = np.cross(k, x)
    drawn = np.array([package.direction for package in scattered_packages(make, 400_000)])
    bins = [np.linspace(-1, 1, 11), np.linspace(-np.pi, np.pi, 13)]
    counts = np.histogram2d(drawn @ k, np.arctan2(drawn @ y, drawn @ x), bins)[0]

    cosine, azimuth = np.meshgrid((np.arange(400) + 0.5) / 200 - 1, ((np.arange(480) + 0.5) / 240 - 1) * np.pi)
    parallel, across = (np.cos(azimuth + t) * (field @ x) + np.sin(azimuth + t) * (field @ y) for t in (0, np.pi / 2))
    density = (abs(cosine * parallel) ** 2 + abs(across) ** 2).T.reshape(10, 40, 12, 40).sum(axis=(1, 3))
    assert stats.chisquare(counts.ravel(), density.ravel() * counts.sum() / density.sum()).pvalue > 1e-4


def test_all_six_elements_act():
    matrix = np.tile([1, -0.2, 0.7, 0.5, 0.1, 0.3], (len(ANGLES), 1))
    package = PhotonPackage([0, 0, 1], [0, 1, 0], [1, 0.5, 0.4, -0.6])
    expected = [1 - 0.2 * 0.5, -0.2 + 0.7 * 0.5, 0.5 * 0.4 - 0.1 * 0.6, -0.1 * 0.4 - 0.3 * 0.6]
    np.testing.assert_allclose(package.peel_off(MuellerTable(ANGLES, matrix), [1, 0, 0], [0, 1, 0]), expected)


def test_the_matrix_is_interpolated_and_normalized():
    table = MuellerTable([0, np.pi], [[3, 0, 3, 3, 0, 3], [1, 0, 1, -1, 0, -1]])
    make = partial(PhotonPackage, [0, 0, 1], [0, 1, 0], [1, 0.2, 0.4, 0.8])
    at_60_degrees = make().peel_off(table, [np.sqrt(0.75), 0, 0.5], [0, 1, 0])
    np.testing.assert_allclose(at_60_degrees, [1.25, 1.25 * 0.2, 0.4, 0.8])
    cosines = [package.direction[2] for package in scattered_packages(make, 100_000, table)]
    assert stats.kstest(cosines, lambda mu: (mu + 1) / 2 + (mu**2 - 1) / 8).pvalue > 1e-4


def test_the_frame_stays_orthonormal_over_many_scatterings():
    packages = list(scattered_packages(polarized_beam((0, 0, 1))[0], 4, scatterings=200_000))
    direction, normal = np.array([(each.direction, each.normal) for each in packages]).swapaxes(0, 1)
    np.testing.assert_allclose(np.linalg.norm([direction, normal], axis=2), 1, atol=1e-14)
    np.testing.assert_allclose(np.sum(direction * normal, axis=1), 0, atol=1e-14)
    assert np.all(np.linalg.norm([each.stokes[1:] for each in packages], axis=1) <= 1 + 1e-9)


def test_a_package_needs_an_orthonormal_frame():
    with pytest.raises(ValueError, match="orthonormal"):
        PhotonPackage([0, 0, 1], [0, 1, 1])
