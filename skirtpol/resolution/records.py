"""What an instrument gets from each of some packets on a grid and in the model, and whether the two differ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skirtpol._checks import Floats
from skirtpol.grids.edges import place
from skirtpol.instruments import Frame
from skirtpol.resolution.lighting import Colour
from skirtpol.resolution.packets import Packets, direct_light, glow, scattered_light
from skirtpol.resolution.rays import Rays
from skirtpol.resolution.samples import ring_numbers

FLUX_LIMIT, SCATTERED_LIMIT, RING_LIMIT = 0.05, 0.07, 0.15  # of the logarithm of the ratio
FAINTEST_RING = 0.003  # of the scattered light
RINGS = 14
DEPTH_ERROR = 0.01
FLUX, SCATTERED, GLOW = "the flux", "the scattered light", "the glow of the dust"


@dataclass(frozen=True, eq=False)
class Comparison:
    """What each packet adds to some flux, (2, packets), on the grid and in the model."""

    light: str
    fluxes: Floats
    limit: float
    slack: float  # how far beyond the limit a miss may lie unnoticed

    @property
    def shift(self) -> float:
        on_grid, in_model = self.fluxes.sum(axis=1) + 1e-30 * self.fluxes.sum() + 1e-300
        return math.log(on_grid / in_model)

    @property
    def error(self) -> float:
        """Of the shift. The second term keeps a few packets that agree on it from being believed."""
        shares = self.fluxes / (self.fluxes.sum(axis=1, keepdims=True) + 1e-300)
        changes = np.abs(self.fluxes[0] - self.fluxes[1])
        return math.sqrt(np.square([shares[0] - shares[1], self.shift * changes / (changes.sum() + 1e-300)]).sum())

    def fails(self, sigmas: float) -> bool:
        return abs(self.shift) > self.limit and abs(self.shift) - sigmas * self.error > 0.5 * self.limit

    def passes(self, *, late: bool) -> bool:
        """A ring, which has no bound on its slack, is not pursued for long if it may well be noise."""
        if late and math.isinf(self.slack) and abs(self.shift) < self.limit / 2 + self.error:
            return True
        return abs(self.shift) < self.limit and abs(self.shift) + 1.5 * self.error < self.limit + self.slack


@dataclass(frozen=True, eq=False)
class Record:
    """The last axis of each array counts the packets."""

    light: str  # that comes from the points
    frame: Frame
    centre: Floats  # of the rings
    positions: Floats  # (3, packets)
    directions: Floats
    fluxes: Floats  # (grid and model, direct and then from each of the points, packets)
    points: Floats  # (grid and model, scatterings, 3, packets)
    counts: Floats  # the packets that each stands for

    @classmethod
    def of_starlight(
        cls, sides: Sequence[Rays], colour: Colour, packets: Packets, frames: list[Frame], centre: Floats
    ) -> list[Record]:
        observers, fluxes, points = [frame.direction for frame in frames], [], []
        for rays in sides:
            orders = scattered_light(rays, colour, packets, observers)
            fluxes.append([direct_light(rays, colour, packets, observers).fluxes, *(seen.fluxes for seen in orders)])
            points.append([seen.points.T for seen in orders])
        starts, counts = (packets.positions.T, packets.directions.T), np.ones(len(packets.weights))
        return [
            cls(SCATTERED, frame, centre, *starts, own, np.array(points), counts)
            for frame, own in zip(frames, np.moveaxis(np.array(fluxes), 2, 0), strict=True)
        ]

    @classmethod
    def of_glow(cls, sides: Sequence[Rays], colour: Colour, lines: Packets, frame: Frame, centre: Floats) -> Record:
        found = [glow(rays, colour, lines) for rays in sides]
        fluxes = np.array([[lines.direct_weights, seen.fluxes[0]] for seen in found])
        points, counts = np.array([[seen.points.T] for seen in found]), np.ones(len(lines.weights))
        return cls(GLOW, frame, centre, lines.positions.T, lines.directions.T, fluxes, points, counts)

    def __add__(self, other: Record) -> Record:
        names = "positions", "directions", "fluxes", "points", "counts"
        joined = (np.concatenate([vars(self)[name], vars(other)[name]], axis=-1) for name in names)
        return Record(self.light, self.frame, self.centre, *joined)

    def weighted(self, counts: Floats) -> Record:
        return replace(self, fluxes=self.fluxes * counts, counts=counts)

    @property
    def brightness(self) -> float:
        """Of the brighter side, against that of bare sources."""
        return float(self.fluxes.sum(axis=(1, 2)).max() / self.counts.sum())

    @cached_property
    def _rings(self) -> Floats:
        points = np.moveaxis(self.points, 2, -1)
        return ring_numbers(self.frame, points.reshape(-1, 3), self.centre).reshape(points.shape[:-1])

    def merits(self) -> Floats:
        """Each packet's share of the scattered flux on the grid, and of that of its rings."""
        shares = self.fluxes[0, 1:] / (self.fluxes[0, 1:].sum() + 1e-300)
        rings = np.nan_to_num(self._rings[0]).round().astype(np.intp)
        in_rings = shares / (np.bincount(rings.ravel(), shares.ravel())[rings] + FAINTEST_RING) * (rings > 0)
        return (shares + 0.5 * in_rings / max(in_rings.sum(), 1)).sum(axis=0)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        tests, doubt, spread = [], 0.0, self.fluxes[:, 1:]
        if self.light == GLOW:
            tests.append(Comparison(GLOW, spread.sum(axis=1), FLUX_LIMIT, 0.04))
        else:
            # The rays through the geometries have an error of their own, which grows with the optical depth.
            doubt = DEPTH_ERROR * max(-math.log(self.brightness + 1e-300) - 6, 0)
            tests.append(Comparison(FLUX, self.fluxes.sum(axis=1), FLUX_LIMIT + doubt, 0.04))
            tests.append(Comparison(SCATTERED, spread.sum(axis=1), SCATTERED_LIMIT + doubt, 0.05))
        for ring in range(1, RINGS):
            # Rings fade into each other, so that a point which has moved a little counts nearly the same.
            fluxes = (spread * np.fmax(1 - np.abs(self._rings - ring), 0)).sum(axis=1)
            if fluxes.sum(axis=1).max() > FAINTEST_RING * spread[1].sum():
                pixels = f"{2 ** (ring + 1)} pixels from {place(self.centre) if self.centre.any() else 'the origin'}"
                tests.append(Comparison(f"{self.light} around {pixels}", fluxes, RING_LIMIT + doubt, math.inf))
        return tests

    def rays_behind(self, test: Comparison) -> tuple[Floats, Floats]:
        """The origins and directions of the rays of the packets that did most to cause a miss."""
        changes = np.sign(test.shift) * (self.fluxes[0] - self.fluxes[1])
        worst = np.argsort(np.sign(test.shift) * (test.fluxes[1] - test.fluxes[0]), kind="stable")[:8]
        observer = np.tile(self.frame.direction, (len(worst), 1))
        if self.light == GLOW:
            return self.positions.T[worst], self.directions.T[worst]
        if test.light == FLUX and changes[0].sum() > changes[1:].sum():
            return self.positions.T[worst], observer
        brighter = self.points[int(test.shift < 0), 0].T[worst]
        return np.vstack([self.positions.T[worst], brighter]), np.vstack([self.directions.T[worst], observer])
