"""The rotating, infalling envelope of a protostar, with cavities along its axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Geometry, centred_box
from skirtpol.geometry.disks import crossings
from skirtpol.geometry.lines import Line, gauss_integral
from skirtpol.geometry.regions import Cylinder, Sphere
from skirtpol.geometry.sampling import Recipe
from skirtpol.geometry.symmetry import keeps_z_axis


@dataclass(frozen=True, eq=False, kw_only=True)
class UlrichEnvelope(Geometry):
    """Matter that falls freely from a slowly rotating cloud (Ulrich 1976), between two spheres.

    ρ ∝ s^(-3/2) (1 + μ/μ₀)^(-1/2) (μ/μ₀ + 2μ₀²/s)^(-1), where s = r / `centrifugal_radius`, μ = cos θ, and μ₀ is the μ
    at which the streamline began. It is infinite on the circle in the midplane at the centrifugal radius, and so is the
    column along the x or y axis.

    Parameters
    ----------
    centrifugal_radius, inner_radius, outer_radius
        Lengths above zero.
    cavity_angle
        An angle below 90°: the θ at which the wall of each empty cavity meets the outer sphere. Zero gives no cavities.
    cavity_exponent
        The wall is |z| ∝ R^cavity_exponent: 1 for a cone, 2 for a paraboloid.
    """

    centrifugal_radius: u.Quantity
    inner_radius: u.Quantity
    outer_radius: u.Quantity
    cavity_angle: u.Quantity = field(default_factory=lambda: 0 * u.deg)
    cavity_exponent: float = 1.5

    _axisymmetric = True

    def __post_init__(self) -> None:
        arguments.length(self, "centrifugal_radius")
        arguments.radii(self, hole_needed=True)
        if arguments.scalar(self, "cavity_angle", "deg", nonnegative=True) > math.radians(89):
            raise ModelError(f"cavity_angle counts from the axis and must be at most 89 deg, not {self.cavity_angle}")
        arguments.number(self, "cavity_exponent", 1, 5)

    def infalling_mass(self, rate: u.Quantity, star_mass: u.Quantity) -> u.Quantity:
        """The mass of gas and dust in the envelope, for a `rate` of infall such as `1e-5 * u.Msun / u.yr`.

        `star_mass` is the mass that attracts it. As is usual, the rate is that which it would have without cavities.
        """
        from astropy.constants import G

        flow = _checks.quantity("rate", rate, "Msun/yr", nonnegative=True)
        pull = G.si.value * _checks.quantity("star_mass", star_mass, "Msun", positive=True)
        return (flow / (4 * math.pi * math.sqrt(pull * self._radii[0] ** 3)) * self._volume * u.kg).to(u.Msun)

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_z_axis(matrix)

    @cached_property
    def _radii(self) -> tuple[float, float, float]:
        return si(self.centrifugal_radius), si(self.inner_radius), si(self.outer_radius)

    def _is_filled(self, from_axis: Floats, height: Floats) -> NDArray[np.bool_]:
        angle, outer = si(self.cavity_angle), self._radii[2]
        wall = math.sin(angle) * outer * (height / (math.cos(angle) * outer)) ** (1 / self.cavity_exponent)
        return from_axis >= wall

    def _wall(self, radii: Floats) -> Floats:
        """Its μ at each distance."""
        low, high = np.zeros_like(radii), np.full_like(radii, math.pi / 2)
        for _ in range(50):
            middle = (low + high) / 2
            filled = self._is_filled(radii * np.cos(middle), radii * np.sin(middle))
            low, high = np.where(filled, middle, low), np.where(filled, high, middle)
        return np.sin(low)

    @cached_property
    def _volume(self) -> float:
        """The integral of the formula. Over μ₀ in place of μ it has a closed form at each distance."""
        scale, inner, outer = self._radii

        def shells(s: Floats) -> Floats:
            first, last = np.sqrt(np.maximum(1 - s, 0)), _start(s, self._wall(s * scale))
            return s * np.log((last + np.sqrt(last**2 + 2 * s - 1)) / (first + np.sqrt(first**2 + 2 * s - 1)))

        near_circle = 1 + np.outer([-1, 1], np.geomspace(1e-9, 0.5, 60)).ravel()
        edges = np.append(np.geomspace(inner, outer, 200) / scale, near_circle)
        return 4 * math.pi * scale**3 * gauss_integral(shells, np.unique(edges.clip(inner / scale, outer / scale)))

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        scale, inner, outer = self._radii
        squared, height = x * x + y * y, np.abs(z)
        radius = np.sqrt(squared + z * z)
        clipped = np.clip(radius, inner, outer)
        s = clipped / scale
        start = _start(s, np.minimum(height / clipped, 1)) ** 2
        # The floor is of the size of rounding, so that no cell's node finds an infinity on the circle.
        crowding = np.maximum(s - 1 + 3 * start, 1e-12)
        filled = (clipped == radius) & self._is_filled(np.sqrt(squared), height)
        return filled / (np.sqrt(2 * s - 1 + start) * crowding * self._volume)

    def _bounds(self) -> Floats:
        return centred_box(self._radii[2], self._radii[2])

    def _breaks(self, line: Line) -> Iterable[float]:
        return [t for radius in self._radii for t in Sphere(radius, np.zeros(3)).chord(line)] + crossings(line, [0.0])

    def _integral(self, line: Line) -> float:
        scale, inner, outer = self._radii
        in_midplane = line.origin[2] == line.direction[2] == 0
        if (
            in_midplane
            and inner <= scale < outer
            and any(line.start < t < line.end for t in Cylinder(scale).chord(line))
        ):
            return math.inf
        return super()._integral(line)

    @cached_property
    def _annuli(self) -> Recipe:
        return super()._recipe()

    def _recipe(self) -> Recipe:
        return self._annuli


def _start(s: Floats, cosine: Floats) -> Floats:
    """μ₀, the largest root of μ₀³ + (s - 1) μ₀ = s μ."""
    p, q = (s - 1) / 3, s * cosine / 2
    discriminant = q * q + p * p * p
    with np.errstate(all="ignore"):
        square = np.cbrt(q + np.sqrt(discriminant)) ** 2
        single = 2 * q / (square + p + p * p / square)  # Cardano's formula, in a form that does not cancel
        triple = 2 * np.sqrt(-p) * np.cos(np.arccos(np.minimum(q / np.sqrt(-p * p * p), 1)) / 3)
    return np.where(discriminant < 0, triple, np.where(q > 0, single, 0.0))
