"""Spiral arms on an axisymmetric geometry."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Geometry, Unbounded
from skirtpol.geometry.columns import Line
from skirtpol.geometry.quantiles import Quantiles
from skirtpol.geometry.sampling import Recipe, Spiral


@dataclass(frozen=True, eq=False)
class SpiralArms(Unbounded):
    """An axisymmetric density times (1 - w) + w C sin^2N[(m/2)(ln(R/R0) / tan p - (φ - φ0)) + π/4].

    m is `arms`, p `pitch_angle`, R0 `reference_radius`, φ0 `phase`, w `weight` and N `index`; a larger index
    makes narrower arms. C keeps the mass at each radius unchanged.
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
        if not _checks.instance("geometry", self.geometry, Geometry)._axisymmetric:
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
        """An arm's crest lies at the azimuth winding ln R + start."""
        winding = 1 / math.tan(si(self.pitch_angle))
        return winding, si(self.phase) - winding * math.log(si(self.reference_radius)) - math.pi / (2 * self.arms)

    def _modulation(self, from_crest: Floats) -> Floats:
        peak = math.sqrt(math.pi) * math.gamma(self.index + 1) / math.gamma(self.index + 0.5)
        profile = _power(0.5 + 0.5 * np.cos(self.arms * from_crest), self.index)
        return 1 - self.weight + self.weight * peak * profile

    def _factor(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """This density over the wrapped one. On the z axis, where the arms wind without end, their mean of one."""
        winding, start = self._crest
        squared = x * x + y * y
        crest = 0.5 * winding * np.log(squared + 1e-300) + start
        return np.where(squared > 0, self._modulation(np.arctan2(y, x) - crest), 1.0)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self.geometry._density(x, y, z) * self._factor(x, y, z)

    @property
    def _axisymmetric(self) -> bool:
        return self.weight == 0 or self.index == 0

    def _extent(self, tail: float) -> Floats:
        return self.geometry._extent(tail)

    def _integral(self, line: Line) -> float:
        return self.geometry._integral(line.weighted(self._factor))

    def _recipe(self) -> Recipe:
        winding, start = self._crest
        nodes = np.linspace(0, 1, self.arms * int(256 * math.sqrt(self.index + 1)) + 1)
        table = Quantiles.from_density(lambda turns: self._modulation(2 * math.pi * turns), nodes)
        return self.geometry._recipe().then(Spiral(table, winding / (2 * math.pi), start / (2 * math.pi)))


def _power(base: Floats, exponent: float) -> Floats:
    """Whole powers by squaring, which is several times faster than pow."""
    if exponent <= 2 or not exponent.is_integer():
        return base**exponent
    half = _power(base * base, exponent // 2)
    return half * base if exponent % 2 else half
