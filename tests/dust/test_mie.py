"""The Mie solver, against another code, the defining formulas, limits and a published benchmark."""

import astropy.units as u
import miepython
import numpy as np
import pytest
from scipy.special import spherical_jn, spherical_yn

from skirtpol import dust
from skirtpol._core.optics.mie import sum_spheres

INDICES = [1.5, 1.33 + 1e-8j, 1.666 + 0.03114j, 3 + 4j, 0.7 + 0.1j, 30 + 30j]


def sphere(index, size, degrees=()):
    """Q_abs, Q_sca, g and the four elements."""
    (absorption, scattering, forward), matrix = sum_spheres(
        index, np.array([size], dtype=float), np.ones(1), np.cos(np.radians(degrees))
    )
    return absorption / (np.pi * size**2), scattering / (np.pi * size**2), forward / scattering, matrix


@pytest.mark.parametrize("index", INDICES)
@pytest.mark.parametrize("size", [1e-3, 1e-2, 0.3, 1, np.pi, 10, 100, 1000])
def test_agrees_with_miepython(index, size):
    # miepython ends its series sooner, which shows at exactly 180°; the next test covers that angle.
    degrees = np.array([0, 1, 10.5, 60, 90, 120, 170])
    absorption, scattering, g, matrix = sphere(index, size, degrees)
    extinction, expected_scattering, _, expected_g = miepython.efficiencies_mx(np.conj(index), size)
    assert absorption + scattering == pytest.approx(extinction, rel=1e-6, abs=0)
    assert scattering == pytest.approx(expected_scattering, rel=1e-6, abs=0)
    assert g == pytest.approx(expected_g, abs=1e-6)
    # Its index is n - ik, and its amplitudes are the conjugates of Bohren & Huffman's.
    s1, s2 = np.conj(miepython.S1_S2(np.conj(index), size, np.cos(np.radians(degrees)), norm="wiscombe"))
    cross = s2 * s1.conj()
    expected = np.array([(abs(s2) ** 2 + abs(s1) ** 2) / 2, (abs(s2) ** 2 - abs(s1) ** 2) / 2, cross.real, cross.imag])
    assert np.abs((matrix.T - expected) / expected[0]).max() < 1e-6


@pytest.mark.parametrize(("index", "size"), [(1.33, 1000), (1.5 + 0.1j, 50), (1.5, 2 * np.pi)])
def test_backscattering_agrees_with_the_series_in_bessel_functions(index, size):
    n = np.arange(1, size + 10 * size ** (1 / 3) + 10).astype(int)

    def riccati(function, z):
        return z * function(n, z), function(n, z) + z * function(n, z, derivative=True)

    (psi, dpsi), (chi, dchi) = riccati(spherical_jn, size), riccati(spherical_yn, size)
    inner, dinner = riccati(spherical_jn, index * size)
    xi, dxi = psi + 1j * chi, dpsi + 1j * dchi
    a = (index * inner * dpsi - psi * dinner) / (index * inner * dxi - xi * dinner)
    b = (inner * dpsi - index * psi * dinner) / (inner * dxi - index * xi * dinner)
    expected = abs(np.sum((n + 0.5) * (-1.0) ** n * (a - b))) ** 2
    assert sphere(index, size, [180])[3][0, 0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("index", INDICES)
def test_tiny_spheres_are_dipoles(index):
    size, polarizability = 1e-9, (index**2 - 1) / (index**2 + 2)
    absorption, scattering, g, matrix = sphere(index, size, [90])
    assert absorption == pytest.approx(4 * size * np.imag(polarizability), rel=1e-9, abs=0)
    assert scattering == pytest.approx(8 / 3 * size**4 * abs(polarizability) ** 2, rel=1e-9, abs=0)
    assert abs(g) < 1e-12
    assert matrix[0, 1] / matrix[0, 0] == pytest.approx(-1)


def test_the_largest_sphere_follows_geometric_optics():
    index, size = 1.7 + 0.03j, 2e5
    absorption, scattering, _, matrix = sphere(index, size, [90, 180])
    assert absorption + scattering == pytest.approx(2 + 2 * size ** (-2 / 3), rel=1e-4)
    cosine, root = np.sqrt(0.5), np.sqrt(index**2 - 0.5)
    across = abs((cosine - root) / (cosine + root)) ** 2
    along = abs((index**2 * cosine - root) / (index**2 * cosine + root)) ** 2
    assert matrix[0, :2] * 8 / size**2 == pytest.approx([along + across, along - across], rel=1e-4)
    assert matrix[1, 0] * 4 / size**2 == pytest.approx(abs((index - 1) / (index + 1)) ** 2, rel=1e-4)


def test_the_grain_of_the_pinte_benchmark():
    properties = dust.pinte().properties(1 * u.um)
    assert properties.extinction.to_value("cm2/g") == pytest.approx(4752.2, abs=0.05)
    assert (properties.albedo, properties.g) == pytest.approx((0.647479, 0.629607), abs=5e-7)
    published = np.array(
        [
            [288.757, -15.6174, 286.973, 27.9773],
            [12.4859, -5.04922, 9.74901, -5.94639],
            [1.71833, 0.986892, 0.167271, -1.39668],
        ]
    )
    _, scattering, _, matrix = sphere(1.666 + 0.03114j, 2 * np.pi, [10.5, 60.5, 120.5])
    assert matrix == pytest.approx(published, rel=3e-6)
    used = dust.pinte().mueller_matrix(1 * u.um, [10.5, 60.5, 120.5] * u.deg) * scattering * np.pi * (2 * np.pi) ** 2
    assert np.abs((used[:, [0, 1, 3, 4]] - published) / published[:, :1]).max() < 2e-4


@pytest.mark.parametrize(("index", "size"), [(1.5, 0.0), (1.5, np.nan), (0, 1.0), (np.nan, 1.0), (1.5, 1e12)])
def test_the_solver_refuses_what_it_cannot_sum(index, size):
    with pytest.raises(ValueError, match="out of range"):
        sphere(index, size)
