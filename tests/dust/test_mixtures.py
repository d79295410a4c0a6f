"""What every mixture owes the transport, and the mixtures with a closed form."""

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure

from skirtpol import dust
from skirtpol.dust.optics import moments, rayleigh_matrix
from skirtpol.dust.resampling import excess_polarization
from skirtpol.errors import ModelError, ModelTypeError

KAPPA = u.cm**2 / u.g
GLASS = dust.OpticalConstants(n=1.5, k=0.0, density=2.5 * u.g / u.cm**3)


def henyey_greenstein(g=0.5, albedo=0.5, opacity=100 * KAPPA, **more):
    return dust.HenyeyGreenstein(g=g, albedo=albedo, opacity=opacity, **more)


MIXTURES = {
    "zubko": dust.zubko,
    "pinte": dust.pinte,
    "electrons": dust.electrons,
    "forward": lambda: henyey_greenstein(g=0.9999),
    "backward": lambda: henyey_greenstein(g=-0.99, albedo=1),
    "black": lambda: henyey_greenstein(albedo=0),
    "transparent": lambda: henyey_greenstein(opacity=0 * KAPPA),
    "vacuum": lambda: dust.Spheres(dust.OpticalConstants(n=1, k=0, density=1 * u.g / u.cm**3), 1 * u.um),
    "rippled": lambda: dust.Spheres(GLASS, 15 * u.um),
    "large": lambda: dust.Spheres(GLASS, 200 * u.um),
    "resolved": lambda: dust.Spheres(GLASS, 200 * u.um, forward_cut=0 * u.deg),
    "blend": lambda: dust.Blend([dust.Spheres(GLASS, 100 * u.um), dust.mrn()], mass_fractions=[0.99, 0.01]),
    "unpolarized": lambda: dust.pinte().unpolarized(),
    "table": lambda: dust.TabulatedMixture(
        angles=[0, 90, 180] * u.deg, matrix=rayleigh_matrix(np.radians([0, 90, 180])), opacity=1 * KAPPA, albedo=1
    ),
}


@pytest.mark.filterwarnings("ignore:.*narrow forward peak")
@pytest.mark.parametrize("name", MIXTURES)
def test_contract_with_the_transport(name):
    optics = MIXTURES[name]()._optics(1e-6)
    assert (optics.angles[0], optics.angles[-1]) == (0, np.pi)
    assert (np.diff(np.cos(optics.angles)) < 0).all()
    assert optics.matrix.shape == (len(optics.angles), 6)
    assert (optics.matrix[:, 0] > 0).all()
    assert excess_polarization(optics.matrix).max() < 1e-9
    assert 0 <= optics.scattering <= optics.extinction
    # The nodes carry the absorption and the transport opacity of the grains, whatever became of the forward peak.
    grains = optics.summary
    assert optics.extinction - optics.scattering == pytest.approx(grains.absorption, abs=1e-12)
    transport = optics.scattering * (1 - moments(optics.angles, optics.matrix[:, 0])[1])
    assert transport == pytest.approx(grains.scattering * (1 - grains.g), rel=1e-3)


@pytest.mark.parametrize("g", [-0.9, 0, 0.3, 0.999, 0.9999])
def test_henyey_greenstein_is_resolved_at_every_angle(g):
    angles = np.geomspace(1e-7, np.pi, 500)
    matrix = henyey_greenstein(g).mueller_matrix(1 * u.um, angles * u.rad)
    assert matrix[:, 0] == pytest.approx(
        (1 - g**2) / (1 + g**2 - 2 * g * np.cos(angles)) ** 1.5 / (4 * np.pi), rel=3e-4
    )
    assert not matrix[:, 1:].any()


def test_thomson_scattering():
    assert dust.electrons().properties(1 * u.um).scattering.si.value == pytest.approx(6.6524587e-29 / 9.1093837e-31)
    expected = np.array([1.25, -0.75, 1.25, 1, 0, 1]) * 3 / (16 * np.pi)
    assert dust.electrons().mueller_matrix(1 * u.um, 60 * u.deg) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_absorption_and_scattering_are_power_laws_between_rows(order):
    absorption, scattering = np.array([100.0, 1.0])[order], np.array([1e4, 1e-4])[order]
    mixture = henyey_greenstein(
        g=np.array([0.8, 0.2])[order],
        albedo=scattering / (absorption + scattering),
        opacity=(absorption + scattering) * KAPPA,
        wavelengths=[1, 100][order] * u.um,
    )
    found = mixture.properties(10 * u.um)
    assert [found.absorption.value, found.scattering.value, found.g] == pytest.approx([10, 1, 0.5])


