"""Where the pixels of an image lie, in the model and on the sky."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.formats.fits_writer import Card
from skirtpol.instruments import PeelOffInstrument, frame_of, in_metres, plane_lengths, plane_offset


@dataclass(frozen=True)
class Pixels:
    """Pairs are (x, y) in metres: to the right (west) and to the north of the model's origin."""

    counts: tuple[int, int]
    size: tuple[float, float]
    center: tuple[float, float]
    distance: float
    unit: u.UnitBase  # in which positions are shown: that of the instrument's field
    sky: tuple[float, float]  # right ascension and declination of the origin, in degrees

    @classmethod
    def of(cls, instrument: PeelOffInstrument) -> Pixels:
        assert instrument.field is not None
        frame = frame_of(instrument)
        ra, dec = (0.0, 0.0) if instrument.sky_position is None else instrument.sky_position.value.tolist()
        return cls(frame.shape[::-1], frame.pixel_size, frame.center, frame.distance, instrument.field.unit, (ra, dec))

    @property
    def solid_angle(self) -> float:
        return (self.size[0] / self.distance) * (self.size[1] / self.distance)

    @property
    def field(self) -> tuple[float, float]:
        return self.counts[0] * self.size[0], self.counts[1] * self.size[1]

    def rebinned(self, counts: tuple[int, int]) -> Pixels:
        return replace(self, counts=counts, size=(self.field[0] / counts[0], self.field[1] / counts[1]))

    def edges(self, axis: int) -> Floats:
        steps: Floats = np.arange(self.counts[axis] + 1, dtype=float) - self.counts[axis] / 2
        return self.center[axis] + steps * self.size[axis]

    def centers(self, axis: int) -> Floats:
        steps: Floats = np.arange(self.counts[axis], dtype=float) - (self.counts[axis] - 1) / 2
        return self.center[axis] + steps * self.size[axis]

    def position_angles(self, center: tuple[float, float]) -> Floats:
        """Of each pixel (y, x), from north through east. One on the centre gets 0, not an angle made of rounding."""
        east, north = np.meshgrid(center[0] - self.centers(0), self.centers(1) - center[1])
        return np.where(np.hypot(east, north) > 1e-9 * min(self.size), np.arctan2(east, north), 0.0)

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

    def described(self) -> str:
        (left, right), (bottom, top) = (self.shown(self.edges(axis)[[0, -1]]).value for axis in (0, 1))
        return f"x from {left:.4g} to {right:.4g} and y from {bottom:.4g} to {top:.4g} {self.unit}"

    def sky_cards(self, key: str = "") -> list[Card]:
        """The two celestial axes of a WCS. The parallel projection is laid on the tangent plane at the origin."""
        cards: list[Card] = []
        for axis, (kind, sign) in enumerate([("RA---TAN", -1), ("DEC--TAN", 1)]):
            suffix = f"{axis + 1}{key}"
            origin = (self.counts[axis] + 1) / 2 - self.center[axis] / self.size[axis]
            cards += [
                (f"CTYPE{suffix}", kind, ""),
                (f"CUNIT{suffix}", "deg", ""),
                (f"CRPIX{suffix}", origin, "pixel of the model's origin"),
                (f"CRVAL{suffix}", self.sky[axis], ""),
                (f"CDELT{suffix}", sign * math.degrees(self.size[axis] / self.distance), ""),
            ]
        return [*cards, (f"LONPOLE{key}", 180.0, "north is up"), (f"RADESYS{key}", "ICRS", "")]


def parsed_unit(unit: Any) -> u.UnitBase:
    try:
        return u.Unit(unit)
    except (TypeError, ValueError):
        raise ModelError(f"{unit!r} is not a unit") from None
