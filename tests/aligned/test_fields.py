"""Fields: their directions, how they follow a geometry, the cells that hold them, and their symmetries."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from aligned_grains import spheroids
from small_models import cubic_grid

import skirtpol as sp
from skirtpol import fields, geometry
from skirtpol.fields.lattice import angles_between
from skirtpol.running.fingerprint import fingerprint

pytestmark = pytest.mark.filterwarnings("error")

GRAINS = spheroids(1.7 + 0.3j, 0.01, 2)
BALL = geometry.Shell(inner_radius=0 * u.au, outer_radius=1 * u.au)
BOX = geometry.Box([[-1, 1]] * 3 * u.au)
RINGS = sp.grids.SphericalGrid([0, 0.5, 1] * u.au, [0, 90, 180] * u.deg)
POINTS = np.random.default_rng(0).uniform(-0.55, 0.55, (500, 3)) * u.au


def system(field, shape=BALL, grid=RINGS):
    return sp.MediumSystem([sp.Medium(shape, GRAINS, mass=1 * u.kg, alignment=field)], grid)


def gridded(media):
    return media._gridded().fields.by_medium[0]


def degrees_off(found, expected):
    return np.degrees(angles_between(found, expected / np.linalg.norm(expected, axis=-1, keepdims=True)))


def test_the_spiral_runs_along_the_arms():
    disk = geometry.ExponentialDisk(scale_length=1e6 * u.au, scale_height=1 * u.au)
    for pitch in [20, -35] * u.deg:
        arms = geometry.SpiralArms(disk, arms=2, pitch_angle=pitch, reference_radius=1 * u.au, weight=0.5)
        step = 1e-5 * u.au * fields.Spiral(pitch).at(POINTS)
        assert u.allclose(arms.density(*(POINTS + step).T), arms.density(*(POINTS - step).T), rtol=1e-8)


def test_the_hourglass_keeps_its_flux():
    def flux(points):
        squares = points.to_value(u.au) ** 2
        return squares[:, :2].sum(axis=1) * (1 + 4 / (1 + squares.sum(axis=1) / 0.09))

    field = fields.Hourglass(0.3 * u.au, contrast=5)
    step = 1e-5 * u.au * field.at(POINTS)
    assert flux(POINTS + step) == pytest.approx(flux(POINTS - step), rel=1e-9)
    assert field.at([0, 0, 0] * u.au) == pytest.approx([0, 0, 1])


@pytest.mark.parametrize(
    "field",
    [
        fields.Uniform((1, 2, 3)),
        fields.Toroidal(),
        fields.Radial(),
        fields.Spiral(30 * u.deg),
        fields.Hourglass(0.3 * u.au),
        fields.Function(lambda x, y, z: (np.cos(3 * z), np.sin(3 * z), 0), unit="au"),
    ],
    ids=lambda field: type(field).__name__,
)
def test_cells_that_are_too_coarse_for_a_field_do_not_blur_it(field):
    assert np.percentile(degrees_off(system(field).field_direction(POINTS), field.at(POINTS)), 95) < 1.5


def test_a_field_that_fine_cells_can_hold_gets_none_of_its_own():
    field = fields.Function(lambda x, y, z: (1, 0.05 * z, 0), unit=u.au)
    assert gridded(system(field, BOX, cubic_grid(8))).lattice is None


def test_a_field_that_no_cells_can_follow_is_reported():
    field = fields.Function(lambda x, y, z: (np.sin(1e4 * z), np.cos(1e4 * z), 0), unit=u.au)
    with pytest.warns(sp.SkirtpolWarning, match="the field of medium 0 turns on finer scales"):
        system(field, BOX, cubic_grid(1)).field_direction(POINTS)


def test_a_field_turns_and_moves_with_its_geometry_but_is_not_squeezed():
    turned = geometry.Rotated(geometry.Flattened(BALL, z=0.8), 90 * u.deg, axis="y")  # z goes to x
    clipped = geometry.SphereClip(turned, remove="outside", radius=0.9 * u.au)
    shape, own = geometry.Offset(clipped, [0, 0.1, 0] * u.au), POINTS.value / 2
    points = (own + np.array([0, 0.1, 0])) * u.au
    for field, expected in (fields.Toroidal(), np.cross([1, 0, 0], own)), (fields.Uniform((1, 0, 1)), [[1, 0, -1]]):
        assert degrees_off(system(field, shape, cubic_grid(4)).field_direction(points), np.array(expected)).max() < 0.6


@pytest.mark.parametrize("cells", [1, 4])
def test_a_cube_is_exact_on_any_grid_and_zero_outside(cells):
    values = np.random.default_rng(1).normal(size=(2, 4, 4, 3))
    field = fields.Cube(values * u.uG, axes="zyx", pixel_size=0.5 * u.au)
    found = system(field, BOX, cubic_grid(cells)).field_direction(POINTS)
    x, y, z = np.floor(POINTS.value / 0.5).astype(int).T
    inside = abs(POINTS.value[:, 2]) < 0.5
    assert degrees_off(found[inside], values[z[inside] + 1, y[inside] + 2, x[inside] + 2]).max() < 1e-4
    assert not found[~inside].any()
    apart = fields.Cube(tuple(np.moveaxis(values, -1, 0)), axes="zyx", pixel_size=0.5 * u.au)
    assert np.array_equal(apart.at(POINTS), field.at(POINTS))


def test_particles_give_each_cell_the_axis_of_its_mass():
    places = [[-0.5, -0.5, -0.5]] * 3 + [[0.5, 0.5, 0.5]] * 2 + [[-0.5, 0.5, 0.5]] * 2
    particles = geometry.Particles(places * u.au, 0.2 * u.au, [1, 1, 1.5, 1, 1, 1, 2])
    vectors = [[1, 1, 0], [-9, -9, 0], [0, 0, 1], [1, 0, 0], [0.5, 0.75**0.5, 0], [0, 1, 0], [0, 0, 0]]
    shape = geometry.Rotated(particles, 90 * u.deg)
    found = system(fields.Particles(vectors), shape, cubic_grid(2)).field_direction(
        [[1, -1, -1], [-1, 1, 1], [-1, -1, 1]] * u.au / 2
    )
    assert degrees_off(found[:2], np.array([[-1, 1, 0], [-0.5, 0.75**0.5, 0]])).max() < 1e-3
    assert not found[2].any()


@pytest.mark.parametrize(
    ("field", "count", "turns"),
    [
        (fields.Uniform("z"), 8, True),
        (fields.Uniform("x"), 8, False),
        (fields.Uniform((1, 0, 1)), 4, False),
        (fields.Uniform((1, 2, 3)), 2, False),
        (fields.Toroidal(), 8, True),
        (fields.Hourglass(1 * u.au), 8, True),
        (fields.Spiral(20 * u.deg), 4, True),
        (fields.Function(lambda x, y, z: (-y, x, 1), unit=u.au), 1, False),
    ],
)
def test_a_field_claims_only_its_own_symmetries(field, count, turns):
    found = gridded(system(field))
    assert (len(found.flips), found.axisymmetric) == (count, turns)


def test_fields_are_part_of_the_fingerprint_and_can_be_pickled():
    kinds = [None, fields.Toroidal(), fields.Radial(), fields.Uniform("x"), fields.Uniform((0, 1, 1) * u.uG)]
    prints = [fingerprint(system(field)) for field in kinds]
    assert len(set(prints)) == len(kinds)
    assert [fingerprint(pickle.loads(pickle.dumps(system(field)))) for field in kinds] == prints


def test_a_field_on_grains_that_cannot_align_is_reported():
    with pytest.warns(sp.SkirtpolWarning, match="alignment has no effect"):
        sp.Medium(BALL, sp.dust.mrn(), mass=1 * u.kg, alignment=fields.Toroidal())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: system((0, 0, 1)), "alignment must be one of the fields in sp.fields, not tuple"),
        (lambda: system(fields.Toroidal), "call it"),
        (lambda: system(lambda x, y, z: (x, y, z)), "wrap it in sp.fields.Function"),
        (lambda: fields.Uniform((1, 0)), "direction must have three components"),
        (lambda: fields.Uniform((1, 0, np.nan)), "must be finite"),
        (lambda: fields.Uniform("up"), "direction must be 'x' or 'y' or 'z'"),
        (lambda: fields.Spiral(20), "pitch_angle needs a unit"),
        (lambda: fields.Spiral(100 * u.deg), "between -90 and 90"),
        (lambda: fields.Function(np.cross, unit=u.kg), "unit must be a unit of length"),
        (lambda: system(fields.Function(lambda x, y, z: (x, y), unit=u.au)), "must return three real components"),
        (lambda: system(fields.Function(lambda x, y, z: 1 / 0, unit=u.au)), "failed on three plain arrays"),
        (lambda: system(fields.Function(lambda x, y, z: (np.sqrt(x), y, z), unit=u.au)), "must be finite in the dust"),
        (lambda: fields.Cube(np.ones((2, 2, 2)), axes="xyz", pixel_size=1 * u.au), r"shape \(nx, ny, nz, 3\)"),
        (lambda: fields.Cube(np.full((2, 2, 2, 3), np.inf), axes="xyz", pixel_size=1 * u.au), "must be finite"),
        (lambda: system(fields.Particles(np.ones((4, 3)))), "needs a geometry of Particles, not Shell"),
        (
            lambda: system(fields.Particles(np.ones((4, 3))), geometry.Particles(POINTS, 1 * u.au, 1), None),
            "500 particles",
        ),
    ],
)
def test_bad_fields(make, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        make()
