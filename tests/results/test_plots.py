import astropy.units as u
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, drawn_segments, exact_image, image_of, nebula, noisy, result_of, seen_in

from skirtpol import cli
from skirtpol.errors import SkirtpolError
from skirtpol.results.drawing import SYMBOLS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def image():
    return image_of(noisy(nebula(), np.random.default_rng(1)))


def test_map_shows_the_array_with_north_up_and_units(ax, image):
    assert image.plot(ax, wavelength=1 * u.um, axis_unit="arcsec") is ax
    (picture,) = ax.images
    assert_array_equal(picture.get_array(), image.I.value[1])
    assert picture.origin == "lower"
    assert_allclose([*ax.get_xlim(), *ax.get_ylim()], [-0.06, 0.06, -0.05, 0.05])
    assert (ax.get_xlabel(), ax.get_title()) == ("$x$ (arcsec)", "view, 1 µm")
    assert picture.colorbar.ax.get_ylabel() == "$I$ (MJy sr$^{-1}$)"
    assert not pyplot.get_fignums()


def test_segments_follow_the_field_on_oblong_pixels(ax):
    stokes = np.ones((4, 1, 12, 40)) * np.reshape([1, 0.1 * np.cos(1), 0.1 * np.sin(1), 0], (4, 1, 1, 1))
    exact_image(stokes, field=[20, 12] * u.AU).plot(ax, segments=5, scale=0.2)
    middles, spans = drawn_segments(ax)
    assert len(middles) == 5 * 3
    assert ax.get_aspect() == 1
    assert_allclose(np.arctan2(-spans[:, 0], spans[:, 1]), 0.5)  # from up towards the left
    (key,) = ax.artists
    bar, text = key.get_child().get_children()
    assert text.get_text() == "20%"
    assert_allclose(np.hypot(*spans.T), np.ptp(bar.get_children()[0].get_xdata()) / 2)


def test_turned_segments_are_at_right_angles(ax):
    stokes = np.ones((4, 1, 8, 8)) * np.reshape([1, 0.1 * np.cos(1), 0.1 * np.sin(1), 0], (4, 1, 1, 1))
    exact_image(stokes).plot(ax, turned=True)
    _, spans = drawn_segments(ax)
    assert_allclose(spans[:, 1] / spans[:, 0], np.tan(0.5))


@pytest.mark.parametrize("turned", [False, True])
def test_streamlines_of_a_nebula_are_circles_or_rays(ax, turned):
    exact_image(nebula(48, 40, wavelengths=1, center=(3, -2))).plot(ax, streamlines=True, turned=turned, segments=16)
    (lines,) = ax.collections
    curves = [(curve - [3, -2]) @ [1, 1j] for curve in lines.get_segments()]
    parts = [part for curve in curves for part in np.split(curve, np.flatnonzero(abs(curve) < 6))]
    outer = [part[1:] for part in parts if len(part) > 6]
    assert len(outer) > 5
    for curve in outer:
        assert np.ptp(np.angle(curve / curve[0]) if turned else np.log(abs(curve))) < 0.03
    assert max(abs(np.diff(curve)).sum() for curve in curves) > (15 if turned else 50)


def test_segments_that_are_only_noise_are_left_out(ax):
    stokes = nebula(48, 48, wavelengths=1)
    stokes[1:, :, 24:] = 0
    image_of(noisy(stokes, np.random.default_rng(2))).plot(ax)
    y = drawn_segments(ax)[0][:, 1]
    assert (y < 0).sum() == 24 * 12
    assert (y > 0).sum() < 0.05 * 24 * 12  # noise passes 3 sigma 1% of the time, and more with estimated errors


@pytest.mark.parametrize("unit", ["MJy/sr", "Jy/pixel"])
def test_segments_below_the_colour_bar_are_left_out(ax, unit):
    stokes = np.ones((4, 1, 12, 12)) * np.reshape([1, 0.1, 0, 0], (4, 1, 1, 1))
    stokes[:, :, 6:] /= 2
    image = exact_image(stokes).to(unit)
    image.plot(ax, segments=4, vmin=0.75 * image.I.max())
    y = drawn_segments(ax)[0][:, 1]
    assert len(y) == 8
    assert (y < 0).all()


