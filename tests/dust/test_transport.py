"""Sharp forward peaks in a run."""

import astropy.units as u
import numpy as np
import pytest
from scipy.stats import poisson
from small_models import (
    MICRON,
    SUN,
    UNATTENUATED,
    assert_within_noise,
    ball,
    camera,
    cubic_grid,
    grey,
    point,
    run,
    simulation,
)

import skirtpol as sp


def test_multiple_scattering_near_a_beam_with_g_0999():
    # Paths stay nearly straight, so the number of scatterings is Poisson's, and n of them act as one with gⁿ.
    degrees, orders = [0.05, 0.5], np.arange(1, 30)
    beam = sp.Beam(SUN, direction=(0, 0, 1), luminosity=1 * u.W / u.um, wavelength=MICRON)
    cameras = [camera(f"view{place}", inclination=angle, pixels=0) for place, angle in enumerate(degrees)]
    result = run(simulation([beam], ball(1, grey(1, 0.999)), cameras), 1e5)
    for place, angle in enumerate(np.radians(degrees)):
        g = 0.999**orders
        expected = UNATTENUATED * poisson.pmf(orders, 1) @ ((1 - g**2) / (1 + g**2 - 2 * g * np.cos(angle)) ** 1.5)
        sed = result[f"view{place}"].sed
        assert_within_noise(sed.I, sed.I_error, expected, precision=0.1 * expected)


def test_light_diffracted_by_large_grains_stays_with_the_star():
    rock = sp.dust.OpticalConstants(n=1.7, k=0.03, density=3 * u.g / u.cm**3)
    radius, box = 300 * u.um, sp.geometry.Box([[-1, 1]] * 3 * u.au)
    # The mass at which the grains' shadows cover the sky once, as seen from the centre along an axis.
    mass = (4 / 3 * radius * rock.density * 8 * u.au**2).to(u.kg)
    media = sp.MediumSystem([sp.Medium(box, sp.dust.Spheres(rock, radius), mass=mass)], grid=cubic_grid(2))
    with pytest.warns(sp.SkirtpolWarning, match="unscattered light"):
        result = run(simulation([point()], media, [camera(inclination=0, pixels=0)]), 1e3)
    # Extinction is twice the shadows; 3% of the diffracted half falls outside the cut and counts as scattered.
    assert -np.log(result["view"].sed.direct.I.value / UNATTENUATED) == pytest.approx(1.03, abs=0.03)
