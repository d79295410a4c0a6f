"""A rough transport of a few fixed packets, which tells where the light that reaches the observers has been.

It has no polarization, and one term for all scatterings after the first. The same packets can be sent through the
model and through its grid, so that the difference has little noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skirtpol._checks import Floats
from skirtpol.grids.field import Indices
from skirtpol.instruments import Frame
from skirtpol.resolution.guide import Guide
from skirtpol.resolution.lighting import Colour, Lighting
from skirtpol.resolution.rays import Cast, Rays

GUIDED_SHARE = 0.8
DEEPEST = 16.0  # the optical depth up to which some scatterings are spread evenly
EVEN_SHARE = 0.3
MOST_ASYMMETRY = 0.7  # a narrower peak would only add noise
# The steps of a sequence that fills a cube evenly. The first two, which do so best, give the direction.
_STEPS = np.concatenate(
    [1.324717957244746 ** -np.arange(1.0, 3), np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])]
)


@dataclass(frozen=True, eq=False)
class Packets:
    """Weights have a mean of about one. `numbers` are for the scatterings, and the last three are spare."""

    sources: Indices
    positions: Floats
    directions: Floats
    weights: Floats  # of the scattered light, for the aiming
    direct_weights: Floats
    numbers: Floats
    guide: Guide | None = None

    @classmethod
    def launch(cls, lighting: Lighting, colour: Colour, start: int, count: int, guide: Guide | None = None) -> Packets:
        numbers = _numbers(start, count)
        chances = (colour.shares + np.sqrt(colour.shares) / np.sqrt(colour.shares).sum()) / 2
        sources = np.minimum(np.searchsorted(np.cumsum(chances), numbers[:, 2]), np.flatnonzero(chances)[-1])
        positions, weights = np.empty((count, 3)), np.empty(count)
        for source in np.unique(sources):
            own, sampler = sources == source, lighting.emissions[source].sampler
            positions[own], kept, _ = sampler.draw(numbers[own, 3:6], colour.index)
            weights[own] = kept * colour.shares[source] / chances[source]
        directions, crowding = _aimed(lighting, positions, numbers[:, [0, 1, 6]], guide)
        direct_weights = weights.copy()
        if guide:
            numbers[:, 7] = guide.depths.draw(numbers[:, 7])
            weights /= guide.depths.at(numbers[:, 7])
        for source in np.unique(sources):
            if (beam := lighting.emissions[source].direction) is not None:
                own = sources == source
                directions[own], crowding[own], direct_weights[own] = beam, 1, 0
        return cls(sources, positions, directions, weights / crowding, direct_weights, numbers[:, 7:], guide)

    @classmethod
    def from_observer(cls, lighting: Lighting, frame: Frame, start: int, count: int) -> Packets:
        """Lines of sight, which crowd on the matter and around its centre. Each weighs as its share of the sky."""
        numbers, (centres, radii) = _numbers(start, count), lighting.clumps
        reach = 1.1 * np.linalg.norm(np.abs(lighting.box - lighting.centre[:, None]).max(axis=1))
        nearest = min(np.linalg.norm(body.points - lighting.centre, axis=1).min() for body in lighting.bodies)
        plane = np.array([frame.right, frame.north])
        centres = np.vstack([(centres - lighting.centre) @ plane.T, np.zeros((len(radii), 2))])
        radii = np.append(radii, np.geomspace(nearest, reach, len(radii)) if nearest else 0 * radii + reach)
        radii = np.append(radii, np.full(len(radii) // 4 + 1, reach)).clip(1e-9 * reach)
        centres = np.pad(centres, [(0, len(radii) - len(centres)), (0, 0)])
        disk, angles = (numbers[:, 6] * len(radii)).astype(np.intp), 2 * math.pi * numbers[:, 1]
        places = centres[disk] + (radii[disk] * np.sqrt(numbers[:, 0]) * [np.cos(angles), np.sin(angles)]).T
        within = np.linalg.norm(places[:, None] - centres, axis=-1) <= radii * (1 + 1e-6)
        weights = 1 / (within * (reach / radii) ** 2).mean(axis=1)
        positions = lighting.centre + places @ plane + 2 * reach * frame.direction
        directions = np.tile(-frame.direction, (count, 1))
        return cls(np.zeros(count, np.intp), positions, directions, weights, 0 * weights, numbers[:, 7:])

    def __getitem__(self, which: Indices) -> Packets:
        return replace(self, **{name: values[which] for name, values in vars(self).items() if name != "guide"})


def _numbers(start: int, count: int) -> Floats:
    return np.outer(np.arange(start, start + count) + 0.5, _STEPS) % 1


@dataclass(frozen=True, eq=False)
class Seen:
    """Light from some points. The fluxes are (observers, packets); a bare source's have a mean of one."""

    points: Floats
    fluxes: Floats
    outgoing: Cast  # to one observer after the other
    incoming: Cast | None = None
    depths: Floats | None = None  # of the points along the incoming rays
    owners: Indices | None = None  # the point of each packet, where they differ
    stopped: Floats | None = None  # the light that is absorbed or scattered at the points


