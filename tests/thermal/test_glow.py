"""Given temperatures, backgrounds and opaque stars, against closed forms."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody
from scipy.integrate import quad
from warm_models import STAR, au, camera, grains, shell

import skirtpol as sp

DISTANCE = 100 * u.pc


def glow(media, wavelengths=10 * u.um, sources=(), seed=0, packets=200, **view):
    simulation = sp.Simulation(wavelengths=wavelengths, sources=sources, media=media, instruments=[camera(**view)])
    return simulation.run(packets, seed=seed)["view"]


def flux(intensity, area):
    return (intensity * area / DISTANCE**2 * u.sr).to(u.Jy)


def ball(depth, temperature, dust=None):
    return shell(depth, dust or grains(), np.array([0, 1, 2]), temperature=temperature)


@pytest.mark.parametrize("depth", [0.01, 1, 1e4])
def test_an_isothermal_ball_has_its_closed_form_without_noise(depth):
    view, again = (glow(ball(depth, 300 * u.K), seed=seed, field=5 * au, pixels=15) for seed in (0, 1))
    chord = np.sqrt(1 - (1 / 6) ** 2 / 6)  # the mean over the central pixel
    planck, t = BlackBody(300 * u.K)(10 * u.um), 2 * depth
    expected = flux(planck, np.pi * (2 * au) ** 2) * (1 - 2 * (1 - (1 + t) * np.exp(-t)) / t**2)
    np.testing.assert_allclose(view.sed.I, expected, rtol=1e-3)
    np.testing.assert_allclose(flux(view.I.sum(), (au / 3) ** 2), expected, rtol=1e-3)
    np.testing.assert_allclose(view.I[0, 7, 7], planck * -np.expm1(-t * chord), rtol=5e-3)
    np.testing.assert_array_equal(view.I, again.I)
    assert not view.stokes_error.value.any()


def test_a_hot_speck_far_smaller_than_a_pixel_is_found():
    place = [3.3, -1.7, 0.9] * au
    speck = sp.geometry.Offset(sp.geometry.Box(bounds=[[-1e-4, 1e-4]] * 3 * au), place)
    media = [
        sp.Medium(speck, grains(), mass=1e9 * u.kg, temperature=1000 * u.K),
        sp.Medium(sp.geometry.Box(bounds=[[-5, 5]] * 3 * au), grains(), mass=1e11 * u.kg, temperature=200 * u.K),
    ]
    view = glow(sp.MediumSystem(media), field=20 * au, pixels=4, azimuth=20 * u.deg)
    parts = [flux(BlackBody(each.temperature)(10 * u.um), each.mass * 1000 * u.cm**2 / u.g) for each in media]
    assert 0.3 < parts[0] / parts[1] < 10
    np.testing.assert_allclose(view.sed.I, sum(parts), rtol=3e-3)
    np.testing.assert_allclose(flux(view.I.sum(), (5 * au) ** 2), sum(parts), rtol=0.01)


def test_a_function_and_a_cube_put_their_temperatures_in_the_model_s_coordinates():
    """A thick box, whose half at positive x is the hotter, seen from above: x runs down the image."""
    box = sp.geometry.Box(bounds=[[-1, 1]] * 3 * au)
    cube = sp.geometry.Cube([[[200]], [[400]]] * u.K, axes="xyz", pixel_size=[1, 2, 2] * au)
    for given in cube, lambda x, y, z: np.where(x > 0, 400, 200) * u.K:
        medium = sp.Medium(box, grains(), optical_depth=50, wavelength=1 * u.um, temperature=given)
        view = glow(sp.MediumSystem([medium]), inclination=0 * u.deg, field=2 * au, pixels=2)
        np.testing.assert_allclose(view.I[0, :, 0], BlackBody([400, 200] * u.K)(10 * u.um), rtol=1e-4)


def test_a_band_holds_the_mean_of_the_dust_s_light():
    band = sp.Band([4, 9] * u.um)
    view = glow(ball(1e-4, 150 * u.K, grains(1)), [band], field=5 * au, pixels=3)
    planck = BlackBody(150 * u.K, scale=1 * u.W / u.m**2 / u.um / u.sr)
    mean = quad(lambda w: planck(w * u.um).value / w, 4, 9)[0] / 5 * u.W / u.m**2 / u.um / u.sr
    expected = flux(mean.to(u.Jy / u.sr, u.spectral_density(6 * u.um)), 1e-4 * 4 / 3 * np.pi * (2 * au) ** 2)
    np.testing.assert_allclose(view.sed.I, expected, rtol=3e-3)
    np.testing.assert_allclose(flux(view.I.sum(), (5 * au / 3) ** 2), expected, rtol=3e-3)


@pytest.mark.parametrize(
    ("temperature", "message"),
    [
        (-1 * u.K, "temperature"),
        (300, "temperature"),
        (np.ones((2, 2, 2)) * u.K, "needs its place"),
        (sp.geometry.Cube(np.ones((1, 1, 1)), axes="xyz", pixel_size=9 * au), "values in K"),
        (sp.geometry.Cube(np.ones((1, 1, 1)) * u.K, axes="xyz", pixel_size=1 * au), "cube has no value at"),
        (lambda x, y, z: 300, "must return a value in K"),
        (lambda x, y, z: np.where(z > 0, np.nan, 10) * u.K, "is nan K at"),
    ],
)
def test_bad_temperatures_are_refused(temperature, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        glow(ball(1, temperature))


def test_a_temperature_that_the_cells_cannot_hold_is_reported():
    with pytest.warns(sp.SkirtpolWarning, match="varies by .* within the cells"):
        glow(ball(1, lambda x, y, z: (300 + 100 * x / au) * u.K))


def test_a_tabulated_background_is_taken_as_it_is_and_dimmed_by_the_dust():
    background = sp.Background(sp.TabulatedSpectrum([1, 100] * u.um, [7, 7] * u.MJy / u.sr))
    view = glow(ball(1, None), sources=[background], field=(40, 0.1) * au, pixels=(401, 1))
    np.testing.assert_allclose(view.I[0, 0, [0, 200]], [7, 7 * np.exp(-2)] * u.MJy / u.sr, rtol=2e-3)
    hidden = flux(7 * u.MJy / u.sr, np.pi * (2 * au) ** 2) * (1 - (1 - 3 * np.exp(-2)) / 2)
    np.testing.assert_allclose(view.sed.I, -hidden, rtol=1e-3)


def opaque_star(luminosity=0 * u.Lsun, **options):
    return sp.Star(STAR.spectrum, luminosity=luminosity, radius=1 * au, opaque=True, **options)


def test_an_opaque_star_eclipses_other_stars_and_not_itself():
    behind = sp.Star(STAR.spectrum, luminosity=3 * u.Lsun, radius=2 * au, position=[0, 0, -10] * au)
    point = sp.PointSource(STAR.spectrum, luminosity=5 * u.Lsun, position=[0.5, 0, -3] * au)
    view = glow(None, 1 * u.um, [opaque_star(1 * u.Lsun), behind, point], packets=20_000, inclination=0 * u.deg)
    expected = glow(None, 1 * u.um, [STAR]).sed.I * (1 + 3 * 0.75)
    assert abs(view.sed.I - expected) < 5 * view.sed.stokes_error[0] < 0.02 * expected


@pytest.mark.filterwarnings("ignore:source 0 .* is dark")
def test_an_opaque_star_hides_warm_dust_and_shades_scattering_dust():
    """A thin plate of dust behind the star, which hides a circle of it and casts its shadow on the same circle."""
    plate = sp.geometry.Box(bounds=[[-2, 2], [-2, 2], [-3, -2]] * au)
    medium = sp.Medium(plate, grains(albedo=0.5), optical_depth=1e-4, wavelength=1 * u.um, temperature=300 * u.K)
    beam = sp.Beam(STAR.spectrum, luminosity=1 * u.Lsun, direction=(0, 0, -1), radius=2 * au, position=[0, 0, 5] * au)
    for inclination, thermal, stellar in (0, 1 - np.pi / 16, 0.75), (90, 1, 0.75):
        options = {"inclination": inclination * u.deg, "packets": 10_000}
        clear, shaded = (
            glow(sp.MediumSystem([medium]), sources=s, **options).sed for s in ([beam], [opaque_star(), beam])
        )
        np.testing.assert_allclose(shaded.thermal.I / clear.thermal.I, thermal, rtol=3e-3)
        noise = np.hypot(*(each.stellar.stokes_error[0] / each.stellar.I for each in (clear, shaded)))
        assert abs(shaded.stellar.I / clear.stellar.I - stellar) < 5 * noise < 0.1
