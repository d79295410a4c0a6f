"""Fields in closed form. Those that have an axis have it along z."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.fields.base import Field
from skirtpol.geometry import arguments


class Analytic(Field):
    _is_analytic = True


@dataclass(frozen=True, eq=False)
class Uniform(Analytic):
    """The same everywhere: along "x", "y", "z" or any vector."""

    direction: str | Sequence[float]

    def __post_init__(self) -> None:
        if not isinstance(self.direction, str):
            arguments.keep(self, "direction", getattr(self.direction, "value", self.direction))
        self._vector  # noqa: B018

    @property
    def _vector(self) -> Floats:
        is_axis = isinstance(self.direction, str)
        return arguments.direction(self, "direction") if is_axis else arguments.triple(self, "direction")

    def _vectors(self, points: Floats) -> Floats:
        return np.broadcast_to(self._vector, points.shape)


@dataclass(frozen=True, eq=False)
class Toroidal(Analytic):
    """Circles about the z axis."""

    def _vectors(self, points: Floats) -> Floats:
        return np.cross([0, 0, 1], points)


@dataclass(frozen=True, eq=False)
class Radial(Analytic):
    """Straight lines from the origin, in all directions."""

    def _vectors(self, points: Floats) -> Floats:
        return points


@dataclass(frozen=True, eq=False)
class Spiral(Analytic):
    """Logarithmic spirals in planes of constant z, along the arms of a `SpiralArms` with the same `pitch_angle`.

    `pitch_angle` is an angle.
    """

    pitch_angle: u.Quantity

    def __post_init__(self) -> None:
        if abs(arguments.scalar(self, "pitch_angle", "deg")) > math.pi / 2:
            raise ModelError(f"pitch_angle must be between -90 and 90 deg, not {self.pitch_angle}")

    def _vectors(self, points: Floats) -> Floats:
        pitch = arguments.si(self.pitch_angle)
        return math.cos(pitch) * np.cross([0, 0, 1], points) + math.sin(pitch) * points * [1, 1, 0]


@dataclass(frozen=True, eq=False)
class Hourglass(Analytic):
    """Along z far away, and pinched within `radius` of the origin, where it is `contrast` times as strong.

    Its lines keep the flux R² [1 + (contrast - 1) / (1 + r² / radius²)] constant.

    `radius` is a length.
    """

    radius: u.Quantity
    _: KW_ONLY
    contrast: float = 10.0

    def __post_init__(self) -> None:
        arguments.length(self, "radius")
        arguments.number(self, "contrast", 1, 1e12)

    def _vectors(self, points: Floats) -> Floats:
        x, y, z = points.T / arguments.si(self.radius)
        pinch = (self.contrast - 1) / (1 + x * x + y * y + z * z) ** 2
        return np.column_stack([pinch * x * z, pinch * y * z, 1 + pinch * (1 + z * z)])
