"""Small grains that single photons heat, against a grain's history, Planck's law and the conservation of energy."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.modeling.models import BlackBody
from markdown_pages import run_page
from numpy.testing import assert_allclose
from stab_writing import write_stab
from warm_models import au, camera, grains, shell, warm_simulation

import skirtpol as sp
from benchmarks.thermal_errors import clump, ratios
from skirtpol.dust.heat_capacities import Grain
from skirtpol.dust.mixture import MixtureView
from skirtpol.thermal.grains import black_body
from skirtpol.thermal.small_grains import SmallGrains

EDGES = np.geomspace(1e-2, 1e-7, 231)
NODES, WIDTHS = np.sqrt(EDGES[1:] * EDGES[:-1]), -np.diff(EDGES)
H_C, K = (constants.h * constants.c).si.value, constants.k_B.si.value
HOT_STAR = sp.PointSource(sp.BlackBody(12_000 * u.K), luminosity=1 * u.Lsun)


def rayleigh_grains(sizes, heat_capacity="graphite"):
    """Q_abs is 10 a / λ at 1 µm, and falls as λ⁻²."""
    radii, wavelengths = np.array([1e-4, 1]), np.array([0.01, 1e4])
    absorption = 10 * np.outer(radii, wavelengths**-2.0)
    tables = {"absorption": absorption, "scattering": 0 * absorption, "g": 0 * absorption}
    return sp.dust.TabulatedGrains(
        radii=radii * u.um,
        wavelengths=wavelengths * u.um,
        sizes=sp.dust.PowerLaw(*sizes * u.nm),
        density=2.24 * u.g / u.cm**3,
        heat_capacity=heat_capacity,
        **tables,
    )


def history(grain, section, field, wavelengths, generator):
    """The mean B_λ of 20 000 grains, each followed through its photons; and the error of that."""
    kelvins = np.geomspace(0.5, 3000, 3000)
    enthalpy, cooling = grain.enthalpy(kelvins), black_body(NODES, kelvins[:, None]) @ (4 * np.pi * section * WIDTHS)
    # The time to cool from the top to each temperature, and the light given off on the way.
    steps = np.diff(enthalpy) / np.sqrt(cooling[1:] * cooling[:-1])
    lights = steps * black_body(wavelengths[:, None], np.sqrt(kelvins[1:] * kelvins[:-1]))
    clock, *given = np.cumsum(np.pad([steps, *lights], [(0, 0), (0, 1)])[:, ::-1], axis=1)
    rates, falling = 4 * np.pi * section * field * WIDTHS * NODES / H_C, enthalpy[::-1]
    energy, sums = np.full(2000, np.interp(rates @ (H_C / NODES), cooling, enthalpy)), 0
    for photon in range(-60, 100):
        energy = energy + generator.choice(H_C / NODES, len(energy), p=rates / rates.sum())
        start = np.interp(-energy, -falling, clock)
        end = start + generator.exponential(1 / rates.sum(), len(energy))
        energy = np.interp(end, clock, falling)
        sums += (photon >= 0) * np.array(
            [np.interp(end, clock, each) - np.interp(start, clock, each) for each in given]
        )
    means = sums * rates.sum() / 100
    return means.mean(axis=1), means.std(axis=1) / np.sqrt(len(energy))


@pytest.mark.parametrize(("nanometres", "dilution"), [(0.6, 1e-14), (3, 1e-14), (8, 1e-14), (1, 1e-8)])
def test_the_light_of_a_grain_is_that_of_its_history(nanometres, dilution):
    """From rare photons that each make it glow, to many that hardly let it cool."""
    mixture, wavelengths = rayleigh_grains([nanometres] * 2), np.array([5, 12, 30, 70, 160, 850]) * 1e-6
    (population,) = MixtureView(mixture).bins(NODES, 1)
    field, grain = dilution * black_body(NODES, 1e4), population.grain
    assert grain.radius == pytest.approx(nanometres * 1e-9)
    expected, errors = history(grain, population.absorption * grain.mass, field, wavelengths, np.random.default_rng(1))
    found = SmallGrains(mixture, 1, NODES, 0).shining(wavelengths)(field[None])[0]
    bright = expected / wavelengths > 1e-3 * np.max(expected / wavelengths)
    assert bright.sum() > 2
    assert np.all(abs(found - expected)[bright] < (0.015 * expected + 4 * errors)[bright])
    assert np.all(errors[bright] < 0.02 * expected[bright])


@pytest.mark.parametrize("kelvins", [15, 400])
def test_grains_of_all_sizes_keep_planck_s_law_in_a_black_body(kelvins):
    wavelengths = np.array([1500, 3000, 30_000]) * 1e-6 / kelvins
    found = SmallGrains(sp.dust.zubko(), 8, NODES, 0).shining(wavelengths)(black_body(NODES, kelvins)[None])
    assert_allclose(found[0], black_body(wavelengths, kelvins), rtol=0.01)


@pytest.mark.parametrize(
    ("kind", "density", "radius", "logarithms"),
    [
        ("silicate", 3500, 1e-7, [5.3659, 6.6463, 7.3601, 7.5301]),
        ("graphite", 2240, 1e-7, [4.8021, 6.0978, 7.1600, 7.6020]),
        ("PAH", 2240, 5e-9, [4.8021, 6.0978, 7.1874, 7.6795]),
    ],
)
def test_heat_capacities_are_those_of_draine_and_li(kind, density, radius, logarithms):
    """In erg/K/cm³, as Compiègne et al. (2011, A&A 525, A103) tabulate them, over steps of 0.162 in log T."""
    volume, kelvins = 4 / 3 * np.pi * radius**3, 10 ** np.array([1.1064, 1.7546, 2.4027, 3.0508])
    steps, grain = 10 ** np.array([-0.162, 0, 0.162]), Grain(density * volume, density, kind)
    found = [10 * np.gradient(grain.enthalpy(each * steps), each * steps)[1] / volume for each in kelvins]
    assert_allclose(found, 10 ** np.array(logarithms), rtol=0.01)


def test_a_table_of_enthalpies_is_a_power_law_within_and_goes_on_beyond(tmp_path):
    path = write_stab(tmp_path / "h.stab", {"T(K)": [0, 10, 100, 200]}, {"h(J/m3)": [0, 1e3, 1e5, 3e5]})
    assert_allclose(Grain(6, 3, path).enthalpy(np.array([5, 20, 300])), [250, 8e3, 1e6])
    write_stab(path, {"T(K)": [10, 100, 200]}, {"h(J/m3)": [1e3, 1e5, 1e4]})
    with pytest.raises(sp.FileFormatError, match=r"h\.stab.*do not rise"):
        Grain(6, 3, path).enthalpy(np.array([5.0]))


def cloud(depth, dust, **options):
    """Far enough from the star for small grains to cool off between photons."""
    media = shell(depth, dust, np.geomspace(1e3, 4e3, 25))
    return {"sources": [HOT_STAR], "media": media, "dust_emission": sp.StochasticEmission(size_bins=8, **options)}


@pytest.mark.parametrize("self_absorption", [False, True])
def test_each_shell_shines_as_in_its_own_reddened_field(self_absorption):
    """Without scattering the field is known. The dust is thin to its own light."""
    mixture, wavelengths = rayleigh_grains([0.5, 30]), np.array([5, 12, 30, 70, 160, 850]) * 1e-6
    parts = cloud(0.1, mixture, self_absorption=self_absorption)
    sed = warm_simulation(wavelengths=wavelengths * u.m, instruments=[camera()], **parts).run(1000)["view"].sed
    nodes = np.geomspace(1e-2, 3e-8, 256)
    radii = (np.geomspace(1e3, 4e3, 25) * au).to_value(u.m)
    rates = 0.1 / np.ptp(radii) * (nodes / 1e-6) ** -2
    star = black_body(nodes, 12_000) * np.pi / (constants.sigma_sb.value * 12_000.0**4) * constants.L_sun.value
    volumes = 4 / 3 * np.pi * np.diff(radii**3)
    fields = -np.diff(star * np.exp(-np.outer(radii - radii[0], rates)), axis=0) / np.outer(4 * np.pi * volumes, rates)
    light = volumes @ SmallGrains(mixture, 8, nodes, 0).shining(wavelengths)(fields) * 0.1 / np.ptp(radii)
    expected = light * 1e-12 / constants.c.value / (100 * u.pc).to_value(u.m) ** 2 * 1e26 * u.Jy
    assert np.all(abs(sed.thermal.I - expected) < 0.012 * expected + 4 * sed.thermal.stokes_error[0])
    assert np.all(sed.thermal.stokes_error[0] < 0.01 * expected)


@pytest.mark.filterwarnings("ignore:a few heavy packets")
def test_a_band_holds_all_of_a_feature_that_is_narrower_than_its_parts():
    """Wherever the band's edges lie: at 3.3 µm, the light of PAHs is in a feature 1.2% wide."""
    bands = [sp.Band([shortest, 3.6] * u.um) for shortest in (3.1, 3.14, 3.18)]
    parts = cloud(0.01, sp.dust.zubko(), self_absorption=False)
    points = np.linspace(3.105, 3.595, 50)
    views = [camera("bands", wavelengths=bands), camera("points", wavelengths=points * u.um)]
    result = warm_simulation(wavelengths=None, instruments=views, **parts).run(100)
    means, fluxes = (result[view.name].sed.thermal.I.value for view in views)
    expected = [np.average(fluxes[start:], weights=points[start:] ** -2) for start in (0, 4, 8)]
    assert_allclose(means, expected, rtol=0.02)


