"""Observations from files and arrays, their noise, and models on their pixels."""

import bz2
import gzip
import io
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from synthetic_results import exact_image, image_of, nebula, noisy

import skirtpol as sp
from skirtpol.results import Flag

pytestmark = pytest.mark.filterwarnings("error")

KNOWN = {"distance": 100 * u.pc, "wavelength": 0.55 * u.um}
BARE = KNOWN | {"pixel_size": 10 * u.mas}
STEP = 0.01 / 3600
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 200.0, "CRVAL2": -60.0, "CRPIX1": 8.0, "CRPIX2": 5.0}
NORTH_UP = SKY | {"CDELT1": -STEP, "CDELT2": STEP}
CUBE = np.random.default_rng(0).normal(size=(4, 12, 16))


def written(folder, *hdus):
    """Each HDU is (name, data, cards)."""
    parts = [fits.ImageHDU(data, fits.Header(cards), name=name) for name, data, cards in hdus]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(folder / "data.fits")
    return folder / "data.fits"


def test_a_cube_as_the_pipeline_of_gpi_writes_it(tmp_path):
    """Its Stokes axis is off by one, CDELT contradicts CD, V is zero, and the corners are NaN."""
    cube = CUBE.copy()
    cube[3], cube[:, 0, :2] = 0, np.nan
    cards = SKY | {"CD1_1": -STEP, "CD1_2": 1e-13, "CD2_2": STEP, "CDELT1": 3.6e-7, "CDELT2": 3.6e-7, "PC3_3": 1}
    cards |= {"CTYPE3": "STOKES", "CRVAL3": 1, "CRPIX3": 0, "CD3_3": 1, "STKESTYP": "RADIAL"}
    cards |= {"BUNIT": "ADU per coadd", "PSFCENTX": 6, "PSFCENTY": 3.5}
    path = written(tmp_path, ("SCI", cube, cards), ("DQ", np.zeros((2, 12, 16), np.uint8), {}))
    (tmp_path / "packed.fits.gz").write_bytes(gzip.compress(path.read_bytes()))
    for each in path, tmp_path / "packed.fits.gz":
        image = pickle.loads(pickle.dumps(sp.observed_image(each, **KNOWN)))
        assert (image.is_azimuthal, image.measured, image.unit) == (True, "QU", u.adu)
        assert_array_equal(image.stokes.value[:, 0], np.nan_to_num(cube))
        assert_array_equal(image.mask, np.isnan(cube[0]))
        assert_array_equal(image.flags[0] == Flag.MASKED, image.mask)
        assert_allclose([image.x[0].to_value(u.mas), image.y[0].to_value(u.mas)], [-60, -35])
    assert image.aperture().Q.to_value(u.adu) == pytest.approx(np.nansum(cube[1]))
    assert u.allclose((image * (2 * u.mJy / u.adu)).to("MJy/sr").aperture().Q, 2 * np.nansum(cube[1]) * u.mJy)
    with pytest.raises(sp.ModelError, match="multiply it by its calibration"):
        image.to("Jy/pixel")


@pytest.mark.parametrize("signs", [(-1, 1), (1, 1), (1, -1)])
def test_each_value_keeps_its_place_on_the_sky(tmp_path, signs):
    cards = SKY | {"CDELT1": signs[0] * STEP, "CDELT2": signs[1] * STEP, "BUNIT": "JY/PIXEL", "WAVECENT": 53.0}
    hdus = [(f"STOKES {letter}", plane, cards) for letter, plane in zip("IQU", CUBE, strict=False)]
    hdus += [("ERROR Q", abs(CUBE[3]), {}), ("U_VAR", CUBE[3] ** 2, {}), ("ERROR POL FLUX", CUBE[0], {})]
    image = sp.observed_image(written(tmp_path, *hdus), distance=50 * u.kpc, star=(3, 9.5))
    assert (image.measured, image.unit, image.wavelengths) == ("QU", u.Jy / u.pix, [53] * u.um)
    x, y = image.wcs.world_to_pixel_values(*WCS(cards).pixel_to_world_values(*np.indices((12, 16))[::-1]))
    assert_allclose([x, y], np.rint([x, y]), atol=1e-3)
    places = np.rint([y, x]).astype(int)
    assert_array_equal(image.stokes.value[:3, 0, *places], CUBE[:3])
    assert_allclose(image.stokes_error.value[1:3, 0, *places], abs(CUBE[[3, 3]]))


