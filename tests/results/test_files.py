"""The FITS layout as other programs see it, and reloading."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, exact_image, nebula, noisy, result_of, seen_in

from skirtpol import __version__
from skirtpol.errors import FileFormatError, RunError, SkirtpolWarning
from skirtpol.grids import CuboidalGrid
from skirtpol.results import load

pytestmark = pytest.mark.filterwarnings("error")

ODD_NAME = "Größe 'ω' 100%" + "'" * 40


def varied(seed=1, names=("view", "sed"), wavelengths=2):
    rng = np.random.default_rng(seed)
    batches = noisy(nebula(wavelengths=wavelengths) * 10.0 ** -rng.uniform(0, 30, (10, 12)), rng)
    direct = batches[::-1, 0]
    first = camera(names[0], roll=0.1 * u.rad, center=[1, -2] * u.mas, sky_position=[250, -30] * u.deg)
    grid = CuboidalGrid([0, 1, 3] * u.AU, [0, 1] * u.AU, [-1, 0, 1, 2] * u.AU)
    return result_of(
        [first, camera(names[1], pixels=None)],
        [seen_in(batches, direct), seen_in(batches, direct, image=False)],
        seed=seed,
        field=tuple(rng.uniform(size=(2, wavelengths, 6))),
        grid=grid,
    )


@pytest.fixture
def folder(tmp_path):
    varied().write(tmp_path / "out")
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("wavelengths", [1, 3])
def test_layout(tmp_path, wavelengths):
    result = varied(wavelengths=wavelengths)
    result.write(tmp_path)
    seen = result["view"]
    with fits.open(tmp_path / "view.fits", checksum=True) as hdus:
        assert [hdu.name for hdu in hdus[:3]] == ["PRIMARY", "ERROR", "SED"]
        header = hdus[0].header
        assert hdus[0].data.shape == (4, wavelengths, 10, 12)
        assert_array_equal(hdus[0].data * u.Unit(header["BUNIT"]), seen.stokes)
        assert_array_equal(hdus["ERROR"].data, seen.stokes_error.to_value(u.MJy / u.sr))
        assert_array_equal(hdus["FLAGS"].data, seen.flags)
        keys = ("POLCCONV", "PACKETS", "SEED", "VERSION", "FORMAT")
        assert [header[key] for key in keys] == ["IAU", 1000, 1, __version__, 4]

        table = QTable.read(hdus["SED"])
        assert_array_equal(table["WAVELENGTH"], result.wavelengths)
        for letter in "IQUV":
            assert_array_equal(table[letter], getattr(seen.sed, letter))
            assert_array_equal(table[f"{letter}_ERROR"], getattr(seen.sed, f"{letter}_error"))

        _, third, stokes = WCS(header).pixel_to_world(0, 0, wavelengths - 1, np.arange(4))
        assert u.allclose(third, 0.55 * u.um if wavelengths == 1 else 3)  # those three are in no regular steps
        assert list(stokes.symbol) == ["I", "Q", "U", "V"]
        alternate = WCS(header, hdus, key="W")
        world = alternate.pixel_to_world_values(3, 4, np.arange(wavelengths), 0)
        assert_allclose(world[2], result.wavelengths.to_value(u.m), rtol=1e-14)
        assert_allclose(np.array(world[:2])[:, 0], seen.wcs.pixel_to_world_values(3, 4), rtol=1e-14)


@pytest.mark.parametrize("declination", [0, -63, 89.9])
@pytest.mark.parametrize("pixels", [(12, 10), (11, 9)])
def test_wcs_places_each_pixel_on_the_sky(tmp_path, pixels, declination):
    origin = SkyCoord(359.99999 * u.deg, declination * u.deg)
    image = exact_image(nebula(*pixels), center=[3.3, -1.2] * u.AU).placed_at(origin)
    for number, seen in enumerate([image, image.rebin(pixels=(5, 4))]):
        seen.write(tmp_path / f"{number}.fits")
        wcs = WCS(fits.getheader(tmp_path / f"{number}.fits")).celestial
        east, north = origin.spherical_offsets_to(wcs.pixel_to_world(*np.indices(seen.I.shape[1:])[::-1]))
        x, y = np.meshgrid(seen.x.to_value(u.AU), seen.y.to_value(u.AU))
        assert_allclose([east.arcsec, north.arcsec], [-x / 100, y / 100], atol=1e-8)


def test_exported_image_has_its_unit_and_beam(tmp_path):
    image = exact_image(nebula()).convolve([3, 2] * u.AU, position_angle=20 * u.deg).to("mJy/beam")
    image.write(tmp_path / "beam.fits")
    data, header = fits.getdata(tmp_path / "beam.fits", header=True)
    assert header["BUNIT"] == "mJy/beam"
    assert_array_equal(data, image.stokes.value)
    assert_allclose([header["BMAJ"] * 3600, header["BMIN"] * 3600, header["BPA"]], [0.03, 0.02, 20])
    with pytest.raises(RunError, match="overwrite=True"):
        image.write(tmp_path / "beam.fits")
    with pytest.raises(FileFormatError, match="exported image"):
        load(tmp_path / "beam.fits")


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="needs fitsverify")
def test_files_pass_fitsverify(tmp_path):
    result = varied(names=(ODD_NAME, "sed"))
    result.write(tmp_path)
    result[ODD_NAME].convolve(2 * u.AU).to("Jy/beam").azimuthal().write(tmp_path / "derived.fits")
    one = seen_in(noisy(nebula(1, 1, wavelengths=1), np.random.default_rng(0)))
    result_of([camera("bare", pixels=1)], [one], grid_mass=[], model_mass=[]).write(tmp_path / "bare")
    paths = sorted(tmp_path.rglob("*.fits"))
    report = subprocess.run(["fitsverify", *paths], capture_output=True, text=True, errors="replace").stdout
    assert report.count("0 warning(s) and 0 error(s)") == len(paths) == 5


def test_result_reloads_whole(tmp_path):
    result = varied(seed=2**63 - 1, names=(ODD_NAME, "sed"))
    result.write(tmp_path / "first")
    loaded = load(tmp_path / "first")
    assert list(loaded) == [ODD_NAME, "sed"]
    assert (loaded.seeds, loaded.packets, loaded.lost_packets) == (result.seeds, 1000, 2)
    assert repr(loaded[ODD_NAME].instrument) == repr(result[ODD_NAME].instrument)
    for take in [
        lambda r: r[ODD_NAME].stokes,
        lambda r: r[ODD_NAME].polarization_degree_error,
        lambda r: r[ODD_NAME].scattered.convolve(2 * u.AU).stokes_error,
        lambda r: r[ODD_NAME].direct.I_error,
        lambda r: r["sed"].sed.scattered.polarization_angle_error,
        lambda r: r.budget.absorbed_error,
        lambda r: r.radiation_field.mean_intensity,
        lambda r: r.grid_mass,
    ]:
        assert_array_equal(take(loaded), take(result))
    assert_allclose(loaded.radiation_field.cell_centers.to_value(u.AU)[-1], [2, 0.5, 1.5])
    loaded.write(tmp_path / "second")
    assert contents(tmp_path / "second") == contents(tmp_path / "first")


def test_format_version_1_stays_readable():
    """A star of 2 Jy in a nebula of 4 × 3 pixels, written by skirtpol 0.1.0. Never write this file again."""
    result = load(Path(__file__).parent / "format_1")
    seen = result["kept"].to("Jy/pixel")
    assert (result.packets, result.seeds, result.ended) == (1000, (7,), "packets")
    assert result["kept"].instrument.inclination == 60 * u.deg
    assert result["kept"].direct.to("Jy/pixel").I[0, 1, 2].value == pytest.approx(2)
    expected = nebula(4, 3)
    expected[0, :, 1, 2] += 2
    assert_allclose(seen.stokes.value, expected, atol=1e-14)
    assert_allclose(seen.Q_error.value, np.abs(expected[1]) * 0.1 / np.sqrt(15), atol=1e-14)
    assert u.allclose(seen.aperture().I_error, result["kept"].sed.I_error, rtol=1e-6)


def test_writing_imports_nothing_slow(tmp_path):
    script = """
