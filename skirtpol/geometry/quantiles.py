"""One-dimensional distributions, as tables of their quantile functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skirtpol._checks import Floats

Profile = Callable[[Floats], Floats]

_GAUSS = 0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(3)


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Interval i holds `masses[i]`; a fraction t of the way through that mass lies c0 + c1 t + c2 t²."""

    masses: Floats
    coefficients: Floats

    @classmethod
    def uniform(cls, lower: float, upper: float) -> Quantiles:
        return cls(np.ones(1), np.array([[lower, upper - lower, 0.0]]))

    @classmethod
    def from_density(cls, density: Profile, nodes: Floats) -> Quantiles:
        """The density, in any normalization, must be smooth between nodes."""
        edges = _with_midpoints(nodes)
        widths = np.diff(edges)
        return cls._from_halves(nodes, density(edges[:-1] + _GAUSS * widths).mean(axis=0) * widths)

    @classmethod
    def from_cumulative(cls, cumulative: Profile, nodes: Floats) -> Quantiles:
        return cls._from_halves(nodes, np.maximum(np.diff(cumulative(_with_midpoints(nodes))), 0))

    @classmethod
    def _from_halves(cls, nodes: Floats, halves: Floats) -> Quantiles:
        """Fit each parabola through the ends and the midpoint of its interval."""
        masses = halves[::2] + halves[1::2]
        filled = masses > 0
        first = np.clip(halves[::2][filled] / masses[filled], 0.1, 0.9)
        bend = np.clip((0.5 - first) / (first * (1 - first)), -1, 1)  # any more would fold the parabola back
        widths = np.diff(nodes)[filled]
        coefficients = np.column_stack([nodes[:-1][filled], widths * (1 + bend), -widths * bend])
        return cls(masses[filled] / masses.sum(), coefficients)

    @property
    def cumulative(self) -> Floats:
        sums = np.concatenate([[0.0], np.cumsum(self.masses)])
        return sums / sums[-1]

    def __call__(self, fraction: ArrayLike) -> Floats:
        index = np.interp(fraction, self.cumulative, np.arange(len(self.masses) + 1.0))  # type: ignore[arg-type]
        interval = np.minimum(index.astype(int), len(self.masses) - 1)
        t = index - interval
        c0, c1, c2 = self.coefficients[interval].T
        return c0 + t * (c1 + t * c2)

    def scaled(self, factor: float) -> Quantiles:
        return Quantiles(self.masses, self.coefficients * factor)

    def mirrored(self) -> Quantiles:
        """The even distribution of which this is the positive half."""
        c0, c1, c2 = self.coefficients[::-1].T
        negative = np.column_stack([-(c0 + c1 + c2), c1 + 2 * c2, -c2])
        masses = np.concatenate([self.masses[::-1], self.masses]) / 2
        return Quantiles(masses, np.concatenate([negative, self.coefficients]))

    def restricted(self, lower: float, upper: float) -> tuple[Quantiles, float]:
        """The part between two values, and the fraction of the mass that it holds."""
        start, end = self._progress(lower), self._progress(upper)
        span = end - start
        c0, c1, c2 = self.coefficients.T
        coefficients = np.column_stack([c0 + start * (c1 + start * c2), span * (c1 + 2 * start * c2), span**2 * c2])
        masses = self.masses * span
        kept = masses > 0
        return Quantiles(masses[kept] / masses.sum(), coefficients[kept]), float(masses.sum())

    def weighted(self, factor: Profile, nodes: Floats) -> tuple[Quantiles, float]:
        """With its density times a factor that is nearly straight between the nodes, and the mean of that factor."""
        starts, ends = self.coefficients[:, 0], self.coefficients.sum(axis=1)
        nodes = np.union1d(np.append(starts, ends[-1]), np.clip(nodes, starts[0], ends[-1]))
        edges = _with_midpoints(nodes)
        interval = np.searchsorted(starts, edges[:-1], side="right") - 1
        c0, c1, c2 = self.coefficients[interval].T
        rises = np.array([edges[:-1], edges[1:]]) - c0
        first, last = np.minimum(2 * rises / (c1 + np.sqrt(np.maximum(c1**2 + 4 * c2 * rises, 0)) + 1e-300), 1)
        t = first + _GAUSS * (last - first)
        halves = self.masses[interval] * (last - first) * factor(c0 + t * (c1 + t * c2)).mean(axis=0)
        return self._from_halves(nodes, halves), float(halves.sum())

    def _progress(self, value: float) -> Floats:
        """For each interval, the fraction of its mass that lies below the value."""
        c0, c1, c2 = self.coefficients.T
        progress = (value >= c0 + c1 + c2).astype(float)
        cut = (value > c0) & (progress == 0)
        rise = value - c0[cut]
        progress[cut] = 2 * rise / (c1[cut] + np.sqrt(np.maximum(c1[cut] ** 2 + 4 * c2[cut] * rise, 0)))
        return progress


@dataclass(frozen=True)
class PowerLaw:
    """r^(power - 1) between two radii. Radii count from the end that holds most of it, so nothing overflows."""

    inner: float
    outer: float
    power: float

    @property
    def pivot(self) -> float:
        return self.outer if self.power > 0 else self.inner

    @property
    def integral(self) -> float:
        """The integral of s^(power - 1) ds, with s = r / pivot."""
        return abs(float(self.from_pivot(np.array(self.inner if self.power > 0 else self.outer))))

    def quantiles(self) -> Quantiles:
        steepness = abs(self.power)
        span = min(math.log(self.outer / self.inner) if self.inner else math.inf, 32 / max(steepness, 0.25))
        steps = np.linspace(0, span, 256 + int(100 * span * max(steepness, 1)))[1:-1]
        nodes = np.sort(self.pivot * np.exp(-steps if self.power > 0 else steps))
        return Quantiles.from_cumulative(self.from_pivot, np.concatenate([[self.inner], nodes, [self.outer]]))

    def from_pivot(self, radius: Floats) -> Floats:
        """The same integral, from the pivot to each radius."""
        with np.errstate(divide="ignore"):
            logarithm = np.log(radius / self.pivot)
        return np.expm1(self.power * logarithm) / self.power if self.power else logarithm


def exponential(length: float, limit: float) -> Quantiles:
    """exp(-|x| / length) for |x| up to the limit, which may be infinite."""
    nodes = np.linspace(0, min(limit / length, 36), 1024)
    return Quantiles.from_density(lambda x: np.exp(-x), nodes).scaled(length).mirrored()


def _with_midpoints(nodes: Floats) -> Floats:
    edges = np.repeat(nodes, 2)[:-1]
    edges[1::2] = (nodes[:-1] + nodes[1:]) / 2
    return edges
