"""Spectra, and the ways to give a luminosity."""

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody as AstropyBlackBody
from scipy import integrate

from skirtpol.errors import SkirtpolError
from skirtpol.sources import BlackBody, PointSource, TabulatedSpectrum

pytestmark = pytest.mark.filterwarnings("error")
SUN = BlackBody(5800 * u.K)
FLAT = TabulatedSpectrum([1, 3] * u.um, [1, 1] * u.W / u.um)


def specific(spectrum, wavelengths, luminosity=1 * u.W, **normalization):
    source = PointSource(spectrum, luminosity=luminosity, **normalization)
    return source.specific_luminosity(wavelengths * u.um).to_value(u.W / u.um)


def test_black_body_against_astropy():
    wavelengths = np.geomspace(0.05, 1000, 40)
    radiance = AstropyBlackBody(5800 * u.K, scale=1 * u.Unit("erg / (cm2 s AA sr)"))(wavelengths * u.um)
    expected = np.pi * u.sr * radiance / (const.sigma_sb * (5800 * u.K) ** 4)
    np.testing.assert_allclose(specific(SUN, wavelengths), expected.to_value(1 / u.um), rtol=1e-10)


def test_far_wien_tail_is_clean():
    with np.errstate(all="raise"):
        values = specific(BlackBody(300 * u.K), [1e-6, 0.05, 0.066, 0.1], 1e10 * u.Lsun)
    assert values[0] == values[1] == 0
    assert 0 <= values[2] < values[3] < 1e-150


@pytest.mark.parametrize("limits", [(0.4, 0.7), (1e-4, 1e7), (0.01, 0.02), (1e4, 1e6), (0.55, 0.55001)])
def test_luminosity_within_a_range(limits):
    logarithms = np.linspace(*np.log(limits), 20_001)
    values = specific(SUN, np.exp(logarithms), 3 * u.W, wavelength_range=limits * u.um)
    assert integrate.simpson(values * np.exp(logarithms), x=logarithms) == pytest.approx(3, rel=1e-8)


@pytest.mark.parametrize("luminosity", [6 * u.W / u.um, 6 * u.W / u.um * (2 * u.um) ** 2 / const.c, 12e7 * u.erg / u.s])
def test_specific_luminosity_in_each_style(luminosity):
    ratio = specific(SUN, 1) / specific(SUN, 2)
    assert specific(SUN, [2, 1], luminosity, wavelength=2000 * u.nm) == pytest.approx([6, 6 * ratio])


@pytest.mark.parametrize(
    ("unit", "slope"),
    [
        *[(unit, 0) for unit in ("W / um", "erg / (s cm2 AA)", "Lsun / nm", "W / (m2 um sr)", "1 / um")],
        *[(unit, -2) for unit in ("Jy", "W / Hz", "MJy / sr", "1 / Hz")],
        *[(unit, -1) for unit in ("Lsun", "W / m2")],
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_table_is_read_by_its_unit_in_either_order(unit, slope, order):
    nodes = np.array([1.0, 2, 10])[::order]
    spectrum = TabulatedSpectrum(nodes * u.um, np.ones(3) * u.Unit(unit))
    wavelengths = np.array([1, 1.7, 5, 10])
    total, part = (integrate.quad(lambda w: w**slope, *limits)[0] for limits in [(1, 10), (1.5, 4)])
    np.testing.assert_allclose(specific(spectrum, wavelengths), wavelengths**slope / total)
    np.testing.assert_allclose(
        specific(spectrum, wavelengths, wavelength_range=[1.5, 4] * u.um), wavelengths**slope / part
    )


def test_zeros_in_a_table_are_joined_by_straight_lines():
    line = TabulatedSpectrum([1, 2, 3, 4] * u.um, [0, 0, 5, 0] * u.W / u.um)
    assert specific(line, [1.5, 2.25, 3, 3.5, 4]) == pytest.approx([0, 0.25, 1, 0.5, 0])
    assert specific(line, 3, wavelength_range=[2.5, 3] * u.um) == pytest.approx(1 / 0.375)


def test_outside_a_table():
    with pytest.raises(SkirtpolError, match=r"3\.1 um is outside the tabulated spectrum, which runs from 1 to 3 um"):
        specific(FLAT, [2, 3.1])
    dark = TabulatedSpectrum(FLAT.wavelengths, FLAT.values, outside="zero")
    assert specific(dark, [0.5, 2, 3.1]) == pytest.approx([0, 0.5, 0])
    assert specific(dark, 1, wavelength_range=[2.5, 100] * u.um) == pytest.approx(2)


def test_the_end_of_a_table_survives_a_change_of_unit():
    ends = np.linspace(0.11, 0.99, 23)
    for end in ends:
        spectrum = TabulatedSpectrum([1e4 * end, 2e4 * end] * u.AA, [1, 1] * u.W / u.um)
        assert specific(spectrum, [end, 2 * end]) == pytest.approx([1 / end] * 2)


MISTAKES = [
    (lambda: BlackBody(5800), r"temperature=5800 \* u.K"),
    (lambda: BlackBody(0 * u.K), "temperature must be positive"),
    (lambda: BlackBody(20 * u.deg_C), "unit like K"),
    (lambda: TabulatedSpectrum([1] * u.um, [1] * u.Jy), "two or more"),
    (lambda: TabulatedSpectrum([1, 3, 2, 4] * u.um, np.ones(4) * u.Jy), "2 um at index 2 follows 3 um"),
    (lambda: TabulatedSpectrum([1, 2, 2] * u.um, np.ones(3) * u.Jy), "must rise or fall"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [1, 2]), "to tell F_λ from F_ν"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [1, 2] * u.one), "not dimensionless"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [1, 2] * u.ABmag), "must be a flux or luminosity"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [1, 2, 3] * u.Jy), "there are 2 wavelengths"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [1, -2] * u.Jy), "zero or positive, not -2.0 Jy at index 1"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [np.nan, 2] * u.Jy), "values must be finite"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [0, 0] * u.Jy), "all zero"),
    (lambda: TabulatedSpectrum([1, 2] * u.um, [1, 1] * u.Jy, outside="extend"), "'error' or 'zero'"),
    (lambda: specific(5800 * u.K, 1), "spectrum must be a BlackBody or a TabulatedSpectrum"),
    (lambda: specific(SUN, 1, 1e10), r"luminosity=10000000000.0 \* u.Lsun"),
    (lambda: specific(SUN, 1, -1 * u.W), "luminosity must be zero or positive"),
    (lambda: specific(SUN, 1, 1 * u.W / u.Hz), "needs the wavelength="),
    (lambda: specific(SUN, 1, 1 * u.Jy, wavelength=1 * u.um), "W/Hz .* not Jy"),
    (lambda: specific(SUN, 1, wavelength=1 * u.um, wavelength_range=[1, 2] * u.um), "not both"),
    (lambda: specific(SUN, 1, wavelength_range=[2, 1] * u.um), "the shorter first"),
    (lambda: specific(FLAT, 1, wavelength_range=[2, 4] * u.um), "4 um is outside"),
    (lambda: specific(BlackBody(300 * u.K), 1, wavelength=0.05 * u.um), "spectrum is zero at 0.05 um"),
    (lambda: specific(BlackBody(300 * u.K), 1, 1 * u.Lsun, wavelength=0.067 * u.um), "too faint"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistake(mistake, message):
    with pytest.raises(SkirtpolError, match=message):
        mistake()