def test_a_radio_cube_has_its_frequency_and_noise_as_wide_as_its_beam(tmp_path):
    """In a large aperture the variance is that of independent pixels times the pixels in a beam."""
    cards = NORTH_UP | {"CTYPE3": "FREQ", "CRVAL3": 3e11, "CTYPE4": "STOKES", "BUNIT": "Jy/beam", "BMAJ": 3 * STEP}
    path = written(tmp_path, ("CUBE", np.ones((4, 1, 60, 60)), cards))
    image = sp.observed_image(path, distance=100 * u.pc, errors=1 * u.mJy / u.beam)
    assert u.allclose(image.wavelengths, 999.308 * u.um, rtol=1e-6)
    in_beam, total = 1.133 * 9, image.aperture()
    assert total.I.to_value(u.Jy) == pytest.approx(3600 / in_beam, rel=1e-3)
    assert_allclose(total.stokes_error.to_value(u.mJy), np.sqrt(3600 * in_beam) / in_beam, rtol=0.01)


def test_arrays_dicts_and_separate_files_give_the_same(tmp_path):
    for name, plane in ("q", CUBE[1]), ("u", CUBE[2]):
        fits.writeto(tmp_path / f"{name}.fits", plane)
    images = [
        sp.observed_image(CUBE[1:3], planes="Q_phi, Uφ", **BARE),
        sp.observed_image({"Uphi": CUBE[2], "Qphi": CUBE[1]}, **BARE),
        sp.observed_image({"Qphi": tmp_path / "q.fits", "Uphi": tmp_path / "u.fits"}, **BARE),
    ]
    for image in images:
        assert_array_equal(image.stokes.value[1:3, 0], CUBE[1:3])
        assert_array_equal(image.aperture().Q_error, images[0].aperture().Q_error)
        assert image.x[0] == -image.x[-1]


def test_independent_pixels_add_in_quadrature_exactly():
    image = sp.observed_image(CUBE[1] * u.Jy, planes="Qphi", errors=abs(CUBE[0]) * u.mJy, **BARE)
    assert image.measured == "Q"
    assert_allclose(image.rebin(2).aperture().Q_error.to_value(u.mJy), np.linalg.norm(CUBE[0]))


@pytest.mark.parametrize("azimuthal", [True, False])
def test_noise_from_u_phi_has_the_true_size_and_correlations(azimuthal):
    """Forty observations along the wavelength axis, whose noise falls outwards and is shared by about 12 pixels."""
    rng, radii = np.random.default_rng(1), np.hypot(*np.indices((48, 48)) - 23.5)
    noise = gaussian_filter(rng.normal(size=(2, 40, 48, 48)), (0, 0, 1, 1), mode="wrap") * np.sqrt(4 * np.pi)
    sigma, signal = 1 + 20 / (radii + 10), 100 * nebula(48, 48, wavelengths=1)[1:3]
    signal = np.array([np.hypot(*signal), 0 * signal[0]]) if azimuthal else signal
    options = BARE | {"wavelength": np.arange(1, 41) * u.um, "planes": "Qphi Uphi" if azimuthal else "Q U"}
    image = sp.observed_image(signal + sigma * noise, **options)
    assert_allclose(np.sqrt(np.mean(image.Q_error.value**2, axis=0)) / sigma, 1, atol=0.15)
    blocks = image.rebin(8)
    scatter = blocks.Q.value.std(axis=0, ddof=1) / np.sqrt(np.mean(blocks.Q_error.value**2, axis=0))
    assert np.sqrt(np.mean(scatter**2)) == pytest.approx(1, abs=3 / np.sqrt(2 * 39 * 36) + 0.02)  # 2% for the smoothing


