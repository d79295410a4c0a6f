"""Observations as a fit compares them with a model."""

import functools
import pickle

import astropy.units as u
import numpy as np
import pytest
from small_models import ball, camera, point, run, simulation

import skirtpol as sp
from skirtpol.fitting import ImageData, SedData

WAVELENGTHS = [1, 2] * u.um
SKY = {"pixel_size": 0.2 * u.au, "distance": 1 * u.pc, "wavelength": 2 * u.um}
PSF = np.random.default_rng(0).random((3, 5))


@functools.cache
def result():
    """The star is off the centre, so that the light is polarized."""
    cameras = [camera("fine", roll=20, pixels=26, field=2.6), camera("side", 90, roll=10, pixels=0)]
    model = simulation([point((0, 0, 0.6))], ball(0.3, sp.dust.electrons()), cameras, WAVELENGTHS)
    return run(model, 2000, plain=True)


def image(planes="Qphi Uphi", size=10, **options):
    values = np.random.default_rng(1).normal(size=(len(planes.split()), size, size))
    return sp.observed_image(values, planes=planes, **SKY | {"errors": 2.0, "unit": "mJy/arcsec2"} | options)


@pytest.mark.parametrize(
    ("observed", "options"),
    [
        (image(), {"fwhm": 0.5 * u.au, "stokes": "QU", "coronagraph": 0.3 * u.au}),
        (image("I Q U", star=(4, 5.2)), {"psf": PSF, "psf_pixel_size": 0.15 * u.au}),
        (image("Qphi", unit="adu").masked(0.3 * u.au), {"free_scale": True}),
        (image("I Q U").convolve([0.6, 0.4] * u.au, position_angle=30 * u.deg).to("Jy/beam"), {"stokes": "I"}),
    ],
    ids=["azimuthal", "psf", "counts", "beam"],
)
def test_the_quick_comparison_gives_what_the_operations_of_an_image_do(observed, options):
    data = ImageData(observed, instrument="fine", **options)
    comparison, rows = data._comparison(), ["IQUV".index(letter) for letter in data.stokes]
    model, used = data._model(result(), 1.0), ~data.image.mask
    expected = (model.stokes[rows, 0][:, used] / data.image.stokes_error[rows, 0][:, used]).to_value(u.one).ravel()
    assert np.abs(expected).max() > 0
    for each in comparison, pickle.loads(pickle.dumps(comparison)):
        np.testing.assert_allclose(each.sample(result()), expected, atol=1e-9 * np.abs(expected).max())


def test_an_image_with_a_beam_blurs_the_model_by_it():
    data = ImageData(image("I Q U").convolve(0.5 * u.au))
    assert u.allclose(data.fwhm, 0.5 * u.arcsec)


def test_correlated_noise_counts_in_sums_over_pixels():
    """With a Gaussian correlation of FWHM w, each pixel goes with πw² / ln 16 pixels."""
    ones = np.ones((1, 900))
    plain, smooth = (ImageData(image(size=30, **more))._comparison() for more in ({}, {"noise_fwhm": 0.6 * u.au}))
    assert plain.correlated(ones).mean() == 1
    assert smooth.correlated(ones).mean() == pytest.approx(np.pi * 9 / np.log(16), rel=1e-3)


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        ("I", lambda sed: sed.I.to(u.W / u.m**2, u.spectral_density(WAVELENGTHS))),
        ("U", lambda sed: sed.U.to(u.mJy)),
        ("Q/I", lambda sed: (sed.Q / sed.I).to(u.percent)),
        ("polarization_degree", lambda sed: sed.polarization_degree),
        ("polarization_angle", lambda sed: sed.polarization_angle + [180, -360] * u.deg),
    ],
)
def test_values_that_equal_the_model_leave_no_residual(quantity, expected):
    values = expected(result()["side"].sed)
    comparison = SedData(values, abs(values) / 100, quantity=quantity, instrument="side")._comparison()
    np.testing.assert_allclose(comparison.predicted(comparison.sample(result())), 100 * np.sign(values.value))


def test_a_curve_over_instruments_leaves_out_what_is_missing():
    values = u.Quantity([np.nan * u.Jy, result()["side"].sed.I[1]])
    comparison = SedData(values, values[1] / 5, instrument=["fine", "side"], wavelengths=2 * u.um)._comparison()
    assert comparison.predicted(comparison.sample(result())) == pytest.approx([5])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ImageData(image(unit="adu")), "no flux calibration: give free_scale=True"),
        (lambda: ImageData(image(), stokes="I"), "stokes must be out of 'QU'"),
        (lambda: ImageData(image(), psf=np.ones((2, 2))), "no middle pixel"),
        (lambda: ImageData(image(), fwhm=1 * u.au, psf=PSF), "either fwhm"),
        (lambda: ImageData(image(), coronagraph=9 * u.au), "no pixel with a positive error"),
        (lambda: ImageData(image(size=15), instrument="fine"), "misses 56 pixels"),
        (lambda: ImageData(image()), "give each observation its instrument="),
        (lambda: ImageData(image(), instrument="side"), "no image"),
        (lambda: SedData([1, 2], 1), "must be in a unit like Jy, not plain numbers"),
        (lambda: SedData([1, 2] * u.ABmag, 1), "not magnitudes"),
        (lambda: SedData([1, 2] * u.Jy, [1, 0] * u.Jy), "errors must be positive, not 0.0 at index 1"),
        (lambda: SedData([1, np.inf] * u.Jy, 1 * u.Jy), "values must be finite"),
        (lambda: SedData([1, 2], 1, quantity="Q/I", free_scale=True), "free_scale is for fluxes"),
        (lambda: SedData([1, 2, 3] * u.Jy, 1 * u.Jy, instrument="side"), r"shape \(3,\), for 1 instruments and 2"),
        (lambda: SedData(1 * u.Jy, 1 * u.Jy, instrument="side", wavelengths=3 * u.um), "a value is at 3 um"),
        (lambda: SedData([1, 2] * u.Jy, 1 * u.Jy, instrument="top"), "of the instrument 'top'"),
    ],
)
def test_bad_data_are_refused(make, message):
    with pytest.raises(sp.ModelError, match=message):
        make()._comparison().sample(result())
