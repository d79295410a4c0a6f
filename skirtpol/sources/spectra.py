"""The shapes of spectra. A source scales one by its luminosity."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.bands import BandView
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry import arguments

SPEED_OF_LIGHT = 299_792_458.0
SECOND_RADIATION_CONSTANT = 6.62607015e-34 * SPEED_OF_LIGHT / 1.380649e-23  # h c / k, exact in the SI
STEFAN_BOLTZMANN = 5.670374419184e-8
GAUSS = np.polynomial.legendre.leggauss(8)
ROUNDING = 1e-12  # a change of unit may move a wavelength this far past the end of a table


class Spectrum(ABC):
    """A spectrum whose integral over all wavelengths is one."""

    @abstractmethod
    def _shape(self, wavelengths: Floats) -> Floats:
        """L_λ / L, in m⁻¹."""

    @abstractmethod
    def _fraction(self, shortest: float, longest: float) -> float:
        """The share of the luminosity between two wavelengths."""

    def _fractions(self, shortest: Floats, longest: Floats) -> Floats:
        """The same for many intervals, of which none spans more than a factor of two."""
        return np.array([self._fraction(*ends) for ends in zip(shortest.tolist(), longest.tolist(), strict=True)])

    @property
    def _range(self) -> tuple[float, float]:
        """Other wavelengths are refused."""
        return 0.0, math.inf


def planck(wavelength: ArrayLike, temperature: ArrayLike) -> Floats:
    """L_λ / L of a black body, in m⁻¹. It goes to zero in the Wien tail without overflow."""
    x = SECOND_RADIATION_CONSTANT / np.multiply(wavelength, temperature)
    with np.errstate(under="ignore"):
        return 15 / math.pi**4 * np.exp(4 * np.log(x) - x - np.log(wavelength)) / -np.expm1(-x)


def planck_fraction(shortest: float, longest: float, temperature: float) -> float:
    """The share of a black body's luminosity between two wavelengths, to full precision also in the tails."""
    peak = SECOND_RADIATION_CONSTANT / temperature
    shortest = max(shortest, peak / (peak / longest + 60))  # nothing that counts lies further into the Wien tail
    edges = np.linspace(math.log(shortest), math.log(longest), 129)
    nodes, weights = GAUSS
    half = (edges[-1] - edges[0]) / 256
    wavelengths = np.exp(edges[:-1, None] + half * (nodes + 1))
    with np.errstate(under="ignore"):
        return float(half * ((wavelengths * planck(wavelengths, temperature)) @ weights).sum())


@dataclass(frozen=True, eq=False)
class BlackBody(Spectrum):
    """Planck's law at a temperature, such as `5800 * u.K`.

    Far into the Wien tail, as at 300 K and 0.05 µm, it is exactly zero.
    """

    temperature: u.Quantity

    def __post_init__(self) -> None:
        if not 1e-6 <= arguments.scalar(self, "temperature", "K", positive=True) <= 1e15:
            raise ModelError(f"temperature must be between 1e-6 and 1e15 K, not {self.temperature}")

    def _shape(self, wavelengths: Floats) -> Floats:
        return planck(wavelengths, arguments.si(self.temperature))

    def _fraction(self, shortest: float, longest: float) -> float:
        return planck_fraction(shortest, longest, arguments.si(self.temperature))

    def _fractions(self, shortest: Floats, longest: Floats) -> Floats:
        halves = np.log(longest / shortest)[:, None] / 2
        wavelengths = shortest[:, None] * np.exp(halves * (GAUSS[0] + 1))
        return np.sum(halves * GAUSS[1] * wavelengths * self._shape(wavelengths), axis=1)


