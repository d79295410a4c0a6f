"""Wavelengths that share their packets: against exact fluxes, and against runs in which each has its own."""

import astropy.units as u
import numpy as np
import pytest
from small_models import (
    MICRON,
    SUN,
    assert_same_images,
    assert_within_noise,
    ball,
    camera,
    cubic_grid,
    extended,
    medium,
    point,
    run,
    simulation,
    values,
    well_sampled,
)

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol.engine import sharing
from zoo.truths.ball import Emitter, ball_light
from zoo.truths.optics import Matter, henyey_greenstein

COLOURS = [0.45, 0.6, 1, 1.6] * u.um


@pytest.fixture
def families(monkeypatch):
    """The channels that were joined in each run of the test, for scattered and for direct light."""
    found, join = [], sharing.Sharing.join

    def noted(self, *arguments, **keywords):
        found.extend(family.tolist() for family in self.families)
        join(self, *arguments, **keywords)

    monkeypatch.setattr(sharing.Sharing, "join", noted)
    return found


def test_each_wavelength_has_the_exact_flux_of_a_glowing_ball(families):
    opacities, albedos, peaks = np.array([[4, 2, 1, 0.1], [0.4, 0.9, 0.6, 0.2], [0.7, 0.4, 0, -0.3]])
    dust = sp.dust.HenyeyGreenstein(g=peaks, albedo=albedos, opacity=opacities * u.cm**2 / u.g, wavelengths=COLOURS)
    glow = extended(g.Shell(inner_radius=0 * u.au, outer_radius=0.8 * u.au))
    sed = run(simulation([glow], ball(1, dust), [camera(pixels=0)], COLOURS), 1e5)["view"].sed
    bare = run(simulation([point()], None, [camera(pixels=0)], COLOURS), 100)["view"].sed.I
    assert families == [[0, 1, 2, 3]] * 2
    matter = [Matter(k, k * a, henyey_greenstein(peak)) for k, a, peak in zip(opacities, albedos, peaks, strict=True)]
    truths = np.array([[part.stokes[0] for part in ball_light([(1, m)], Emitter(0, 0.8))[:2]] for m in matter])
    for light, truth in zip((sed.direct, sed.scattered), truths.T, strict=True):
        assert_within_noise(light.I / bare, light.I_error / bare, truth, 0.01 * truth)


def particles():
    """Hot stars on one side and cool ones on the other, in two kinds of dust. No symmetry."""
    places = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 3))
    temperatures = np.where(places[:, 1] > 0, 3e4, 2500) * u.K
    stars = sp.ParticleSource(places * u.au, 0.5 * u.au, temperatures=temperatures, luminosities=1 * u.W)
    cloud = g.BoxClip(g.Plummer(scale_radius=0.5 * u.au), bounds=[[-1, 1]] * 3 * u.au)
    sheet = g.Box([[-1, 1], [-1, 0.5], [0, 0.5]] * u.au)
    media = [medium(cloud, 1, sp.dust.zubko()), medium(sheet, 0.3, sp.dust.electrons(), "z")]
    views = [camera(inclination=70, azimuth=30, pixels=12, field=2)]
    return simulation([stars], sp.MediumSystem(media, grid=cubic_grid(8)), views, COLOURS)


def mirrored():
    """Twins and mirror images, an opaque star, and bands."""
    torus = g.Torus(inner_radius=0.5 * u.au, outer_radius=1 * u.au, opening_angle=30 * u.deg)
    grid = sp.grids.SphericalGrid(np.linspace(0.5, 1, 7) * u.au, np.linspace(0, 180, 13) * u.deg)
    star = sp.Star(SUN, radius=0.3 * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON)
    views = [camera(inclination=55, roll=20, pixels=14, field=1.8, center=[0.05, -0.1] * u.au)]
    media = sp.MediumSystem([medium(torus, 1.5, sp.dust.zubko())], grid=grid)
    return simulation([star], media, views, sp.Band.bins([0.5, 0.6, 0.8, 0.9] * u.um))


def polarized_beam():
    """Circular polarization that scattering makes linear, and the other way."""
    aim = dict(position=[-2, 0, 0] * u.au, direction=(1, 0, 0), reference=(0, 0, 1), radius=1 * u.au)
    beam = sp.Beam(SUN, luminosity=1 * u.W, polarization=(0.3, 0.6, 0.7), **aim)
    return simulation([beam], ball(0.5, sp.dust.zubko()), [camera(azimuth=100, pixels=12, field=2)], COLOURS)


@pytest.mark.parametrize("model", [particles, mirrored, polarized_beam])
def test_sharing_changes_no_image(model, families, monkeypatch):
    shared = run(model(), 6e4)["view"]
    assert families.pop()
    families.clear()
    monkeypatch.setattr(sharing, "FEWEST", 99)
    alone = run(model(), 2e5, seed=2)["view"]
    assert families == []
    assert_same_images(values(shared.scattered), values(alone.scattered), well_sampled(alone))
    for kind in "scattered", "direct":
        (a, a_error), (b, b_error) = (values(getattr(each.sed, kind)) for each in (shared, alone))
        assert_within_noise(a, np.hypot(a_error, b_error), b, np.broadcast_to(0.015 * b[0] + 1e-99, b.shape))


def test_errors_are_calibrated_and_colours_are_less_noisy_than_they_say():
    model = particles()
    images = [run(model, 2000, seed=seed)["view"].scattered for seed in range(24)]
    stokes, errors = np.moveaxis([values(image) for image in images], 1, 0)
    bright = stokes[:, 0].mean(axis=0) > np.median(stokes[:, 0], axis=(0, 2, 3))[:, None, None]
    scatter = stokes.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)
    np.testing.assert_allclose(scatter[:3, bright].mean(axis=1), 1, atol=0.1)  # 70 pixels of 23 degrees of freedom: 3σ
    blue, green = (stokes[:, 0, i][:, bright[0]] / stokes[:, 0, i][:, bright[0]].mean(axis=0) for i in (0, 1))
    assert np.var(blue - green) < 0.5 * (np.var(blue) + np.var(green))  # independent noise would give 1


def test_the_bits_do_not_depend_on_the_threads():
    model = particles()
    one, three = (run(model, 5000, threads=threads)["view"].stokes.value for threads in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_only_wavelengths_of_like_opacity_share(families):
    wavelengths = [0.5, 0.6, 0.7, 300, 350, 400, 1e4] * u.um
    dust = sp.dust.HenyeyGreenstein(
        g=0, albedo=0.5, opacity=(MICRON / wavelengths) ** 2 * u.cm**2 / u.g, wavelengths=wavelengths
    )
    run(simulation([point()], ball(0.3, dust), [camera(pixels=0)], wavelengths), 100)
    assert families == [[0, 1, 2], [3, 4, 5]]
