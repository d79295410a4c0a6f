"""Thermal light against closed forms, conservation and deterministic solutions."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from scipy.integrate import quad

import skirtpol as sp
from zoo.truths.optics import rayleigh
from zoo.truths.warm import glowing_slab, planck

OPACITY, DISTANCE, RADIUS = u.m**2 / u.kg, 1 * u.kpc, 1e7 * u.km
MICRONS = np.array([1e-2, 1e5])
STAR = sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)


def run(packets, cosines, **model):
    views = [sp.PeelOffInstrument(f"{mu}", inclination=np.arccos(mu) * u.rad, distance=DISTANCE) for mu in cosines]
    result = sp.Simulation(instruments=views, **model).run(packets, seed=1, threads=1, progress=False)
    return result, [seen.sed for seen in result.values()]


def test_a_thin_shell_follows_its_closed_form():
    """With κ ∝ λ^-β, T = T* (R* / 2r)^(2 / (4 + β))."""
    slope = 1.5
    grains = sp.dust.HenyeyGreenstein(wavelengths=MICRONS * u.um, opacity=MICRONS**-slope * OPACITY, albedo=0.3, g=0.5)
    shell = sp.geometry.Shell(inner_radius=1 * u.au, outer_radius=30 * u.au, exponent=2)
    medium, radii = sp.Medium(shell, grains, optical_depth=1e-5, wavelength=1 * u.um), np.geomspace(1, 30, 101)
    media = sp.MediumSystem([medium], grid=sp.grids.SphericalGrid(radii * u.au, [0, 180] * u.deg))
    microns = np.array([8, 30, 500])
    result, (sed,) = run(2e4, [0.5], wavelengths=microns * u.um, sources=[STAR], media=media, dust_emission=True)
    star_radius = np.sqrt(u.Lsun / (4 * np.pi * constants.sigma_sb * (5000 * u.K) ** 4)).to_value(u.au)

    def kelvins(r):
        return 5000 * (star_radius / (2 * r)) ** (2 / (4 + slope))

    found, errors = (each[0].to_value(u.K) for each in (result.temperatures.values, result.temperatures.errors))
    exact = kelvins(np.sqrt(radii[1:] * radii[:-1]))
    assert np.all(abs(found - exact) <= 1e-3 * exact + 4 * errors)
    assert np.all(errors < 2e-3 * exact)
    # Each step in radius holds the same mass.
    means = [quad(lambda r, at=at: 1e26 * planck(at * 1e-6, kelvins(r)), 1, 30)[0] / 29 for at in microns]
    exact = (0.7 * microns**-slope * OPACITY * medium.total_mass / DISTANCE**2).to_value(u.one) * means
    found, errors = (each.to_value(u.Jy) for each in (sed.thermal.I, sed.thermal.I_error))
    assert np.all(abs(found - exact) <= 3e-3 * exact + 4 * errors)
    assert np.all(errors < 5e-3 * exact)


def test_light_out_equals_light_in():
    """A thick, flattened cloud, summed over wavelength and over the sky."""
    cloud = sp.geometry.Flattened(sp.geometry.Plummer(scale_radius=30 * u.au), z=0.6)
    cloud = sp.geometry.SphereClip(sp.geometry.SphereClip(cloud, radius=100 * u.au), radius=5 * u.au, remove="inside")
    grains = sp.dust.HenyeyGreenstein(wavelengths=MICRONS * u.um, opacity=MICRONS**-0.5 * OPACITY, albedo=0.4, g=0.4)
    medium = sp.Medium(cloud, grains, optical_depth=16, wavelength=1 * u.um, axis="x")
    grid = sp.grids.SphericalGrid(np.geomspace(5, 100, 31) * u.au, np.linspace(0, 180, 17) * u.deg)
    nodes, weights = (each[3:] for each in np.polynomial.legendre.leggauss(6))
    microns = np.geomspace(0.2, 1000, 18)
    model = dict(sources=[STAR], media=sp.MediumSystem([medium], grid=grid), dust_emission=True)
    _, seds = run(6e4, nodes, wavelengths=microns * u.um, **model)
    to_share = 4 * np.pi * DISTANCE**2 * constants.c / (microns * u.um) * np.log(microns[1] / microns[0]) / u.Lsun

    def share(fluxes):
        return weights @ (u.Quantity(fluxes) * to_share).to_value(u.one)

    assert share([sed.thermal.I for sed in seds]).sum() > 0.8
    assert share([sed.I for sed in seds]).sum() == pytest.approx(1, abs=3e-3)


def layers(*parts):
    """Wide disks, from the bottom up, each with its mixture, optical depth and temperature."""
    even = dict(scale_length=1e6 * RADIUS, scale_height=1e6 * u.km, outer_radius=RADIUS, max_height=0.5 * u.km)
    media = []
    for place, (mixture, depth, temperature) in enumerate(parts):
        disk = sp.geometry.Offset(sp.geometry.ExponentialDisk(**even), [0, 0, place + 0.5] * u.km)
        mass = depth * np.pi * RADIUS**2 / mixture.properties(1 * u.um).extinction
        media.append(sp.Medium(disk, mixture, mass=mass, temperature=temperature))
    top = sp.grids.symmetric_edges((len(parts) - 1) * u.km, len(parts) * u.km, 12, ratio=1e-3)
    return sp.MediumSystem(media, grid=sp.grids.CylindricalGrid([0, 1] * RADIUS, np.union1d([0] * u.km, top)))


def test_the_limb_of_a_deep_electron_atmosphere():
    """Chandrasekhar's 11.713% along the limb, and 2.252% at μ = 0.5."""
    soot = sp.dust.HenyeyGreenstein(g=0, albedo=0, opacity=1 * OPACITY)
    media = layers((soot, 0.1, 1000 * u.K), (sp.dust.electrons(), 9, None))
    _, seds = run(1e5, [2e-4, 0.5], wavelengths=3 * u.um, sources=[], media=media)
    for sed, exact in zip(seds, (0.11713, 0.02252), strict=True):
        degree, error = float(-sed.Q[0] / sed.I[0]), float(sed.polarization_degree_error[0])
        assert abs(degree - exact) <= 4 * error + 5e-4  # μ is not quite 0, and the depth not endless
        assert error < 3.5e-3


@pytest.mark.parametrize(("depth", "albedo"), [(0.7, 0.9), (12, 0.9)])
def test_an_isothermal_slab_that_scatters(depth, albedo):
    angles, cosines = np.linspace(0, np.pi, 181), np.array([0.1, 0.5, 1, -0.3])
    grains = sp.dust.TabulatedMixture(
        angles=angles * u.rad, matrix=rayleigh(angles).T, opacity=1 * OPACITY, albedo=albedo
    )
    media = layers((grains, depth, 40 * u.K))
    _, seds = run(5e4, cosines, wavelengths=870 * u.um, sources=[], media=media)
    black = 1e26 * planck(870e-6, 40) * abs(cosines) * np.pi * float((RADIUS / DISTANCE).to(u.one)) ** 2
    exact = glowing_slab(depth, albedo, abs(cosines)) * black
    found, errors = (
        np.array([getattr(sed, name)[:2, 0].to_value(u.Jy) for sed in seds]).T for name in ("stokes", "stokes_error")
    )
    assert np.all(abs(found - exact) <= 4 * errors + 2e-4 * exact[0])
    assert np.all(errors < 0.01 * exact[0])
    assert np.any(abs(exact[1]) > 5 * errors[1])
