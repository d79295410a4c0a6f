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
from skirtpol._core.sampling.zoned_plan import GUIDE
from skirtpol.engine.scene import split_planes
from skirtpol.instruments import Frame

SED_SHARE = 0.1  # of an instrument's work, spent in proportion to flux wherever it falls
SPOT_CONTRAST = 1e-3
DEFENSIVE = 0.1  # of the packets, drawn as if there had been no pilot
MOMENT = 0.7  # 1 follows the variance that packets cause, and 0 their mean contribution, which is known better
LEAST_GUIDE_GAIN = 3.0  # in variance, for which guiding the scattered directions is importance its cost
GUIDED_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class PixelImportance:
    """For each frame, the importance of light in each block of pixels and outside the frame."""

    of_light: list[NDArray[np.float32]]
    of_rays: list[NDArray[np.float32]]  # the same, raised in faint pixels so that their rays are traced
    faint: list[NDArray[np.float32]]  # 1 in pixels that are far too faint to earn work by their importance

    @classmethod
    def even(cls, frames: Sequence[Frame]) -> PixelImportance:
        ones = [np.ones(frame.coarse().pixels + 1, dtype=np.float32) for frame in frames]
        return cls(ones, ones, ones)

    @classmethod
    def from_images(cls, frames: Sequence[Frame], images: Floats, power: float, faint: float) -> PixelImportance:
        """From (wavelength, slot) images on coarse frames. Each frame's light contributes 1 in all.

        Importance falls as the `power` of brightness, above a floor of `faint` times the 90th percentile.
        """
        totals = images.sum(axis=1, keepdims=True)
        pooled = np.mean(images / np.where(totals > 0, totals, 1), axis=0)
        triples = [
            _of_one_frame(plane, frame.shape, power, faint)
            for frame, plane in zip(frames, split_planes(frames, pooled, axis=0), strict=True)
        ]
        return cls(
            *([np.minimum(each, 1e30).astype(np.float32) for each in kind] for kind in zip(*triples, strict=True))
        )

    def of(self, images: Floats) -> Floats:
        """The contribution of the light of each wavelength."""
        return (images * np.concatenate(self.of_light)).sum(axis=1)


def _of_one_frame(plane: Floats, shape: tuple[int, int], power: float, faint: float) -> tuple[Floats, Floats, Floats]:
    total = plane.sum()
    if total <= 0:
        return np.ones_like(plane), np.ones_like(plane), np.zeros_like(plane)
    importance, faintness = np.full_like(plane, SED_SHARE / total), np.zeros_like(plane)
    pixels = plane[:-1]
    if pixels.any():
        smooth = _smoothed(pixels.reshape(shape)).ravel()
        floor = faint * _bright_level(np.sort(smooth[smooth > 0]))
        relative = (1 + smooth / floor) ** -power
        importance[:-1] += relative / (relative * pixels).sum()
        faintness[:-1] = floor / (smooth + 0.01 * floor)
    importance /= (importance * plane).sum()
    return importance, importance * (1 + faintness), (faintness > 10).astype(float)


def _bright_level(lit: Floats) -> float:
    """The 90th percentile. While few pixels are lit it can be one spot, which must not make all the rest seem faint."""
    level = lit[int(0.9 * (len(lit) - 1))]
    rest = lit[lit < level]
    is_spot = level == lit[-1] and len(rest) > 0 and rest[-1] < SPOT_CONTRAST * level
    return float(_bright_level(rest) if is_spot else level)


def _smoothed(image: Floats) -> Floats:
    """Fill the holes that chance has left, without letting a bright pixel spill into its neighbours."""

    def neighbours(values: Floats) -> Floats:
        return sliding_window_view(np.pad(values, 1, mode="edge"), (3, 3)).reshape(*values.shape, 9)

    smooth = np.maximum(np.sort(neighbours(image))[..., 4], image / 2)
    smooth[smooth == 0] = np.inf
    for _ in range(3):
        smooth = np.where(np.isinf(smooth), neighbours(smooth).min(axis=-1), smooth)
    return np.where(np.isinf(smooth), 0, smooth)


