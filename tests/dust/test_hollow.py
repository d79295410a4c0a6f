"""Hollow spheres, against Bessel functions and closed forms; the materials of disks, against their sources."""

import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import spherical_jn, spherical_yn

from skirtpol import ModelError, dust
from skirtpol._core.optics.mie import sum_spheres

OPACITY, DENSITY = u.cm**2 / u.g, 3 * u.g / u.cm**3
pytestmark = pytest.mark.filterwarnings("ignore:.*narrow forward peak")


def one(index, size, core, cosines=(1.0, 0.3, -1.0)):
    return sum_spheres(index, np.array([size], float), np.ones(1), np.array(cosines), np.array([core], float))


def by_bessel_functions(m, x, core):
    """k² (C_abs, C_sca), and S11 and S34 at 90°, with the boundary conditions solved for each order."""
    n = np.arange(1, int(x + 4 * x ** (1 / 3) + 6))

    def riccati(function, z):
        return np.array([z * function(n, z), function(n, z) + z * function(n, z, derivative=True)])

    psi, chi = (lambda z, f=f: riccati(f, z) for f in (spherical_jn, spherical_yn))
    coefficients = []
    for jump in m, 1 / m:
        void, j, y = psi(core * x), psi(m * core * x), chi(m * core * x)
        share = (jump * void[1] * j[0] - void[0] * j[1]) / (jump * void[1] * y[0] - void[0] * y[1])
        shell, outgoing = psi(m * x) - share * chi(m * x), psi(x) + 1j * chi(x)
        slope = shell[1] / shell[0] / jump
        coefficients.append((slope * psi(x)[0] - psi(x)[1]) / (slope * outgoing[0] - outgoing[1]))
    a, b = coefficients
    pi = np.zeros(len(n) + 1)
    pi[1::2] = np.cumprod(np.append(1, -n[2::2] / (n[2::2] - 1)))
    pi, tau, weights = pi[1:], -(n + 1) * pi[:-1], (2 * n + 1) / (n * (n + 1))
    first, second = weights @ (a * pi + b * tau), weights @ (a * tau + b * pi)
    extinction, scattering = 2 * np.pi * (2 * n + 1) @ np.array([(a + b).real, abs(a) ** 2 + abs(b) ** 2]).T
    return extinction - scattering, scattering, (abs(first) ** 2 + abs(second) ** 2) / 2, (second * first.conj()).imag


@pytest.mark.parametrize(
    ("index", "size", "core"),
    [
        (1.7 + 0.03j, 0.3, 0.5),
        (1.7 + 0.03j, 40, 0.9),
        (2 + 1j, 3, 0.8),
        (0.3 + 2j, 2, 0.6),
        (1.31 + 1e-4j, 300, 0.7),
        (2 + 0j, np.pi, 0.5),
        (1.5 + 0.01j, 5, 0.01),
    ],
)
def test_a_hollow_sphere_against_bessel_functions(index, size, core):
    sections, (matrix,) = one(index, size, core, [0.0])
    absorption, scattering, s11, s34 = by_bessel_functions(index, size, core)
    assert sections[:2] == pytest.approx([absorption, scattering], abs=1e-8 * scattering)
    assert matrix[[0, 3]] == pytest.approx([s11, s34], abs=1e-6 * s11)


@pytest.mark.parametrize(("index", "size"), [(2 + 1j, 30), (1.7 + 0.03j, 2000), (20 + 30j, 1e4), (1.3 + 0.001j, 2e5)])
def test_an_opaque_shell_hides_its_void(index, size):
    for hollow, solid in zip(one(index, size, 0.6), one(index, size, 0), strict=True):
        np.testing.assert_allclose(hollow, solid, rtol=1e-8, atol=1e-9 * solid.max())


def test_a_huge_thin_shell_absorbs_as_a_film():
    """Rays through a film of low index, which reflects little: a chord of 2d / μ, with the chance 2μ dμ."""
    size, core, k = 2e4, 0.999, 0.01
    index = 1 + 1j * k

    def absorbed(b):
        return -2 * b * np.expm1(-4 * k * size * (np.sqrt(1 - b * b) - np.sqrt(max(core**2 - b * b, 0))))

    assert one(index, size, core)[0][0] / (np.pi * size**2) == pytest.approx(
        quad(absorbed, 0, 1, points=[core])[0], 0.01
    )


