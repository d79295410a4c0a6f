"""An observed image, and a model as that image would show it."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.fitting.likelihood import Comparison, seen_by
from skirtpol.results import Image, Result
from skirtpol.results.stokes import LETTERS
from skirtpol.results.values import Operator, ratio
from skirtpol.results.view import ImageView


@dataclass(frozen=True, eq=False)
class ImageData:
    """An image to fit, and what the telescope did to the light. Masked pixels and those without errors are left out.

    The model is blurred in Q and U and put on the image's pixels. Its instrument must cover them, best with a margin
    for the PSF: see `Image.matching_instrument`. The image's noise counts with its correlations between pixels.

    Parameters
    ----------
    image
        From `observed_image`, perhaps cropped, masked or made azimuthal.
    instrument
        The name of the model's instrument that stands for it. With None, the model must have only one.
    stokes
        The letters to fit, where Q and U of an azimuthal image are Qφ and Uφ. With None that is Qφ alone, and in any
        other image all that were measured.
    fwhm, position_angle, psf, psf_pixel_size
        The blur, as in `Image.convolve`. With neither `fwhm` nor `psf`, it is the image's Gaussian beam if it has one.
    coronagraph
        A radius, as a length or an angle. The model's light within it is blocked before the blur, and those pixels of
        the image are left out.
    free_scale
        Multiply the model by the factor that fits best, as an image without a flux calibration needs.
    """

    image: Image
    _: KW_ONLY
    instrument: str | None = None
    stokes: str | None = None
    fwhm: u.Quantity | None = None
    position_angle: u.Quantity | None = None
    psf: Any = None
    psf_pixel_size: u.Quantity | None = None
    coronagraph: u.Quantity | None = None
    free_scale: bool = False

    def __post_init__(self) -> None:
        image = _checks.instance("image", self.image, Image)
        _checks.instance("free_scale", self.free_scale, bool)
        if self.instrument is not None:
            _checks.instance("instrument", self.instrument, str)
        letters = self.stokes
        if letters is None:
            letters = "Q" if image.is_azimuthal else image.measured
        if not isinstance(letters, str):
            raise ModelTypeError(f'stokes must be letters like "QU", not {letters!r:.80}')
        if not letters or not set(letters) <= set(image.measured):
            raise ModelError(f"stokes must be out of {image.measured!r}, which have values and errors, not {letters!r}")
        view = ImageView(image)
        if not self.free_scale and view.flux(image.unit)[1] != u.Jy:
            raise ModelError(f'an image in "{image.unit}" has no flux calibration: give free_scale=True')
        values: dict[str, Any] = {"stokes": "".join(letter for letter in LETTERS if letter in letters)}
        if self.coronagraph is not None:
            values["image"] = image.masked(self.coronagraph)
        if self.fwhm is None and self.psf is None and (beam := view.gaussian):
            values["fwhm"] = np.array([beam.major, beam.minor]) / view.frame.distance * u.rad
            values["position_angle"] = beam.position_angle * u.rad
        vars(self).update(values)
        if any(each is not None for each in self._blur.values()):
            view.check_blur(**self._blur)
        if not self._used.any():
            raise ModelError(f"the image has no pixel with a positive error of {self.stokes}")

    @property
    def _blur(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("fwhm", "position_angle", "psf", "psf_pixel_size")}

    @property
    def _rows(self) -> list[int]:
        return [LETTERS.index(letter) for letter in self.stokes or ""]

    @property
    def _used(self) -> Any:
        """Shape (letter, wavelength, y, x)."""
        return (self.image.stokes_error.value[self._rows] > 0) & ~self.image.mask

    def _comparison(self) -> Comparison:
        return _Pixels(self)

    def _model(self, result: Result, scale: float) -> Image:
        """By the image's own operations, which carry the errors along."""
        model: Image = seen_by(result, self.instrument)
        model = model if self.coronagraph is None else model * ~model.masked(self.coronagraph).mask
        if self.fwhm is not None or self.psf is not None:
            model = model.convolve(**self._blur, edges="open")
        model = model.on_pixels_of(self.image)
        return model * (scale * self._scale_unit) if self.free_scale else model

    @property
    def _scale_unit(self) -> u.UnitBase:
        return u.one if ImageView(self.image).flux(self.image.unit)[1] == u.Jy else self.image.unit / (u.Jy / u.pix)

    def _residuals(self, model: Image) -> Image:
        return self.image - model