def test_a_model_on_the_pixels_of_an_observation():
    """The model has finer pixels, another centre, another unit, and is twice as far."""
    mask = np.zeros((6, 8), bool)
    mask[1, 2] = True
    data = np.ma.array(CUBE[1, :6, :8], mask=mask)
    observed = sp.observed_image(data, planes="Qphi", errors=1, unit="mJy/arcsec2", star=(3, 2), **BARE)
    camera = observed.matching_instrument(inclination=0, margin=2, oversample=2, distance=200 * u.pc)
    assert camera.pixels == (24, 20)
    light = nebula(24, 20, center=(-1, -1))
    model = exact_image(light, field=camera.field, center=camera.center, distance=camera.distance)
    seen = model.on_pixels_of(observed)
    assert (seen.unit, seen.is_azimuthal) == (observed.unit, True)
    assert_array_equal(seen.mask, mask)
    blocks = light[:, 0, 4:-4, 4:-4].reshape(4, 6, 2, 8, 2).sum(axis=(2, 4)) * ~mask * 1e3 / 0.01**2
    assert_allclose(seen.I.value[0], blocks[0])
    assert_allclose(seen.Q.value[0], np.hypot(blocks[1], blocks[2]), rtol=0.01, atol=1e-6)
    residual = observed - seen
    assert_allclose(residual.Q.value[0], data.filled(0) - seen.Q.value[0])
    assert residual.measured == "Q"
    assert not residual.I.value.any()  # the observation has none, so the model's is no residual
    small = model.cropped(50 * u.mas).on_pixels_of(observed)
    assert_array_equal(np.argwhere(~small.mask)[[0, -1]], [[0, 1], [4, 5]])


def test_an_export_reads_back(tmp_path):
    image = image_of(noisy(nebula(), np.random.default_rng(2)), center=[1, -2] * u.AU, sky_position=[30, 40] * u.deg)
    image = image.convolve(2 * u.AU).to("mJy/beam").azimuthal([2, 1] * u.AU).masked(1 * u.AU)
    image.write(tmp_path / "export.fits")
    again = sp.observed_image(tmp_path / "export.fits")
    assert_array_equal(again.mask, image.mask)
    assert np.isnan(fits.getdata(tmp_path / "export.fits")[..., image.mask]).all()
    assert_array_equal(again.stokes_error, image.stokes_error)
    assert_allclose((again - image).stokes.value, 0, atol=1e-14 * image.I.value.max())
    assert u.allclose(again.aperture().Q, image.aperture().Q)
    assert_allclose(again.wcs.wcs.crval, [30, 40])


@pytest.mark.parametrize(
    ("cards", "options", "message"),
    [
        ({}, {"planes": None}, "does not say what its planes are"),
        ({"CTYPE3": "STOKES", "CRVAL3": -1, "CDELT3": -1}, {"planes": None}, "has the codes"),
        ({}, {"planes": "I Q U"}, r"shape \(4, 12, 16\) does not hold"),
        ({}, {"planes": "I P U V"}, "planes must be different names"),
        ({}, {"planes": "I Q Uphi V"}, "Q and U or Qphi and Uphi"),
        ({"CROTA2": 30.0}, {}, "position angle -30 deg"),
        ({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}, {}, "right ascension and declination"),
        ({"CDELT2": "wide"}, {}, "CDELT2 must be a number"),
        ({"CDELT2": 0.0}, {}, "no size"),
        ({"BUNIT": "bright"}, {}, "give unit="),
        ({"BUNIT": "K"}, {}, "unit of flux or counts"),
        ({"BUNIT": "Jy/beam"}, {}, "needs the beam"),
        ({}, {"wavelength": None}, "does not say its wavelength"),
        ({}, {"distance": None}, "needs the distance"),
        ({}, {"errors": -1.0}, "must not be negative"),
        ({}, {"errors": np.ones((3, 3))}, "errors of I have shape"),
        ({}, {"errors": 1 * u.Jy}, "errors must be in a unit like adu"),
        ({}, {"hdu": "ABSENT"}, "has no HDU 'ABSENT'"),
        ({}, {"noise_fwhm": 1 * u.mas}, "goes with errors that are given"),
    ],
)
def test_mistakes_are_named(tmp_path, cards, options, message):
    path = written(tmp_path, ("SCI", CUBE, NORTH_UP | cards))
    with pytest.raises(sp.SkirtpolError, match=message):
        sp.observed_image(path, **KNOWN | {"planes": "I Q U V"} | options)


