"""The grid that media have by themselves, whatever lights them. Checkpoints rely on it staying the same."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.boxed import Box
from skirtpol.geometry.cube import Cube, CubeView
from skirtpol.geometry.settling import outer_layers
from skirtpol.grids.base import DustGrid
from skirtpol.grids.cuboidal import CuboidalGrid
from skirtpol.grids.cylindrical import CylindricalGrid
from skirtpol.grids.density import GridDensity
from skirtpol.grids.deposition import holds_particles
from skirtpol.grids.field import even_numbers
from skirtpol.grids.refinement import OctreeGrid
from skirtpol.grids.spherical import SphericalGrid
from skirtpol.grids.voronoi import shared_cells

RADIAL_CELLS = 160
CELLS_FROM_MIDPLANE = 80
TAIL = 1e-6  # the share of the mass to which the tails are resolved
_SAMPLES = 2**13
_SCAN = np.concatenate([[1e-12], np.geomspace(1e-9, 0.02, 150, endpoint=False), np.linspace(0.02, 1 + 1e-6, 200)])

Profile = Callable[[Floats, Floats], Floats]


def choose_grid(geometries: Sequence[Geometry]) -> DustGrid | OctreeGrid:
    if (mesh := own_mesh(geometries)) is not None:
        return mesh
    if all(GeometryView(geometry).axisymmetric for geometry in geometries):
        return ring_grid(geometries)
    if (grid := own_cells(geometries)) is not None:
        return grid
    return mass_tree(geometries)


def mass_tree(geometries: Sequence[Geometry]) -> OctreeGrid:
    return OctreeGrid(max_level=16 if any(map(holds_particles, geometries)) else 20)


def own_mesh(geometries: Sequence[Geometry]) -> DustGrid | None:
    """The grid that holds the geometries exactly, if they are all given in its cells."""
    first = geometries[0]
    if isinstance(first, GridDensity) and all(getattr(each, "grid", None) is first.grid for each in geometries):
        return first.grid
    return shared_cells(geometries)


def own_cells(geometries: Sequence[Geometry]) -> CuboidalGrid | None:
    """For upright cubes and boxes, the grid that holds them exactly, unless it has far more cells than they do."""
    walls: list[list[Floats]] = [[], [], []]
    cells = 10**6
    for geometry in geometries:
        inner, matrix, shift = GeometryView(geometry).placement()
        if not isinstance(inner, Box | Cube) or np.count_nonzero(matrix) != 3:
            return None
        box = GeometryView(inner).bounds()
        own = CubeView(inner).edges if isinstance(inner, Cube) else [np.linspace(a, b, 17) for a, b in box]
        cells += 2 * math.prod(len(edges) - 1 for edges in own)
        for axis, source in enumerate(np.abs(matrix).argmax(axis=1)):
            walls[axis].append(matrix[axis, source] * own[source] + shift[axis])
    edges = [_distinct(np.concatenate(axis), 1e-11 * np.abs(np.concatenate(axis)).max()) for axis in walls]
    if not 0 < math.prod(len(axis) - 1 for axis in edges) <= cells:
        return None
    return CuboidalGrid(*(axis * u.m for axis in edges))


def _distinct(values: Floats, gap: float | Floats) -> Floats:
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > gap]


@dataclass(frozen=True, eq=False)
class _Sample:
    """Points of an axisymmetric geometry, drawn far into its tails, with the share of the mass that each stands for."""

    geometry: GeometryView
    from_axis: Floats
    height: Floats
    mass: Floats
    layer_mass: Floats  # likewise, if every octave of radius counted the same

    @classmethod
    def draw(cls, geometry: GeometryView) -> _Sample:
        sampler = geometry.sampler()
        numbers = even_numbers(min(int(_SAMPLES / sampler.recipe.kept), 2**20))
        numbers[:, :2] = 1 / (1 + TAIL ** (2 * numbers[:, :2] - 1))
        numbers = np.concatenate([numbers, even_numbers(len(numbers))])
        # Half of the numbers are uniform and half are logistic, which gives the density of each.
        crowding = 1 / (-2 * math.log(TAIL) * numbers[:, :2] * (1 - numbers[:, :2]))
        points, weights, _ = sampler.draw(numbers)
        kept = weights > 0
        mass = 1 / (1 + crowding.prod(axis=1))[kept]
        x, y, z = points[kept].T
        octaves = np.frexp(np.sqrt(x * x + y * y + z * z))[1]
        octaves -= octaves.min()
        layer_mass = mass / (np.bincount(octaves, mass)[octaves] + 100 * TAIL * mass.sum())
        return cls(geometry, np.hypot(x, y), z, mass / mass.sum(), layer_mass / layer_mass.sum())

    def typical(self, radial: Floats, vertical: Floats) -> tuple[Floats, Floats]:
        """Two coordinates of the points, at a dozen of them where the mass is."""
        chosen = np.searchsorted(np.cumsum(self.mass), (np.arange(12) + 0.5) / 12)
        return radial[chosen], vertical[chosen]


@np.errstate(all="ignore")
def ring_grid(geometries: Sequence[Geometry], *, only_spherical: bool = False) -> DustGrid:
    """A spherical grid, whose walls follow the rays of a central star, unless a cylindrical one fits clearly better."""
    views = [GeometryView(geometry) for geometry in outer_layers(geometries)]
    samples, reaches = [_Sample.draw(view) for view in views], np.array([_reach(view) for view in views])
    spherical = _spherical_grid(samples, reaches)
    if only_spherical or all(view.spherical for view in views):
        return spherical
    cylindrical = _cylindrical_grid(samples, reaches)
    return cylindrical if 1.3 * _misfit(cylindrical, samples) < _misfit(spherical, samples) else spherical


def _reach(geometry: GeometryView) -> Floats:
    """From the axis and from the midplane: further than the usual bounds if the tails die soon, as a Gaussian does."""
    usual, far = np.abs(geometry.bounds()).max(axis=1), np.abs(geometry.extent(1e-9)).max(axis=1)
    return np.minimum(far, 2 * usual)[[0, 2]]


def _spherical_grid(samples: list[_Sample], reaches: Floats) -> SphericalGrid:
    radial, polar = _Mesh(), _Mesh()
    for sample, reach in zip(samples, reaches, strict=True):
        geometry = sample.geometry

        def density(radius: Floats, latitude: Floats, geometry: GeometryView = geometry) -> Floats:
            return geometry.density(radius * np.cos(latitude), np.zeros((1, 1)), radius * np.sin(latitude))

        radii, latitudes = np.hypot(sample.from_axis, sample.height), np.arctan2(sample.height, sample.from_axis)
        outer = reach[0] if geometry.spherical else math.hypot(*reach)
        radial.add_radii(
            radii, sample.mass, outer, _jumps(density, outer, *sample.typical(radii, latitudes), midplane=True)
        )
        jumps = _vertical_jumps(density, math.pi / 2, *sample.typical(radii, latitudes))
        polar.add_heights(latitudes, sample, math.pi / 2, jumps)
    if all(sample.geometry.spherical for sample in samples):
        latitudes = np.linspace(0, math.pi / 2, 17)
    else:
        latitudes = polar.edges(CELLS_FROM_MIDPLANE, 1e-11)
        latitudes = np.append(latitudes[latitudes < math.pi / 2 - 1e-5], math.pi / 2)
    angles = math.pi / 2 + np.concatenate([-latitudes[:0:-1], latitudes])
    return SphericalGrid(radial.edges(RADIAL_CELLS) * u.m, angles * u.rad)


def _cylindrical_grid(samples: list[_Sample], reaches: Floats) -> CylindricalGrid:
    radial, vertical = _Mesh(), _Mesh()
    for sample, (outer, top) in zip(samples, reaches, strict=True):

        def density(radius: Floats, height: Floats, geometry: GeometryView = sample.geometry) -> Floats:
            return geometry.density(radius, np.zeros((1, 1)), height)

        typical = sample.typical(sample.from_axis, sample.height)
        jumps = _jumps(density, outer, *typical, midplane=True)
        radial.add_radii(sample.from_axis, sample.mass, outer, jumps)
        vertical.add_heights(sample.height, sample, top, _vertical_jumps(density, top, *typical))
    heights = vertical.edges(CELLS_FROM_MIDPLANE)
    return CylindricalGrid(radial.edges(RADIAL_CELLS) * u.m, np.concatenate([-heights[:0:-1], heights]) * u.m)


def _misfit(grid: DustGrid, samples: list[_Sample]) -> float:
    """How much the density at the points differs from that in the middle of their cells."""
    total = 0.0
    for sample in samples:
        cells = grid._locate(np.column_stack([sample.from_axis, np.zeros_like(sample.height), sample.height]))
        lower, upper = grid._cell_bounds(np.maximum(cells, 0))
        middle = sample.geometry.density(*grid._cartesian(*((lower + upper) / 2).T)) * (cells >= 0)
        own = sample.geometry.density(sample.from_axis, np.zeros(1), sample.height)
        total += float(np.nansum(np.abs(own - middle) / (own + middle) * (sample.mass + sample.layer_mass)))
    return total


def _jumps(density: Profile, end: float, inside: Floats, across: Floats, *, midplane: bool = False) -> Floats:
    """Where density(along, across) starts or ends for several values of `across`, or in the midplane.

    The scan includes the places `inside`, so that it cannot step over a thin shell.
    """
    across = np.append(0.0, across)
    along = np.sort(np.append(end * _SCAN, np.abs(inside)))
    filled = density(along[None], across[:, None]) > 0
    line, index = np.nonzero(filled[:, 1:] != filled[:, :-1])
    if not len(line):
        return np.empty(0)
    low, high, steps = along[index], along[index + 1], np.linspace(0, 1, 33)
    for _ in range(11):
        points = low[:, None] + (high - low)[:, None] * steps
        changed = (density(points, across[line, None]) > 0) != filled[line, index, None]
        changed[:, 0], changed[:, -1] = False, True
        low, high = (points[np.arange(len(line)), changed.argmax(axis=1) - side] for side in (1, 0))
    shared = np.isclose(low[:, None], low, rtol=1e-11, atol=0).sum(axis=1) > 2
    return low[shared | ((line == 0) & midplane)]


def _vertical_jumps(density: Profile, end: float, radii: Floats, heights: Floats) -> Floats:
    above = _jumps(lambda height, radius: density(radius, height), end, heights, radii)
    return np.append(above, _jumps(lambda depth, radius: density(radius, -depth), end, heights, radii))


class _Mesh:
    """Edges from zero upwards, as equal steps in the sum of several rising curves, with an edge on every jump."""

    def __init__(self) -> None:
        self._curves: list[tuple[Floats, Floats]] = []
        self._jumps: list[float] = []
        self._media, self._end = 0, 0.0

    def add_radii(self, radii: Floats, mass: Floats, end: float, jumps: Floats) -> None:
        """Cells of equal mass, equal ratio and equal width, and thin ones behind an inner rim."""
        radii, fractions = _cumulative(radii, mass)
        rims, ends = jumps[jumps <= radii[0] * (1 + 1e-9)], jumps[jumps >= radii[-1] * (1 - 1e-9)]
        end = float(ends.min()) if len(ends) and ends.min() < radii[-1] * 1.001 else end
        start = float(rims.max()) if len(rims) else max(float(np.interp(10 * TAIL, fractions, radii)), 1e-12 * end)
        self._add_medium(end, jumps)
        steps = np.linspace(0, 1, 257)
        self._curves += [(radii, 0.25 * fractions), (start + (end - start) * steps, 0.15 * steps)]
        self._curves.append((np.geomspace(start, end, len(steps)), 0.5 * steps))
        if len(rims):
            self._curves.append((start + min(start, end - start) * (1000**steps - 1) / 999, 0.1 * steps))
        else:
            self._add_margins(radii, end, 0.1)

    def add_heights(self, heights: Floats, sample: _Sample, end: float, jumps: Floats) -> None:
        """Cells of equal mass and equal width, and such that the mass above them falls in equal ratios."""
        self._add_medium(end, jumps)
        values, fractions = _cumulative(np.abs(heights), sample.mass)
        self._curves += [(values, 0.25 * fractions), (np.array([0, end]), np.array([0, 0.12]))]
        self._add_margins(values, end, 0.2)
        values, fractions = _cumulative(np.abs(heights), sample.layer_mass)
        self._curves += [(values, 0.15 * fractions), (values, 0.3 * np.log(1 + TAIL - fractions) / math.log(TAIL))]

    def edges(self, cells: int, narrowest: float = 0.0) -> Floats:
        nodes = np.sort(np.concatenate([[0, self._end], *(values for values, _ in self._curves)]).clip(0, self._end))
        progress = sum(np.interp(nodes, values, curve) for values, curve in self._curves)
        cells = int(cells * math.sqrt(self._media))
        progress = (progress - progress[0]) * (cells / (progress[-1] - progress[0]))  # type: ignore[index]
        fixed = np.array([0, *sorted(jump for jump in self._jumps if jump < self._end * (1 - 1e-9)), self._end])
        fixed = fixed[np.diff(fixed, prepend=-1) > 1e-9 * fixed]
        marks = np.interp(fixed, nodes, progress)
        free = [np.linspace(a, b, max(round(b - a), 1) + 1)[1:-1] for a, b in itertools.pairwise(marks)]
        edges = np.sort(np.concatenate([fixed, np.interp(np.concatenate(free), progress, nodes)]))
        return _distinct(edges, np.maximum(1e-11 * edges, narrowest))

    def _add_margins(self, rising: Floats, end: float, weight: float) -> None:
        """Equal cells to well beyond the points, lest what lies just outside them be spread over one huge cell."""
        margin = 0.6 * (rising[-1] - rising[0])
        self._curves.append((np.clip(rising[[0, -1]] + [-margin, margin], 0, end), np.array([0, weight])))

    def _add_medium(self, end: float, jumps: Floats) -> None:
        self._media, self._end = self._media + 1, max(self._end, end)
        self._jumps += [jump for jump in jumps if jump < end * (1 + 1e-9)]


def _cumulative(values: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The distribution at some hundred values, which lie closer in its tails; more would only add noise."""
    order = np.argsort(values, kind="stable")
    fractions = np.cumsum(mass[order])
    picks = np.linspace(0, len(order) - 1, 129).astype(np.intp)
    return values[order][picks], np.minimum(fractions[picks], 1)
