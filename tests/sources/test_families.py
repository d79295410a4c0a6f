import pickle
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody
from scipy.interpolate import RegularGridInterpolator

import skirtpol as sp
from skirtpol.geometry.sampling import Affine
from skirtpol.running.fingerprint import fingerprint
from skirtpol.sources import families, members, population
from skirtpol.sources.base import emission_over

pytestmark = pytest.mark.filterwarnings("error")

MICRONS = np.geomspace(0.1, 10, 801)
AXES = {"metallicity": np.array([0.001, 0.008, 0.04]), "age": np.geomspace(1, 1e4, 5) * u.Myr}
PER_METRE = u.W / u.m


def table():
    """A continuum that reddens, with lines that fade faster than it."""
    metals, age = AXES["metallicity"][:, None, None], AXES["age"].value[:, None]
    lines = 30 * (np.arange(len(MICRONS)) % 37 == 0) * age**-0.7
    return 1e30 * MICRONS ** (0.2 * np.log(age) + 20 * metals - 3) / age**0.8 * (1 + lines)


def family(**changes):
    given = {"wavelengths": MICRONS * u.um, "luminosities": table() * PER_METRE, "parameters": AXES, "per": 2 * u.Msun}
    return sp.SpectrumFamily(**given | changes)


def stars(count, grid=None, **changes):
    """Points along x, at their numbers in metres."""
    random = np.random.default_rng(3)
    parameters = {"age": 10 ** random.uniform(6, 10, count) * u.yr, "metallicity": random.uniform(0.001, 0.04, count)}
    given = {"family": grid or family(), "amounts": random.uniform(1, 9, count) * u.Msun, "parameters": parameters}
    return sp.ParticleSource(np.outer(random.permutation(count), [1, 0, 0]) * u.m, 0 * u.m, **given | changes)


def by_scipy(source, microns, linear=False):
    """L_λ (particle, wavelength)."""
    scale, back = (np.asarray, np.asarray) if linear else (np.log, np.exp)
    axes = np.log(AXES["metallicity"]), scale(AXES["age"].value), scale(MICRONS)
    metals, ages = source.parameters["metallicity"].value, source.parameters["age"].to_value(u.Myr)
    found = RegularGridInterpolator(axes, scale(table()))(
        (np.log(metals)[:, None], scale(ages)[:, None], scale(microns))
    )
    return back(found) * source.amounts.to_value(u.Msun)[:, None] / 2


def shares_drawn(source, emission, index, draws=200_000):
    numbers = np.column_stack([(np.arange(draws) + 0.5) / draws, np.full((draws, 2), 0.5)])
    points, weights, _ = emission.sampler.draw(numbers, index)
    found = np.bincount(np.rint(points[:, 0]).astype(int), weights, len(source.positions)) / draws
    return found[source.positions.value[:, 0].astype(int)]


@pytest.mark.parametrize("count", [1, 50, 3001])
@pytest.mark.parametrize("linear", [False, True])
def test_each_particle_has_its_own_spectrum(count, linear, monkeypatch):
    monkeypatch.setattr(members, "CHUNK", 1000)
    source = stars(count, family(linear=["age", "luminosities"] * linear))
    microns = np.array([0.1, MICRONS[74] * 1.001, 10])
    expected, emission = by_scipy(source, microns, linear), source._emission(microns * 1e-6)
    np.testing.assert_allclose(source.specific_luminosity(microns * u.um).si.value, expected.sum(axis=0), rtol=3e-6)
    for index, each in enumerate(expected.T):
        np.testing.assert_allclose(shares_drawn(source, emission, index), each / each.sum(), atol=1.1 / 200_000)


@pytest.mark.parametrize(("most_exact", "tolerance"), [(2048, 1e-5), (0, 1e-3)])
def test_lines_count_in_full_in_narrow_intervals(most_exact, tolerance, monkeypatch):
    """With many particles, the light of an interval is held to that of a sample of them."""
    monkeypatch.setattr(families, "MOST_EXACT", most_exact)
    source, edges = stars(60), np.array([[0.99, 0.993, 0.15, 9.9], [1.015, 1.0, 0.154, 10.2]])
    found = emission_over(source, np.sqrt(edges.prod(axis=0)) * 1e-6, edges * 1e-6).luminosities
    for (low, high), mean in zip(edges.T, found, strict=True):
        microns = np.linspace(low, min(high, 10), 2001)
        expected = np.trapezoid(by_scipy(source, microns).sum(axis=0), microns) / (high - low)
        assert mean == pytest.approx(expected, rel=tolerance + 1e-4)  # the second is for the trapezoids