def test_four_stokes_maps_and_azimuthal_maps(image):
    panels = image.plot_stokes(Figure().subplots(2, 2))
    for panel, plane in zip(panels, image.stokes.value[:, 0], strict=True):
        assert_array_equal(panel.images[0].get_array(), plane)
    assert panels[1].images[0].get_clim() == panels[2].images[0].get_clim()
    panels = image.plot_azimuthal(Figure().subplots(2), center=[1, 0] * u.AU, vmax=1e14 * u.Jy / u.sr)
    assert_array_equal(panels[1].images[0].get_array(), image.azimuthal([1, 0] * u.AU).U.value[0])
    assert panels[0].images[0].colorbar.ax.get_ylabel().startswith(r"$Q_\phi$")
    assert_allclose(panels[0].images[0].get_clim(), (-1e8, 1e8))


def test_spectrum_and_profile_show_percent(image):
    ax = image.sed.plot(Figure().subplots())
    assert_allclose(ax.lines[0].get_xydata().T, [[0.55, 1], 100 * image.sed.polarization_degree.value])
    assert ax.get_ylabel() == "Polarization degree (%)"
    cut = image.cut(x=2 * u.AU)
    ax = cut.plot(Figure().subplots())
    assert_allclose(ax.lines[1].get_xydata().T, [image.y.value, 100 * cut.polarization_degree.value[1]])
    assert [line.get_label() for line in ax.lines] == ["0.55 µm", "1 µm"]


def test_every_quantity_can_be_drawn_without_light():
    dark = exact_image(np.zeros((4, 1, 3, 3)))
    figure = Figure(dpi=20)
    for quantity, row in zip(SYMBOLS, figure.subplots(len(SYMBOLS), 3), strict=True):
        for seen, ax in zip((dark, dark.sed, dark.profile()), row, strict=True):
            seen.plot(ax, quantity=quantity)
        assert np.isfinite(row[0].images[0].get_clim()).all()
    figure.draw_without_rendering()


def test_a_figure_is_made_when_none_is_given(image):
    figures = {image.plot().figure, image.plot_stokes()[0].figure, image.sed.plot().figure}
    assert len(figures) == len(pyplot.get_fignums()) == 3
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "P"}, "must be one of I, Q"),
        ({"wavelength": 1}, "needs a unit"),
        ({"axis_unit": "kg"}, "length or angle"),
        ({"vmax": 1 * u.Jy}, "vmax must be in a unit like MJy / sr"),
        ({"segments": -1}, "at least 0"),
        ({"vmin": 2, "vmax": 1}, "vmin must be below vmax"),
    ],
)
def test_mistakes_are_named(ax, image, options, message):
    with pytest.raises(SkirtpolError, match=message):
        image.plot(ax, **options)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    light = noisy(nebula(), np.random.default_rng(3))
    result_of([camera("$x_{$"), camera("sed", pixels=None)], [seen_in(light), seen_in(light, image=False)]).write("out")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "arguments", ["$x_{$.fits", "$x_{$.fits --kind azimuthal --fwhm 0.02 --wavelength 1 --axis-unit mas", "sed.fits"]
)
def test_command_draws_a_file(arguments):
    assert cli.main(["plot", *f"out/{arguments} -o new/picture.png".split()]) == 0
    assert pyplot.imread("new/picture.png").std() > 0.05


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("out/absent.fits -o a.png", "No such file"),
        ("out -o a.png", "name one of"),
        ("out/sed.fits -o a.fits", "must end in one of .png"),
        ("out/sed.fits -o a.png --kind stokes", "has no image"),
        ("out/sed.fits -o a.png --fwhm 1", "is for maps"),
        ("out/$x_{$.fits -o a.png --wavelength 3", "the run has 0.55, 1 um"),
    ],
)
def test_command_names_mistakes(arguments, message, capsys):
    assert cli.main(["plot", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
