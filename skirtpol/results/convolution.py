"""Blurring by a Gaussian beam or a point-spread function, without drowning faint pixels in rounding errors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.instruments import Frame
from skirtpol.results.pixels import SkyFrame
from skirtpol.results.values import Operator, WeightedSum

SIGMA_PER_FWHM = 1 / math.sqrt(8 * math.log(2))
REACH = 10  # in sigma, where a Gaussian has fallen by 21 decades
LAYER = 1e-8  # the range of brightness that goes through one Fourier transform
MAX_KERNEL_PIXELS = 2**24


@dataclass(frozen=True)
class Gaussian:
    """Full widths at half maximum in metres, and the position angle of the first in radians."""

    major: float
    minor: float
    position_angle: float = 0.0

    def covariance(self) -> Floats:
        """In (x, y), and in units of FWHM²."""
        sin, cos = math.sin(self.position_angle), math.cos(self.position_angle)
        axes = np.array([[-sin * self.major, cos * self.major], [cos * self.minor, sin * self.minor]])
        return axes.T @ axes

    def scaled(self, factor: float) -> Gaussian:
        return Gaussian(self.major * factor, self.minor * factor, self.position_angle)

    def after(self, other: Gaussian) -> Gaussian:
        (minor, major), axes = np.linalg.eigh(self.covariance() + other.covariance())
        return Gaussian(math.sqrt(major), math.sqrt(minor), math.atan2(-axes[0, 1], axes[1, 1]) % math.pi)


@dataclass(frozen=True)
class Beam:
    """What an image has been convolved with."""

    solid_angle: float | None  # a point source's flux over its peak brightness; None if that is not known
    gaussian: Gaussian | None


@dataclass(frozen=True)
class View:
    """All about an image but its numbers."""

    name: str
    frame: SkyFrame
    beam: Beam | None = None
    azimuthal: bool = False  # Q and U are Qφ and Uφ
    pole: tuple[float, float] | None = None  # about which they are; older pickles do not know
    origins: frozenset[int] = frozenset()  # the seeds of the noise: images that share none are independent
    on_sky: bool = False  # plots have the axes of an observer unless they are told otherwise

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, frame=state.get("frame") or state["pixels"])  # its name in older pickles

    def require_north(self, action: str) -> None:
        if self.azimuthal:
            raise ModelError(f"{action} needs Q and U, not Qφ and Uφ: call it before azimuthal()")


def gaussian_blur(gaussian: Gaussian, frame: Frame, reflect: bool) -> WeightedSum:
    """The beam is sampled at the pixels' centres, which keeps its width until it is about as narrow as a pixel."""
    from scipy.ndimage import convolve1d

    covariance = gaussian.covariance() * SIGMA_PER_FWHM**2 / np.outer(frame.pixel_size, frame.pixel_size)
    sigmas = np.sqrt(np.diag(covariance))
    halves = [math.ceil(REACH * sigma) for sigma in sigmas]
    slanted = abs(covariance[0, 1]) > 1e-12 * sigmas.prod()
    _require_small(halves if slanted else [max(halves), 0])
    x, y = (np.arange(-half, half + 1.0) for half in halves)
    if slanted:
        (xx, xy), (_, yy) = np.linalg.inv(covariance)
        kernel = np.exp(-(xx * x**2 + 2 * xy * x * y[:, None] + yy * y[:, None] ** 2) / 2)
        kernel[kernel < 1e-14] = 0  # less would be lost in the rounding of the transforms
        return kernel_blur(kernel / kernel.sum(), frame, reflect)
    profiles = [np.exp(-((offsets / sigma) ** 2) / 2) for offsets, sigma in zip((x, y), sigmas, strict=True)]
    along_x, along_y = (profile / profile.sum() for profile in profiles)
    mode = "reflect" if reflect else "constant"

    def blur(planes: Floats, power: int) -> Floats:
        return convolve1d(convolve1d(planes, along_x**power, axis=-1, mode=mode), along_y**power, axis=-2, mode=mode)

    return WeightedSum(lambda planes: blur(planes, 1), lambda planes: blur(planes, 2), along_x.max() * along_y.max())


