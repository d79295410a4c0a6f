"""Rings, tapered disks, gaps, warps, cones, envelopes, sums and clumps, against their definitions."""

import math

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G
from geometry_checks import PARSEC, belt, build, cone, deg, envelope, flared, pc, plummer, tapered, torus, warped
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import beta, erf, exp1

from skirtpol import SkirtpolError
from skirtpol import geometry as g

pytestmark = pytest.mark.filterwarnings("error")


def at(geometry, x, y=0.0, z=0.0):
    return geometry.density(x * pc, y * pc, z * pc).value


def column(geometry, axis):
    return geometry._column(axis) * PARSEC**2


def gaussian_ring(**changes):
    return g.Ring(**{"radius": 50 * pc, "width": 3 * pc, "scale_height": 2 * pc, **changes})


@pytest.mark.parametrize(("rise", "fall"), [(5, -9), (0.5, -20), (300, -200)])
def test_a_ring_of_two_power_laws(rise, fall):
    power = (3 + rise) / (2 * (rise - fall))  # the integral of s² f(s) is a beta function
    volume = (2 * math.pi) ** 1.5 * 50**2 * 2 * beta(power, 0.5 - power) / (2 * (rise - fall))
    s = np.array([0.9, 1, 1.02, 1.5])
    wanted = (s ** (-2.0 * rise) + s ** (-2.0 * fall)) ** -0.5 * np.exp(-0.5 * (3 / (2 * s)) ** 2) / volume
    ring = belt(inner_slope=rise, outer_slope=fall, outer_radius=5000 * pc)
    assert at(ring, 50 * s, z=3) == pytest.approx(wanted, rel=1e-7, abs=0)


def test_a_ring_of_two_gaussians_with_exponential_layers():
    ring = gaussian_ring(width=None, inner_width=2 * pc, outer_width=7 * pc, flaring=0, vertical_exponent=1)
    peak = 1 / (2 * math.pi * 4 * (50 * math.sqrt(math.pi / 2) * 9 + 7**2 - 2**2))
    assert at(ring, np.array([48, 50, 57]), z=-2) == pytest.approx(peak * np.exp([-1.5, -1, -1.5]), rel=1e-7)
    assert column(ring, 1) == pytest.approx(2 * peak * math.sqrt(math.pi / 2) * 9, rel=1e-6)


def test_an_eccentric_ring_has_the_star_in_its_focus_and_keplers_mean_distance():
    ring = gaussian_ring(width=0.01 * pc, scale_height=0.01 * pc, eccentricity=0.5, periapsis=90 * deg)
    assert at(ring, 0, 25) == pytest.approx(at(ring, 0, -75), rel=1e-9)
    assert column(ring, 1) == pytest.approx(2 * at(ring, 0, 25) * 0.01 * math.sqrt(2 * math.pi), rel=1e-6)
    y = ring.sample(100_000, seed=1)[:, 1].to_value(pc)
    assert y.mean() == pytest.approx(-1.5 * 0.5 * 50, abs=4 * y.std() / math.sqrt(len(y)))


@pytest.mark.parametrize("gamma", [-1, 1, 1.5])
def test_a_tapered_disk_has_the_surface_density_of_a_viscous_disk(gamma):
    radius, height = 70, 10 * 0.7**1.125
    scale = (2 - gamma) / (2 * math.pi * 40**2) * math.exp((0.5 / 40) ** (2 - gamma))
    wanted = scale * (radius / 40) ** -gamma * math.exp(-((radius / 40) ** (2 - gamma)))
    found = at(tapered(gamma=gamma), radius, z=height) * math.sqrt(2 * math.pi * math.e) * height
    assert found == pytest.approx(wanted, rel=1e-7)


def test_a_tapered_disk_with_an_exponent_of_its_own():
    disk = tapered(gamma=2, taper_exponent=3, flaring=0)
    wanted = 3 / (2 * math.pi * 40**2 * exp1((0.5 / 40) ** 3) * math.e)
    assert at(disk, 40) * math.sqrt(2 * math.pi) * 10 == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize("width", [0.01, 8])
