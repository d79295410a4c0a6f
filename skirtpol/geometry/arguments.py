"""Checks of the fields of geometries and sources. Each leaves a read-only copy in the field, and returns SI values."""

import math
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats, frozen_copy
from skirtpol.errors import ModelError, ModelTypeError

SHORTEST, LONGEST = 1e-12, 1e30  # in metres; beyond these, volumes and cusps leave the range of floats


def keep(owner: object, name: str, value: Any) -> None:
    """Set a field of a frozen object."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    object.__setattr__(owner, name, value)


def own(owner: object, name: str) -> None:
    """Replace a quantity, or a list of them, by a copy that the caller cannot change."""
    keep(owner, name, frozen_copy(getattr(owner, name)))


def scalar(owner: object, name: str, unit: str, *, positive: bool = False, nonnegative: bool = False) -> float:
    value = _checks.quantity(name, getattr(owner, name), unit, positive=positive, nonnegative=nonnegative)
    own(owner, name)
    return value


def length(owner: object, name: str, *, zero_allowed: bool = False) -> float:
    value = scalar(owner, name, "pc", positive=not zero_allowed, nonnegative=zero_allowed)
    if value and not SHORTEST <= value <= LONGEST:
        raise ModelError(f"{name} must be between {SHORTEST:g} and {LONGEST:g} m, not {getattr(owner, name)}")
    return value


def limit(owner: object, name: str) -> float:
    """A positive length, or infinity for None."""
    return math.inf if getattr(owner, name) is None else length(owner, name)


def radii(owner: Any, *, hole_needed: bool = False, edge_needed: bool = True) -> tuple[float, float]:
    inner = length(owner, "inner_radius", zero_allowed=not hole_needed)
    outer = length(owner, "outer_radius") if edge_needed else limit(owner, "outer_radius")
    if inner >= outer * (1 - 1e-9):
        raise ModelError(f"outer_radius ({owner.outer_radius}) must be larger than inner_radius ({owner.inner_radius})")
    return inner, outer


def number(owner: object, name: str, minimum: float, maximum: float) -> float:
    value = _checks.number(name, getattr(owner, name), minimum=minimum, maximum=maximum)
    keep(owner, name, value)
    return value


def position(owner: object, name: str) -> Floats:
    """A point, or the origin for None."""
    if getattr(owner, name) is None:
        keep(owner, name, np.zeros(3) * u.m)
    values = _checks.vector(name, getattr(owner, name), "pc")
    own(owner, name)
    if np.abs(values).max() > LONGEST:
        raise ModelError(f"{name} must be within {LONGEST:g} m of the origin, not {getattr(owner, name)}")
    return values


def bounds(owner: Any) -> Floats:
    box = _checks.quantities("bounds", owner.bounds, "pc")
    if box.shape != (3, 2):
        raise ModelError(f"bounds must be [[x0, x1], [y0, y1], [z0, z1]] times a unit, not of shape {box.shape}")
    own(owner, "bounds")
    for axis, (low, high), given in zip("xyz", box, owner.bounds, strict=True):
        if low >= high:
            raise ModelError(f"bounds must rise along each axis, but {axis} runs from {given[0]} to {given[1]}")
        if not SHORTEST <= high - low <= LONGEST:
            raise ModelError(f"bounds must span between {SHORTEST:g} and {LONGEST:g} m, but {axis} spans {given}")
    return box


def triple(owner: object, name: str) -> Floats:
    """Three plain numbers."""
    value = getattr(owner, name)
    if isinstance(value, str) or not np.iterable(value):
        raise ModelTypeError(f"{name} must be three numbers, not {value!r}")
    values = tuple(_checks.number(f"each component of {name}", item) for item in value)
    if len(values) != 3:
        raise ModelError(f"{name} must have three components, not {len(values)}")
    keep(owner, name, values)
    return np.array(values)


def direction(owner: object, name: str) -> Floats:
    """A unit vector, from "x", "y", "z" or a vector of any length and unit."""
    value = getattr(owner, name)
    if isinstance(value, str):
        return np.eye(3)["xyz".index(option(owner, name, "x", "y", "z"))]
    if isinstance(value, u.Quantity) and not value.unit.is_equivalent(u.rad):
        keep(owner, name, value.value.copy())
    vector = triple(owner, name)
    if not vector.any():
        raise ModelError(f"{name} must not be the zero vector")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def option(owner: object, name: str, *allowed: str) -> str:
    value = getattr(owner, name)
    if not isinstance(value, str) or value not in allowed:
        raise ModelError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}")
    return value


def flag(owner: object, name: str) -> bool:
    value = getattr(owner, name)
    if not isinstance(value, bool | np.bool_):
        raise ModelTypeError(f"{name} must be True or False, not {value!r}")
    keep(owner, name, bool(value))
    return bool(value)


def si(value: u.Quantity | None) -> float:
    """A checked field in SI units; infinity for a limit that is not set."""
    return math.inf if value is None else float(value.value * value.unit.decompose().scale)


def si_array(value: u.Quantity) -> Floats:
    return value.value * value.unit.decompose().scale
