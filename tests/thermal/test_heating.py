"""Temperatures against equilibrium and against diffusion."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.modeling.models import BlackBody
from scipy.special import zeta
from warm_models import STAR, au, camera, grains, shell, warm_simulation, with_skins

import skirtpol as sp
from skirtpol.thermal import dust

BOX = sp.geometry.Box(bounds=[[-8, 8]] * 3 * au)
BATH = sp.Background(sp.BlackBody(50 * u.K))
# The same light, but it must be carried by packets.
HALVES = [sp.Background(BATH.spectrum, intensity=constants.sigma_sb * (50 * u.K) ** 4 / (2 * np.pi * u.sr))] * 2


def assert_at(temperatures, expected, tolerance):
    """Each cell within its noise, and their mean within the tolerance."""
    dusty = temperatures.values > 0
    off, errors = ((each[dusty] / expected).to_value(u.one) for each in (temperatures.values, temperatures.errors))
    assert dusty.sum() > 4
    assert np.all(abs(off - 1) < tolerance + 5 * errors)
    best = errors <= np.median(errors)
    mean, noise = off[best].mean(), errors[best].mean()  # neighbours share their packets
    assert abs(mean - 1) < max(tolerance, 4 * noise) < 0.01


@pytest.mark.parametrize(
    ("depth", "albedo", "g", "bath"), [(0.1, 0, 0, HALVES), (100, 0.9, 0.5, HALVES), (1e6, 0.5, 0, [BATH])]
)
def test_dust_in_a_bath_takes_its_temperature_and_vanishes(depth, albedo, g, bath):
    media = shell(depth, grains(1, albedo, g), with_skins(5, 10, max(depth / 30, 20), 30))
    seen = [camera(field=24 * au, pixels=3)]
    result = warm_simulation(wavelengths=[40, 400] * u.um, sources=bath, media=media, instruments=seen).run(30_000)
    assert_at(result.temperatures, 50 * u.K, 0.002)
    view, sky = result["view"], BlackBody(50 * u.K)(result.wavelengths)[:, None, None]
    assert np.all(abs(view.I - sky) < 5 * view.stokes_error[0] + 0.005 * sky)
    assert np.all(view.stokes_error[0] < 0.03 * sky)
    hidden = -view.sed.stellar.direct.I
    assert np.all(abs(view.sed.I) < 5 * view.sed.stokes_error[0] + 0.002 * hidden)
    assert np.all(view.sed.stokes_error[0] < 0.03 * hidden)


def test_packets_keep_equilibrium_deep_in_the_thinned_medium():
    media = shell(3000, grains(0.5), with_skins(5, 10, 3000, 45))
    found = warm_simulation(wavelengths=1 * u.cm, sources=HALVES, media=media, instruments=[camera()]).run(100)
    values, errors = found.temperatures.values.value, found.temperatures.errors.value
    assert np.all(abs(values - 50) < 5 * errors + 0.1)
    assert errors.max() < 1


@pytest.mark.parametrize("depth", [0.01, 40])
def test_a_star_in_a_bath_adds_its_heat_to_the_bath_s(depth):
    """In grey dust the two add up in T⁴, at any depth."""
    media = shell(depth, grains(), with_skins(15, 30, 100, 30))
    alone, both = (
        warm_simulation(sources=[STAR, *bath], media=media, instruments=[camera()], wavelengths=1 * u.cm)
        .run(100)
        .temperatures
        for bath in ([], [BATH])
    )
    expected = (alone.values**4 + (50 * u.K) ** 4) ** 0.25
    assert np.all(abs(both.values - expected) < 5 * np.hypot(alone.errors, both.errors) + 1e-3 * expected)
    assert np.all(both.values[0, -1] > 1.05 * max(alone.values[0, -1], 50 * u.K))


def test_every_size_of_grain_in_a_turned_cloud_takes_the_bath_s_temperature():
    cloud = sp.geometry.Offset(sp.geometry.Plummer(scale_radius=1 * au), [0.5, 0.2, 0] * au)
    edges = np.linspace(-3, 3, 3) * au
    clipped = sp.geometry.BoxClip(cloud, bounds=[[-3, 3]] * 3 * au)
    media = [sp.Medium(clipped, each, mass=1e-7 * u.Msun) for each in (sp.dust.mrn(), grains(1, 0.5))]
    system = sp.MediumSystem(media, sp.grids.CuboidalGrid(edges, edges, edges))
    simulation = warm_simulation(sources=HALVES, media=system, dust_emission=sp.DustEmission(size_bins=2))
    with pytest.warns(sp.SkirtpolWarning, match="too coarse"):
        temperatures = simulation.run(200_000).temperatures
    assert len(temperatures.names) > 4
    assert_at(temperatures, 50 * u.K, 0.002)


@pytest.mark.parametrize(("slope", "albedo", "g"), [(0, 0, 0), (1, 0.6, 0.5)])
def test_a_buried_star_s_heat_diffuses_out(slope, albedo, g, monkeypatch):
    """L = -4π r² (16 σ T³ / 3 χ) dT/dr, with Rosseland's χ ∝ T^slope."""
    smooth, unsmoothed = dust._smooth, []
    monkeypatch.setattr(dust, "_smooth", lambda *args: unsmoothed.append(args[2].copy()) or smooth(*args))
    depth, radii = 1e5, with_skins(10, 100, 1e5, 90)
    star = sp.PointSource(STAR.spectrum, luminosity=0.1 * u.Lsun)
    simulation = warm_simulation(
        sources=[star], media=shell(depth, grains(slope, albedo, g), radii), wavelengths=1 * u.mm
    )
    found = simulation.run(100).temperatures
    values, errors = found.values[0].to_value(u.K), found.errors[0].to_value(u.K)
    r = np.linalg.norm(found.cell_centers.to_value(u.m), axis=1)
    x = (constants.h * constants.c / constants.k_B).to_value(u.um * u.K)
    rosseland = x**-slope * (4 * zeta(4) / zeta(3) if slope else 1)
    chi = depth * (1 - albedo * g) / (90 * au).to_value(u.m) * rosseland
    power = 4 - slope
    factor = 3 * power * chi * star.luminosity.to_value(u.W) / (64 * np.pi * constants.sigma_sb.value)
    expected = (factor * (1 / r - 1 / (100 * au).to_value(u.m))) ** (1 / power)
    # Further out the dust is thin to its own light. The packets alone, without the diffusion, must agree too.
    deep = r < ((99.9 if slope == 0 else 55) * au).to_value(u.m)
    assert np.all(abs(values - expected)[deep] < (0.01 * expected + 4 * errors)[deep])
    assert np.all(errors[deep] < 0.01 * expected[deep])
    deep &= r > (14 * au).to_value(u.m)
    assert abs(np.mean(unsmoothed[0][deep, 0] / expected[deep]) - 1) < 0.025


