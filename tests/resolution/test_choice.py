"""The grid that is chosen for the light gives the light of the model, however the model is described."""

import dataclasses
import functools
import itertools
import math

import astropy.units as u
import numpy as np
import pytest
from disk_models import DUST, au, deg, flared, model, run, setting, star
from scipy.integrate import quad
from scipy.special import erf

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol.grids.pose import Pose
from skirtpol.resolution.layout import Ball, _shells
from skirtpol.resolution.rays import GridRays, ModelRays
from skirtpol.simulation import SimulationView

pytestmark = pytest.mark.filterwarnings("error:the grid")
GRID_ERROR = 0.02  # that a chosen grid may have, beside the noise
AU = au.to(u.m)


def ring(result):
    found = result["a"].azimuthal().aperture(140 * au, inner_radius=30 * au)
    return found.Q[0].value, found.Q_error[0].value


@functools.cache
def plain_ring():
    """On a grid made by hand, twice as fine as it need be."""
    radii = 0.5 * au + np.append(0, np.geomspace(1e-4, 180, 300)) * au
    grid = sp.grids.SphericalGrid(radii, sp.grids.symmetric_edges(0 * deg, 180 * deg, 400, ratio=6))
    return ring(run(model(flared(), grid=grid), 60_000, seed=2))


def as_function(geometry, half=150):
    return g.Function(lambda *xyz: geometry._density(*(AU * each for each in xyz)), bounds=[[-half, half]] * 3 * au)


def transmission(simulation):
    direct = run(simulation, 100)["a"].sed.direct.I
    return float((direct / run(dataclasses.replace(simulation, media=None), 100)["a"].sed.I)[0])


DISGUISES = {
    "arms": lambda: model(g.SpiralArms(flared(), arms=2, pitch_angle=15 * deg, reference_radius=40 * au, weight=0.001)),
    "turned": lambda: model(g.Rotated(flared(), -40 * deg, axis="y"), 0),
    "moved": lambda: model(g.Offset(flared(), NEARER * au), sources=star(NEARER)),
    "function": lambda: model(as_function(g.Rotated(flared(), -40 * deg, axis="y")), 0),
}
NEARER = 300 * np.array([math.sin(math.radians(40)), 0, math.cos(math.radians(40))])


@pytest.mark.filterwarnings("ignore:.*packets")
@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_disk_has_the_same_light_however_it_is_described(disguise):
    (found, noise), (wanted, wanted_noise) = ring(run(DISGUISES[disguise](), 40_000)), plain_ring()
    assert noise < 0.03 * wanted
    assert abs(found - wanted) < GRID_ERROR * wanted + 4 * math.hypot(noise, wanted_noise)


def test_a_star_behind_a_tilted_inner_disk_is_dimmed_by_the_true_column():
    inner = g.Rotated(flared(0.2, 5), 80 * deg, axis="y")
    column, _ = quad(lambda z: inner._density(0.0, 0.0, np.array(z * AU)), 0.2, 6, points=[0.21, 0.3, 1, 5], limit=200)
    depth = column * AU * (1e-8 * u.Msun * DUST.properties(1.6 * u.um).extinction).to_value(u.m**2)
    assert 0.3 < depth < 5
    assert transmission(model([flared(30), inner], 0)) == pytest.approx(math.exp(-depth), rel=GRID_ERROR)


def test_the_column_to_a_star_is_right_up_to_the_far_edge_of_an_opaque_envelope():
    box = g.Box([[-120, 100], [-90, 130], [-70, 80]] * au)
    chosen = setting(
        model([g.Rotated(flared(20, 60), 20 * deg, axis="x"), box], 35, masses=[1e-9, 3.4e-5], azimuth=20 * deg)
    )
    lighting = chosen.lighting
    ray = np.zeros((1, 3)), lighting.frames["a"].direction[None].copy()
    found = GridRays(lighting, chosen.gridded(1)).cast(lighting.colours[0], *ray).depths[0]
    depth = lighting.colours[0].extinction[1] / (220 * 220 * 150 * AU**2) * 80 / math.cos(math.radians(35))
    assert depth > 20
    assert math.exp(depth - found) == pytest.approx(1, abs=GRID_ERROR)


def test_an_opaque_wall_that_is_oblique_to_the_cells_gets_more_of_them():
    disk = g.Rotated(flared(0.5, 60), 35 * deg, axis="x")
    envelope = g.Torus(inner_radius=5 * au, outer_radius=200 * au, opening_angle=55 * deg, exponent=1.5)
    thin, opaque = (model([disk, envelope], masses=[3e-6, mass], accuracy=0.4).build_grid() for mass in (1e-8, 3e-6))
    assert opaque.cell_count > 2 * thin.cell_count


def test_the_ragged_fringe_of_a_function_does_not_tell_the_axis_of_its_disk():
    def extinction(places):
        """A flat disk that is tilted otherwise in two thin shells at its rim."""
        radii = np.linalg.norm(places, axis=-1)
        tilts = np.select([radii > 0.98, radii > 0.96], [0.8, 0.4], 0)
        return np.exp(-(((places[..., 2] * np.cos(tilts) - places[..., 1] * np.sin(tilts)) / (0.1 * radii)) ** 2))

    balls = _shells(Ball(Pose(), 1.5), np.append(np.geomspace(0.1, 1, 40), [0.97] * 10), extinction)
    assert abs(balls[-1].pose.axes[2, 2]) == pytest.approx(1, abs=1e-3)
    assert all(inner.radius < 0.95 * outer.radius for outer, inner in itertools.pairwise(balls))