def test_dust_that_absorbs_its_own_light_gives_off_all_the_starlight():
    bins = sp.Band.logarithmic_bins(1 * u.um, 3000 * u.um, 8)
    parts = cloud(60, rayleigh_grains([0.5, 30]))
    parts["media"] = shell(60, rayleigh_grains([0.5, 30]), 1e3 + np.append(0, np.geomspace(1e-2, 3e3, 60)))
    sed = warm_simulation(wavelengths=bins, instruments=[camera()], **parts).run(300_000)["view"].sed
    edges = np.geomspace(1, 3000, 9) * u.um
    per_jansky = (4 * np.pi * (100 * u.pc) ** 2 * constants.c / (edges[1:] * edges[:-1]) * np.diff(edges)) / u.Lsun
    total, error = np.sum(sed.I * per_jansky).to(u.one), np.sum(sed.stokes_error[0] * per_jansky).to(u.one)
    assert abs(total - 1) < 0.005 + 3 * error < 0.02


@pytest.mark.filterwarnings("ignore:the grid is too coarse")
def test_the_errors_hold_the_noise_of_the_colours():
    """The mid-infrared follows the few ultraviolet packets."""
    found = ratios(clump(stochastic=True, cells=6), 3000, seeds=6, threads=1)
    assert 0.85 < found["pixels, I"] < 1.15, found


