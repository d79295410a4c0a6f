"""Disks around stars, for the tests of how grids are chosen and checked."""

import astropy.units as u
import numpy as np

import skirtpol as sp
from skirtpol.simulation import SimulationView

au, deg = u.au, u.deg
DUST = sp.dust.TabulatedMixture(
    angles=(ANGLES := np.linspace(0, 180, 37) * deg),
    matrix=np.column_stack([1 + np.cos(ANGLES) ** 2, -(np.sin(ANGLES) ** 2), 2 * np.cos(ANGLES), 0 * np.cos(ANGLES)]),
    opacity=5000 * u.cm**2 / u.g,
    albedo=0.4,
)


def flared(inner=0.5, outer=150):
    radii = {"inner_radius": inner * au, "outer_radius": outer * au, "reference_radius": 100 * au}
    return sp.geometry.FlaredDisk(**radii, scale_height=10 * au, exponent=2.125)


def star(position=(0, 0, 0)):
    return sp.PointSource(sp.BlackBody(4000 * u.K), luminosity=1 * u.Lsun, position=position * au)


def model(geometries, inclination=40, *, masses=(1e-5, 1e-8), grid=None, sources=None, accuracy=1, **view):
    view = {"inclination": inclination * deg, "distance": 140 * u.pc, "field": 350 * au, "pixels": 41, **view}
    pairs = zip(geometries if isinstance(geometries, list) else [geometries], masses, strict=False)
    return sp.Simulation(
        wavelengths=1.6 * u.um,
        sources=sources or star(),
        media=sp.MediumSystem([sp.Medium(geometry, DUST, mass=mass * u.Msun) for geometry, mass in pairs], grid),
        instruments=sp.PeelOffInstrument("a", **view),
        grid_accuracy=accuracy,
    )


def setting(simulation):
    return SimulationView(simulation).setting(False)


def run(simulation, packets=20_000, **options):
    return simulation.run(packets, **{"seed": 1, "threads": 1, "progress": False, **options})
