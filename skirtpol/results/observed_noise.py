"""The noise of an observation: its size from Uφ, and draws that carry its correlations between pixels."""

from typing import Any

import numpy as np
from scipy import fft, ndimage

from skirtpol._checks import Floats
from skirtpol._estimates import ratio
from skirtpol.errors import ModelError
from skirtpol.instruments import Frame
from skirtpol.results.convolution import Gaussian
from skirtpol.results.values import Draws, root

RING_WIDTH = 2  # in pixels
RING_PIXELS = 100  # at least, so that the noise of a ring is known to 7%
DRAWN_VALUES = 2**22  # for each Stokes parameter, if that allows from 4 to 64 draws


def ring_noise(u_phi: Floats, radii: Floats, valid: Any) -> Floats:
    """The rms of Uφ (y, x) in rings, interpolated to each pixel. `radii` are in pixels."""
    order = np.argsort(radii[valid], kind="stable")
    distances, values = radii[valid][order], u_phi[valid][order]
    if len(values) < RING_PIXELS or not values.any():
        problem = f"has only {len(values)} pixels" if values.any() else "is zero"
        raise ModelError(f"the noise cannot be taken from Uφ, which {problem}: give errors=")
    starts = [0]
    while True:
        end = max(starts[-1] + RING_PIXELS, int(np.searchsorted(distances, distances[starts[-1]] + RING_WIDTH)))
        if end + RING_PIXELS > len(values):
            break
        starts.append(end)
    counts, scale = np.diff([*starts, len(values)]), np.abs(values).max()
    middles, variances = (np.add.reduceat(each, starts) / counts for each in (distances, (values / scale) ** 2))
    return np.interp(radii, middles, np.sqrt(variances)) * scale


def measured_power(u_phi: Floats, noise: Floats) -> Floats:
    """The power spectrum (y, x) of Uφ in units of its noise."""
    return ndimage.uniform_filter(np.abs(fft.fft2(ratio(u_phi, noise))) ** 2, 3, mode="wrap")


def gaussian_power(gaussian: Gaussian, frame: Frame) -> Floats:
    """That of noise whose correlation between two pixels falls as this Gaussian does."""
    x, y = (fft.fftfreq(count) * count * size for count, size in zip(frame.counts, frame.pixel_size, strict=True))
    (xx, xy), (_, yy) = np.linalg.inv(gaussian.covariance())
    return fft.fft2(16.0 ** -(xx * x**2 + 2 * xy * x * y[:, None] + yy * y[:, None] ** 2)).real


def draws_of(shape: tuple[int, ...], power: Floats | None, seed: int) -> Draws:
    """Draws (draws, 4, *shape) of noise with this power spectrum, or of independent pixels. See `Values.noise`."""
    count, rng = int(np.clip(DRAWN_VALUES // np.prod(shape), 4, 64)), np.random.default_rng(seed)
    draws = rng.standard_normal((count, 4, *shape), np.float32) / np.float32(np.sqrt(count))
    if power is not None:
        amplitude = root(power / power.mean(axis=(-2, -1), keepdims=True) * (shape[-2] * shape[-1] / count))
        amplitude = amplitude[..., : shape[-1] // 2 + 1].astype(np.float32)
        for draw in draws:  # only the phases are random, which steadies the errors of large sums
            draw[...] = fft.irfft2(np.sign(fft.rfft2(draw)) * amplitude, shape[-2:])
    return draws