@pytest.mark.parametrize("kind", [sp.DustEmission, sp.StochasticEmission])
def test_the_cmb_heats_but_is_not_seen(kind):
    dark = sp.PointSource(HOT_STAR.spectrum, luminosity=1e-9 * u.Lsun)
    parts = cloud(0.01, rayleigh_grains([0.5, 30]))
    parts |= {"sources": [dark], "dust_emission": kind(size_bins=3, self_absorption=False, cmb_temperature=20 * u.K)}
    result = warm_simulation(wavelengths=[100, 500] * u.um, instruments=[camera()], **parts).run(100)
    area = 0.01 / (3e3 * au) * 4 / 3 * np.pi * 63e9 * au**3 / np.array([100, 500]) ** 2
    expected = BlackBody(20 * u.K)(result.wavelengths) * area / (100 * u.pc) ** 2 * u.sr
    assert_allclose(result["view"].sed.I, expected.to(u.Jy), rtol=3e-3)


def test_a_medium_with_a_temperature_keeps_planck_s_law_beside_small_grains():
    parts = cloud(1e-3, rayleigh_grains([0.5, 3]))
    given = shell(1e-6, grains(), np.array([1e3, 4e3]), temperature=25 * u.K).media[0]
    small, grid = parts["media"].media[0], parts["media"].grid

    def light(*media, **changes):
        model = parts | {"media": sp.MediumSystem(media, grid), "instruments": [camera()]} | changes
        return warm_simulation(wavelengths=[8, 100, 500] * u.um, **model).run(100)["view"].sed.thermal.I

    black, flickering = light(given, dust_emission=False), light(small)
    assert 0.2 < black[1] / flickering[1] < 5
    assert_allclose(light(given, small), black + flickering, rtol=0.01)


def test_a_run_resumes_from_its_checkpoint_and_keeps_its_colours_in_its_files(tmp_path):
    simulation = warm_simulation(instruments=[camera()], **cloud(0.1, rayleigh_grains([0.5, 3])))
    first = simulation.run(500, checkpoint=tmp_path / "c", threads=1)
    again, fresh = simulation.run(500, checkpoint=tmp_path / "c", resume=True), simulation.run(500, threads=2)
    for other in again, fresh:
        np.testing.assert_array_equal(other["view"].sed.stokes_error, first["view"].sed.stokes_error)
    first.write(tmp_path / "r")
    saved, loaded = (each.temperatures._estimate.colours for each in (first, sp.load(tmp_path / "r")))
    assert saved.classes.max() > 3
    for name, value in vars(saved).items():
        np.testing.assert_array_equal(getattr(loaded, name), value)


def test_heat_capacities_count_for_the_fingerprint_only_where_they_are_used():
    def fingerprints(options):
        parts = (cloud(1, rayleigh_grains([1, 2], kind)) | {"dust_emission": options} for kind in ("PAH", "silicate"))
        return {warm_simulation(**each)._fingerprint for each in parts}

    assert len(fingerprints(True)) == 1
    assert len(fingerprints(sp.StochasticEmission())) == 2


def test_grains_that_cannot_fluctuate_are_refused_or_reported():
    with pytest.raises(sp.ModelError, match="needs grains with sizes and a heat capacity"):
        warm_simulation(**cloud(1, grains()))
    with pytest.raises(sp.SkirtpolError, match="heat_capacity must be 'silicate'"):
        rayleigh_grains([1, 2], 3.5)
    with pytest.warns(sp.SkirtpolWarning, match="medium 0 .* stay in equilibrium"):
        warm_simulation(**cloud(1, sp.dust.Blend([grains(), rayleigh_grains([1, 2])], mass_fractions=[0.5, 0.5])))
    aligned = shell(1, sp.dust.milky_way(), np.array([1, 2]), alignment=sp.fields.Uniform([0, 0, 1]))
    with pytest.raises(sp.ModelError, match="aligned grains is not supported"):
        warm_simulation(media=aligned, dust_emission=sp.StochasticEmission())


@pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")
def test_the_guide_runs_and_small_grains_brighten_its_mid_infrared():
    page = run_page("docs/thermal.md")
    steady, flickering = (page[name]["view"].sed.thermal.I for name in ("result", "flickering"))
    assert flickering[0] > 2 * steady[0]
    assert page["glow"]["view"].sed.I.min() > 0