def test_variants_without_polarization():
    full, angles = dust.zubko(), [0, 30, 120] * u.deg
    expected, phase = full.properties(0.55 * u.um), full.mueller_matrix(0.55 * u.um, angles)[:, 0]
    g = expected.g
    simple = (1 - g**2) / (1 + g**2 - 2 * g * np.cos(angles).value) ** 1.5 / (4 * np.pi)
    for variant, shape in ((full.unpolarized(), phase), (full.as_henyey_greenstein(), simple)):
        found, matrix = variant.properties(0.55 * u.um), variant.mueller_matrix(0.55 * u.um, angles)
        assert (found.extinction, found.albedo, found.g) == (expected.extinction, expected.albedo, g)
        assert matrix[:, 0] == pytest.approx(shape, rel=2e-4)
        assert not matrix[:, 1:].any()
        assert variant._particle_mass == full._particle_mass


def test_a_blend_weights_the_matrices_by_scattering():
    isotropic = henyey_greenstein(g=0, albedo=0.5, opacity=2 * dust.electrons().properties(1 * u.um).scattering)
    found = dust.Blend([dust.electrons(), isotropic], mass_fractions=[0.25, 0.75]).properties(1 * u.um)
    assert found.albedo == pytest.approx(1 / 1.75)
    assert found.polarization_90 == pytest.approx(0.25 * 0.75 / (0.25 * 0.75 + 0.75), rel=1e-5)


@pytest.mark.parametrize("name", MIXTURES)
def test_a_mixture_prints_as_one_short_line(name):
    assert len(repr(MIXTURES[name]())) < 120


def test_a_mixture_keeps_its_own_copy_of_arrays():
    g = np.array([0.1, 0.2])
    mixture = henyey_greenstein(g=g, wavelengths=[1, 2] * u.um)
    g[0] = 0.9
    assert mixture.properties(1 * u.um).g == 0.1
    assert not mixture.g.flags.writeable


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: henyey_greenstein(g=1), ModelError, "g must be at most 0.9999"),
        (lambda: henyey_greenstein(g=np.nan), ModelError, "g must be finite"),
        (lambda: henyey_greenstein(g="0.5"), ModelTypeError, "g must be plain real numbers"),
        (lambda: henyey_greenstein(albedo=1.01), ModelError, "albedo must be at most 1"),
        (lambda: henyey_greenstein(opacity=100), ModelTypeError, "opacity needs a unit"),
        (lambda: henyey_greenstein(opacity=-1 * KAPPA), ModelError, "opacity must be zero or positive"),
        (lambda: henyey_greenstein(opacity=1 * u.cm**2), ModelError, "opacity must be in a unit like cm2/g"),
        (lambda: henyey_greenstein(g=[0.1, 0.2]), ModelError, "g must be one value"),
        (lambda: henyey_greenstein(wavelengths=[1, 3, 2] * u.um), ModelError, "must rise or fall .* index 2"),
        (lambda: dust.Blend([dust.mrn(), dust.zubko()], mass_fractions=[0.5, 0.6]), ModelError, "add up to 1, not 1.1"),
        (lambda: dust.Blend([dust.mrn], mass_fractions=[1]), ModelTypeError, r"mixtures\[0\] must be a Mixture"),
        (lambda: dust.zubko().properties(0.55), ModelTypeError, "wavelengths needs a unit"),
        (lambda: dust.zubko().mueller_matrix(1 * u.um, 200 * u.deg), ModelError, "at most 180 deg"),
        (lambda: dust.zubko().plot(show="colour"), ModelError, "show must be one of opacity"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_plots_draw_the_mixture_on_the_callers_axes():
    figure = Figure()
    spectrum, angular = figure.subplots(2)
    assert dust.pinte().plot(spectrum, label=r"$\oops$") is spectrum
    assert spectrum.lines[0].get_xydata() == pytest.approx(np.array([[1, 4752.25]]), rel=1e-5)
    dust.electrons().plot(angular, show="polarization")
    cosine = np.cos(np.radians(angular.lines[0].get_xdata()))
    assert angular.lines[0].get_ydata() == pytest.approx((1 - cosine**2) / (1 + cosine**2))
    figure.draw_without_rendering()  # fails if the label is taken for mathematics