def test_a_gap_removes_its_share_of_the_mass(width):
    disk = flared(exponent=2.125)  # with the same mass at each radius
    gapped = g.Gapped(disk, radius=100 * pc, width=width * pc, depth=0.9)
    left = 1 - 0.9 * width * math.sqrt(2 * math.pi) / 399.9
    radii = np.array([100, 100 + width, 300])
    assert at(gapped, radii) / at(disk, radii) * left == pytest.approx([0.1, 1 - 0.9 / math.sqrt(math.e), 1], rel=1e-7)
    wanted = (
        2
        * quad(
            lambda x: at(gapped, math.exp(x)) * math.exp(x),
            *np.log([0.1, 400]),
            points=np.log(100 + width * np.array([-8, 0, 8])),
        )[0]
    )
    assert column(gapped, 0) == pytest.approx(wanted, rel=1e-6)


def test_a_gap_in_a_ball():
    ball = g.Gaussian(dispersion=1 * pc)
    assert at(g.Gapped(ball, radius=0 * pc, width=1 * pc), 1) / at(ball, 1) == pytest.approx(
        2 * (1 - math.exp(-0.5)), rel=1e-5
    )


@pytest.mark.parametrize(("radius", "tilt", "node"), [(10, 40, 0), (52.5, 20, 50), (100, 0, 100)])
def test_a_warp_turns_each_annulus_about_its_line_of_nodes(radius, tilt, node):
    axis = [math.cos(math.radians(node)), math.sin(math.radians(node)), 0]
    points = np.random.default_rng(1).normal(size=(3, 20))
    points *= radius / np.linalg.norm(points, axis=0)
    wanted = at(g.Rotated(tapered(), tilt * deg, axis=axis), *points)
    assert at(warped(twist=100 * deg), *points) == pytest.approx(wanted, rel=1e-8, abs=1e-30)


def test_hollow_cones_fill_their_solid_angle():
    cones, (low, high) = cone(inner_angle=25 * deg), np.cos(np.radians([40, 25]))
    assert at(cones, 30, z=-50) == pytest.approx(1 / (math.hypot(30, 50) * 2 * math.pi * (high - low) * 14_300))
    assert column(cones, 2) == 0
    assert column(cone(bipolar=False), 2) == pytest.approx(math.log(12) / (math.pi * (1 - low) * 14_300), rel=1e-6)
    points = cones.sample(20_000, seed=1).value
    cosines = points[:, 2] / np.linalg.norm(points, axis=1)
    assert np.histogram(cosines, [-high, -low, low, (low + high) / 2, high])[0] == pytest.approx(
        [10_000, 0, 5000, 5000], rel=0.05
    )


@pytest.mark.parametrize(("radius", "cosine"), [(3, 0.1), (29, 0.01), (31, 1e-4), (30, 0.5), (140, 0.85)])
def test_an_envelope_has_the_density_of_its_rate_of_infall(radius, cosine):
    s, rate, shape = radius / 30, 1e-5 * u.Msun / u.yr, envelope()
    start = brentq(lambda m: m**3 + m * (s - 1) - cosine * s, 1e-12, 1, xtol=1e-15)
    wanted = rate / (4 * np.pi * np.sqrt(G * u.Msun * (radius * pc) ** 3))
    wanted /= math.sqrt(1 + cosine / start) * (cosine / start + 2 * start**2 / s)
    found = shape.infalling_mass(rate, 1 * u.Msun) * at(shape, radius * math.sqrt(1 - cosine**2), z=-radius * cosine)
    assert float(found / pc**3 / wanted) == pytest.approx(1, rel=1e-9)


def test_an_envelope_without_rotation_falls_freely_and_cavities_have_their_shape():
    slow = envelope(centrifugal_radius=1e-6 * pc, cavity_angle=0 * deg)
    assert at(slow, 10, z=20) == pytest.approx(500**-0.75 * 3 / (8 * math.pi * (150**1.5 - 2**1.5)), rel=1e-6)
    wall = 150 * np.array([math.sin(math.radians(25)) / 4, math.cos(math.radians(25)) / 8])
    assert at(envelope(), 0.999 * wall[0], z=wall[1]) == 0 < at(envelope(), 1.001 * wall[0], z=wall[1])
    assert [column(envelope(), axis) for axis in (0, 2)] == [math.inf, 0]