def direct_light(rays: Rays, colour: Colour, packets: Packets, observers: Sequence[Floats]) -> Seen:
    """Packets from one place share a ray, so there may be fewer points than packets."""
    points, which = np.unique(packets.positions, axis=0, return_inverse=True)
    outgoing = _towards(rays, colour, points, observers)
    depths = outgoing.depths.reshape(len(observers), -1)[:, which.ravel()]
    return Seen(points, packets.direct_weights * np.exp(-depths), outgoing, owners=which.ravel())


def scattered_light(
    rays: Rays, colour: Colour, packets: Packets, observers: Sequence[Floats], orders: int = 2
) -> list[Seen]:
    """The light that is scattered once, and then all the rest."""
    points, directions, weights = packets.positions, packets.directions, packets.weights
    g, seen = float(np.clip(colour.asymmetry, -MOST_ASYMMETRY, MOST_ASYMMETRY)), []
    for order in range(orders):
        incoming = rays.cast(colour, points, directions)
        depths, chances = _forced(incoming.depths, packets.numbers[:, order])
        points = incoming.at(incoming.distances(depths))
        albedos = _albedos(rays, colour, points)
        stopped = weights * chances
        weights = stopped * albedos
        outgoing = _towards(rays, colour, points, observers)
        veils = outgoing.depths.reshape(len(observers), -1)
        if order:  # light that is scattered yet again gets through as it would out of a ball, by diffusion
            veils = veils * np.sqrt(np.clip(3 * (1 - albedos) * (1 - albedos * colour.asymmetry), 0, 1))
        phases = _phase(g, np.einsum("oi,ni->on", observers, directions))
        seen.append(Seen(points, weights * phases * np.exp(-veils), outgoing, incoming, depths, stopped=stopped))
        cosines = 2 * packets.numbers[:, 2] - 1
        if abs(g) > 1e-3:
            cosines = (1 + g * g - ((1 - g * g) / (1 + g * cosines)) ** 2) / (2 * g)
        before, directions = directions, _deflected(directions, 1 - cosines, packets.numbers[:, 3])
        if (guide := packets.guide) and order + 1 < orders:  # it serves again for light from near the source
            guided = packets.numbers[:, 4] < 0.5
            directions[guided] = guide.draw(*packets.numbers[guided, 2:4].T)
            phases = _phase(g, np.einsum("ni,ni->n", before, directions))
            weights = weights * 2 * phases / (phases + guide.crowding(directions))
    return seen


def _phase(g: float, cosines: Floats) -> Floats:
    return (1 - g * g) / (1 + g * g - 2 * g * cosines) ** 1.5