def kernel_blur(kernel: Floats, frame: Frame, reflect: bool) -> WeightedSum:
    """Convolution with a kernel of odd sizes that sums to 1."""
    shape = frame.shape
    return WeightedSum(_convolver(kernel, shape, reflect), _convolver(kernel**2, shape, reflect), kernel.max())


def psf_kernel(psf: Any, psf_pixel_size: Floats | None, frame: Frame) -> Floats:
    """A user's PSF on the pixels of the image, with a sum of 1."""
    from skirtpol.results.apertures import overlaps

    given = np.asarray(getattr(psf, "value", psf))
    if given.dtype.kind not in "buif":
        raise ModelTypeError(f"psf must be an array of real numbers, not {type(psf).__name__}")
    if given.ndim != 2:
        raise ModelError(f"psf must have two axes, (y, x), not shape {given.shape}")
    kernel = given.astype(float)
    bad = ~np.isfinite(kernel) | np.ma.getmaskarray(psf if np.ma.isMaskedArray(psf) else kernel)
    if bad.any():
        raise ModelError(f"psf must be finite and not masked, which it is not at {np.argwhere(bad)[0].tolist()}")
    if not kernel.sum() > 0:
        raise ModelError(f"psf must have a positive sum, not {kernel.sum():g}")
    if psf_pixel_size is not None:
        counts, steps = kernel.shape[::-1], psf_pixel_size / frame.pixel_size
        halves = [max(0, math.ceil(count * step / 2 - 0.5 - 1e-9)) for count, step in zip(counts, steps, strict=True)]
        _require_small(halves)
        x, y = (
            overlaps((np.arange(count + 1) - count / 2) * step, np.arange(-half, half + 2) - 0.5)
            for count, step, half in zip(counts, steps, halves, strict=True)
        )
        kernel = y @ kernel @ x.T
    elif not all(count % 2 for count in kernel.shape):
        raise ModelError(
            f"a psf of shape {kernel.shape} has no middle pixel: crop it to odd sizes about its centre, or, if it is "
            "centred between pixels, give psf_pixel_size"
        )
    return kernel / kernel.sum()


def _require_small(halves: list[int]) -> None:
    size = math.prod(2 * half + 1 for half in halves)
    if size > MAX_KERNEL_PIXELS:
        raise ModelError(f"the beam covers {size:.3g} pixels, and at most {MAX_KERNEL_PIXELS} are allowed")


def _convolver(kernel: Floats, shape: tuple[int, int], reflect: bool) -> Operator:
    """A transform spreads 1e-16 of the peak everywhere, so each layer of brightness goes alone, within its reach."""
    from scipy import fft

    full = [count + extent - 1 for count, extent in zip(shape, kernel.shape, strict=True)]
    padded = [fft.next_fast_len(length, real=True) for length in full]
    transfer, support = fft.rfft2(kernel, padded), fft.rfft2(kernel != 0, padded)

    def spread(planes: Any, spectrum: Any) -> Floats:
        return fft.irfft2(fft.rfft2(planes, padded) * spectrum, padded)[..., : full[0], : full[1]]

    def convolve(planes: Floats) -> Floats:
        rest, total = planes.copy(), np.zeros((*planes.shape[:-2], *full))
        while rest.any():
            sizes = np.abs(rest)
            layer = ~(sizes < LAYER * sizes.max(axis=(-2, -1), keepdims=True)) & (rest != 0)
            total += np.where(spread(layer, support) > 0.5, spread(np.where(layer, rest, 0), transfer), 0)
            rest[layer] = 0
        return _cropped(_cropped(total, -2, shape[0], reflect), -1, shape[1], reflect)

    return convolve


def _cropped(full: Floats, axis: int, count: int, reflect: bool) -> Floats:
    """The middle part along an axis. With `reflect`, the light beyond it is folded back in."""
    rows = np.moveaxis(full, axis, 0)
    margin = (len(rows) - count) // 2
    kept = rows[margin : margin + count].copy()
    if reflect:
        mirrored = np.pad(np.arange(count), margin, mode="symmetric")
        for outside in (*range(margin), *range(margin + count, len(rows))):
            kept[mirrored[outside]] += rows[outside]
    return np.moveaxis(kept, 0, axis)
