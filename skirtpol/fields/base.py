"""What every field can do, and how it follows a geometry."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry import Geometry, Rotated
from skirtpol.geometry.base import GeometryView
from skirtpol.grids.pose import Pose


class Field(ABC):
    """A magnetic field, in the coordinates of a medium's geometry before that is moved or turned."""

    _is_analytic = False  # so that a few points tell its symmetries
    _is_data = False  # which `Flattened` squeezes together with the density

    def at(self, points: u.Quantity) -> Floats:
        """Unit vectors at points of shape (..., 3), and zeros where there is no field."""
        metres = _checks.quantities("points", points, "pc")
        if metres.shape[-1:] != (3,):
            raise ModelError(f"points must have shape (..., 3), not {metres.shape}")
        return unit_vectors(self._vectors(metres.reshape(-1, 3))).reshape(metres.shape)

    @abstractmethod
    def _vectors(self, points: Floats) -> Floats:
        """Shape (n, 3), of any length, at points (n, 3) in m."""

    def _check(self, geometry: Geometry) -> None:  # noqa: B027
        """Refuse a geometry that the field does not fit."""


def unit_vectors(vectors: Floats) -> Floats:
    """A vector that is not finite, as on the axis of a field that winds about it, has no direction."""
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    scaled = np.divide(vectors, largest, out=np.zeros(vectors.shape), where=(largest > 0) & (largest < np.inf))
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1)


def checked_field(value: object, geometry: Geometry) -> Field:
    if not isinstance(value, Field):
        hint = ", such as sp.fields.Uniform((0, 0, 1))"
        if inspect.isfunction(value) or isinstance(value, type):
            hint = ": call it" if isinstance(value, type) else ": wrap it in sp.fields.Function(function, unit=...)"
        raise ModelTypeError(f"alignment must be one of the fields in sp.fields, not {type(value).__name__}{hint}")
    value._check(geometry)
    return value


@dataclass(frozen=True, eq=False)
class Fixed(Field):
    """A field that is turned and then shifted, in m, and stays there wherever the geometry is put."""

    inner: Field
    turn: Floats = field(default_factory=lambda: np.eye(3))
    shift: Floats = field(default_factory=lambda: np.zeros(3))

    def _vectors(self, points: Floats) -> Floats:
        return PlacedField(self.inner, self.turn, self.shift, self.turn).at(points)


@dataclass(frozen=True, eq=False)
class PlacedField:
    """A field in another frame: its own point p lies at matrix @ p + shift, and its vectors are turned by `turn`."""

    field: Field
    matrix: Floats
    shift: Floats
    turn: Floats

    @classmethod
    def of(cls, field: Field, geometry: Geometry, pose: Pose | None = None) -> PlacedField:
        """In the frame of the model, or in that of a pose."""
        pose = pose or Pose()
        matrix, shift, turn = pose.axes, -pose.axes @ pose.origin, pose.axes
        if isinstance(field, Fixed):
            return cls(field.inner, turn @ field.turn, turn @ field.shift + shift, turn @ field.turn)
        while isinstance(wrapped := getattr(geometry, "geometry", None), Geometry):
            own, offset = _own_map(geometry, wrapped)
            matrix, shift = matrix @ own, matrix @ offset + shift
            turn = turn @ own if isinstance(geometry, Rotated) else turn
            geometry = wrapped
        return cls(field, matrix if field._is_data else turn, shift, turn)

    def own(self, points: Floats) -> Floats:
        return np.einsum("ij,nj->ni", np.linalg.inv(self.matrix), points - self.shift)

    def turned(self, vectors: Floats) -> Floats:
        return np.einsum("ij,nj->ni", self.turn, unit_vectors(vectors))

    def at(self, points: Floats) -> Floats:
        return self.turned(self.field._vectors(self.own(points)))


def _own_map(decorator: Geometry, wrapped: Geometry) -> tuple[Floats, Floats]:
    """What one decorator does to the positions of the geometry inside it."""
    inner, matrix, shift = GeometryView(decorator).placement()
    if inner is decorator:
        return matrix, shift
    _, earlier, earlier_shift = GeometryView(wrapped).placement()
    own = matrix @ np.linalg.inv(earlier)
    return own, shift - own @ earlier_shift
