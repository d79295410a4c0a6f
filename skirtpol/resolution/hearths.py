"""Balls of small cells around the stars that heat dust. Scattering does not need them, but the temperature does."""

from __future__ import annotations

import math

import astropy.units as u
import numpy as np

from skirtpol.grids import SphericalGrid
from skirtpol.grids.base import GridView
from skirtpol.grids.patched import MAX_PATCHES, Patch
from skirtpol.grids.pose import Pose
from skirtpol.resolution.lighting import Lighting

RANGE = 300  # of the radii in a ball
STEP = 0.15  # in ln r
CELLS_ACROSS = 4  # of the grid that it hides, in a ball's radius
LATITUDES = 12


def with_hearths(patches: list[Patch], lighting: Lighting, accuracy: float) -> list[Patch]:
    """With a ball for each star that lies near dust, and is not the centre of a patch already."""
    patches = list(patches)
    for star in lighting.stars if lighting.warm and lighting.colours[0].is_lit else ():
        centres = [patch.pose.origin for patch in patches if isinstance(patch.grid, SphericalGrid)]
        if len(patches) == MAX_PATCHES or any(np.array_equal(star, centre) for centre in centres):
            continue
        others = [math.dist(star, other) for other in (*centres, *lighting.stars) if not np.array_equal(star, other)]
        radius = min([CELLS_ACROSS * _cell_size(patches, star), *(0.5 * each for each in others)])
        ways = np.random.default_rng(0).normal(size=(256, 3))
        if radius > 0 and lighting.extinction(lighting.colours[0].extinction, *(star + radius / 3 * ways).T).any():
            parts = max(math.sqrt(accuracy), 1)
            radii = np.append(0, np.geomspace(radius / RANGE, radius, round(parts * math.log(RANGE) / STEP)))
            angles = np.linspace(0, 180, 2 * round(parts * LATITUDES / 2) + 1) * u.deg
            grid = SphericalGrid(radii * u.m, angles, np.linspace(0, 360, 2 * len(angles) - 1) * u.deg)
            patches.append(Patch(grid, Pose(patches[0].pose.axes, star)))
    return patches


def _cell_size(patches: list[Patch], point: np.ndarray) -> float:
    """The longest side of the cell that holds a point; zero if there is none."""
    for patch in reversed(patches):
        core = GridView(patch.grid).core()
        if (cell := core.locate(patch.pose.own(point)[None].copy())[0]) >= 0:
            steps = np.concatenate([np.eye(3), -np.eye(3)]) / 2
            faces = core.points_in_cells(np.full(6, cell, dtype=np.int32), 0.5 + steps)
            return float(np.linalg.norm(faces[:3] - faces[3:], axis=1).max())
    return 0.0
