"""Decorators that move, turn or squeeze another geometry."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.geometry import arguments
from skirtpol.geometry.base import Geometry, Part, Unbounded, checked_geometry
from skirtpol.geometry.lines import Line
from skirtpol.geometry.sampling import Affine, Recipe


@dataclass(frozen=True, eq=False)
class _Transformed(Unbounded):
    """A nest of these acts as one affine map of the innermost geometry."""

    geometry: Geometry

    def __post_init__(self) -> None:
        checked_geometry(self.geometry)

    @abstractmethod
    def _own_map(self) -> Affine: ...

    @cached_property
    def _nest(self) -> tuple[Geometry, Floats, Floats]:
        inner, matrix, shift = self.geometry._placement()
        own = self._own_map()
        return inner, _exact_product(own.matrix, matrix), _exact_product(own.matrix, shift) + own.shift

    def _placement(self) -> tuple[Geometry, Floats, Floats]:
        inner, matrix, shift = self._nest
        return inner, matrix.copy(), shift.copy()

    @cached_property
    def _inverse(self) -> tuple[Floats, float]:
        """The inverse matrix, and the factor by which the map raises the density."""
        matrix = self._nest[1]
        cofactors = np.cross(matrix[[1, 2, 0]], matrix[[2, 0, 1]])  # unlike elimination, these keep zeros exact
        determinant = float(matrix[0] @ cofactors[0])
        return cofactors.T / determinant, 1 / abs(determinant)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        inner, _, shift = self._nest
        inverse, compression = self._inverse
        moved = [axis - offset if offset else axis for axis, offset in zip((x, y, z), shift, strict=True)]
        values = inner._density(*(_combine(row, moved) for row in inverse))
        return values if compression == 1 else values * compression

    def _extent(self, tail: float) -> Floats:
        inner, matrix, shift = self._nest
        box = inner._extent(tail)
        middle, half = box.mean(axis=1), np.ptp(box, axis=1) / 2
        if inner._spherical:
            reach = half[0] * np.linalg.norm(matrix, axis=1)
        elif inner._axisymmetric:
            reach = half[0] * np.linalg.norm(matrix[:, :2], axis=1) + half[2] * np.abs(matrix[:, 2])
        else:
            reach = np.abs(matrix) @ half
        return (matrix @ middle + shift)[:, None] + np.outer(reach, [-1, 1])

    def _keeps_circles(self, *planes: tuple[int, int]) -> bool:
        """Whether the map takes a sphere to an ellipsoid along the axes that is round in these planes."""
        matrix = self._nest[1]
        shape = matrix @ matrix.T
        lengths = np.sqrt(np.diag(shape))
        upright = all(
            abs(shape[i, j]) <= 1e-14 * lengths[i] * lengths[j] for i, j in itertools.combinations(range(3), 2)
        )
        return upright and all(math.isclose(lengths[i], lengths[j], rel_tol=1e-14) for i, j in planes)

    @property
    def _spherical(self) -> bool:
        inner, _, shift = self._nest
        return inner._spherical and not shift.any() and self._keeps_circles((0, 1), (0, 2))

    @property
    def _axisymmetric(self) -> bool:
        inner, matrix, shift = self._nest
        has_axis = inner._spherical or (inner._axisymmetric and not matrix[:2, 2].any())
        return has_axis and not shift[:2].any() and self._keeps_circles((0, 1))

    def _unchanged_by(self, matrix: Floats) -> bool:
        inner, own, shift = self._nest
        return np.array_equal(matrix @ shift, shift) and inner._unchanged_by(self._inverse[0] @ matrix @ own)

    def _integral(self, line: Line) -> float:
        inner, _, shift = self._nest
        inverse, compression = self._inverse
        origin, direction = _exact_product(inverse, line.origin - shift), _exact_product(inverse, line.direction)
        return compression * inner._integral(replace(line, origin=origin, direction=direction))

    def _parts(self) -> list[Part]:
        parts = self.geometry._parts()
        return [(share, self if part is self.geometry else replace(self, geometry=part)) for share, part in parts]

    def _recipe(self) -> Recipe:
        inner, matrix, shift = self._nest
        return inner._recipe().then(Affine(matrix, shift))


@dataclass(frozen=True, eq=False)
class Offset(_Transformed):
    """A geometry whose origin is moved to `offset`.

    `offset` is three lengths, as `[x, y, z] * u.au`.
    """

    offset: u.Quantity

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.vector("offset", self.offset, "pc")
        arguments.position(self, "offset")

    def _own_map(self) -> Affine:
        return Affine(np.eye(3), arguments.si_array(self.offset))


@dataclass(frozen=True, eq=False)
class Rotated(_Transformed):
    """A geometry turned by `angle` about an axis through the origin: "x", "y", "z" or any vector.

    The sense is right-handed: 90° about z takes what lay along +x to +y.
    """

    angle: u.Quantity
    _: KW_ONLY
    axis: str | Sequence[float] = "z"

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.scalar(self, "angle", "deg")
        arguments.direction(self, "axis")

    def _own_map(self) -> Affine:
        axis, angle = arguments.direction(self, "axis"), arguments.si(self.angle)
        cosine, sine = (0.0 if abs(value) < 1e-15 else value for value in (math.cos(angle), math.sin(angle)))
        along = np.outer(axis, axis)
        return Affine(along + cosine * (np.eye(3) - along) + sine * np.cross(np.eye(3), axis), np.zeros(3))


@dataclass(frozen=True, eq=False)
class Flattened(_Transformed):
    """A geometry with its z and y coordinates multiplied by these factors: a sphere becomes a spheroid, or triaxial."""

    _: KW_ONLY
    z: float = 1.0
    y: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "zy":
            _checks.number(name, getattr(self, name), positive=True)
            arguments.number(self, name, 1e-9, 1e9)

    def _own_map(self) -> Affine:
        return Affine(np.diag([1, self.y, self.z]), np.zeros(3))


@dataclass(frozen=True, eq=False)
class Reframed(_Transformed):
    """A geometry in the coordinates of another frame, whose `axes` are rows. Lengths are in m."""

    axes: Floats
    origin: Floats

    def _own_map(self) -> Affine:
        return Affine(self.axes, -self.axes @ self.origin)

    @cached_property
    def _nest(self) -> tuple[Geometry, Floats, Floats]:
        """Without the rounding that would hide a symmetry which the geometry has in this frame."""
        inner, matrix, shift = self.geometry._placement()
        return inner, turned(self.axes, matrix), turned(self.axes, shift - self.origin)


def turned(axes: Floats, vectors: Floats) -> Floats:
    """The components of a vector, or of columns of them, along some axes; zero where they are only rounding."""
    product = axes @ vectors
    return np.where(np.abs(product) < 1e-13 * np.abs(vectors).max(axis=0), 0.0, product)


def _exact_product(matrix: Floats, other: Floats) -> Floats:
    """With zeros where the terms cancel to rounding, so that symmetries survive a turn and its reverse."""
    product = matrix @ other
    return np.where(np.abs(product) < 1e-15 * (np.abs(matrix) @ np.abs(other)), 0.0, product)


def _combine(factors: Floats, arrays: list[Floats]) -> Floats:
    """The weighted sum, without the terms that would only broadcast it to a larger shape."""
    terms = [array if factor == 1 else factor * array for factor, array in zip(factors, arrays, strict=True) if factor]
    return sum(terms[1:], terms[0])
