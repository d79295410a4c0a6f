"""Optical depths along bundles of rays, through the geometries themselves or through their grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol.geometry.base import GeometryView
from skirtpol.grids.base import GridView
from skirtpol.grids.field import Indices
from skirtpol.media import GriddedMedia
from skirtpol.resolution.lighting import Colour, Lighting

TOLERANCE = 0.003  # of one step, in optical depth; along a transparent ray, relative to its whole depth
OPAQUE = 25.0
SPLITS, MOST_ROUNDS = 6, 10
MOST_CENTRES = 5
_NODES_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Cast:
    """Rays, their whole optical depths, and for a depth along each the distance at which it is reached."""

    origins: Floats
    directions: Floats
    depths: Floats
    distances: Callable[[Floats], Floats]
    nodes: Floats | None = None  # distances, in a row for each ray, that crowd where the media may have structure

    def at(self, distances: Floats) -> Floats:
        return self.origins + distances[:, None] * self.directions


class GridRays:
    def __init__(self, lighting: Lighting, gridded: GriddedMedia) -> None:
        self._core, self._density = GridView(gridded.grid).core(), gridded.density
        self._columns = [body.index for body in lighting.bodies]
        # On the grid, each term of a sum has the shape of the whole.
        masses = np.bincount(self._columns, [body.mass for body in lighting.bodies])
        self._scales = gridded.density_scale[self._columns] / masses[self._columns]

    def cast(self, colour: Colour, origins: Floats, directions: Floats, length: Floats | float = np.inf) -> Cast:
        opacities = np.bincount(self._columns, colour.extinction * self._scales, self._density.shape[1]).astype(float)
        lengths = np.full(len(origins), length)

        def walk(limits: Floats) -> Floats:
            return self._core.cast(self._density, opacities, origins, directions, lengths, limits)

        return Cast(origins, directions, walk(np.full(len(origins), np.inf))[0], lambda depths: walk(depths)[1])

    def densities(self, points: Floats) -> Floats:
        cells = self._core.locate(points)
        return self._density[cells][:, self._columns] * self._scales * (cells >= 0)[:, None]


class ModelRays:
    """The trapezoid rule, on nodes that are split wherever the extinction changes much and light still arrives."""

    def __init__(self, lighting: Lighting) -> None:
        self._lighting = lighting
        self._centres: list[tuple[Floats, Floats]] = []  # each with radii at which there is matter
        self._planes: list[tuple[Floats, Floats]] = []
        self._boxes: list[tuple[Floats, Floats, Floats]] = []  # each after the map into its frame
        for body in sorted(lighting.bodies, key=lambda body: -body.mass):
            inner, matrix, shift = body.view.placement()
            self._boxes.append((np.linalg.inv(matrix).astype(float), shift, GeometryView(inner).bounds()))
            for centre in [body.pose.origin, *([] if body.has_centre else lighting.stars)]:
                radii = np.quantile(np.linalg.norm(body.points - centre, axis=1), [0, 0.1, 0.4, 0.7, 0.95])
                radii[0] = radii[0] if body.has_centre else min(radii[0], 1e-3 * radii[-1])
                known = next((i for i, each in enumerate(self._centres) if np.array_equal(each[0], centre)), None)
                if known is None:
                    self._centres.append((centre, radii))
                else:
                    self._centres[known] = centre, np.append(self._centres[known][1], radii)
            plane = body.pose.origin, body.pose.axes[2]
            if not body.view.spherical and not any(np.array_equal(plane, other) for other in self._planes):
                self._planes.append(plane)

    def densities(self, points: Floats) -> Floats:
        return np.column_stack(
            [self._lighting.extinction(row, *points.T) for row in np.eye(len(self._lighting.bodies))]
        )

    def cast(self, colour: Colour, origins: Floats, directions: Floats, length: Floats | float = np.inf) -> Cast:
        def extinction(rays: Indices, nodes: Floats) -> Floats:
            parts, step = [], max(_NODES_AT_ONCE // nodes.shape[1], 1)
            for part in (slice(start, start + step) for start in range(0, len(rays), step)):
                points = origins[rays[part]].T[..., None] + directions[rays[part]].T[..., None] * nodes[part]
                parts.append(self._lighting.extinction(colour.extinction, *points))
            return np.concatenate(parts)

        rays, nodes = np.arange(len(origins)), self._nodes(origins, directions, length)
        steps = _Steps(
            extinction,
            rays,
            nodes,
            extinction(rays, nodes),
            np.zeros(len(rays)),
            None,
            MOST_ROUNDS,
            12 * len(rays) + 500,
        )
        return Cast(origins, directions, steps.sums[:, -1], lambda depths: steps.distances(rays, depths), nodes)

    def _nodes(self, origins: Floats, directions: Floats, length: Floats | float) -> Floats:
        """Even in the logarithm of the distance to each centre and to each midplane. A few rays get more."""
        more = int(np.clip(128 // len(origins), 1, 8))
        first, last = _chords(self._lighting.box, origins, directions)
        first, last = np.maximum(first, 0), np.minimum(last, length)
        first, last = np.where(last > first, [first, last], 0)[..., None]

        def around(middle: Floats, scale: Floats, count: int, widest: Floats | float = np.inf) -> Floats:
            low, high = (np.arcsinh(np.clip(end - middle, -widest, widest) / scale) for end in (first, last))
            return middle + scale * np.sinh(low + (high - low) * (np.arange(more * count) + 0.5) / (more * count))

        parts = [first + (last - first) * np.linspace(0, 1, 12 * more)]
        for inverse, shift, box in self._boxes[: 2 * MOST_CENTRES]:  # lest a thin sheet lie between the other nodes
            own = (np.einsum("ij,nj->ni", inverse, each) for each in (origins - shift, directions))
            start, end = np.clip(_chords(box, *own)[..., None], first, last)
            parts.append(start + (end - start) * [-1e-6, 1e-6, 0.5, 1 - 1e-6, 1 + 1e-6])
        for centre, radii in self._centres[:MOST_CENTRES]:
            closest = np.einsum("ni,ni->n", centre - origins, directions)[:, None]
            miss = np.linalg.norm(origins + closest * directions - centre, axis=1, keepdims=True)
            parts.append(around(closest, np.maximum(miss, radii.min() / 2 + 1e-9 * radii.max()), 48))
            halves = np.sqrt(np.maximum(radii[:15] ** 2 - miss**2, 0))
            parts += [closest - halves, closest + halves]
        for centre, normal in self._planes[:MOST_CENTRES]:
            rise = np.einsum("ni,i->n", directions, normal)[:, None]
            rise = np.where(np.abs(rise) < 1e-6, 1e-6, rise)
            crossing = np.clip(np.einsum("ni,i->n", centre - origins, normal)[:, None] / rise, first, last)
            scale = np.linalg.norm(origins + crossing * directions - centre, axis=1, keepdims=True) / np.abs(rise)
            parts.append(around(crossing, 0.01 * scale + 1e-12 * (last + 1), 13, 0.25 * scale))
        return np.sort(np.clip(np.hstack(parts), first, last), axis=1)


def _chords(box: Floats, origins: Floats, directions: Floats) -> Floats:
    """Where lines enter and leave a box, (2, lines); they leave first if they miss it."""
    walls = (box.T[:, None] - origins) / np.where(directions == 0, 1e-30, directions)
    return np.array([walls.min(axis=0).max(axis=1), walls.max(axis=0).min(axis=1)])


class _Steps:
    """Rows of nodes along rays. A step that is too rough becomes a row of `finer`."""

    def __init__(
        self,
        extinction: Callable[[Indices, Floats], Floats],
        rays: Indices,
        nodes: Floats,
        values: Floats,
        before: Floats,
        scales: Floats | None,
        rounds: int,
        most: int,  # steps that may be split in a round
    ) -> None:
        widths, start, end = np.diff(nodes), values[:, :-1], values[:, 1:]
        depths, least = (start + end) * widths / 2, np.minimum(start, end) * widths
        wholes = np.minimum(depths.sum(axis=1), 1)
        scales = np.maximum(wholes, 0.01 * wholes.mean() if scales is None else scales)
        passed = before[:, None] + np.cumsum(least, axis=1) - least
        errors = np.square(depths - least) / (3 * depths + 1e-300)  # as if the extinction were exponential
        # Where both neighbours tell of the same bend it is made up for. That also finds a peak between equal ends.
        bends = np.diff((end - start) / (widths + 1e-300)) / (widths[:, 1:] + widths[:, :-1] + 1e-300)
        excess = (
            np.clip(bends[:, 1:], np.minimum(bends[:, :-1], 0), np.maximum(bends[:, :-1], 0)) * widths[:, 1:-1] ** 3 / 6
        )
        errors[:, 1:-1] = np.maximum(errors[:, 1:-1], -excess)
        depths[:, 1:-1] -= np.clip(excess, -0.1 * depths[:, 1:-1], 0.1 * depths[:, 1:-1])
        errors *= (passed < OPAQUE) / (scales[:, None] * (1 + passed) + 1e-300)
        if np.count_nonzero(rough := errors > TOLERANCE) > most:
            rough = errors > np.partition(errors, -most, axis=None)[-most]
        rows, columns = np.nonzero(rough)
        self.nodes, self.finer = nodes, None
        if len(rows) and rounds:
            inner = nodes[rows, columns, None] + widths[rows, columns, None] * np.linspace(0, 1, SPLITS + 1)
            found = np.column_stack([start[rows, columns], extinction(rays[rows], inner[:, 1:-1]), end[rows, columns]])
            self.finer = _Steps(
                extinction, rays[rows], inner, found, passed[rows, columns], scales[rows], rounds - 1, most
            )
            self.rough = rows * depths.shape[1] + columns
            depths[rows, columns] = self.finer.sums[:, -1]
        self.sums: Floats = np.zeros(nodes.shape)
        np.cumsum(depths, axis=1, out=self.sums[:, 1:])

    def distances(self, rows: Indices, depths: Floats) -> Floats:
        steps = (self.sums[rows, 1:-1] <= depths[:, None]).sum(axis=1)
        depths, whole = depths - self.sums[rows, steps], self.sums[rows, steps + 1] - self.sums[rows, steps]
        start, end = self.nodes[rows, steps], self.nodes[rows, steps + 1]
        found = start + (end - start) * np.minimum(depths, whole) / (whole + 1e-300)
        if self.finer is not None:
            keys = rows * (self.nodes.shape[1] - 1) + steps
            places = np.minimum(np.searchsorted(self.rough, keys), len(self.rough) - 1)
            split = self.rough[places] == keys
            found[split] = self.finer.distances(places[split], depths[split])
        return found


Rays = GridRays | ModelRays
