"""Checks that hold for any geometry, and a catalogue of geometries to run them on."""

from functools import cache

import astropy.units as u
import numpy as np
from scipy import stats

from skirtpol import geometry as g

pc, deg = u.pc, u.deg
PARSEC = pc.to(u.m)


def disk(**changes):
    return g.ExponentialDisk(**{"scale_length": 4 * pc, "scale_height": 0.35 * pc, **changes})


def plummer():
    return g.Plummer(scale_radius=1 * pc)


def jaffe():
    return g.Dehnen(scale_radius=1.86 * pc, gamma=2)


def flared(**changes):
    radii = {"reference_radius": 100 * pc, "inner_radius": 0.1 * pc, "outer_radius": 400 * pc}
    return g.FlaredDisk(**{**radii, "scale_height": 10 * pc, "exponent": 2.625, **changes})


def torus(**changes):
    radii = {"inner_radius": 20 * pc, "outer_radius": 95 * pc}
    return g.Torus(**{**radii, "opening_angle": 40 * deg, "exponent": 1, "polar_index": 2, **changes})


def belt(**changes):
    sides = {"inner_slope": 5, "outer_slope": -4, "outer_radius": 200 * pc}
    return g.Ring(**{"radius": 50 * pc, "scale_height": 2 * pc, **sides, **changes})


def tapered(**changes):
    radii = {"taper_radius": 40 * pc, "reference_radius": 100 * pc, "inner_radius": 0.5 * pc}
    return g.TaperedDisk(**{**radii, "scale_height": 10 * pc, **changes})


def envelope(**changes):
    radii = {"centrifugal_radius": 30 * pc, "inner_radius": 2 * pc, "outer_radius": 150 * pc}
    return g.UlrichEnvelope(**{**radii, "cavity_angle": 25 * deg, **changes})


def cone(**changes):
    radii = {"inner_radius": 10 * pc, "outer_radius": 120 * pc}
    return g.Cone(**{**radii, "opening_angle": 40 * deg, "exponent": 1, **changes})


def warped(geometry=None, **changes):
    warp = {"tilt": 40 * deg, "inner_radius": 15 * pc, "outer_radius": 90 * pc}
    return g.Warped(geometry or tapered(), **{**warp, **changes})


def spiral(geometry=None, **changes):
    arms = {"arms": 2, "pitch_angle": 20 * deg, "reference_radius": 4 * pc, "phase": 20 * deg}
    return g.SpiralArms(geometry or disk(), **{**arms, "weight": 0.75, "index": 5, **changes})


def cube(half_width):
    return [[-half_width, half_width]] * 3 * pc


def two_clouds(x, y, z):
    return np.exp(-((x - 1) ** 2 + y**2 + z**2) / 0.5) + 3 * np.exp(-((x + 1) ** 2 + (y - 1) ** 2 + z**2) / 0.18)


def ring(x, y, z):
    return np.exp(-((np.hypot(x, y) - 2) ** 2) / 0.18 - z**2 / 0.02)


