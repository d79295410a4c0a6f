"""SKIRT's own set of output files."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.io import fits
from ski_writing import CAMERA, DUST, STAR, Tag, read_with_notices, simulation

import skirtpol as sp
from skirtpol import cli
from skirtpol.loaders.ski import skirt_output_files, write_skirt_output

SED = Tag("SEDInstrument", instrumentName="s", distance="100 pc", inclination="60 deg")
AT_ONE_MICRON = Tag("SpecificLuminosityNormalization", wavelength="1 micron", specificLuminosity="1e26 W/micron")
FLUX = 1e26 * u.W / u.um / (4 * np.pi * (100 * u.pc) ** 2)
PIXEL = 0.4 * 0.5 * u.arcsec**2
PHOTON = constants.h * constants.c / u.um
IN_STYLE = {
    "Neutral": FLUX * u.um,
    "Wavelength": FLUX,
    "Frequency": FLUX * u.um**2 / constants.c,
    "Energy": FLUX * u.um / PHOTON**2,
}


def write(folder, model):
    ski, _ = read_with_notices(folder, model)
    result = ski.simulation.run(2000, seed=1, plain=True, progress=False)
    (out := folder / "out").mkdir()
    write_skirt_output(ski, result, out)
    assert sorted(out.iterdir()) == sorted(skirt_output_files(ski, out))
    return out, result


def astropy_unit(spelling):
    above, *below = spelling.split("/")
    return u.Unit(above) / u.Unit(" ".join(below))


def titles(path):
    return [line.partition(": ")[2] for line in path.read_text().splitlines() if line.startswith("# column")]


@pytest.mark.parametrize(
    ("system", "style", "flux_title", "brightness_unit"),
    [
        ("SIUnits", "Neutral", "lambda*F_lambda (W/m2)", "W/m2/sr"),
        ("SIUnits", "Wavelength", "F_lambda (W/m3)", "W/m3/sr"),
        ("SIUnits", "Frequency", "F_nu (W/m2/Hz)", "W/m2/Hz/sr"),
        ("SIUnits", "Energy", "F_E (1/s/m2/J)", "1/s/m2/J/sr"),
        ("StellarUnits", "Neutral", "lambda*F_lambda (W/m2)", "W/m2/arcsec2"),
        ("StellarUnits", "Wavelength", "F_lambda (W/m2/micron)", "W/m2/micron/arcsec2"),
        ("ExtragalacticUnits", "Frequency", "F_nu (Jy)", "MJy/sr"),
        ("ExtragalacticUnits", "Energy", "F_E (1/s/cm2/keV)", "1/s/cm2/keV/arcsec2"),
    ],
)
def test_a_point_source_has_its_flux_in_the_units_asked_for(tmp_path, system, style, flux_title, brightness_unit):
    star = STAR.but(positionY="80 AU", positionZ="-50 AU", normalization=AT_ONE_MICRON)
    units = Tag(system, fluxOutputStyle=style)
    out, _ = write(tmp_path, simulation(sources=star, media=None, wavelengths="1 micron", units=units))
    assert titles(out / "model_a_sed.dat")[1] == f"total flux; {flux_title}"
    flux = IN_STYLE[style].to_value(astropy_unit(flux_title.partition("(")[2][:-1]))
    assert np.loadtxt(out / "model_a_sed.dat")[1] == pytest.approx(flux, rel=1e-8, abs=0)
    image, header = fits.getdata(out / "model_a_total.fits", header=True)
    expected = np.zeros((1, 3, 5))
    expected[0, 0, 4] = (IN_STYLE[style] / PIXEL).to_value(astropy_unit(brightness_unit))
    assert header["BUNIT"] == brightness_unit
    np.testing.assert_allclose(image, expected, rtol=1e-6)


def test_the_header_places_the_frame(tmp_path):
    camera = CAMERA.but(centerX="10 AU", centerY="-5 AU", azimuth="25 deg", roll="15 deg")
    out, _ = write(tmp_path, simulation(media=None, instruments=camera))
    header = fits.getheader(out / "model_a_total.fits")
    expected = {"CRPIX1": 3, "CRVAL1": 0.1, "CDELT1": 0.4, "CRPIX2": 2, "CRVAL2": -0.05, "CDELT2": 0.5}
    expected |= {"CROTA1": 60, "CROTA2": 25, "CROTA3": 15, "DISTLUMI": 100, "DISTANGD": 100, "REDSHIFT": 0}
    assert {key: header[key] for key in expected} == pytest.approx(expected)
    assert [header[key] for key in ("CUNIT1", "CUNIT3", "DISTUNIT")] == ["arcsec", "micron", "pc"]
    first_line = (out / "model_a_sed.dat").read_text().splitlines()[0]
    assert first_line == "# SED at inclination 60 deg, azimuth 25 deg, roll 15 deg, distance 100 pc"


def test_each_instrument_has_its_own_wavelengths_in_the_order_of_the_style(tmp_path):
    own = Tag("ListWavelengthGrid", wavelengths="2 micron, 0.5 micron")
    model = simulation(
        media=None,
        units=Tag("StellarUnits", wavelengthOutputStyle="Frequency"),
        wavelengths=Tag("ListWavelengthGrid", wavelengths="0.5 micron, 1 micron"),
        instruments=[CAMERA.but(wavelengthGrid=own), SED],
    )
    out, result = write(tmp_path, model)
    gigahertz = {"a": 299792.458 / np.array([2, 0.5]), "s": 299792.458 / np.array([1, 0.5])}
    for name in gigahertz:
        expected = np.column_stack([gigahertz[name], result[name].sed.I.value[::-1]])
        np.testing.assert_allclose(np.loadtxt(out / f"model_{name}_sed.dat")[:, :2], expected, rtol=1e-8)
    with fits.open(out / "model_a_total.fits") as hdus:
        np.testing.assert_allclose(hdus[0].data, result["a"].I.value[::-1], rtol=1e-6)
        np.testing.assert_allclose(hdus[1].data["GRID_POINTS"], gigahertz["a"])


def test_components(tmp_path):
    star = STAR.but(positionX="20 AU", positionY="-9 AU", normalization=AT_ONE_MICRON)
    camera = CAMERA.but(recordComponents=True)
    out, result = write(tmp_path, simulation(sources=star, wavelengths="1 micron", instruments=camera))
    seen = result["a"]
    images = {"total": seen.I, "primarydirect": seen.direct.I, "primaryscattered": seen.scattered.I}
    for name, image in (images | {"stokesQ": seen.Q, "stokesU": seen.U, "stokesV": seen.V}).items():
        np.testing.assert_allclose(fits.getdata(out / f"model_a_{name}.fits"), image.value, rtol=1e-6)
    transparent = fits.getdata(out / "model_a_transparent.fits").sum() * u.MJy / u.sr * PIXEL
    assert u.allclose(transparent, IN_STYLE["Frequency"], rtol=1e-6)

    sed, clear = seen.sed, IN_STYLE["Frequency"].to_value(u.Jy)
    fluxes = [sed.I.value[0], clear, sed.direct.I.value[0], sed.scattered.I.value[0], 0, 0, 0]
    polarized = sed.stokes.value[1:, 0].tolist()
    expected = [1, *fluxes, *polarized, *[0] * 6, *polarized, *[0] * 9]
    np.testing.assert_allclose(np.loadtxt(out / "model_a_sed.dat"), expected, rtol=1e-8)
    assert titles(out / "model_a_sed.dat")[17] == "scattered primary Stokes Q; F_nu (Jy)"


def test_the_command_writes_the_files_that_each_instrument_asks_for(tmp_path):
    frame = Tag("FrameInstrument", **CAMERA.properties | {"instrumentName": "f", "recordPolarization": False})
    path, out = tmp_path / "my.disk.ski", tmp_path / "out"
    path.write_text(simulation(media=DUST, instruments=[CAMERA, frame, SED], random=Tag("Random", seed=5)).text())
    assert cli.main(["run", str(path), "-o", str(out), "--packets", "1000", "--plain", "--skirt-output"]) == 0
    endings = {"a_total.fits", "a_stokesQ.fits", "a_stokesU.fits", "a_stokesV.fits", "a_sed.dat", "f_total.fits"}
    assert {file.name for file in out.glob("my.*")} == {f"my.disk_{ending}" for ending in endings | {"s_sed.dat"}}
    assert len(titles(out / "my.disk_s_sed.dat")) == 2
    assert sp.load(out).seeds == (5,)


def test_an_aperture_and_the_levels_of_scattering_have_their_columns(tmp_path):
    ball = Tag("ShellGeometry", minRadius="0 AU", maxRadius="50 AU", exponent=0)
    stars = Tag("GeometricSource", geometry=ball, normalization=AT_ONE_MICRON)
    dust = DUST.but(normalization=Tag("OpticalDepthMaterialNormalization", wavelength="1 micron", opticalDepth=0.2))
    parts = {"recordComponents": True, "numScatteringLevels": 3}
    eyes = [CAMERA.but(**parts), SED.but(radius="30 AU", **parts)]
    out, result = write(tmp_path, simulation(sources=stars, media=dust, instruments=eyes, wavelengths="1 micron"))
    assert titles(out / "model_s_sed.dat")[-3:] == [f"{n}-times scattered primary flux; F_nu (Jy)" for n in (1, 2, 3)]
    whole, inner = (np.loadtxt(out / f"model_{name}_sed.dat") for name in "as")
    assert inner[2] / whole[2] == pytest.approx(1 - 0.8**3, abs=5 * np.sqrt(0.25 / 2000))  # the transparent flux
    assert whole[-3] > 10 * whole[-2] > 100 * whole[-1] > 0
    assert inner[-3:].sum() == pytest.approx(inner[4], rel=1e-3)  # the plain algorithm shares its points out
    once = fits.getdata(out / "model_a_primaryscattered1.fits")
    np.testing.assert_allclose(once, result["a_scattered1"].I.to_value(u.MJy / u.sr), rtol=1e-6)
