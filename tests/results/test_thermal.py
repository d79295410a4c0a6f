"""Stellar and thermal light, instruments with wavelengths of their own, and temperatures."""

import pickle
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from grid_cases import KINDS
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, heated, nebula, noisy, result_of, seen_in

import skirtpol as sp
from skirtpol._estimates import Diagnostics
from skirtpol.bands import Channels
from skirtpol.cli import main
from skirtpol.grids import CuboidalGrid
from skirtpol.grids.patched import Patch, PatchedGrid
from skirtpol.grids.pose import Pose
from skirtpol.results import Flag

pytestmark = pytest.mark.filterwarnings("error")

BANDS = (sp.Band([1, 4] * u.um), sp.Band([8, 9, 12] * u.um, [0, 1, 0.5], counting="photon", name="N' ±$"))
OWN = [100, 300, 870] * u.um
ROW = CuboidalGrid([0, 1, 3, 4] * u.AU, [-1, 1] * u.AU, [-1, 1] * u.AU)


def batches(rng, wavelengths=2, scale=1.0, size=(4, 3)):
    """Scattered and direct light."""
    light = scale * nebula(*size, wavelengths=wavelengths)
    return noisy(light, rng), noisy(2 * light, rng)[:, 0]


def warm(seed=1, values=((10, 20, 0), (30, 40, 0)), **options):
    """A camera with bands, and an SED at its own wavelengths."""
    rng = np.random.default_rng(seed)
    kinds = [
        (seen_in(*batches(rng, 2, scale), draws=draws), seen_in(*batches(rng, 3, scale), image=False))
        for scale, draws in [(1, 4), (3, 2)]
    ]
    instruments = [camera(pixels=(4, 3)), camera("mm", pixels=None, wavelengths=OWN)]
    channels = [Channels.of(BANDS), Channels.of(OWN)]
    options = {"channels": channels, "grid": ROW, "temperatures": heated(values, 0.5), "corrections": (), **options}
    return result_of(instruments, kinds[0], thermal=kinds[1], wavelengths=channels[0].centres, seed=seed, **options)


def pieces(seen):
    wholes = [each for light in (seen, seen.stellar, seen.thermal) for each in (light.sed, light)]
    wholes = wholes if seen.instrument.field is not None else wholes[::2]
    return [part for whole in wholes for part in (whole, whole.direct, whole.scattered)]


def assert_same(first, second):
    for name in first:
        for a, b in zip(pieces(first[name]), pieces(second[name]), strict=True):
            for key in ("wavelengths", "stokes", "stokes_error", "flags", "polarization_degree_error"):
                assert_array_equal(getattr(a, key), getattr(b, key))
    for key in ("values", "errors", "names", "media", "mass_fractions", "cell_centers", "remaining_error", "packets"):
        assert_array_equal(getattr(first.temperatures, key), getattr(second.temperatures, key))


def test_the_parts_add_up_and_so_do_their_variances():
    for seen in warm()["view"], warm()["mm"].sed:
        for whole, stellar, thermal in zip(
            *([light, light.direct, light.scattered] for light in (seen, seen.stellar, seen.thermal)), strict=True
        ):
            assert_allclose(whole.stokes, stellar.stokes + thermal.stokes)
            assert_allclose(whole.stokes_error, np.hypot(stellar.stokes_error, thermal.stokes_error))
        assert_allclose(seen.thermal.I.sum() / seen.stellar.I.sum(), 3, rtol=0.2)
        assert not seen.stellar.thermal.I.value.any()
        assert_array_equal(seen.thermal.thermal.I, seen.thermal.I)


def test_errors_of_the_total_are_the_scatter_between_runs():
    rng, found, cameras = np.random.default_rng(2), [], [camera(pixels=(4, 3))]
    for _ in range(120):
        stellar, thermal = seen_in(*batches(rng, 1), draws=8), seen_in(*batches(rng, 1, 1.5), draws=4)
        seen = result_of(cameras, [stellar], thermal=[thermal])["view"]
        total, sed = seen.aperture(), seen.sed
        found.append([total.I.value, total.I_error.value, sed.polarization_degree, sed.polarization_degree_error])
    found = np.array(found)[..., 0]
    # The scatter of 120 values is known to 6.5%.
    assert_allclose(found[:, ::2].std(0), np.sqrt(np.mean(found[:, 1::2] ** 2, 0)), rtol=0.2)


