"""Small models and statistical comparisons for the tests of the engine."""

import astropy.units as u
import numpy as np

import skirtpol as sp

SUN = sp.BlackBody(5800 * u.K)
MICRON = 1 * u.um
# Errors come from about forty batches, so Student's t passes this once in 1e5 values.
SIGMAS = 5.0


def point(position=(0, 0, 0)):
    """1 W/µm at 1 µm, which makes fluxes easy to predict."""
    return sp.PointSource(SUN, luminosity=1 * u.W / u.um, wavelength=MICRON, position=position * u.au)


def extended(geometry):
    return sp.GeometricSource(geometry, SUN, luminosity=1 * u.W / u.um, wavelength=MICRON)


UNATTENUATED = (1 * u.W / u.um * MICRON**2 / (299792458 * u.m / u.s) / (4 * np.pi * u.pc**2)).to_value(u.Jy)


def camera(name="view", inclination=60, azimuth=0, roll=0, pixels=16, field=2.4, **more):
    return sp.PeelOffInstrument(
        name,
        inclination=inclination * u.deg,
        azimuth=azimuth * u.deg,
        roll=roll * u.deg,
        distance=1 * u.pc,
        **({"field": field * u.au, "pixels": pixels} if pixels else {}),
        **more,
    )


def cubic_grid(cells, half=1.0):
    return sp.grids.CuboidalGrid(*[np.linspace(-half, half, cells + 1) * u.au] * 3)


def medium(geometry, depth, mixture=None, axis="x"):
    return sp.Medium(geometry, mixture or sp.dust.pinte(), optical_depth=depth, wavelength=MICRON, axis=axis)


def ball(depth, mixture):
    """A uniform ball of radius 1 AU with the given optical depth from its centre, gridded exactly."""
    grid = sp.grids.SphericalGrid(np.linspace(0, 1, 5) * u.au, np.linspace(0, 180, 5) * u.deg)
    shape = sp.geometry.Shell(inner_radius=0 * u.au, outer_radius=1 * u.au)
    return sp.MediumSystem([medium(shape, 2 * depth, mixture)], grid=grid)


def grey(albedo, g=0.0):
    return sp.dust.HenyeyGreenstein(g=g, albedo=albedo, opacity=1 * u.cm**2 / u.g)


def simulation(sources, media, instruments, wavelengths=MICRON):
    return sp.Simulation(wavelengths=wavelengths, sources=sources, media=media, instruments=instruments)


def run(model, packets, seed=1, **options):
    return model.run(packets, seed=seed, progress=False, **options)


def values(light):
    return light.stokes.value, light.stokes_error.value


def chi_square(first, second, where):
    """The mean of z² over the chosen pixels, for each Stokes parameter of two (values, errors) pairs."""
    return np.mean((first[0] - second[0])[:, where] ** 2 / (first[1] ** 2 + second[1] ** 2)[:, where], axis=1)


def well_sampled(image):
    """Pixels with at least a percent of the typical scattered light, and no flag."""
    scattered = image.scattered.I.value
    return (scattered > 0.01 * np.percentile(scattered, 75)) & ~image.flagged


def assert_same_images(first, second, where):
    """χ² is near 1. Neighbouring pixels share packets, so only a quarter of them count as independent."""
    expected = 1.04  # errors have 40 or more degrees of freedom
    assert where.sum() > 50
    np.testing.assert_array_less(abs(chi_square(first, second, where) - expected), 4 * np.sqrt(2 * 4 / where.sum()))


def assert_within_noise(value, error, expected, precision):
    """Agreement, by a measurement that is at least as precise as stated."""
    value, error = (np.asarray(getattr(each, "value", each)) for each in (value, error))
    np.testing.assert_array_less(error, np.broadcast_to(precision, error.shape))
    assert np.all(abs(value - expected) <= SIGMAS * error + 1e-6 * np.abs(expected)), (value, error, expected)
