"""A geometry that claims a symmetry has it: the engine would turn a false claim into a bias."""

import astropy.units as u
import numpy as np
import pytest

from skirtpol import geometry as g
from skirtpol.geometry.symmetry import FLIPS

DISK = g.ExponentialDisk(scale_length=1 * u.m, scale_height=0.2 * u.m)
BALL = g.Plummer(scale_radius=1 * u.m)


def arms(count, inner=DISK):
    return g.SpiralArms(inner, arms=count, pitch_angle=20 * u.deg, reference_radius=1 * u.m, weight=0.5)


def belt(periapsis):
    return g.Ring(
        radius=1 * u.m, width=0.1 * u.m, scale_height=0.1 * u.m, eccentricity=0.2, periapsis=periapsis * u.deg
    )


def warp(twist):
    return g.Warped(DISK, tilt=20 * u.deg, inner_radius=0.5 * u.m, outer_radius=3 * u.m, twist=twist * u.deg)


CASES = {
    "eccentric": (belt(90), 4),
    "oblique apse": (belt(30), 2),
    "warp": (warp(0), 4),
    "twist": (warp(50), 2),
    "sum": (g.Sum([belt(0), warp(0)]), 2),
    "one cone": (g.Cone(inner_radius=0 * u.m, outer_radius=1 * u.m, opening_angle=30 * u.deg, bipolar=False), 4),
    "disk": (DISK, 8),
    "torus": (g.Torus(inner_radius=1 * u.m, outer_radius=2 * u.m, opening_angle=30 * u.deg), 8),
    "triaxial": (g.Flattened(BALL, z=0.5, y=0.7), 8),
    "box": (g.Box([[-1, 1], [0, 1], [-2, 2]] * u.m), 4),
    "two arms": (arms(2), 4),
    "three arms": (arms(3), 2),
    "raised arms": (arms(2, g.Offset(DISK, [0, 0, 0.1] * u.m)), 2),
    "offset": (g.Offset(BALL, [0.1, 0, 0.3] * u.m), 2),
    "tilted": (g.Rotated(DISK, 30 * u.deg, axis="x"), 4),
    "tilted arms": (g.Rotated(arms(2), 30 * u.deg, axis=(1, 2, 3)), 2),
    "arms on edge": (g.Rotated(arms(3), 90 * u.deg, axis="y"), 2),
    "turned bar": (g.Rotated(g.Flattened(BALL, y=0.3), 25 * u.deg), 4),
    "hole": (g.SphereClip(BALL, radius=0.3 * u.m, center=[0, 0.5, 0] * u.m, remove="inside"), 4),
    "ring": (g.CylinderClip(arms(4), radius=0.5 * u.m, remove="inside"), 4),
}


@pytest.mark.parametrize("name", CASES)
def test_the_claimed_flips_are_the_true_ones(name):
    shape, count = CASES[name]
    points = shape.sample(2000, seed=1).value
    density = shape._density(*points.T)
    true = {flip for flip in FLIPS if np.allclose(shape._density(*(points * flip).T), density, rtol=1e-9, atol=0)}
    assert {flip for flip in FLIPS if shape._unchanged_by(np.diag(flip))} == true
    assert len(true) == count
