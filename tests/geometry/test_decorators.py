"""Arms, moves and clips: their conventions, and the mass that a clip leaves."""

import math

import numpy as np
import pytest
from geometry_checks import PARSEC, build, cube, deg, disk, jaffe, pc, plummer, spiral
from scipy import integrate, special

from skirtpol import geometry as g

pytestmark = pytest.mark.filterwarnings("error")


def kept(clip):
    """The share of the wrapped geometry's mass, as the rise in density shows it."""
    point = clip.sample(1, seed=1)[0]
    return float(clip.geometry.density(*point) / clip.density(*point))


@pytest.mark.parametrize(("arms", "index"), [(1, 1), (2, 5), (3, 2.5), (7, 0)])
def test_arms_follow_the_formula_of_the_paper(arms, index):
    x, y, z = disk().sample(1000, seed=1).T
    wound = np.log(np.hypot(x, y) / (4 * pc)).value / math.tan(math.radians(20))
    argument = arms / 2 * (wound - (np.arctan2(y, x).value - math.radians(20))) + math.pi / 4
    peak = math.sqrt(math.pi) * special.gamma(index + 1) / special.gamma(index + 0.5)
    expected = 0.25 + 0.75 * peak * np.abs(np.sin(argument)) ** (2 * index)
    ratio = spiral(arms=arms, index=index).density(x, y, z) / disk().density(x, y, z)
    np.testing.assert_allclose(ratio.value, expected, rtol=1e-10)


def test_columns_through_arms():
    # With index 1 the pattern is 1 + w sin(k ln(R/R0) + m φ0), and ∫ exp(-s) s^(ik) ds = Γ(1 + ik).
    arms = spiral(index=1, pitch_angle=60 * deg)
    wave = special.gamma(1 + 2j / math.tan(math.radians(60))) * np.exp(2j * math.radians(20))
    expected = [1 + 0.75 * wave.imag, 1 - 0.75 * wave.imag, 1]
    assert [arms._column(axis) / disk()._column(axis) for axis in range(3)] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("axis", "expected"), [("z", [-2, 1, 3]), ("x", [1, -3, 2]), ("y", [3, 2, -1]), ([0, 0, -5], [2, -1, 3])]
)
def test_rotation_is_right_handed(axis, expected):
    speck = g.Offset(g.Box(cube(1e-3)), [1, 2, 3] * pc)
    turned = g.Rotated(speck, 90 * deg, axis=axis)
    np.testing.assert_allclose(turned.sample(1, seed=1)[0].to_value(pc), expected, atol=2e-3)
    assert turned.density(*(expected * pc)).value == pytest.approx(1 / 8e-9)


def test_columns_of_moved_geometries():
    def ratios(moved, original):
        return [moved._column(axis) / original._column(0) for axis in range(3)]

    assert ratios(g.Rotated(disk(), 90 * deg, axis="x"), disk()) == pytest.approx([1, 0.35 / 4, 1])
    assert ratios(g.Flattened(plummer(), y=2, z=0.25), plummer()) == pytest.approx([2, 4, 0.5])
    assert ratios(g.Offset(plummer(), [0, 0, 2] * pc), plummer()) == pytest.approx([1 / 25, 1 / 25, 1])
    assert ratios(g.Offset(plummer(), [1e7, 0, 0] * pc), plummer())[0] == pytest.approx(1)


def test_a_nest_of_moves_is_one_placement():
    inner, matrix, shift = g.Rotated(g.Offset(g.Flattened(build("disk"), z=0.5), [1, 0, 0] * pc), 90 * deg)._placement()
    assert inner is build("disk")
    np.testing.assert_array_equal(matrix, [[0, -1, 0], [1, 0, 0], [0, 0, 0.5]])
    np.testing.assert_array_equal(shift, [0, PARSEC, 0])


def test_symmetry_survives_where_it_can():
    assert g.Rotated(plummer(), 33 * deg, axis=[1, 2, 3])._spherical
    assert g.Rotated(g.Rotated(disk(), 33 * deg, axis="x"), -33 * deg, axis="x")._axisymmetric
    assert g.Offset(g.Rotated(disk(), 180 * deg, axis="y"), [0, 0, 1] * pc)._axisymmetric
    assert not g.Rotated(disk(), 1e-6 * deg, axis="y")._axisymmetric


def plummer_in_sphere(radius, distance):
    def cap(r):
        return 3 * r * r * (1 + r * r) ** -2.5 * np.clip((radius**2 - (r - distance) ** 2) / (4 * r * distance), 0, 1)

    return integrate.quad(cap, 0, distance + radius, points=[abs(distance - radius)], epsabs=0)[0]


def disk_in_sphere(radius):
    def ring(r):
        return r * math.exp(-r / 4) / 16 * -math.expm1(-math.sqrt(radius**2 - r * r) / 0.35)

    return integrate.quad(ring, 0, radius)[0]