def test_it_is_dark_outside_the_table_and_beside_a_zero():
    values = table()
    values[:, 0] = 0
    ages = {"metallicity": 0.01, "age": [5e6, 1e7] * u.yr}
    source = stars(2, family(luminosities=values * PER_METRE), parameters=ages)
    light = source.specific_luminosity([0.09, 1, 11] * u.um).si.value
    np.testing.assert_allclose(
        light, [0, by_scipy(stars(2, parameters=ages | {"metallicity": [0.01] * 2}), [1])[1, 0], 0], 1e-6
    )


def test_frequencies_falling_wavelengths_and_an_axis_from_zero():
    per_frequency = (table() * PER_METRE).to(u.W / u.Hz, u.spectral_density(MICRONS * u.um))
    other = family(wavelengths=MICRONS[::-1] * u.um, luminosities=per_frequency[..., ::-1])
    spectrum = other.spectrum(metallicity=0.008, age=0.1 * u.Gyr)
    np.testing.assert_allclose(spectrum.values.si.value, table()[1, 2], rtol=1e-10)
    young = sp.SpectrumFamily([1, 2] * u.um, [[[1, 1], [16, 16]]] * u.W / u.um, parameters={"z": [1], "age": [0, 4]})
    assert young.spectrum(z=1, age=1).values[0].value == pytest.approx(2)


def test_particles_beyond_the_grid_take_its_end_with_a_warning():
    with pytest.warns(sp.SkirtpolWarning, match="the age of 2 of 3 particles lies outside .* 1 to 10000 Myr"):
        beyond = stars(3, parameters={"metallicity": 0.01, "age": [0, 1, 14] * u.Gyr})
    ends = stars(3, parameters={"metallicity": 0.01, "age": [1e-3, 1, 10] * u.Gyr})
    assert beyond.specific_luminosity(1 * u.um) == ends.specific_luminosity(1 * u.um)


def test_many_black_bodies_need_no_table(monkeypatch):
    monkeypatch.setattr(population, "LARGEST_TABLE", 0)
    temperatures, microns = np.geomspace(3000, 40_000, 500) * u.K, np.array([1e-4, 0.1, 1, 1000])
    source = sp.ParticleSource(stars(500).positions, 0 * u.m, temperatures=temperatures, radii=1 * u.Rsun)
    brightness = BlackBody(temperatures[:, None], scale=1 * u.erg / (u.cm**2 * u.AA * u.s * u.sr))(microns[1:] * u.um)
    expected = (4 * np.pi**2 * u.sr * u.Rsun**2 * brightness).to_value(PER_METRE)
    emission = source._emission(microns * 1e-6)
    np.testing.assert_allclose(emission.luminosities, [0, *expected.sum(axis=0)], rtol=3e-6)
    np.testing.assert_allclose(shares_drawn(source, emission, 1), expected[:, 0] / expected[:, 0].sum(), atol=6e-6)