def test_without_emission_all_light_is_stellar():
    result = result_of([camera(pixels=(4, 3))], [seen_in(*batches(np.random.default_rng(0)))])
    seen = result["view"]
    assert result.temperatures is None
    assert seen.bands is None
    assert_array_equal(seen.stellar.stokes, seen.stokes)
    assert not any(light.stokes.value.any() for light in (seen.thermal.aperture(), seen.sed.thermal.direct))


def test_each_instrument_has_its_own_wavelengths():
    result = warm()
    assert_allclose(result["mm"].sed.wavelengths, OWN)
    assert_allclose(result["view"].wavelengths[0], 2 * u.um)
    assert_array_equal(result["view"].at(BANDS[1]).I[0], result["view"].I[1])
    assert "100, 300, 870 um for 'mm'" in repr(result)
    assert "converged in 4 iterations with 500 packets; remaining error 0.20%" in repr(result)
    assert "10 to 40 K in 3 cells and 2 populations" in repr(result.temperatures)


def doubted(stellar_scale, thermal_scale, glow_scale, doubt):
    """The doubt is about the stellar light, or about the thermal if there is no stellar."""
    rng = np.random.default_rng(3)
    stellar = seen_in(batches(rng, 1, stellar_scale)[0], batches(rng, 1, 1e6 * stellar_scale)[1])
    thermal = seen_in(batches(rng, 1, thermal_scale)[0], batches(rng, 1, glow_scale)[1])
    facts = {"expected": 0, "drift": 0, "vov": 0} | doubt
    diagnostics = Diagnostics(**{name: np.array([value], float) for name, value in facts.items()})
    if stellar_scale:
        stellar = replace(stellar, diagnostics=diagnostics)
    else:
        thermal = replace(thermal, diagnostics=diagnostics)
    return result_of([camera(pixels=(4, 3))], [stellar], thermal=[thermal])["view"]


@pytest.mark.parametrize(
    ("doubt", "flag"), [({"vov": 0.9}, Flag.HEAVY), ({"drift": 6}, Flag.DRIFTING), ({"expected": 1e4}, Flag.UNVISITED)]
)
def test_a_doubt_reaches_the_total_only_if_its_part_matters(doubt, flag):
    seen = doubted(1, 1e8, 0, doubt)
    assert not (seen.sed.flags | seen.scattered.flags).any()
    assert seen.stellar.sed.flags == seen.sed.stellar.scattered.flags == flag

    seen = doubted(0, 1, 1e9, doubt)
    assert not (seen.sed.flags | seen.thermal.sed.flags).any()
    assert seen.sed.scattered.flags == seen.thermal.scattered.flags[0, 1, 1] == flag

    with pytest.warns(sp.SkirtpolWarning, match="'view'"):  # however bright the star itself is
        assert doubted(1, 0.1, 1, doubt).sed.flags == flag


@pytest.mark.parametrize(("rare", "few"), [(1e-9, False), (1.0, True)])
@pytest.mark.parametrize("beside_glow", [False, True])
def test_light_that_few_batches_found_flags_the_total_only_if_it_matters(rare, few, beside_glow):
    rng = np.random.default_rng(4)
    sparse = batches(rng, 1, rare)[0] * (np.arange(16) < 3)[:, None, None, None, None]
    scattered, direct = batches(rng, 1)
    thermal = seen_in(0 * scattered, direct) if beside_glow else seen_in(scattered)
    seen = result_of([camera(pixels=(4, 3))], [seen_in(sparse)], thermal=[thermal])["view"]
    assert (seen.stellar.flags & Flag.FEW).all()
    assert_array_equal(seen.flags & Flag.FEW != 0, few)


def test_a_shadow_on_a_background_is_no_fault():
    scattered, direct = batches(np.random.default_rng(5), 1)
    estimate = seen_in(scattered, -direct, image=False)
    sed = result_of([camera(pixels=None)], [estimate])["view"].sed
    assert sed.I < 0
    assert not sed.flagged | sed.direct.flagged
    (triangles,) = (line for line in sed.plot_parts(Figure().subplots()).lines[:2] if line.get_marker() == "v")
    assert triangles.get_ydata() > 0


