"""What every source gives the engine, and how a luminosity scales a spectrum."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.bands import Band, BandView
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry import arguments
from skirtpol.geometry.symmetry import Flip
from skirtpol.sources.spectra import SPEED_OF_LIGHT, Spectrum, band_mean

FLUX_UNITS = {"W": "W/m2", "W/m": "W/(m2 um)", "W/Hz": "Jy"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Emission:
    """A source at the wavelengths of a run, in SI units.

    `luminosities` is L_λ. The "surface" pattern is Lambertian, from a `sphere` (centre, radius). `point` is set if
    all light starts at one position. `axisymmetric` means unchanged, polarization included, by rotation about the z
    axis and by mirroring in planes through it. `flips` are the reversals of axes that are known to leave it unchanged.
    A beam's Stokes vector has I = 1, and +Q along `reference`. A sphere of negative radius shines inwards, and an
    `opaque` one stops light. Direct light is left out of the packets if it is found `along_rays`.
    """

    sampler: PositionSampler
    luminosities: Floats
    pattern: Literal["isotropic", "surface", "beam"] = "isotropic"
    point: Floats | None = None
    sphere: tuple[Floats | None, float] | None = None
    axisymmetric: bool = False
    flips: frozenset[Flip] = frozenset()
    direction: Floats | None = None
    reference: Floats | None = None
    stokes: Floats | None = None
    opaque: bool = False
    along_rays: bool = False
    bath: float = 0.0  # the temperature of a background that is an undiluted black body

    @property
    def background(self) -> Floats:
        """The intensity of the light that comes from all sides."""
        radius = self.sphere[1] if self.sphere else 0
        return self.luminosities / (2 * math.pi * radius) ** 2 if radius < 0 else 0 * self.luminosities


class Source(ABC):
    """Something that emits light."""

    @abstractmethod
    def _emission(self, wavelengths: Floats) -> Emission: ...

    def _reach(self, tail: float) -> float:
        """How far from the origin light starts along any axis, but for the fraction `tail`."""
        return 0.0

    @property
    def _range(self) -> tuple[float, float]:
        """The wavelengths at which the source may be asked for its light."""
        return 0.0, math.inf

    def _powers(self, shortest: Floats, longest: Floats) -> Floats | None:
        """The luminosity in each of some narrow intervals; None if L_λ in their middles will do."""
        return None

    def _emission_within(self, wavelengths: Floats, spans: Floats) -> Emission | None:
        """With `_powers` for its luminosities. Override it if the light in an interval has positions of its own."""
        powers = self._powers(*spans)
        return None if powers is None else replace(self._emission(wavelengths), luminosities=powers)


def emission_over(source: Source, wavelengths: Floats, edges: Floats | None, *, clip: bool = False) -> Emission:
    """With the mean L_λ between `edges` (2, wavelength), if any. With `clip`, the source is dark beyond its range."""
    limits = source._range if clip else (0.0, math.inf)
    clipped = np.clip(wavelengths, *limits)
    if edges is not None and (emission := source._emission_within(clipped, np.clip(edges, *limits))):
        return replace(emission, luminosities=emission.luminosities / (edges[1] - edges[0]))
    emission = source._emission(clipped)
    return replace(emission, luminosities=emission.luminosities * (clipped == wavelengths))


def emission_of(source: Source, wavelengths: Floats) -> Emission:
    return source._emission(wavelengths)


def range_of(source: Source) -> tuple[float, float]:
    return source._range


def reach_of(source: Source, tail: float) -> float:
    return source._reach(tail)


@dataclass(frozen=True, eq=False)
class BandLimited(Source):
    """A source that is dark outside a range of wavelengths."""

    source: Source
    wavelength_range: u.Quantity

    def _emission(self, wavelengths: Floats) -> Emission:
        emission = self.source._emission(wavelengths)
        shines = within_band(wavelengths * u.m, self.wavelength_range)
        return replace(emission, luminosities=np.where(shines, emission.luminosities, 0.0))

    def _reach(self, tail: float) -> float:
        return self.source._reach(tail)

    @property
    def _range(self) -> tuple[float, float]:
        return self.source._range

    def _emission_within(self, wavelengths: Floats, spans: Floats) -> Emission | None:
        return self.source._emission_within(wavelengths, np.clip(spans, *self.wavelength_range.to_value(u.m)))


def within_band(wavelengths: u.Quantity, ends: u.Quantity) -> np.ndarray:
    return (wavelengths >= ends[0] * (1 - 1e-9)) & (wavelengths <= ends[1] * (1 + 1e-9))


@dataclass(frozen=True, eq=False, kw_only=True)
class SingleSpectrumSource(Source):
    """A source with the same spectrum everywhere. Each subclass makes `spectrum` one of its leading arguments."""

    luminosity: u.Quantity = None
    wavelength: u.Quantity | Band | None = None
    wavelength_range: u.Quantity | None = None
    flux: u.Quantity | None = None
    distance: u.Quantity | None = None

    def __post_init__(self) -> None:
        if not isinstance(self._spectrum, Spectrum):
            raise ModelTypeError(
                f"spectrum must be a BlackBody or a TabulatedSpectrum, not {type(self._spectrum).__name__}"
            )
        if (self.luminosity is None) == (self.flux is None) or (self.flux is None) != (self.distance is None):
            raise ModelTypeError(f"a {type(self).__name__} needs either luminosity=, or flux= and distance=")
        if self.wavelength is not None and self.wavelength_range is not None:
            raise ModelError(f"give wavelength or wavelength_range for the {self._given}, not both")
        amount = getattr(self, self._given)
        if isinstance(amount, u.Magnitude) or getattr(amount, "unit", None) == u.mag:
            vars(self)[self._given] = _from_magnitude(self._given, amount)
        if not math.isfinite(self._bolometric):
            raise ModelError(f"the spectrum is too faint there to be scaled to a {self._given} of {amount}")

    @property
    def _spectrum(self) -> Spectrum:
        return self.spectrum  # type: ignore[attr-defined]

    @property
    def _given(self) -> str:
        return "luminosity" if self.flux is None else "flux"

    @cached_property
    def _bolometric(self) -> float:
        if isinstance(self.wavelength, Band):
            band = BandView(self.wavelength)
            given, share, place = self._specific(band.pivot), band_mean(self._spectrum, band), "in that band"
        elif self.wavelength is not None:
            wavelength = arguments.scalar(self, "wavelength", "um", positive=True)
            given, share = self._specific(wavelength), float(self._spectrum._shape(np.array([wavelength]))[0])
            place = f"at {self.wavelength}"
        else:
            if self._amount_is("W/m") or self._amount_is("W/Hz"):
                amount = getattr(self, self._given)
                raise ModelError(f"a specific {self._given} ({amount}) needs the wavelength= at which it holds")
            given = self._amount("Lsun" if self.flux is None else "W")
            share = 1.0 if self.wavelength_range is None else self._spectrum._fraction(*self._given_range())
            place = f"within {self.wavelength_range}"
        if share == 0:
            raise ModelError(f"the spectrum is zero {place}, so it cannot be scaled to a {self._given} there")
        return given / share

    def _amount_is(self, unit: str) -> bool:
        amount = getattr(self, self._given)
        return isinstance(amount, u.Quantity) and amount.unit.is_equivalent(self._like(unit))

    def _like(self, unit: str) -> str:
        """A unit of luminosity, or that of the flux that goes with it."""
        return unit if self.flux is None else FLUX_UNITS[unit]

    def _amount(self, unit: str) -> float:
        """The luminosity in SI units like `unit`, or that which gives the flux if nothing is in the way."""
        if self.flux is None:
            return arguments.scalar(self, "luminosity", unit, nonnegative=True)
        distance = arguments.scalar(self, "distance", "pc", positive=True)
        return 4 * math.pi * distance * distance * arguments.scalar(self, "flux", self._like(unit), nonnegative=True)

    def _specific(self, wavelength: float) -> float:
        """The given amount as L_λ."""
        for unit, factor in ("W/m", 1), ("W/Hz", SPEED_OF_LIGHT / wavelength**2), ("W", 1 / wavelength):
            if self._amount_is(unit):
                return factor * self._amount(unit)
        if isinstance(amount := getattr(self, self._given), u.Quantity):
            units = "W/um (L_λ), W/Hz (L_ν) or W (λL_λ)" if self.flux is None else "W/m2/um, Jy, W/m2 (λF_λ) or ABmag"
            found = amount.unit.to_string() or "dimensionless"
            advice = ": give it as flux=, with a distance=" * (self.flux is None and amount.unit.is_equivalent(u.Jy))
            raise ModelError(f"{self._given} at a wavelength must be in a unit like {units}, not {found}{advice}")
        return _checks.quantity(self._given, amount, "Lsun/um" if self.flux is None else "Jy")

    def _given_range(self) -> tuple[float, float]:
        ends = _checks.quantities("wavelength_range", self.wavelength_range, "um", positive=True)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ModelError(
                f"wavelength_range must be two wavelengths, the shorter first, not {self.wavelength_range}"
            )
        arguments.own(self, "wavelength_range")
        return float(ends[0]), float(ends[1])

    @property
    def _range(self) -> tuple[float, float]:
        return self._spectrum._range

    def _powers(self, shortest: Floats, longest: Floats) -> Floats:
        powers, some = np.zeros(len(shortest)), longest > shortest
        powers[some] = self._bolometric * self._spectrum._fractions(shortest[some], longest[some])
        return powers

    def _luminosities(self, wavelengths: Floats) -> Floats:
        with np.errstate(under="ignore"):
            return self._bolometric * self._spectrum._shape(np.asarray(wavelengths, dtype=float))

    def specific_luminosity(self, wavelengths: u.Quantity) -> u.Quantity:
        """L_λ at the given wavelengths, in W/µm."""
        values = _checks.quantities("wavelengths", wavelengths, "um", positive=True)
        return (self._luminosities(values.ravel()).reshape(values.shape) * (u.W / u.m)).to(u.W / u.um)


def _from_magnitude(name: str, magnitude: u.Quantity) -> u.Quantity:
    if getattr(magnitude.unit, "physical_unit", u.one) == u.one:
        raise ModelError(f"the {name} {magnitude} needs a zero point: use u.ABmag, or u.mag(u.Unit(1594 * u.Jy))")
    with np.errstate(over="ignore"):
        return magnitude.physical