def test_dust_inside_a_warm_wall_takes_its_temperature():
    wall = sp.Medium(
        sp.geometry.Shell(inner_radius=9 * au, outer_radius=10 * au),
        grains(),
        optical_depth=20,
        wavelength=1 * u.um,
        temperature=200 * u.K,
    )
    inside = shell(1, grains(2), np.linspace(3, 8, 6)).media[0]
    grid = sp.grids.SphericalGrid(np.linspace(3, 10, 8) * au, [0, 180] * u.deg)
    found = warm_simulation(sources=[], media=sp.MediumSystem([inside, wall], grid), instruments=[camera()]).run(100)
    values, errors = found.temperatures.values, found.temperatures.errors
    assert values[1].max() == 200 * u.K
    assert np.all(abs(values[0, :5] - 200 * u.K) < 5 * errors[0, :5] + 0.2 * u.K)
    assert np.all(errors[0, :5] < 0.03 * values[0, :5])


def test_without_self_absorption_only_the_star_heats():
    radii = np.linspace(1, 2, 11)
    options = sp.DustEmission(self_absorption=False)
    found = warm_simulation(media=shell(3, grains(), radii), dust_emission=options).run(100).temperatures
    absorbed = -np.diff(np.exp(-3 * (radii - 1))) * STAR.luminosity
    emitting = 4 * constants.sigma_sb * 3 / au * found.cell_volumes
    assert_at(found, ((absorbed / emitting) ** 0.25).to(u.K)[None][found.values > 0], 0.001)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"media": shell(1, grains(1), np.geomspace(0.03, 1, 20))}, "sublimates at about 1500 K"),
        ({"media": shell(6, grains(), np.linspace(1, 2, 3))}, "hottest dust is missing"),
        ({"media": shell(8, grains(), np.append(np.linspace(1, 1.2, 9), 2))}, "cells at its surface are thick"),
        ({"media": shell(0.1, grains(), np.array([1, 4, 10]))}, "hottest dust is missing"),
    ],
)
def test_doubtful_temperatures_are_reported(changes, message):
    with pytest.warns(sp.SkirtpolWarning) as caught:
        warm_simulation(**changes, instruments=[camera()]).run(100)
    assert any(message in str(warning.message) for warning in caught)


def narrow():
    return sp.dust.HenyeyGreenstein(g=0, albedo=0, opacity=[1, 1] * u.cm**2 / u.g, wavelengths=[0.8, 1000] * u.um)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sources": [sp.PointSource(STAR.spectrum, luminosity=1 * u.Lsun, position=[0, 0, 0.5] * au)]}, "evenly"),
        ({"media": shell(1, narrow(), np.linspace(1, 2, 5))}, "defined from 0.8 to 1000 um, but 6"),
        ({"media": None}, "needs a medium of dust"),
        ({"dust_emission": "yes"}, "True, False or a DustEmission"),
        ({"sources": []}, "sources"),
    ],
)
def test_what_cannot_be_heated_is_refused(changes, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        warm_simulation(**changes).run(100)


@pytest.mark.parametrize("shape", [sp.geometry.Shell(inner_radius=1 * au, outer_radius=10 * au), BOX])
def test_a_star_off_the_axis_gets_a_grid_that_holds_its_temperatures(shape):
    place = np.array([3.0, 1, 2])
    star = sp.PointSource(STAR.spectrum, luminosity=STAR.luminosity, position=place * au)
    media = sp.MediumSystem([sp.Medium(shape, grains(), optical_depth=1e-3, wavelength=1 * u.um)])
    simulation = warm_simulation(sources=[star], media=media, instruments=[camera()], wavelengths=[1, 20] * u.um)
    points = place + np.array([[0.4, 0.1, 0], [0, -1, 1], [-7, -3, -2.5], [1, 2, 3]])
    distances = np.linalg.norm(points - place, axis=1) * au
    expected = ((STAR.luminosity / (16 * np.pi * constants.sigma_sb * distances**2)) ** 0.25).to(u.K)
    found = simulation.run(100).temperatures.at(points * au)[0]
    np.testing.assert_allclose(found, expected, rtol=0.08)  # a cell is up to a quarter of its distance wide