def glow(rays: Rays, colour: Colour, lines: Packets) -> Seen:
    """The light of media that have one temperature, from lines of sight."""
    cast = rays.cast(colour, lines.positions, lines.directions)
    filled = -np.expm1(-cast.depths)
    depths = -np.log1p(-filled * lines.numbers[:, 0])
    return Seen(cast.at(cast.distances(depths)), (lines.weights * filled)[None], cast, depths=depths)


def _towards(rays: Rays, colour: Colour, points: Floats, observers: Sequence[Floats]) -> Cast:
    return rays.cast(colour, np.tile(points, (len(observers), 1)), np.repeat(observers, len(points), axis=0))


def _albedos(rays: Rays, colour: Colour, points: Floats) -> Floats:
    if np.ptp(colour.albedos) == 0:
        return np.full(len(points), colour.albedos[0])
    shares = rays.densities(points) * colour.extinction + 1e-200 * colour.extinction / colour.extinction.sum()
    return np.einsum("nm,m->n", shares, colour.albedos) / shares.sum(axis=1)


def _forced(totals: Floats, numbers: Floats) -> tuple[Floats, Floats]:
    """The optical depth of a scattering on each ray, and its weight."""
    taken, span = np.maximum(-np.expm1(-totals), 1e-300), np.clip(totals, 1e-300, DEEPEST)
    natural = -np.log1p(-taken * np.clip((numbers - EVEN_SHARE) / (1 - EVEN_SHARE), 0, 1 - 1e-12))
    depths = np.where(numbers < EVEN_SHARE, span * numbers / EVEN_SHARE, natural)
    chances = (1 - EVEN_SHARE) * np.exp(-depths) / taken + EVEN_SHARE * (depths <= span) / span
    return depths, np.exp(-depths) / chances * (totals > 0)


def _aimed(lighting: Lighting, positions: Floats, numbers: Floats, guide: Guide | None) -> tuple[Floats, Floats]:
    """Directions, and their density over that of isotropic ones. Half of the unguided ones are aimed at matter."""
    centres, radii = lighting.clumps
    offsets = centres - positions[: 1 if (positions == positions[0]).all() else None, None]
    distances = np.sqrt(sum(np.square(offsets[..., axis]) for axis in range(3))) + 1e-300
    axes = np.where(distances[..., None] > 1e-299, offsets / distances[..., None], [0, 0, 1])
    sines = np.clip(radii / distances, 1e-9, 1) ** 2
    openings = np.where(sines < 1, sines / (1 + np.sqrt(1 - sines)), 2)  # in 1 - cos

    picks = numbers[:, 2] / (1 - GUIDED_SHARE if guide else 1)
    rows, choice = (
        np.arange(len(picks)) % len(axes),
        ((2 * picks - 1) * len(radii)).clip(0, len(radii) - 1).astype(np.intp),
    )
    anywhere = picks < 0.5
    directions = _deflected(
        np.where(anywhere[:, None], [0.0, 0, 1], axes[rows, choice]),
        np.where(anywhere, 2, openings[rows, choice]) * numbers[:, 0],
        numbers[:, 1],
    )
    if guide:
        directions[picks >= 1] = guide.draw(*numbers[picks >= 1, :2].T)
    gaps = sum(np.square(axes[..., axis] - directions[:, axis, None]) for axis in range(3)) / 2
    crowding = 0.5 + ((gaps <= openings * (1 + 1e-6)) / openings).mean(axis=1)
    return directions, crowding + GUIDED_SHARE * (guide.crowding(directions) - crowding) if guide else crowding


def _deflected(directions: Floats, versines: Floats, turns: Floats) -> Floats:
    first = np.cross(directions, np.where(np.abs(directions[:, 2:]) < 0.9, [0.0, 0, 1], [1.0, 0, 0]))
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    sines, angles = np.sqrt(np.maximum(versines * (2 - versines), 0))[:, None], 2 * math.pi * turns[:, None]
    across = np.cos(angles) * first + np.sin(angles) * np.cross(directions, first)
    return (1 - versines[:, None]) * directions + sines * across
