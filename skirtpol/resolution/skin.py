"""Thin cells where light enters opaque matter. Scattering does not need them, but the temperature falls across them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.resolution.lighting import Lighting
from skirtpol.resolution.meshes import Mesh
from skirtpol.resolution.rays import OPAQUE, Cast, ModelRays

# The optical depth of a skin's first cell, and the factor by which each further one grows.
SKINS = (0.06, 1.25), (0.12, 1.5), (0.2, 2.0), (0.25, 2.5), (0.25, 3.0), (0.25, 5.0)
MOST_EDGES, MOST_EDGES_IN_3D = 480, 60  # that are added, which decides among the skins
STEPS = 3  # in a cell, by which the skins of different rays can share edges
THINNEST = 1e-10  # of the radius
DEEPEST = 1e8


def with_skin(mesh: Mesh, lighting: Lighting, accuracy: float) -> Mesh:
    """A mesh with more radii, for light of the most opaque colour from its centre and from outside."""
    radii, second, *azimuths = mesh.edges
    second = np.concatenate([-second[:0:-1], second])
    if mesh.coordinates == Coordinates.SPHERICAL:
        starts, directions = np.zeros((len(second), 3)), np.column_stack([np.cos(second), 0 * second, np.sin(second)])
    else:
        starts, directions = np.outer(second, [0, 0, 1]), np.tile([1.0, 0, 0], (len(second), 1))
    starts, directions, end = mesh.pose.outer(starts), directions @ mesh.pose.axes, 1.001 * radii[-1]
    rays, colour = ModelRays(lighting), lighting.colours[0]
    outwards, inwards = (
        rays.cast(colour, starts, directions, end),
        rays.cast(colour, starts + end * directions, -directions, end),
    )
    for first, growth in SKINS:
        unit, ratio = first / (growth - 1), growth ** (1 / STEPS / math.sqrt(max(accuracy, 1)))
        spans = np.hstack([_spans(outwards, unit, ratio), (end - _spans(inwards, unit, ratio))[::-1]])
        added = _piercing(spans[:, spans[1] < radii[-1]], radii)
        if len(added) <= (MOST_EDGES_IN_3D if azimuths else MOST_EDGES) * max(accuracy, 1):
            break
    return replace(mesh, edges=(np.union1d(radii, added), *mesh.edges[1:]))


def _spans(walls: Cast, unit: float, ratio: float) -> Floats:
    """Stretches (2, n) that must each hold an edge, for the columns of cells between neighbouring rays."""
    count = math.log1p(min(walls.depths.max(), DEEPEST) / unit) / math.log(ratio)
    levels = np.maximum(unit * (ratio ** np.arange(math.ceil(count) + STEPS) - 1), 0.01 * unit)
    found = np.array([walls.distances(np.minimum(level, walls.depths)) for level in levels])
    found[levels[:, None] >= walls.depths] = np.nan
    # Beyond the depth to which the rays are exact, the extinction is taken to be at least what it was there.
    exact = np.searchsorted(levels, OPAQUE / 2) - 1
    if exact + 1 < len(levels):
        slopes = (found[exact] - found[exact - STEPS]) / (levels[exact] - levels[exact - STEPS])
        found[exact:] = np.minimum(found[exact:], found[exact] + np.outer(levels[exact:] - levels[exact], slopes))
    near, gaps = np.fmin(found[:, 1:], found[:, :-1]), np.nan_to_num(np.abs(np.diff(found)))
    # A surface that is oblique to the cells enters their means gradually.
    places = near + np.minimum(np.sqrt(2 * gaps * (near - near[0])), gaps / 2)
    spans = np.array([places[: 1 - STEPS].ravel(), places[STEPS - 1 :].ravel()])
    return spans[:, spans[1] > spans[0]]


def _piercing(spans: Floats, edges: Floats) -> list[float]:
    """The fewest further edges with which every stretch holds one."""
    spans = spans + THINNEST * spans * [[-1], [1]]
    spans = spans[:, np.searchsorted(edges, spans[0]) == np.searchsorted(edges, spans[1], side="right")]
    added: list[float] = []
    for start, end in spans[:, np.argsort(spans[1], kind="stable")].T.tolist():
        if not added or start > added[-1]:
            added.append(end / (1 + THINNEST))
    return added
