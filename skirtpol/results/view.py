"""What the other packages may ask of an image."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import astropy.units as u

from skirtpol.results import convolution
from skirtpol.results.image import Image
from skirtpol.results.values import Operator


class ImageView:
    """In SI units. `draws` are those of `Values.noise`, and None if the pixels share no noise."""

    def __init__(self, image: Image) -> None:
        self._image, values, pole = image, image._values, image._view.pole
        self.frame, self.flux, self.wavelength_index = image._frame, image._flux, image._wavelength_index
        self.gaussian = image._view.beam and image._view.beam.gaussian
        self.tangents = None if pole is None else image._tangents(pole)  # the position angles of +Qφ
        self.draws = None if values.independent else values.noise

    def check_blur(self, **arguments: Any) -> None:
        """Raise the error that `convolve` would. One draw of one wavelength keeps it quick."""
        image, values = self._image, self._image._values.at(0)
        bare = replace(values, noise=values.noise[:1])  # type: ignore[index]
        Image(bare, image.unit, image._metres[:1], replace(image._view, azimuthal=False, pole=None)).convolve(
            **arguments
        )

    def blur(
        self, fwhm: u.Quantity | None, position_angle: u.Quantity | None, psf: Any, psf_pixel_size: u.Quantity | None
    ) -> Operator:
        """What `convolve` with open edges does to bare planes, given arguments that it has accepted."""
        if psf is None:
            return convolution.gaussian_blur(self._image._gaussian(fwhm, position_angle), self.frame, False).apply
        size = None if psf_pixel_size is None else self._image._size("psf_pixel_size", psf_pixel_size)
        return convolution.kernel_blur(convolution.psf_kernel(psf, size, self.frame), self.frame, False).apply
