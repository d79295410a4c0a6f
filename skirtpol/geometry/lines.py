"""Integrals of a density along a straight line, through cusps, jumps and infinite tails."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from skirtpol._checks import Floats

Density = Callable[[Floats, Floats, Floats], Floats]

CORE = 1e-60  # in sizes of the model; nearer to its centre, the density counts as a power law
REACH = 1e15  # in sizes of the model; a finite mass leaves no column further out
TOLERANCE = 1e-10  # of one panel, relative to the whole
MAX_PANELS = 200_000
_GAUSS = math.sqrt(0.6) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 9


@dataclass(frozen=True, eq=False)
class Line:
    """The points origin + t direction for t from `start` to `end`. Columns are integrals over t.

    `weight`, a function of t, multiplies the density; it is how a decorator modulates the geometry it wraps.
    """

    origin: Floats
    direction: Floats
    start: float = -math.inf
    end: float = math.inf
    weight: Callable[[Floats], Floats] | None = None

    def points(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        x, y, z = (origin + t * direction for origin, direction in zip(self.origin, self.direction, strict=True))
        return x, y, z

    def between(self, start: float, end: float) -> Line:
        return replace(self, start=max(self.start, start), end=min(self.end, end))

    def weighted(self, factor: Density) -> Line:
        earlier = self.weight or np.ones_like
        return replace(self, weight=lambda t: earlier(t) * factor(*self.points(t)))

    def centred(self) -> Line:
        """The same line with t = 0 nearest to the origin, where floats are dense enough to resolve a cusp."""
        middle = -float(self.origin @ self.direction / (self.direction @ self.direction))
        origin = self.origin + middle * self.direction
        origin[np.abs(origin) < 1e-14 * np.abs(self.origin).max()] = 0
        earlier = self.weight
        weight = None if earlier is None else lambda t: earlier(t + middle)
        return Line(origin, self.direction, self.start - middle, self.end - middle, weight)


def integrate(density: Density, line: Line, breaks: Iterable[float], size: float) -> float:
    """The column along a centred line; infinite if it diverges at t = 0.

    `breaks` are the values of t at which the density may jump or peak, and `size` is the model's half width.
    """

    def integrand(t: Floats) -> Floats:
        values = density(*line.points(t))
        return values if line.weight is None else values * line.weight(t)

    size /= float(np.linalg.norm(line.direction))
    core = CORE * size
    outwards = size * np.geomspace(CORE, REACH, 1000)
    marks = np.array([t for t in breaks if math.isfinite(t)])
    edges = np.concatenate([outwards, -outwards, np.linspace(-size, size, 4096), marks])
    edges = np.concatenate([edges, *(mark + _graded(size) for mark in marks[:64])])

    total = 0.0
    for side in (-1, 1):
        near, far = sorted((side * line.start, side * line.end))
        if near <= 0 < far:
            total += _core_column(density, line, side * core)
        near, far = max(near, core), min(far, REACH * size)
        if near < far and total < math.inf:
            panels = np.unique(np.clip(np.append(side * edges, [near, far]), near, far))
            total += _adaptive_simpson(integrand, np.sort(side * panels))
    return total


def gauss_integral(function: Callable[[Floats], Floats], edges: Floats) -> float:
    """For a function that is smooth between the edges. The result is as smooth in the function and the edges."""
    nodes, weights = _GAUSS
    widths = np.diff(edges)
    return float(weights @ function(edges[:-1] + np.outer((1 + nodes) / 2, widths)) @ widths / 2)


def _graded(size: float) -> Floats:
    steps = size * 0.5 ** np.arange(40)
    return np.concatenate([-steps, steps])


def _core_column(density: Density, line: Line, core: float) -> float:
    """The column from t = 0 to `core`, by the power law through the density there."""
    t = np.array([core, 2 * core])
    inner, outer = density(*line.points(t))
    if math.isinf(inner):
        return math.inf
    if inner == 0 or outer == 0:
        return 0.0
    slope = math.log2(inner / outer)
    return math.inf if slope > 1 - 1e-9 else float(inner * abs(core) / (1 - slope))


def _adaptive_simpson(integrand: Callable[[Floats], Floats], edges: Floats) -> float:
    """Simpson's rule looks at the ends of a panel, so no jump inside it goes unseen."""
    nodes = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])[:, None]  # a jump on an edge belongs to neither side
    starts, widths = edges[:-1], np.diff(edges)
    settled = 0.0
    for _ in range(40):
        values = integrand((starts + nodes * widths).ravel()).reshape(5, -1) * widths
        if np.isinf(values).any():
            return math.inf
        fine = np.array([1, 4, 2, 4, 1]) @ values / 12
        total = settled + float(fine.sum())
        rough = np.abs(np.array([1, -4, 6, -4, 1]) @ values / 12) > TOLERANCE * total
        if not 0 < rough.sum() <= MAX_PANELS:
            break
        settled += float(fine[~rough].sum())
        starts = np.concatenate([starts[rough], starts[rough] + widths[rough] / 2])
        widths = np.tile(widths[rough] / 2, 2)
    return total
