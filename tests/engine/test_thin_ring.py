"""A transparent debris ring, against single scattering summed over points of the ring."""

import astropy.units as u
import numpy as np
import pytest
from scipy.stats import norm, qmc

import skirtpol as sp

RADIUS, WIDTH, HEIGHT = 77, 3, 0.8  # au
WAVELENGTH, MASS = 1.625 * u.um, 1e-5 * u.Mearth
X_EDGES, Y_EDGES = np.linspace(-108, 108, 163), np.linspace(-72, 72, 109)


def ring(x, y, z):
    return np.exp(-0.5 * ((np.hypot(x, y) - RADIUS) / WIDTH) ** 2 - 0.5 * (z / HEIGHT) ** 2)


def exact_image(dust, inclination, points=2**21):
    """Each pixel's flux over the star's."""
    numbers = qmc.Sobol(3, seed=0).random(points).T.clip(1e-9, 1 - 1e-9)
    radius = norm.ppf(numbers[0], RADIUS + WIDTH**2 / RADIUS, WIDTH)
    azimuth, z = 2 * np.pi * numbers[1], norm.ppf(numbers[2], 0, HEIGHT)
    x, y, distance = radius * np.cos(azimuth), radius * np.sin(azimuth), np.hypot(radius, z)
    sine, cosine = np.sin(np.radians(inclination)), np.cos(np.radians(inclination))
    angles = np.linspace(0, 180, 3601)
    angle = np.degrees(np.arccos((x * sine + z * cosine) / distance))
    phase = np.interp(angle, angles, dust.mueller_matrix(WAVELENGTH, angles * u.deg)[:, 0])
    found = dust.properties(WAVELENGTH)
    area = (found.scattering * (1 - found.unscattered_fraction) * MASS).to_value(u.au**2)
    return np.histogram2d(z * sine - x * cosine, y, [Y_EDGES, X_EDGES], weights=area * phase / distance**2 / points)[0]


def peaked(g):
    if g == "large":
        return sp.dust.Spheres(sp.dust.material("silicate"), sp.dust.PowerLaw(1 * u.um, 1 * u.mm))
    return sp.dust.HenyeyGreenstein(g=g, albedo=0.6, opacity=1000 * u.cm**2 / u.g)


@pytest.mark.filterwarnings("ignore:.*narrow forward peak")
@pytest.mark.parametrize(
    ("g", "inclination", "star"),
    [(0.9, 76, False), (0.91, 76, False), ("large", 76, False), (0.99, 88, False), (0.95, 40, True)],
)
def test_the_pixels_that_hold_the_light(g, inclination, star):
    dust, light = peaked(g), {"spectrum": sp.BlackBody(9500 * u.K), "luminosity": 23 * u.Lsun}
    source = sp.Star(**light, radius=2 * u.Rsun) if star else sp.PointSource(**light)
    geometry = sp.geometry.Function(ring, bounds=[[-95, 95], [-95, 95], [-5, 5]] * u.au, axisymmetric=True)
    camera = sp.PeelOffInstrument(
        "a", inclination=inclination * u.deg, distance=72 * u.pc, field=[216, 144] * u.au, pixels=(162, 108)
    )
    image = sp.Simulation(
        wavelengths=WAVELENGTH,
        sources=[source],
        media=sp.MediumSystem([sp.Medium(geometry, dust, mass=MASS)]),
        instruments=[camera],
    ).run(1e5, seed=1, progress=False)["a"]
    scattered, bare = image.scattered.to("Jy/pixel"), image.sed.direct.I[0].to_value(u.Jy)
    ours, error = scattered.I[0].value / bare, scattered.I_error[0].value / bare
    exact = exact_image(dust, inclination)
    falling = np.sort(exact.ravel())[::-1]
    bright = exact >= falling[np.searchsorted(np.cumsum(falling), 0.9 * falling.sum())]
    rms = np.sqrt(np.mean((ours[bright] / exact[bright] - 1) ** 2))
    beyond = np.mean(abs(ours - exact)[bright] > 4 * np.hypot(error, 0.02 * exact)[bright])
    assert rms < 0.04
    assert beyond < 0.01