CATALOGUE = {
    "disk": disk,
    "cut disk": lambda: disk(inner_radius=2 * pc, outer_radius=9 * pc, max_height=0.5 * pc),
    "flared disk": flared,
    "flared disk, even in ln R": lambda: flared(exponent=3.25, flaring=1.25),
    "tapered disk": tapered,
    "ring": lambda: belt(inner_slope=None, inner_width=4 * pc, vertical_exponent=1),
    "eccentric ring": lambda: belt(eccentricity=0.4, periapsis=70 * deg, flaring=0.5),
    "Sersic 0.5": lambda: g.Sersic(effective_radius=2 * pc, index=0.5),
    "Sersic 4": lambda: g.Sersic(effective_radius=2 * pc, index=4),
    "Sersic 10": lambda: g.Sersic(effective_radius=2 * pc, index=10),
    "Dehnen 0": lambda: g.Dehnen(scale_radius=2 * pc, gamma=0),
    "Jaffe": jaffe,
    "Plummer": plummer,
    "Gaussian": lambda: g.Gaussian(dispersion=2 * pc),
    "ball": lambda: g.Shell(inner_radius=0 * pc, outer_radius=2 * pc),
    "shell": lambda: g.Shell(inner_radius=1 * pc, outer_radius=50 * pc, exponent=3),
    "steep shell": lambda: g.Shell(inner_radius=1 * pc, outer_radius=50 * pc, exponent=5),
    "torus": torus,
    "reshaped torus": lambda: torus(exponent=2, reshape_inner_radius=True, cutoff_radius=8 * pc),
    "two cones": lambda: cone(opening_angle=80 * deg),
    "hollow cone": lambda: cone(inner_angle=25 * deg, bipolar=False),
    "envelope": envelope,
    "two gaps": lambda: g.Gapped(g.Gapped(tapered(), radius=30 * pc, width=4 * pc), radius=0 * pc, width=5 * pc),
    "gap in a torus": lambda: g.Gapped(torus(), radius=50 * pc, width=6 * pc, depth=0.8),
    "twisted warp": lambda: warped(twist=100 * deg),
    "clumps": lambda: g.Clumpy(torus(), fraction=0.5, count=20, radius=25 * pc),
    "sum with a clipped term": lambda: g.Sum([build("disk in a sphere"), plummer()], weights=[3, 1]),
    "clipped sum": lambda: g.SphereClip(g.Offset(build("sum with a clipped term"), [1, 0, 0] * pc), radius=3 * pc),
    "box": lambda: g.Box([[-1, 2], [-3, 1], [-0.5, 1]] * pc),
    "function": lambda: g.Function(two_clouds, bounds=cube(4)),
    "axisymmetric function": lambda: g.Function(ring, bounds=cube(4), axisymmetric=True),
    "arms": spiral,
    "three open arms, other sense": lambda: spiral(arms=3, pitch_angle=-50 * deg, weight=1, index=1.5),
    "arms on a spheroid": lambda: spiral(g.Flattened(plummer(), z=0.3)),
    "triaxial": lambda: g.Flattened(g.Sersic(effective_radius=1.6 * pc, index=3), y=1.5, z=0.6),
    "offset": lambda: g.Offset(plummer(), [0.3, -0.5, 0.2] * pc),
    "rotated": lambda: g.Rotated(torus(), 50 * deg, axis=[1, 2, 0.5]),
    "nested": lambda: g.Rotated(g.Offset(g.Flattened(plummer(), y=0.5), [1, 0, 0] * pc), 70 * deg, axis="y"),
    "clipped Jaffe": lambda: g.SphereClip(jaffe(), radius=14.8 * pc),
    "hollow Jaffe": lambda: g.SphereClip(jaffe(), radius=0.5 * pc, remove="inside"),
    "disk in a sphere": lambda: g.SphereClip(disk(scale_height=2 * pc), radius=6 * pc, center=[2, 1, 0] * pc),
    "arms in a cylinder": lambda: g.CylinderClip(spiral(), radius=8 * pc),
    "arms in a box": lambda: g.BoxClip(spiral(), bounds=[[-3, 9], [-6, 5], [-1, 0.4]] * pc),
    "drilled and cropped": lambda: g.SphereClip(
        g.CylinderClip(plummer(), radius=0.5 * pc, remove="inside"), radius=2 * pc
    ),
    "without a box": lambda: g.BoxClip(plummer(), bounds=[[0, 2], [-1, 1], [-2, 0.5]] * pc, remove="inside"),
    "core of a spheroid": lambda: g.SphereClip(g.Flattened(jaffe(), z=0.5), radius=0.005 * pc),
    "clipped function": lambda: g.SphereClip(build("function"), radius=1.5 * pc),
}


@cache
def build(name):
    return CATALOGUE[name]()


def spherical_coordinates(points):
    radius = np.linalg.norm(points, axis=1)
    return np.column_stack([np.log(radius), points[:, 2] / radius, np.arctan2(points[:, 1], points[:, 0])])


def binned_density(geometry, bins=8, divisions=8):
    """Edges in ln r, cos θ and φ, and the integral of the density over each bin, with its variance.

    A pilot sample only places the edges; the range reaches well beyond it, and no integral depends on it.
    """
    pilot = spherical_coordinates(geometry.sample(50_000, seed=1).value)
    levels = (1 - np.cos(np.linspace(0, np.pi, bins * divisions + 1))) / 2
    edges = np.quantile(pilot, levels, axis=0).T
    edges[:, 0], edges[:, -1] = [edges[0, 0] - 1, -1, -np.pi], [edges[0, -1] + 1, 1, np.pi]

    generator = np.random.default_rng(2)
    widths = np.ix_(*np.diff(edges))
    log_radius, cosine, azimuth = (
        start + width * generator.random([2] + [bins * divisions] * 3)
        for start, width in zip(np.ix_(*edges[:, :-1]), widths, strict=True)
    )
    radius = np.exp(log_radius)
    across = radius * np.sqrt(1 - cosine**2)
    density = geometry._density(across * np.cos(azimuth), across * np.sin(azimuth), radius * cosine)
    first, second = density * radius**3 * (widths[0] * widths[1] * widths[2])
    masses, variance = (first + second) / 2, (first - second) ** 2 / 4
    sums = (array.reshape([bins, divisions] * 3).sum(axis=(1, 3, 5)) for array in (masses, variance))
    return edges[:, ::divisions], *sums


def chi_square_probability(points, edges, masses, variance):
    """The chance that a true sample of the binned density would fit it worse than these points do."""
    counts = np.histogramdd(spherical_coordinates(points), edges)[0]
    expected, spread = len(points) * masses, len(points) * masses + len(points) ** 2 * variance
    full = expected > 20
    terms = (counts[full] - expected[full]) ** 2 / spread[full]
    rest = (counts[~full].sum() - expected[~full].sum()) ** 2 / (spread[~full].sum() + 1)
    return stats.chi2.sf(terms.sum() + rest, full.sum() + 1)


def check_sampler_and_normalization(geometry, count=300_000):
    edges, masses, variance = binned_density(geometry)
    points = geometry.sample(count, seed=3).value
    assert chi_square_probability(points, edges, masses, variance) > 1e-4
    beyond = 1e-4  # five times the mass that a pilot of 50,000 leaves outside
    assert abs(masses.sum() - 1) < 4 * np.sqrt(variance.sum()) + beyond
    assert (geometry._density(*points.T) > 0).mean() > 0.999
