"""Arithmetic on images, masks and the star's polarization, against closed forms and the scatter between runs."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, exact_image, image_of, nebula, noisy, result_of, seen_in

from skirtpol.errors import SkirtpolError
from skirtpol.results import Flag

pytestmark = pytest.mark.filterwarnings("error")

RUNS = 300
WEDGE = np.tri(10, 12, dtype=bool)


def runs(seed, *, star=0.0):
    """Independent runs, laid along the wavelength axis, with noise shared along rows and between mirror pixels."""
    truth = nebula(wavelengths=1)
    truth[1] += star * truth[0]
    batches = noisy(np.repeat(truth, RUNS, axis=1), np.random.default_rng(seed), batches=32, level=0.1)
    return result_of([camera()], [seen_in(batches, draws=16)], seed=seed)["view"]


@pytest.fixture(scope="module")
def pair():
    return runs(1, star=0.5), runs(2)


OPERATIONS = {
    "two runs": lambda a, b: a - 2 * b.to("Jy/pixel"),
    "sum over two runs": lambda a, b: (a - b).sum(WEDGE),
    "one run": lambda a, _: a - a.convolve(2 * u.AU),
    "signed weights": lambda a, _: a.sum(WEDGE - 0.5),
    "signed factor": lambda a, _: (a * (WEDGE - 0.5)).aperture(),
    "masked profile": lambda a, _: a.masked(where=WEDGE).radial_profile([1, 3, 5] * u.AU),
    "star": lambda a, _: a.without_star_polarization(2 * u.AU),
    "sum without star": lambda a, _: a.without_star_polarization(2 * u.AU).azimuthal().aperture(4 * u.AU),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_errors_match_the_scatter_between_runs(pair, name):
    derived = OPERATIONS[name](*pair)
    ratios = derived.stokes.value.std(axis=1, ddof=1) / np.sqrt(np.mean(derived.stokes_error.value**2, axis=1))
    assert_allclose(ratios.reshape(4, -1).mean(axis=1), 1, atol=3 / np.sqrt(2 * RUNS))


def test_noise_cancels_within_a_run_and_adds_between_runs(pair):
    a, b = (image.at(1 * u.um) for image in pair)
    assert_allclose((a - a).stokes_error / a.stokes_error, 0, atol=1e-6)
    assert_allclose((a + a).stokes_error, 2 * a.stokes_error)
    assert_allclose((a - b).stokes_error, np.hypot(a.stokes_error, b.stokes_error))
    assert_allclose((np.float64(3) * a / (2 * u.s)).stokes, 1.5 / u.s * a.stokes)
    assert not ((b - 2 * a).flags & Flag.NEGATIVE).any()


def test_the_difference_of_two_noisy_kinds_of_light_never_claims_too_little_noise():
    rng = np.random.default_rng(3)
    image = image_of(1 + 0.1 * rng.normal(size=(16, 4, 1, 4, 4)), 1 + 0.1 * rng.normal(size=(16, 1, 4, 4)))
    assert ((image.direct - image.scattered).I_error >= image.I_error).all()


def test_the_polarization_of_a_star_is_taken_out_of_its_halo():
    disk, star = nebula(21, 21, wavelengths=1), np.zeros((4, 1, 21, 21))
    star[:, 0, 10, 10] = 1e3 * np.array([1, 0.01, -0.02, 0])
    image = exact_image(disk + star).convolve(3 * u.AU).to("Jy/pixel")
    alone = exact_image(disk).convolve(3 * u.AU).to("Jy/pixel")
    ring = {"radius": 3 * u.AU, "inner_radius": 1 * u.AU}
    share = 1 - alone.aperture(**ring).I / image.aperture(**ring).I  # the disk's Q and U cancel around the ring
    expected = image.stokes - share * np.reshape([0, 0.01, -0.02, 0], (4, 1, 1, 1)) * image.I
    assert_allclose(image.without_star_polarization(**ring).stokes.value, expected.value, atol=1e-12)
    cleaned = image.azimuthal().without_star_polarization(**ring)
    assert abs(cleaned.U).max() < 0.05 * abs(image.azimuthal().U).max()


def test_q_phi_is_blurred_and_moved_by_way_of_q_and_u():
    image, center = exact_image(nebula()).to("Jy/pixel"), [1, 2] * u.AU
    assert_allclose(
        image.azimuthal(center).convolve(3 * u.AU).stokes.value,
        image.convolve(3 * u.AU).azimuthal(center).stokes.value,
        atol=1e-14,
    )
    assert_allclose(image.azimuthal(center).azimuthal().stokes.value, image.azimuthal().stokes.value, atol=1e-14)


def test_masked_pixels_are_left_out():
    light = np.ones((4, 1, 9, 9))
    light[0, 0, 4, 4] = 1e20
    image = exact_image(light).to("Jy/pixel").masked(1.2 * u.AU)
    assert image.mask.sum() == 5
    assert image.aperture().I.value == pytest.approx(76)
    assert image.convolve(2 * u.AU).I.max().value < 1 + 1e-12
    assert_array_equal(image.convolve(2 * u.AU).mask, image.mask)
    assert_array_equal(np.argwhere(image.rebin(3).mask), [[1, 1]])
    rings = image.radial_profile([0, 0.5, 2, 4] * u.AU)
    assert_allclose(rings.I.value, [[0, 1, 1]])
    assert_array_equal(rings.flags, [[Flag.MASKED, 0, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: image + 1, "must be a Image"),
        (lambda image: image - image.azimuthal(), "one has Qφ and Uφ"),
        (lambda image: image.azimuthal() - image.azimuthal([1, 0] * u.AU), "their centres differ"),
        (lambda image: image - image.rebin(2), "on_pixels_of"),
        (lambda image: image - image.at(1 * u.um), "their wavelengths are"),
        (lambda image: image / image, "use their arrays"),
        (lambda image: image / 0, "divided by zero"),
        (lambda image: image * np.nan, "must be finite"),
        (lambda image: image * np.ones(12), "must be one number or have the shape"),
        (lambda image: image.sum(WEDGE.T), "must have the image's shape"),
        (lambda image: image.sum(WEDGE & False), "selects no pixel"),
        (lambda image: image.masked(), "takes a radius"),
        (lambda image: image.masked(where=WEDGE * 0.5), "truth values"),
        (lambda image: image.masked(3 * u.AU).without_star_polarization(1 * u.AU), "needs a positive I"),
        (lambda image: image.cropped(1 * u.AU, center=[50, 0] * u.AU), "holds no pixel"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(SkirtpolError, match=message):
        call(exact_image(nebula()))
