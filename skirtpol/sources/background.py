"""Light that comes evenly from all sides."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry import arguments
from skirtpol.sources.base import Emission, Source
from skirtpol.sources.kinds import Star
from skirtpol.sources.spectra import STEFAN_BOLTZMANN, BlackBody, Spectrum, TabulatedSpectrum

INTENSITY = u.W / u.m**2 / u.sr


@dataclass(frozen=True, eq=False)
class Background(Source):
    """Unpolarized light from all directions, such as the interstellar field or the cosmic microwave background.

    `intensity` is bolometric, per steradian. Without it, a BlackBody is undiluted, and a TabulatedSpectrum must have
    values per steradian, which are taken as they are. Images show the background. SEDs count from the empty sky, so
    their direct light is negative where dust hides some of it.
    """

    spectrum: Spectrum
    _: KW_ONLY
    intensity: u.Quantity | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.spectrum, Spectrum):
            raise ModelTypeError(
                f"spectrum must be a BlackBody or a TabulatedSpectrum, not {type(self.spectrum).__name__}"
            )
        self._bolometric()

    def _bolometric(self) -> float:
        if self.intensity is not None:
            return arguments.scalar(self, "intensity", "W/(m2 sr)", nonnegative=True)
        if isinstance(self.spectrum, BlackBody):
            return STEFAN_BOLTZMANN / math.pi * arguments.si(self.spectrum.temperature) ** 4
        if isinstance(self.spectrum, TabulatedSpectrum) and u.rad in self.spectrum.values.unit.decompose().bases:
            peak = int(self.spectrum.values.argmax())
            wavelength, value = self.spectrum.wavelengths[peak], self.spectrum.values[peak]
            specific = value.to_value(INTENSITY / u.m, u.spectral_density(wavelength))
            return float(specific / self.spectrum._shape(np.array([arguments.si(wavelength)]))[0])
        raise ModelError("give the background an intensity=, or a spectrum with values per steradian, such as MJy/sr")

    def _around(self, centre: Floats, radius: float) -> Source:
        luminosity = 4 * math.pi**2 * radius**2 * self._bolometric() * u.W
        bath = (
            arguments.si(self.spectrum.temperature)
            if isinstance(self.spectrum, BlackBody) and self.intensity is None
            else 0
        )
        return _Dome(self.spectrum, luminosity=luminosity, position=centre * u.m, radius=radius * u.m, bath=bath)

    @property
    def _range(self) -> tuple[float, float]:
        return self.spectrum._range

    def _powers(self, shortest: Floats, longest: Floats) -> Floats | None:
        return self._around(np.zeros(3), 1.0)._powers(shortest, longest)

    def _emission(self, wavelengths: Floats) -> Emission:
        return self._around(np.zeros(3), 1.0)._emission(wavelengths)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Dome(Star):
    """A sphere that shines inwards."""

    bath: float

    def _emission(self, wavelengths: Floats) -> Emission:
        emission = super()._emission(wavelengths)
        sphere = arguments.si_array(self.position), -arguments.si(self.radius)
        return replace(emission, sphere=sphere, along_rays=True, bath=self.bath)


def enclosing(source: Source, centre: Floats, radius: float) -> Source:
    """A background as a source on a sphere that holds the media. Any other source as it is."""
    return source._around(centre, radius) if isinstance(source, Background) else source