@dataclass(frozen=True, eq=False)
class TabulatedSpectrum(Spectrum):
    """A spectrum through tabulated points, in either order of wavelength.

    The unit of `values` tells whether they are per wavelength (F_λ, L_λ), per frequency (F_ν, L_ν) or neither (λF_λ,
    λL_λ); only their shape matters. Between two points the spectrum is a power law, or a straight line if one of them
    is zero. A wavelength outside the table is an error, unless `outside` is "zero".

    For example, `values` may be in W/µm, in Jy, in MJy/sr or in W/m². A bolometric luminosity is the integral over the
    table.
    """

    wavelengths: u.Quantity
    values: u.Quantity
    _: KW_ONLY
    outside: Literal["error", "zero"] = "error"

    def __post_init__(self) -> None:
        check_wavelengths(self)
        self._check_values()
        arguments.option(self, "outside", "error", "zero")

    def _check_values(self) -> None:
        values = self.values
        if isinstance(values, list | tuple) and values and isinstance(values[0], u.Quantity):
            values = values[0]
        if not isinstance(values, u.Quantity):
            raise ModelTypeError(
                "values needs a unit, to tell F_λ from F_ν: write values=[...] * u.Jy or values=[...] * u.W / u.um"
            )
        _wavelength_power(values.unit)
        checked = _checks.quantities("values", self.values, values.unit.to_string(), nonnegative=True)
        if checked.shape != self.wavelengths.shape:
            raise ModelError(f"values has shape {checked.shape}, but there are {len(self.wavelengths)} wavelengths")
        if not checked.any():
            raise ModelError("values are all zero")
        arguments.own(self, "values")

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Rising wavelengths, and L_λ / L at each."""
        order = np.argsort(self.wavelengths.value)
        wavelengths = arguments.si_array(self.wavelengths)[order]
        values = self.values.value[order]
        values = values / values.max() * wavelengths ** _wavelength_power(self.values.unit)
        return wavelengths, values / _integrate(wavelengths, values, wavelengths[0], wavelengths[-1])

    @property
    def _range(self) -> tuple[float, float]:
        return (self._table[0][0], self._table[0][-1]) if self.outside == "error" else super()._range

    def _covered(self, wavelengths: Floats) -> np.ndarray:
        first, last = self._table[0][[0, -1]]
        covered = (wavelengths >= first * (1 - ROUNDING)) & (wavelengths <= last * (1 + ROUNDING))
        if self.outside == "error" and not covered.all():
            raise ModelError(
                f"{wavelengths[~covered][0] * 1e6:.8g} um is outside the tabulated spectrum, which runs from "
                f'{first * 1e6:.8g} to {last * 1e6:.8g} um; pass outside="zero" if it is dark there'
            )
        return covered

    def _shape(self, wavelengths: Floats) -> Floats:
        return self._covered(wavelengths) * _interpolate(*self._table, wavelengths)

    def _fraction(self, shortest: float, longest: float) -> float:
        self._covered(np.array([shortest, longest]))
        return _integrate(*self._table, shortest, longest)


def check_wavelengths(table: Any) -> None:
    """Check and copy the field `wavelengths`."""
    metres = _checks.quantities("wavelengths", table.wavelengths, "um", positive=True)
    if metres.ndim != 1 or len(metres) < 2:
        raise ModelError(f"wavelengths must be a list of two or more, not of shape {metres.shape}")
    arguments.own(table, "wavelengths")
    _checks.in_order("wavelengths", metres, table.wavelengths)


def band_mean(spectrum: Spectrum, band: BandView) -> float:
    """The mean of L_λ / L over a band, in pieces within which both the spectrum and the band's weight are smooth."""
    knots = np.clip(spectrum._table[0], *band.limits) if isinstance(spectrum, TabulatedSpectrum) else band.limits
    edges = np.unique(np.concatenate([band.nodes, knots, np.geomspace(*band.limits, 200)]))
    halves = np.diff(edges)[:, None] / 2
    wavelengths = edges[:-1, None] + halves * (GAUSS[0] + 1)
    with np.errstate(under="ignore"):
        values = spectrum._shape(wavelengths.ravel()).reshape(wavelengths.shape)
        return float(np.sum(values * band.weight(wavelengths) * halves * GAUSS[1]))


def _wavelength_power(unit: u.UnitBase) -> int:
    """The power of the wavelength that turns values in this unit into L_λ, up to a constant."""
    if isinstance(unit, u.UnitBase):
        for total in u.W, u.W / u.m**2, u.W / u.m**2 / u.sr, u.one:
            for per, power in (u.m, 0), (u.Hz, -2), (u.one, -1):
                # Energy per volume and time, or per area, cannot be anything else here; a pure number could be.
                if unit.is_equivalent(total / per) and not unit.is_equivalent(u.one):
                    return power
    raise ModelError(
        "values must be a flux or luminosity per wavelength (like W/m2/um), per frequency (like Jy) or neither "
        f"(like W/m2), not {unit.to_string() or 'dimensionless'}"
    )


def _interpolate(nodes: Floats, values: Floats, wavelengths: Floats) -> Floats:
    wavelengths = np.clip(wavelengths, nodes[0], nodes[-1])
    row = np.minimum(np.searchsorted(nodes, wavelengths, side="right"), len(nodes) - 1) - 1
    logarithms = np.log(np.where(values > 0, values, 1))
    power_law = np.exp(np.interp(np.log(wavelengths), np.log(nodes), logarithms))
    return np.where((values[row] > 0) & (values[row + 1] > 0), power_law, np.interp(wavelengths, nodes, values))


def _integrate(nodes: Floats, values: Floats, shortest: float, longest: float) -> float:
    """The exact integral of the interpolated table, where it overlaps the range."""
    edges = np.clip(nodes, shortest, longest)
    heights = _interpolate(nodes, values, edges)
    areas = np.diff(edges) * (heights[1:] + heights[:-1]) / 2
    curved = (values[1:] > 0) & (values[:-1] > 0) & (areas > 0)
    # Against ln λ, a power law's λ L_λ is an exponential, whose mean is the logarithmic mean of its ends.
    low, high = np.sort([(edges * heights)[:-1][curved], (edges * heights)[1:][curved]], axis=0)
    fall = np.maximum(np.log(high) - np.log(np.maximum(low, 5e-324)), 1e-300)
    areas[curved] = np.log(edges[1:] / edges[:-1])[curved] * high * (-np.expm1(-fall) / fall)
    return float(areas.sum())
