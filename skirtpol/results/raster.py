"""Stokes parameters on pixels: where the pixels lie, and what their unit means."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.instruments import in_metres, plane_size
from skirtpol.results.convolution import View
from skirtpol.results.pixels import SkyFrame
from skirtpol.results.stokes import Stokes
from skirtpol.results.values import Values, read_only

if TYPE_CHECKING:
    from astropy.wcs import WCS


class Raster(Stokes):
    """What all operations on an image rest on."""

    def __init__(self, values: Values, unit: u.UnitBase, wavelengths: Floats, view: View) -> None:
        super().__init__(values, unit, wavelengths)
        self._stored_view = view

    @property
    def _view(self) -> View:
        return self._stored_view

    @property
    def _frame(self) -> SkyFrame:
        return self._view.frame

    @property
    def x(self) -> u.Quantity:
        """The centre of each column, in the unit of the instrument's field."""
        return self._frame.shown(self._frame.centers(0))

    @property
    def y(self) -> u.Quantity:
        """The centre of each row."""
        return self._frame.shown(self._frame.centers(1))

    @property
    def pixel_solid_angle(self) -> u.Quantity:
        """The solid angle of one pixel."""
        return (self._frame.solid_angle * u.sr).to(u.arcsec**2)

    @property
    def wcs(self) -> WCS:
        """The sky coordinates of the pixels."""
        from astropy.wcs import WCS

        wcs = WCS({key: value for key, value, _ in self._frame.sky_cards()})
        wcs.pixel_shape = self._frame.counts
        return wcs

    @property
    def mask(self) -> NDArray[np.bool_]:
        """The pixels (y, x) without data. Their values and errors are zero, and sums and means leave them out."""
        return read_only(np.broadcast_to(self._values.blank, self._frame.shape))

    @property
    def is_azimuthal(self) -> bool:
        """Whether `Q` and `U` are Qφ and Uφ."""
        return self._view.azimuthal

    def _from_north(self, action: str) -> tuple[Values, View]:
        """With Q and U in the place of Qφ and Uφ."""
        view, values = self._view, self._values
        if view.pole is None:
            view.require_north(action)
            return values, view
        self._require_both(action)
        return values.rotated(-self._tangents(view.pole)), replace(view, azimuthal=False, pole=None)

    def _about(self, pole: tuple[float, float]) -> tuple[Values, View]:
        """With Qφ and Uφ about this point."""
        if self._view.pole == pole:
            return self._values, self._view
        self._require_both("azimuthal")
        values, view = self._from_north("azimuthal")
        return values.rotated(self._tangents(pole)), replace(view, azimuthal=True, pole=pole)

    def _tangents(self, pole: tuple[float, float]) -> Floats:
        return self._frame.position_angles(pole) + math.pi / 2

    def _require_both(self, action: str) -> None:
        if ("Q" in self.measured) != ("U" in self.measured):
            raise ModelError(f"{action} needs both Q and U, or both Qφ and Uφ, and this image has only one of them")

    def _flux(self, unit: u.UnitBase) -> tuple[Floats, u.UnitBase]:
        """The flux, at each wavelength, of a pixel whose value in `unit` is 1; and its unit, Jy if that will do."""
        ones = np.ones(len(self._metres))
        for per in (u.one, u.pix, u.sr, u.beam):
            try:
                flux, flux_unit = (unit * per).to(u.Jy, ones, u.spectral_density(self._metres << u.m)), u.Jy
                break
            except u.UnitsError:
                continue
        else:
            per = _extent_in(unit)
            flux, flux_unit = ones, unit * per
        if per is not u.beam:
            return flux * (self._frame.solid_angle * u.sr.to(per) if per.is_equivalent(u.sr) else 1.0), flux_unit
        beam = self._view.beam
        if beam is None:
            raise ModelError(f"{unit} needs a beam: convolve the image first")
        if beam.solid_angle is None:
            raise ModelError(f"{unit} needs the area of the beam, which is not known after a psf and another blur")
        return flux * self._frame.solid_angle / beam.solid_angle, flux_unit

    def _factor_to(self, other: Raster, unit: u.UnitBase) -> Floats:
        """What turns a pixel's flux in this image's unit into the same flux in `unit`, on the pixels of `other`."""
        (own, own_unit), (wanted, wanted_unit) = self._flux(self.unit), other._flux(unit)
        if own_unit.is_equivalent(wanted_unit):
            return own * own_unit.to(wanted_unit) / wanted
        if own_unit is u.Jy:
            raise ModelError(
                f'an image needs a unit like "MJy/sr", "Jy/pixel", "Jy/arcsec2" or "Jy/beam", not "{unit}"'
            )
        raise ModelError(f'an image in "{self.unit}" cannot be put in "{unit}": multiply it by its calibration first')

    def _per_pixel(self, name: str, value: Any, kinds: str, wanted: str) -> NDArray[Any]:
        """A user's array with one value for each pixel."""
        array = np.asarray(value)
        if array.dtype.kind not in kinds or getattr(value, "unit", u.one) != u.one:
            raise ModelTypeError(f"{name} must be an array of {wanted}, not of {getattr(value, 'unit', array.dtype)}")
        if array.shape not in (self._frame.shape, (1, *self._frame.shape)):
            raise ModelError(f"{name} must have the image's shape (y, x) = {self._frame.shape}, not {array.shape}")
        if not np.isfinite(array).all():
            raise ModelError(
                f"{name} must be finite, which it is not at {np.argwhere(~np.isfinite(array))[0].tolist()}"
            )
        return array.reshape(self._frame.shape)

    def _size(self, name: str, value: u.Quantity) -> Floats:
        return in_metres(plane_size(name, value, self._frame.distance), self._frame.distance)

    def _room(self, point: tuple[float, float]) -> float:
        """The distance to the nearest side of the frame; negative outside it."""
        frame = self._frame
        return min(frame.field[axis] / 2 - abs(point[axis] - frame.center[axis]) for axis in (0, 1))


def _extent_in(unit: u.UnitBase) -> u.UnitBase:
    """What a unit that is no flux density, such as counts, is per: by default a pixel."""
    parts = [base**-power for base, power in zip(unit.bases, unit.powers, strict=True)]
    for kind in u.pix, u.beam, u.sr:
        for part in parts:
            if part.is_equivalent(kind):
                return part if kind is u.sr else kind
    return u.one