def test_missing_energy_concerns_the_wavelengths_near_it():
    rng, own = np.random.default_rng(6), [0.3, 0.55, 0.8, 5] * u.um
    instruments = [camera(pixels=None), camera("own", pixels=None, wavelengths=own)]
    estimates = [seen_in(*batches(rng, count), image=False) for count in (2, 4)]
    channels = [Channels.of([0.55, 1] * u.um), Channels.of(own)]
    with pytest.warns(sp.SkirtpolWarning, match=r"'view' \(1 um\) and 'own' \(0.8 um\)"):
        result_of(instruments, estimates, channels=channels, missing=0.5)


def test_files_and_pickles_give_back_the_same_bits(tmp_path):
    result = warm()
    result.write(tmp_path)
    loaded = sp.load(tmp_path)
    assert_same(result, loaded)
    assert_same(result, pickle.loads(pickle.dumps(result)))
    assert Channels.of(loaded["view"].bands).key == Channels.of(BANDS).key
    assert loaded["view"].bands[1].name == BANDS[1].name
    assert loaded["view"].instrument.wavelengths is None
    assert_array_equal(loaded["mm"].instrument.wavelengths, OWN)
    assert_array_equal(sp.load(tmp_path / "mm.fits").wavelengths, result.wavelengths)
    with fits.open(tmp_path / "view.fits", checksum=True) as hdus:
        assert_array_equal(hdus[0].data, result["view"].stokes.value)
        assert_array_equal(hdus["THERMAL"].data, result["view"].thermal.stokes.value)
        assert_array_equal(hdus["STELLAR_SED"].data["DIRECT"], result["view"].sed.stellar.direct.I.value)
        assert_allclose(WCS(hdus["THERMAL"].header, hdus, key="W").pixel_to_world_values(0, 0, 0, 0)[2], 2e-6)


def test_damage_to_the_total_is_found_although_it_is_not_read(tmp_path):
    warm().write(tmp_path)
    with fits.open(tmp_path / "view.fits") as hdus:
        place = hdus["NOISE"].fileinfo()["datLoc"]
    content = bytearray((tmp_path / "view.fits").read_bytes())
    content[place] ^= 1
    (tmp_path / "view.fits").write_bytes(content)
    with pytest.raises(sp.FileFormatError, match="NOISE does not match its checksum"):
        sp.load(tmp_path)


def test_format_version_3_stays_readable():
    kept, made = sp.load(Path(__file__).parent / "format_3"), warm()
    assert_allclose(kept["view"].thermal.aperture().I_error, made["view"].thermal.aperture().I_error, rtol=1e-5)
    assert_allclose(kept["mm"].sed.stellar.scattered.stokes, made["mm"].sed.stellar.scattered.stokes)
    assert repr(kept["view"].bands) == repr(BANDS)
    assert_array_equal(kept.temperatures.at([2, 0, 0] * u.AU), [20, 40] * u.K)


def test_an_instrument_may_have_the_name_of_the_file_of_temperatures(tmp_path):
    estimates = [seen_in(*batches(np.random.default_rng(0)), image=False)]
    instruments = [camera("Dust_temperatures", pixels=None)]
    result_of(instruments, estimates, thermal=estimates, temperatures=heated([[1, 2, 3]]), grid=ROW).write(tmp_path)
    assert len({path.name.lower() for path in tmp_path.iterdir()}) == 2
    assert sp.load(tmp_path).temperatures.values.shape == (1, 3)


def patched(size):
    ball = Patch(KINDS["sphere 3D"](0.2 * size), Pose.about(np.ones(3), np.array([0.3, 0, 0]) * size.to(u.m)))
    return PatchedGrid((Patch(KINDS["cuboid"](size), Pose()), ball))


GRIDS = {name: KINDS[name] for name in ("octree", "unsplit octree", "cylinder 2D with hole", "sphere 3D")}


@pytest.mark.parametrize("make", [*GRIDS.values(), patched], ids=[*GRIDS, "patched"])
def test_loaded_temperatures_know_their_grid(tmp_path, make):
    grid = make(u.pc)
    warm(values=[1 + np.arange(grid.cell_count)], grid=grid).write(tmp_path)
    points = np.random.default_rng(0).uniform(-1.1, 1.1, (50, 40, 3)) * u.pc
    temperatures = sp.load(tmp_path / "dust_temperatures.fits").temperatures
    assert_array_equal(temperatures.at(points)[0].value, 1 + grid.locate(points))


