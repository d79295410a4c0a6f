"""Tabulated matrices: interpolation, conventions, refusal of unphysical ones, and mending of coarse ones."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skirtpol import dust
from skirtpol.dust.optics import moments, rayleigh_matrix, unpolarizing_matrix
from skirtpol.dust.resampling import excess_polarization
from skirtpol.errors import ModelError, SkirtpolWarning

KAPPA = u.cm**2 / u.g
DEGREES = np.arange(181.0)
RAYLEIGH = rayleigh_matrix(np.radians(DEGREES))

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*lies in a narrow forward peak")


def table(matrix=RAYLEIGH, degrees=DEGREES, opacity=100 * KAPPA, albedo=0.8, **more):
    return dust.TabulatedMixture(angles=degrees * u.deg, matrix=matrix, opacity=opacity, albedo=albedo, **more)


def henyey_greenstein(g):
    return unpolarizing_matrix((1 - g * g) / (1 + g * g - 2 * g * np.cos(np.radians(DEGREES))) ** 1.5 / (4 * np.pi))


@pytest.mark.parametrize("degrees", [DEGREES, DEGREES[::-1], DEGREES[:-1] + 0.5])
def test_a_table_in_steps_of_a_degree_gives_the_grain_back(degrees):
    grain, between = dust.pinte(), np.arange(0, 180, 0.37) * u.deg
    mixture = table(7 * grain.mueller_matrix(1 * u.um, degrees * u.deg)[:, [0, 1, 3, 4]], degrees)
    expected = grain.mueller_matrix(1 * u.um, between)
    errors = np.abs((mixture.mueller_matrix(1 * u.um, between) - expected) / expected[:, :1])
    assert np.median(errors.max(axis=1)) < 3e-4
    assert errors.max() < 0.01
    assert mixture.properties(1 * u.um).g == pytest.approx(0.629607, abs=1e-4)


def test_all_six_elements_are_kept_and_the_convention_signs_s34():
    row = np.array([1, -0.2, 0.7, 0.3, 0.1, 0.4])
    for convention, sign in (("IAU", 1), ("Bohren & Huffman", 1), ("Hovenier 1983", -1), ("+U-V", -1)):
        matrix = table([row, row], np.array([0, 180]), convention=convention).mueller_matrix(1 * u.um, 50 * u.deg)
        assert 4 * np.pi * matrix == pytest.approx(row * [1, 1, 1, 1, sign, 1])


def test_matrices_are_normalized_before_they_are_interpolated_in_wavelength():
    mixture = table([1e6 * henyey_greenstein(0.6), henyey_greenstein(0.2)], wavelengths=[1, 4] * u.um)
    assert mixture.properties(2 * u.um).g == pytest.approx(0.4, abs=1e-4)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5))
def test_the_test_for_overpolarization_agrees_with_trying_all_light(ratios):
    s12, s22, s33, s34, s44 = ratios
    matrix = np.array([[1, s12, 0, 0], [s12, s22, 0, 0], [0, 0, s33, s34], [0, 0, -s34, s44]])
    a, b = (grid.ravel() for grid in np.meshgrid(np.linspace(0, np.pi, 121), np.linspace(0, np.pi, 61)))
    out = matrix @ [np.ones_like(a), np.cos(a), np.sin(a) * np.cos(b), np.sin(a) * np.sin(b)]
    tried, found = (np.linalg.norm(out[1:], axis=0) - out[0]).max(), excess_polarization(np.array([1, *ratios]))
    assert found <= tried + 2e-3
    assert found > 0 or tried < 1e-7


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, -1.005, 1, 0, 0, 0], "polarizes more than 100% at 40 deg"),
        ([1, -0.8, 1, 0.5, 0.5, 0.5], "polarizes more than 100% at 40 deg"),
        ([0, 0, 0, 1e-30, 0, 0], "polarizes more than 100% at 40 deg"),
        ([-1, 0, 0, 0, 0, 0], "S11 is negative at 40 deg"),
        ([1, np.nan, 1, 0, 0, 0], r"matrix must be finite, not nan at index \(40, 1\)"),
    ],
)
def test_unphysical_rows_are_named(row, message):
    matrix = RAYLEIGH.copy()
    matrix[40] = row
    with pytest.raises(ModelError, match=message):
        table(matrix)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"matrix": RAYLEIGH.T}, r"shape \(181 angles, 4 or 6 elements\)"),
        ({"matrix": 0 * RAYLEIGH}, "zero at every angle"),
        ({"degrees": np.radians(DEGREES)}, "angles must run from 0 to 180 deg"),
        ({"convention": "Mishchenko"}, "needs a year"),
    ],
)
def test_bad_tables_are_named(arguments, message):
    with pytest.raises(ModelError, match=message):
        table(**arguments)


def test_rounding_is_no_overpolarization():
    rounded = np.round(RAYLEIGH / RAYLEIGH[:, :1], 2) * RAYLEIGH[:, :1]
    assert excess_polarization(rounded).max() > 1e-3
    assert excess_polarization(table(rounded)._optics(1e-6).matrix).max() < 1e-9


def test_measured_tables_may_stop_short_of_the_poles():
    with pytest.warns(SkirtpolWarning, match="only from 5 to 173 deg"):
        mixture = table(RAYLEIGH[5:174], DEGREES[5:174])
    assert mixture.properties(1 * u.um).g == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("spike", [1, 1e6], ids=["peak missed", "peak hit by the first row"])
@pytest.mark.parametrize("share", [0.25, 1], ids=["true matrix", "matrix scaled to the opacity"])
def test_a_matrix_that_misses_the_stated_g_is_mended(spike, share):
    matrix = 80 * share * henyey_greenstein(0.72)
    matrix[0] *= spike
    with pytest.warns(SkirtpolWarning, match=r"g = 0.93 against .* unscattered light"):
        mixture = table(matrix * KAPPA / u.sr, g=0.93)
    stated, used = mixture.properties(1 * u.um), mixture._optics(1e-6)
    assert [stated.scattering.value, stated.g, stated.unscattered_fraction] == pytest.approx([80, 0.93, 0.75], rel=1e-3)
    assert [used.extinction, used.scattering] == pytest.approx([4, 2], rel=1e-3)
    assert moments(used.angles, used.matrix[:, 0])[1] == pytest.approx(0.72, abs=2e-4)


def test_scattering_that_the_matrix_lacks_is_a_forward_peak():
    with pytest.warns(SkirtpolWarning, match=r"kappa_sca = 80 against 40 cm2/g.* unscattered light"):
        mixture = table(40 * henyey_greenstein(0.72) * KAPPA / u.sr, g=0.72)
    assert mixture._optics(1e-6).scattering == pytest.approx(4, rel=1e-3)
    assert mixture.properties(1 * u.um).g == pytest.approx(0.86, abs=1e-3)


def test_what_no_forward_peak_explains_is_said():
    with pytest.warns(SkirtpolWarning, match="scaled to the stated opacity"):
        assert table(RAYLEIGH * KAPPA / u.sr)._optics(1e-6).scattering == pytest.approx(8)
    with pytest.warns(SkirtpolWarning, match="used with its own g"):
        assert table(henyey_greenstein(0.5), g=0.1).properties(1 * u.um).g == pytest.approx(0.5, abs=1e-4)
    with pytest.warns(SkirtpolWarning, match="do not resolve the forward peak: state g"):
        table(henyey_greenstein(0.999))


@pytest.mark.parametrize("g_is_stated", [True, False])
def test_a_coarse_table_of_large_grains_is_mended_to_the_true_side_scattering(g_is_stated):
    rock = dust.OpticalConstants(n=1.7, k=0.03, density=3 * u.g / u.cm**3)
    grains = dust.Spheres(rock, dust.LogNormal(100 * u.um, width=0.02))
    true = grains.properties(0.5 * u.um)
    _, matrix = grains._population(0.5e-6).sums(np.radians(DEGREES))
    g = true.g if g_is_stated else None
    with pytest.warns(SkirtpolWarning, match="disagree"):
        mixture = table(matrix * u.m**2 / u.kg / u.sr, opacity=true.extinction, albedo=true.albedo, g=g)
    used = mixture._optics(0.5e-6)
    assert used.scattering * used.normalized_at(np.radians(DEGREES[5:]))[:, 0] == pytest.approx(matrix[5:, 0], rel=2e-3)
