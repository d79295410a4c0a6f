"""Mixtures from optical constants: sizes, effective media, large grains, the cache and the progress bar."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skirtpol import dust
from skirtpol._core.optics.mie import sum_spheres
from skirtpol.dust import mie, slow_loops
from skirtpol.errors import ModelError, ModelTypeError, SkirtpolWarning

DENSITY = u.g / u.cm**3


def solid(index, density=3.0):
    return dust.OpticalConstants(n=np.real(index), k=np.imag(index), density=density * DENSITY)


def permittivity(material):
    return material.refractive_index(1 * u.um) ** 2


ROCK = solid(1.7 + 0.03j)
DISTRIBUTIONS = {
    "power law": (dust.PowerLaw(0.01 * u.um, 3 * u.um, slope=3.5), lambda a: a**-3.5 * (a > 0.01) * (a < 3)),
    "log-normal": (dust.LogNormal(0.1 * u.um, width=0.4), lambda a: np.exp(-(np.log(a / 0.1) ** 2) / 0.32) / a),
    "function": (
        dust.TabulatedSizes.from_function(lambda a: np.exp(-a / (0.1 * u.um)), 0.01 * u.um, 3 * u.um),
        lambda a: np.exp(-a / 0.1),
    ),
    "narrow bins": (
        dust.TabulatedSizes([0.01, 0.099, 0.1, 0.101, 0.99, 1, 1.01, 3] * u.um, [0, 0, 1e4, 0, 0, 1, 0, 0]),
        lambda a: 1e4 * np.maximum(1 - abs(a - 0.1) / 0.001, 0) + np.maximum(1 - abs(a - 1) / 0.01, 0),
    ),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distributions_agree_with_a_plain_sum_over_sizes(name):
    sizes, dn_da = DISTRIBUTIONS[name]
    edges = np.geomspace(0.01, 3, 40_001)
    radii = np.sqrt(edges[1:] * edges[:-1])
    counts, wavenumber = dn_da(radii) * np.diff(edges), 2 * np.pi / 0.5
    (absorption, scattering, forward), matrix = sum_spheres(1.7 + 0.03j, wavenumber * radii, counts, np.zeros(1))
    extinction = 1e4 * (absorption + scattering) / wavenumber**2 / (4 * np.pi * counts @ radii**3)
    found = dust.Spheres(ROCK, sizes).properties(0.5 * u.um)
    assert found.extinction.value == pytest.approx(extinction, rel=2e-4)
    expected = [scattering / (absorption + scattering), forward / scattering, -matrix[0, 1] / matrix[0, 0]]
    assert [found.albedo, found.g, found.polarization_90] == pytest.approx(expected, abs=2e-4)


def test_a_range_of_no_width_is_a_single_size():
    single, narrow = (
        dust.Spheres(ROCK, sizes).properties(1 * u.um) for sizes in (1 * u.um, dust.PowerLaw(1 * u.um, 1000 * u.nm))
    )
    assert narrow.extinction.value == pytest.approx(single.extinction.value)


def test_constants_are_power_laws_between_rows():
    constants = dust.OpticalConstants(n=[1, 4], k=[1e-4, 1], wavelengths=[1, 100] * u.um)
    assert constants.refractive_index(10 * u.um) == pytest.approx(2 + 0.01j)


@pytest.mark.parametrize("share", [0.05, 1 / 3, 0.4, 0.9])
@pytest.mark.parametrize("index", [1.7, 1.7 + 0.03j, 0.2 + 5j, 150 + 150j])
def test_mixing_rules_have_their_closed_forms_for_two_parts(index, share):
    bulk = complex(index) ** 2
    b = (3 * share - 1) * bulk + 2 - 3 * share
    roots = (b + np.array([1, -1]) * np.sqrt(b * b + 8 * bulk)) / 4
    porous = dust.Composite(solid(index), porosity=1 - share)
    assert permittivity(porous) == pytest.approx(max(roots, key=lambda root: (root.imag, root.real)), rel=1e-9)
    assert porous._density == pytest.approx(3000 * share)

    host, contrast = 1.3**2, (bulk - 1.3**2) / (bulk + 2 * 1.3**2)
    icy = dust.Composite([solid(1.3), solid(index)], volume_fractions=[1 - share, share], rule="maxwell-garnett")
    assert permittivity(icy) == pytest.approx(host * (1 + 3 * share * contrast / (1 - share * contrast)))


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(
        st.tuples(st.floats(0.05, 300), st.just(0) | st.floats(1e-9, 300), st.floats(0.01, 1)), min_size=1, max_size=5
    ),
    st.just(0) | st.floats(0.01, 0.99),
)
def test_bruggeman_finds_the_physical_root(parts, porosity):
    indices, shares = np.array([complex(n, k) for n, k, _ in parts]), np.array([share for *_, share in parts])
    shares /= shares.sum()
    composite = dust.Composite([solid(index) for index in indices], volume_fractions=shares, porosity=porosity)
    mixed, bulk = permittivity(composite), np.append(indices**2, 1)
    assert mixed.imag >= 0
    assert abs(np.append(shares * (1 - porosity), porosity) @ ((bulk - mixed) / (bulk + 2 * mixed))) < 1e-9
    assert np.angle(mixed) <= np.angle(bulk).max() + 1e-9


def test_mass_fractions_become_volume_fractions():
    parts = [solid(1.3, density=1), solid(1.7 + 0.1j, density=3)]
    by_mass = dust.Composite(parts, mass_fractions=[0.5, 0.5])
    assert permittivity(by_mass) == pytest.approx(permittivity(dust.Composite(parts, volume_fractions=[0.75, 0.25])))
    assert by_mass._density == pytest.approx(1500)


def test_a_narrow_peak_becomes_unscattered_light_and_says_so():
    cut, resolved = (dust.Spheres(ROCK, 1 * u.mm, forward_cut=angle * u.deg) for angle in (1, 0))
    with pytest.warns(SkirtpolWarning, match="treat it as unscattered light, with the extinction corrected"):
        used = cut._optics(0.5e-6)
    whole = resolved._optics(0.5e-6)
    geometric, size = 3 / (4 * 3000 * 1e-3), 2 * np.pi * 1e-3 / 0.5e-6
    assert used.full_extinction == pytest.approx(whole.extinction)
    assert whole.extinction == pytest.approx(2 * geometric, rel=0.003)
    # Diffraction removes the geometric cross section, and puts the share 2 / (π x θ) of it outside θ.
    assert used.unscattered == pytest.approx(geometric * (1 - 2 / (np.pi * size * np.radians(1))), rel=0.01)
    angles = np.radians([2, 30, 90, 180])
    assert used.scattering * used.normalized_at(angles) == pytest.approx(whole.scattering * whole.normalized_at(angles))
    airy = geometric * size**2 / (4 * np.pi) * np.array([1, (2 * 0.44005) ** 2])  # J1(1) = 0.44005
    assert whole.scattering * whole.normalized_at(np.array([0, 1 / size]))[:, 0] == pytest.approx(airy, rel=0.01)


def test_the_cache_returns_the_same_bits_and_survives_damage(cache_folder, monkeypatch):
    grains = dust.Spheres(ROCK, dust.PowerLaw(0.01 * u.um, 4 * u.um))
    computed = grains._optics(0.5e-6)
    (path,) = cache_folder.iterdir()
    intact = path.read_bytes()
    for damaged in (b"", intact[:1000], intact[:5000] + bytes(100) + intact[5100:]):
        path.write_bytes(damaged)
        assert np.array_equal(grains._optics(0.5e-6).matrix, computed.matrix)
    assert dust.Spheres(solid(1.7 + 0.031j), grains.sizes)._optics(0.5e-6).scattering != computed.scattering

    monkeypatch.delattr(mie.Population, "optics")
    cached = grains._optics(0.5e-6)
    assert (cached.extinction, cached.summary) == (computed.extinction, computed.summary)
    assert np.array_equal(cached.matrix, computed.matrix)


def test_a_cache_that_cannot_be_written_is_no_error(cache_folder):
    cache_folder.write_text("a file in the way")
    assert dust.Spheres(ROCK, dust.PowerLaw(0.01 * u.um, 4 * u.um)).properties(0.5 * u.um).albedo > 0


def test_only_a_long_computation_shows_progress(capsys, monkeypatch):
    for patience, shown in ((np.inf, False), (-1, True)):
        monkeypatch.setattr(slow_loops, "PATIENCE", patience)
        assert dust.Spheres(ROCK, 1 * u.um).properties([1, 2, 3] * u.um).g.shape == (3,)
        output = capsys.readouterr()
        assert ("1/3" in output.err, output.out) == (shown, "")


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: dust.Spheres(ROCK, 1 * u.m).properties(1 * u.um), ModelError, r"6.283e\+06 .* limit is 200000"),
        (lambda: dust.Spheres(solid(1e4), 1 * u.mm).properties(1 * u.um), ModelError, r"\|m\|.* limit is 2e\+07"),
        (lambda: dust.Spheres(ROCK, 1e-20 * u.m).properties(1 * u.um), ModelError, "limit is 1e-12"),
        (lambda: dust.Spheres(ROCK, 1), ModelTypeError, "sizes needs a unit"),
        (lambda: dust.Spheres(ROCK, 0 * u.um), ModelError, "sizes must be positive"),
        (lambda: dust.Spheres("rock.lnk", 1 * u.um), ModelTypeError, "material must be a Material"),
        (lambda: dust.Spheres(dust.OpticalConstants(n=2, k=0), 1 * u.um), ModelError, "have no density"),
        (lambda: dust.Spheres(ROCK, 1 * u.um, forward_cut=90 * u.deg), ModelError, "at most 20 deg"),
        (lambda: solid(1.5 - 0.1j), ModelError, "k must be at least 0"),
        (lambda: dust.PowerLaw(2 * u.um, 1 * u.um), ModelError, "is above the maximum"),
        (lambda: dust.TabulatedSizes([1, 2] * u.um, [0, 0]), ModelError, "zero at every radius"),
        (lambda: dust.TabulatedSizes([1, 2] * u.um, [1, -1]), ModelError, "dn_da must be at least 0"),
        (lambda: dust.Composite([ROCK], porosity=1), ModelError, "porosity must be at most"),
        (lambda: dust.Composite([ROCK], rule="garnet"), ModelError, "rule must be"),
        (lambda: dust.Composite([ROCK, ROCK]), ModelError, "give either volume_fractions or mass_fractions"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
