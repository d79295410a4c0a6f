"""Plain tables of a Müller matrix against the scattering angle."""

from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.formats.column_names import WAVELENGTH, Column, find_columns, read_named_table, values_in
from skirtpol.formats.optical_constants import in_order
from skirtpol.formats.text import FilePath, Table, file_error

_SIX = ("S11", "S12", "S22", "S33", "S34", "S44")
_FOUR = ("S11", "S12", "S33", "S34")
NAMES = {
    "wavelength": WAVELENGTH,
    "angle": r"angle|theta|θ|ang|scattering[ _]angle",
    **{element: rf"-?[szfpm]_?{element[1:]}(?:/[szfpm]_?11)?" for element in _SIX},
}


class MuellerTable(NamedTuple):
    """Angles in degrees, and 4 or 6 elements for each; with wavelengths in µm, the matrix has a first axis for them."""

    angles: NDArray[np.float64]
    matrix: NDArray[np.float64]
    wavelengths: NDArray[np.float64] | None


def read_mueller(path: FilePath) -> MuellerTable:
    """Read an angle and four or six elements from each row, by position or by the names above them."""
    table = read_named_table(path)
    columns = find_columns(table, NAMES) or _unnamed_columns(table)
    elements = _SIX if "S22" in columns or "S44" in columns else _FOUR
    if missing := [key for key in ("angle", *elements) if key not in columns]:
        raise file_error(path, f"no column is named {' or '.join(missing)}")
    angles = values_in(table, columns["angle"], u.deg, u.deg)
    table.require((angles >= 0) & (angles <= 180.002), "the angle must be from 0 to 180 degrees")
    phase = table.values[:, columns["S11"].place]
    table.require(phase >= 0, "S11 must be zero or positive")
    matrix = np.stack([_element(table, columns[key], phase) for key in elements], axis=1)

    wavelengths, count = None, len(angles)
    if "wavelength" in columns:
        table.require(table.values[:, columns["wavelength"].place] > 0, "the wavelength must be positive")
        wavelengths = values_in(table, columns["wavelength"], u.um, u.um)
        count = int(np.argmax(wavelengths != wavelengths[0])) or len(angles)
        expected = np.repeat(wavelengths[::count], count)[: len(angles)]
        same = (angles == np.resize(angles[:count], len(angles))) & (wavelengths == expected)
        same[-1] &= len(angles) % count == 0
        table.require(same, f"each wavelength must have the same {count} angles, in one block of rows")
        wavelengths, matrix = wavelengths[::count], matrix.reshape(-1, count, len(elements))
    table.require(in_order(angles[:count]), "the angles must rise or fall throughout")
    return MuellerTable(angles[:count], matrix, wavelengths)


def _element(table: Table, column: Column, phase: NDArray[np.float64]) -> NDArray[np.float64]:
    """A column such as S12, or -F12/F11, as the element itself."""
    values = table.values[:, column.place] * (phase if "/" in column.name else 1)
    return -values if column.name.startswith("-") else values


def _unnamed_columns(table: Table) -> dict[str, Column]:
    width = table.values.shape[1]
    if width not in (5, 7):
        layouts = f"an angle and {', '.join(_FOUR)}, or an angle and {', '.join(_SIX)}, or a line of names"
        raise file_error(table.path, f"{width} columns, where a matrix has {layouts}", int(table.line_numbers[0]))
    return {key: Column(place, key, "") for place, key in enumerate(("angle", *(_FOUR if width == 5 else _SIX)))}
