"""Files of optical constants: .lnk, Draine's callindex files, and plain columns."""

from __future__ import annotations

import re
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.formats.column_names import WAVELENGTH, Column, find_columns, named_table, values_in
from skirtpol.formats.text import FilePath, Line, Table, file_error, numbers_in, read_lines, to_number

NAMES = {
    "wavelength": WAVELENGTH,
    "n": r"n|re\([nm]\)|n_?real|real",
    "k": r"k|im\([nm]\)|n_?imag|imag",
    "n - 1": r"n-1|re\([nm]\)-1|re\([nm]-1\)",
    "eps1": r"eps_?1|re\(eps\)",
    "eps1 - 1": r"eps_?1-1|re\(eps\)-1|re\(eps-1\)",
    "eps2": r"eps_?2|im\(eps\)",
}
_DENSITY = re.compile(r"@?(?:material )?density\s*[=:]\s*(\S+?)\s*(?:g\s*/\s*(?:cm\^?3|cm³|cc)|g cm\^?-3)\.?", re.I)


class Constants(NamedTuple):
    """Wavelengths in µm, in the file's order; n and k; and the density in g/cm³, if the file has one."""

    wavelengths: NDArray[np.float64]
    n: NDArray[np.float64]
    k: NDArray[np.float64]
    density: float | None


def read_constants(path: FilePath) -> Constants:
    """Read any of the formats, telling them apart by their content."""
    table, counts, density = _read_parts(path)
    for line, count in counts:
        if count != len(table.values):
            raise file_error(path, f"{count:g} rows are announced, but the file has {len(table.values)}", line.number)
    columns = find_columns(table, NAMES) or _unnamed_columns(table)
    if "wavelength" not in columns:
        raise file_error(path, "no column is named wavelength or lambda")
    table.require(table.values[:, columns["wavelength"].place] > 0, "the wavelength must be positive")
    wavelengths = values_in(table, columns["wavelength"], u.um, u.um)
    n, k = _index(table, {key: table.values[:, column.place] for key, column in columns.items()})
    table.require(n > 0, "n must be positive")
    table.require(k >= 0, "k must be zero or positive: the index is n + ik")
    # Tables joined from two measurements often repeat the row at the joint.
    repeated = np.append(False, (np.diff(table.values, axis=0) == 0).all(axis=1))
    table.require(repeated | in_order(wavelengths), "the wavelengths must rise or fall throughout")
    return Constants(wavelengths[~repeated], n[~repeated], k[~repeated], density)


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


def _read_parts(path: FilePath) -> tuple[Table, list[tuple[Line, float]], float | None]:
    """The rows, the lines that announce their number, and the density."""
    lines = list(read_lines(path))
    above, counts, density = [], [], None
    for place, line in enumerate(lines):
        text = " ".join(line.fields)
        if match := _DENSITY.fullmatch(line.comment) or _DENSITY.fullmatch(text):
            density = _density(path, line, to_number(match[1]))
        if "=" in text and not line.is_heading:  # as in "837 = number of wavelengths"
            if "number of wavelengths" in text.lower():
                counts.append((line, numbers_in(path, line._replace(fields=line.fields[:1]))[0]))
        elif not line.fields or line.is_heading:
            above.append(line)
        elif not counts and _is_count_line(path, line, lines[place + 1 :]):
            count, *rest = numbers_in(path, line)
            counts.append((line, count))
            density = _density(path, line, rest[0]) if rest else density
        else:
            return named_table(path, above, lines[place:]), counts, density
    raise file_error(path, "the file holds no rows of numbers")


def _is_count_line(path: FilePath, line: Line, later: list[Line]) -> bool:
    following = next((row for row in later if row.fields and not row.is_heading), None)
    is_shorter = len(line.fields) <= 2 and (following is None or len(following.fields) > 2)
    return is_shorter and numbers_in(path, line)[0].is_integer()


def _density(path: FilePath, line: Line, value: float | None) -> float:
    if value is None or not 0 < value <= 30:
        raise file_error(path, "the density must be a number above 0 and at most 30, in g/cm3", line.number)
    return value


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
