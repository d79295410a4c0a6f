"""A disk whose plane turns with the distance from its centre."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.gridding.composite import Bend
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Geometry, Part, Unbounded, centred_box, checked_geometry
from skirtpol.geometry.lines import Line
from skirtpol.geometry.regions import Sphere
from skirtpol.geometry.sampling import Composite, Recipe
from skirtpol.geometry.symmetry import keeps_box


@dataclass(frozen=True, eq=False)
class Warped(Unbounded):
    """A disk that is turned by `tilt` about the x axis within `inner_radius`, and not at all beyond `outer_radius`.

    Between the two, each sphere about the origin is turned by `tilt` (1 + cos πt) / 2, where t runs evenly from 0 to 1.
    The mass at each distance stays the same. As the tilt fades, the line of nodes turns from +x towards +y by `twist`.

    The radii are lengths, `tilt` is an angle of up to ±180°, and `twist` one of up to ±720°. A magnetic field does not
    follow the warp.
    """

    disk: Geometry
    _: KW_ONLY
    tilt: u.Quantity
    inner_radius: u.Quantity
    outer_radius: u.Quantity
    twist: u.Quantity = field(default_factory=lambda: 0 * u.deg)

    def __post_init__(self) -> None:
        checked_geometry(self.disk)
        arguments.radii(self)
        for name, most in ("tilt", 180), ("twist", 720):
            if abs(arguments.scalar(self, name, "deg")) > math.radians(most) * (1 + 1e-12):
                raise ModelError(f"{name} must be between -{most} and {most} deg, not {getattr(self, name)}")

    @cached_property
    def _values(self) -> tuple[float, float, float, float]:
        return si(self.inner_radius), si(self.outer_radius), si(self.tilt), si(self.twist)

    def _left(self, radius: Floats) -> Floats:
        """The part of the tilt that is left at a distance."""
        inner, outer, _, _ = self._values
        return (1 + np.cos(math.pi * np.clip((radius - inner) / (outer - inner), 0, 1))) / 2

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        _, _, tilt, twist = self._values
        left = self._left(np.sqrt(x * x + y * y + z * z))
        if not twist:
            return self.disk._density(x, *_turned(y, z, -tilt * left))
        along, across = _turned(x, y, -twist * (1 - left))
        across, z = _turned(across, z, -tilt * left)
        return self.disk._density(*_turned(along, across, twist * (1 - left)), z)

    @property
    def _spherical(self) -> bool:
        return self.disk._spherical

    @property
    def _axisymmetric(self) -> bool:
        return self._spherical or (self.disk._axisymmetric and not self._values[2])

    def _unchanged_by(self, matrix: Floats) -> bool:
        _, _, tilt, twist = self._values
        x, y, z = np.sign(np.diag(matrix))
        commutes = keeps_box(matrix, np.zeros((3, 2))) and y == z and (x == y or not twist)
        return bool(commutes or not tilt or self._spherical) and self.disk._unchanged_by(matrix)

    def _extent(self, tail: float) -> Floats:
        box = self.disk._extent(tail)
        if self._axisymmetric:
            return box
        x, y, height = np.abs(box).max(axis=1)
        radius = x if self.disk._axisymmetric else math.hypot(x, y)
        radii = np.linspace(0, min(self._values[1], math.hypot(radius, height)), 1025)
        lifts = radii[1:] * np.sin(np.minimum(abs(self._values[2]) * self._left(radii[:-1]), math.pi / 2))
        return centred_box(max(x, y, radii[-1]), max(height, np.minimum(lifts + height, radii[1:]).max()))

    def _breaks(self, line: Line) -> Iterable[float]:
        return [t for radius in self._values[:2] for t in Sphere(radius, np.zeros(3)).chord(line)]

    def _integral(self, line: Line) -> float:
        is_unmoved = not (line.origin[1:].any() or line.direction[1:].any() or self._values[3])
        return self.disk._integral(line) if is_unmoved else super()._integral(line)

    def _parts(self) -> list[Part]:
        parts = self.disk._parts()
        return [(share, self if part is self.disk else replace(self, disk=part)) for share, part in parts]

    def _recipe(self) -> Recipe:
        return Composite.of([self.disk._recipe()], [1], Bend.WARP, self._values)


def _turned(first: Floats, second: Floats, angle: Floats) -> tuple[Floats, Floats]:
    cosine, sine = np.cos(angle), np.sin(angle)
    return first * cosine - second * sine, first * sine + second * cosine