def jaffe_in_oblate(radius, flattening):
    def enclosed(cosine):
        reach = radius / math.sqrt(1 - (1 - flattening**2) * cosine**2)
        return reach / (reach + 1.86)

    return integrate.quad(enclosed, 0, 1)[0]


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: build("clipped Jaffe"), 14.8 / (14.8 + 1.86)),
        (lambda: build("hollow Jaffe"), 1.86 / (0.5 + 1.86)),
        (lambda: g.SphereClip(plummer(), radius=1e3 * pc, remove="inside"), 1 - (1 + 1e-6) ** -1.5),
        (lambda: g.SphereClip(g.Offset(plummer(), [1, 2, 3] * pc), radius=1 * pc, center=[1, 2, 3] * pc), 2**-1.5),
        (lambda: build("arms in a cylinder"), 1 - 3 * math.exp(-2)),
        (lambda: g.BoxClip(g.Rotated(build("box"), 90 * deg), bounds=cube(0.8)), 1.6 * 1.6 * 1.3 / 18),
    ],
)
def test_a_clip_along_the_coordinates_is_exact_and_wastes_no_draws(make, expected):
    clip = make()
    assert kept(clip) == pytest.approx(expected, rel=1e-6)
    assert (clip._sampler().draw(np.random.default_rng(1).random((1000, 3)))[1] == 1).all()


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: g.SphereClip(disk(), radius=10 * pc), disk_in_sphere(10)),
        (lambda: g.SphereClip(spiral(), radius=1 * pc, remove="inside"), 1 - disk_in_sphere(1)),
        (lambda: g.SphereClip(g.Flattened(jaffe(), z=0.6), radius=5 * pc), jaffe_in_oblate(5, 0.6)),
        (lambda: build("core of a spheroid"), jaffe_in_oblate(0.005, 0.5)),
        (lambda: g.SphereClip(plummer(), radius=2 * pc, center=[0.6, 0.8, 0] * pc), plummer_in_sphere(2, 1)),
        (lambda: g.SphereClip(plummer(), radius=0.5 * pc, center=[0, 1, 0] * pc), plummer_in_sphere(0.5, 1)),
        (lambda: g.SphereClip(plummer(), radius=0.1 * pc, center=[3, 4, 0] * pc), plummer_in_sphere(0.1, 5)),
        (lambda: g.CylinderClip(plummer(), radius=2 * pc), 4 / 5),
        (lambda: g.CylinderClip(plummer(), radius=10 * pc, remove="inside"), 1 / 101),
        (lambda: g.BoxClip(disk(), bounds=[[0, 1e3], [-1e3, 1e3], [-0.35, 1e3]] * pc), (1 - 0.5 / math.e) / 2),
        (lambda: g.BoxClip(build("ball"), bounds=cube(1), remove="inside"), 1 - 0.75 / math.pi),
        (lambda: g.SphereClip(g.CylinderClip(build("ball"), radius=1 * pc), radius=1 * pc), 1 / (8 - 3**1.5)),
        (lambda: g.CylinderClip(build("axisymmetric function"), radius=2 * pc), 0.5 - 0.15 / math.sqrt(2 * math.pi)),
    ],
)
def test_any_other_clip_is_renormalized_to_1e_4(make, expected):
    assert kept(make()) == pytest.approx(expected, rel=1e-4)


def test_the_mean_weight_of_a_clipped_sampler_is_one():
    weights = build("drilled and cropped")._sampler().draw(np.random.default_rng(1).random((400_000, 3)))[1]
    assert (weights == 0).any()
    assert abs(weights.mean() - 1) < 4 * weights.std() / math.sqrt(len(weights))


def test_columns_of_clipped_geometries():
    ball = build("ball")
    uniform = 3 / (32 * math.pi) / PARSEC**2
    hollow = g.SphereClip(ball, radius=0.5 * pc, center=[1, 0, 0] * pc, remove="inside")
    assert [hollow._column(axis) / uniform * 63 / 64 for axis in (0, 2)] == pytest.approx([3, 4], rel=1e-4)
    drilled = g.CylinderClip(ball, radius=1 * pc, remove="inside")
    assert [drilled._column(axis) / uniform * 3**1.5 / 8 for axis in (0, 2)] == [pytest.approx(2, rel=1e-4), 0]
    cropped = g.BoxClip(ball, bounds=[[0.5, 1], [-1, 1], [-1, 1]] * pc)
    assert [cropped._column(axis) * PARSEC**2 for axis in (0, 1)] == [pytest.approx(1 / 4, rel=1e-4), 0]
    assert build("clipped Jaffe")._column(2) == math.inf
    assert 0 < build("hollow Jaffe")._column(2) < math.inf


def test_a_clip_beyond_the_usual_bounds_keeps_its_own():
    np.testing.assert_allclose(g.SphereClip(plummer(), radius=500 * pc)._bounds(), cube(500).si.value)
    assert g.SphereClip(plummer(), radius=500 * pc, remove="inside")._bounds()[0, 1] > 15_000 * PARSEC
