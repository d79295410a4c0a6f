"""Power laws between two spheres: the shell, the torus and the cone."""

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
from skirtpol.geometry.base import Geometry, centred_box
from skirtpol.geometry.lines import Line
from skirtpol.geometry.quantiles import PowerLaw, Quantiles, exponential
from skirtpol.geometry.regions import Sphere
from skirtpol.geometry.sampling import Recipe
from skirtpol.geometry.symmetry import keeps_z_axis

ORIGIN = np.zeros(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class _RadialPowerLaw(Geometry):
    inner_radius: u.Quantity
    outer_radius: u.Quantity
    exponent: float = 0.0

    def __post_init__(self) -> None:
        inner, _ = arguments.radii(self)
        if arguments.number(self, "exponent", -20, 20) >= 3 and inner == 0:
            raise ModelError(f"with exponent {self.exponent:g} the mass is infinite unless inner_radius is positive")

    @cached_property
    def _shells(self) -> PowerLaw:
        return PowerLaw(si(self.inner_radius), si(self.outer_radius), 3 - self.exponent)

    def _radial(self, squared: Floats, inner_squared: float | Floats) -> Floats:
        """The density at r² of the full shell of unit mass, continued inwards to the given radius."""
        shells = self._shells
        with np.errstate(divide="ignore", over="ignore"):
            values = (squared / shells.pivot**2) ** (-self.exponent / 2)
            values *= 1 / (4 * math.pi * shells.pivot**3 * shells.integral)
        return np.where((squared >= inner_squared) & (squared <= shells.outer**2), values, 0.0)

    def _breaks(self, line: Line) -> Iterable[float]:
        return [t for radius in (self._shells.inner, self._shells.outer) for t in Sphere(radius, ORIGIN).chord(line)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Shell(_RadialPowerLaw):
    """ρ ∝ r^-exponent between two radii. With an inner radius of zero it is a ball.

    The radii are lengths. A ball needs an exponent below 3.
    """

    _spherical = True

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self._radial(x * x + y * y + z * z, self._shells.inner**2)

    def _bounds(self) -> Floats:
        return centred_box(self._shells.outer, self._shells.outer)

    def _recipe(self) -> Recipe:
        return Recipe.spherical(self._shells.quantiles())


@dataclass(frozen=True, eq=False, kw_only=True)
class Torus(_RadialPowerLaw):
    """ρ ∝ r^-exponent exp(-polar_index |cos θ|) between two radii, within `opening_angle` of the equator.

    With `reshape_inner_radius`, the inner wall follows the dust's sublimation around an accretion disk: it lies at
    inner_radius sqrt(6/7 |cos θ| (2 |cos θ| + 1)), but no nearer than `cutoff_radius`.

    The radii are lengths, and `opening_angle` is an angle of up to 90°.
    """

    opening_angle: u.Quantity
    polar_index: float = 0.0
    reshape_inner_radius: bool = False
    cutoff_radius: u.Quantity = field(default_factory=lambda: 0 * u.m)
    _axisymmetric = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1e-9 <= arguments.scalar(self, "opening_angle", "deg", positive=True) <= math.pi / 2 * (1 + 1e-12):
            raise ModelError(
                f"opening_angle counts from the equator and must be between 0 and 90 deg, not {self.opening_angle}"
            )
        arguments.number(self, "polar_index", 0, 1e6)
        cutoff = arguments.length(self, "cutoff_radius", zero_allowed=True)
        if not arguments.flag(self, "reshape_inner_radius"):
            if cutoff:
                raise ModelError("cutoff_radius has a meaning only with reshape_inner_radius=True")
        elif cutoff >= self._shells.outer:
            raise ModelError(f"cutoff_radius ({self.cutoff_radius}) must be less than outer_radius")
        elif cutoff == 0 and self.exponent >= 3:
            raise ModelError(f"a reshaped torus with exponent {self.exponent:g} needs a positive cutoff_radius")

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_z_axis(matrix)

    @property
    def _spherical(self) -> bool:
        return self._max_cosine == 1 and self.polar_index == 0 and not self.reshape_inner_radius

    @cached_property
    def _max_cosine(self) -> float:
        return math.sin(si(self.opening_angle))

    def _inner_squared(self, cosine: Floats) -> float | Floats:
        inner = self._shells.inner
        if not self.reshape_inner_radius:
            return inner**2
        return np.maximum(inner**2 * 6 / 7 * cosine * (2 * cosine + 1), si(self.cutoff_radius) ** 2)

    @cached_property
    def _polar_integral(self) -> float:
        """The mass in units of the full shell's."""
        index, top = self.polar_index, self._max_cosine
        if not self.reshape_inner_radius:
            return -math.expm1(-index * top) / index if index else top
        shells = self._shells
        edges = np.append(0, top * np.geomspace(1e-12, 1, 20_000))
        cosine = (edges[1:] + edges[:-1]) / 2
        walls = np.minimum(np.sqrt(self._inner_squared(cosine)), shells.outer)
        behind = shells.from_pivot(np.array(shells.outer)) - shells.from_pivot(walls)
        return float((behind * np.exp(-index * cosine)) @ np.diff(edges)) / shells.integral

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        squared = x * x + y * y + z * z
        cosine = np.minimum(np.abs(z) / np.sqrt(squared + 1e-300), 1)
        values = self._radial(squared, self._inner_squared(cosine))
        if self.polar_index:
            values *= np.exp(-self.polar_index * cosine)
        return np.where(cosine <= self._max_cosine, values / self._polar_integral, 0.0)

    def _bounds(self) -> Floats:
        return centred_box(self._shells.outer, self._shells.outer * self._max_cosine)

    def _breaks(self, line: Line) -> Iterable[float]:
        return [*super()._breaks(line), *_on_cone(line, self._max_cosine)]

    @cached_property
    def _rings(self) -> Recipe:
        """For a reshaped torus, which is no product of a radial and a polar part."""
        return super()._recipe()

    def _recipe(self) -> Recipe:
        if self.reshape_inner_radius:
            return self._rings
        top = self._max_cosine
        cosine = exponential(1 / self.polar_index, top) if self.polar_index > 1e-12 else Quantiles.uniform(-top, top)
        return Recipe.spherical(self._shells.quantiles(), cosine)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cone(_RadialPowerLaw):
    """ρ ∝ r^-exponent between two radii, from `inner_angle` to `opening_angle` away from the z axis.

    The radii are lengths. The angles are half angles of up to 90°, and an `inner_angle` makes the cone hollow. With
    `bipolar=False` there is only the cone around +z.
    """

    opening_angle: u.Quantity
    inner_angle: u.Quantity = field(default_factory=lambda: 0 * u.deg)
    bipolar: bool = True
    _axisymmetric = True

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.flag(self, "bipolar")
        opening = arguments.scalar(self, "opening_angle", "deg", positive=True)
        if not 1e-4 <= opening <= math.pi / 2 * (1 + 1e-12):
            raise ModelError(
                f"opening_angle counts from the axis and must be between 0.006 and 90 deg, not {self.opening_angle}"
            )
        if arguments.scalar(self, "inner_angle", "deg", nonnegative=True) > opening * (1 - 1e-4):
            raise ModelError(f"inner_angle ({self.inner_angle}) must be less than opening_angle ({self.opening_angle})")

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_z_axis(matrix) and (self.bipolar or matrix[2, 2] > 0)

    @cached_property
    def _cosines(self) -> tuple[float, float]:
        return max(math.cos(si(self.opening_angle)), 0), math.cos(si(self.inner_angle))

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        (low, high), squared = self._cosines, x * x + y * y + z * z
        cosine = np.minimum((np.abs(z) if self.bipolar else z) / np.sqrt(squared + 1e-300), 1)
        values = self._radial(squared, self._shells.inner**2) / ((high - low) * (1 if self.bipolar else 0.5))
        return np.where((cosine >= low) & (cosine <= high), values, 0.0)

    def _bounds(self) -> Floats:
        (low, high), shells = self._cosines, self._shells
        box = centred_box(shells.outer * math.sqrt(1 - low**2), shells.outer * high)
        if not self.bipolar:
            box[2, 0] = shells.inner * low
        return box

    def _breaks(self, line: Line) -> Iterable[float]:
        return [*super()._breaks(line), *(t for cosine in self._cosines for t in _on_cone(line, cosine))]

    def _recipe(self) -> Recipe:
        cosines = Quantiles.uniform(*self._cosines)
        return Recipe.spherical(self._shells.quantiles(), cosines.mirrored() if self.bipolar else cosines)


def _on_cone(line: Line, cosine: float) -> Floats:
    """The cone z² = c² r² is a quadratic in t."""
    metric = np.array([0, 0, 1]) - cosine**2
    pairs = (line.direction, line.direction), (2 * line.origin, line.direction), (line.origin, line.origin)
    return np.roots([metric @ (a * b) for a, b in pairs]).real.astype(float)


def torus_mass(torus: Torus) -> float:
    """The mass of a torus, in units of that of the full shell with the same density in the equator."""
    return torus._polar_integral
