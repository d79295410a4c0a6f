"""Points at which the density matters, each weighted by the share of a result that depends on it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.grids.parallel import run_pieces
from skirtpol.instruments import Frame
from skirtpol.resolution.lighting import Colour, Lighting
from skirtpol.resolution.packets import DEEPEST, Packets, Seen, direct_light, glow, scattered_light
from skirtpol.resolution.rays import Cast, ModelRays

FEWEST_PACKETS, MOST_PACKETS = 256, 2048  # in one piece of work
MASS_WEIGHT = 0.05
STRAY_WEIGHT = 0.3
IMAGE_WEIGHT, IMAGE_WEIGHT_WITHOUT_STARS = 4.0, 24.0  # with no shadows to resolve, the cells go to what the eye sees
PUSH = 0.01  # of the distance from the source. A lit surface may be displaced this far along the light at no cost
DISPLACEMENT = 4.0  # the cost of moving it further, over the fraction of that distance
FAINTEST_RING = 3e-4  # of the scattered light
HEATING_WEIGHT, GLOW_WEIGHT = 0.5, 0.5
FAINTEST_OCTAVE = 1e-3  # of the light that is stopped
DIMMEST_STAR = 0.1  # of the flux
MOST_DROPPED = 0.1  # of the weight
ON_A_PENCIL = 256  # samples on the one ray from a point source to an observer


@dataclass(frozen=True, eq=False)
class Samples:
    """A cell costs each sample in it its weight times the squared contrast of the extinction across the cell.

    A sample with a finite length stands for that much of a ray which may be empty, and costs only as far as the
    cell's matter would block it.
    """

    points: Floats
    weights: Floats
    lengths: Floats
    opacities: Floats  # (samples, bodies)
    marks_matter: NDArray[np.bool_]  # whether it is one of a fair draw of the mass, or of the first scatterings
    buried: Floats  # the part of its weight that comes from lying on a ray of great optical depth
    pixels: Floats  # if it stands for the look of an image, the width below which a cell costs nothing; else zero

    @classmethod
    def of(cls, points: Floats, weights: Floats, colour: Colour, **traits: Any) -> Samples:
        traits = {"lengths": np.inf, "marks_matter": False, "buried": 0.0, "pixels": 0.0} | traits
        arrays = {name: np.broadcast_to(value, len(points)) for name, value in traits.items()}
        return cls(points, weights, opacities=np.tile(colour.extinction, (len(points), 1)), **arrays)

    def __getitem__(self, which: NDArray) -> Samples:
        return Samples(*(getattr(self, field.name)[which] for field in fields(self)))

    def costs(self, *extinctions: Floats) -> Floats:
        """For the extinction at several places in each sample's cell."""
        least, greatest = np.min(extinctions, axis=0), np.max(extinctions, axis=0)
        contrasts = (greatest - least) / (greatest + least + 1e-300)
        return self.weights * contrasts**2 * -np.expm1(-np.minimum(self.lengths, 1e150) * greatest)


def draw_samples(lighting: Lighting, packets: int, threads: int) -> Samples:
    """With about this many packets, shared among the colours and the instruments."""
    views = list(itertools.product(lighting.colours, lighting.frames.values()))
    repeats = math.ceil(packets / len(views) / MOST_PACKETS)
    count, rays = max(packets // len(views) // repeats, FEWEST_PACKETS), ModelRays(lighting)
    share = len(views) ** -0.75 / repeats  # views that need different cells must not dilute each other wholly

    def draw(piece: tuple[int, tuple[Colour, Frame]]) -> list[Samples]:
        return _View(lighting, rays, *piece[1], share).samples(piece[0] * count, count)

    parts = list(itertools.chain(*run_pieces(draw, enumerate(views * repeats), threads)))
    for body in lighting.bodies:
        weights = np.full(len(body.points), MASS_WEIGHT / len(body.points))
        parts.append(Samples.of(body.points, weights, lighting.colours[0], marks_matter=True))
    samples = Samples(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Samples)))
    least, in_matter = 1e-4 * samples.weights.mean(), samples.weights[np.isinf(samples.lengths)]
    # The weights of stretches of rays grow as the media get transparent, and must not crowd out all the others.
    if in_matter[in_matter <= least].sum() > MOST_DROPPED * in_matter.sum():
        least = 1e-4 * in_matter.mean()
    return samples[samples.weights > least]


