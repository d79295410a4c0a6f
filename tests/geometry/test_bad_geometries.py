"""Each mistake gets a message that names its cause."""

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import build, cube, deg, disk, flared, pc, plummer, spiral, torus, two_clouds

from skirtpol import geometry as g
from skirtpol.errors import SkirtpolError

pytestmark = pytest.mark.filterwarnings("error")


def own(function, **changes):
    return g.Function(function, **{"bounds": cube(1), **changes})


MISTAKES = [
    (lambda: disk(scale_length=4), r"scale_length needs a unit: write scale_length=4 \* u.pc"),
    (lambda: disk(scale_height=1 * u.kg), "scale_height must be in a unit like pc, not kg"),
    (lambda: disk(scale_height=0 * pc), "scale_height must be positive"),
    (lambda: disk(scale_length=np.nan * pc), "scale_length must be finite"),
    (lambda: disk(scale_length=[1, 2] * pc), "scale_length must be one value"),
    (lambda: disk(scale_length=1e200 * pc), "scale_length must be between"),
    (lambda: disk(outer_radius=np.inf * pc), "outer_radius must be finite"),
    (lambda: disk(inner_radius=-1 * pc), "inner_radius must be zero or positive"),
    (lambda: disk(inner_radius=3 * pc, outer_radius=2 * pc), r"outer_radius \(2.0 pc\) must be larger"),
    (lambda: flared(inner_radius=0 * pc), "inner_radius must be positive"),
    (lambda: flared(exponent="2"), "exponent must be a plain number"),
    (lambda: g.Sersic(effective_radius=1 * pc, index=40), "index must be at most 10"),
    (lambda: g.Dehnen(scale_radius=1 * pc, gamma=3), "gamma must be less than 3"),
    (lambda: g.Shell(inner_radius=0 * pc, outer_radius=1 * pc, exponent=3), "mass is infinite"),
    (lambda: torus(opening_angle=40), r"opening_angle=40 \* u.deg"),
    (lambda: torus(opening_angle=120 * deg), "counts from the equator"),
    (lambda: torus(cutoff_radius=1 * pc), "only with reshape_inner_radius"),
    (lambda: torus(reshape_inner_radius="no"), "must be True or False"),
    (lambda: g.Box([0, 1, 2] * pc), r"bounds must be \[\[x0, x1\]"),
    (lambda: g.Box([[0, 1], [2, 1], [0, 1]] * pc), "y runs from 2.0 pc to 1.0 pc"),
    (lambda: g.Box([[0, 1], [0, 1], [0, 1]]), "bounds needs a unit"),
    (lambda: spiral(build("box")), "symmetric about the z axis"),
    (lambda: spiral(arms=2.5), "arms must be a whole number"),
    (lambda: spiral(weight=1.5), "weight must be at most 1"),
    (lambda: spiral(pitch_angle=0 * deg), "pitch_angle must be"),
    (lambda: g.Offset(two_clouds, [0, 0, 1] * pc), "wrap it in geometry.Function"),
    (lambda: g.Offset(disk(), [0, 1] * pc), "offset must have three components"),
    (lambda: g.Rotated(disk(), 30 * deg, axis=[0, 0, 0]), "axis must not be the zero vector"),
    (lambda: g.Rotated(disk(), 30 * deg, axis="w"), "axis must be 'x' or 'y' or 'z'"),
    (lambda: g.Flattened(plummer(), z=0), "z must be positive"),
    (lambda: g.SphereClip(plummer(), radius=1 * pc, remove="both"), "remove must be 'outside' or 'inside'"),
    (lambda: g.SphereClip(build("shell"), radius=0.5 * pc), "leaves none of the mass"),
    (lambda: g.SphereClip(torus(), radius=5 * pc, center=[0, 0, 30] * pc), "leaves none of the mass"),
    (lambda: g.BoxClip(build("box"), bounds=cube(5), remove="inside"), "leaves none of the mass"),
    (lambda: g.CylinderClip(disk(), radius=120 * pc, remove="inside"), "leaves only 3e-12"),
    (lambda: own(3), "must be a function"),
    (lambda: own(lambda x, y, z: np.sqrt(x)), r"is nan at \(x, y, z\) = \(-0.9.*\) pc"),
    (lambda: own(lambda x, y, z: x), "zero or positive, but is -0.9"),
    (lambda: own(lambda x, y, z: np.exp(1e4 * x)), "must be finite"),
    (lambda: own(lambda x, y, z: np.linalg.norm([x, y, z])), r"one value for each point.*not shape \(\)"),
    (lambda: own(lambda x, y, z: np.ones((3, len(x)))), r"not shape \(3, "),
    (lambda: own(lambda x, y, z: None), "real numbers, not None"),
    (lambda: own(lambda x, y, z: x + 1j), "real numbers, not complex"),
    (lambda: own(lambda r: r), "failed on three plain arrays.*TypeError"),
    (lambda: own(lambda x, y, z: 0 * x), "zero wherever it was tried. It gets x, y and z in pc"),
    (lambda: own(lambda x, y, z: (x * x + y * y + z * z) ** -1.75, axisymmetric=True), "does not converge"),
    (lambda: own(lambda x, y, z: (x * x + y * y + z * z) ** -1.5, axisymmetric=True), "does not converge"),
    (lambda: own(lambda x, y, z: 2 + y, axisymmetric=True), "not axisymmetric"),
    (lambda: own(two_clouds, bounds=[[0, 1], [-1, 1], [-1, 1]] * pc, axisymmetric=True), "bounds of ±R"),
    (lambda: disk().density(1, 2, 3), "x needs a unit"),
    (lambda: disk().density([1, 2] * pc, [1, 2, 3] * pc, 0 * pc), "must broadcast"),
    (lambda: disk().sample(-1), "count must be at least 0"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistake(mistake, message):
    with pytest.raises(SkirtpolError, match=message):
        mistake()


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match="outer_raduis"):
        disk(outer_raduis=1 * pc)
