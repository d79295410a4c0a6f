"""Files of optical constants: .lnk, Draine's callindex files, those of POLARIS, MCFOST and DUSTY, and plain columns."""

import re
from dataclasses import replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.formats.column_names import WAVELENGTH, Column, find_columns, named_table, values_in
from skirtpol.formats.constants_headers import read_header
from skirtpol.formats.text import FilePath, Table, file_error, read_lines

NAMES = {
    "wavelength": WAVELENGTH,
    "n": r"n|re\([nm]\)|n_?real|real",
    "k": r"k|im\([nm]\)|n_?imag|imag",
    "n - 1": r"n-1|re\([nm]\)-1|re\([nm]-1\)",
    "eps1": r"eps_?1|re\(eps\)",
    "eps1 - 1": r"eps_?1-1|re\(eps\)-1|re\(eps-1\)",
    "eps2": r"eps_?2|im\(eps\)",
}


class Constants(NamedTuple):
    """Wavelengths in µm, in the file's order; n and k; and the density in g/cm³, if the file has one."""

    wavelengths: NDArray[np.float64]
    n: NDArray[np.float64]
    k: NDArray[np.float64]
    density: float | None


def read_constants(path: FilePath) -> Constants:
    """Read any of the formats, telling them apart by their content."""
    header = read_header(path, list(read_lines(path)))
    table = named_table(path, header.above, header.below)
    for line, count in header.counts:
        message = f"{count:g} rows are announced, but the file has {len(table.values)}"
        if not 0 < count <= len(table.values):
            raise file_error(path, message, line.number)
        if count < len(table.values):
            table.notice(np.arange(len(table.values)) >= count, f"{message}. All are read")
    columns = find_columns(table, NAMES) or _unnamed_columns(table)
    if "wavelength" not in columns:
        raise file_error(path, "no column is named wavelength or lambda")
    table.require(table.values[:, columns["wavelength"].place] > 0, "the wavelength must be positive")
    wavelengths = values_in(table, columns["wavelength"], u.Unit(header.unit), u.um)
    n, k = _index(table, {key: table.values[:, column.place] for key, column in columns.items()})
    table.require(n > 0, "n must be positive")
    table.require(k >= 0, "k must be zero or positive: the index is n + ik")
    kept = ~_strays(table, wavelengths)
    table = replace(table, values=table.values[kept], line_numbers=table.line_numbers[kept])
    wavelengths, n, k = wavelengths[kept], n[kept], k[kept]
    # Tables joined from two measurements often repeat the row at the joint, and rounding makes neighbours equal.
    repeated = np.append(False, np.diff(wavelengths) == 0)
    table.require(repeated | in_order(wavelengths), "the wavelengths must rise or fall throughout")
    differs = repeated & np.append(False, (np.diff(n) != 0) | (np.diff(k) != 0))
    table.notice(differs, "the wavelength is repeated with other values, of which the mean is taken")
    group = np.cumsum(~repeated) - 1
    n, k = (np.bincount(group, values) / np.bincount(group) for values in (n, k))
    return Constants(wavelengths[~repeated], n, k, header.density)


def _strays(table: Table, wavelengths: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The rare rows that lie out of order between neighbours that are in order, as a slip of the pen leaves them."""
    rising = wavelengths * np.sign(wavelengths[-1] - wavelengths[0])
    strays = np.zeros(len(rising), dtype=bool)
    for row in 1 + np.flatnonzero(np.diff(rising) < 0):
        if row + 1 < len(rising) and rising[row - 1] < rising[row + 1]:
            strays[row] = True
        elif 1 < row < len(rising) - 1 and rising[row - 2] < rising[row]:
            strays[row - 1] = True
    if strays.sum() > max(1, len(strays) // 100):
        return np.zeros_like(strays)
    table.notice(strays, "the wavelength is out of order, so the row is left out")
    return strays


def in_order(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each value goes on in the direction that most of them take."""
    signs = np.sign(np.diff(values))
    return np.append(True, signs == (-1 if signs.sum() < 0 else 1))


def is_callindex(table: Table) -> bool:
    """Whether five columns are the wavelength, ε₁ - 1, ε₂, n - 1 and k, which must fit together."""
    if table.values.shape[1] != 5:
        return False
    _, real, imaginary, n, k = table.values.T
    with np.errstate(all="ignore"):
        squared = (n + 1 + 1j * k) ** 2
        return bool((np.abs(real + 1 + 1j * imaginary - squared) < 0.02 * np.abs(squared)).all())


def _unnamed_columns(table: Table) -> dict[str, Column]:
    width = table.values.shape[1]
    if width != 3 and not is_callindex(table):
        message = f"{width} columns, where optical constants have three (wavelength in um, n, k) or a line of names"
        raise file_error(table.path, message, int(table.line_numbers[0]))
    places = {"wavelength": 0, "n": 1, "k": 2} if width == 3 else {"wavelength": 0, "n - 1": 3, "k": 4}
    columns = {key: Column(place, key, "") for key, place in places.items()}
    # The names may be unknown, as in "wavelength [nm], refractive index, extinction coefficient", but not the unit.
    for line in [*table.comments[-1:], *table.headings]:
        text = (" ".join(line.fields) or line.comment).lower()
        if match := re.search(rf"(?:^|:)\s*({WAVELENGTH})\s*[(\[]\s*([^\d)\]][^)\]]*|1/cm)[)\]]", text):
            columns["wavelength"] = Column(0, match[1], match[2].removeprefix("in ").strip())
    return columns


def _index(table: Table, values: dict[str, NDArray[np.float64]]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    for key in ("n", "eps1"):
        if f"{key} - 1" in values:
            values[key] = values[f"{key} - 1"] + 1
    if "n" in values and "k" in values:
        return values["n"], values["k"]
    if "eps1" in values and "eps2" in values:
        index = np.sqrt(values["eps1"] + 1j * values["eps2"])
        return index.real, index.imag
    raise file_error(table.path, f"no column is named {'k' if 'n' in values else 'n'}")