def test_damaged_files_and_data_without_noise_are_refused(tmp_path):
    path = written(tmp_path, ("SCI", CUBE, NORTH_UP))
    for content in path.read_bytes()[:-3000], b"", b"I Q U":
        path.write_bytes(content)
        with pytest.raises(sp.FileFormatError, match=r"data\.fits is"):
            sp.observed_image(path, planes="I Q U V", **KNOWN)
    with pytest.raises(sp.ModelError, match="no Uφ to take them from"):
        sp.observed_image(CUBE[0], planes="Qphi", **BARE)


WHOLE = np.rint(100 * CUBE)
USUAL = NORTH_UP | {"CTYPE3": "STOKES", "BUNIT": "mJy/arcsec2", "OBJECT": "cafe"}


def saved(data=WHOLE, cards=USUAL, kind=fits.ImageHDU, **more):
    stream = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), kind(data, fits.Header(cards | more))]).writeto(stream)
    return stream.getvalue()


SPELLINGS = {
    "single precision": lambda: saved(WHOLE.astype(np.float32)),
    "tiles": lambda: saved(WHOLE.astype(np.int16), kind=fits.CompImageHDU),
    "bzip2": lambda: bz2.compress(saved()),
    "arcsec": lambda: saved(CUNIT1="arcsec", CDELT1=-0.01, CRVAL1=200.0 * 3600),
    "degrees": lambda: saved(CUNIT1="Degrees", CUNIT2="DEG"),
    "matrix": lambda: saved(CDELT1=1.0, CDELT2=1.0, PC1_1=-STEP, PC2_2=STEP),
    "upside down": lambda: saved(WHOLE[:, ::-1, ::-1], CROTA2=180.0, CRPIX1=9.0, CRPIX2=8.0),
    "Stokes reversed": lambda: saved(WHOLE[::-1], CRVAL3=4, CDELT3=-1),
    "idle fourth axis": lambda: saved(WHOLE[None]),
    "lower case": lambda: saved(CTYPE3="Stokes", BUNIT="mJy / arcsec^2"),
    "cosmologists' U": lambda: saved(WHOLE * np.reshape([1, 1, -1, 1], (4, 1, 1)), POLCCONV="COSMO"),
    "Fortran": lambda: saved().replace(b"E-06", b"D-06"),
    "Latin-1": lambda: saved().replace(b"cafe", b"caf\xe9"),
    "zeros after the end": lambda: saved() + bytes(2880),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_other_ways_to_save_a_cube_give_the_same(tmp_path, name):
    (tmp_path / "cube.fits").write_bytes(SPELLINGS[name]())
    image = sp.observed_image(tmp_path / "cube.fits", errors=1, **KNOWN)
    assert_array_equal(image.stokes[:, 0], WHOLE * u.mJy / u.arcsec**2)
    assert_allclose([image.x[0].to_value(u.mas), image.y[0].to_value(u.mas)], [-70, -40])
    assert_allclose(image.wcs.wcs.crval, [200, -60], rtol=1e-12)
