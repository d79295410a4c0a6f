"""Directions that are drawn where they matter keep their weights right."""

import astropy.units as u
import numpy as np
import pytest
from scipy import stats
from small_models import (
    MICRON,
    SUN,
    UNATTENUATED,
    assert_within_noise,
    ball,
    camera,
    grey,
    medium,
    point,
    run,
    simulation,
)

import skirtpol as sp
from skirtpol.engine import scattered
from skirtpol.engine.importance import PixelImportance

LIGHT = {"luminosity": 1 * u.W / u.um, "wavelength": MICRON}


def test_a_beam_through_a_narrow_forward_peak():
    """n Henyey-Greenstein scatterings make one with g^n, and at small angles every path has the same length."""
    angles, orders = np.array([0.02, 0.2, 1, 5]), np.arange(1, 40)
    views = [camera(f"v{index}", inclination=angle, pixels=0) for index, angle in enumerate(angles)]
    result = run(simulation([sp.Beam(SUN, direction=(0, 0, 1), **LIGHT)], ball(2, grey(1, 0.999)), views), 5e4)
    g = 0.999**orders
    for index, cosine in enumerate(np.cos(np.radians(angles))):
        expected = UNATTENUATED * stats.poisson.pmf(orders, 2) @ ((1 - g**2) / (1 + g**2 - 2 * g * cosine) ** 1.5)
        sed = result[f"v{index}"].sed
        assert_within_noise(sed.I, sed.I_error, expected, precision=0.03 * expected)


@pytest.mark.parametrize("source", [point(), sp.Star(SUN, radius=0.3 * u.au, **LIGHT)], ids=["point", "star"])
def test_a_white_ball_of_large_grains_returns_all_light(source):
    sed = run(simulation([source], ball(2, grey(1, 0.99)), [camera(pixels=0)]), 5e4)["view"].sed
    assert_within_noise(sed.I, sed.I_error, UNATTENUATED, precision=0.015 * UNATTENUATED)


def test_light_finds_a_thin_ring_from_a_blob(monkeypatch):
    """Two isotropic scatterings, of which only the second is in the frame."""
    guides = []
    direction_guides = scattered.direction_guides
    monkeypatch.setattr(
        scattered, "direction_guides", lambda *sums: guides.append(direction_guides(*sums)) or guides[-1]
    )
    blob = sp.geometry.Box([[-1e-3, 1e-3]] * 3 * u.au)
    bar = sp.geometry.Box([[0.5, 0.6], [-1, 1], [-0.01, 0.01]] * u.au)
    grid = sp.grids.CuboidalGrid(
        [-1e-3, 1e-3, 0.5, 0.6] * u.au, [-1, -1e-3, 1e-3, 1] * u.au, [-0.01, -1e-3, 1e-3, 0.01] * u.au
    )
    media = sp.MediumSystem([medium(blob, 1e-6, grey(1), "z"), medium(bar, 1e-6, grey(1), "x")], grid=grid)
    view = camera(inclination=0, azimuth=-90, pixels=(1, 8), field=[0.2, 2], center=[0.55, 0] * u.au)
    beam = sp.Beam(SUN, direction=(0, 0, 1), position=[0, 0, -1] * u.au, **LIGHT)
    image = run(simulation([beam], media, [view]), 1e5)["view"].to("Jy/pixel")
    assert guides[-1]["share"].any()

    x, y = np.meshgrid(0.5 + 0.1 * (np.arange(50) + 0.5) / 50, (np.arange(800) + 0.5) / 400 - 1)
    illumination = (2 * np.arctan(0.01 / np.hypot(x, y)) / np.hypot(x, y)).reshape(8, -1).mean(axis=1) / (4 * np.pi)
    expected = UNATTENUATED * 1e-12 * illumination * 0.25
    assert_within_noise(image.I.ravel(), image.I_error.ravel(), expected, precision=0.04 * expected)


def test_a_bright_spot_does_not_hide_the_few_other_pixels_that_a_pilot_has_lit():
    frame = simulation([point()], None, [camera(pixels=(64, 1))])._new_engine(1, True, False).scene.frames[0]
    image = np.zeros((1, 65))
    image[0, [10, 30, 50]] = 1e-8, 1, 1e-8
    (importance,) = PixelImportance.from_images([frame], image, 0.8, 0.01).of_light
    assert importance[10] * image[0, 10] > 0.01 * importance[30] * image[0, 30]
