"""Light from smoothed particles, each a black body of its own."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError
from skirtpol.formats import particles as snapshot
from skirtpol.formats.text import FilePath
from skirtpol.geometry import arguments
from skirtpol.geometry.particles import check_count, check_kernels
from skirtpol.geometry.sampling import Recipe
from skirtpol.sources.base import Emission, Source
from skirtpol.sources.spectra import STEFAN_BOLTZMANN, planck

MAX_SPECTRUM_VALUES = 2 * 10**8  # particles times wavelengths; each takes 24 bytes at the peak


@dataclass(frozen=True, eq=False, repr=False)
class ParticleSource(Source):
    """Particles that shine as black bodies, each spread over a cubic spline that ends at its smoothing length.

    Give either the `radii` of the black bodies, for L = 4π R² σ T⁴, or their bolometric `luminosities`. Every
    argument but the positions may be one value for all. A smoothing length of zero makes a point.
    """

    positions: u.Quantity
    smoothing_lengths: u.Quantity
    _: KW_ONLY
    temperatures: u.Quantity
    radii: u.Quantity | None = None
    luminosities: u.Quantity | None = None

    def __post_init__(self) -> None:
        count = check_kernels(self, points_allowed=True)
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
        )

    @classmethod
    def read(cls, path: FilePath, *, use_columns: str | None = None, skip_columns: int = 0) -> Self:
        """A source from one of SKIRT's column text files: x, y, z, h, radius and temperature, in pc, km and K.

        A header may give other units. `skip_columns` lie between h and the radius, such as three of velocity.
        `use_columns` chooses columns by name, like SKIRT's useColumns.
        """
        skipped = [None] * _checks.integer("skip_columns", skip_columns, maximum=1000)
        properties = [*skipped, snapshot.RADIUS, snapshot.TEMPERATURE]
        positions, (lengths, radii, temperatures), table = snapshot.read_particles(path, properties, use_columns)
        table.require(temperatures.value > 0, "the temperature must be positive")
        return cls(positions, lengths, temperatures=temperatures, radii=radii)

    def specific_luminosity(self, wavelengths: u.Quantity) -> u.Quantity:
        """L_λ of all particles together at the given wavelengths."""
        values = _checks.quantities("wavelengths", wavelengths, "um", positive=True)
        bolometric, temperatures = self._bolometric(), arguments.si_array(self.temperatures)
        totals = [np.sum(bolometric * planck(wavelength, temperatures)) for wavelength in values.ravel()]
        return (np.reshape(totals, values.shape) * (u.W / u.m)).to(u.W / u.um)

    def __repr__(self) -> str:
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

    def _emission(self, wavelengths: Floats) -> Emission:
        count = len(self.positions)
        if count * len(wavelengths) > MAX_SPECTRUM_VALUES:
            raise ModelError(
                f"particles times wavelengths can be at most {MAX_SPECTRUM_VALUES}, not {count} × {len(wavelengths)}: "
                "run fewer wavelengths at a time"
            )
        bolometric, temperatures = self._bolometric(), arguments.si_array(self.temperatures)
        spectra = np.empty((len(wavelengths), count))
        for row, wavelength in zip(spectra, wavelengths, strict=True):
            row[:] = bolometric * planck(wavelength, temperatures)
        luminosities = spectra.sum(axis=1)
        spectra[luminosities == 0] = 1  # no light, but the sampler must have positions
        lengths = np.broadcast_to(arguments.si_array(self.smoothing_lengths), count)
        recipe = Recipe.kernels(arguments.si_array(self.positions), lengths, spectra)
        return Emission(sampler=PositionSampler(recipe), luminosities=luminosities)
