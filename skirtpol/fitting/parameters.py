"""The parameters of a fit, and the unit cube on which their bounds are laid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._advice import suggestion
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError

PRIOR = 12.0  # the inverse variance of a number that is uniform between 0 and 1


class Parameters:
    """A point has coordinates from 0 to 1. Values are numbers in the units of the lower bounds."""

    def __init__(self, bounds: Any, logarithmic: Any) -> None:
        if not isinstance(bounds, Mapping) or not all(isinstance(name, str) for name in bounds):
            raise ModelTypeError(f'bounds must be a dict like {{"radius": (lower, upper)}}, not {bounds!r:.80}')
        if not bounds:
            raise ModelError("bounds is empty: a fit needs a parameter")
        self.names: tuple[str, ...] = tuple(bounds)
        for name, pair in bounds.items():
            if not (isinstance(pair, list | tuple) or np.ndim(pair) == 1) or len(pair) != 2:
                raise ModelError(f"the bounds of {name} must be (lower, upper), not {pair!r:.80}")
        self.units: dict[str, u.UnitBase | None] = {
            name: next((end.unit for end in pair if isinstance(end, u.Quantity)), None) for name, pair in bounds.items()
        }
        self.limits = np.array([[self._number(n, "a bound", end) for end in pair] for n, pair in bounds.items()]).T
        if not isinstance(logarithmic, str | list | tuple | set):
            raise ModelTypeError(f"logarithmic must be a list of names, not {logarithmic!r:.80}")
        logarithmic = self._known("logarithmic", [logarithmic] if isinstance(logarithmic, str) else logarithmic)
        self.is_logarithmic = np.isin(self.names, logarithmic)
        for name, lower, upper in zip(self.names, *self.limits, strict=True):
            if not lower < upper:
                raise ModelError(f"the bounds of {name} must rise, not go from {lower:g} to {upper:g}")
            if name in logarithmic and lower <= 0:
                raise ModelError(f"{name} is logarithmic, so its lower bound must be positive, not {lower:g}")
        self._lower, upper = self._linear(self.limits)
        self._width = upper - self._lower

    def start(self, given: Any) -> Floats:
        """The point of some given values, with the others in the middle."""
        if not isinstance(given, Mapping | None):
            raise ModelTypeError(f"start must be a dict of values, not {given!r:.80}")
        values = self.values(np.full(len(self.names), 0.5))
        for name in self._known("start", given or ()):
            index = self.names.index(name)
            values[index], (lower, upper) = self._number(name, "the start", given[name]), self.limits[:, index]  # type: ignore[index]
            if not lower <= values[index] <= upper:
                raise ModelError(f"{name} starts at {values[index]:g}, outside its bounds of {lower:g} and {upper:g}")
        return self.point(values)

    def point(self, values: Floats) -> Floats:
        return (self._linear(values) - self._lower) / self._width

    def values(self, point: Floats) -> Floats:
        values = self._lower + point * self._width
        return np.exp(values, out=values, where=self.is_logarithmic).clip(*self.limits)  # rounding must not leave them

    def slopes(self, point: Floats) -> Floats:
        """Of the values by the coordinates."""
        return self._width * np.where(self.is_logarithmic, self.values(point), 1)

    def named(self, values: Floats) -> dict[str, Any]:
        pairs = zip(self.units.items(), values.tolist(), strict=True)
        return {name: value if unit is None else value * unit for (name, unit), value in pairs}

    def described(self, point: Floats) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.named(self.values(point)).items())

    def _linear(self, values: Floats) -> Floats:
        return np.log(values, out=np.array(values, float), where=self.is_logarithmic)

    def _number(self, name: str, what: str, value: Any) -> float:
        if (unit := self.units[name]) is None:
            return _checks.number(f"{what} of {name}", value)
        if not isinstance(value, u.Quantity) or not value.unit.is_equivalent(unit):
            raise ModelError(f"{what} of {name} must be in a unit like {unit}, not {value!r:.80}")
        return _checks.number(f"{what} of {name}", value.to_value(unit))

    def _known(self, argument: str, names: Any) -> list[str]:
        for name in names:
            if name not in self.names:
                hint = suggestion(str(name), self.names, 0.6)
                raise ModelError(f"{argument} has {name!r}, which has no bounds{hint}")
        return list(names)
