"""Where the pixels of an image lie on the sky."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.formats.fits_writer import Card
from skirtpol.instruments import Frame, PeelOffInstrument, frame_of, in_metres, plane_lengths, plane_offset


@dataclass(frozen=True, eq=False)
class SkyFrame(Frame):
    """A frame with a place on the sky, whose positions a user gives and sees as lengths or angles."""

    unit: u.UnitBase  # in which positions are shown: that of the instrument's field
    sky: tuple[float, float]  # right ascension and declination of the origin, in degrees

    @classmethod
    def of(cls, instrument: PeelOffInstrument) -> Self:
        assert instrument.field is not None
        ra, dec = (0.0, 0.0) if instrument.sky_position is None else instrument.sky_position.value.tolist()
        return cls(**vars(frame_of(instrument)), unit=instrument.field.unit, sky=(ra, dec))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "counts" in state:  # an older pickle, without the directions, which an image does not need
            state.update(shape=state.pop("counts")[::-1], pixel_size=state.pop("size"))
            state.update(direction=None, right=None, north=None)
        vars(self).update(state)

    def shown(self, metres: Any, unit: Any = None) -> u.Quantity:
        """Lengths in a unit of length or angle."""
        unit = self.unit if unit is None else parsed_unit(unit)
        if not unit.is_equivalent((u.m, u.rad)):
            raise ModelError(f"positions need a unit of length or angle, not {unit}")
        return np.asarray(metres) / in_metres(1 * unit, self.distance) << unit

    def length(self, name: str, value: Any, *, positive: bool = False) -> float:
        """A user's length or angle, in metres."""
        lengths = plane_lengths(name, value, self.distance, positive=positive)
        if lengths.ndim:
            raise ModelError(f"{name} must be one value, not an array of shape {lengths.shape}")
        return float(in_metres(lengths, self.distance))

    def position(self, name: str, value: Any) -> tuple[float, float]:
        """A user's (x, y), in metres."""
        x, y = in_metres(plane_offset(name, value, self.distance), self.distance).tolist()
        return x, y

    def radii(self, center: tuple[float, float]) -> Floats:
        """The distance of each pixel (y, x) from a point."""
        return np.hypot(self.centers(0) - center[0], self.centers(1)[:, None] - center[1])

    def cropped(self, field: Floats, center: tuple[float, float]) -> Self:
        """Those of its pixels whose centres lie in this field."""
        x, y = (
            self.centers(axis)[np.abs(self.centers(axis) - center[axis]) <= field[axis] / 2 * (1 + 1e-9)]
            for axis in (0, 1)
        )
        if not x.size or not y.size:
            raise ModelError(f"the field holds no pixel of the frame, which has {self.described()}")
        return replace(self, shape=(len(y), len(x)), center=(float(x[0] + x[-1]) / 2, float(y[0] + y[-1]) / 2))

    def described(self) -> str:
        (left, right), (bottom, top) = (self.shown(self.edges(axis)[[0, -1]]).value for axis in (0, 1))
        return f"x from {left:.4g} to {right:.4g} and y from {bottom:.4g} to {top:.4g} {self.unit}"

    def sky_cards(self, key: str = "") -> list[Card]:
        """The two celestial axes of a WCS. The parallel projection is laid on the tangent plane at the origin."""
        cards: list[Card] = []
        for axis, (kind, sign) in enumerate([("RA---TAN", -1), ("DEC--TAN", 1)]):
            suffix = f"{axis + 1}{key}"
            origin = (self.counts[axis] + 1) / 2 - self.center[axis] / self.pixel_size[axis]
            cards += [
                (f"CTYPE{suffix}", kind, ""),
                (f"CUNIT{suffix}", "deg", ""),
                (f"CRPIX{suffix}", origin, "pixel of the model's origin"),
                (f"CRVAL{suffix}", self.sky[axis], ""),
                (f"CDELT{suffix}", sign * math.degrees(self.pixel_size[axis] / self.distance), ""),
            ]
        return [*cards, (f"LONPOLE{key}", 180.0, "north is up"), (f"RADESYS{key}", "ICRS", "")]


Pixels = SkyFrame  # where older pickles look for it


def parsed_unit(unit: Any) -> u.UnitBase:
    try:
        return u.Unit(unit)
    except (TypeError, ValueError):
        raise ModelError(f"{unit!r} is not a unit") from None