@pytest.mark.parametrize("sizes", [1e-4 * u.um, dust.PowerLaw(1e-5 * u.um, 1e-3 * u.um)])
@pytest.mark.parametrize("index", [1.7 + 0.03j, 0.8 + 1.2j, 10 + 8j])
def test_small_grains_have_the_mean_polarizability(index, sizes):
    """The mean over f of 3 (ε - 1)(2ε + 1) / ((ε + 2)(2ε + 1) - 2f (ε - 1)²), for each volume of material."""
    e, top = index**2, 0.8
    mean = -3 * (2 * e + 1) / (2 * top * (e - 1)) * np.log(1 - 2 * top * (e - 1) ** 2 / ((e + 2) * (2 * e + 1)))
    grains = dust.HollowSpheres(dust.OpticalConstants(n=index.real, k=index.imag, density=DENSITY), sizes)
    wanted = (2 * np.pi / (10 * u.um) * mean.imag / DENSITY).to_value(OPACITY)
    assert grains.properties(10 * u.um).absorption.to_value(OPACITY) == pytest.approx(wanted, rel=1e-3)


def test_large_opaque_grains_have_twice_their_mean_shadow():
    grains = dust.HollowSpheres(dust.OpticalConstants(n=2, k=1, density=DENSITY), 500 * u.um)
    shadow = 3 * (1 - 0.2 ** (1 / 3)) / 0.8  # the mean of (1 - f)^(-2/3)
    wanted = (2 * shadow * 0.75 / (DENSITY * 500 * u.um)).to_value(u.m**2 / u.kg)
    assert sum(grains._opacities(np.array([1e-6])))[0] == pytest.approx(wanted, rel=0.012)  # the edge adds 2 x^(-2/3)


def test_a_distribution_against_a_full_product_of_sizes_and_voids():
    sizes, silicate = dust.PowerLaw(0.1 * u.um, 2 * u.um), dust.material("silicate")
    solid, (nodes, weights) = dust.Spheres(silicate, sizes)._population(1.6e-6), np.polynomial.legendre.leggauss(32)
    angles, sections, matrix = np.radians([10, 50, 90, 130, 170]), 0, 0
    for void, weight in zip(0.4 * (1 + nodes), weights / 2, strict=True):
        cores = np.full(len(solid.sizes), np.cbrt(void))
        own = sum_spheres(solid.index, solid.sizes / np.cbrt(1 - void), weight * solid.weights, np.cos(angles), cores)
        sections, matrix = sections + own[0], matrix + own[1]
    grains = dust.HollowSpheres(silicate, sizes)
    found = grains.properties(1.6 * u.um)
    assert [found.absorption.si.value, found.scattering.si.value] == pytest.approx(sections[:2], rel=1e-3)
    ours = grains.mueller_matrix(1.6 * u.um, angles * u.rad)[:, [0, 1, 3, 4]] * sections[1]
    assert np.abs((ours - matrix) / matrix[:, :1]).max() < 5e-3
    bins = grains._populations(np.array([1.6e-6]), 3)
    assert sum(each.absorption[0] for each in bins) == pytest.approx(found.absorption.si.value, rel=1e-9)


def test_without_voids_they_are_spheres_and_a_bad_void_is_refused():
    given = dust.material("water_ice"), 1 * u.um
    assert dust.HollowSpheres(*given, max_void=0).properties(1 * u.um).g == dust.Spheres(*given).properties(1 * u.um).g
    with pytest.raises(ModelError, match=r"max_void.*80"):
        dust.HollowSpheres(*given, max_void=80)


@pytest.mark.parametrize(
    ("largest", "wavelength", "absorption", "scattering"),
    [(105.956, 1274.27, 0.4378, 0.4734), (1023.41, 1274.27, 1.946, 18.98), (1023.41, 3009.32, 0.3047, 9.091)],
)
def test_dsharp_against_the_table_of_birnstiel_et_al(largest, wavelength, absorption, scattering):
    """Their smoothed opacities, summed by the trapezoid rule on steps of 8% in radius, which is good to 1%."""
    found = dust.dsharp(largest * u.um).properties(wavelength * u.um)
    assert [found.absorption.to_value(OPACITY), found.scattering.to_value(OPACITY)] == pytest.approx(
        [absorption, scattering], rel=0.012
    )


@pytest.mark.parametrize(
    ("name", "wavelength", "index"),
    [
        ("amorphous_carbon", 1.239842 / 0.1049, 2.038 + 0.921j),
        ("amorphous_carbon", 1.239842 / 0.5968, 1.788 + 0.244j),
        ("water_ice", 3.077, 1.3251 + 0.625j),
    ],
)
def test_materials_against_their_printed_tables(name, wavelength, index):
    assert dust.material(name).refractive_index(wavelength * u.um) == pytest.approx(index, rel=0.006)
