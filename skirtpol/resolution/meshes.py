"""Edges for a spherical or cylindrical grid, made by halving the slabs of cells that cost the samples most."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.grids import CylindricalGrid, SphericalGrid
from skirtpol.grids.field import Indices
from skirtpol.grids.pose import Pose
from skirtpol.resolution.lighting import Lighting
from skirtpol.resolution.samples import Samples

QUADRANT = math.pi / 2
MOST_SLABS = 1500  # along one axis
ALONG_RAYS = 0.4  # of the cost of a contrast along a central star's rays, which casts no shadow
NARROWEST = 1e-5  # of a slab's outer edge


@dataclass(frozen=True, eq=False)
class Mesh:
    """Edges in one octant, which is mirrored into the others: radii, latitudes or heights, and azimuths or none."""

    coordinates: Coordinates
    pose: Pose
    edges: tuple[Floats, ...]
    cost: float = math.inf

    @property
    def cell_count(self) -> int:
        return math.prod((len(axis) - 1) * copies for axis, copies in zip(self.edges, (1, 2, 4), strict=False))

    def grid(self) -> SphericalGrid | CylindricalGrid:
        radii, second, *third = self.edges
        second, azimuths = np.concatenate([-second[:0:-1], second]), None
        if third:
            half = np.concatenate([third[0][:-1], math.pi - third[0][:0:-1]])
            azimuths = np.concatenate([half, math.pi + half, [2 * math.pi]]) * u.rad
        if self.coordinates == Coordinates.SPHERICAL:
            return SphericalGrid(radii * u.m, (QUADRANT + second) * u.rad, azimuths)
        return CylindricalGrid(radii * u.m, second * u.m, azimuths)

    def divided(self, parts: int) -> Mesh:
        """With each slab cut into equal parts."""
        places = [np.arange((len(axis) - 1) * parts + 1) / parts for axis in self.edges]
        return replace(
            self, edges=tuple(np.interp(p, np.arange(len(e)), e) for p, e in zip(places, self.edges, strict=True))
        )

    def refined(self, lighting: Lighting, samples: Samples, tolerance: float, most_cells: float) -> Mesh:
        """Until the samples' costs add up to the tolerance, or there would be too many cells."""
        costs, mesh = _Costs(self, lighting, samples), self
        while (total := sum(map(np.sum, slabs := costs.of_slabs(mesh.edges)))) > tolerance:
            # A new slab adds fewer cells along an axis that has many already.
            gains = [cost * len(cost) * _can_split(axis) for cost, axis in zip(slabs, mesh.edges, strict=True)]
            ranked = np.sort(np.concatenate(gains))[::-1]
            for count in _halvings(np.count_nonzero(ranked > ranked[0] / (3 if total > 1.5 * tolerance else 1.5))):
                finer = mesh._split([gain >= ranked[count - 1] for gain in gains])
                if finer.cell_count <= most_cells:
                    break
            else:
                break
            if ranked[0] < 1e-3 * tolerance:
                break
            mesh = finer
        if mesh is not self:  # a slab between two that were split has only lacked samples
            mesh = mesh._split([_stands_out(new, old) for new, old in zip(mesh.edges, self.edges, strict=True)])
        return replace(mesh, cost=float(total))

    def _split(self, chosen: Sequence[np.ndarray]) -> Mesh:
        axes = zip(self.edges, chosen, strict=True)
        return replace(self, edges=tuple(np.union1d(e, (e[:-1] + e[1:])[which] / 2) for e, which in axes))


def _halvings(count: int | np.integer) -> list[int]:
    return [int(count) >> shift for shift in range(int(count).bit_length())]


def _can_split(edges: Floats) -> np.ndarray:
    return (np.diff(edges) > NARROWEST * edges[1:] + 1e-10 * edges[-1]) & (len(edges) < MOST_SLABS)


def _stands_out(edges: Floats, first_edges: Floats) -> np.ndarray:
    widths = np.diff(edges)
    beside = np.pad(widths, 1, constant_values=np.inf)
    return (widths > 1.5 * np.maximum(beside[:-2], beside[2:])) & _can_split(edges) & (len(edges) > len(first_edges))


class _Costs:
    """What each sample loses by the width of its slab along each axis."""

    def __init__(self, mesh: Mesh, lighting: Lighting, samples: Samples) -> None:
        self._mesh, self._lighting = mesh, lighting
        points = mesh.pose.own(samples.points)
        x, y, z = np.abs(points.T)
        places = np.array([np.hypot(x, y), z, np.arctan2(y, x)])
        if mesh.coordinates == Coordinates.SPHERICAL:
            places[:2] = np.hypot(*places[:2]), np.arctan2(z, places[0])
        inside = (places[0] >= mesh.edges[0][0]) & (places[0] < mesh.edges[0][-1]) & (places[1] <= mesh.edges[1][-1])
        self._samples, self._places, self._signs = samples[inside], places[:, inside], np.copysign(1, points[inside])
        self._own = lighting.extinction(self._samples.opacities.T, *self._samples.points.T)
        self._costs = np.full((len(mesh.edges), len(self._own)), np.inf)
        lit_from_centre = len(lighting.stars) == 1 and np.array_equal(lighting.stars[0], mesh.pose.origin)
        self._radial_factor = ALONG_RAYS if lit_from_centre and mesh.coordinates == Coordinates.SPHERICAL else 1.0
        self._widths = np.zeros_like(self._costs)
        self._orders = [np.argsort(row, kind="stable") for row in self._places]
        self._sorted = [row[order] for row, order in zip(self._places, self._orders, strict=True)]

    def of_slabs(self, edges: Sequence[Floats]) -> list[Floats]:
        sums: list[Floats] = []
        for axis, walls in enumerate(edges):
            counts = np.diff(np.searchsorted(self._sorted[axis], walls[1:-1]), prepend=0, append=len(self._own))
            slabs, costs = np.repeat(np.arange(len(counts)), counts), self._costs[axis]
            widths = np.diff(walls)[slabs]
            changed = np.flatnonzero((widths != self._widths[axis]) & (costs > 1e-10))
            self._widths[axis] = widths
            if len(changed):
                which, start = self._orders[axis][changed], walls[slabs[changed]]
                samples = self._samples[which]
                sides = [self._moved(samples, which, axis, start + at * widths[changed]) for at in (1e-6, 1 - 1e-6)]
                costs[changed] = samples.costs(self._own[which], *sides)
                is_angle = axis == 2 or (axis == 1 and self._mesh.coordinates == Coordinates.SPHERICAL)
                spans = widths[changed] * (self._places[0, which] if is_angle else 1)
                costs[changed] *= np.clip(spans / (samples.pixels + 1e-100) - 1, 0, 1)
                if axis == 0:  # a mean by volume favours the outer side, which biases every radial column alike
                    biases = np.sqrt(costs[changed] / samples.weights) * widths[changed] / (start + widths[changed])
                    costs[changed] = self._radial_factor * costs[changed] + 2 * samples.buried * biases
            sums.append(np.bincount(slabs, costs, len(counts)).astype(float))
        return sums

    def _moved(self, samples: Samples, which: Indices, axis: int, values: Floats) -> Floats:
        """The extinction at some samples, with one of their coordinates replaced."""
        places = self._places[:, which]
        places[axis] = values
        radius, height, azimuth = places
        if self._mesh.coordinates == Coordinates.SPHERICAL:
            radius, height = radius * np.cos(height), radius * np.sin(height)
        own = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height]) * self._signs[which]
        return self._lighting.extinction(samples.opacities.T, *self._mesh.pose.outer(own).T)
