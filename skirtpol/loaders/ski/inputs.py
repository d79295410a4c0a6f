"""The column text files that elements name."""

from collections.abc import Mapping

import astropy.units as u
import numpy as np

from skirtpol.formats import columns
from skirtpol.formats.columns import Column
from skirtpol.formats.skirt_units import parse_unit
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.units import style_factor

_WAVELENGTH = Column("wavelength", "micron", ("lambda",), units=("Hz", "eV"))
_LUMINOSITY_UNITS = {"Neutral": "W", "Wavelength": "W/m", "Frequency": "W/Hz", "Energy": "1/s/J"}
# Only the shape of a spectrum counts, so it may as well be a flux or a surface brightness.
_STYLES = {unit + per: style for style, unit in _LUMINOSITY_UNITS.items() for per in ("", "/m2", "/m2/sr")}


def read_numbers(item: Item, name: str) -> u.Quantity:
    """The first column of the element's file, which has no unit."""
    return columns.read_columns(item.file(), [Column(name)])[0][0]


def read_positions(item: Item) -> u.Quantity:
    """The points (n, 3) in the element's file."""
    wanted = [Column(f"position {axis}", "pc", (axis,)) for axis in "xyz"]
    return u.Quantity(columns.read_columns(item.file(), wanted, item["useColumns"])[0]).T


def read_by_wavelength(item: Item, others: Mapping[str, str] | None = None, *, zeros: bool = False) -> list[u.Quantity]:
    """The wavelengths in the element's file, and the columns that follow them, given by name and default unit."""
    return _read(item, *(Column(name, unit) for name, unit in (others or {}).items()), zeros=zeros)


def read_spectrum(item: Item) -> tuple[u.Quantity, u.Quantity]:
    """Wavelengths, and values in proportion to L_λ."""
    wavelengths, values = _read(item, Column("specific luminosity", "W/m", ("luminosity", "flux"), tuple(_STYLES)))
    style = next(style for unit, style in _STYLES.items() if values.unit.is_equivalent(parse_unit(unit)))
    return wavelengths, (values / style_factor(style, wavelengths)).value * (u.W / u.um)


def _read(item: Item, *others: Column, zeros: bool = False) -> list[u.Quantity]:
    (wavelengths, *rest), table = columns.read_columns(item.file(), [_WAVELENGTH, *others])
    lit = wavelengths.value > 0
    table.require(lit | (zeros & (wavelengths.value == 0)), "the wavelength must be positive")
    microns = np.zeros(len(lit)) << u.um
    microns[lit] = wavelengths[lit].to(u.um, u.spectral())
    return [microns, *rest]
