"""Finding a table's columns, and their units, by the names written above them."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.formats.text import FilePath, Line, Table, file_error, read_lines, table_of

_NEED_UNITS = ("wavenumber", "energy", "e", "frequency", "freq", "nu")
WAVELENGTH = r"lambda|lam|λ|wavelength|wavel|wave|wl|w|" + "|".join(_NEED_UNITS)

_UNITS = {
    spelling: unit
    for spellings, unit in (
        ("um μm µm mum mu mic micron microns micrometer micrometers micrometre", u.um),
        ("nm nanometer nanometers nanometre", u.nm),
        ("a å aa angstrom angstroms", u.AA),
        ("mm", u.mm),
        ("cm", u.cm),
        ("m", u.m),
        ("1/cm cm-1 cm^-1", 1 / u.cm),
        ("ev", u.eV),
        ("kev", u.keV),
        ("hz", u.Hz),
        ("ghz", u.GHz),
        ("thz", u.THz),
        ("deg degree degrees °", u.deg),
        ("rad radian radians", u.rad),
    )
    for spelling in spellings.split()
}


class Column(NamedTuple):
    """Where a column is, and its name and unit as written, in lower case."""

    place: int
    name: str
    unit: str


def read_named_table(path: FilePath) -> Table:
    """A small table, without any named column that holds only words."""
    lines = list(read_lines(path))
    start = next((place for place, line in enumerate(lines) if line.fields and not line.is_heading), len(lines))
    return named_table(path, lines[:start], lines[start:])


def named_table(path: FilePath, above: list[Line], below: list[Line]) -> Table:
    """Rows as a table, without any named column that holds only words, such as notes in a spreadsheet."""
    rows = [line for line in below if line.fields]
    names = next((line for line in reversed(above) if line.fields), None)
    if names is None or not rows or any(len(row.fields) > len(names.fields) for row in rows):
        return table_of(path, rows, above)
    worded = {
        place
        for place in range(len(names.fields))
        if (cells := [cell for row in rows for cell in row.fields[place : place + 1] if cell])
        and all(re.search(r"[^\W\deEdD]", cell) for cell in cells)
    }

    def trimmed(line: Line) -> Line:
        return line._replace(fields=tuple(field for place, field in enumerate(line.fields) if place not in worded))

    return table_of(path, [trimmed(row) for row in rows], [trimmed(line) if line is names else line for line in above])


def find_columns(table: Table, patterns: Mapping[str, str]) -> dict[str, Column]:
    """The columns whose names match the patterns, by the patterns' keys; empty if no line names two of them."""
    best: dict[str, Column] = {}
    for number, labels in _label_lines(table):
        matches = [
            (key, column)
            for place, label in enumerate(labels)
            for key, pattern in patterns.items()
            if (column := _match(place, label, pattern))
        ]
        if len(matches) < 2 or 2 * len(matches) < len(labels) - 2:
            continue
        is_heading, width = any(line.number == number for line in table.headings), table.values.shape[1]
        if not is_heading and _is_prose(labels, [key for key, _ in matches], list(patterns)):
            continue
        if len(labels) != width:
            if len(matches) == len(labels) and is_heading:
                raise file_error(table.path, f"{len(labels)} columns are named, but the rows have {width}", number)
            continue
        best = dict(matches)
        if len(best) < len(matches):
            raise file_error(table.path, "two columns have the same name", number)
    return {key: column._replace(unit=column.unit or _unit_row(table, column.place)) for key, column in best.items()}


def values_in(table: Table, column: Column, default: u.UnitBase, unit: u.UnitBase) -> NDArray[np.float64]:
    """A column of wavelengths or angles in `unit`. If no unit is written above it, it is in `default`."""
    if not column.unit and column.name in _NEED_UNITS:
        raise file_error(table.path, f"the column {column.name!r} needs a unit in brackets after its name")
    written = _UNITS.get(column.unit) if column.unit else default
    if written is None or not u.Unit(written).is_equivalent(unit, u.spectral()):
        raise file_error(table.path, f"cannot use the unit {column.unit!r} of the column {column.name!r}")
    return np.asarray(u.Quantity(table.values[:, column.place], u.Unit(written)).to_value(unit, u.spectral()))


def _is_prose(labels: list[str], found: list[str], keys: list[str]) -> bool:
    """Whether a comment such as "silicate n k" only mentions two columns, in their usual order."""
    names_wavelength = any(re.match("lam|λ|wave|freq|ener", label) for label in labels)
    return len(found) == 2 and keys.index(found[0]) < keys.index(found[1]) and not names_wavelength


def _match(place: int, label: str, pattern: str) -> Column | None:
    match = re.fullmatch(rf"({pattern})(?:[\s_/]*[(\[]\s*(?:in )?(.*?)\s*[)\]]|[\s_/,]+(?:in )?([^\d\s/]\S*))?", label)
    if match is None or (match[3] is not None and match[3] not in _UNITS):
        return None
    return Column(place, match[1], match[2] or match[3] or "")


def _label_lines(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Every way to read the lines above a table as names, the most trustworthy last."""
    numbered = [re.fullmatch(r"column\s*\d+\s*[:=]\s*(.*)", line.comment.lower()) for line in table.comments]
    if any(numbered):
        yield table.comments[-1].number, [match[1] for match in numbered if match]
    for line in table.comments:
        yield line.number, _labels(line.comment.lower().rpartition(":")[2])
    for line in table.headings:
        yield line.number, _labels(" ".join(line.fields).lower())
        if any(" " in field for field in line.fields):
            yield line.number, [field.lower() for field in line.fields]


def _labels(text: str) -> list[str]:
    """The names in a line, each with the unit that follows it."""
    labels: list[str] = []
    text = re.sub(r"\[(re\(\w+\)-1)\]", r"\1", text)  # Draine's brackets hold no unit
    for word in re.findall(r"(?:\[[^\]]*\]|\([^)]*\)|[^\s,;])+", text):
        is_unit = word[0] in "[(" or word == "in" or (word in _UNITS and len(word) > 1)
        if labels and is_unit:
            labels[-1] += f" {word}"
        else:
            labels.append(word)
    return labels


def _unit_row(table: Table, place: int) -> str:
    """The unit of a column from a row of units below the names."""
    for line in sorted([*table.headings, *table.comments])[-1:]:
        word = "".join((line.fields or line.comment.split())[place : place + 1]).lower()
        if len(word) > 1 and word.strip("[]()") in _UNITS:  # a bare "A" is a word
            return word.strip("[]()")
    return ""
