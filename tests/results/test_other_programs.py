"""Results and exports as spectral-cube and wcslib see them."""

import shutil
import subprocess
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, nebula, noisy, result_of, seen_in

import skirtpol as sp

AXES = {
    "single": ("WAVE", [1.65]),
    "two": ("WAVE", [0.55, 870]),
    "falling": ("WAVE", [3, 2, 1]),
    "logarithmic": ("WAVE-LOG", np.geomspace(0.1, 1000, 5)),
    "frequencies": ("FREQ", 1000 / np.arange(1, 5)),
}


def result_at(microns):
    light = noisy(nebula(4, 3, wavelengths=len(microns)), np.random.default_rng(0))
    instruments = [camera(pixels=(4, 3)), camera("some", pixels=None, aperture=2 * u.AU, scatterings=(2, None))]
    return result_of(instruments, [seen_in(light), seen_in(light, image=False)], wavelengths=np.array(microns) * 1e-6)


@pytest.mark.parametrize("name", AXES)
def test_spectral_cube_opens_results_and_exports(tmp_path, name):
    spectral_cube = pytest.importorskip("spectral_cube")
    kind, microns = AXES[name]
    result = result_at(microns)
    result.write(tmp_path)
    export = result["view"].convolve(2 * u.AU).to("Jy/beam")
    export.write(tmp_path / "export.fits")
    for file, image in ("view.fits", result["view"]), ("export.fits", export):
        assert fits.getval(tmp_path / file, "CTYPE3") == kind
        cube = spectral_cube.StokesSpectralCube.read(tmp_path / file)
        assert_allclose(cube.Q.spectral_axis.to_value(u.um, u.spectral()), microns, rtol=1e-12)
        assert_array_equal(cube.U.unmasked_data[:], image.U)
    assert u.allclose(cube.I.beam.major, 20 * u.mas)


def test_irregular_wavelengths_are_not_passed_off_as_regular(tmp_path):
    result_at([1, 2, 3.00001]).write(tmp_path)
    assert fits.getval(tmp_path / "view.fits", "CTYPE3") == "INDEX"


@pytest.mark.filterwarnings("ignore:The WCS transformation has more axes")
def test_q_phi_does_not_pass_for_q(tmp_path):
    spectral_cube = pytest.importorskip("spectral_cube")
    image, path = result_at([1.65])["view"].azimuthal(), tmp_path / "export.fits"
    image.write(path)
    data, header = fits.getdata(path, header=True)
    assert_array_equal(data, image.stokes.value)
    assert "STOKES" not in header.values()
    assert_allclose(WCS(header).celestial.pixel_to_world_values(3, 2), image.wcs.pixel_to_world_values(3, 2))
    assert u.allclose(WCS(header).spectral.pixel_to_world(0), 1.65 * u.um)
    with pytest.raises(Exception, match="3- or 4-dimensional"):
        spectral_cube.StokesSpectralCube.read(path)
    assert_array_equal(spectral_cube.SpectralCube.read(path, hdu="Q_PHI").unmasked_data[:], image.Q)


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="needs fitsverify")
def test_every_kind_of_axis_passes_fitsverify(tmp_path):
    for name, (_, microns) in AXES.items():
        result_at(microns).write(tmp_path / name)
        result_at(microns)["view"].masked(1 * u.AU).azimuthal().write(tmp_path / name / "export.fits")
    paths = list(tmp_path.rglob("*.fits"))
    report = subprocess.run(["fitsverify", *paths], capture_output=True, text=True, errors="replace").stdout
    assert report.count("0 warning(s) and 0 error(s)") == len(paths) == 15, report


def test_format_version_4_stays_readable():
    """`result_at([1.65])`, as it was first written. Never write these files again."""
    folder = Path(__file__).parent / "format_4"
    kept, made = sp.load(folder), result_at([1.65])
    assert_allclose(kept["view"].aperture().stokes_error, made["view"].aperture().stokes_error, rtol=1e-5)
    assert_allclose(kept["some"].sed.stokes, made["some"].sed.stokes)
    assert repr(kept["some"].instrument) == repr(made["some"].instrument)


def test_the_header_says_which_light_an_instrument_selects(tmp_path):
    result_at([1.65]).write(tmp_path)
    header = fits.getheader(tmp_path / "some.fits")
    assert (header["APERTURE"], header["SCATMIN"], header.get("SCATMAX")) == (pytest.approx(0.02), 2, None)
