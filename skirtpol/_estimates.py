"""What a run measured, as plain arrays: the border between the engine and the results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

COVARIANCE_PAIRS = ((0, 1), (0, 2), (1, 2), (0, 3))  # IQ, IU, QU, IV


@dataclass(frozen=True, eq=False)
class Light:
    """Flux densities in Jy. The shape S is (wavelengths, y, x) for an image and (wavelengths,) for an SED.

    Direct light is unpolarized and is estimated independently of scattered light, so their variances add.
    """

    scattered: Floats  # (4, *S)
    scattered_variance: Floats  # (4, *S), of the mean
    scattered_covariance: Floats  # (4, *S), of the mean, for COVARIANCE_PAIRS
    scattered_count: NDArray[np.int64]  # S: independent batches that contributed
    direct: Floats  # S
    direct_variance: Floats  # S
    direct_count: NDArray[np.int64]  # S; the exact light of a point source counts in every batch


@dataclass(frozen=True, eq=False)
class InstrumentEstimate:
    """One instrument's light. Image columns run to the right (west) and rows to the north."""

    sed: Light  # all flux, also outside the frame
    image: Light | None  # per pixel; None without a field of view
    # (draws, 4, wavelengths, y, x) in Jy. Pixels are correlated, so the variance of a linear function f of the
    # total image is not a sum over pixels: it is estimated by sum(f(draw) ** 2 for draw in noise).
    noise: NDArray[np.floating] | None
    heavy: NDArray[np.bool_]  # (wavelengths,): a few heavy packets dominate the noise


@dataclass(frozen=True, eq=False)
class RunEstimate:
    """All that the packets of a run have shown."""

    packets: int
    batches: int
    lost_packets: int
    instruments: tuple[InstrumentEstimate, ...]
    budget: Floats  # (3, wavelengths) in W/m: emitted, absorbed, escaped
    budget_variance: Floats  # (3, wavelengths)
    absorbed: Floats | None  # (wavelengths, cells) in W/m, when the radiation field was asked for
    mean_intensity: Floats | None  # (wavelengths, cells) in W/m³/sr
