"""Turning what a pilot run saw into importances.

The aim is the same relative noise in every pixel that holds light. Importances only divide the work between parts
of the model; every choice that they steer carries the matching weight.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.launcher import MAP_SHAPE
from skirtpol.engine.scene import Screen, split_planes

FAINT = 0.01  # of a frame's 90th percentile: fainter pixels get less than an equal share of the work
SED_SHARE = 0.05  # of an instrument's work, spent in proportion to flux wherever it falls
DEFENSIVE = 0.1  # of the packets, drawn as if there had been no pilot
BIAS_POWER = 0.85


@dataclass(frozen=True, eq=False)
class PixelWorth:
    """For each instrument, what light is worth in each block of pixels and outside the frame."""

    worths: list[NDArray[np.float32]]
    cares: list[NDArray[np.float32]]

    @classmethod
    def even(cls, screens: Sequence[Screen]) -> PixelWorth:
        ones = [np.ones(screen.coarse().pixels + 1, dtype=np.float32) for screen in screens]
        return cls(ones, ones)

    @classmethod
    def from_images(cls, screens: Sequence[Screen], images: Floats) -> PixelWorth:
        """From (wavelength, slot) images on coarse screens. Each instrument's light is worth 1 in all."""
        totals = images.sum(axis=1, keepdims=True)
        pooled = np.mean(images / np.where(totals > 0, totals, 1), axis=0)
        pairs = [
            _worth_and_care(plane, screen.shape)
            for screen, plane in zip(screens, split_planes(screens, pooled, axis=0), strict=True)
        ]
        worths, cares = ([np.minimum(pair[k], 1e30).astype(np.float32) for pair in pairs] for k in (0, 1))
        return cls(worths, cares)

    def of(self, images: Floats) -> Floats:
        """What the light of each wavelength is worth."""
        return (images * np.concatenate(self.worths)).sum(axis=1)


def _worth_and_care(plane: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    total = plane.sum()
    if total <= 0:
        return np.ones_like(plane), np.ones_like(plane)
    worth, boost = np.full_like(plane, SED_SHARE / total), np.ones_like(plane)
    pixels = plane[:-1]
    if pixels.any():
        # The median fills holes that chance has left, and a bright pixel keeps its light to itself.
        around = sliding_window_view(np.pad(pixels.reshape(shape), 1, mode="edge"), (3, 3)).reshape(-1, 9)
        smooth = np.maximum(np.sort(around, axis=1)[:, 4], pixels / 2)
        lit = np.sort(smooth[smooth > 0])
        faint = FAINT * lit[int(0.9 * (len(lit) - 1))]
        relative = 1 / (smooth + faint)
        worth[:-1] += relative / (relative * pixels).sum()
        boost[:-1] += faint / (smooth + 0.01 * faint)
    worth /= (worth * plane).sum()
    return worth, worth * boost


def even_maps(sources: int) -> Floats:
    return np.tile(np.linspace(0, 1, MAP_SHAPE[1]), (sources, MAP_SHAPE[0], 1))


def refined_maps(maps: Floats, births: Floats) -> Floats:
    """Move the edges of each map towards the numbers whose packets were worth most (after VEGAS; Lepage 1978)."""
    refined = maps.copy()
    for source, dimension in np.argwhere(births[..., 0].sum(axis=2) > 0):
        refined[source, dimension] = _refined_map(maps[source, dimension], births[source, dimension])
    return refined


def _refined_map(edges: Floats, histogram: Floats) -> Floats:
    worth, square = histogram[:, :2].sum(axis=0)
    effective_packets = worth**2 / square if square > 0 else 0
    while len(histogram) > max(effective_packets / 16, 1):
        histogram = histogram[::2] + histogram[1::2]
    if len(histogram) < 4:
        return edges
    bounds = edges[:: (len(edges) - 1) // len(histogram)]
    widths = np.diff(bounds)
    wanted = histogram[:, 0] ** BIAS_POWER * widths ** (1 - BIAS_POWER)
    chances = (1 - DEFENSIVE) * wanted / wanted.sum() + DEFENSIVE * widths
    cumulative = np.concatenate([[0], np.cumsum(chances)])
    refined = np.interp(np.linspace(0, 1, len(edges)), cumulative / cumulative[-1], bounds)
    refined[[0, -1]] = 0, 1
    return refined


def source_chances(shares: Floats, worth: Floats | None = None) -> Floats:
    """How each wavelength's packets are divided over the sources, given what each source's packets were worth."""

    def normalized(values: Floats) -> Floats:
        totals = values.sum(axis=1, keepdims=True)
        return values / np.where(totals > 0, totals, 1)

    pooled = shares.sum(axis=0)
    per_share = 1 if worth is None else worth.sum(axis=0) / np.where(pooled > 0, pooled, 1)
    fallback = normalized(normalized(shares) + normalized((shares > 0).astype(float)))
    return normalized((1 - DEFENSIVE) * normalized(shares * per_share) + DEFENSIVE * fallback)


def onward_importance(levels: Sequence[NDArray[np.int32]], regions: Floats) -> Floats:
    """For each zone, what a package that leaves a scattering there is worth, in new packets per unit weight.

    `regions` holds the sums of the finest level. A region with little evidence leans on the larger one around it.
    """
    evidence = 3.0  # new packets' worth
    worth, weight = regions[:, 0], regions[:, 2]
    estimate = np.full(len(regions), (worth.sum() + 1) / (weight.sum() + 1))
    for level in levels:
        parent = np.zeros(len(regions), dtype=np.int32)
        parent[levels[-1]] = level
        seen, spent = (np.bincount(parent, sums)[parent] for sums in (worth, weight))
        estimate = (seen + evidence) / (spent + evidence / estimate)
    return estimate[levels[-1]]
