"""What must not change a result, and what must change it in a known way."""

import astropy.units as u
import numpy as np
import pytest
from small_models import (
    assert_same_images,
    assert_within_noise,
    camera,
    chi_square,
    extended,
    medium,
    point,
    run,
    simulation,
    values,
    well_sampled,
)

import skirtpol as sp
from skirtpol.instruments import frame_of


def lopsided(turn, view):
    """A model without symmetry, whose coordinates are permuted and mirrored by the matrix `turn`."""
    turn = np.array(turn)
    boxes = [[[-0.9, 0.5], [-0.6, 0.9], [-0.8, 0.1]], [[-0.2, 0.9], [-0.9, 0.2], [-0.3, 0.8]]]
    boxes = [np.sort(turn @ box) * u.au for box in boxes]
    media = [sp.Medium(sp.geometry.Box(bounds=box), sp.dust.zubko(), mass=1e23 * u.g) for box in boxes]
    grid = sp.grids.CuboidalGrid(*np.sort(np.hstack(boxes)))
    return simulation([point(turn @ [0.1, 0.3, 0.4])], sp.MediumSystem(media, grid=grid), [view])


@pytest.fixture(scope="module")
def original():
    return run(lopsided(np.eye(3), camera(inclination=65, azimuth=25, roll=15)), 3e5)["view"]


def test_turning_model_and_observer_together_changes_nothing(original):
    turn = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
    assert np.linalg.det(turn) == 1
    frame = frame_of(camera(inclination=65, azimuth=25, roll=15))
    direction, north = turn @ frame.direction, turn @ frame.north
    angles = np.degrees([np.arccos(direction[2]), np.arctan2(direction[1], direction[0])])
    unrolled = frame_of(camera("view", *angles))
    roll = np.degrees(np.arctan2(north @ unrolled.right, north @ unrolled.north))
    turned = run(lopsided(turn, camera("view", *angles, roll)), 3e5, seed=2)["view"]
    assert_same_images(values(original.scattered), values(turned.scattered), well_sampled(original))
    np.testing.assert_allclose(turned.direct.I, original.direct.I, rtol=1e-5)


def test_a_mirror_flips_u_and_v(original):
    mirrored = run(lopsided(np.diag([1, -1, 1]), camera(inclination=65, azimuth=-25, roll=-15)), 3e5, seed=2)["view"]
    stokes, error = (each[..., ::-1] for each in values(mirrored.scattered))
    flip = np.array([1, 1, -1, -1])[:, None, None, None]
    assert_same_images(values(original.scattered), (flip * stokes, error), well_sampled(original))
    assert np.all(chi_square(values(original.scattered), (stokes, error), well_sampled(original))[2:] > 3)


def test_a_quarter_roll_turns_the_image_and_flips_q_and_u(original):
    rolled = run(lopsided(np.eye(3), camera(inclination=65, azimuth=25, roll=105)), 3e5, seed=2)["view"]
    # The new north is the old right, and the new right the old south.
    stokes, error = (each.swapaxes(-1, -2)[..., ::-1, :] for each in values(rolled.scattered))
    flip = np.array([1, -1, -1, 1])[:, None, None, None]
    assert_same_images(values(original.scattered), (flip * stokes, error), well_sampled(original))


def edges(start, stop, cells, unit=u.au):
    return np.linspace(start, stop, cells + 1) * unit


GRIDS = {
    "cuboidal": sp.grids.CuboidalGrid(*[edges(-1, 1, 64)] * 3),
    "octree": sp.grids.OctreeGrid(box=[[-1, 1]] * 3 * u.au, max_level=7, max_mass_fraction=2e-5),
    "cylindrical": sp.grids.CylindricalGrid(edges(0, 1, 60), edges(-1, 1, 120)),
    "cylindrical 3D": sp.grids.CylindricalGrid(edges(0, 1, 32), edges(-1, 1, 64), edges(0, 360, 5, u.deg)),
    "spherical 3D": sp.grids.SphericalGrid(edges(0, 1, 32), edges(0, 180, 60, u.deg), edges(0, 360, 5, u.deg)),
}


def smooth_cloud(grid):
    def density(x, y, z):
        return np.maximum(1 - x**2 - y**2 - 2.5 * z**2, 0) ** 2

    cloud = sp.geometry.Function(density, bounds=[[-1, 1]] * 3 * u.au, axisymmetric=True)
    stars = extended(sp.geometry.Plummer(scale_radius=0.15 * u.au))
    return run(simulation([stars], sp.MediumSystem([medium(cloud, 2)], grid=grid), [camera(pixels=4)]), 2.5e5)["view"]


@pytest.fixture(scope="module")
def finely_gridded():
    return smooth_cloud(sp.grids.SphericalGrid(edges(0, 1, 100), edges(0, 180, 180, u.deg)))


@pytest.mark.parametrize("kind", GRIDS)
def test_all_kinds_of_grid_agree(kind, finely_gridded):
    centre = (slice(3), 0, slice(1, 3), slice(1, 3))
    (ours, error), (theirs, their_error) = values(smooth_cloud(GRIDS[kind])), values(finely_gridded)
    # Cells of width w = 1/32 in a cloud of scale s = 0.4 move a result by about (w/s)² / 12.
    gridding = 5e-4 * theirs[centre][0]
    error = np.sqrt(error[centre] ** 2 + their_error[centre] ** 2 + gridding**2)
    assert_within_noise(ours[centre], error, theirs[centre], precision=0.004 * theirs[centre][0])
