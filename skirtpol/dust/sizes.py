"""Distributions of grain radii. Only their shape matters, as opacities are per mass."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.wavelengths import frozen, micron, plain_numbers
from skirtpol.errors import ModelError, warn

# The step in ln a against the size parameter: fine where resonances are strong, wider where they have died out.
_STEP_SIZES = np.log([3, 25, 100, 1000])
_STEPS = np.log([0.01, 0.002, 0.003, 0.04])
_FEWEST_PANELS = 16
_ORDER = 4
_LOG_NORMAL_REACH = 5.0  # widths


class SizeDistribution(ABC):
    """How many grains there are of each radius."""

    @property
    @abstractmethod
    def _limits(self) -> tuple[float, float]:
        """The smallest and the largest radius, in metres."""

    @abstractmethod
    def _log_counts(self, log_radii: Floats) -> Floats:
        """ln (dn / d ln a), up to a constant."""

    def _quadrature(self, wavelength: float) -> tuple[Floats, Floats]:
        """Radii, and the relative number of grains that each stands for, at the steps that spheres need."""
        shift = math.log(2 * np.pi / wavelength)
        return self._stepped_quadrature(lambda logs: mie_steps(logs + shift), _FEWEST_PANELS, np.empty(0))

    def _stepped_quadrature(
        self, steps: Callable[[Floats], Floats], fewest: int, knots: Floats
    ) -> tuple[Floats, Floats]:
        """`steps` gives the spacing at each ln a. There are at least `fewest` panels, and some end at the knots."""
        low, high = np.log(self._limits)
        if high - low < 1e-9:
            return np.array(self._limits[:1]), np.ones(1)
        fine, knots = np.linspace(low, high, 1025), np.append(knots, self._bends())
        passed = np.append(0, np.cumsum(np.diff(fine) / (_ORDER * steps(fine)[1:])))
        edges = np.interp(np.linspace(0, passed[-1], max(math.ceil(passed[-1]), fewest) + 1), passed, fine)
        edges = np.union1d(edges, knots[(knots > low) & (knots < high)])
        nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
        widths = np.diff(edges)[:, None]
        log_radii = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
        log_counts = self._log_counts(log_radii)
        counts = (widths * weights).ravel() * np.exp(log_counts - log_counts.max())
        return np.exp(log_radii[counts > 0]), counts[counts > 0]

    def _bends(self) -> Floats:
        """Values of ln a at which panels of the quadrature must end."""
        return np.empty(0)


def mie_steps(log_sizes: Floats) -> Floats:
    """The steps in ln a that spheres need at these logarithms of the size parameter."""
    return np.exp(np.interp(log_sizes, _STEP_SIZES, _STEPS))


@dataclass(frozen=True, eq=False)
class PowerLaw(SizeDistribution):
    """dn/da ∝ a^-slope between two radii.

    The radii are lengths, such as `0.1 * u.um`.
    """

    minimum: u.Quantity
    maximum: u.Quantity
    _: KW_ONLY
    slope: float = 3.5

    def __post_init__(self) -> None:
        for name, radius in zip(("minimum", "maximum"), _ordered_radii(self.minimum, self.maximum), strict=True):
            object.__setattr__(self, name, radius * u.m)
        object.__setattr__(self, "slope", _checks.number("slope", self.slope, minimum=-50, maximum=50))
        if self.slope < 0:
            warn(
                f"slope={self.slope:g} means dn/da ~ a^+{-self.slope:g}, with more large grains than small ones: "
                f"for a^{self.slope:g}, write slope={-self.slope:g}"
            )

    def __repr__(self) -> str:
        low, high = self._limits
        return micron(low) if low == high else f"PowerLaw({micron(low)}, {micron(high)}, slope={self.slope:g})"

    @property
    def _limits(self) -> tuple[float, float]:
        return float(self.minimum.value), float(self.maximum.value)

    def _log_counts(self, log_radii: Floats) -> Floats:
        return (1 - self.slope) * log_radii


@dataclass(frozen=True, eq=False)
class LogNormal(SizeDistribution):
    """ln a is normal, by number, about the radius `median` with the standard deviation `width`.

    `median` is a length, and `width` a plain number. It is cut 5 widths below the median, and 5 above the peak of the
    mass.
    """

    median: u.Quantity
    _: KW_ONLY
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "median", _checks.quantity("median", self.median, "um", positive=True) * u.m)
        object.__setattr__(self, "width", _checks.number("width", self.width, positive=True, maximum=2))

    def __repr__(self) -> str:
        return f"LogNormal({micron(self.median.value)}, width={self.width:g})"

    @property
    def _limits(self) -> tuple[float, float]:
        # The mass peaks 3 width² above the median in ln a.
        reach = _LOG_NORMAL_REACH * self.width
        return self.median.value * math.exp(-reach), self.median.value * math.exp(reach + 3 * self.width**2)

    def _log_counts(self, log_radii: Floats) -> Floats:
        return -0.5 * ((log_radii - math.log(self.median.value)) / self.width) ** 2


@dataclass(frozen=True, eq=False)
class TabulatedSizes(SizeDistribution):
    """dn/da, in any unit, at a list of radii. It is a power law between them, or linear next to a zero."""

    radii: u.Quantity
    dn_da: Floats

    def __post_init__(self) -> None:
        radii = _checks.quantities("radii", self.radii, "um", positive=True)
        _checks.in_order("radii", radii)
        values = plain_numbers("dn_da", getattr(self.dn_da, "value", self.dn_da), 0)
        if values.shape != radii.shape or len(radii) < 2:
            raise ModelError(
                f"radii and dn_da must be two lists of equal length, 2 or more, not {radii.shape} and {values.shape}"
            )
        if not values.any():
            raise ModelError("dn_da is zero at every radius")
        order = np.argsort(radii)
        object.__setattr__(self, "radii", frozen(radii[order], u.m))
        object.__setattr__(self, "dn_da", frozen(values[order]))

    @classmethod
    def from_function(cls, dn_da: Callable[[u.Quantity], Any], minimum: u.Quantity, maximum: u.Quantity) -> Self:
        """Tabulate a function that takes an array of radii, as a quantity in µm, and returns dn/da."""
        radii = (np.geomspace(*_ordered_radii(minimum, maximum), 2001) * u.m).to(u.um)
        return cls(radii, dn_da(radii))

    def __repr__(self) -> str:
        return f"<TabulatedSizes from {' to '.join(map(micron, self._limits))}>"

    @property
    def _limits(self) -> tuple[float, float]:
        filled = np.flatnonzero(self.dn_da)
        low, high = self.radii.value[np.clip([filled[0] - 1, filled[-1] + 1], 0, len(self.radii) - 1)]
        return float(low), float(high)

    def _log_counts(self, log_radii: Floats) -> Floats:
        nodes = np.log(self.radii.value)
        with np.errstate(divide="ignore", invalid="ignore"):
            power_law = np.interp(log_radii, nodes, np.log(self.dn_da))
            linear = np.log(np.interp(np.exp(log_radii), self.radii.value, self.dn_da))
        return log_radii + np.where(np.isfinite(power_law), power_law, linear)

    def _bends(self) -> Floats:
        """The sharpest bends of the table, so that no panel steps over a narrow bin."""
        nodes = np.log(self.radii.value)
        masses = self.dn_da / self.dn_da.max() * (self.radii.value / self.radii.value[-1]) ** 4
        logarithms = np.log(np.maximum(masses, masses.max() * 1e-30))
        bends = np.abs(np.diff(np.diff(logarithms) / np.diff(nodes)))
        sharpest = np.argsort(-bends, kind="stable")[:200]
        return nodes[1 + sharpest[bends[sharpest] > 1]]


def _ordered_radii(minimum: u.Quantity, maximum: u.Quantity) -> tuple[float, float]:
    low = _checks.quantity("minimum", minimum, "um", positive=True)
    high = _checks.quantity("maximum", maximum, "um", positive=True)
    if low > high * (1 + 1e-12):
        raise ModelError(f"the minimum radius, {minimum}, is above the maximum, {maximum}")
    return low, high
