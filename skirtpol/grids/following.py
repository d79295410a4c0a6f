"""A grid of rings that follows its geometries as they change a little, and quick mean densities on it.

Its cells keep their numbers, its walls stay on sharp edges, and both move smoothly with the geometries.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.grids.automatic import Profile, _jumps, _reach
from skirtpol.grids.cylindrical import CylindricalGrid
from skirtpol.grids.field import FAINTEST, Probes
from skirtpol.grids.spherical import SphericalGrid

Rings = SphericalGrid | CylindricalGrid

LEVELS = (0.02, 0.3, 0.7, 0.98)  # of the mass
GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
LATTICE = (np.outer([1, 89], np.arange(144)) % 144 + 0.5) / 144  # Fibonacci's
ABRUPT = 30  # the ratio of densities in a cell that two nodes a side cannot follow


@dataclass(frozen=True, eq=False)
class Marks:
    """Places along one axis of the grid, from zero to its end."""

    jumps: Floats
    quantiles: Floats
    end: float

    def moved(self, edges: Floats, other: Marks) -> Floats | None:
        """The edges as they lie among the other's marks. None if sharp edges have come, gone, parted or crossed."""
        if len(self.jumps) != len(other.jumps):
            return None
        knots = np.array([[0, *self.jumps], [0, *other.jumps]])
        knots = knots[:, np.argsort(knots[0], kind="stable")]
        apart = np.diff(knots, prepend=-1) > 1e-9 * knots
        if (apart[0] != apart[1]).any() or (np.diff(knots[1]) < -1e-9 * knots[1, 1:]).any():
            return None
        knots = knots[:, apart[0]]
        for pair in np.array([[self.end, *self.quantiles], [other.end, *other.quantiles]]).T:
            place = np.searchsorted(knots[0], pair[0])
            if place == np.searchsorted(knots[1], pair[1]) and np.abs(knots / pair[:, None] - 1).min() > 1e-6:
                knots = np.insert(knots, place, pair, axis=1)
        return np.where(edges > knots[0, -1], edges * (knots[1, -1] / knots[0, -1]), np.interp(edges, *knots))


def marks_of(grid: Rings, geometries: Sequence[Geometry], probes: Sequence[Probes]) -> list[Marks]:
    """Along the radius, and along the latitude or the height."""
    is_spherical = isinstance(grid, SphericalGrid)
    jumps: tuple[list[float], list[float]] = [], []
    places, ends = [], []
    for view, own in zip(map(GeometryView, geometries), probes, strict=True):

        def density(a: Floats, b: Floats, view: GeometryView = view) -> Floats:
            a, b = (a * np.cos(b), a * np.sin(b)) if is_spherical else (a, b)
            return view.density(a, np.zeros((1, 1)), b)

        a, b, end = np.hypot(*own.points.T[:2]), own.points[:, 2], _reach(view)
        if is_spherical:
            a, b, end = np.hypot(a, b), np.arctan2(b, a), np.array([end[0] if view.spherical else np.hypot(*end), 0])
            end[1] = math.pi / 2
        few, least = np.linspace(0, len(a) - 1, 14).astype(int)[1:-1], 1e-20 * np.median(own.densities)
        jumps[0].extend(_true_jumps(density, end[0], a[few], b[few], least, midplane=True))
        for sign in 1, -1:
            jumps[1].extend(_true_jumps(lambda b, a, s=sign: density(a, s * b), end[1], b[few], a[few], least))  # type: ignore[misc]
        places.append([a, np.abs(b)])
        ends.append(end)
    quantiles = np.quantile(np.hstack(places), LEVELS, axis=1).T
    return [Marks(np.array(each[0]), *each[1:]) for each in zip(jumps, quantiles, np.max(ends, axis=0), strict=True)]


def _true_jumps(
    density: Profile, end: float, inside: Floats, across: Floats, least: float, *, midplane: bool = False
) -> Floats:
    """Each once, and none where a tail merely underflows."""
    with np.errstate(all="ignore"):
        found = np.sort(_jumps(density, end, inside, across, midplane=midplane))
        found = found[np.diff(found, prepend=-1) > 1e-9 * found]
        sides = [density(found[None] * side, np.append(0.0, across)[:, None]) for side in (1 - 1e-7, 1 + 1e-7)]
    return found[np.max(sides, axis=(0, 1)) > least]


def followed(grid: Rings, old: Sequence[Marks], new: Sequence[Marks]) -> Rings | None:
    """The grid for the geometries with the new marks, if it can follow them."""
    radii, second, _ = grid._edges
    offsets = second - math.pi / 2 if isinstance(grid, SphericalGrid) else second
    radii, sizes = old[0].moved(radii, new[0]), old[1].moved(np.abs(offsets), new[1])  # type: ignore[assignment]
    if radii is None or sizes is None:
        return None
    if isinstance(grid, SphericalGrid):
        return SphericalGrid(radii * u.m, (math.pi / 2 + np.sign(offsets) * sizes) * u.rad)
    return CylindricalGrid(radii * u.m, np.sign(offsets) * sizes * u.m)


def ring_means(geometry: Geometry, grid: Rings, *, mirrored: bool) -> Floats:
    """The mean density in each of the cells, which must be fine. With `mirrored`, one half stands for both."""
    from scipy.ndimage import binary_dilation

    radial, vertical, _ = grid._uniform_edges()
    mirrored = mirrored and grid.shape[1] % 2 == 0
    vertical = vertical[: len(vertical) // 2 + 1] if mirrored else vertical

    def density(a: Floats, b: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = GeometryView(geometry).density(*grid._cartesian(a, b, np.zeros(1)))
        return np.where(np.isfinite(values), values, 0)

    a, b = (edges[:-1] + np.diff(edges) * GAUSS_NODES[:, None] for edges in (radial, vertical))
    values = density(a[:, None, :, None], b[None, :, None, :]).reshape(4, len(radial) - 1, -1)
    means, peaks = values.mean(axis=0), values.max(axis=0)
    abrupt = (peaks > ABRUPT * values.min(axis=0)) & (peaks > 1e-12 * peaks.max())
    rows, columns = np.nonzero(binary_dilation(abrupt, np.ones((3, 3), bool)))
    a, b = (
        edges[index, None] + np.diff(edges)[index, None] * nodes
        for edges, index, nodes in zip((radial, vertical), (rows, columns), LATTICE, strict=True)
    )
    means[rows, columns] = density(a, b).mean(axis=1)
    means[means < FAINTEST * means.max()] = 0
    return (np.hstack([means, means[:, ::-1]]) if mirrored else means).ravel()
