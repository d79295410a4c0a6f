"""The direct light of warm dust, and what dust takes from a background, along lines of sight."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sightlines import Sightlines
from skirtpol._estimates import ratio
from skirtpol.engine.nodes import NodeOptics
from skirtpol.grids.base import GridView
from skirtpol.grids.field import even_numbers
from skirtpol.grids.parallel import slices
from skirtpol.instruments import Frame
from skirtpol.thermal.aligned import PolarizedSightlines, polarized_colours, warm_grains
from skirtpol.thermal.glow import Glow
from skirtpol.thermal.palette import Palette
from skirtpol.thermal.sky import Samples, Tiles

AnySightlines = Sightlines | PolarizedSightlines

COLOURS = 6  # channels by which the tiles are refined
FAINTEST_COLOUR = 1e-10  # of the largest λ L_λ
SAMPLES = 2048  # in each
SED_TILES, SED_TOLERANCE, MOST_SED_TILES = 8, 2.5e-3, 20_000
PIXEL_TOLERANCE, MOST_TILES_PER_PIXEL = 0.01, 2
RAYS_AT_ONCE = 512
FULL_RAYS = 1024  # of an SED, which take every node of its bands


@dataclass(frozen=True, eq=False)
class RayLight:
    """Intensity × area, in W/m/sr, with shape (channel, pixel). An SED is one pixel."""

    values: Floats
    error: Floats  # from the placing of the rays, over the values
    draws: NDArray[np.float32]  # (draw, channel, pixel): errors from the temperatures, over the values
    quv: Floats  # (3, channel, pixel); without aligned grains it has no rows
    quv_error: Floats  # from the placing of the rays, beyond what Q, U and V share with I


class Rays:
    """For warm dust, or else for a `background` intensity at each node, which is counted from the empty sky."""

    def __init__(self, optics: NodeOptics, glow: Glow | None = None, background: Floats | None = None) -> None:
        self._optics, self._glow, nodes, count = optics, glow, optics.nodes, len(optics.nodes.centres)
        self._background = np.zeros(len(nodes.wavelengths)) if background is None else background
        brightness = glow.luminosities if glow else self._background * optics.extinction.any(axis=1)
        self.draws, self._is_dark = glow.warmth.deviations.shape[1] if glow else 0, not brightness.any()
        self.grains = warm_grains(optics, glow) if optics.aligned else None
        if self._is_dark:
            return
        order = np.argsort(nodes.channels, kind="stable")
        order = order[brightness[order] > 0]
        self._full = self._sightlines(order, nodes.weights[order], nodes.channels[order], count, with_draws=True)
        lit = np.unique(nodes.channels[order])
        leaders = np.array(
            [max(order[nodes.channels[order] == i], key=lambda n: (n < count, brightness[n])) for i in lit]
        )
        self._rough = self._sightlines(leaders, np.ones(len(lit)), lit, count)
        power = (brightness * nodes.wavelengths)[leaders]
        bright = leaders[power > FAINTEST_COLOUR * power.max()]
        self._colours = bright[np.unique(np.linspace(0, len(bright) - 1, COLOURS).round().astype(np.intp))]
        colours = np.arange(len(self._colours))
        self._probe = self._sightlines(self._colours, np.ones(len(colours)), colours, len(colours))
        self._points = [self._sample(node) for node in self._colours.tolist()]

    def sed(self, frame: Frame, accuracy: float, generator: np.random.Generator, threads: int) -> RayLight:
        """All light within the aperture, also from outside the image.

        All rays take one node of each band. Some take every node, which tells by what factor that is off.
        """
        corners = np.array(list(itertools.product(*self._optics.cells.box))) @ np.array([frame.right, frame.north]).T
        low = np.maximum(corners.min(axis=0), np.subtract(frame.center, frame.aperture))
        high = np.minimum(corners.max(axis=0), np.add(frame.center, frame.aperture))
        if self._is_dark or not frame.sees_direct or np.any(high <= low):
            return self._darkness(1)
        tiles = Tiles(low, (high - low) / SED_TILES, (SED_TILES, SED_TILES))
        tiles.pixels[:] = 0
        sky = _Sky(self._optics, frame, threads)
        tiles.refine(partial(self._probed, sky), self._samples(sky), SED_TOLERANCE / accuracy, MOST_SED_TILES)
        points, areas, _ = tiles.rays(generator)
        points, areas = points.reshape(-1, 2), np.repeat(areas / 4, 4)
        rough, rough_quv = self._parted(sky.intensities(self._rough, points) * areas[:, None])
        shares = ratio(rough, rough.sum(axis=0))
        variance = np.sum(np.diff(shares.reshape(len(shares) // 4, 2, 2, -1).sum(axis=2), axis=1) ** 2, axis=(0, 1))

        wanted = shares.mean(axis=1) + ratio(shares.max(axis=1), shares.max(axis=1).sum()) + 0.1 / len(shares)
        chances = np.minimum(FULL_RAYS * accuracy * wanted / wanted.sum(), 1)
        chosen = np.flatnonzero(np.diff(np.floor(generator.random() + np.cumsum(chances)), prepend=0))
        weights = areas[chosen] / chances[chosen]
        found = [each[1:] for each in sky.integrate(self._full, points[chosen], weights, np.zeros(len(chosen), int))]
        full, full_quv = self._parted(np.concatenate([each[0] for each in found]) * weights[:, None])
        own = rough[chosen] / chances[chosen, None]
        total, own_total = full.sum(axis=0), own.sum(axis=0)
        values = total * ratio(rough.sum(axis=0), own_total, 1)
        # The choice is systematic, so only the differences between neighbours count.
        residuals = (ratio(full, total) - ratio(own, own_total)) * np.sqrt(1 - chances[chosen, None])
        variance += np.sum(np.diff(residuals, axis=0) ** 2, axis=0) / 2
        draws = ratio(np.sum([each[1] for each in found], axis=0).T, total[:, None])
        degrees = ratio(rough_quv.sum(axis=0), rough.sum(axis=0))
        rest = ratio(rough_quv - degrees * rough[:, None], rough.sum(axis=0))
        rest = rest.reshape(len(rest) // 4, 2, 2, *degrees.shape).sum(axis=2)
        degrees += ratio(full_quv.sum(axis=0), total)
        degrees -= ratio(np.sum(rough_quv[chosen] / chances[chosen, None, None], axis=0), own_total)
        polarized = degrees * values, np.linalg.norm(rest[:, 0] - rest[:, 1], axis=0) * np.abs(values)
        return RayLight(
            values[:, None],
            np.sqrt(variance)[:, None],
            draws.astype(np.float32),
            *(each[..., None] for each in polarized),
        )

    def image(self, frame: Frame, accuracy: float, generator: np.random.Generator, threads: int) -> RayLight:
        light = self._darkness(frame.pixels)
        if self._is_dark or not frame.sees_direct:
            return light
        tiles = Tiles(np.array([frame.edges(0)[0], frame.edges(1)[0]]), np.array(frame.pixel_size), frame.shape)
        sky, most = (
            _Sky(self._optics, frame, threads),
            int(accuracy * (MOST_TILES_PER_PIXEL * frame.pixels + MOST_SED_TILES)),
        )
        tiles.refine(partial(self._probed, sky), self._samples(sky), PIXEL_TOLERANCE / accuracy, most)
        points, areas, pixels = tiles.rays(generator)
        areas, pixels, draws = np.repeat(areas / 4, 4), np.repeat(pixels, 4), np.zeros(light.draws.shape)
        for part, intensities, own in sky.integrate(self._full, points.reshape(-1, 2), areas, pixels):
            pairs, quv = self._parted(
                (intensities * areas[part, None]).reshape(len(intensities) // 4, 2, 2, -1).sum(axis=2)
            )
            starts = np.flatnonzero(np.diff(pixels[part][::4], prepend=-1))
            place = slice(pixels[part][0], pixels[part][-1] + 1)
            light.values[:, place] += np.add.reduceat(pairs.sum(axis=1), starts).T
            light.error[:, place] = np.hypot(
                light.error[:, place], np.hypot.reduceat(pairs[:, 0] - pairs[:, 1], starts).T
            )
            draws[:, :, place] += own.T
            shares = ratio(pairs[:, 0] - pairs[:, 1], pairs.sum(axis=1))
            rest = np.hypot.reduceat(quv[:, 0] - quv[:, 1] - shares[:, None] * quv.sum(axis=1), starts)
            light.quv[..., place] += np.moveaxis(np.add.reduceat(quv.sum(axis=1), starts), 0, -1)
            light.quv_error[..., place] = np.hypot(light.quv_error[..., place], np.moveaxis(rest, 0, -1))
        error = ratio(light.error, np.abs(light.values))
        return replace(light, error=error, draws=ratio(draws, light.values, dtype=np.float32))

    def _parted(self, lights: Floats) -> tuple[Floats, Floats]:
        """I (..., channel), and Q, U and V (..., 3 or 0, channel)."""
        lanes = lights.reshape(*lights.shape[:-1], -1, len(self._optics.nodes.centres))
        return lanes[..., 0, :], lanes[..., 1:, :]

    def _probed(self, sky: _Sky, points: Floats) -> Floats:
        lights = sky.intensities(self._probe, points)
        return polarized_colours(lights) if self.grains else lights

    def _darkness(self, pixels: int) -> RayLight:
        shape = len(self._optics.nodes.centres), pixels
        draws, polarized = (
            np.zeros((self.draws, *shape), dtype=np.float32),
            np.zeros((2, 3 * bool(self.grains), *shape)),
        )
        return RayLight(np.zeros(shape), np.zeros(shape), draws, *polarized)

    def _sightlines(
        self, nodes: NDArray[np.intp], weights: Floats, bands: NDArray, count: int, *, with_draws: bool = False
    ) -> AnySightlines:
        optics, glow, nothing = self._optics, self._glow, np.zeros((len(self._optics.density), 0), dtype=np.float32)
        palette = glow.palette if glow else Palette.of_black_bodies(optics.nodes.wavelengths, nothing)
        tables: dict[str, Any] = {
            "extinction": optics.extinction[nodes].T,
            "background": self._background[nodes] * weights,
            "starts": np.searchsorted(bands, np.arange(count + 1)).astype(np.intc),
            "absorption": glow.grains.absorption[nodes].T if glow else np.zeros((0, len(nodes))),
            "media": glow.grains.media if glow else np.zeros(0, dtype=np.intc),
            "deviations": glow.warmth.deviations if glow and with_draws else nothing,
            "hardenings": glow.warmth.hardenings if glow and with_draws else nothing,
            "table": palette.table[:, nodes] * weights,
            "tilts": palette.tilts[:, nodes],
        }
        tables = {name: np.ascontiguousarray(table) for name, table in tables.items()}
        usual = Sightlines(optics.medium, rows=palette.rows, rates=palette.rates, sheets=palette.sheets, **tables)
        return (
            PolarizedSightlines(usual, self.grains, nodes, weights, bands, self._background) if self.grains else usual
        )

    def _sample(self, node: int) -> tuple[Floats, Floats]:
        """Points, and the light in W/m/sr that starts at each, or is taken from the background there."""
        numbers, optics = even_numbers(SAMPLES), self._optics
        if self._glow:
            points, weights, _ = self._glow.emission.sampler.draw(numbers, node)
            return points, weights * self._glow.emission.luminosities[node] / (4 * np.pi * SAMPLES)
        areas = np.cumsum(optics.density @ optics.extinction[node] * GridView(optics.grid).volumes())
        cells = np.searchsorted(areas, (np.arange(SAMPLES) + 0.5) / SAMPLES * areas[-1]).astype(np.int32)
        points = optics.cells.points_in_cells(cells, np.random.default_rng(0).random((SAMPLES, 3)))
        return points, np.full(SAMPLES, self._background[node] * areas[-1] / SAMPLES)

    def _samples(self, sky: _Sky) -> Samples:
        optics, light = self._optics, []
        for node, (points, weights) in zip(self._colours, self._points, strict=True):
            depths = optics.cells.optical_depths(optics.density, optics.extinction[node], sky.direction, points, 600)
            light.append(weights * np.exp(-np.minimum(depths[0], 600)))
        points = np.einsum("ni,ji->nj", np.concatenate([points for points, _ in self._points]), sky.axes)
        return Samples(points, np.repeat(np.arange(len(light)), SAMPLES), np.concatenate(light) * sky.is_seen(points))


class _Sky:
    """The plane of a frame, in front of all dust and stars."""

    def __init__(self, optics: NodeOptics, frame: Frame, threads: int) -> None:
        self.axes, self.direction, self._threads = np.array([frame.right, frame.north]), frame.direction, threads
        self.is_seen = frame.within_aperture
        fronts = [np.max(optics.cells.box * self.direction[:, None], axis=1).sum() + 0.01 * np.ptp(optics.cells.box)]
        self._front = max(*fronts, *(ball[:3] @ self.direction + 2 * ball[3] for ball in optics.stars), -np.inf)

    def intensities(self, sightlines: AnySightlines, points: Floats) -> Floats:
        found = self.integrate(sightlines, points, np.ones(len(points)), np.zeros(len(points), dtype=int))
        return np.concatenate([intensities for _, intensities, _ in found])

    def integrate(
        self, sightlines: AnySightlines, points: Floats, weights: Floats, rows: NDArray
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some rays at a time, in order, with what `Sightlines.integrate` returns for their rows."""

        def follow(part: slice) -> tuple[slice, Floats, Floats]:
            origins = np.einsum("ni,ij->nj", points[part], self.axes) + self._front * self.direction
            own = (rows[part] - rows[part][0]).astype(np.intc)
            seen = self.is_seen(points[part])
            if isinstance(sightlines, PolarizedSightlines):
                light, draws = sightlines.integrate(origins, self.direction, self.axes[1], weights[part] * seen, own)
            else:
                light, draws = sightlines.integrate(origins, self.direction, weights[part] * seen, own)
            return part, light * seen[:, None], draws

        with ThreadPoolExecutor(self._threads) as pool:
            yield from pool.map(follow, slices(len(points), RAYS_AT_ONCE))
