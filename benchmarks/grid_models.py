"""Models whose light a grid that follows the mass alone gets wrong. None is given a grid."""

import astropy.units as u
import numpy as np

import skirtpol as sp
from skirtpol import geometry as g

au, deg = u.au, u.deg


def flared(inner=0.5, outer=150, height=10):
    return g.FlaredDisk(
        inner_radius=inner * au,
        outer_radius=outer * au,
        reference_radius=100 * au,
        scale_height=height * au,
        exponent=2.125,
    )


def star(position=(0, 0, 0), luminosity=1):
    return sp.PointSource(sp.BlackBody(4000 * u.K), luminosity=luminosity * u.Lsun, position=position * au)


def model(masses, inclination, *, sources=None, azimuth=0, field=350, wavelengths=1.6):
    """`masses` has each geometry's mass of dust in Msun."""
    camera = sp.PeelOffInstrument(
        "a", inclination=inclination * deg, azimuth=azimuth * deg, distance=140 * u.pc, field=field * au, pixels=101
    )
    media = sp.MediumSystem([sp.Medium(geometry, sp.dust.mrn(), mass=m * u.Msun) for geometry, m in masses.items()])
    return sp.Simulation(wavelengths=wavelengths * u.um, sources=sources or [star()], media=media, instruments=[camera])


def disk_density(x, y, z, inner, outer):
    radius = np.hypot(x, y)
    height = 8 * (radius / 100) ** 1.15
    return np.where((radius > inner) & (radius < outer), radius**-2.15 * np.exp(-0.5 * (z / height) ** 2), 0)


def tilted(x, y, z, angle):
    return x, y * np.cos(angle) + z * np.sin(angle), z * np.cos(angle) - y * np.sin(angle)


def function(density, half=130):
    return g.Function(density, bounds=[[-half, half], [-half, half], [-half / 2, half / 2]] * au)


def turned():
    return model({g.Rotated(flared(), 50 * deg, axis=[1, 2, 0]): 1e-5}, 20)


def moved():
    return model({g.Offset(flared(), [20, -10, 30] * au): 1e-5}, 75, sources=[star((20, -10, 30))], field=450)


def armed():
    arms = g.SpiralArms(flared(), arms=2, pitch_angle=15 * deg, reference_radius=40 * au, weight=0.6, index=2)
    return model({arms: 1e-5}, 40)


def bare_function():
    return model({function(lambda x, y, z: disk_density(*tilted(x, y, z, 0.3), 1, 120)): 1e-5}, 50, azimuth=30)


def warped():
    def density(x, y, z):
        return disk_density(*tilted(x, y, z, 0.4 / (1 + (x * x + y * y + z * z) / 15**2)), 1, 120)

    return model({function(density): 1e-5}, 30)


def shadowed():
    return model({g.Rotated(flared(0.2, 5), 60 * deg, axis="x"): 1e-8, flared(30, 150): 1e-5}, 25, azimuth=40)


def broken_function():
    def density(x, y, z):
        return 0.05 * disk_density(*tilted(x, y, z, 0.8), 0.5, 8) + disk_density(x, y, z, 20, 120)

    return model({function(density): 1e-5}, 35, azimuth=100)


def three_disks():
    inner, middle = g.Rotated(flared(0.3, 4), 35 * deg, axis="y"), g.Rotated(flared(10, 40), 15 * deg, axis="x")
    return model({inner: 1e-8, middle: 1e-6, flared(35, 150): 1e-5}, 55)


def circumbinary():
    return model({flared(25, 150): 1e-5}, 78, sources=[star((4, 0, 0)), star((-8, 0, 3), 0.4)], azimuth=50)


def wide_binary():
    first = g.Rotated(flared(0.3, 50), 30 * deg, axis="x")
    second = g.Offset(g.Rotated(flared(0.2, 30), 70 * deg, axis="y"), [110, 20, 0] * au)
    envelope = g.Offset(g.Shell(inner_radius=20 * au, outer_radius=200 * au), [40, 0, 0] * au)
    return model({first: 3e-6, second: 1e-6, envelope: 2e-7}, 30, sources=[star(), star((110, 20, 0), 0.5)])


def particles():
    positions = g.Rotated(flared(5, 120), 25 * deg, axis="y").sample(50_000, seed=1)
    lengths = 0.1 * np.linalg.norm(positions, axis=1) + 0.7 * au
    return model({g.Particles(positions, lengths, 1): 1e-5}, 30)


def edge_on():
    arms = g.SpiralArms(flared(), arms=3, pitch_angle=25 * deg, reference_radius=40 * au, weight=0.3)
    return model({g.Rotated(arms, 82 * deg, axis="y"): 3e-5}, 0, wavelengths=[0.6, 2.2])


def enveloped():
    """Starlight grazes the opaque walls of a cavity, which are oblique to the cells of the disk."""
    envelope = g.Torus(inner_radius=5 * au, outer_radius=200 * au, opening_angle=55 * deg, exponent=1.5)
    return model({g.Rotated(flared(0.5, 60), 35 * deg, axis="x"): 3e-6, envelope: 3e-6}, 38, azimuth=20)


MODELS = {
    make.__name__: make
    for make in (
        *(turned, moved, armed, bare_function, warped, shadowed),
        *(broken_function, three_disks, circumbinary, wide_binary, particles, edge_on, enveloped),
    )
}
