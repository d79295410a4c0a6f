"""Checking and interpolating the tables that run over wavelength."""

import math
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError

# A wavelength typed in another unit, or stored in single precision, still counts as the end of a table.
_ROUNDING = 1e-6


def micron(wavelength: float) -> str:
    """A wavelength in metres, as messages show it."""
    return f"{wavelength * 1e6:.7g} um"


def check_in_range(wavelength: float, limits: tuple[float, float], name: str) -> None:
    """Refuse a wavelength outside a table."""
    low, high = limits
    if not low * (1 - _ROUNDING) <= wavelength <= high * (1 + _ROUNDING):
        span = f"only at {micron(low)}" if low >= high else f"from {micron(low)} to {micron(high)}"
        if math.isinf(high):
            span = f"from {micron(low)} upwards"
        raise ModelError(f"wavelength {micron(wavelength)} is outside the range of {name}, which is defined {span}")


def common_range(ranges: list[tuple[float, float]], name: str) -> tuple[float, float]:
    """The wavelengths that several tables share."""
    low, high = max(low for low, _ in ranges), min(high for _, high in ranges)
    if low > high * (1 + _ROUNDING):
        raise ModelError(f"the {name} share no wavelength: one ends at {micron(high)}, one begins at {micron(low)}")
    return low, high


class WavelengthTable:
    """A material or a mixture whose values are given at `wavelengths`, or without any hold everywhere."""

    wavelengths: u.Quantity | None

    @property
    def _range(self) -> tuple[float, float]:
        if self.wavelengths is None:
            return 0.0, math.inf
        return float(self.wavelengths.value.min()), float(self.wavelengths.value.max())

    @property
    def _span(self) -> str:
        """The wavelengths in a few words."""
        if self.wavelengths is None:
            return "any wavelength"
        low, high = self._range
        count = len(self.wavelengths)
        return micron(low) if low == high else f"{count} wavelengths from {micron(low)} to {micron(high)}"


def frozen(values: Floats, unit: Any = None) -> Any:
    """A read-only copy of an array, as a quantity if there is a unit."""
    copy = np.array(values, dtype=float) if unit is None else u.Quantity(values, unit, dtype=float)
    copy.flags.writeable = False
    return copy


def table_wavelengths(wavelengths: u.Quantity) -> u.Quantity:
    """The checked wavelengths of a table, in metres."""
    metres = np.atleast_1d(_checks.quantities("wavelengths", wavelengths, "um", positive=True))
    _checks.in_order("wavelengths", metres)
    return frozen(metres, u.m)


def plain_numbers(name: str, values: Any, minimum: float = -math.inf, maximum: float = math.inf) -> Floats:
    """Finite numbers without dimension, of any shape, within inclusive limits."""
    try:
        plain = values.to_value(u.one) if isinstance(values, u.Quantity) else values
        array = np.asarray(np.ma.filled(plain.astype(float), np.nan) if np.ma.isMaskedArray(plain) else plain)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise ModelTypeError(f"{name} must be plain real numbers, not {repr(values)[:60]}")
    array = _checks.quantities(name, array * u.one, "")
    for rule, broken in ((f"at least {minimum:g}", array < minimum), (f"at most {maximum:g}", array > maximum)):
        if broken.any():
            raise ModelError(f"{name} must be {rule}, not {array[broken][0]:.8g}")
    return np.asarray(array)


def per_wavelength(name: str, values: Floats, wavelengths: u.Quantity | None, unit: Any = None) -> Any:
    """One value, or one for each wavelength, as a read-only copy."""
    if np.ndim(values) and (wavelengths is None or np.shape(values) != wavelengths.shape):
        expected = "as no wavelengths are given" if wavelengths is None else f"or {len(wavelengths)} like wavelengths"
        raise ModelError(f"{name} must be one value, {expected}, not an array of shape {np.shape(values)}")
    return float(values) if unit is None and not np.ndim(values) else frozen(values, unit)


def power_laws(metres: Floats, nodes: Floats, values: Floats) -> Floats:
    """`Bracket.power_law` at many wavelengths at once, along the last axis of `values`."""
    order = np.argsort(nodes)
    place = np.interp(np.log(metres), np.log(nodes[order]), order)
    place = np.where(np.abs(place - np.round(place)) < 1e-9, np.round(place), place)
    first, second, share = values[..., place.astype(int)], values[..., np.ceil(place).astype(int)], place % 1
    linear = (1 - share) * first + share * second
    return np.where(np.minimum(first, second) > 0, first ** (1 - share) * second**share, linear)


class Bracket(NamedTuple):
    """The two rows of a table around a wavelength, and the share of the second."""

    first: int
    second: int
    share: float

    @classmethod
    def around(cls, wavelength: float, wavelengths: u.Quantity | None) -> Self:
        """Place a wavelength, which is in range, between rising or falling wavelengths in metres."""
        if wavelengths is None or len(wavelengths) == 1:
            return cls(0, 0, 0.0)
        nodes = np.log(wavelengths.value)
        order = np.argsort(nodes)
        place = float(np.interp(math.log(wavelength), nodes[order], order))
        if abs(place - round(place)) < 1e-9:
            return cls(round(place), round(place), 0.0)
        return cls(int(place), int(place) + 1, place % 1)

    def linear(self, values: Any) -> Any:
        """Interpolate linearly in log λ."""
        if not np.ndim(values):
            return float(values)
        return (1 - self.share) * values[self.first] + self.share * values[self.second]

    def power_law(self, values: Any) -> float:
        """Interpolate log-log, or linearly next to a zero."""
        if not np.ndim(values) or min(values[self.first], values[self.second]) <= 0:
            return float(self.linear(values))
        return float(values[self.first] ** (1 - self.share) * values[self.second] ** self.share)

    def opacities(self, extinction: u.Quantity, albedo: Any) -> tuple[float, float]:
        """Absorption and scattering, each of which is nearer to a power law than their sum."""
        return self.power_law(extinction.value * (1 - albedo)), self.power_law(extinction.value * albedo)