def test_a_sum_adds_its_terms_by_their_weights():
    total = g.Offset(g.Sum([plummer(), g.Gaussian(dispersion=2 * pc), torus()], weights=[3, 1, 0]), [0, 0, 5] * pc)
    assert column(total, 2) == pytest.approx(0.75 / math.pi + 0.25 / (8 * math.pi), rel=1e-6)
    assert [share for share, _ in total._parts()] == [0.75, 0.25]
    inside = g.SphereClip(total.geometry, radius=1 * pc)
    wanted = 0.75 * 2**-1.5 + 0.25 * (erf(0.5 / math.sqrt(2)) - math.exp(-1 / 8) / math.sqrt(2 * math.pi))
    assert at(total.geometry, 0.5) / at(inside, 0.5) == pytest.approx(wanted, rel=1e-4)


def test_clumps_hold_their_fraction_and_stay_where_they_are():
    few, many = (g.Clumpy(torus(), fraction=0.3, count=count, radius=0.1 * pc) for count in (5, 50))
    centre = few._parts()[1][1].positions[3].to_value(pc)
    for count, clumpy in (5, few), (50, many):
        peak = 0.3 / count * 8 / (math.pi * 0.1**3)
        assert at(clumpy, *centre) == pytest.approx(peak + 0.7 * at(torus(), *centre), rel=1e-9)


SMOOTH = {
    "slope": lambda p: belt(outer_slope=-3 * p),
    "width": lambda p: gaussian_ring(width=50 / 9 * p * pc),
    "eccentricity": lambda p: gaussian_ring(eccentricity=abs(p - 1), periapsis=np.sign(p - 1) * 90 * deg - 45 * deg),
    "gamma": lambda p: tapered(gamma=p),
    "gap": lambda p: g.Gapped(tapered(), radius=45 * p * pc, width=5 * pc),
    "infall": lambda p: envelope(centrifugal_radius=30 * p * pc),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_densities_are_smooth_enough_for_finite_differences(name):
    values = np.log([at(SMOOTH[name](1 + step * 1e-5), 52, 3, 1) for step in range(-2, 3)])
    assert np.abs(np.diff(values, 3)).max() < 1e-3 * np.abs(np.diff(values)).min()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: belt(outer_radius=None), "outer_slope needs an outer_radius"),
        (lambda: belt(outer_slope=3), "outer_slope.*3"),
        (lambda: belt(width=2 * pc), "inner side.*has width and inner_slope"),
        (lambda: belt(outer_slope=None), "outer side.*has none"),
        (lambda: belt(radius=300 * pc), "300.0 pc.*between"),
        (lambda: belt(eccentricity=1), "eccentricity"),
        (lambda: tapered(gamma=2), "give a taper_exponent"),
        (lambda: tapered(inner_radius=1e4 * pc), "too far beyond"),
        (lambda: g.Gapped(warped(), radius=1 * pc, width=1 * pc), "add the gap first"),
        (lambda: g.Gapped(tapered(), radius=1 * pc, width=1e9 * pc), "leaves none"),
        (lambda: warped(tilt=200 * deg), "tilt.*200"),
        (lambda: cone(inner_angle=50 * deg), "inner_angle.*50"),
        (lambda: envelope(cavity_angle=90 * deg), "cavity_angle.*90"),
        (lambda: g.Sum([torus(), "disk"]), "geometries"),
        (lambda: g.Sum([torus(), torus()], weights=[1]), "2 numbers"),
        (lambda: g.Sum([torus(), torus()], weights=[1, -1]), "weight.*-1"),
        (lambda: g.Clumpy(build("clumps")._parts()[1][1], fraction=1, count=1, radius=1 * pc), "smooth geometry"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(SkirtpolError, match=message):
        make()