def ring_numbers(frame: Frame, points: Floats, centre: Floats) -> Floats:
    """The octave of each point's distance in the image from a centre, from 0 at two pixels; NaN outside the image."""
    axes = np.array([frame.right, frame.north])
    inside = (
        np.abs(np.einsum("ai,ni->na", axes, points) - frame.center)
        < np.multiply(frame.shape[::-1], frame.pixel_size) / 2
    )
    distances = np.linalg.norm(np.einsum("ai,ni->na", axes, points - centre), axis=1)
    return np.where(inside.all(axis=1), np.log2(np.maximum(distances / (2 * max(frame.pixel_size) or 1), 1)), np.nan)


def _heating(seen: Seen, sources: Floats) -> Floats:
    """Each octave of distance from the source counts alike, as it glows at wavelengths of its own."""
    assert seen.stopped is not None
    shares, octaves = (
        seen.stopped / (seen.stopped.sum() + 1e-300),
        np.frexp(np.linalg.norm(seen.points - sources, axis=1))[1],
    )
    octaves -= octaves.min()
    shares /= np.bincount(octaves, shares)[octaves] + FAINTEST_OCTAVE
    return HEATING_WEIGHT * np.minimum(shares / max(shares.sum(), 1), 0.02)


@dataclass(frozen=True, eq=False)
class _View:
    """One instrument at one wavelength."""

    lighting: Lighting
    rays: ModelRays
    colour: Colour
    frame: Frame
    share: float

    def samples(self, start: int, count: int) -> list[Samples]:
        lit = self._starlight(start, count) if self.colour.is_lit else []
        return lit + (self._glow(start, count) if self.colour.glows else [])

    def _glow(self, start: int, count: int) -> list[Samples]:
        lines = Packets.from_observer(self.lighting, self.frame, start, count)
        seen = glow(self.rays, self.colour, lines)
        (own,), (in_image,) = GLOW_WEIGHT * np.array(self._importances([seen]))
        # Nothing is pushed: it is the surface that shows.
        return [
            self._made(seen.points, in_image, pixels=max(self.frame.pixel_size)),
            self._made(seen.points, own, marks_matter=True),
            self._straying(seen.outgoing, lines.numbers[:, -1], lines.positions, STRAY_WEIGHT * own),
        ]

    def _starlight(self, start: int, count: int) -> list[Samples]:
        observers, packets = [self.frame.direction], Packets.launch(self.lighting, self.colour, start, count)
        direct = direct_light(self.rays, self.colour, packets, observers)
        orders = scattered_light(self.rays, self.colour, packets, observers)
        (first, second), (in_image, _) = self._importances(orders)
        along, anywhere, elsewhere = packets.numbers[:, -3:].T
        parts = [self._in_matter(orders[0].points, packets.positions, in_image, pixels=max(self.frame.pixel_size))]
        onward = first + second
        if self.lighting.warm:
            heating = _heating(orders[0], packets.positions)
            parts.append(self._in_matter(orders[0].points, packets.positions, heating))
            onward += heating
        parts.append(self._ahead(orders[0].points, packets.positions, onward, elsewhere))
        for seen, own, carried in (orders[0], first, onward), (orders[1], second, second):
            assert seen.incoming is not None
            assert seen.depths is not None
            parts += [
                self._in_matter(seen.points, packets.positions, own, marks_matter=seen is orders[0]),
                self._absorbing(seen.incoming, seen.depths, along, packets.positions, carried),
                self._absorbing(seen.outgoing, seen.outgoing.depths, along, packets.positions, own),
                self._straying(seen.outgoing, anywhere, packets.positions, STRAY_WEIGHT * own),
            ]
        launched = orders[0].incoming
        assert launched is not None
        weights = STRAY_WEIGHT / 2 * packets.weights / (np.sum(packets.weights * -np.expm1(-launched.depths)) + 1e-300)
        parts += [self._straying(launched, numbers, packets.positions, weights) for numbers in (anywhere, elsewhere)]
        assert direct.owners is not None
        total = sum(seen.fluxes.sum() for seen in (direct, *orders))
        return parts + self._direct(direct, np.bincount(direct.owners, direct.fluxes[0]) / (total + 1e-300), packets)

    def _importances(self, orders: list[Seen]) -> tuple[Floats, Floats]:
        """Each scattering's share of the scattered flux, and of that of its ring; and its share of the image's area."""
        fluxes, points = np.concatenate([s.fluxes[0] for s in orders]), np.concatenate([s.points for s in orders])
        fluxes = fluxes / (fluxes.sum() + 1e-300)
        centres = self.lighting.stars or [self.lighting.centre]
        rings = np.min([ring_numbers(self.frame, points, centre) for centre in centres], axis=0)
        inside, weights, areas = np.isfinite(rings), fluxes / 2, np.zeros(len(fluxes))
        if inside.any():
            numbers = np.ceil(rings[inside]).astype(np.intp)
            in_rings = fluxes[inside] / (np.bincount(numbers, fluxes[inside])[numbers] + FAINTEST_RING)
            weights[inside] += in_rings / max(in_rings.sum(), 1)
            areas[inside] = in_rings * 4.0 ** rings[inside]
        weight = IMAGE_WEIGHT if self.lighting.stars else IMAGE_WEIGHT_WITHOUT_STARS
        areas = weight * np.minimum(areas / (areas.sum() + 1e-300), 0.005)
        return np.minimum(weights, 0.02).reshape(len(orders), -1), areas.reshape(len(orders), -1)

    def _direct(self, direct: Seen, weights: Floats, packets: Packets) -> list[Samples]:
        """Along the one ray of a point source the errors of the cells do not average out."""
        repeats = max(ON_A_PENCIL // len(weights), 1)
        rays, numbers = direct.outgoing, packets.numbers[: len(weights), -1]
        if repeats > 1:
            rays = self.rays.cast(
                self.colour, *(np.repeat(each, repeats, axis=0) for each in (rays.origins, rays.directions))
            )
            numbers = (np.arange(len(rays.depths)) % repeats + 0.5) / repeats
        # The rays from a compact source are nearly one, and it is a result of its own unless it is lost in the rest.
        together = math.sqrt(min(weights.sum() / DIMMEST_STAR, 1)) if self.lighting.stars else weights
        pencils = 3 * np.clip(rays.depths, 1, 10) * np.repeat(weights * together, repeats)
        weights = (np.repeat(weights, repeats) + pencils) / repeats
        return [
            self._absorbing(rays, rays.depths, numbers, rays.origins, weights, 3 * DEEPEST),
            self._straying(rays, numbers, rays.origins, STRAY_WEIGHT * weights),
        ]

    def _absorbing(
        self, rays: Cast, depths: Floats, numbers: Floats, sources: Floats, weights: Floats, deepest: float = DEEPEST
    ) -> Samples:
        depths = np.minimum(depths, deepest)
        buried = self.share * weights * np.maximum(depths - 2, 0)
        return self._in_matter(rays.at(rays.distances(numbers * depths)), sources, weights * depths, buried=buried)

    def _in_matter(self, points: Floats, sources: Floats, weights: Floats, **traits: Any) -> Samples:
        pushes = PUSH * (0.5 + np.arange(len(points)) * math.sqrt(41) % 1)
        points = points + pushes[:, None] * (points - sources)
        return self._made(points, weights, **traits)

    def _ahead(self, points: Floats, sources: Floats, weights: Floats, numbers: Floats) -> Samples:
        """In front of a lit surface, which a wide cell with a sliver of it would bring forward by its whole width."""
        nearest, farthest = 0.7 * PUSH, 0.25
        pulls = nearest * (farthest / nearest) ** numbers
        shifts, weights = (
            pulls[:, None] * (sources - points),
            weights * DISPLACEMENT * pulls * math.log(farthest / nearest),
        )
        return self._made(points + shifts, weights, lengths=np.linalg.norm(shifts, axis=1))

    def _straying(self, rays: Cast, numbers: Floats, sources: Floats, weights: Floats) -> Samples:
        """Anywhere on the lit part of the rays, where a large cell would spread matter that lies beside them."""
        assert rays.nodes is not None
        rows, count = np.arange(len(numbers)), rays.nodes.shape[1] - 1
        steps, fractions = np.divmod(numbers * count, 1)
        start, end = (rays.nodes[rows, steps.astype(np.intp) + side] for side in (0, 1))
        distances = start + fractions * (end - start)
        lit = (rays.depths < 2) | (distances < (1 - 2 * PUSH) * rays.distances(np.minimum(rays.depths, 2)))
        points = rays.at(distances)
        lit &= distances > 5 * PUSH * np.linalg.norm(rays.origins - sources, axis=1)
        return self._made(points, weights * lit * (end > start), lengths=(end - start) * count)

    def _made(self, points: Floats, weights: Floats, **traits: Any) -> Samples:
        return Samples.of(points, weights * self.share, self.colour, **traits)
