"""A rough transport of a few fixed packets, which tells where the light that reaches the observers has been.

It has no polarization, and one term for all scatterings after the first. The same packets can be sent through the
model and through its grid, so that the difference has little noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol.grids.field import Indices
from skirtpol.resolution.lighting import Colour, Lighting
from skirtpol.resolution.rays import Cast, Rays

TARGETS = 48  # balls around the matter, at which half of the packets are aimed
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

    @classmethod
    def launch(cls, lighting: Lighting, colour: Colour, start: int, count: int) -> Packets:
        numbers = np.outer(np.arange(start, start + count) + 0.5, _STEPS) % 1
        chances = (colour.shares + np.sqrt(colour.shares) / np.sqrt(colour.shares).sum()) / 2
        sources = np.minimum(np.searchsorted(np.cumsum(chances), numbers[:, 2]), np.flatnonzero(chances)[-1])
        positions, weights = np.empty((count, 3)), np.empty(count)
        for source in np.unique(sources):
            own, sampler = sources == source, lighting.emissions[source].sampler
            positions[own], kept, _ = sampler.draw(numbers[own, 3:6], colour.index)
            weights[own] = kept * colour.shares[source] / chances[source]
        directions, crowding = _aimed(lighting, positions, numbers[:, [0, 1, 6]])
        direct_weights = weights.copy()
        for source in np.unique(sources):
            if (beam := lighting.emissions[source].direction) is not None:
                own = sources == source
                directions[own], crowding[own], direct_weights[own] = beam, 1, 0
        return cls(sources, positions, directions, weights / crowding, direct_weights, numbers[:, 7:])


@dataclass(frozen=True, eq=False)
class Seen:
    """Light from some points. The fluxes are (observers, packets); a bare source's have a mean of one."""

    points: Floats
    fluxes: Floats
    outgoing: Cast  # to one observer after the other
    incoming: Cast | None = None
    depths: Floats | None = None  # of the points along the incoming rays
    owners: Indices | None = None  # the point of each packet, where they differ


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
        weights = weights * chances * albedos
        outgoing = _towards(rays, colour, points, observers)
        veils = outgoing.depths.reshape(len(observers), -1)
        if order:  # light that is scattered yet again gets through as it would out of a ball, by diffusion
            veils = veils * np.sqrt(np.clip(3 * (1 - albedos) * (1 - albedos * colour.asymmetry), 0, 1))
        phases = (1 - g * g) / (1 + g * g - 2 * g * np.einsum("oi,ni->on", observers, directions)) ** 1.5
        seen.append(Seen(points, weights * phases * np.exp(-veils), outgoing, incoming, depths))
        cosines = 2 * packets.numbers[:, 2] - 1
        if abs(g) > 1e-3:
            cosines = (1 + g * g - ((1 - g * g) / (1 + g * cosines)) ** 2) / (2 * g)
        directions = _deflected(directions, 1 - cosines, packets.numbers[:, 3])
    return seen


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


def _aimed(lighting: Lighting, positions: Floats, numbers: Floats) -> tuple[Floats, Floats]:
    """Directions, and their density over that of isotropic ones."""
    centres, radii = [], []
    for body in lighting.bodies[:TARGETS]:
        count = max(TARGETS // len(lighting.bodies), 1)
        own = body.points[(2 * np.arange(count + 4) + 1) * len(body.points) // (2 * count + 8)]
        centres.append(own[2:-2])
        radii.append(np.sort(np.linalg.norm(own[2:-2, None] - own, axis=-1), axis=1)[:, 3])
    offsets = np.concatenate(centres) - positions[:, None]
    distances = np.linalg.norm(offsets, axis=-1) + 1e-300
    axes = np.where(distances[..., None] > 1e-299, offsets / distances[..., None], [0, 0, 1])
    sines = np.clip(np.concatenate(radii) / distances, 1e-9, 1) ** 2
    openings = np.where(sines < 1, sines / (1 + np.sqrt(1 - sines)), 2)  # in 1 - cos

    rows, choice = np.arange(len(positions)), ((2 * numbers[:, 2] - 1) * openings.shape[1]).clip(0).astype(np.intp)
    anywhere = numbers[:, 2] < 0.5
    directions = _deflected(
        np.where(anywhere[:, None], [0.0, 0, 1], axes[rows, choice]),
        np.where(anywhere, 2, openings[rows, choice]) * numbers[:, 0],
        numbers[:, 1],
    )
    within = np.square(axes - directions[:, None]).sum(axis=-1) / 2 <= openings * (1 + 1e-6)
    return directions, 0.5 + (within / openings).mean(axis=1)


def _deflected(directions: Floats, versines: Floats, turns: Floats) -> Floats:
    first = np.cross(directions, np.where(np.abs(directions[:, 2:]) < 0.9, [0.0, 0, 1], [1.0, 0, 0]))
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    sines, angles = np.sqrt(np.maximum(versines * (2 - versines), 0))[:, None], 2 * math.pi * turns[:, None]
    across = np.cos(angles) * first + np.sin(angles) * np.cross(directions, first)
    return (1 - versines[:, None]) * directions + sines * across
