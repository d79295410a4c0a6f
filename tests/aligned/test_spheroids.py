"""Mixtures of spheroids: sums over sizes and orientations, spinning, blends, the fallback and the cache."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from aligned_grains import DENSITY, dipole_matrix, mixture_matrix, solid, spheroids

import skirtpol as sp
from skirtpol import dust
from skirtpol.dust import spheroid_sums
from skirtpol.dust.alignment import sections_at
from skirtpol.dust.library import large_silicates
from skirtpol.dust.mixture import MixtureView
from zoo.truths.dipoles import axes_about

GLASS = 1.7 + 0.03j
pytestmark = pytest.mark.filterwarnings("error")


def opacities(mixture, wavelength, polar=90):
    """a, b and c, and a′ and b′ of absorption alone."""
    optics = mixture._compute(wavelength)
    absorption, scattering, absorbed, scattered, c = sections_at(
        mixture._alignment(wavelength).sections, np.radians([polar])
    )[:, 0]
    a = optics.extinction + absorption + scattering
    return a, absorbed + scattered, c, optics.extinction - optics.scattering + absorption, absorbed


@pytest.mark.parametrize(
    ("ratio", "aligned", "polar", "expected"),
    [(2, 1, 90, -0.311433), (2, 1, 45, -0.134736), (2, 0.5, 90, -0.148033), (0.5, 1, 90, -0.166461)],
)
def test_the_emission_of_dipoles(ratio, aligned, polar, expected):
    *_, mean, dichroism = opacities(spheroids(GLASS, 1e-4, ratio, aligned=aligned), 1e-6, polar)
    assert dichroism / mean == pytest.approx(expected, abs=1e-6)


def test_the_serkowski_curve():
    grains = dust.Spheroids(solid(GLASS), dust.PowerLaw(0.1 * u.um, 0.3 * u.um), axis_ratio=1.4)
    a, b, c, *_ = np.transpose([opacities(grains, wavelength) for wavelength in (0.35e-6, 0.55e-6, 1e-6)])
    assert b / a == pytest.approx([-0.04088, -0.08395, -0.16841], abs=2e-5)
    assert c / a == pytest.approx([-0.03517, -0.00669, 0.14288], abs=2e-5)
    assert b / b[1] == pytest.approx([0.6001, 1, 0.6094], abs=3e-4)


@pytest.mark.parametrize("ratio", [2, 0.5])
def test_spinning_averages_the_phase_matrix(ratio):
    size, field = 1e-3, [0.2, -0.5, 0.8]
    axes = axes_about([1, 0.2, 0.7], [0, 1, 0]), axes_about([-0.3, 1, 0.1], [1, 1, 1])
    wavenumber = 2e6 * np.pi
    scale = wavenumber**4 * (4 / 3 * np.pi * (size / wavenumber) ** 3) / (16 * np.pi**2 * DENSITY)
    found = mixture_matrix(spheroids(GLASS, size, ratio), 1e-6, field, *axes) / scale
    assert found == pytest.approx(dipole_matrix(GLASS, ratio, field, *axes), abs=1e-4 * found[0, 0])


@pytest.mark.parametrize("ratio", [2, 0.5])
def test_the_phase_matrix_integrates_to_the_scattering_of_each_polarization(ratio):
    grains, polar = spheroids(GLASS, 1.5, ratio, aligned=0.7), np.radians(50)
    field, total = [np.sin(polar), 0, np.cos(polar)], np.zeros(4)
    for cosine, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True):
        for azimuth in (np.arange(12) + 0.3) * np.pi / 6:
            way = [*np.sqrt(1 - cosine**2) * np.array([np.cos(azimuth), np.sin(azimuth)]), cosine]
            total += (
                weight * np.pi / 6 * mixture_matrix(grains, 1e-6, field, np.eye(3)[:2], axes_about(way, [0, 0, 1]))[0]
            )
    a, b, _, absorbed_a, absorbed_b = opacities(grains, 1e-6, 50)
    assert total == pytest.approx([a - absorbed_a, b - absorbed_b, 0, 0], abs=1e-4 * total[0])


@pytest.mark.parametrize(
    ("index", "sizes"),
    [(GLASS, dust.PowerLaw(0.01 * u.um, 0.6 * u.um)), (1.31 + 0j, dust.LogNormal(0.1 * u.um, width=0.2))],
)
def test_round_spheroids_are_spheres(index, sizes):
    ours, mie = dust.Spheroids(solid(index), sizes, axis_ratio=1), dust.Spheres(solid(index), sizes)
    assert ours._compute(1e-6).summary == pytest.approx(mie._compute(1e-6).summary, rel=2e-4)
    found, expected = (each.mueller_matrix(1 * u.um, np.linspace(0, 180, 19) * u.deg) for each in (ours, mie))
    assert abs((found - expected) / expected[:, :1]).max() < 3e-4
    assert abs(ours._alignment(1e-6).sections).max() < 1e-10 * ours._compute(1e-6).extinction


@pytest.mark.parametrize("threshold", [lambda a: a > 0.083 * u.um, lambda a: 1.0 if a > 83 * u.nm else 0.0])
def test_a_threshold_of_size_equals_a_blend(threshold):
    def between(low, high, **more):
        return dust.Spheroids(solid(GLASS), dust.PowerLaw(low * u.um, high * u.um), axis_ratio=1.5, **more)

    masses = np.diff(np.sqrt([0.01, 0.083, 0.2]))
    blend = dust.Blend([between(0.01, 0.083, aligned=0), between(0.083, 0.2)], mass_fractions=masses / masses.sum())
    whole = between(0.01, 0.2, aligned=threshold)
    assert opacities(whole, 1e-6, 70) == pytest.approx(opacities(blend, 1e-6, 70), rel=2e-5)
    axes = [0, 1, 1], np.eye(3)[:2], np.eye(3)[1:]
    expected = mixture_matrix(blend, 1e-6, *axes)
    assert mixture_matrix(whole, 1e-6, *axes) == pytest.approx(expected, abs=2e-4 * expected[0, 0])


def test_populations_add_up_and_only_the_large_ones_are_aligned():
    sizes, metres = dust.PowerLaw(0.01 * u.um, 1 * u.um), np.array([1e-5, 1e-4])
    grains = dust.Spheroids(dust.material("silicate"), sizes, axis_ratio=2, aligned=lambda a: a > 0.2 * u.um)
    view = MixtureView(dust.Blend([dust.Spheres(solid(GLASS), sizes), grains], mass_fractions=[0.3, 0.7]))
    absorption, scattering = view.opacities(metres)
    assert [absorption[0], scattering[0]] == pytest.approx(view.compute(1e-5).summary[:2], rel=1e-9)
    assert sum(each.absorption for each in view.populations(metres, 2)) == pytest.approx(absorption)
    *spheres, small, large = view.aligned_populations(1e-5, 2)
    assert spheres == [None, None]
    assert not small.any()
    assert large == pytest.approx(view.alignment(1e-5).sections)


def test_spheres_stand_in_for_grains_beyond_reach_with_a_notice():
    grains = spheroids(1.7 + 0.3j, 3000, 2)
    with pytest.warns(sp.SkirtpolWarning) as notices:
        found = grains.properties(1 * u.um)
    assert any("100.00% of the extinction is by spheroids too large" in str(each.message) for each in notices)
    # A large convex grain removes twice its mean shadow, which is a quarter of its surface (Cauchy).
    a, c, eccentricity = 2 ** (1 / 3), 2 ** (-2 / 3), np.sqrt(0.75)
    surface = 2 * np.pi * (a * a + c * c * np.arctanh(eccentricity) / eccentricity)
    expected = surface / 2 / (4 / 3 * np.pi * DENSITY * 3000e-6 / (2 * np.pi))
    assert found.extinction.si.value == pytest.approx(expected, rel=0.01)
    assert not grains._alignment(1e-6).sections.any()
    with pytest.warns(sp.SkirtpolWarning, match="too large"):
        assert sum(MixtureView(grains).opacities([1e-6]))[0] == pytest.approx(found.extinction.si.value)


def test_tables_are_kept_on_disk_and_a_damaged_one_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("SKIRTPOL_CACHE", str(tmp_path))
    grains = spheroids(GLASS, 1.234, 1.7)
    expected = opacities(grains, 1e-6)
    (path,) = tmp_path.iterdir()
    with monkeypatch.context() as patch:
        patch.setattr(spheroid_sums, "null_field", None)
        spheroid_sums.summed.cache_clear()
        assert opacities(pickle.loads(pickle.dumps(grains)), 1e-6) == expected
    path.write_bytes(path.read_bytes()[:-50])
    spheroid_sums.summed.cache_clear()
    assert opacities(grains, 1e-6) == expected


def test_the_milky_way_mixture():
    mixture, wavelengths = dust.milky_way(), np.array([0.44, 0.55, 0.7])
    dichroism = [opacities(mixture, each * 1e-6)[1] for each in wavelengths]
    curve = np.polyfit(np.log(wavelengths), np.log(-np.array(dichroism)), 2)
    assert np.exp(-curve[1] / (2 * curve[0])) == pytest.approx(0.55, abs=0.02)
    *_, mean, emitted = opacities(mixture, 850e-6)
    assert 0.15 < -emitted / mean < 0.25
    parts = MixtureView(mixture).aligned_populations(850e-6, 4)
    assert len(parts) == len(MixtureView(mixture).populations([850e-6], 4))
    assert sum(part for part in parts if part is not None) == pytest.approx(mixture._alignment(850e-6).sections)


@pytest.mark.parametrize("wavelength", [0.7e-6, 9.3e-6, 850e-6])
def test_the_milky_way_table_holds_its_grains(wavelength):
    """The abundances are those of Mathis, Rumpl & Nordsieck (1977)."""

    def spheres(name, largest):
        return dust.Spheres(dust.material(name), dust.PowerLaw(0.005 * u.um, largest * u.um))

    parts = [
        spheres("silicate", 0.1),
        large_silicates(),
        *(spheres(f"graphite_{c}", 0.25) for c in ("parallel", "perpendicular")),
    ]
    silicate, graphite = 3.5 * 10**-25.11 * np.diff(np.sqrt([0.005, 0.1, 0.28])), 2.24 * 10**-25.13 * (0.5 - 0.005**0.5)
    masses = np.array([*silicate, graphite / 3, 2 * graphite / 3])
    blend = dust.Blend(parts, mass_fractions=masses / masses.sum())
    assert opacities(dust.milky_way(), wavelength) == pytest.approx(opacities(blend, wavelength), rel=2e-3)
    found, expected = (
        each.mueller_matrix(wavelength * u.m, [20, 90, 160] * u.deg) for each in (dust.milky_way(), blend)
    )
    assert abs((found - expected) / expected[:, :1]).max() < 3e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(axis_ratio=0), "axis_ratio must be at least 0.1"),
        (dict(axis_ratio=np.nan), "axis_ratio must be finite"),
        (dict(axis_ratio=2, aligned=1.5), "aligned must be at most 1"),
        (dict(axis_ratio=2, aligned="yes"), "aligned must be a plain number"),
        (dict(axis_ratio=2, aligned=lambda a: a > 0.1), "aligned must take radii, as a quantity in um"),
        (dict(axis_ratio=2, aligned=lambda a: a.value * 20), "aligned must be between 0 and 1, but is 2 at 0.1 um"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        dust.Spheroids(solid(GLASS), 0.1 * u.um, **arguments)
