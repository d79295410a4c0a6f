"""The grid for a simulation that was given none."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.geometry.base import GeometryView
from skirtpol.grids import OctreeGrid
from skirtpol.grids.automatic import mass_tree, own_cells, own_mesh, ring_grid
from skirtpol.grids.base import GridView
from skirtpol.grids.deposition import holds_particles
from skirtpol.grids.field import Probes
from skirtpol.grids.patched import Patch, PatchedGrid
from skirtpol.grids.pose import Pose
from skirtpol.grids.refinement import DEFAULT_MASS_FRACTION
from skirtpol.media import MediumSystem
from skirtpol.resolution.hearths import with_hearths
from skirtpol.resolution.layout import Ball, layouts, reach
from skirtpol.resolution.lighting import Lighting
from skirtpol.resolution.meshes import QUADRANT, Mesh
from skirtpol.resolution.samples import Samples, draw_samples
from skirtpol.resolution.skin import with_skin

TOLERANCE = 0.06  # of the samples' costs, which leaves errors of about 1% in the light
MOST_CELLS, CEILING = 2e6, 6e7  # at the default accuracy, and at any
PACKETS_FOR_RINGS, PACKETS = 1024, 4096
WITHOUT_SHADOWS = 2.5  # times the tolerance: the light of extended sources averages over many cells
FEW_CELLS = 3e4  # too few for temperatures that do not follow the density
WITHIN_PIXEL = 0.25  # of a pixel: down to this width the cells of eccentric rings, warps and clumps show in images
STUBBORN, MORE_CELLS = 2, 4  # tolerances, beyond which so many times the cells are allowed
HOPELESS = 4  # tolerances, beyond which an octree is tried as well


def choose_media(lighting: Lighting, accuracy: float, threads: int) -> MediumSystem:
    """The media with a grid for this light. They are returned as they are if their own grid serves as well."""
    media, bodies = lighting.media, lighting.bodies
    if not lighting.colours:
        return media
    # A mesh is exact in its own cells. Only the temperatures near a star may need smaller ones.
    if not (lighting.warm and lighting.stars) and own_mesh([body.geometry for body in bodies]) is not None:
        return media
    # The largest body's frame first, but before it any that has an axis to tell.
    ranked = sorted(bodies, key=lambda body: (GeometryView(body.pose.seen(body.geometry)).spherical, -np.ptp(body.box)))
    for pose in [*(body.pose for body in ranked[:3]), Pose()]:
        if all(GeometryView(pose.seen(body.geometry)).axisymmetric for body in bodies) and lighting.has_rings(pose):
            return _on_rings(lighting, pose, accuracy, threads)
    for pose in Pose(), ranked[0].pose:
        if (grid := own_cells([pose.seen(body.geometry) for body in bodies])) is not None:
            patches = with_hearths([Patch(grid, pose)], lighting, accuracy)
            return media if pose.is_plain and len(patches) == 1 else replace(media, grid=PatchedGrid(tuple(patches)))

    tree = media if accuracy == 1 else replace(media, grid=_tree(lighting, accuracy))
    has_particles = any(holds_particles(body.geometry) for body in bodies)
    if has_particles and not lighting.stars:
        return tree
    tolerance = TOLERANCE / accuracy * (1 if lighting.stars else WITHOUT_SHADOWS)
    effort = 0.3 if has_particles else 1  # their density is slow to find
    samples = draw_samples(lighting, int(PACKETS * effort * np.clip(accuracy, 0.5, 4)), threads)
    if lighting.shows_cells:
        samples = replace(samples, pixels=WITHIN_PIXEL * samples.pixels)
    most_cells = min(MOST_CELLS * accuracy**1.5, CEILING)
    ways = [
        partial(_meshes, balls, coordinates, lighting, samples, _parts(accuracy), tolerance)
        for balls in layouts(lighting, samples)
        for coordinates in [Coordinates.SPHERICAL]
        + [Coordinates.CYLINDRICAL] * (len(balls) == 1 and not lighting.stars)
    ]
    meshes, way = min(((way(most_cells), way) for way in ways), key=lambda pair: _price(pair[0]))
    hopeless = _cost(meshes) > HOPELESS * tolerance
    if hopeless and _tree_cost(lighting, samples, accuracy) < _cost(meshes):
        return tree
    # Starlight grazes an opaque edge that is oblique to the cells. The bumps of particles average out
    # instead, and heating needs packets for every cell.
    stubborn = _cost(meshes) > STUBBORN * tolerance and lighting.stars and not (has_particles or lighting.warm)
    # An accurate grid needs more only to keep its lead over the usual one.
    if stubborn and (accuracy <= 1 or _cost(way(MOST_CELLS)) > STUBBORN * TOLERANCE):
        meshes = way(min(MORE_CELLS * most_cells, CEILING))
    if lighting.warm and lighting.colours[0].is_lit:
        meshes = [_for_heating(mesh, lighting, accuracy) for mesh in meshes]
    patches = with_hearths([Patch(mesh.grid(), mesh.pose) for mesh in meshes], lighting, accuracy)
    return replace(media, grid=PatchedGrid(tuple(patches)))


def _for_heating(mesh: Mesh, lighting: Lighting, accuracy: float) -> Mesh:
    if any(np.array_equal(star, mesh.pose.origin) for star in lighting.stars):
        return with_skin(mesh, lighting, accuracy)
    return mesh.divided(2) if mesh.cell_count < FEW_CELLS else mesh


def _cost(meshes: list[Mesh]) -> float:
    return sum(mesh.cost for mesh in meshes)


def _price(meshes: list[Mesh]) -> float:
    """The cost as it would be with the same number of cells."""
    return _cost(meshes) * sum(mesh.cell_count for mesh in meshes) ** (2 / 3)


def _tree(lighting: Lighting, accuracy: float) -> OctreeGrid:
    tree = mass_tree([body.geometry for body in lighting.bodies])
    return replace(tree, max_mass_fraction=DEFAULT_MASS_FRACTION / accuracy**1.5)


def _on_rings(lighting: Lighting, pose: Pose, accuracy: float, threads: int) -> MediumSystem:
    """The rings that follow the mass, with more of them where the light needs it."""
    media = lighting.media
    heated = lighting.warm and lighting.colours[0].is_lit
    if pose.is_plain and not heated:
        rings = media.build_grid()
    else:  # a star heats the skin along its rays
        geometries = [pose.seen(body.geometry) for body in lighting.bodies]
        rings = ring_grid(geometries, only_spherical=heated and bool(lighting.stars))
    coordinates, (radii, second, _) = GridView(rings).mesh()
    upper = second[len(second) // 2 :]
    first = Mesh(coordinates, pose, (radii, upper - upper[0]))
    samples = draw_samples(lighting, int(PACKETS_FOR_RINGS * np.clip(accuracy, 0.5, 4)), threads)
    mesh = first.divided(_parts(accuracy)).refined(lighting, samples, TOLERANCE / accuracy, 2e5 * max(accuracy, 1))
    if heated:
        mesh = with_skin(mesh, lighting, accuracy)
    elif mesh.cell_count == first.cell_count and pose.is_plain:
        return media
    return replace(media, grid=mesh.grid() if pose.is_plain else PatchedGrid((Patch(mesh.grid(), pose),)))


def _parts(accuracy: float) -> int:
    """An accurate grid is finer everywhere, also where no sample has asked for it."""
    return max(int(math.sqrt(accuracy)), 1)


def _meshes(
    balls: list[Ball],
    coordinates: Coordinates,
    lighting: Lighting,
    samples: Samples,
    parts: int,
    tolerance: float,
    most_cells: float,
) -> list[Mesh]:
    owners = np.zeros(len(samples.weights), dtype=int)
    for index, ball in enumerate(balls[1:], 1):
        owners[ball.distances(samples.points) < ball.radius] = index
    meshes, tasks = [], []
    for index, ball in enumerate(balls):
        own, later = samples[owners == index], balls[index + 1 :]
        extent = np.full(3, ball.radius)
        if index == 0:
            loose = [body for body in lighting.bodies if not any(reach(body, b.pose)[0] <= b.radius for b in later)]
            extent = np.max([reach(body, ball.pose) for body in loose] or [extent], axis=0)
        hole = max([other.radius for other in later if other.is_concentric(ball)], default=0.0)
        share = max(math.sqrt(own.weights.sum() / samples.weights.sum() / len(balls)), 0.05)
        tasks.append((lighting, own, share * tolerance))
        coarse = _coarse(coordinates, ball, hole, extent, own).divided(parts)
        meshes.append(coarse.refined(*tasks[-1], most_cells / len(balls)))
    # Those that ran out of cells share what the others have left.
    wanting = [index for index, mesh in enumerate(meshes) if mesh.cost > tasks[index][2] and len(meshes) > 1]
    spare = most_cells - sum(mesh.cell_count for mesh in meshes)
    for index in wanting if spare > 0.2 * most_cells else ():
        meshes[index] = meshes[index].refined(*tasks[index], meshes[index].cell_count + spare / len(wanting))
    return meshes


def _coarse(coordinates: Coordinates, ball: Ball, hole: float, extent: np.ndarray, samples: Samples) -> Mesh:
    spherical = coordinates == Coordinates.SPHERICAL
    end = max(extent[0 if spherical else 1], 1.01 * hole)
    nearest = ball.distances(samples.points[samples.marks_matter]).min(initial=end)
    start = hole or float(np.clip(0.7 * nearest, 1e-6 * end, end / 2))
    radii = np.geomspace(start, end, math.ceil(8 * math.log(end / start)) + 2)
    second = np.linspace(0, QUADRANT if spherical else extent[2], 9)
    return Mesh(coordinates, ball.pose, (np.union1d(hole, radii), second, np.linspace(0, QUADRANT, 7)))


def _tree_cost(lighting: Lighting, samples: Samples, accuracy: float) -> float:
    """Without building it: a cell of the tree is about as wide as the gaps between points of its mass."""
    from scipy.spatial import KDTree

    total, points = sum(body.mass for body in lighting.bodies), []
    for body in lighting.bodies:
        points.append(Probes.draw(body.geometry, int(body.mass / total / DEFAULT_MASS_FRACTION) + 2).points)
    widths = 0.8 * KDTree(np.concatenate(points)).query(samples.points, [2])[0] / math.sqrt(accuracy)
    own, cost = lighting.extinction(samples.opacities.T, *samples.points.T), 0.0
    for axis in np.eye(3):
        walls = (samples.points + side * widths * axis for side in (-0.5, 0.5))
        cost += samples.costs(own, *(lighting.extinction(samples.opacities.T, *wall.T) for wall in walls)).sum()
    return float(cost)
