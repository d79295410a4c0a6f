"""Sources of unit luminosity. Each takes three uniform numbers for the place from which a ray starts."""

from dataclasses import dataclass

import numpy as np

from zoo.truths import Floats
from zoo.truths.optics import cross, dot, meridian
from zoo.truths.solids import Solid


@dataclass(frozen=True)
class Point:
    position: Floats

    def origins(self, uniform: Floats) -> Floats:
        return self.position[:, None] + 0 * uniform

    def pattern(self, origins: Floats, directions: Floats) -> Floats | float:
        """The luminosity per steradian, over that of an isotropic source."""
        return 1.0


@dataclass(frozen=True)
class Star:
    position: Floats
    radius: float

    def origins(self, uniform: Floats) -> Floats:
        return self.position[:, None] + self.radius * meridian(2 * uniform[0] - 1, 2 * np.pi * uniform[1])[0]

    def pattern(self, origins: Floats, directions: Floats) -> Floats | float:
        return 4 * np.maximum(dot(origins - self.position[:, None], directions), 0) / self.radius


@dataclass(frozen=True)
class Glow:
    solid: Solid

    def origins(self, uniform: Floats) -> Floats:
        return self.solid.sample(uniform)

    def pattern(self, origins: Floats, directions: Floats) -> Floats | float:
        return 1.0


@dataclass(frozen=True)
class Beam:
    """`stokes` refers to the north of an observer without roll, at the cosine and azimuth at which the beam shines."""

    position: Floats
    cosine: float
    azimuth: float
    radius: float
    stokes: Floats

    @property
    def frame(self) -> tuple[Floats, Floats]:
        return meridian(self.cosine, self.azimuth)

    def origins(self, uniform: Floats) -> Floats:
        radius, angle = self.radius * np.sqrt(uniform[0]), 2 * np.pi * uniform[1]
        across = np.outer(self.frame[1], np.cos(angle)) + np.outer(cross(*self.frame), np.sin(angle))
        return self.position[:, None] + radius * across

    def pattern(self, origins: Floats, directions: Floats) -> Floats | float:
        return 0.0


Lamp = Point | Star | Glow | Beam
