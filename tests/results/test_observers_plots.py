"""Plots as an observer reads them: sky axes, beam and compass, what is left out, and sweeps of inclinations."""

import itertools

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from synthetic_results import camera, drawn_segments, exact_image, image_of, nebula, noisy, result_of, seen_in

import skirtpol as sp
from skirtpol import cli

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure(figsize=(3, 3), layout="compressed").subplots()


def disk_with_star():
    """The disk ends at 8 au, and has 10⁻⁷ of the star's light in a pixel."""
    light = nebula(41, 41, wavelengths=1) * (np.hypot(*np.indices((41, 41)) - 20) < 8)
    star = np.zeros((16, 1, 41, 41))
    star[..., 20, 20] = 1e7
    return image_of(noisy(light, np.random.default_rng(1), level=0.1), star).to("Jy/pixel")


def test_sky_axes_have_east_to_the_left_and_all_marks_at_their_position_angles(ax):
    stokes = np.ones((4, 1, 12, 12)) * np.reshape([1, 0.1 * np.cos(1), 0.1 * np.sin(1), 0], (4, 1, 1, 1))
    image = exact_image(stokes, center=[2, 0] * u.AU).convolve([3, 1] * u.AU, position_angle=0.5 * u.rad)
    image.plot(ax, sky=True)
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\Delta$RA (arcsec)", r"$\Delta$Dec (arcsec)")
    assert_allclose(ax.get_xlim(), [0.04, -0.08])
    _, spans = drawn_segments(ax)
    assert_allclose(np.arctan2(*spans.T), 0.5)
    (beam,) = ax.findobj(lambda artist: artist.get_gid() == "beam")
    (left, up), scale = np.diff(beam.get_transform().transform([(0, -1), (0, 1)]), axis=0)[0], ax.bbox.width / 12
    assert_allclose([np.arctan2(-left, up), np.hypot(left, up) / scale], [0.5, 3])
    north, east = (text.get_window_extent() for text in ax.texts)
    assert [text.get_text() for text in ax.texts] == ["N", "E"]
    assert east.x0 < north.x0
    assert east.y1 < north.y1 < ax.bbox.y1
    assert ax.images[0].colorbar.ax.bbox.height == pytest.approx(ax.bbox.height)


def test_an_observation_has_sky_axes_and_noise_is_pale(ax):
    noise = np.random.default_rng(0).normal(size=(2, 30, 30))
    known = {"distance": 1 * u.pc, "wavelength": 1 * u.um, "pixel_size": 1 * u.mas}
    sp.observed_image(noise, planes="Qphi Uphi", **known).plot(ax, quantity="U")
    assert ax.xaxis_inverted()
    assert np.std(ax.images[0].norm(noise[1])) < 0.13  # of the colour bar


def test_noise_in_u_phi_stays_pale_beside_the_wings_of_a_beam():
    _, ax = disk_with_star().convolve(3 * u.AU).plot_azimuthal(Figure().subplots(2))
    assert abs(ax.images[0].norm(ax.images[0].get_array()) - 0.5).max() < 1 / 6  # the middle third of the bar


def test_segments_lie_on_the_disk_and_a_blurred_star_saturates(ax):
    disk_with_star().convolve(2 * u.AU).plot(ax, segments=14)
    radii = np.hypot(*drawn_segments(ax)[0].T)
    assert len(radii) > 15
    assert radii.max() < 8 + 2
    assert ax.images[0].get_clim()[1] < 1e3


def test_a_profile_shows_the_disk_rather_than_the_star(ax):
    cut = disk_with_star().convolve(1.5 * u.AU).cut(y=0 * u.AU)
    bottom, top = cut.plot(ax, quantity="I").get_ylim()
    assert ax.get_yscale() == "log"
    assert 1e-3 < bottom < 0.3 < top < 10 < 1e6 < cut.I.max().value


@pytest.mark.parametrize("unit", ["deg", "pc", "km", "au"])
def test_the_labels_of_ticks_do_not_touch(unit):
    ax = Figure(figsize=(3.2, 2.4), layout="compressed").subplots()
    exact_image(nebula(), field=[2400, 2000] * u.AU).plot(ax, axis_unit=unit, segments=0)
    ax.figure.draw_without_rendering()
    left, right = ax.get_xlim()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels() if left <= label.get_position()[0] <= right]
    assert len(boxes) > 1
    assert all(a.x1 + 3 < b.x0 for a, b in itertools.pairwise(boxes))


def test_a_sweep_of_inclinations(ax, tmp_path):
    instruments = [camera(f"i{i}", pixels=None, inclination=i * u.deg) for i in (60, 0, 30)]
    instruments.append(camera("other", pixels=None, azimuth=90 * u.deg))
    light = [np.ones((16, 4, 2, 1, 1)) * np.reshape([1, q, 0, 0], (4, 1, 1, 1)) for q in (0.06, 0, 0.03, 0.5)]
    result = result_of(instruments, [seen_in(each, image=False) for each in light])
    result.plot_inclinations(ax)
    assert [each.get_label() for each in ax.containers] == ["0.55 µm", "1 µm"]
    assert_allclose(ax.containers[1].lines[0].get_xydata(), [[0, 0], [30, 3], [60, 6]])
    result.write(tmp_path)
    assert cli.main(["plot", str(tmp_path), "--kind", "inclinations", "-o", str(tmp_path / "sweep.svg")]) == 0
    assert "Inclination" in (tmp_path / "sweep.svg").read_text()
    with pytest.raises(sp.ModelError, match="no two instruments"):
        sp.load(tmp_path / "i0.fits").plot_inclinations(ax)
    with pytest.raises(sp.ModelError, match="there is no wavelength"):
        result.plot_inclinations(ax, wavelength=3 * u.um)
