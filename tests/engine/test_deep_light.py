"""Light from great optical depths, against solutions of the transfer equation that share no code with the engine."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from small_models import MICRON, SUN, UNATTENUATED, assert_within_noise, camera, grey, medium, point, run, simulation

import skirtpol as sp
from skirtpol.engine.bulk import slowest_mode
from zoo.truths.ball import Emitter, ball_light
from zoo.truths.lamps import Beam
from zoo.truths.layers import layers_light
from zoo.truths.optics import ANGLES, Matter, View, henyey_greenstein

pytestmark = pytest.mark.filterwarnings("error:the grid is too coarse")  # each holds its model exactly

BALL = sp.geometry.Shell(inner_radius=0 * u.au, outer_radius=1 * u.au)
ONE_CELL = sp.grids.SphericalGrid([0, 1] * u.au, [0, 180] * u.deg)
SED = [camera(inclination=30, pixels=0)]


def matter(depth, albedo, g=0.0):
    return Matter(depth, albedo * depth, henyey_greenstein(g))


def scattered_by(layers, emitter=None):
    return UNATTENUATED * ball_light(layers, emitter or Emitter())[1].stokes[0]


def assert_flux(sed, expected, precision):
    assert_within_noise(sed.scattered.I, sed.scattered.I_error, expected, precision * expected)


@pytest.mark.parametrize(
    ("depth", "albedo", "g", "grid", "packets"),
    [
        (10, 0.5, 0, None, 2e4),
        (30, 0.5, 0, None, 5e3),
        (75, 0.5, 0, None, 1e4),
        (100, 0.9, 0, None, 1e4),
        (300, 1, 0, None, 5e3),
        (11.5, 1, 0, None, 5e3),
        (75, 0.5, 0, ONE_CELL, 1e4),
        (300, 0.05, 0, ONE_CELL, 5e3),
        (50, 0.7, 0.8, ONE_CELL, 1e4),
        (200, 0.999, 0.6, ONE_CELL, 2e4),
    ],
)
def test_a_star_in_a_ball(depth, albedo, g, grid, packets):
    media = sp.MediumSystem([medium(BALL, 2 * depth, grey(albedo, g))], grid)
    result = run(simulation([point()], media, SED), packets)
    assert_flux(result["view"].sed, scattered_by([(1, matter(depth, albedo, g))]), 0.05)
    assert result.lost_packets == 0
    budget = result.budget
    gap = (budget.absorbed + budget.escaped - budget.emitted) / budget.emitted
    assert_within_noise(gap, (budget.absorbed_error + budget.escaped_error) / budget.emitted + 1e-6, 0, 0.06)


def test_steps_of_diffusion_through_layers():
    """Most of the light is absorbed, so the flux tells how long it has stayed in each layer."""
    radii = np.linspace(0, 1, 4)
    depths = np.array([150, 100, 75])
    shells = [sp.geometry.Shell(inner_radius=a * u.au, outer_radius=b * u.au) for a, b in pairwise(radii)]
    media = [medium(shell, 2 * depth / 3, grey(0.9995)) for shell, depth in zip(shells, depths, strict=True)]
    grid = sp.grids.SphericalGrid(radii * u.au, [0, 180] * u.deg)
    sed = run(simulation([point()], sp.MediumSystem(media, grid), SED), 4e3)["view"].sed
    layers = [(radius, matter(depth, 0.9995)) for radius, depth in zip(radii[1:], depths, strict=True)]
    assert_flux(sed, scattered_by(layers), 0.05)


def test_a_slab_is_seen_from_both_sides_at_a_deep_and_a_shallow_wavelength():
    wavelengths, bounds = [1, 2] * u.um, [[-1e3, 1e3], [-1e3, 1e3], [-1, 0]] * u.au
    dust = sp.dust.HenyeyGreenstein(g=0.3, albedo=0.6, opacity=[40, 2] * u.cm**2 / u.g, wavelengths=wavelengths)
    slab = medium(sp.geometry.Box(bounds=bounds), 40, dust, "z")
    beam = sp.Beam(SUN, direction=(0, 0, -1), position=[0, 0, 1] * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON)
    grid = sp.grids.CuboidalGrid(*bounds[:2], [-3, -1, 0, 2] * u.au)
    views = [camera("above", 40, pixels=0), camera("below", 140, pixels=0)]
    result = run(simulation([beam], sp.MediumSystem([slab], grid), views, wavelengths), 4e4)
    emitted = (beam.specific_luminosity(wavelengths) * wavelengths**2).value
    down = Beam(np.zeros(3), -1.0, 0.0, 0.0, np.array([1.0, 0, 0, 0]))
    for index, depth in enumerate([40, 2]):
        truths = layers_light([matter(depth, 0.6, 0.3)], 1, down, [View(np.radians(40)), View(np.radians(140))])
        for seen, (_, truth) in zip(result.values(), truths, strict=True):
            expected = UNATTENUATED * emitted[index] * truth.stokes[0]
            assert_within_noise(seen.sed.I[index], seen.sed.I_error[index], expected, 0.04 * expected)
    budget = result.budget
    ends, error = budget.absorbed + budget.escaped, budget.absorbed_error + budget.escaped_error
    assert_within_noise(ends / budget.emitted, error / budget.emitted, 1, 0.03)
    assert_within_noise(budget.emitted.to(u.W / u.um) * wavelengths.value**2, 1e-3 * emitted, emitted, 1)


def test_a_buried_source_is_found_beside_a_bare_one():
    """The buried one gives a minor part of the scattered light."""
    layers, buried = [(1, matter(30, 0.5))], 2e9
    sources = [sp.PointSource(SUN, luminosity=buried * u.W / u.um, wavelength=MICRON)]
    sources.append(sp.Star(SUN, radius=0.99 * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON))
    media = sp.MediumSystem([medium(BALL, 60, grey(0.5))], ONE_CELL)
    parts = buried * scattered_by(layers), scattered_by(layers, Emitter(0.99, 0.99, star=True))
    assert 0.05 < parts[0] / sum(parts) < 0.3
    assert_flux(run(simulation(sources, media, SED), 4e4)["view"].sed, sum(parts), 0.01)


def test_deep_light_has_the_same_bits_on_any_number_of_threads():
    def image(threads):
        media = sp.MediumSystem([medium(BALL, 160, grey(0.97, 0.85))], ONE_CELL)
        model = simulation([point((0.1, 0, 0))], media, [camera(pixels=4)])
        return run(model, 300, threads=threads)["view"].stokes.value

    np.testing.assert_array_equal(image(1), image(3))


@pytest.mark.parametrize("albedo", [0.3, 0.9, 0.9999])
def test_the_rate_at_which_deep_light_fades(albedo):
    """For isotropic scattering, albedo × artanh(k) = k."""
    bulk, _ = slowest_mode(2.0, 2 * albedo, ANGLES, henyey_greenstein(0).T)
    rate = np.sqrt(bulk["absorption"] * bulk["resistance"]) / 2
    assert np.tanh(rate / albedo) == pytest.approx(rate, rel=1e-4 if albedo < 0.5 else 1e-9)
