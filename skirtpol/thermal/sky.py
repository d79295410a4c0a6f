"""Integrating an intensity over the plane of the sky.

A tree of tiles is refined where the rays at a tile's corners differ, and where sample points show light that those
rays have missed. Each tile then gets two new pairs of rays, placed at random and opposite each other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
NEW_CORNERS = np.array([[1, 0], [0, 1], [1, 1], [2, 1], [1, 2]])  # in half tiles
OF_CHILDREN = np.array([[0, 4, 5, 6], [4, 1, 6, 7], [5, 6, 2, 8], [6, 7, 8, 3]])  # among the old and the new corners
ERROR = 0.08  # of a tile, over its area × the range of its corners
FAINT = 1e-3  # of the brighter pixels: fainter ones need no more than their absolute accuracy
LARGEST_SHARE = 1 / 64  # of the samples' light in one tile
MOST_LEVELS = 40


@dataclass(frozen=True, eq=False)
class Samples:
    """Points (n, 2) on the sky, each with an estimate of the light that it stands for in one of the colours."""

    points: Floats
    colours: NDArray[np.intp]
    light: Floats


class Tiles:
    """Starts from `shape` (rows, columns) pixels of `size` (x, y), whose lower left corner is at `corner`."""

    def __init__(self, corner: Floats, size: Floats, shape: tuple[int, int]) -> None:
        self._corner, self._size, self._shape = corner, size, shape
        self.places = np.indices(shape).reshape(2, -1)[::-1].T.astype(float)  # in pixels
        self.widths = np.ones(len(self.places))
        self.pixels = np.arange(len(self.places))

    def refine(self, intensity: Callable[[Floats], Floats], samples: Samples, tolerance: float, most: int) -> None:
        """Until each pixel is good to the tolerance, or there are `most` more tiles. `intensity` gives (n, colour)."""
        rows, columns = self._shape
        lattice = np.indices((rows + 1, columns + 1)).reshape(2, -1)[::-1].T
        at = (self.places.astype(np.intp)[:, None] + CORNERS) @ [1, columns + 1]
        values = intensity(self._corner + lattice * self._size)[at]  # (tile, corner, colour)
        means, spans = np.abs(values).mean(axis=1), np.ptp(values, axis=1)
        points, totals = (
            (samples.points - self._corner) / self._size,
            np.bincount(samples.colours, samples.light, means.shape[1]),
        )
        inside = np.all((points >= 0) & (points < [columns, rows]), axis=1) & (samples.light > 0)
        points, colours, light = points[inside], samples.colours[inside], samples.light[inside] / self._size.prod()
        owners, most = points.astype(np.intp) @ [1, columns], most + len(self.pixels)
        while (room := (most - len(self.pixels)) // 3) > 0:
            areas = self.widths[:, None] ** 2
            scores = self._scores(areas * means, ERROR * areas * spans / tolerance)
            slots, slot_of, counts = np.unique(owners * len(totals) + colours, return_inverse=True, return_counts=True)
            sampled, (tiles, colour) = np.bincount(slot_of, light, len(slots)), np.divmod(slots, len(totals))
            is_missed = sampled > 4 * areas[tiles, 0] * means[tiles, colour]
            is_crowded = sampled * self._size.prod() > LARGEST_SHARE * totals[colour]
            scores[tiles[(counts > 2) & (is_missed | is_crowded)]] = np.inf
            chosen = np.flatnonzero((scores > 0) & (self.widths > 0.5**MOST_LEVELS))
            # A few at a time, so that there is room left for the long way down to a small source.
            chosen = chosen[np.argsort(-scores[chosen], kind="stable")[: max(room // 4, min(room, 32))]]
            if not len(chosen):
                break
            halves, places = self.widths[chosen, None, None] / 2, self.places[chosen, None]
            new = intensity(self._corner + (places + halves * NEW_CORNERS).reshape(-1, 2) * self._size)
            children = np.concatenate([values[chosen], new.reshape(len(chosen), 5, -1)], axis=1)[:, OF_CHILDREN]
            ranks = np.full(len(self.pixels), -1)
            ranks[chosen] = np.arange(len(chosen))
            quadrants = (points >= self.places[owners] + self.widths[owners, None] / 2) @ [1, 2]
            moved = (ranks[owners] >= 0) & (quadrants > 0)
            owners = np.where(moved, len(self.pixels) + 3 * ranks[owners] + quadrants - 1, owners)
            values, means, spans = (
                _divided(old, chosen, parts)
                for old, parts in [(values, children), (means, np.abs(children).mean(2)), (spans, np.ptp(children, 2))]
            )
            self.places = _divided(self.places, chosen, places + halves * CORNERS)
            self.widths = _divided(self.widths, chosen, np.tile(halves[:, 0], 4))
            self.pixels = _divided(self.pixels, chosen, np.tile(self.pixels[chosen, None], 4))

    def rays(self, generator: np.random.Generator) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """By pixel: the points (tile, pair, 2, 2), the area of each tile, and its pixel."""
        order = np.argsort(self.pixels, kind="stable")
        offsets = generator.random((len(order), 2, 1, 2)) / 2 * np.array([[1, 1], [1, -1]])[:, None] * [[1], [-1]]
        points = self.places[order, None, None] + self.widths[order, None, None, None] * (0.5 + offsets)
        return self._corner + points * self._size, self.widths[order] ** 2 * self._size.prod(), self.pixels[order]

    def _scores(self, light: Floats, errors: Floats) -> Floats:
        """The squared errors, over the allowed ones, of the worse tiles in the pixels that are not yet good."""
        scores = np.zeros(len(light))
        for own, error in zip(light.T, errors.T, strict=True):
            pixels = np.bincount(self.pixels, own)
            if pixels.any():
                pixels = np.maximum(pixels, FAINT * np.quantile(pixels[pixels > 0], 0.9))
                scores = np.maximum(scores, (error / pixels[self.pixels]) ** 2)
        sums, counts = np.bincount(self.pixels, scores), np.bincount(self.pixels)
        return scores * ((sums > 1)[self.pixels] & (scores >= 0.99 * (sums / counts)[self.pixels]))


def _divided(old: NDArray, chosen: NDArray[np.intp], children: NDArray) -> NDArray:
    """Each first child takes the place of its parent, and the others come last."""
    old[chosen] = children[:, 0]
    return np.concatenate([old, children[:, 1:].reshape(-1, *old.shape[1:])])