import sys
from synthetic_results import *
result = result_of([camera()], [seen_in(noisy(nebula(), np.random.default_rng(0)))])
result.write(sys.argv[1]), str(result)
print({"scipy", "matplotlib", "astropy.io.fits", "astropy.table", "astropy.wcs"} & set(sys.modules))
"""
    tests = Path(__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=tests, capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr


def test_earlier_results_are_replaced_only_on_request(folder):
    with pytest.raises(RunError, match=r"view\.fits exists"):
        varied(seed=2).write(folder)
    assert load(folder).seeds == (1,)
    varied(seed=2).write(folder, overwrite=True)
    assert load(folder).seeds == (2,)


def test_disk_that_fills_at_the_last_file_keeps_the_whole_earlier_result(folder, monkeypatch):
    before, room = contents(folder), iter([True, True])

    def fsync(_):
        if not next(room, False):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(RunError, match=r"radiation_field\.fits: No space left"):
        varied(seed=2).write(folder, overwrite=True)
    assert contents(folder) == before


def test_other_files_in_the_folder_are_passed_over(folder):
    fits.writeto(folder / "psf.fits", np.ones((3, 3)))
    (folder / "notes.fits").write_text("not FITS")
    load(folder)["view"].rebin(2).write(folder / "binned.fits")
    shutil.copy(folder / "view.fits", folder / "view copy.fits")
    assert list(load(folder)) == ["view", "sed"]
    assert list(load(folder / "view copy.fits")) == ["view"]


def test_files_of_different_runs_are_never_mixed(folder, tmp_path):
    varied(seed=2, names=("view", "other")).write(folder, overwrite=True)
    with pytest.warns(SkirtpolWarning, match=r"left of another run .* sed\.fits"):
        assert list(load(folder)) == ["view", "other"]
    varied(seed=3).write(tmp_path / "third")
    shutil.copy(tmp_path / "third" / "view.fits", folder)
    with pytest.raises(FileFormatError, match=r"view\.fits and other\.fits are from different runs"):
        load(folder)


def test_two_whole_results_in_a_folder_are_refused(tmp_path):
    for name in "ab":
        result_of([camera(name)], [seen_in(noisy(nebula(), np.random.default_rng(0)))]).write(tmp_path)
    with pytest.raises(FileFormatError, match=r"several runs, as in a\.fits and b\.fits"):
        load(tmp_path)


def test_what_is_absent_or_foreign_is_named(folder, tmp_path):
    (folder / "sed.fits").unlink()
    fits.writeto(tmp_path / "psf.fits", np.ones((3, 3)))
    cases = {
        folder: r"sed\.fits is missing",
        tmp_path: "holds no results",
        tmp_path / "absent": "cannot read .*absent: No such file",
        tmp_path / "psf.fits": "not a result of skirtpol",
    }
    for path, message in cases.items():
        with pytest.raises(FileFormatError, match=message):
            load(path)


def test_newer_format_is_refused(folder):
    fits.setval(folder / "view.fits", "FORMAT", value=5)
    with pytest.raises(FileFormatError, match=r"view\.fits has format version 5.*upgrade"):
        load(folder)


def test_a_keyword_added_with_astropy_does_no_harm(folder):
    fits.setval(folder / "view.fits", "OBJECT", value="HD 100546")
    assert_array_equal(load(folder)["view"].stokes, varied()["view"].stokes)


def test_any_cut_or_changed_byte_is_refused_by_name(folder):
    path, rng = folder / "view.fits", np.random.default_rng(8)
    good = path.read_bytes()
    damaged = [good[:end] for end in (0, 5, 2880, len(good) - 5760, len(good) - 1, *rng.integers(len(good), size=10))]
    with fits.open(path) as hdus:
        places = [hdu.fileinfo()[rng.choice(["hdrLoc", "datLoc"])] + int(rng.integers(400)) for hdu in hdus]
    damaged += [good[:place] + bytes([good[place] ^ 4]) + good[place + 1 :] for place in places]
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(FileFormatError, match=r"view\.fits"):
            load(path)
    path.write_bytes(b"")
    with pytest.raises(FileFormatError, match=r"view\.fits is empty"):
        load(folder)
