"""Direct light, and light that is scattered once, among uniform solids.

The integral over each solid is a sum over Sobol' points of three kinds: even in the solid, along rays from the source,
and along the lines of sight of chosen pixels. A point is weighted by the sum of the three densities. The error is the
scatter between independent scramblings.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from zoo.truths import PIXEL_ACCURACY, SED_ACCURACY, Floats, Truth
from zoo.truths.lamps import Beam, Lamp
from zoo.truths.optics import Matter, View, cross, dot, meridian, scatter
from zoo.truths.solids import Solid, distance_at, length

Bodies = Sequence[tuple[Solid, Matter]]
Indices = NDArray[np.int64]

SCRAMBLINGS = 8
BITS = 30
SED_POINTS = (2**10, 2**12, 2**14, 2**16)
PIXEL_POINTS = (2**7, 2**9, 2**11)
CROWDING = 2.5  # rays leave a source at π u^CROWDING from the observer, which resolves a forward peak
BLOCK = 8192  # points at a time, to stay in the processor's cache


@cache
def _sobol(count: int) -> Indices:
    return (qmc.Sobol(6, bits=BITS, seed=0).random(count).T * 2**BITS).astype(np.int64)


def _uniform(rng: np.random.Generator, count: int, copies: int = 1) -> Floats:
    """(6, copies × count): three numbers for a point, and three for the place in the source."""
    shifts = rng.integers(2**BITS, size=(6, copies, 1))
    return ((_sobol(count)[:, None] ^ shifts).reshape(6, -1) + 0.5) / 2**BITS


def _depth(bodies: Bodies, origins: Floats, directions: Floats, end: Floats | float = np.inf) -> Floats:
    return np.sum([m.extinction * length(solid.pieces(origins, directions), 0, end) for solid, m in bodies], axis=0)


def _mean(samples: Sequence[Floats]) -> Truth:
    return Truth(np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples)))


@dataclass(frozen=True)
class _Integral:
    bodies: Bodies
    lamp: Lamp
    view: View
    rng: np.random.Generator

    def estimate(self, shared: int, pixels: Indices | None = None, each: int = 0) -> Floats:
        """(4, pixels + 1) for the whole frame and the light outside it, with `each` more points in `pixels`."""
        extra = np.zeros(np.prod(self.view.pixels) + 1)
        if pixels is not None:
            extra[pixels] = each * np.prod(self.view.pixels) / np.prod(self.view.field or 0)
        sums = np.zeros((4, len(extra)))
        for solid, matter in self.bodies:
            kinds = [self._inside(solid, shared), self._on_rays(solid, shared)]
            if pixels is not None:
                kinds.append(self._in_pixels(solid, pixels, each))
            points, places = np.concatenate(kinds, axis=2)
            for first in range(0, points.shape[1], BLOCK):
                block = slice(first, first + BLOCK)
                pixel = self._pixel_of(points[:, block])
                light = self._light(solid, matter, points[:, block], places[:, block], shared, extra[pixel])
                sums += [np.bincount(pixel, row, len(extra)) for row in light]
        return sums

    def _inside(self, solid: Solid, count: int) -> tuple[Floats, Floats]:
        uniform = _uniform(self.rng, count)
        return solid.sample(uniform[:3]), uniform[3:]

    def _on_rays(self, solid: Solid, count: int) -> tuple[Floats, Floats]:
        uniform = _uniform(self.rng, count)
        if isinstance(self.lamp, Beam):
            return _along(solid, self.lamp.origins(uniform), self.lamp.frame[0][:, None], uniform, 0)
        towards, right, up = self.view.axes
        local = meridian(np.cos(np.pi * uniform[0] ** CROWDING), 2 * np.pi * uniform[1])[0]
        return _along(solid, self.lamp.origins(uniform[3:]), np.array([right, up, towards]).T @ local, uniform, 0)

    def _in_pixels(self, solid: Solid, pixels: Indices, each: int) -> tuple[Floats, Floats]:
        uniform, (x, y), (towards, right, up) = _uniform(self.rng, each, len(pixels)), self.view.edges, self.view.axes
        row, column = np.divmod(np.repeat(pixels, each), len(x) - 1)
        origins = np.outer(right, x[column] + (x[1] - x[0]) * uniform[0])
        origins += np.outer(up, y[row] + (y[1] - y[0]) * uniform[1])
        return _along(solid, origins, towards[:, None], uniform, -np.inf)

    def _pixel_of(self, points: Floats) -> Indices:
        if self.view.field is None:
            return np.zeros(points.shape[1], dtype=np.int64)
        (x, y), (columns, rows), (_, right, up) = self.view.edges, self.view.pixels, self.view.axes
        column, row = (np.floor((a @ points - e[0]) / (e[1] - e[0])).astype(int) for a, e in ((right, x), (up, y)))
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        return np.where(inside, row * columns + column, rows * columns)

    def _light(
        self, solid: Solid, matter: Matter, points: Floats, places: Floats, shared: int, per_area: Floats
    ) -> Floats:
        towards, _, up = (axis[:, None] for axis in self.view.axes)
        lamp = self.lamp
        if isinstance(lamp, Beam):
            directions, north = (axis[:, None] for axis in lamp.frame)
            offsets = points - lamp.position[:, None]
            distance = dot(offsets, directions)
            lit = (distance > 0) & (dot(offsets, offsets) - distance**2 < lamp.radius**2)
            origins, stokes = points - distance * directions, lamp.stokes[:, None]
            flux = rays = lit / (np.pi * lamp.radius**2)
        else:
            origins, stokes = lamp.origins(places), np.eye(4)[:, :1]
            distance = np.linalg.norm(points - origins, axis=0)
            directions = (points - origins) / distance
            north = cross(directions, towards)  # any will do for unpolarized light
            sine = np.maximum(np.sqrt(dot(north, north)), 1e-12)
            turns = np.maximum(np.arctan2(sine, dot(directions, towards)), 1e-12) / np.pi
            flux = lamp.pattern(origins, directions) / (4 * np.pi * distance**2)
            rays = turns ** (1 / CROWDING - 1) / (2 * np.pi**2 * CROWDING * sine * distance**2)
        chord_in, chord_out = length(solid.pieces(origins, directions), 0), length(solid.pieces(points, towards))
        density = shared * (1 / solid.volume + rays / (chord_in + 1e-30)) + per_area / (chord_out + 1e-30)
        depth = _depth(self.bodies, origins, directions, distance) + _depth(self.bodies, points, towards)
        weight = 4 * np.pi * matter.scattering * flux * np.exp(-depth) / density
        return weight * scatter(matter.matrix, stokes, (directions, north), (towards, up))


def _along(solid: Solid, origins: Floats, directions: Floats, uniform: Floats, start: float) -> tuple[Floats, Floats]:
    """A point on each ray that meets the solid."""
    pieces = solid.pieces(origins, directions)
    points = origins + directions * distance_at(pieces, uniform[2], start)
    hits = length(pieces, start) > 0
    return points[:, hits], uniform[3:, hits]


def direct_flux(bodies: Bodies, lamp: Lamp, view: View) -> Truth:
    rng, towards = np.random.default_rng(0), view.axes[0][:, None]
    for count in SED_POINTS:
        starts = (lamp.origins(_uniform(rng, count)[:3]) for _ in range(SCRAMBLINGS))
        rays = (lamp.pattern(start, towards) * np.exp(-_depth(bodies, start, towards)) for start in starts)
        found = _mean([each.mean(keepdims=True) for each in rays])
        if found.within(SED_ACCURACY):
            break
    return found


def scattered_flux(bodies: Bodies, lamp: Lamp, view: View) -> Truth:
    integral = _Integral(bodies, lamp, view, np.random.default_rng(0))
    for count in SED_POINTS:
        found = _mean([integral.estimate(count).sum(axis=1) for _ in range(SCRAMBLINGS)])
        if found.within(SED_ACCURACY):
            break
    return found


def lit_pixels(bodies: Bodies, lamp: Lamp, view: View, count: int) -> Indices:
    """Flat indices of up to `count` pixels: the brightest quarter, and others at random among those with light."""
    rng = np.random.default_rng(0)
    rough = _Integral(bodies, lamp, view, rng).estimate(2**12)[0, :-1]
    lit = np.argsort(-rough)[: np.count_nonzero(rough)]
    return np.concatenate([lit[: count // 4], rng.permutation(lit[count // 4 :])])[:count]


def scattered_image(bodies: Bodies, lamp: Lamp, view: View, pixels: Indices) -> Truth:
    """The flux in these pixels, in an image (4, y, x) that is NaN elsewhere."""
    integral = _Integral(bodies, lamp, view, np.random.default_rng(1))
    image = np.full((2, 4, np.prod(view.pixels)), np.nan)
    for count in PIXEL_POINTS:
        if len(pixels):
            found = _mean([integral.estimate(4 * count, pixels, count)[:, pixels] for _ in range(SCRAMBLINGS)])
            image[:, :, pixels] = found.stokes, found.error
            pixels = pixels[~found.within(PIXEL_ACCURACY)]
    return Truth(*image.reshape(2, 4, *view.pixels[::-1]))
