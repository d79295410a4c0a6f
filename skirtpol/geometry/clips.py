"""Decorators that remove the inside or the outside of a region, and scale up what is left."""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.adaptive import adaptive_boxes
from skirtpol.geometry.base import Geometry, Unbounded, checked_geometry
from skirtpol.geometry.clipping import clipped
from skirtpol.geometry.lines import Line
from skirtpol.geometry.regions import Cuboid, Cylinder, Region, Sphere
from skirtpol.geometry.sampling import Clip, Recipe, Separable
from skirtpol.geometry.symmetry import keeps_box

LEAST_FRACTION = 1e-9  # of the mass: the tables of the geometries reach little further
LEAST_SURVIVAL = 1e-5  # of the draws
POOR_SURVIVAL = 0.01


class NothingLeftError(ModelError):
    """A clip leaves too small a `fraction` of the mass to make a geometry of it."""

    fraction = 0.0


@dataclass(frozen=True, eq=False)
class _Clipped(Unbounded):
    geometry: Geometry
    _: KW_ONLY
    remove: Literal["outside", "inside"] = "outside"

    def __post_init__(self) -> None:
        checked_geometry(self.geometry)
        arguments.option(self, "remove", "outside", "inside")
        recipe, fraction = self._remainder
        if fraction < LEAST_FRACTION or recipe.kept < LEAST_SURVIVAL:
            error = NothingLeftError(
                f"{type(self).__name__} with remove={self.remove!r} leaves "
                f"{f'only {fraction:.1g}' if fraction else 'none'} of the mass of the {type(self.geometry).__name__}"
            )
            error.fraction = fraction
            raise error

    @property
    @abstractmethod
    def _region(self) -> Region: ...

    @cached_property
    def _remainder(self) -> tuple[Recipe, float]:
        """The recipe for what is left, and its share of the wrapped geometry's mass."""
        clip = Clip(self._region, self.remove == "outside")
        recipe, fraction = clipped(self.geometry._recipe(), clip)
        if clip.keep_inside and recipe.kept < POOR_SURVIVAL and isinstance(recipe.base, Separable):
            # Nearly every draw would be wasted, so tabulate the small region by itself.
            box = self._within_region(1e-12)
            if (box[:, 0] < box[:, 1]).all():
                local, mass = adaptive_boxes(self.geometry._density, box, self._axisymmetric)
                if local is not None:
                    recipe, fraction = clipped(local, clip)
                    fraction *= mass
        return recipe, fraction

    def _within_region(self, tail: float) -> Floats:
        box, region = self.geometry._extent(tail), self._region.box
        return np.column_stack([np.maximum(box[:, 0], region[:, 0]), np.minimum(box[:, 1], region[:, 1])])

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_box(matrix, self._region.box) and self.geometry._unchanged_by(matrix)

    def _factor(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """This density over the wrapped one."""
        return ((self._region.distance(x, y, z) <= 0) == (self.remove == "outside")) / self._remainder[1]

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        factor = self._factor(x, y, z)
        return np.where(factor > 0, self.geometry._density(x, y, z), 0.0) * factor  # a removed cusp is not inf × 0

    def _extent(self, tail: float) -> Floats:
        fraction = self._remainder[1]
        if self.remove == "inside":
            return self.geometry._extent(tail * fraction)
        closed = np.isfinite(self._region.box)
        return np.where(closed, self._within_region(1e-12 * fraction), self._within_region(tail * fraction))

    def _integral(self, line: Line) -> float:
        entry, leave = self._region.chord(line)
        parts = [(entry, leave)] if self.remove == "outside" else [(-math.inf, entry), (leave, math.inf)]
        pieces = [line.between(*part) for part in parts]
        return sum(self.geometry._integral(piece) for piece in pieces if piece.start < piece.end) / self._remainder[1]

    def _recipe(self) -> Recipe:
        return self._remainder[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class SphereClip(_Clipped):
    """A geometry without what lies outside a sphere, or with `remove="inside"`, inside it.

    `radius` is a length, and `center` three lengths, by default the origin. What is left is normalized again.
    """

    radius: u.Quantity
    center: u.Quantity | None = None

    @cached_property
    def _region(self) -> Sphere:
        return Sphere(arguments.length(self, "radius", zero_allowed=True), arguments.position(self, "center"))

    @property
    def _spherical(self) -> bool:
        return self.geometry._spherical and not self._region.centre.any()

    @property
    def _axisymmetric(self) -> bool:
        return self.geometry._axisymmetric and not self._region.centre[:2].any()


@dataclass(frozen=True, eq=False, kw_only=True)
class CylinderClip(_Clipped):
    """A geometry without what lies outside an endless cylinder about the z axis, or inside it.

    `radius` is a length. What is left is normalized again.
    """

    radius: u.Quantity

    @cached_property
    def _region(self) -> Cylinder:
        return Cylinder(arguments.length(self, "radius", zero_allowed=True))

    @property
    def _axisymmetric(self) -> bool:
        return self.geometry._axisymmetric


@dataclass(frozen=True, eq=False, kw_only=True)
class BoxClip(_Clipped):
    """A geometry without what lies outside `bounds`, [[x0, x1], [y0, y1], [z0, z1]] times a unit, or inside them."""

    bounds: u.Quantity

    @cached_property
    def _region(self) -> Cuboid:
        return Cuboid(arguments.bounds(self))


def kept_fraction(geometry: Geometry) -> float:
    """The share that a clip leaves of the mass of the geometry inside it; one for any other geometry."""
    return geometry._remainder[1] if isinstance(geometry, _Clipped) else 1.0
