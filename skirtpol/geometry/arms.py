"""Spiral arms on an axisymmetric geometry."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.gridding.spiral import arm_pattern
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Geometry, Unbounded, checked_geometry
from skirtpol.geometry.lines import Line
from skirtpol.geometry.quantiles import Quantiles
from skirtpol.geometry.sampling import Recipe, Spiral
from skirtpol.geometry.symmetry import keeps_box


@dataclass(frozen=True, eq=False)
class SpiralArms(Unbounded):
    """An axisymmetric density times (1 - w) + w C sin^2N[(m/2)(ln(R/R0) / tan p - (φ - φ0)) + π/4].

    m is `arms`, p `pitch_angle`, R0 `reference_radius`, φ0 `phase`, w `weight` and N `index`; a larger index
    makes narrower arms. C keeps the mass at each radius unchanged.

    `pitch_angle` and `phase` are angles, and `reference_radius` is a length. `weight` runs from 0 to 1.
    """

    geometry: Geometry
    _: KW_ONLY
    arms: int
    pitch_angle: u.Quantity
    reference_radius: u.Quantity
    weight: float
    phase: u.Quantity = field(default_factory=lambda: 0 * u.deg)
    index: float = 1.0

    def __post_init__(self) -> None:
        if not checked_geometry(self.geometry)._axisymmetric:
            raise ModelError(
                f"SpiralArms needs a geometry that is symmetric about the z axis, and this "
                f"{type(self.geometry).__name__} is not: add the arms first, then move or turn the result"
            )
        arguments.keep(self, "arms", _checks.integer("arms", self.arms, minimum=1, maximum=100))
        if not 1e-6 <= abs(arguments.scalar(self, "pitch_angle", "deg")) <= math.pi / 2:
            raise ModelError(f"pitch_angle must be between -90 and 90 deg and not zero, not {self.pitch_angle}")
        arguments.length(self, "reference_radius")
        arguments.scalar(self, "phase", "deg")
        arguments.number(self, "weight", 0, 1)
        arguments.number(self, "index", 0, 100)

    @cached_property
    def _crest(self) -> tuple[float, float]:
        """An arm's crest lies at the azimuth winding ln R + start, in turns."""
        winding = 1 / (2 * math.pi * math.tan(si(self.pitch_angle)))
        start = si(self.phase) / (2 * math.pi) - winding * math.log(si(self.reference_radius)) - 0.25 / self.arms
        return winding, start % 1

    def _pattern(self, x: Floats, y: Floats, winding: float, start: float) -> Floats:
        peak = math.sqrt(math.pi) * math.gamma(self.index + 1) / math.gamma(self.index + 0.5)
        shape = np.broadcast_shapes(np.shape(x), np.shape(y))
        x, y = (np.broadcast_to(axis, shape).astype(float, copy=False).ravel() for axis in (x, y))
        values = arm_pattern(x, y, self.arms, winding, start, self.index, 1 - self.weight, self.weight * peak)
        return values.reshape(shape)

    def _factor(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """This density over the wrapped one. On the z axis, where the arms wind without end, their mean of one."""
        return self._pattern(x, y, *self._crest)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self.geometry._density(x, y, z) * self._factor(x, y, z)

    @property
    def _axisymmetric(self) -> bool:
        return self.weight == 0 or self.index == 0

    def _unchanged_by(self, matrix: Floats) -> bool:
        if not keeps_box(matrix, np.zeros((3, 2))) or matrix[0, 0] * matrix[1, 1] < 0:
            return False  # a mirror would reverse the winding
        return (matrix[0, 0] > 0 or self.arms % 2 == 0) and self.geometry._unchanged_by(matrix)

    def _extent(self, tail: float) -> Floats:
        return self.geometry._extent(tail)

    def _integral(self, line: Line) -> float:
        return self.geometry._integral(line.weighted(self._factor))

    def _recipe(self) -> Recipe:
        def around(turns: Floats) -> Floats:
            return self._pattern(np.cos(2 * math.pi * turns), np.sin(2 * math.pi * turns), 0, 0)

        nodes = np.linspace(0, 1, self.arms * int(256 * math.sqrt(self.index + 1)) + 1)
        return self.geometry._recipe().then(Spiral(Quantiles.from_density(around, nodes), *self._crest))
