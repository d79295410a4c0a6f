"""Many particles or cells, each with a spectrum of its own."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry import arguments
from skirtpol.geometry.particles import check_count
from skirtpol.geometry.sampling import Recipe
from skirtpol.sources.base import Emission, Source
from skirtpol.sources.families import FamilyView, SpectrumFamily, in_unit, named_values
from skirtpol.sources.members import Members
from skirtpol.sources.spectra import STEFAN_BOLTZMANN, planck

LARGEST_TABLE = 10**7  # black bodies × wavelengths; each takes 24 bytes at the peak
TEMPERATURE_STEP = 1e-3  # in ln T, for more black bodies than that; it is good to 1e-7 hc/λkT


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Population(Source):
    """The spectra of its members. A subclass gives them their shapes."""

    temperatures: u.Quantity = None
    radii: u.Quantity | None = None
    luminosities: u.Quantity | None = None
    family: SpectrumFamily | None = None
    amounts: u.Quantity | ArrayLike | None = None
    parameters: Mapping[str, Any] | None = None
    _MEMBERS: ClassVar[str]

    @property
    @abstractmethod
    def _count(self) -> int: ...

    @abstractmethod
    def _recipe(self, weights: Floats) -> Recipe:
        """`weights` has one value for each member, or a row of them for each wavelength."""

    def __post_init__(self) -> None:
        count = self._count
        of_family = [value is not None for value in (self.family, self.amounts, self.parameters)]
        if all(of_family) and self.temperatures is None and self.radii is None and self.luminosities is None:
            self._check_members(count)
        elif self.temperatures is not None and not any(of_family):
            self._check_black_bodies(count)
        else:
            raise ModelTypeError(
                f"a {type(self).__name__} needs either temperatures= with radii= or luminosities=, or family=, "
                "amounts= and parameters="
            )

    def _check_members(self, count: int) -> None:
        family = _checks.instance("family", self.family, SpectrumFamily)
        amounts, parameters = named_values({"amounts": self.amounts})["amounts"], named_values(self.parameters)
        for name, values in [("amounts", amounts), *parameters.items()]:
            check_count(name, values, count)
        multiples = _checks.quantities(
            "amounts", in_unit("amounts", amounts, family.per) << u.one, "", nonnegative=True
        )
        if multiples.max() > 1e100:
            raise ModelError(f"amounts must be below 1e100, not {amounts.max():g}")
        FamilyView(family).warn_of_strays(parameters, count, self._MEMBERS)
        vars(self).update(amounts=amounts, parameters=parameters)

    def _check_black_bodies(self, count: int) -> None:
        if (self.radii is None) == (self.luminosities is None):
            raise ModelError("give either radii= or luminosities= for the black bodies")
        brightness = ("luminosities", "Lsun") if self.radii is None else ("radii", "Rsun")
        for name, unit in ("temperatures", "K"), brightness:
            values = _checks.quantities(name, getattr(self, name), unit, positive=unit == "K", nonnegative=True)
            check_count(name, values, count)
            arguments.own(self, name)
        with np.errstate(over="ignore"):
            total = self._bolometric().sum()
        if not total < 1e100:
            raise ModelError(f"the {self._MEMBERS}' luminosity must be below 1e100 W, not {total:g} W")

    def specific_luminosity(self, wavelengths: u.Quantity) -> u.Quantity:
        """L_λ of all together at the given wavelengths."""
        values = _checks.quantities("wavelengths", wavelengths, "um", positive=True)
        if self.family is None:
            bolometric, temperatures = self._bolometric(), arguments.si_array(self.temperatures)
            totals = np.array([np.sum(bolometric * planck(wavelength, temperatures)) for wavelength in values.ravel()])
        else:
            totals = self._emission(values.ravel()).luminosities if values.size else values
        return (np.reshape(totals, values.shape) * (u.W / u.m)).to(u.W / u.um)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_kernels", "_members")}

    def __repr__(self) -> str:
        if self.family is not None:
            return f"<{type(self).__name__} of {self._count} {self._MEMBERS}, from {self.family!r}>"
        total = (self._bolometric().sum() * u.W).to_value(u.Lsun)
        return f"<{type(self).__name__} of {self._count} black bodies, {total:.4g} Lsun>"

    def _bolometric(self) -> Floats:
        if self.radii is None:
            values = arguments.si_array(self.luminosities)
        else:
            area = 4 * math.pi * arguments.si_array(self.radii) ** 2
            values = area * STEFAN_BOLTZMANN * arguments.si_array(self.temperatures) ** 4
        return np.broadcast_to(values, self._count)

    @cached_property
    def _kernels(self) -> tuple[PositionSampler, NDArray[np.intc]]:
        """A sampler that gives each member the same chance, and the order in which it holds them."""
        recipe: Any = self._recipe(np.arange(1.0, self._count + 1))
        numbers = recipe.base.weights
        even = replace(recipe, base=replace(recipe.base, weights=np.broadcast_to(1.0, numbers.shape)))
        return PositionSampler(even), numbers[0].astype(np.intc) - 1

    @cached_property
    def _members(self) -> Members:
        """In the order of the sampler."""

        def ordered(values: Floats) -> Floats:
            return np.broadcast_to(values, self._count)[self._kernels[1]]

        if self.family is None:
            temperatures = ordered(arguments.si_array(self.temperatures))
            return Members.on([(self._ladder(), True)], [temperatures], ordered(self._bolometric()))
        view, amounts = FamilyView(self.family), in_unit("amounts", self.amounts, self.family.per)
        return view.members(
            list(map(ordered, view.values(self.parameters or {}))), ordered(amounts / self.family.per.value)
        )

    def _ladder(self) -> Floats:
        low, high = np.log([arguments.si(self.temperatures.min()), arguments.si(self.temperatures.max())])
        return np.exp(low + TEMPERATURE_STEP * np.arange(math.ceil((high - low) / TEMPERATURE_STEP) + 1))

    def _emission(self, wavelengths: Floats) -> Emission:
        if self.family is not None:
            return self._light(self.family, wavelengths, None)
        if self._count * len(wavelengths) > LARGEST_TABLE:
            light = planck(wavelengths, self._ladder()[self._members.points, None])
            sampler, totals = self._members.shining(light, True, self._kernels[0])
            return Emission(sampler=sampler, luminosities=totals)
        bolometric, temperatures = self._bolometric(), arguments.si_array(self.temperatures)
        spectra = np.empty((len(wavelengths), self._count))
        for row, wavelength in zip(spectra, wavelengths, strict=True):
            row[:] = bolometric * planck(wavelength, temperatures)
        luminosities = spectra.sum(axis=1)
        spectra[luminosities == 0] = 1  # no light, but the sampler must have positions
        return Emission(sampler=PositionSampler(self._recipe(spectra)), luminosities=luminosities)

    def _emission_within(self, wavelengths: Floats, spans: Floats) -> Emission | None:
        return None if self.family is None else self._light(self.family, wavelengths, spans)

    def _light(self, family: SpectrumFamily, wavelengths: Floats, spans: Floats | None) -> Emission:
        sampler, totals = FamilyView(family).shining(self._members, self._kernels[0], wavelengths, spans)
        return Emission(sampler=sampler, luminosities=totals)
