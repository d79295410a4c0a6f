"""Units as SKIRT 9 spells them, such as `Lsun/micron` or `1/cm2`."""

import re

import astropy.units as u

# SKIRT's solar values are 0.29% and 0.035% above the IAU's. Its files are read with them, so that one file gives
# the same numbers in both codes.
SOLAR_LUMINOSITY = u.Unit(3.839e26 * u.W)
SOLAR_MASS = u.Unit(1.9891e30 * u.kg)

_SHARED_WITH_ASTROPY = (
    "m cm mm km AU pc kpc Mpc micron nm Angstrom pm Hz kHz MHz GHz THz PHz EHz ZHz J erg eV meV keV MeV GeV TeV "
    "kg g s h yr Myr Gyr K W Jy mJy MJy rad deg arcsec sr T mT uT nT G mG uG nG Pa hPa N bar Ba"
)
_NAMES: dict[str, u.UnitBase] = {name: u.Unit(name) for name in _SHARED_WITH_ASTROPY.split()}
_NAMES |= {"Lsun": SOLAR_LUMINOSITY, "Msun": SOLAR_MASS, "amu": u.u, "mbar": u.hPa}
_NAMES |= dict.fromkeys(["um", "µm", "μm"], u.micron) | {"au": u.au}  # not SKIRT's, but they can mean nothing else
_NAMES |= {"solMass": u.Msun, "solLum": u.Lsun, "solRad": u.Rsun}  # as astropy writes its own
_FACTOR = re.compile(r"([^\W\d]+)([234]?)")


def parse_unit(text: str) -> u.UnitBase:
    """The unit that `text` spells: names with an optional power, divided by one another. ValueError if unknown."""
    unit = u.dimensionless_unscaled
    for position, factor in enumerate(text.split("/")):
        if position == 0 and factor in ("", "1"):
            continue
        match = _FACTOR.fullmatch(factor)
        if not match or match[1] not in _NAMES:
            raise ValueError(f"{text!r} is not one of SKIRT's units")
        unit *= _NAMES[match[1]] ** (int(match[2] or 1) * (-1 if position else 1))
    return unit
