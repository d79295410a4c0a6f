"""Spherical profiles that reach to infinity."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Unbounded, centred_box
from skirtpol.geometry.deprojection import DeprojectedSersic
from skirtpol.geometry.quantiles import Quantiles
from skirtpol.geometry.sampling import Recipe


class _Profile(Unbounded):
    """A density that depends only on s, the radius in units of `_scale`."""

    _spherical = True

    @property
    @abstractmethod
    def _scale(self) -> float: ...

    @abstractmethod
    def _profile(self, squared: Floats) -> Floats:
        """The density at s², for a scale of one."""

    @abstractmethod
    def _quantiles(self) -> Quantiles:
        """The distribution of s."""

    @cached_property
    def _radial_table(self) -> Quantiles:
        return self._quantiles().scaled(self._scale)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        scale = self._scale
        with np.errstate(divide="ignore", over="ignore"):
            return self._profile((x * x + y * y + z * z) * scale**-2) * scale**-3

    def _extent(self, tail: float) -> Floats:
        radius = float(self._radial_table(1 - tail))
        return centred_box(radius, radius)

    def _recipe(self) -> Recipe:
        return Recipe.spherical(self._radial_table)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sersic(_Profile):
    """The sphere that projects to I ∝ exp(-b (R / effective_radius)^(1 / index)); half of I is within that radius.

    `effective_radius` is a length, and `index` a number from 0.25 to 10.
    """

    effective_radius: u.Quantity
    index: float

    def __post_init__(self) -> None:
        arguments.length(self, "effective_radius")
        arguments.number(self, "index", 0.25, 10)

    @cached_property
    def _scale(self) -> float:
        return si(self.effective_radius)

    @cached_property
    def _deprojected(self) -> DeprojectedSersic:
        return DeprojectedSersic(self.index)

    def _profile(self, squared: Floats) -> Floats:
        return self._deprojected.density(squared)

    def _quantiles(self) -> Quantiles:
        nodes = np.append(0, np.geomspace(*self._deprojected.mass_range, 4096))
        return Quantiles.from_density(lambda s: s * s * self._profile(s * s), nodes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Dehnen(_Profile):
    """ρ ∝ s^-gamma (1 + s)^(gamma - 4), with s = r / scale_radius. Gamma is 1 for Hernquist's model, 2 for Jaffe's.

    `scale_radius` is a length, and `gamma` a number from 0 to below 3.
    """

    scale_radius: u.Quantity
    gamma: float = 1.0

    def __post_init__(self) -> None:
        arguments.length(self, "scale_radius")
        if arguments.number(self, "gamma", 0, 3) == 3:
            raise ModelError("gamma must be less than 3, or the mass is infinite")

    @cached_property
    def _scale(self) -> float:
        return si(self.scale_radius)

    def _profile(self, squared: Floats) -> Floats:
        s = np.sqrt(squared)
        return (3 - self.gamma) / (4 * math.pi) * (1 + 1 / s) ** self.gamma / np.square(np.square(1 + s))

    def _quantiles(self) -> Quantiles:
        power = 3 - self.gamma
        return Quantiles.from_cumulative(lambda s: (s / (1 + s)) ** power, _log_nodes(-14 / max(power, 0.25), 14))


@dataclass(frozen=True, eq=False, kw_only=True)
class Plummer(_Profile):
    """ρ ∝ (1 + r² / scale_radius²)^(-5/2).

    `scale_radius` is a length.
    """

    scale_radius: u.Quantity

    def __post_init__(self) -> None:
        arguments.length(self, "scale_radius")

    @cached_property
    def _scale(self) -> float:
        return si(self.scale_radius)

    def _profile(self, squared: Floats) -> Floats:
        softened = 1 + squared
        return 3 / (4 * math.pi) / (softened * softened * np.sqrt(softened))

    def _quantiles(self) -> Quantiles:
        return Quantiles.from_density(lambda s: s * s * self._profile(s * s), _log_nodes(-5, 7))


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaussian(_Profile):
    """ρ ∝ exp(-r² / 2 dispersion²).

    `dispersion` is a length.
    """

    dispersion: u.Quantity

    def __post_init__(self) -> None:
        arguments.length(self, "dispersion")

    @cached_property
    def _scale(self) -> float:
        return si(self.dispersion)

    def _profile(self, squared: Floats) -> Floats:
        return np.exp(-squared / 2) / (2 * math.pi) ** 1.5

    def _quantiles(self) -> Quantiles:
        nodes = np.concatenate([_log_nodes(-5, 0), np.linspace(1, 9, 2001)[1:]])
        return Quantiles.from_density(lambda s: s * s * self._profile(s * s), nodes)


def _log_nodes(first_decade: float, last_decade: float) -> Floats:
    return np.append(0, np.logspace(first_decade, last_decade, int(250 * (last_decade - first_decade))))
