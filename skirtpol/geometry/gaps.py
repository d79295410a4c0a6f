"""Gaps in an axisymmetric geometry."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.adaptive import adaptive_boxes
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Geometry, Unbounded, checked_geometry
from skirtpol.geometry.lines import Line
from skirtpol.geometry.sampling import Recipe, Separable
from skirtpol.geometry.symmetry import keeps_z_axis

LEAST_FRACTION = 1e-6  # of the mass


@dataclass(frozen=True, eq=False)
class Gapped(Unbounded):
    """An axisymmetric density times 1 - depth exp(-(R - radius)² / 2 width²), and normalized again.

    `radius` and `width` are lengths; with a radius of zero the gap is a cavity. `depth` runs from 0 to 1, where the
    middle of the gap is empty. For a second gap, wrap the result once more.
    """

    geometry: Geometry
    _: KW_ONLY
    radius: u.Quantity
    width: u.Quantity
    depth: float = 1.0

    _axisymmetric = True

    def __post_init__(self) -> None:
        if not checked_geometry(self.geometry)._axisymmetric:
            raise ModelError(
                f"Gapped needs a geometry that is symmetric about the z axis, and this {type(self.geometry).__name__} "
                "is not: add the gap first, then the arms, the warp or the turn"
            )
        if arguments.length(self, "width") < 1e-6 * arguments.length(self, "radius", zero_allowed=True):
            raise ModelError(f"width ({self.width}) must be at least 1e-6 of the radius ({self.radius})")
        arguments.number(self, "depth", 0, 1)
        _ = self._remainder

    @cached_property
    def _gap(self) -> tuple[float, float]:
        return si(self.radius), si(self.width)

    def _left(self, radius: Floats) -> Floats:
        middle, width = self._gap
        return 1 - self.depth - self.depth * np.expm1(-0.5 * ((radius - middle) / width) ** 2)

    def _unscaled(self, x: Floats, y: Floats, z: Floats) -> Floats:
        left = self._left(np.sqrt(x * x + y * y))
        return np.where(left > 0, self.geometry._density(x, y, z), 0.0) * left  # a removed cusp is not inf × 0

    @cached_property
    def _remainder(self) -> tuple[Recipe, float]:
        """The recipe for what is left, and its share of the wrapped geometry's mass."""
        whole, (middle, width) = self.geometry._recipe(), self._gap
        recipe: Recipe | None
        if (
            isinstance(base := whole.base, Separable)
            and base.coordinates == Coordinates.CYLINDRICAL
            and not whole.steps
        ):
            radii, fraction = base.tables[0].weighted(self._left, middle + width * np.linspace(-8, 8, 801))
            recipe = replace(whole, base=replace(base, tables=(radii, *base.tables[1:])))
        else:
            recipe, fraction = adaptive_boxes(self._unscaled, self.geometry._extent(1e-9), True)
        if recipe is None or fraction < LEAST_FRACTION:
            raise ModelError(
                f"a gap of width {self.width} leaves none of the mass of the {type(self.geometry).__name__}"
            )
        return recipe, fraction

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self._unscaled(x, y, z) / self._remainder[1]

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_z_axis(matrix) and self.geometry._unchanged_by(matrix)

    def _extent(self, tail: float) -> Floats:
        return self.geometry._extent(tail * self._remainder[1])

    def _integral(self, line: Line) -> float:
        return self.geometry._integral(line.weighted(lambda x, y, z: self._left(np.hypot(x, y)))) / self._remainder[1]

    def _recipe(self) -> Recipe:
        return self._remainder[0]
