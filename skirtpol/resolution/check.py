"""Whether a grid is too coarse: the same packets are sent through it and through the geometries themselves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol.grids.edges import place
from skirtpol.instruments import Frame
from skirtpol.media import GriddedMedia
from skirtpol.resolution.guide import Guide
from skirtpol.resolution.lighting import Colour, Lighting
from skirtpol.resolution.packets import Packets
from skirtpol.resolution.rays import GridRays, ModelRays, Rays
from skirtpol.resolution.records import Comparison, Record

# Packets through the geometries. A round is run only for an instrument that is still in doubt.
FIRST_ROUND, BLIND_ROUNDS, GUIDED_ROUNDS, GLOW_ROUNDS = 96, (288, 1152, 1536), (128, 384, 1536), (256, 768, 3072)
SCOUTS, CANDIDATES = 768, 4  # packets through the grid alone: in a round that finds the light; for each that is kept
GROSS = 1.0  # a shift with which the grid is no guide to where the model's light is
COLD_GLOW = 1e-4  # m: heated dust glows all over only beyond this, as the check takes it to
OUTSHONE = 1e-8  # starlight that has faded to this is lost in the glow of the dust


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
        misses = [miss for colour in lighting.colours for miss in _misses(lighting, sides, colour) if miss]
    return sorted(misses, key=lambda miss: -abs(math.log(miss.ratio)) / miss.limit)


def measure_shifts(lighting: Lighting, gridded: GriddedMedia, packets: int) -> dict[str, tuple[float, float]]:
    """Every comparison of starlight with a fixed number of packets: the logarithm of grid over model, and its error."""
    sides, shifts = (GridRays(lighting, gridded), ModelRays(lighting)), {}
    for colour, name in itertools.product([each for each in lighting.colours if each.is_lit], lighting.frames):
        *_, whole = _Trial(lighting, sides, colour, name).guided([1000] * math.ceil(packets / 1000))
        for test in whole.comparisons:
            shifts[f"{test.light} that {name!r} sees at {colour.wavelength * 1e6:.4g} um"] = test.shift, test.error
    return shifts


def _misses(lighting: Lighting, sides: tuple[Rays, Rays], colour: Colour) -> Iterator[Miss | None]:
    trials = [_Trial(lighting, sides, colour, name) for name in lighting.frames if lighting.sees(name, colour)]
    if colour.is_lit and trials:
        packets, frames = Packets.launch(lighting, colour, 0, FIRST_ROUND), [trial.frame for trial in trials]
        for trial, first in zip(
            trials, Record.of_starlight(sides, colour, packets, frames, lighting.centre), strict=True
        ):
            if not (lighting.warm and first.brightness < OUTSHONE):
                yield trial.verdict(trial.starlight(first))
    if colour.glows and (colour.wavelength >= COLD_GLOW or not lighting.emissions):
        yield from (trial.verdict(trial.glow()) for trial in trials)


@dataclass(frozen=True, eq=False)
class _Trial:
    """One instrument at one wavelength. Its rounds yield all that is known after each."""

    lighting: Lighting
    sides: tuple[Rays, Rays]
    colour: Colour
    name: str

    @property
    def frame(self) -> Frame:
        return self.lighting.frames[self.name]

    def verdict(self, rounds: Iterable[Record]) -> Miss | None:
        for number, record in enumerate(rounds):
            if failed := [test for test in record.comparisons if test.fails(3)]:
                break
            if all(test.passes(late=number > 0) for test in record.comparisons):
                return None
        else:
            failed = [test for test in record.comparisons if test.fails(2)]
        return self._miss(record, max(failed, key=lambda test: abs(test.shift) / test.limit)) if failed else None

    def starlight(self, whole: Record) -> Iterator[Record]:
        yield whole
        for count in BLIND_ROUNDS:
            if all(abs(test.shift) < GROSS for test in whole.comparisons):
                yield from self.guided(GUIDED_ROUNDS)
                return
            packets = Packets.launch(self.lighting, self.colour, len(whole.counts), count)
            yield (whole := whole + self._record(self.sides, packets))

    def guided(self, counts: Iterable[int]) -> Iterator[Record]:
        """Few packets reach an observer behind a thick disk. Rays through the grid are quick, and tell which."""
        guide, start, whole = None, 0, None
        tried: list[tuple[Floats, Floats, Floats]] = []
        for count in 0, *counts:
            packets = Packets.launch(self.lighting, self.colour, start, CANDIDATES * count or SCOUTS, guide)
            merits = self._record(self.sides[:1], packets).merits()
            tried.append((packets.directions, packets.numbers[:, 0], merits * len(merits) * (len(tried) + 1)))
            guide = Guide.of(self.lighting.plane, *map(np.concatenate, zip(*tried[-4:], strict=True)))
            start += len(merits)
            if count:
                kept, weights = _thinned(merits, count)
                record = self._record(self.sides, packets[kept]).weighted(weights)
                yield (whole := whole + record if whole else record)

    def glow(self) -> Iterator[Record]:
        whole, start = None, 0
        for count in GLOW_ROUNDS:
            lines = Packets.from_observer(self.lighting, self.frame, start, count)
            record, start = (
                Record.of_glow(self.sides, self.colour, lines, self.frame, self.lighting.centre),
                start + count,
            )
            yield (whole := whole + record if whole else record)

    def _record(self, sides: tuple[Rays, ...], packets: Packets) -> Record:
        return Record.of_starlight(sides, self.colour, packets, [self.frame], self.lighting.centre)[0]

    def _miss(self, record: Record, test: Comparison) -> Miss:
        ray = _worst_ray(self.sides, self.colour, *record.rays_behind(test))
        return Miss(test.light, self.name, self.colour.wavelength, math.exp(test.shift), test.limit, ray)


def _thinned(merits: Floats, count: int) -> tuple[np.ndarray, Floats]:
    """About so many packets, and for how many each stands. The root allows for what the grid has wrong."""
    chances = np.sqrt(merits) + 0.4 * np.sqrt(merits).mean() + 1e-100
    for _ in range(4):
        chances = np.minimum(chances * count / chances.sum(), 1)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return kept, 1 / chances[kept]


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