def test_each_star_of_a_binary_gets_a_patch_in_the_frame_of_its_disk():
    other = g.Offset(g.Rotated(flared(0.3, 20), 70 * deg, axis="x"), [120, 0, 0] * au)
    simulation = model([flared(1, 50), other], sources=[star(), star((120, 0, 0))])
    first, second = simulation.build_grid().patches
    np.testing.assert_allclose([first.pose.origin / AU, second.pose.origin / AU], [[0, 0, 0], [120, 0, 0]], atol=1e-9)
    assert abs(second.pose.axes[2, 2]) == pytest.approx(math.cos(math.radians(70)))
    assert not setting(simulation).misses(1)


@pytest.mark.parametrize(
    ("geometries", "source", "axisymmetric", "flips"),
    [
        (g.Offset(g.Rotated(flared(), 33 * deg, axis=[1, 2, 0]), [5, 6, 7] * au), star((5, 6, 7)), True, 2),
        ([flared(30), g.Rotated(flared(0.2, 5), 50 * deg, axis=[1, 2, 0])], star(), False, 4),
    ],
    ids=["turned and moved", "two disks"],
)
def test_the_engine_is_given_the_symmetries_that_the_model_still_has(geometries, source, axisymmetric, flips):
    scene = SimulationView(model(geometries, sources=source)).new_engine(1, False, False).scene
    assert (scene.axisymmetric, len(scene.flips)) == (axisymmetric, flips)


@pytest.mark.filterwarnings("ignore:.*packets")
@pytest.mark.parametrize(
    "source",
    [
        star((1, -2, 3)),
        sp.Star(sp.BlackBody(4000 * u.K), luminosity=1 * u.Lsun, position=[1, -2, 3] * au, radius=2 * au),
        sp.GeometricSource(g.Box([[0, 3], [-4, 1], [2, 3]] * au), sp.BlackBody(4000 * u.K), luminosity=1 * u.Lsun),
        sp.Beam(sp.BlackBody(4000 * u.K), luminosity=1 * u.Lsun, direction=[1, 1, 0], polarization=(0.5, 0.7, 0)),
    ],
    ids=lambda source: type(source).__name__,
)
def test_turning_the_scene_into_the_frame_of_the_grid_changes_no_pixel(source):
    barrel = g.CylinderClip(g.Shell(inner_radius=0 * au, outer_radius=6 * au), radius=5 * au)
    turned = g.Offset(g.Rotated(barrel, 65 * deg, axis=[1, 3, 1]), [2, 1, 0] * au)
    view = {"masses": [1e-11], "sources": source, "field": 20 * au, "pixels": 3, "roll": 20 * deg, "azimuth": 70 * deg}
    cubes = sp.grids.CuboidalGrid(*[sp.grids.linear_edges(-6 * au, 8.5 * au, 40)] * 3)
    chosen = model(turned, **view)
    assert not chosen.build_grid().patches[0].pose.is_plain
    found, wanted = run(chosen)["a"], run(model(turned, grid=cubes, **view), seed=2)["a"]
    allowed = 4.5 * np.hypot(found.stokes_error, wanted.stokes_error) + GRID_ERROR * wanted.I + 1e-3 * wanted.I.max()
    assert (abs(found.stokes - wanted.stokes) <= allowed).all()


def test_a_wide_cell_does_not_bring_an_opaque_rim_forward():
    simulation = model([flared(30), g.Rotated(flared(0.2, 5), 50 * deg, axis=[1, 2, 0])])
    radii = simulation.build_grid().patches[1].radii / AU
    assert radii[radii <= 0.2].max() > 0.195


def test_a_good_grid_is_kept_as_it_is():
    simulation = model(g.Shell(inner_radius=10 * au, outer_radius=100 * au), masses=[1e-8])
    assert simulation.build_grid() is simulation.media.build_grid()


def test_accuracy_asks_for_more_or_fewer_cells():
    disks = [flared(30), g.Rotated(flared(0.2, 5), 50 * deg, axis="x")]
    low, usual, high = (model(disks, accuracy=accuracy).build_grid().cell_count for accuracy in (0.2, 1, 3))
    assert 1.3 * low < usual < high / 1.3
    with pytest.raises(sp.ModelError, match="grid_accuracy must be"):
        model(disks, accuracy=100)
    with pytest.raises(sp.ModelError, match="have been given one"):
        model(disks, accuracy=2, grid=sp.grids.OctreeGrid())


def test_the_choice_does_not_depend_on_the_threads():
    one, three = (setting(model(as_function(flared(30)), accuracy=0.2)).gridded(threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.density, three.density)


def test_rays_through_the_model_have_the_depths_of_closed_forms():
    simulation = model(flared(), masses=[1e-6])
    lighting = setting(simulation).lighting
    colour, radii = lighting.colours[0], np.geomspace(0.6, 140, 300)
    starts = np.column_stack([radii, 0 * radii, 0.02 * radii]) * AU
    cast = ModelRays(lighting).cast(colour, starts, np.tile([0.0, 0, 1], (len(radii), 1)))
    # The surface density falls as 1/R, and the layers are Gaussian.
    columns = colour.extinction[0] / (2 * np.pi * 149.5 * radii * AU**2)
    heights = math.sqrt(2) * 10 * (radii / 100) ** 1.125

    def depth_to(z):
        return columns * (erf(z / heights) - erf(0.02 * radii / heights)) / 2

    np.testing.assert_allclose(cast.depths, depth_to(np.inf), rtol=0.015)
    levels = np.minimum(cast.depths / 2, 1)
    np.testing.assert_allclose(depth_to(cast.at(cast.distances(levels))[:, 2] / AU), levels, rtol=0.03)
