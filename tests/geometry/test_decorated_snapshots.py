"""The decorators on particles and cubes."""

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import PARSEC, check_sampler_and_normalization, deg, pc

from skirtpol import geometry as g


def cube():
    """Cells of 1 pc, from -1.5, -2 and -2.5 pc."""
    return g.Cube(np.arange(60.0).reshape(3, 4, 5), axes="xyz", pixel_size=1 * pc)


def particles():
    return g.Particles([[0, 0, 0], [1, 0.5, 0], [0, 0, 4]] * pc, [2, 1, 1] * pc, [1, 2, 5] * u.Msun)


@pytest.mark.parametrize("snapshot", [cube, particles])
def test_samples_of_a_moved_and_clipped_snapshot_follow_its_density(snapshot):
    moved = g.Offset(g.Rotated(g.Flattened(snapshot(), z=0.5), 25 * deg, axis=[1, 1, 0]), [0.2, 0, -0.4] * pc)
    check_sampler_and_normalization(g.SphereClip(moved, radius=1.8 * pc))


def test_clipping_a_cube_through_its_cells():
    values = np.arange(60.0).reshape(3, 4, 5)
    clip = g.BoxClip(cube(), bounds=[[-0.5, 0.8], [-9, 9], [-9, 9]] * pc)
    left = values[1].sum() + 0.3 * values[2].sum()
    assert clip.density(0 * pc, 0.5 * pc, 0 * pc).value == pytest.approx(values[1, 2, 2] / left, rel=1e-4)
    along_x = values[1, 1:3, 2].mean() + 0.3 * values[2, 1:3, 2].mean()
    assert clip._column(0) * PARSEC**2 == pytest.approx(along_x / left, rel=1e-4)


def test_clipping_particles():
    # The box removes the third particle, and the upper halves of the others.
    clip = g.BoxClip(particles(), bounds=[[-9, 9], [-9, 9], [0, 9]] * pc, remove="inside")
    assert clip._column(2) * PARSEC**2 == pytest.approx(0.5 * (6 / np.pi / 2**2) / 1.5, rel=1e-4)


@pytest.mark.parametrize("snapshot", [cube, particles])
def test_a_turned_snapshot_keeps_its_columns(snapshot):
    assert g.Rotated(snapshot(), 90 * deg, axis="y")._column(0) / snapshot()._column(2) == pytest.approx(1)
