"""SKIRT's unit systems: the unit of a number that has none, and the units of the output."""

from dataclasses import dataclass

import astropy.units as u
from astropy import constants

from skirtpol.formats.skirt_units import parse_unit

SYSTEMS = ("SIUnits", "StellarUnits", "ExtragalacticUnits")
STYLES = ("Neutral", "Wavelength", "Frequency", "Energy")

# The unit of each kind of quantity in each of SYSTEMS. A style in front selects a variant.
_UNITS = {
    "length": ("m", "AU", "pc"),
    "distance": ("m", "pc", "Mpc"),
    "wavelength": ("m", "micron", "micron"),
    "Frequency wavelength": ("Hz", "GHz", "GHz"),
    "Energy wavelength": ("J", "keV", "keV"),
    "angle": ("rad", "deg", "deg"),
    "angle on the sky": ("rad", "arcsec", "arcsec"),
    "velocity": ("m/s", "km/s", "km/s"),
    "acceleration": ("m/s2", "m/s2", "m/s2"),
    "time": ("s", "Gyr", "Gyr"),
    "pressure": ("Pa", "K/m3", "K/m3"),
    "bulk density": ("kg/m3", "kg/m3", "kg/m3"),
    "per grain size": ("1/m", "1/micron", "1/micron"),
    "number density": ("1/m3", "1/cm3", "1/cm3"),
    "temperature": ("K", "K", "K"),
    "mass": ("kg", "Msun", "Msun"),
    "mass column": ("kg/m2", "Msun/AU2", "Msun/pc2"),
    "number column": ("1/m2", "1/cm2", "1/cm2"),
    "mass coefficient": ("m2/kg", "m2/kg", "m2/kg"),
    "luminosity": ("W", "Lsun", "Lsun"),
    "Frequency luminosity": ("W", "W", "W"),
    "Energy luminosity": ("W", "erg/s", "erg/s"),
    "neutralmonluminosity": ("W", "Lsun", "Lsun"),
    "wavelengthmonluminosity": ("W/m", "Lsun/micron", "Lsun/micron"),
    "frequencymonluminosity": ("W/Hz", "W/Hz", "W/Hz"),
    "energymonluminosity": ("1/s/J", "1/s/keV", "1/s/keV"),
    "Neutral flux": ("W/m2", "W/m2", "W/m2"),
    "Wavelength flux": ("W/m3", "W/m2/micron", "W/m2/micron"),
    "Frequency flux": ("W/m2/Hz", "Jy", "Jy"),
    "Energy flux": ("1/s/m2/J", "1/s/cm2/keV", "1/s/cm2/keV"),
    "Neutral brightness": ("W/m2/sr", "W/m2/arcsec2", "W/m2/arcsec2"),
    "Wavelength brightness": ("W/m3/sr", "W/m2/micron/arcsec2", "W/m2/micron/arcsec2"),
    "Frequency brightness": ("W/m2/Hz/sr", "MJy/sr", "MJy/sr"),
    "Energy brightness": ("1/s/m2/J/sr", "1/s/cm2/keV/arcsec2", "1/s/cm2/keV/arcsec2"),
}


@dataclass(frozen=True)
class UnitSystem:
    """The `units` element of a model."""

    name: str = "ExtragalacticUnits"
    wavelength_style: str = "Wavelength"
    flux_style: str = "Frequency"

    def spelling(self, kind: str) -> str:
        """The system's unit for a kind of quantity, as SKIRT writes it."""
        style = self.flux_style if kind in ("flux", "brightness") else self.wavelength_style
        return (_UNITS.get(f"{style} {kind}") or _UNITS[kind])[SYSTEMS.index(self.name)]

    def unit(self, kind: str) -> u.UnitBase:
        """The system's unit for a kind of quantity."""
        return parse_unit(self.spelling(kind))

    def quantity(self, number: float, spelling: str | None, kind: str) -> u.Quantity:
        """A number in the unit spelt, or else in the system's. Frequencies and energies become wavelengths."""
        unit = parse_unit(spelling or self.spelling(kind))
        if unit.is_equivalent(parse_unit(_UNITS[kind][0])):
            return number * unit
        if kind == "pressure" and unit.is_equivalent(u.K / u.m**3):
            return number * unit * constants.k_B
        if kind == "wavelength" and unit.is_equivalent((u.Hz, u.J)):
            if number <= 0:
                raise ValueError("it must be positive")
            return (number * unit).to(u.micron, u.spectral())
        raise ValueError(f"it needs a unit like {self.spelling(kind)}")


def style_factor(style: str, wavelengths: u.Quantity) -> u.Quantity:
    """What turns an amount per unit of wavelength into one in a style: λF_λ, F_λ, F_ν, or photons per energy."""
    frequency, energy = (wavelengths.to(unit, u.spectral()) for unit in (u.Hz, u.J))
    return wavelengths / {"Neutral": 1, "Wavelength": wavelengths, "Frequency": frequency, "Energy": energy**2}[style]
