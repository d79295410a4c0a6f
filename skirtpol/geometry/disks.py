"""Disks about the z axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Unbounded, centred_box
from skirtpol.geometry.lines import Line
from skirtpol.geometry.quantiles import PowerLaw, Quantiles, exponential
from skirtpol.geometry.regions import Cylinder
from skirtpol.geometry.sampling import Recipe
from skirtpol.geometry.symmetry import keeps_z_axis


class _Disk(Unbounded):
    inner_radius: u.Quantity
    outer_radius: u.Quantity | None

    _axisymmetric = True

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_z_axis(matrix)

    @cached_property
    def _radii(self) -> tuple[float, float]:
        return si(self.inner_radius), si(self.outer_radius)

    def _breaks(self, line: Line) -> Iterable[float]:
        return [t for radius in self._radii for t in Cylinder(radius).chord(line)] + crossings(line, [0.0])


@dataclass(frozen=True, eq=False, kw_only=True)
class ExponentialDisk(_Disk):
    """ρ ∝ exp(-R / scale_length - |z| / scale_height), optionally with a hole and cut off in R and in |z|.

    All arguments are lengths. With None, the disk has no edge in that direction.
    """

    scale_length: u.Quantity
    scale_height: u.Quantity
    inner_radius: u.Quantity = field(default_factory=lambda: 0 * u.m)
    outer_radius: u.Quantity | None = None
    max_height: u.Quantity | None = None

    def __post_init__(self) -> None:
        arguments.length(self, "scale_length")
        arguments.length(self, "scale_height")
        arguments.limit(self, "max_height")
        inner, _ = arguments.radii(self, edge_needed=False)
        if inner > 1e6 * si(self.scale_length):
            raise ModelError(f"inner_radius ({self.inner_radius}) is over 1e6 times scale_length ({self.scale_length})")

    @cached_property
    def _scales(self) -> tuple[float, float, float]:
        return si(self.scale_length), si(self.scale_height), si(self.max_height)

    @cached_property
    def _rim_density(self) -> float:
        """In the midplane at the inner radius."""
        length, height, top = self._scales
        inner, outer = self._radii
        span = min((outer - inner) / length, 100)
        # The integral of s exp(-s), by its series where the closed form would cancel.
        moment = -math.expm1(-span) - span * math.exp(-span) if span > 1e-4 else span**2 * (0.5 - span / 3)
        area = 2 * math.pi * length * (length * moment - inner * math.expm1(-span))
        return 1 / (area * -2 * height * math.expm1(-top / height))

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        length, height, top = self._scales
        inner, outer = self._radii
        radius, altitude = np.sqrt(x * x + y * y), np.abs(z)
        within = (radius >= inner) & (radius <= outer)
        radial = np.exp(np.abs(radius - inner) * (-1 / length) + math.log(self._rim_density)) * within
        return radial * (np.exp(altitude * (-1 / height)) * (altitude <= top))

    @cached_property
    def _tables(self) -> tuple[Quantiles, Quantiles]:
        length, height, top = self._scales
        inner, outer = self._radii
        span = min(outer - inner, 40 * length)
        steps = np.concatenate([[0], np.geomspace(1e-7, 0.04, 800, endpoint=False), np.linspace(0.04, 1, 1500)])
        radial = Quantiles.from_density(lambda r: r * np.exp((inner - r) / length), inner + span * steps)
        return radial, exponential(height, top)

    def _extent(self, tail: float) -> Floats:
        _, height, top = self._scales
        radius = self._radii[1] if self.outer_radius is not None else float(self._tables[0](1 - tail / 2))
        return centred_box(radius, top if self.max_height is not None else -height * math.log(tail / 2))

    def _breaks(self, line: Line) -> Iterable[float]:
        top = self._scales[2]
        return [*super()._breaks(line), *crossings(line, [-top, top])]

    def _recipe(self) -> Recipe:
        return Recipe.cylindrical(*self._tables)


@dataclass(frozen=True, eq=False, kw_only=True)
class FlaredDisk(_Disk):
    """ρ ∝ R^-exponent exp(-z² / 2h²) between two radii, with h = scale_height (R / reference_radius)^flaring.

    `exponent` is that of the midplane density: the surface density goes as R^(flaring - exponent).

    The radii and `scale_height` are lengths, with `inner_radius` above zero. The two exponents are plain numbers.
    """

    reference_radius: u.Quantity
    scale_height: u.Quantity
    inner_radius: u.Quantity
    outer_radius: u.Quantity
    exponent: float
    flaring: float = 1.125

    def __post_init__(self) -> None:
        arguments.length(self, "reference_radius")
        arguments.length(self, "scale_height")
        arguments.radii(self, hole_needed=True)
        arguments.number(self, "exponent", -20, 20)
        arguments.number(self, "flaring", -3, 3)

    @cached_property
    def _rings(self) -> PowerLaw:
        return PowerLaw(*self._radii, 2 + self.flaring - self.exponent)

    def _height(self, radius: float) -> float:
        return si(self.scale_height) * (radius / si(self.reference_radius)) ** self.flaring

    @cached_property
    def _pivot_height(self) -> float:
        return self._height(self._rings.pivot)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        inner, outer = self._radii
        pivot, height = self._rings.pivot, self._pivot_height
        squared = x * x + y * y
        clipped = np.clip(squared, inner**2, outer**2)
        logarithm = np.log(clipped / pivot**2)
        volume = (2 * math.pi) ** 1.5 * pivot**2 * height * self._rings.integral
        midplane = -0.5 * self.exponent * logarithm - math.log(volume)
        steepness = np.exp(-self.flaring * logarithm) * (0.5 / height**2)
        return np.exp(midplane - steepness * (z * z)) * (clipped == squared)

    def _extent(self, tail: float) -> Floats:
        from statistics import NormalDist

        widest = max(self._height(radius) for radius in self._radii)
        return centred_box(self._radii[1], -widest * NormalDist().inv_cdf(tail / 2))

    def _recipe(self) -> Recipe:
        gaussian = Quantiles.from_density(lambda s: np.exp(-s * s / 2), np.linspace(0, 8.5, 1024)).mirrored()
        return Recipe.cylindrical(self._rings.quantiles(), gaussian.scaled(self._height(1.0)), self.flaring)


def crossings(line: Line, heights: list[float]) -> list[float]:
    rise = float(line.direction[2])
    return [(height - float(line.origin[2])) / rise for height in heights] if rise else []
