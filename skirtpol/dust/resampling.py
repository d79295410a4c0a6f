"""A smooth matrix through the rows of a table that is too coarse to be taken as linear in cos θ."""

from collections.abc import Callable

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.optics import S11, S12, S22, S33, S34, S44


def interpolant(angles: Floats, matrix: Floats) -> Callable[[Floats], Floats]:
    """The matrix as a function of angle, from rows at rising angles that nearly or wholly span 0 to π.

    log S11 and the ratios to S11 are cubics in θ, which follow a forward peak far better than straight lines do.
    """
    phase = matrix[:, S11]
    logarithmic = bool((phase > 0).all())
    curves = matrix / np.where(phase > 0, phase, 1)[:, None]
    curves[:, S11] = np.log(phase) if logarithmic else phase
    angles, curves = _reaching_the_poles(angles, curves, extrapolate=logarithmic)
    slopes = _slopes(angles, curves)

    def matrix_at(wanted: Floats) -> Floats:
        row = np.clip(np.searchsorted(angles, wanted, side="right") - 1, 0, len(angles) - 2)
        step = (angles[row + 1] - angles[row])[:, None]
        t = (wanted - angles[row])[:, None] / step
        values = curves[row] + t * t * (3 - 2 * t) * (curves[row + 1] - curves[row])
        values += step * t * (1 - t) * ((1 - t) * slopes[row] - t * slopes[row + 1])
        scale = np.exp(values[:, S11]) if logarithmic else np.maximum(values[:, S11], 0)
        values[:, S11] = 1
        return scale[:, None] * _made_physical(values)

    return matrix_at


def excess_polarization(matrix: Floats) -> Floats:
    """By how much of S11 each matrix (..., 6) can make the polarized intensity exceed the total; physical if ≤ 0.

    Fully polarized light with Q/I = q leaves with intensity S11 + q S12, and with a polarized intensity whose square
    is (S12 + q S22)² + (1 - q²) σ² at most, σ being the larger singular value of the block that acts on U and V.
    """
    s11, s12, s22 = (matrix[..., element] for element in (S11, S12, S22))
    block = _block_gain(matrix)
    # The excess of polarized over total intensity, both squared, is a parabola in q: try its ends and its vertex.
    curvature = s22**2 - s12**2 - block**2
    vertex = np.clip(s12 * (s11 - s22) / np.where(curvature < 0, curvature, -np.inf), -1, 1)
    excess = [np.hypot(s12 + q * s22, np.sqrt(1 - q * q) * block) - (s11 + q * s12) for q in (-1, 0, 1, vertex)]
    return np.max(excess, axis=0) / np.where(s11 > 0, s11, np.finfo(float).tiny ** 0.25)


def _block_gain(matrix: Floats) -> Floats:
    s33, s34, s44 = (matrix[..., element] for element in (S33, S34, S44))
    return (np.hypot(s33 + s44, 2 * s34) + np.abs(s33 - s44)) / 2


def _made_physical(ratios: Floats) -> Floats:
    """Take out the slight excess over 100% polarization that rounding and interpolation leave in a matrix / S11."""
    ratios[:, S12] = np.clip(ratios[:, S12], -1, 1)
    ratios[:, S22] = np.clip(ratios[:, S22], 2 * np.abs(ratios[:, S12]) - 1, 1)
    # The largest gain of the U-V block that `excess_polarization` allows beside these two.
    s12, s22 = ratios[:, S12], ratios[:, S22]
    allowed = (np.sqrt(np.maximum((1 + s22) ** 2 - 4 * s12**2, 0)) + 1 - s22) / 2
    gain = _block_gain(ratios)
    ratios[:, S33:] *= np.where(gain > allowed, allowed / np.where(gain > 0, gain, 1), 1)[:, None]
    return ratios


def _reaching_the_poles(angles: Floats, curves: Floats, *, extrapolate: bool) -> tuple[Floats, Floats]:
    """Add rows at 0 and π where they are missing. Every element is even in θ about both."""

    def row_at_pole(distances: Floats, rows: Floats) -> Floats:
        near, far = distances[:2]
        if not extrapolate or near > 1.001 * (far - near):
            return rows[0]
        return rows[0] + (rows[0] - rows[1]) * near**2 / (far**2 - near**2)

    if angles[0] > 0:
        angles, curves = np.append(0.0, angles), np.vstack([row_at_pole(angles, curves), curves])
    if angles[-1] < np.pi:
        angles, curves = np.append(angles, np.pi), np.vstack([curves, row_at_pole(np.pi - angles[::-1], curves[::-1])])
    return angles, curves


def _slopes(angles: Floats, curves: Floats) -> Floats:
    """Slopes of parabolas through three rows, level at both poles.

    Where the curvature jumps, they are limited as by Steffen (1990, A&A 239, 443), so that a spike causes no ringing.
    """
    steps = np.diff(angles)[:, None]
    secants = np.diff(curves, axis=0) / steps
    before, after, spans = secants[:-1], secants[1:], steps[:-1] + steps[1:]
    parabola = (before * steps[1:] + after * steps[:-1]) / spans
    limited = (np.sign(before) + np.sign(after)) * np.min(np.abs([before, after, parabola / 2]), axis=0)
    bends = np.pad((after - before) / spans, ((1, 1), (0, 0)))
    around = np.array([bends[:-2], bends[1:-1], bends[2:]])
    smooth = (around * np.sign(around[1])).min(axis=0) > np.abs(around).max(axis=0) / 5
    return np.pad(np.where(smooth, parabola, limited), ((1, 1), (0, 0)))
