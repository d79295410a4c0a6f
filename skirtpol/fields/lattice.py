"""Cells of a field's own, for a field that turns within the cells of the density.

A ring of a 2D grid is the usual case. Along each of three coordinates the field's turning is measured, and the edges
are placed at equal steps of it: a toroidal field gets 360 sectors and nothing else.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.grids import CuboidalGrid, CylindricalGrid, DustGrid, SphericalGrid

STEP = math.radians(1)
MOST_CELLS = 2**21
CANDIDATES = 1440  # even steps along each coordinate, among whose ends the edges are chosen
LINES = 48

Directions = Callable[[Floats], Floats]  # unit or zero vectors at points (n, 3)


@dataclass(frozen=True)
class Coordinates:
    """`spans` has the range of each angle, and None for each length. `first_is_radius` lengths start at zero."""

    grid: Callable[..., DustGrid]
    spans: tuple[tuple[float, float] | None, ...]
    of: Callable[[Floats, Floats, Floats], tuple[Floats, ...]]
    cartesian: Callable[[Floats, Floats, Floats], tuple[Floats, ...]]
    first_is_radius: bool = True

    def points(self, *values: Floats) -> Floats:
        return np.stack(np.broadcast_arrays(*self.cartesian(*values)), axis=-1).reshape(-1, 3)


_AROUND = (0.0, 2 * math.pi)
SYSTEMS = (
    Coordinates(CuboidalGrid, (None, None, None), lambda *xyz: xyz, lambda *xyz: xyz, first_is_radius=False),
    Coordinates(
        CylindricalGrid,
        (None, None, _AROUND),
        lambda x, y, z: (np.hypot(x, y), z, np.arctan2(y, x) % _AROUND[1]),
        lambda radius, z, azimuth: (radius * np.cos(azimuth), radius * np.sin(azimuth), z),
    ),
    Coordinates(
        SphericalGrid,
        (None, (0.0, math.pi), _AROUND),
        lambda x, y, z: (np.hypot(np.hypot(x, y), z), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % _AROUND[1]),
        lambda r, polar, azimuth: (
            r * np.sin(polar) * np.cos(azimuth),
            r * np.sin(polar) * np.sin(azimuth),
            r * np.cos(polar),
        ),
    ),
)


def angles_between(first: Floats, second: Floats) -> Floats:
    """Between axes, whose signs do not count. A zero vector is as far from any other as can be."""
    angles = np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), np.abs(np.sum(first * second, axis=-1)))
    return np.where(first.any(axis=-1) == second.any(axis=-1), angles, math.pi / 2)


def fitted_lattice(directions: Directions, samples: Floats, reach: float) -> tuple[DustGrid, Floats]:
    """A grid that holds all within `reach` of the origin and follows the field at the samples, and its directions."""
    plans = [(system, _edges(system, directions, samples)) for system in SYSTEMS]
    errors = [_error(system, edges, directions, samples) for system, edges in plans]
    good = [plan for plan, error in zip(plans, errors, strict=True) if error <= max(1.3 * min(errors), STEP)]
    system, edges = min(good, key=lambda plan: math.prod(map(len, plan[1])))
    middles = np.ix_(*((each[1:] + each[:-1]) / 2 for each in edges))
    values = directions(system.points(*middles))
    walls = []
    for axis, (each, span) in enumerate(zip(edges, system.spans, strict=True)):
        low = 0 if axis == 0 and system.first_is_radius else -reach
        walls.append(each * u.rad if span else np.concatenate([[low], each[1:-1], [reach]]) * u.m)
    return system.grid(*walls), values


def _edges(system: Coordinates, directions: Directions, samples: Floats) -> list[Floats]:
    coordinates, candidates, turned = system.of(*samples.T), [], []
    for axis, (values, span) in enumerate(zip(coordinates, system.spans, strict=True)):
        candidates.append(ends := np.linspace(*span, CANDIDATES + 1) if span else _candidates(values))
        lines = [each[:: len(each) // LINES + 1, None] for each in coordinates]
        lines[axis] = (ends[None, 1:] + ends[None, :-1]) / 2
        along = directions(system.points(*lines)).reshape(-1, len(ends) - 1, 3)
        steps = np.sqrt(np.mean(angles_between(along[:, 1:], along[:, :-1]) ** 2, axis=0))
        turned.append(np.append(0, np.cumsum(steps)))
    step = STEP
    while True:
        # The nudge keeps equal steps from being split by rounding.
        walls = [1 + np.flatnonzero(np.diff(np.floor(each / step + 1e-6))) for each in turned]
        if math.prod(len(each) + 1 for each in walls) <= MOST_CELLS:
            return [ends[[0, *inner, -1]] for ends, inner in zip(candidates, walls, strict=True)]
        step *= 1.1


def _candidates(values: Floats) -> Floats:
    """Even steps, which meet zero exactly, and finer ones where the samples crowd."""
    low, high = values.min(), values.max()
    width = max(high - low, 1e-6 * max(abs(low), abs(high))) / CANDIDATES
    even = width * np.arange(math.floor(low / width), math.ceil(high / width) + 2)
    quantiles = np.quantile(values, np.linspace(0, 1, 257))
    crowded = quantiles[1:][np.diff(quantiles) < width]
    ends = np.union1d(even, crowded)
    return ends[np.diff(ends, prepend=-np.inf) > 1e-10 * np.abs(ends) + 1e-9 * width]


def _error(system: Coordinates, edges: list[Floats], directions: Directions, samples: Floats) -> float:
    pairs = zip(edges, system.of(*samples.T), strict=True)
    middles = [((each[1:] + each[:-1]) / 2)[np.searchsorted(each[1:-1], values)] for each, values in pairs]
    return float(np.sqrt(np.mean(angles_between(directions(system.points(*middles)), directions(samples)) ** 2)))