def test_memory_does_not_grow_with_particles_times_wavelengths(monkeypatch):
    monkeypatch.setattr(members, "MOST_SUMS", 10**5)
    source, wavelengths = stars(50_000), np.geomspace(2e-7, 5e-6, 400)
    source._emission(wavelengths[:1])
    tracemalloc.start()
    source._emission(wavelengths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000 * 400  # bytes


def test_the_sampler_turns_with_a_grid():
    sampler, numbers = stars(20)._emission(np.array([1e-6])).sampler, np.random.default_rng(0).random((50, 3))
    moved = sampler.then(Affine(np.eye(3)[::-1], np.ones(3)))
    np.testing.assert_allclose(moved.draw(numbers)[0], sampler.draw(numbers)[0][:, ::-1] + 1)


def test_fingerprints():
    black = sp.ParticleSource([[1, 2, 3]] * u.pc, 1 * u.pc, temperatures=5000 * u.K, radii=1 * u.Rsun)
    assert fingerprint(black) == "d6132a336fd9898ae40c95361c0c996a"  # of the first release
    source = stars(5)
    source.specific_luminosity(1 * u.um)
    assert fingerprint(pickle.loads(pickle.dumps(source))) == fingerprint(stars(5))
    assert fingerprint(source) != fingerprint(stars(5, family(linear="age")))


@pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")
def test_a_family_heats_dust_and_is_seen_in_bins():
    """All light comes out again, so the SED adds up to the luminosity, whose spectrum is a power law."""
    grid = sp.SpectrumFamily([0.2, 2] * u.um, [[100, 1], [400, 4]] * u.Lsun / u.um, parameters={"size": [1, 2]})
    sizes = np.linspace(1, 2, 3000)
    source = sp.ParticleSource(
        np.zeros((3000, 3)) * u.pc, 0.1 * u.pc, family=grid, amounts=1, parameters={"size": sizes}
    )
    gray = sp.dust.HenyeyGreenstein(g=0, albedo=0, opacity=1000 * u.cm**2 / u.g)
    shell = sp.geometry.Shell(inner_radius=1 * u.pc, outer_radius=2 * u.pc)
    media = sp.MediumSystem(
        [sp.Medium(shell, gray, optical_depth=1, wavelength=1 * u.um)],
        sp.grids.CuboidalGrid(*[np.linspace(-2, 2, 9) * u.pc] * 3),
    )
    bins = sp.Band.logarithmic_bins(0.1 * u.um, 1e4 * u.um, 10)
    camera = sp.PeelOffInstrument("a", inclination=40 * u.deg, azimuth=20 * u.deg, distance=1 * u.kpc)
    simulation = sp.Simulation(wavelengths=bins, sources=source, media=media, instruments=camera, dust_emission=True)
    sed = simulation.run(20_000, seed=1, threads=1)["a"].sed
    widths = u.Quantity([-np.diff(band.wavelengths.to(u.Hz, u.spectral()))[0] for band in bins])
    total = (4 * np.pi * u.kpc**2 * np.sum(sed.I * widths)).to_value(u.Lsun)
    assert total == pytest.approx(
        18 * np.sum(sizes**2), rel=0.03
    )  # the cells are coarse, and so not alike from all sides
    assert np.sum(sed.thermal.I * widths) > 0.3 * np.sum(sed.I * widths)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: family(luminosities=table()), "luminosities needs a unit"),
        (lambda: family(luminosities=table() * PER_METRE / u.Msun), "goes in per="),
        (lambda: family(luminosities=table().T * PER_METRE), r"give \(3, 5, 801\)"),
        (lambda: family(luminosities=table() * np.nan * PER_METRE), "must be finite"),
        (lambda: family(luminosities=-table() * PER_METRE), "not negative"),
        (lambda: family(linear=["mass"]), "linear names 'mass'"),
        (
            lambda: family(parameters=AXES | {"metallicity": [3, 2, 1]}),
            "points of metallicity must be a list that rises",
        ),
        (lambda: family(parameters=AXES | {"metallicity": [-1, 0, 1]}), r"pass linear=\['metallicity'\]"),
        (lambda: family(per=0), "per must be one positive amount"),
        (lambda: family().spectrum(age=1 * u.Gyr), r"needs the parameters \[metallicity, age\], not \[age\]"),
        (lambda: stars(2, amounts=1), "amounts must be in a unit like solMass"),
        (lambda: stars(2, amounts=[1, -1] * u.Msun), "amounts"),
        (lambda: stars(2, parameters={"metallicity": 0.01, "age": 5}), "age must be in a unit like Myr"),
        (lambda: stars(2, parameters={"metallicity": [np.nan, 1], "age": 5 * u.Myr}), "metallicity.* finite"),
        (lambda: stars(2, parameters={"metallicity": [0.01] * 3, "age": 5 * u.Myr}), "one for each of 2 particles"),
        (lambda: stars(2, temperatures=5000 * u.K), "needs either temperatures="),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        make()