def refined_maps(maps: Floats, births: NDArray) -> Floats:
    """Move the edges of each map towards the numbers whose packets contributed most (after VEGAS; Lepage 1978)."""
    refined = maps.copy()
    for source, dimension in np.argwhere(births["contribution"].sum(axis=2) > 0):
        refined[source, dimension] = _refined_map(maps[source, dimension], births[source, dimension])
    return refined


def _deserved(births: NDArray) -> Floats:
    """By what factor a kind of packet should grow in number: the root of the noise that it causes for its work."""
    work = np.where(births["work"] > 0, births["work"], 1)
    return np.sqrt(births["pixel_square"] / work) ** MOMENT * (births["contribution"] / work) ** (1 - MOMENT)


def summed(records: NDArray, axis: int) -> NDArray:
    """The sum of each field of a pilot's records."""
    return records[..., None].view(float).sum(axis=axis).view(records.dtype)[..., 0]


def _refined_map(edges: Floats, histogram: NDArray) -> Floats:
    total = summed(histogram, 0)
    effective_packets = total["contribution"] ** 2 / total["square"] if total["square"] > 0 else 0
    # A few packets that all fall in one place are evidence too.
    filled = np.mean(histogram["contribution"] > 0)
    while len(histogram) > max(effective_packets / (16 * filled), 1):
        histogram = summed(histogram.reshape(-1, 2), 1)
    wanted = _deserved(histogram)
    if len(histogram) < 4 or not wanted.any():
        return edges
    bounds = edges[:: (len(edges) - 1) // len(histogram)]
    chances = (1 - DEFENSIVE) * wanted / wanted.sum() + DEFENSIVE * np.diff(bounds)
    cumulative = np.concatenate([[0], np.cumsum(chances)])
    refined = np.interp(np.linspace(0, 1, len(edges)), cumulative / cumulative[-1], bounds)
    refined[[0, -1]] = 0, 1
    return refined


def _normalized(values: Floats) -> Floats:
    totals = values.sum(axis=-1, keepdims=True)
    return values / np.where(totals > 0, totals, 1)


def source_chances(shares: Floats, chances: Floats | None = None, strata: NDArray | None = None) -> Floats:
    """How each wavelength's packets are divided over the sources, after a round that used `chances`."""
    wanted = shares
    if chances is not None and strata is not None:
        pooled = shares.sum(axis=0)
        wanted = shares * chances.sum(axis=0) * _deserved(summed(strata, 0)) / np.where(pooled > 0, pooled, 1)
    fallback = _normalized(_normalized(shares) + _normalized((shares > 0).astype(float)))
    return _normalized((1 - DEFENSIVE) * _normalized(wanted) + DEFENSIVE * fallback)


def direction_guides(contribution: Floats, square: Floats, weight: Floats) -> NDArray:
    """A GUIDE for each region, from its offspring in each band. Only a region with a clear preference gets a share."""
    total = contribution.sum(axis=1)
    natural = _normalized(weight)
    excess = np.divide(contribution**2 - square, natural, out=0 * square, where=natural > 1e-100).sum(axis=1)
    clear = (total**2 > 6 * square.sum(axis=1)) & (excess > LEAST_GUIDE_GAIN * total**2)
    padded = np.pad(_normalized(contribution), [(0, 0), (1, 1)], mode="edge")
    chances = _normalized(padded[:, 1:-1] + 0.15 * (padded[:, :-2] + padded[:, 2:]))
    guides = np.zeros(len(total), GUIDE)
    guides["share"], guides["cumulative"][:, 1:] = GUIDED_SHARE * clear, np.cumsum(chances, axis=1)
    return guides


def onward_importance(
    levels: Sequence[NDArray[np.int32]], contribution: Floats, weight: Floats, packets: int
) -> Floats:
    """For each zone, the importance of a package that leaves a scattering there, against that of a new packet.

    The sums are those of the finest regions. A region with little evidence leans on the larger one around it.
    """
    evidence = max(3.0, weight.sum() / packets)  # the scatterings of one long walk tell no more than a few
    estimate = np.full(len(weight), (contribution.sum() + 1) / (weight.sum() + 1))
    for level in levels:
        parent = np.zeros(len(weight), dtype=np.int32)
        parent[levels[-1]] = level
        seen, spent = (np.bincount(parent, sums)[parent] for sums in (contribution, weight))
        estimate = (seen + evidence) / (spent + evidence / estimate)
    return estimate[levels[-1]]
