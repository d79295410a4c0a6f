"""Uniform solids, with the exact pieces of a line that lie inside them."""

from dataclasses import dataclass

import numpy as np

from zoo.truths import Floats
from zoo.truths.optics import dot

Pieces = list[tuple[Floats, Floats]]  # distances of entry and exit; a piece is empty unless the exit is later
FAR = 1e30


def length(pieces: Pieces, start: Floats | float = -FAR, end: Floats | float = FAR) -> Floats:
    return np.sum([np.maximum(np.minimum(b, end) - np.maximum(a, start), 0) for a, b in pieces], axis=0)


def distance_at(pieces: Pieces, fraction: Floats, start: float = -FAR) -> Floats:
    """Where this fraction of the pieces' length beyond `start` is used up."""
    left, found = fraction * length(pieces, start), np.zeros_like(fraction)
    for a, b in pieces:
        found = np.where(left > 0, np.maximum(a, start) + left, found)
        left = left - length([(a, b)], start)
    return found


def _common(first: Pieces, second: Pieces) -> Pieces:
    return [(np.maximum(a, c), np.minimum(b, d)) for a, b in first for c, d in second]


def _between(low: float, high: float, origin: Floats, direction: Floats) -> Pieces:
    step = np.where(direction == 0, 1 / FAR, direction)
    a, b = (low - origin) / step, (high - origin) / step
    return [(np.minimum(a, b), np.maximum(a, b))]


def _hollow(inner: float, outer: float, a: Floats, b: Floats, c: Floats) -> Pieces:
    """Where the squared radius a t² + 2 b t + c lies between those of two round walls."""
    a = np.maximum(a, 1 / FAR)
    middle = -b / a
    near, far = (np.sqrt(np.maximum(middle**2 + (radius**2 - c) / a, 0)) for radius in (inner, outer))
    if inner == 0:
        return [(middle - far, middle + far)]
    return [(middle - far, middle - near), (middle + near, middle + far)]


def around_axis(radius: Floats, turns: Floats, z: Floats) -> Floats:
    return np.array([radius * np.cos(2 * np.pi * turns), radius * np.sin(2 * np.pi * turns), z])


@dataclass(frozen=True)
class Box:
    lower: Floats
    upper: Floats

    @property
    def volume(self) -> float:
        return float(np.prod(self.upper - self.lower))

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.upper - self.lower))

    def sample(self, uniform: Floats) -> Floats:
        return self.lower[:, None] + (self.upper - self.lower)[:, None] * uniform

    def pieces(self, origin: Floats, direction: Floats) -> Pieces:
        x, y, z = (_between(*axis) for axis in zip(self.lower, self.upper, origin, direction, strict=True))
        return _common(_common(x, y), z)


@dataclass(frozen=True)
class Shell:
    """Between two spheres about the origin, where the sine of the latitude is below `opening`."""

    inner: float
    outer: float
    opening: float = 1.0

    @property
    def volume(self) -> float:
        return 4 / 3 * np.pi * (self.outer**3 - self.inner**3) * self.opening

    @property
    def diameter(self) -> float:
        return 2 * self.outer

    def sample(self, uniform: Floats) -> Floats:
        radius = np.cbrt(self.inner**3 + (self.outer**3 - self.inner**3) * uniform[2])
        sine = self.opening * (2 * uniform[1] - 1)
        return radius * around_axis(np.sqrt(1 - sine**2), uniform[0], sine)

    def pieces(self, origin: Floats, direction: Floats) -> Pieces:
        along, square = dot(origin, direction), dot(origin, origin)
        shell = _hollow(self.inner, self.outer, np.ones(1), along, square)
        if self.opening == 1:
            return shell
        limit = self.opening**2
        a = direction[2] ** 2 - limit
        middle = (limit * along - origin[2] * direction[2]) / a
        half = np.sqrt(np.maximum(middle**2 - (origin[2] ** 2 - limit * square) / a, 0))
        first, second, steep = middle - half, middle + half, a > 0
        wedge = [(np.where(steep, first, -FAR), np.where(steep, second, first)), (second, np.where(steep, second, FAR))]
        return _common(shell, wedge)


@dataclass(frozen=True)
class Ring:
    """Between two cylinders about the z axis, and two heights."""

    inner: float
    outer: float
    bottom: float
    top: float

    @property
    def volume(self) -> float:
        return np.pi * (self.outer**2 - self.inner**2) * (self.top - self.bottom)

    @property
    def diameter(self) -> float:
        return float(np.hypot(2 * self.outer, self.top - self.bottom))

    def sample(self, uniform: Floats) -> Floats:
        radius = np.sqrt(self.inner**2 + (self.outer**2 - self.inner**2) * uniform[1])
        return around_axis(radius, uniform[0], self.bottom + (self.top - self.bottom) * uniform[2])

    def pieces(self, origin: Floats, direction: Floats) -> Pieces:
        (x, y, z), (u, v, w) = origin, direction
        tube = _hollow(self.inner, self.outer, u * u + v * v, x * u + y * v, x * x + y * y)
        return _common(tube, _between(self.bottom, self.top, z, w))


Solid = Box | Shell | Ring
