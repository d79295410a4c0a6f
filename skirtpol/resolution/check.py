"""Whether a grid is too coarse: the same packets are sent through it and through the geometries themselves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol.grids.edges import place
from skirtpol.instruments import Frame
from skirtpol.media import GriddedMedia
from skirtpol.resolution.lighting import Colour, Lighting
from skirtpol.resolution.packets import Packets, direct_light, scattered_light
from skirtpol.resolution.rays import GridRays, ModelRays, Rays
from skirtpol.resolution.samples import ring_numbers

ROUNDS = (96, 288, 1152, 1536)  # packets; a round is run only for the instruments that are still in doubt
FLUX_LIMIT, SCATTERED_LIMIT, RING_LIMIT = 0.05, 0.07, 0.15  # of the logarithm of the ratio
FAINTEST_RING = 0.003  # of the scattered light
RINGS = 14
DEPTH_ERROR = 0.01
FLUX = "the flux"


@dataclass(frozen=True, eq=False)
class Miss:
    """Some light that the grid gets wrong, and a ray on which that shows."""

    light: str
    instrument: str
    wavelength: float
    ratio: float  # on the grid over in the model
    limit: float
    ray: str

    def __str__(self) -> str:
        size = (
            f"{abs(self.ratio - 1):.0%}" if 1 / 3 < self.ratio < 3 else f"{max(self.ratio, 1 / self.ratio):,.0f} times"
        )
        size = f"about {size} too {'high' if self.ratio > 1 else 'low'}"
        if not 1e-6 < self.ratio < 1e6:
            size = "missing" if self.ratio < 1 else "spurious"
        return f"{self.light} that {self.instrument!r} sees at {self.wavelength * 1e6:.4g} um is {size}: {self.ray}"


def find_misses(lighting: Lighting, gridded: GriddedMedia) -> list[Miss]:
    """The worst miss that matters for each instrument and each of a few wavelengths, the worst first."""
    if not lighting.colours:
        return []
    sides = GridRays(lighting, gridded), ModelRays(lighting)
    with np.errstate(all="ignore"):
        misses = [miss for colour in lighting.colours for miss in _misses(lighting, sides, colour)]
    return sorted(misses, key=lambda miss: -abs(math.log(miss.ratio)) / miss.limit)


def measure_shifts(lighting: Lighting, gridded: GriddedMedia, packets: int) -> dict[str, tuple[float, float]]:
    """Every comparison with a fixed number of packets: the logarithm of grid over model, and its error."""
    sides, shifts = (GridRays(lighting, gridded), ModelRays(lighting)), {}
    for colour, (name, frame) in itertools.product(lighting.colours, lighting.frames.items()):
        launches = (Packets.launch(lighting, colour, start, 2000) for start in range(0, packets, 2000))
        whole = _Record.joined([_Record.of(sides, colour, each, [frame])[0] for each in launches])
        for test in whole.comparisons(frame, lighting.centre):
            shifts[f"{test.light} that {name!r} sees at {colour.wavelength * 1e6:.4g} um"] = test.shift, test.error
    return shifts


def _misses(lighting: Lighting, sides: tuple[Rays, Rays], colour: Colour) -> Iterator[Miss]:
    records: dict[str, list[_Record]] = {name: [] for name in lighting.frames}
    for number, count in enumerate(ROUNDS):
        packets = Packets.launch(lighting, colour, sum(ROUNDS[:number]), count)
        frames = [lighting.frames[name] for name in records]
        for name, record in zip(list(records), _Record.of(sides, colour, packets, frames), strict=True):
            records[name].append(record)
            whole = _Record.joined(records[name])
            tests = list(whole.comparisons(lighting.frames[name], lighting.centre))
            failed = [test for test in tests if test.fails(3 if number + 1 < len(ROUNDS) else 2)]
            if failed:
                test = max(failed, key=lambda test: abs(test.shift) / test.limit)
                ray = _worst_ray(sides, colour, *whole.rays_behind(test, lighting.frames[name]))
                yield Miss(test.light, name, colour.wavelength, math.exp(test.shift), test.limit, ray)
            if failed or all(test.passes(late=number > 0) for test in tests):
                del records[name]
        if not records:
            return


@dataclass(frozen=True, eq=False)
class _Comparison:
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
        return math.hypot(*(shares[0] - shares[1]), *(self.shift * changes / (changes.sum() + 1e-300)))

    def fails(self, sigmas: float) -> bool:
        return abs(self.shift) > self.limit and abs(self.shift) - sigmas * self.error > 0.5 * self.limit

    def passes(self, *, late: bool) -> bool:
        """A ring, which has no bound on its slack, is not pursued for long if it may well be noise."""
        if late and math.isinf(self.slack) and abs(self.shift) < self.limit / 2 + self.error:
            return True
        return abs(self.shift) < self.limit and abs(self.shift) + 1.5 * self.error < self.limit + self.slack


@dataclass(frozen=True, eq=False)
class _Record:
    """What one instrument got from each packet, which the last axis counts."""

    positions: Floats  # (3, packets)
    directions: Floats
    fluxes: Floats  # (grid and model, direct and scattered once and more often, packets)
    points: Floats  # (grid and model, the two scatterings, 3, packets)

    @classmethod
    def of(cls, sides: tuple[Rays, Rays], colour: Colour, packets: Packets, frames: list[Frame]) -> list[_Record]:
        observers, fluxes, points = [frame.direction for frame in frames], [], []
        for rays in sides:
            orders = scattered_light(rays, colour, packets, observers)
            fluxes.append([direct_light(rays, colour, packets, observers).fluxes, *(seen.fluxes for seen in orders)])
            points.append([seen.points.T for seen in orders])
        return [
            cls(packets.positions.T, packets.directions.T, own, np.array(points))
            for own in np.moveaxis(np.array(fluxes), 2, 0)
        ]

    @classmethod
    def joined(cls, records: list[_Record]) -> _Record:
        return cls(*(np.concatenate([vars(each)[name] for each in records], axis=-1) for name in vars(records[0])))

    def comparisons(self, frame: Frame, centre: Floats) -> Iterator[_Comparison]:
        # The rays through the geometries have an error of their own, which grows with the optical depth.
        doubt = DEPTH_ERROR * max(-math.log(self.fluxes.sum(axis=1).mean(axis=1).max() + 1e-300) - 6, 0)
        yield _Comparison(FLUX, self.fluxes.sum(axis=1), FLUX_LIMIT + doubt, 0.04)
        scattered = self.fluxes[:, 1:]
        yield _Comparison("the scattered light", scattered.sum(axis=1), SCATTERED_LIMIT + doubt, 0.05)
        rings = ring_numbers(frame, np.moveaxis(self.points, 2, -1).reshape(-1, 3), centre).reshape(scattered.shape)
        for ring in range(1, RINGS):
            # Rings fade into each other, so that a point which has moved a little counts nearly the same.
            fluxes = (scattered * np.fmax(1 - np.abs(rings - ring), 0)).sum(axis=1)
            if fluxes.sum(axis=1).max() > FAINTEST_RING * scattered[1].sum():
                pixels = f"{2 ** (ring + 1)} pixels from {place(centre) if centre.any() else 'the origin'}"
                yield _Comparison(f"the scattered light around {pixels}", fluxes, RING_LIMIT + doubt, math.inf)

    def rays_behind(self, test: _Comparison, frame: Frame) -> tuple[Floats, Floats]:
        """The origins and directions of the rays of the packets that did most to cause a miss."""
        changes = np.sign(test.shift) * (self.fluxes[0] - self.fluxes[1])
        worst = np.argsort(np.sign(test.shift) * (test.fluxes[1] - test.fluxes[0]), kind="stable")[:8]
        observer = np.tile(frame.direction, (len(worst), 1))
        if test.light == FLUX and changes[0].sum() > changes[1:].sum():
            return self.positions.T[worst], observer
        brighter = self.points[int(test.shift < 0), 0].T[worst]
        return np.vstack([self.positions.T[worst], brighter]), np.vstack([self.directions.T[worst], observer])


def _worst_ray(sides: tuple[Rays, Rays], colour: Colour, origins: Floats, directions: Floats) -> str:
    """Words for the stretch of any of the rays on which the transmissions differ most."""
    levels = np.linspace(0.02, 0.999, 12)
    origins, directions = (np.repeat(each, len(levels), axis=0) for each in (origins, directions))
    casts = [rays.cast(colour, origins, directions) for rays in sides]
    fractions = np.resize(levels, len(origins))
    lengths = np.concatenate([cast.distances(fractions * np.minimum(cast.depths, 30**fractions)) for cast in casts])
    origins, directions = np.tile(origins, (2, 1)), np.tile(directions, (2, 1))
    on_grid, in_model = (rays.cast(colour, origins, directions, lengths).depths for rays in sides)
    worst = int(np.argmax(np.abs(np.exp(-on_grid) - np.exp(-in_model))))
    start, end = origins[worst], origins[worst] + lengths[worst] * directions[worst]
    return (
        f"from {place(start) if start.any() else 'the origin'} to {place(end)} the optical depth is "
        f"{on_grid[worst]:.3g} on the grid and {in_model[worst]:.3g} in the model"
    )
