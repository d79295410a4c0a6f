"""Operations on images, against closed forms and against the same operations on each batch."""

import astropy.units as u
import numpy as np
import pytest
from astropy.convolution import Gaussian2DKernel
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import convolve2d
from synthetic_results import exact_image, image_of, nebula, noisy

from skirtpol.errors import SkirtpolError, SkirtpolWarning

LOPSIDED = np.array([[0, 1, 0, 0, 0], [0, 2, 9, 3, 1], [0, 0, 1, 0, 4.0]])
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def unpolarized(plane, **options):
    return exact_image(np.array([1, 0, 0, 0])[:, None, None, None] * plane, **options).to("Jy/pixel")


def point(size, **options):
    plane = np.zeros((size, size))
    plane[size // 2, size // 2] = 1
    return unpolarized(plane, **options)


def moments(image):
    """The covariance of x and y in AU², weighted by I."""
    x, y = np.meshgrid(image.x.to_value(u.AU), image.y.to_value(u.AU))
    return np.cov([x.ravel(), y.ravel()], aweights=np.abs(image.I.value.ravel()), bias=True)


OPERATIONS = {
    "aperture": lambda image: image.aperture(3.3 * u.AU, center=[2.5, -1] * u.AU),
    "rebin": lambda image: image.rebin((4, 2)),
    "uneven rebin": lambda image: image.rebin(pixels=(5, 3)),
    "gaussian": lambda image: image.convolve(3 * u.AU),
    "psf": lambda image: image.convolve(psf=LOPSIDED),
    "cut": lambda image: image.cut(y=1.2 * u.AU),
    "profile": lambda image: image.profile("y"),
    "azimuthal": lambda image: image.azimuthal([1, 1] * u.AU),
    "chain": lambda image: image.convolve(2 * u.AU).rebin(2).azimuthal().radial_profile(),
}


@pytest.fixture(scope="module")
def trials():
    """Independent runs, laid along the wavelength axis, with noise shared along rows and between mirror pixels."""
    truth = np.repeat(nebula(wavelengths=1), 300, axis=1)
    return image_of(noisy(truth, np.random.default_rng(5), batches=32, level=0.1))


@pytest.mark.parametrize("name", OPERATIONS)
def test_errors_match_the_scatter_between_runs(trials, name):
    """The rms of 300 trials is good to 4%, and less in the mean over values. Independent pixels would miss by 40%+."""
    derived = OPERATIONS[name](trials)
    scatter = derived.stokes.value.std(axis=1, ddof=1)
    quoted = np.sqrt(np.mean(derived.stokes_error.value**2, axis=1))
    assert_allclose((scatter / quoted).reshape(4, -1).mean(axis=1), 1, atol=3 / np.sqrt(2 * 300))
    polarized = derived.polarization_degree.value.mean(0) > 5 * derived.polarization_degree_error.value.mean(0)
    ratios = derived.polarization_degree.value.std(0) / np.sqrt(np.mean(derived.polarization_degree_error.value**2, 0))
    assert np.mean(ratios, where=polarized) == pytest.approx(1, abs=3 / np.sqrt(2 * 300))


def test_sums_of_one_kind_of_light_never_claim_too_little_noise():
    """Direct light with independent pixels hides that the scattered light's noise is the same in all of them."""
    rng = np.random.default_rng(10)
    scattered = (1 + 0.1 * rng.normal(size=(16, 1, 200, 1, 1))) * np.ones((4, 1, 6, 6))
    direct = 1 + 0.5 * rng.normal(size=(16, 200, 6, 6))
    image = image_of(scattered, direct)
    for part in (image.scattered.to("Jy/pixel"), image.direct.azimuthal()):
        flux = part.aperture()
        assert flux.I.std() < np.sqrt(np.mean(flux.I_error**2))
    with_star = image_of(scattered, np.ones_like(direct))
    assert u.allclose(with_star.scattered.aperture().I_error, with_star.aperture().I_error)
    assert not with_star.direct.aperture().I_error.value.any()


def test_one_pixel_keeps_its_errors_and_a_copy_doubles_them():
    batches = noisy(nebula(), np.random.default_rng(6))
    image = image_of(batches)
    cut = image.cut(y=image.y[3])
    assert u.allclose(cut.stokes_error, image.stokes_error[:, :, 3])
    assert_allclose(cut.polarization_degree_error, image.polarization_degree_error[:, 3])
    assert_array_equal(cut.flags, image.flags[:, 3])
    twice = image_of(np.repeat(batches, 2, axis=-1)).to("Jy/pixel").rebin((2, 1))
    assert u.allclose(twice.stokes_error, 2 * image.to("Jy/pixel").stokes_error)


def test_rebinning_cures_too_few_contributions():
    batches = np.zeros((16, 4, 1, 4, 4))
    batches[:, 0, 0] = np.eye(16).reshape(16, 4, 4)
    assert image_of(batches).flagged.all()
    assert image_of(batches).rebin(2).flagged.all()
    assert not image_of(batches).rebin(4).flagged.any()


@pytest.mark.parametrize("unit", ["MJy/sr", "Jy/pixel", "mJy/arcsec2", "W/(m2 um arcsec2)"])
@pytest.mark.parametrize("name", ["rebin", "uneven rebin", "gaussian", "psf"])
def test_flux_is_conserved_in_any_unit(name, unit):
    stokes = nebula(center=(4, -3))
    image = OPERATIONS[name](exact_image(stokes).to(unit))
    assert image.unit == u.Unit(unit)
    assert_allclose(image.aperture().stokes.to_value(u.Jy), stokes.sum((2, 3)), rtol=1e-12)


def test_rebinning_adds_blocks():
    stokes = nebula()
    image = exact_image(stokes, center=[3, 4] * u.AU).rebin((3, 2))
    assert_allclose(image.to("Jy/pixel").stokes.value, stokes.reshape(4, 2, 5, 2, 4, 3).sum((3, 5)), atol=1e-14)
    assert_allclose(image.x.to_value(u.AU), [-1.5, 1.5, 4.5, 7.5])


def test_units():
    image = point(3)
    assert u.allclose(image.to("mJy/arcsec2").I.max(), 1e7 * u.mJy / u.arcsec**2)
    assert image.to("W/(m2 um pix)").I.max().value == pytest.approx(1e-26 * 2.99792458e14 / 0.55**2)
    assert u.allclose(image.pixel_solid_angle, 1e-4 * u.arcsec**2)


@pytest.mark.parametrize("pixel", [0.1, 0.37, 1, 4, 30] * u.AU)
def test_point_source_of_one_jansky_peaks_at_one_per_beam(pixel):
    image = point(101, field=101 * pixel)
    beams = [{"fwhm": 0.02 * u.arcsec}, {"fwhm": [3, 2] * u.AU, "position_angle": 30 * u.deg}, {"psf": LOPSIDED}]
    for beam in beams:
        assert image.convolve(**beam).to("Jy/beam").I.max().value == pytest.approx(1, abs=1e-12)


def test_beam_has_the_gaussian_area_also_after_more_steps():
    sky = unpolarized(np.ones((40, 40))).convolve(3 * u.AU).to("Jy/beam")
    assert_allclose(sky.I.value, np.pi * 9 / (4 * np.log(2)))
    assert_allclose(sky.rebin(2).I.value, np.pi * 9 / (4 * np.log(2)))
    assert_allclose(sky.convolve(4 * u.AU).I.value, np.pi * 25 / (4 * np.log(2)))


def test_gaussian_has_its_width_and_angle_on_oblong_pixels():
    image = point(81, field=[81, 60] * u.AU)
    assert_allclose(moments(image.convolve(5 * u.AU)), np.eye(2) * (5 / FWHM_PER_SIGMA) ** 2, atol=1e-9)
    variances, axes = np.linalg.eigh(moments(image.convolve([8, 4] * u.AU, position_angle=30 * u.deg)))
    assert_allclose(np.sqrt(variances) * FWHM_PER_SIGMA, [4, 8])
    assert -axes[0, 1] / axes[1, 1] == pytest.approx(np.tan(np.radians(30)))  # towards the north-east, the upper left


def test_psf_is_the_image_of_a_point():
    assert_allclose(point(7).convolve(psf=LOPSIDED).I.value[0, 2:5, 1:6], LOPSIDED / LOPSIDED.sum(), atol=1e-15)
    fine = point(7).convolve(psf=np.kron(LOPSIDED, np.ones((2, 2))), psf_pixel_size=5 * u.mas)
    assert_allclose(fine.I.value[0, 2:5, 1:6], LOPSIDED / LOPSIDED.sum(), atol=1e-12)
    image = exact_image(nebula())
    from_kernel = image.convolve(psf=Gaussian2DKernel(2, x_size=41, y_size=41))
    assert u.allclose(from_kernel.I, image.convolve(2 * FWHM_PER_SIGMA * u.AU).I, rtol=1e-10)


def test_convolution_keeps_light_twenty_decades_below_a_star():
    plane = 1e-20 * np.random.default_rng(7).uniform(1, 2, (30, 40))
    plane[5, 5] = 1
    plane[20:, 30:] = 0
    image = unpolarized(plane)
    direct_sum = convolve2d(plane, LOPSIDED / LOPSIDED.sum(), "same")
    assert_allclose(image.convolve(psf=LOPSIDED, edges="open").I.value[0], direct_sum, rtol=1e-10)
    assert 1e-20 < image.convolve(2 * u.AU).I.value[0, 10, 25] < 2e-20


def test_azimuthal_parameters_about_any_center():
    image = exact_image(nebula(center=(2, -1)), center=[10, 0] * u.AU)
    turned = image.azimuthal([0.12, -0.01] * u.arcsec)
    assert_allclose(turned.Q / image.I, 0.3)
    assert_allclose(turned.U / image.I, 0, atol=1e-12)
    # The field at 45°, due north of the centre, is turned back by 45° from the tangent at 90°.
    north = exact_image(np.reshape([1.0, 0, 1, 0], (4, 1, 1, 1))).azimuthal([0, -5] * u.AU)
    assert_allclose(north.U / north.I, -1)


@pytest.mark.parametrize(("inner", "outer"), [(0, 0.2), (0, 3), (1.7, 4.1), (2, 2.001)])
def test_apertures_have_exact_areas(inner, outer):
    sky = unpolarized(np.ones((20, 12)), field=[12, 10] * u.AU)
    flux = sky.aperture(outer * u.AU, inner_radius=inner * u.AU, center=[1.1, -0.4] * u.AU).I.to_value(u.Jy)
    assert flux == pytest.approx(2 * np.pi * (outer**2 - inner**2), rel=1e-9)


def test_ring_lets_no_starlight_in():
    plane = np.full((11, 11), 1e-20)
    plane[5, 7] = 1
    ring = unpolarized(plane).aperture(3 * u.AU, inner_radius=0.71 * u.AU, center=[2, 0] * u.AU)
    assert ring.I.value / 1e-20 == pytest.approx(np.pi * (9 - 0.71**2))


def test_aperture_past_the_frame_warns():
    with pytest.warns(SkirtpolWarning, match="beyond the frame"):
        assert point(5).aperture(100 * u.AU).I.value == pytest.approx(1)


def test_cuts_through_a_slope():
    x, y = np.meshgrid(np.arange(40) - 19.5, np.arange(30) - 14.5)
    image = unpolarized(100 + x + 2 * y)
    assert_allclose(image.cut(y=3.2 * u.AU).I.value[0], 106.4 + x[0])
    assert_allclose(image.cut(x=-0.04 * u.arcsec, width=6 * u.AU).I.value[0], 96 + 2 * y[:, 0])
    slanted = image.cut(position_angle=60 * u.deg, center=[2, 1] * u.AU, width=3 * u.AU)
    offsets = slanted.positions.to_value(u.AU)
    expected = 104 + offsets * (2 * np.cos(np.pi / 3) - np.sin(np.pi / 3))
    assert_allclose(slanted.I.value[0, 3:-3], expected[3:-3], atol=0.25)  # a tenth of a pixel
    upright = image.cut(position_angle=0 * u.deg, center=[0.5, 0.5] * u.AU)
    assert_allclose(upright.I.value, image.cut(x=0.5 * u.AU).I.value)


def test_profile_sums_stokes_parameters_first():
    stokes = np.zeros((4, 1, 2, 3))
    stokes[:2, 0, 0], stokes[:2, 0, 1] = [[3], [1.5]], [[1], [-0.5]]  # both rows are 50% polarized
    image = exact_image(stokes).to("Jy/pixel")
    assert_allclose(image.profile("x").polarization_degree, [[0.25] * 3])
    assert_allclose(image.profile("y").I.value, [[3, 1]])


def test_radial_profile_follows_the_light():
    profile = exact_image(nebula(80, 80)).to("Jy/pixel").azimuthal().radial_profile()
    radii = profile.positions.to_value(u.AU)
    assert_allclose(radii, np.arange(40) + 0.5)
    assert_allclose(profile.I.value[0, 2:], np.exp(-radii[2:] / 10), rtol=0.01)
    assert_allclose(profile.Q / profile.I, 0.3)


def test_choosing_a_wavelength():
    image = exact_image(nebula())
    assert_array_equal(image.at(1000 * u.nm).stokes, image.stokes[:, 1:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: image.at(2 * u.um), "no wavelength 2 um: the run has 0.55, 1 um"),
        (lambda image: image.to("Jy/beam"), "convolve the image first"),
        (lambda image: image.convolve(psf=LOPSIDED).convolve(2 * u.AU).to("Jy/beam"), "not known"),
        (lambda image: image.to("kg"), "unit like"),
        (lambda image: image.to("janskies"), "not a unit"),
        (lambda image: image.convolve(2), "fwhm needs a unit"),
        (lambda image: image.convolve(0 * u.AU), "must be positive"),
        (lambda image: image.convolve(1 * u.deg), "out of all scale"),
        (lambda image: image.convolve([1, 2] * u.AU), "larger first"),
        (lambda image: image.convolve(), "either fwhm"),
        (lambda image: image.convolve(psf=LOPSIDED, position_angle=1 * u.deg), "either fwhm"),
        (lambda image: image.convolve(1 * u.AU, edges="wrap"), "edges must be"),
        (lambda image: image.convolve(psf=np.ones((4, 4))), "no middle pixel"),
        (lambda image: image.convolve(psf=np.zeros((3, 3))), "positive sum"),
        (lambda image: image.convolve(psf=[[1, np.nan, 1]]), r"finite .* at \[0, 1\]"),
        (lambda image: image.convolve(psf=[1, 2, 1]), "two axes"),
        (lambda image: image.convolve(psf="psf.fits"), "array of real numbers"),
        (lambda image: image.convolve(psf=LOPSIDED, psf_pixel_size=1 * u.deg), "at most"),
        (lambda image: image.rebin(4), "does not divide 12 × 10"),
        (lambda image: image.rebin(0), "at least 1"),
        (lambda image: image.rebin(pixels=20), "more pixels"),
        (lambda image: image.aperture(1 * u.AU, center=[1, 0] * u.pc), "outside the frame"),
        (lambda image: image.aperture(1 * u.AU, inner_radius=2 * u.AU), "below radius"),
        (lambda image: image.cut(y=9 * u.AU), "outside the frame, which has x from -6 to 6 and y from -5 to 5 AU"),
        (lambda image: image.cut(position_angle=0 * u.deg, center=[1, 0] * u.pc), "outside the frame"),
        (lambda image: image.cut(x=0 * u.AU, y=0 * u.AU), "one of x, y"),
        (lambda image: image.profile("z"), "along must be"),
        (lambda image: image.radial_profile([2, 1] * u.AU), "rise"),
        (lambda image: image.radial_profile([0, 50, 60] * u.AU), "a ring lies outside"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(SkirtpolError, match=message):
        call(exact_image(nebula()))
