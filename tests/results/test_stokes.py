"""Calibration, derived quantities, their errors, and flags."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, exact_image, image_of, nebula, noisy, result_of, seen_in

from skirtpol.errors import SkirtpolError, SkirtpolWarning
from skirtpol.results import Flag, pixels
from skirtpol.results.image import View
from skirtpol.results.summary import with_error


def uniform(vector, pixels=1):
    return np.ones((4, 1, pixels, pixels)) * np.reshape(vector, (4, 1, 1, 1))


def test_surface_brightness_is_flux_over_solid_angle():
    image = exact_image(uniform([2, 0, 0, 0]))
    assert u.allclose(image.I, 2 * u.Jy / (0.01 * u.arcsec) ** 2)
    assert image.unit == u.MJy / u.sr
    assert u.allclose(image.sed.I, 2 * u.Jy)


@pytest.mark.parametrize(
    ("q", "stokes_u", "angle"),
    [(1, 0, 0), (0, 1, 45), (-1, 0, 90), (-1, -1e-17, 90), (0, -1, -45), (0.5, 0.75**0.5, 30)],
)
def test_degree_and_angle(q, stokes_u, angle):
    image = exact_image(uniform([4, q, stokes_u, -0.4]))
    assert_allclose(image.polarization_degree, 0.25)
    assert_allclose(image.debiased_polarization_degree, 0.25)
    assert_allclose(image.polarization_angle.to_value(u.deg), angle, atol=1e-12)
    assert_allclose(image.circular_polarization, -0.1)
    assert u.allclose(image.polarized_intensity, image.I / 4)


def test_errors_of_derived_quantities_match_their_scatter():
    """Each pixel is one trial. The noise is strongly correlated between I, Q, U and V, as it is in a run."""
    rng = np.random.default_rng(1)
    truth = uniform([1, 0.3, -0.4, 0.2], 64)
    mixing = np.array([[0.2, 0, 0, 0], [0.06, 0.05, 0, 0], [-0.08, 0.04, 0.02, 0], [0.04, 0, 0, 0.01]])
    image = image_of(truth + np.einsum("ij,bj...->bi...", mixing, rng.normal(size=(64, *truth.shape))))
    for name in ("polarized_intensity", "polarization_degree", "polarization_angle", "circular_polarization"):
        quoted = np.sqrt(np.mean(getattr(image, f"{name}_error").value ** 2))
        assert getattr(image, name).value.std() / quoted == pytest.approx(1, abs=4 / np.sqrt(2 * 64**2)), name


def test_debiasing_removes_the_bias_at_three_sigma():
    rng = np.random.default_rng(2)
    truth = uniform([1, 0.018, 0.024, 0], 128)
    batches = truth + 0.01 * np.sqrt(32) * rng.normal(size=(32, *truth.shape)) * uniform([0, 1, 1, 0])
    image, noise_of_mean = image_of(batches), 0.01 / 128
    assert image.polarization_degree.mean() > 0.03 + 15 * noise_of_mean
    assert image.debiased_polarization_degree.value.mean() == pytest.approx(0.03, abs=4 * noise_of_mean)
    assert image.debiased_polarization_degree.min() >= 0


def test_darkness_gives_finite_flagged_values():
    image = exact_image(uniform([0, 0, 0, 0], 3))
    for seen in (image, image.sed, image.rebin(3), image.convolve(2 * u.AU), image.aperture(), image.azimuthal()):
        assert seen.flagged.all()
        assert_array_equal([seen.polarization_degree, seen.debiased_polarization_degree, seen.circular_polarization], 0)
        assert_array_equal(seen.polarization_degree_error, 1)
        assert_allclose(seen.polarization_angle_error.value, np.std(np.linspace(-90, 90, 100_000)), rtol=1e-4)


def test_parts_add_up_with_their_variances():
    rng = np.random.default_rng(3)
    image = image_of(noisy(nebula(), rng), noisy(nebula(), rng)[:, 0])
    for seen in (image, image.sed):
        assert u.allclose(seen.direct.stokes + seen.scattered.stokes, seen.stokes)
        assert u.allclose(np.hypot(seen.direct.stokes_error, seen.scattered.stokes_error), seen.stokes_error)
        assert not seen.direct.stokes[1:].value.any()
        assert (seen.direct.I_error > 0).all()


def test_flags():
    steady, rare = np.ones(16), np.repeat([1.0, 0], [4, 12])
    cases = [  # scattered and direct light in each batch
        (steady, 0 * steady, 0),
        (0 * steady, steady, 0),  # a star and no dust
        (0 * steady, 0 * steady, Flag.FEW),
        (1e-6 * rare, steady, Flag.FEW),  # however faint, it alone carries the polarization
        (steady + np.tile([-0.1, 0.1], 8), 1e-6 * rare, 0),  # this direct light does not matter
        (steady, rare, Flag.FEW),
        (-steady, 0 * steady, Flag.NEGATIVE),
        (np.repeat([100.0, 1], [1, 15]), 0 * steady, Flag.NOISY),
    ]
    for light, direct, flags in cases:
        image = image_of(light[:, None, None, None, None] * uniform([1, 0.1, 0, 0]), direct.reshape(16, 1, 1, 1))
        assert image.flags.item() == image.sed.flags.item() == flags
        assert image.sed.I.value == pytest.approx((light + direct).mean())  # never clipped


def test_a_pixel_that_scattered_light_missed_by_chance_is_flagged():
    scattered = np.zeros((16, 4, 1, 1, 7))
    scattered[:2, 0, 0, 0, 1] = scattered[:, 0, 0, 0, 5] = 0.01
    flagged = image_of(scattered, np.ones((16, 1, 1, 7))).flagged
    assert_array_equal(flagged.ravel(), [1, 1, 1, 0, 0, 0, 0])


def test_heavy_packets_are_reported():
    with pytest.warns(SkirtpolWarning, match=r"heavy packets dominate the noise of 'view' \(0.55, 1 um\)"):
        result = result_of([camera()], [seen_in(noisy(nebula(), np.random.default_rng(0)), heavy=True)])
    assert result.heavy_packets
    assert "heavy packets" in str(result)


@pytest.fixture
def result():
    batches = noisy(nebula(), np.random.default_rng(4))
    instruments = [camera("a&b"), camera("sed", pixels=None)]
    return result_of(instruments, [seen_in(batches), seen_in(batches, image=False)])


def test_an_image_finds_its_frame_in_the_state_that_the_first_release_pickled(result):
    image = result["a&b"].rebin((2, 5))
    old = {"counts": (6, 2), "size": (2 * u.AU.to(u.m), 5 * u.AU.to(u.m)), "center": (0.0, 0.0)}
    frame, view = object.__new__(pixels.Pixels), object.__new__(View)
    frame.__setstate__(old | {"distance": 100 * u.pc.to(u.m), "unit": u.AU, "sky": (0.0, 0.0)})
    view.__setstate__({"name": "a&b", "pixels": frame, "beam": None, "azimuthal": False})
    image._stored_view = view
    assert_allclose(image.placed_at((1, 2) * u.deg).y.value, [-2.5, 2.5])


def test_result_is_a_read_only_mapping_that_pickles(result):
    copy = pickle.loads(pickle.dumps(result))
    assert list(copy) == ["a&b", "sed"]
    assert "other" not in copy
    assert_array_equal(copy["a&b"].rebin(2).stokes_error, result["a&b"].rebin(2).stokes_error)
    with pytest.raises(SkirtpolError, match=r"no instrument 'other': the result has \['a&b', 'sed'\]"):
        result["other"]
    with pytest.raises(SkirtpolError, match=r"no image: use its \.sed"):
        result["sed"].polarization_degree  # noqa: B018
    with pytest.raises(ValueError, match="read-only"):
        copy["a&b"].I[0] *= 2


def test_facts_of_the_run_are_quantities(result):
    assert_array_equal(result.wavelengths.to_value(u.um), [0.55, 1])
    assert u.allclose(result.budget.absorbed, [3e30, 6e30] * u.W / u.m)
    assert u.allclose(result.budget.escaped_error, [7e28, 14e28] * u.W / u.m)
    assert u.allclose(result.grid_mass, 0.99e25 * u.kg)
    assert (result.packets, result.lost_packets, result.seeds, result.ended) == (1000, 2, (1,), "packets")


def test_summaries(result):
    for fact in ("1,000 packets", "seed 1", "all packets were sent", "30% at 0.55 um", "99.00%", "a&b", "no image"):
        assert fact in str(result)
    image = result["a&b"]
    assert with_error(image.sed.I.value[0], image.sed.I_error.value[0]) in str(image)
    for seen in (result, image, image.convolve(2 * u.AU)):
        assert "a&amp;b" in seen._repr_html_()
    assert "12 points from -5.5 to 5.5 AU" in str(image.profile())
    assert "degree" in str(result["sed"])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 +- 0.012"),
        (-0.0001, 0.5, "0.00 +- 0.50"),
        (1.23456e-20, 3.1e-23, "(1.2346 +- 0.0031)e-20"),
        (54321.0, 678.0, "(5.432 +- 0.068)e4"),
        (2.5, 0.0, "2.5"),
    ],
)
def test_values_are_shown_to_their_errors(value, error, text):
    assert with_error(value, error) == text
