"""Sums over parts of an image. A pixel counts by the share of its area that lies inside."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import sparse

from skirtpol._checks import Floats
from skirtpol._estimates import ratio
from skirtpol.instruments import Frame
from skirtpol.results.values import WeightedSum

Weights = Any  # a sparse array (sums, pixels in C order)

SLIVER = 1e-9  # an overlap this small is rounding, and must not let in a star that is 17 decades brighter
SUBPIXELS = 8  # along each side of a pixel, for slanted cuts


def as_sum(weights: Weights, shape: tuple[int, ...]) -> WeightedSum:
    """The operator that gives each row of `weights` a place in an array of `shape`."""
    weights = sparse.csr_array(weights)
    weights.eliminate_zeros()
    squared = weights.power(2)

    def product(matrix: Weights, planes: Floats) -> Floats:
        flat = planes.reshape(-1, matrix.shape[1])
        return np.asarray(matrix @ flat.T).T.reshape((*planes.shape[:-2], *shape))

    return WeightedSum(
        lambda planes: product(weights, planes),
        lambda planes: product(squared, planes),
        peak=weights.max(axis=1).toarray().reshape(shape),
        single=(np.diff(weights.indptr) == 1).reshape(shape),
        disjoint=np.bincount(weights.indices).max(initial=0) <= 1,
    )


def averaging(weights: Weights, areas: Weights) -> Weights:
    """Each row of the weights over the sum of that row of the areas, unless it is empty."""
    return sparse.diags_array(ratio(1, areas.sum(axis=1))) @ weights


def without(weights: Weights, blank: Any) -> Weights:
    """Weights that leave out the blank pixels (y, x)."""
    return weights @ sparse.diags_array(1.0 - blank.ravel()) if np.any(blank) else weights


def overlaps(old: Floats, new: Floats) -> Weights:
    """The share of each old interval (columns) that lies in each new one (rows), from their rising edges."""
    cuts = np.union1d(old, new)
    cuts = cuts[(cuts >= max(old[0], new[0])) & (cuts <= min(old[-1], new[-1]))]
    rows, columns = (np.searchsorted(edges, cuts[:-1], side="right") - 1 for edges in (new, old))
    lengths = np.diff(cuts)
    kept = lengths > SLIVER * np.minimum(np.diff(old)[columns], np.diff(new)[rows])
    shares = lengths / np.diff(old)[columns]
    return sparse.csr_array((shares[kept], (rows[kept], columns[kept])), shape=(len(new) - 1, len(old) - 1))


def block_sums(frame: Frame, counts: tuple[int, int]) -> WeightedSum:
    """The same field on other pixels."""
    x, y = (
        overlaps(np.arange(old + 1.0) * new, np.arange(new + 1.0) * old)  # whole numbers, so exact
        for old, new in zip(frame.counts, counts, strict=True)
    )
    return as_sum(sparse.kron(y, x, format="csr"), counts[::-1])


def regridding(old: Frame, new: Frame) -> tuple[WeightedSum, Any]:
    """Flux shared out by area over other pixels on the sky, and those of them (y, x) that the old frame fills."""
    shares, filled = [], []
    for axis in 0, 1:
        # Counted in old pixels, and rounded so that edges which are meant to meet do.
        edges = ((new.edges(axis) * (old.distance / new.distance) - old.edges(axis)[0]) / old.pixel_size[axis]).round(7)
        shares.append(overlaps(np.arange(old.counts[axis] + 1.0), edges))
        filled.append((edges[:-1] >= 0) & (edges[1:] <= old.counts[axis]))
    return as_sum(sparse.kron(*shares[::-1], format="csr"), new.shape), np.outer(*filled[::-1])


def strip(frame: Frame, along: int, lower: float, upper: float) -> Weights:
    """One sum for each pixel along an axis, between two positions across it."""
    across = overlaps(frame.edges(1 - along), np.array([lower, upper]))
    each = sparse.eye_array(frame.counts[along])
    return sparse.kron(*((each, across) if along else (across, each)), format="csr")


def slanted_strip(
    frame: Frame, center: tuple[float, float], position_angle: float, width: float
) -> tuple[Weights, Floats]:
    """Sums a pixel apart along a line through `center`, and their distances from it towards the position angle."""
    along_x, along_y = -math.sin(position_angle), math.cos(position_angle)
    dx, dy = frame.pixel_size
    step = 1 / math.hypot(along_x / dx, along_y / dy)
    x, y = (offsets.ravel() for offsets in np.meshgrid(frame.centers(0) - center[0], frame.centers(1) - center[1]))
    near = np.flatnonzero(np.abs(x * along_y - y * along_x) < width / 2 + math.hypot(dx, dy))
    reach = (abs(along_y) * dx + abs(along_x) * dy) / SUBPIXELS  # of a subpixel, across the line
    bins, columns, shares = [], [], []
    for shift_x, shift_y in itertools.product((np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5, repeat=2):
        sub_x, sub_y = x[near] + shift_x * dx, y[near] + shift_y * dy
        across = sub_x * along_y - sub_y * along_x
        share = (np.minimum(across + reach / 2, width / 2) - np.maximum(across - reach / 2, -width / 2)) / reach
        inside = share > SLIVER * min(1, width / reach)
        bins.append(np.rint((sub_x * along_x + sub_y * along_y)[inside] / step))
        columns.append(near[inside])
        shares.append(share[inside] / SUBPIXELS**2)
    steps, rows = np.unique(np.concatenate(bins), return_inverse=True)
    weights = sparse.csr_array((np.concatenate(shares), (rows, np.concatenate(columns))), shape=(len(steps), len(x)))
    return weights, steps * step


def rings(frame: Frame, center: tuple[float, float], radii: Floats) -> Weights:
    """One sum for each ring between rising radii, with exact areas."""
    scale = max(frame.pixel_size)
    x, y = ((frame.edges(axis) - center[axis]) / scale for axis in (0, 1))
    left, bottom = (corner.ravel() for corner in np.meshgrid(x[:-1], y[:-1]))
    right, top = (corner.ravel() for corner in np.meshgrid(x[1:], y[1:]))
    nearest = np.hypot(np.clip(0, left, right), np.clip(0, bottom, top))
    farthest = np.hypot(np.maximum(-left, right), np.maximum(-bottom, top))

    def covered(radius: float, which: Any) -> Floats:
        share = (farthest[which] <= radius).astype(float)
        crossed = (nearest[which] < radius) & (radius < farthest[which])
        x0, x1, y0, y1 = (side[which[crossed]] for side in (left, right, bottom, top))
        corners = [(x1, y1, 1), (x0, y0, 1), (x0, y1, -1), (x1, y0, -1)]
        if crossed.any():
            share[crossed] = sum(sign * _quadrant(a, b, radius) for a, b, sign in corners) / ((x1 - x0) * (y1 - y0))
        return share

    rows = []
    for inner, outer in itertools.pairwise(radii / scale):
        touched = np.flatnonzero((nearest < outer) & (farthest > inner))
        share = covered(outer, touched) - covered(inner, touched)
        kept = share > SLIVER * share.max(initial=0)
        rows.append(sparse.csr_array((share[kept], touched[kept], [0, kept.sum()]), shape=(1, len(left))))
    return sparse.vstack(rows, format="csr")


def _quadrant(x: Floats, y: Floats, radius: float) -> Floats:
    """The signed area that a circle about the origin shares with the rectangle from the origin to (x, y)."""

    def height(at: Floats) -> Floats:
        return np.sqrt((radius - at) * (radius + at))

    def under_arc(end: Floats) -> Floats:
        return (end * height(end) + radius**2 * np.arctan2(end, height(end))) / 2

    width, tall = np.minimum(np.abs(x), radius), np.minimum(np.abs(y), radius)
    flat = np.minimum(width, height(tall))
    return np.sign(x) * np.sign(y) * (flat * tall + under_arc(width) - under_arc(flat))
