"""Light from smoothed particles, each with a spectrum of its own."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.formats import particles as snapshot
from skirtpol.formats.text import FilePath
from skirtpol.geometry import arguments
from skirtpol.geometry.kernels import check_kernel
from skirtpol.geometry.particles import check_count, check_kernels
from skirtpol.geometry.sampling import Recipe
from skirtpol.sources.base import Emission, Source
from skirtpol.sources.families import FamilyView, SpectrumFamily, in_unit, named_values
from skirtpol.sources.members import Members
from skirtpol.sources.spectra import STEFAN_BOLTZMANN, planck

LARGEST_TABLE = 10**7  # black bodies × wavelengths; each takes 24 bytes at the peak
TEMPERATURE_STEP = 1e-3  # in ln T, for more black bodies than that; it is good to 1e-7 hc/λkT


@dataclass(frozen=True, eq=False, repr=False)
class ParticleSource(Source):
    """Particles that shine, each spread over a `kernel` that ends at its smoothing length, as for `Particles`.

    Black bodies have `temperatures`, and either `radii`, for L = 4π R² σ T⁴, or bolometric `luminosities`. Members of
    a `family` of spectra have a value for each of its `parameters`, and `amounts` of what its spectra are given per,
    such as initial masses. Every argument but the positions may be one value for all. A smoothing length of zero makes
    a point.

    `positions` are lengths of shape (n, 3), `smoothing_lengths` and `radii` are lengths, and `parameters` maps each
    name to its values.
    """

    positions: u.Quantity
    smoothing_lengths: u.Quantity
    _: KW_ONLY
    temperatures: u.Quantity = None
    radii: u.Quantity | None = None
    luminosities: u.Quantity | None = None
    family: SpectrumFamily | None = None
    amounts: u.Quantity | ArrayLike | None = None
    parameters: Mapping[str, Any] | None = None
    kernel: str = "cubic"

    def __post_init__(self) -> None:
        check_kernel(self)
        count = check_kernels(self, points_allowed=True)
        of_family = [value is not None for value in (self.family, self.amounts, self.parameters)]
        if all(of_family) and self.temperatures is None and self.radii is None and self.luminosities is None:
            self._check_members(count)
        elif self.temperatures is not None and not any(of_family):
            self._check_black_bodies(count)
        else:
            raise ModelTypeError(
                "a ParticleSource needs either temperatures= with radii= or luminosities=, or family=, amounts= and "
                "parameters="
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
        FamilyView(family).warn_of_strays(parameters, count)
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
            raise ModelError(f"the particles' luminosity must be below 1e100 W, not {total:g} W")

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        x: str | None = None,
        y: str | None = None,
        z: str | None = None,
        h: str | None = None,
        temperature: str | None = None,
        radius: str | None = None,
        luminosity: str | None = None,
        kernel: str = "cubic",
    ) -> Self:
        """A source from an astropy Table with units, which has either a radius or a luminosity.

        The keywords name the columns that are called otherwise.
        """
        names = {"x": x, "y": y, "z": z, "h": h, "temperature": temperature, "radius": radius, "luminosity": luminosity}
        columns = snapshot.TableColumns(table, names)
        by_radius, by_luminosity = radius is not None, luminosity is not None
        if not by_radius and not by_luminosity:
            by_radius = bool(columns.names("radius", snapshot.RADIUS))
            by_luminosity = bool(columns.names("luminosity", snapshot.LUMINOSITY))
        if by_radius == by_luminosity:
            raise ModelError("name the table's column for the brightness with either radius= or luminosity=")
        return cls(
            columns.positions(),
            columns.get("h", snapshot.SMOOTHING_LENGTH),
            temperatures=columns.get("temperature", snapshot.TEMPERATURE),
            radii=columns.get("radius", snapshot.RADIUS) if by_radius else None,
            luminosities=columns.get("luminosity", snapshot.LUMINOSITY) if by_luminosity else None,
            kernel=kernel,
        )

    @classmethod
    def read(
        cls, path: FilePath, *, use_columns: str | None = None, skip_columns: int = 0, kernel: str = "cubic"
    ) -> Self:
        """A source from one of SKIRT's column text files: x, y, z, h, radius and temperature, in pc, km and K.

        A header may give other units. `skip_columns` lie between h and the radius, such as three of velocity.
        `use_columns` chooses columns by name, like SKIRT's useColumns.
        """
        skipped = [None] * _checks.integer("skip_columns", skip_columns, maximum=1000)
        properties = [*skipped, snapshot.RADIUS, snapshot.TEMPERATURE]
        positions, (lengths, radii, temperatures), table = snapshot.read_particles(path, properties, use_columns)
        table.require(temperatures.value > 0, "the temperature must be positive")
        return cls(positions, lengths, temperatures=temperatures, radii=radii, kernel=kernel)

    def specific_luminosity(self, wavelengths: u.Quantity) -> u.Quantity:
        """L_λ of all particles together at the given wavelengths."""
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
            return f"<ParticleSource of {len(self.positions)} particles, from {self.family!r}>"
        total = (self._bolometric().sum() * u.W).to_value(u.Lsun)
        return f"<ParticleSource of {len(self.positions)} black bodies, {total:.4g} Lsun>"

    def _bolometric(self) -> Floats:
        if self.radii is None:
            values = arguments.si_array(self.luminosities)
        else:
            area = 4 * math.pi * arguments.si_array(self.radii) ** 2
            values = area * STEFAN_BOLTZMANN * arguments.si_array(self.temperatures) ** 4
        return np.broadcast_to(values, len(self.positions))

    def _reach(self, tail: float) -> float:
        return arguments.si(max(self.positions.max(), -self.positions.min()))

    def _recipe(self, weights: Floats) -> Recipe:
        lengths = np.broadcast_to(arguments.si_array(self.smoothing_lengths), len(self.positions))
        return Recipe.kernels(arguments.si_array(self.positions), lengths, weights, self.kernel)

    @cached_property
    def _kernels(self) -> tuple[PositionSampler, NDArray[np.intc]]:
        """A sampler that gives each particle the same chance, and the order in which it holds them."""
        recipe: Any = self._recipe(np.arange(1.0, len(self.positions) + 1))
        numbers = recipe.base.weights
        even = replace(recipe, base=replace(recipe.base, weights=np.broadcast_to(1.0, numbers.shape)))
        return PositionSampler(even), numbers[0].astype(np.intc) - 1

    @cached_property
    def _members(self) -> Members:
        """In the order of the sampler."""

        def ordered(values: Floats) -> Floats:
            return np.broadcast_to(values, len(self.positions))[self._kernels[1]]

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
        if len(self.positions) * len(wavelengths) > LARGEST_TABLE:
            light = planck(wavelengths, self._ladder()[self._members.points, None])
            sampler, totals = self._members.shining(light, True, self._kernels[0])
            return Emission(sampler=sampler, luminosities=totals)
        bolometric, temperatures = self._bolometric(), arguments.si_array(self.temperatures)
        spectra = np.empty((len(wavelengths), len(self.positions)))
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