class _Pixels(Comparison):
    """The steps of `ImageData._model` for the values alone, which is far quicker."""

    def __init__(self, observed: ImageData) -> None:
        image, view = observed.image, ImageView(observed.image)
        self.free_scale, self._name, self._coronagraph = observed.free_scale, observed.instrument, observed.coronagraph
        self._letters, self._where, self._smear = observed._rows, observed._used, observed._blur
        self._frame, self._wavelengths = view.frame, image.wavelengths
        self._turn = None if view.tangents is None else np.exp(-2j * view.tangents)
        errors, (janskys, unit) = image.stokes_error.value[self._letters], view.flux(image.unit)
        self.data = image.stokes.value[self._letters][self._where] / errors[self._where]
        self._errors = (errors * (janskys[:, None, None] if unit == u.Jy else 1))[self._where]
        self._power = None if view.draws is None else _power_of(view.draws[:, self._letters])
        self._operator: tuple[Any, Operator] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_operator": None}

    def sample(self, result: Result) -> Floats:
        seen = seen_by(result, self._name)
        view = ImageView(seen)
        frame = view.frame
        key = frame.shape, frame.pixel_size, frame.center, frame.distance, seen.wavelengths.value.tolist()
        if self._operator is None or self._operator[0] != key:
            self._operator = key, self._operator_for(view, seen.unit)
        turns = self._turn is not None and bool({1, 2} & set(self._letters))
        needed, planes = sorted({*self._letters, *[1, 2] * turns}), np.zeros((4, *self._where.shape[1:]))
        planes[needed] = self._operator[1](seen.stokes.value[needed])
        if turns:
            linear = (planes[1] + 1j * planes[2]) * self._turn
            planes[1:3] = linear.real, linear.imag
        return planes[self._letters][self._where] / self._errors

    def _operator_for(self, model: ImageView, unit: u.UnitBase) -> Operator:
        """From planes of the model to Jy in the pixels of the image."""
        from skirtpol.results.apertures import regridding

        frame, (sums, filled) = model.frame, regridding(model.frame, self._frame)
        if missed := np.count_nonzero(self._where.any(axis=(0, 1)) & ~filled):
            raise ModelError(
                f"the model's frame, with {frame.described()}, misses {missed} pixels of the image, which has "
                f"{self._frame.described()}: use image.matching_instrument, or crop the image"
            )
        radius = -1 if self._coronagraph is None else frame.length("coronagraph", self._coronagraph)
        is_sharp, is_open = self._smear["fwhm"] is None and self._smear["psf"] is None, frame.radii((0, 0)) > radius
        blur = np.asarray if is_sharp else model.blur(**self._smear)
        indices = [model.wavelength_index(each) for each in self._wavelengths]
        factors = model.flux(unit)[0][indices, None, None] * is_open
        return lambda planes: sums.apply(blur(planes[:, indices] * factors))

    def correlated(self, rows: Floats) -> Floats:
        from scipy import fft

        if self._power is None:
            return rows
        planes = np.zeros((len(rows), *self._where.shape))
        planes[:, self._where] = rows
        return fft.irfft2(fft.rfft2(planes) * self._power, planes.shape[-2:])[:, self._where]


def _power_of(draws: Any) -> Floats:
    """The power spectrum of each plane's noise, with a mean of 1."""
    from scipy import fft

    power = sum(np.abs(fft.rfft2(draw)) ** 2 for draw in draws)
    return ratio(power, np.square(draws).sum(axis=(0, -2, -1))[..., None, None])