def test_a_grid_of_an_unknown_kind_loses_only_its_cuts(tmp_path):
    warm(grid=type("Own", (CuboidalGrid,), {})(ROW.x, ROW.y, ROW.z)).write(tmp_path)
    temperatures = sp.load(tmp_path).temperatures
    assert_allclose(temperatures.cell_centers[:, 0], ([0.5, 2, 3.5] * u.AU).to(u.m))
    with pytest.raises(sp.ModelError, match="could not describe"):
        temperatures.plot()


def test_merging_joins_each_part_and_the_temperatures():
    first, second = warm(1), warm(2, values=((10, 30, 0), (30, 0, 0)), packets=3000)
    merged = sp.merge(first, second)
    for name in merged:
        for both, a, b in zip(*(pieces(each[name]) for each in (merged, first, second)), strict=True):
            assert_allclose(both.stokes.value, (a.stokes + 3 * b.stokes).value / 4, atol=1e-12 * a.I.value.max())
            assert_allclose(both.stokes_error, np.hypot(a.stokes_error, 3 * b.stokes_error) / 4)
    temperatures = merged.temperatures
    assert_allclose(temperatures.values.value**4, [[1e4, (20**4 + 30**4) / 2, 0], [30**4, 40**4 / 2, 0]], rtol=1e-6)
    assert_allclose(temperatures.errors[:, 0].value, 0.5 / np.sqrt(2), rtol=1e-6)
    assert temperatures.packets == 1000


def test_means_over_bins_are_not_merged_with_values_at_their_centres():
    centres = [Channels(Channels.of(BANDS).centres), Channels.of(OWN)]
    with pytest.raises(sp.ModelError, match=r"means over bins or bands for 'view'.*single wavelengths"):
        sp.merge(warm(1), warm(2, channels=centres))


def test_temperatures_on_different_grids_are_not_averaged():
    with pytest.warns(sp.SkirtpolWarning) as caught:
        assert sp.merge(warm(1, grid_digest="a"), warm(2, grid_digest="b")).temperatures is None
    assert any("temperatures on different grids" in str(each.message) for each in caught)


def test_heating_that_did_not_converge_warns_also_when_merged():
    with pytest.warns(sp.SkirtpolWarning, match="not converged in 4 iterations: they may be off by 8.0%"):
        early = warm(2, temperatures=heated(np.ones((2, 3)), converged=False, remaining_error=0.08))
    with pytest.warns(sp.SkirtpolWarning, match="not converged"):
        assert "NOT converged" in repr(sp.merge(warm(1), early))


def test_plots_show_the_values():
    result, (left, right) = warm(), Figure().subplots(2)
    temperatures = result.temperatures
    (image,) = temperatures.plot(left, population=temperatures.names[1], vmax=0.05 * u.kK).images
    assert image.get_array()[400, [100, 400, 700]].tolist() == [30, 40, None]
    assert image.norm.vmax == 50
    with pytest.raises(sp.ModelError, match="population must be at most 1"):
        temperatures.plot(left, population=2)
    sed = result["mm"].sed
    lines = {line.get_label(): line.get_ydata() for line in sed.plot_parts(right).lines}
    assert_allclose(lines["thermal, direct"], sed.thermal.direct.I.value * 1e-26 * 299792458e6 / OWN.value)
    assert_allclose(2 * lines["total"], sum(lines.values()))


def test_the_command_draws_parts_and_temperatures(tmp_path, capsys):
    warm().write(tmp_path)

    def plot(name, *options):
        return main(["plot", str(tmp_path / name), "-o", str(tmp_path / "drawn.svg"), *options])

    assert plot("mm.fits", "--kind", "parts") == 0
    assert "thermal, scattered" in (tmp_path / "drawn.svg").read_text()
    assert plot("view.fits", "--light", "thermal", "--band", BANDS[1].name) == 0
    assert plot("dust_temperatures.fits", "--plane", "xy", "--population", "1", "--field", "6 au") == 0
    assert "temperature (K)" in (tmp_path / "drawn.svg").read_text()
    for name, options, message in [
        ("mm.fits", ["--kind", "temperature"], "has no temperatures"),
        ("view.fits", ["--plane", "xy"], "--plane is for temperatures"),
        ("view.fits", ["--band", "V"], "no band 'V'"),
        ("dust_temperatures.fits", ["--field", "6"], "--field must be"),
    ]:
        assert plot(name, *options) == 2
        assert message in capsys.readouterr().err
