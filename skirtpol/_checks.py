"""Checks of users' arguments. Each names the parameter, and most return plain numbers."""

import numbers
import os
from pathlib import Path
from typing import Any, TypeVar

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.errors import ModelError, ModelTypeError

Floats = NDArray[np.float64]
T = TypeVar("T")


class MissingUnitError(ModelTypeError):
    """A bare number where a quantity is needed."""

    def __init__(self, name: str, shown: str, unit: str) -> None:
        super().__init__(name, shown, unit)
        self.name = name

    def advise(self, length: str | None) -> None:
        """Put the unit of the other lengths in the place of the parsec."""
        if length and self.args[2] == "pc":
            self.args = (*self.args[:2], length)

    def __str__(self) -> str:
        name, shown, unit = self.args
        spelling = f"u.{unit}" if unit.isidentifier() else f'u.Unit("{unit}")'
        return f"{name} needs a unit: write {name}={shown} * {spelling}, with `import astropy.units as u`"


def quantities(name: str, value: Any, unit: str, *, positive: bool = False, nonnegative: bool = False) -> Floats:
    """A finite quantity of any shape in SI units. `unit` gives the dimension, and the spelling in messages."""
    if isinstance(value, list | tuple) and value and all(isinstance(item, u.Quantity) for item in value):
        parts = [quantities(name, item, unit, positive=positive, nonnegative=nonnegative) for item in value]
        if len({part.shape for part in parts}) > 1:
            raise ModelError(f"{name} has items of different shapes: {[part.shape for part in parts]}")
        return np.array(parts)
    expected = u.Unit(unit)
    if not isinstance(value, u.Quantity):
        raise MissingUnitError(name, repr(value) if isinstance(value, numbers.Real) else "[...]", unit)
    if not value.unit.is_equivalent(expected):
        raise ModelError(f"{name} must be in a unit like {unit}, not {value.unit.to_string() or 'dimensionless'}")
    _check_range(name, value, np.asarray(value.value), positive, nonnegative)
    return np.asarray(value.value, dtype=float) * value.unit.decompose().scale


def quantity(name: str, value: Any, unit: str, *, positive: bool = False, nonnegative: bool = False) -> float:
    """One finite quantity in SI units (angles in radians)."""
    values = quantities(name, value, unit, positive=positive, nonnegative=nonnegative)
    if values.ndim:
        raise ModelError(f"{name} must be one value, not an array of shape {values.shape}")
    return float(values)


def vector(name: str, value: Any, unit: str) -> Floats:
    """A quantity with three components, in SI units."""
    values = quantities(name, value, unit)
    if values.shape != (3,):
        raise ModelError(f"{name} must have three components, not shape {values.shape}")
    return values


def number(
    name: str, value: Any, *, positive: bool = False, minimum: float | None = None, maximum: float | None = None
) -> float:
    """One finite number without dimension, within inclusive limits."""
    if isinstance(value, u.Quantity) and value.isscalar and value.unit.is_equivalent(u.one):
        value = value.to_value(u.one)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelTypeError(f"{name} must be a plain number, not {value!r}")
    result = float(value)
    _check_range(name, np.asarray(result), np.asarray(result), positive, False)
    if minimum is not None and result < minimum:
        raise ModelError(f"{name} must be at least {minimum:g}, not {result:g}")
    if maximum is not None and result > maximum:
        raise ModelError(f"{name} must be at most {maximum:g}, not {result:g}")
    return result


def integer(name: str, value: Any, *, minimum: int = 0, maximum: int | None = None) -> int:
    """A whole number within inclusive limits; 1e7 counts as one."""
    if not number(name, value).is_integer():
        raise ModelError(f"{name} must be a whole number, not {value!r}")
    result = int(value)
    if result < minimum:
        raise ModelError(f"{name} must be at least {minimum}, not {result}")
    if maximum is not None and result > maximum:
        raise ModelError(f"{name} must be at most {maximum}, not {result}")
    return result


def instance(name: str, value: Any, kind: type[T]) -> T:
    """An object of the given class."""
    if not isinstance(value, kind):
        raise ModelTypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def path(name: str, value: Any) -> Path:
    """The path of a file or a folder."""
    if not isinstance(value, str | os.PathLike):
        raise ModelTypeError(f"{name} must be given by its path, not as {type(value).__name__}")
    if "\0" in str(value):
        raise ModelError(f"{name} {str(value)!r} is not a path")
    return Path(value)


def one_or_more(name: str, items: Any, kind: type[T]) -> tuple[T, ...]:
    """An object of the given class, or a list of them that is not empty."""
    if isinstance(items, kind):
        return (items,)
    if isinstance(items, str | set | frozenset) or not hasattr(items, "__iter__"):
        raise ModelTypeError(f"{name} must be a list of {kind.__name__} objects, not {type(items).__name__}")
    checked = tuple(instance(f"{name}[{index}]", item, kind) for index, item in enumerate(items))
    if not checked:
        raise ModelError(f"{name} is empty: at least one {kind.__name__} is needed")
    return checked


def in_order(name: str, values: Floats, shown: Any = None) -> None:
    """Refuse the axis of a table unless it is a list that only rises or only falls."""
    if values.ndim != 1 or not values.size:
        raise ModelError(f"{name} must be one value or a list of values, not an array of shape {values.shape}")
    steps = np.sign(np.diff(values))
    for index in 1 + np.flatnonzero((steps == 0) | (steps != steps[:1])):
        later, earlier = (values if shown is None else shown)[[index, index - 1]]
        raise ModelError(f"{name} must rise or fall throughout, but {later:g} at index {index} follows {earlier:g}")


def frozen_copy(value: Any) -> u.Quantity:
    """A read-only copy of a quantity, or of a list of them, for a field of an immutable object."""
    copy = u.Quantity(value, dtype=float, copy=True)
    copy.flags.writeable = False
    return copy


def _check_range(name: str, shown: Any, values: NDArray[Any], positive: bool, nonnegative: bool) -> None:
    if np.iscomplexobj(values):
        raise ModelTypeError(f"{name} must be real, not complex")
    rules = [("finite", ~np.isfinite(values))]
    if positive:
        rules.append(("positive", values <= 0))
    if nonnegative:
        rules.append(("zero or positive", values < 0))
    for rule, broken in rules:
        if broken.any():
            index = tuple(int(i) for i in np.argwhere(broken)[0])
            place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
            raise ModelError(f"{name} must be {rule}, not {shown[index] if index else shown}{place}")
