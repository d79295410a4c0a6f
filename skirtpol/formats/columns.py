"""SKIRT's column text files: rows of numbers below optional lines such as `# column 1: position x (pc)`."""

import contextlib
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import astropy.units as u
import numpy as np

from skirtpol.errors import FileFormatError, ModelTypeError, warn
from skirtpol.formats.skirt_units import parse_unit
from skirtpol.formats.text import FilePath, Line, Table, file_error, numbers_in, read_lines, read_table, table_of

_HEADER = re.compile(r"[#\s]*column\s*(\d*)\s*:(.*)", re.IGNORECASE)
_WITH_UNIT = re.compile(r"([^()]*)\(([^()]*)\)[^()]*")
_NAME_AND_UNIT = re.compile(r"([^(\[]*?)\s*(?:[(\[]([^)\]]*)[)\]])?")


class EmptyFileError(FileFormatError):
    """A sound file that holds nothing to use, such as a snapshot from which no particle was selected."""


class Column(NamedTuple):
    """A column that a reader wants: SKIRT's name for it, its unit if the file gives none, and other names for it.

    `units` are those of other dimensions that it may have instead.
    """

    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def answers_to(self, name: str) -> bool:
        return plain_name(name) in map(plain_name, (self.name, *self.aliases))


def plain_name(name: str) -> str:
    return " ".join(name.replace("_", " ").casefold().split())


@dataclass(frozen=True)
class _Described:
    name: str
    unit: str | None
    line: int


def read_columns(
    path: FilePath, wanted: Sequence[Column | None], use_columns: str | None = None
) -> tuple[list[u.Quantity], Table]:
    """The wanted columns in their units, and the table for messages. None stands for a column that is passed over.

    Columns count by their order, and further ones are ignored. As in SKIRT, `use_columns` lists the descriptions of
    the columns to take instead, with "0" for zeros; "*" finds them by name, and "*0" makes zeros of missing ones.
    A row of names above the numbers, as in a CSV file, finds them by name too.
    """
    if use_columns is not None and not isinstance(use_columns, str):
        raise ModelTypeError(f'use_columns must be text such as "x, y, z, h, mass", not {type(use_columns).__name__}')
    top, first = _top_of(path, wanted)
    selection = (use_columns or "").strip()
    described = _header_lines(top)
    named = [] if described else _heading_row(top, wanted)
    if named:
        described, selection = named, selection or "*"
    if not described:
        _refuse_contrary_comment(top, wanted)
        _refuse_lone_units(top, wanted)
    width, first_line = top.values.shape[1], int(top.line_numbers[0])
    if len(described) > width:
        raise file_error(path, f"{width} columns, where the header describes {len(described)}", first_line)
    places = _select(path, wanted, described, selection) if selection else list(range(len(wanted)))
    # Columns that count by their order pass over those that a spreadsheet has left empty.
    filled = [place for place, text in enumerate(first.fields) if text]
    gaps = set(range(width)) - set(filled) if len(filled) >= max(len(described), len(wanted)) and not named else set()
    taken: list[tuple[int | None, u.UnitBase]] = []
    for column, place in zip(wanted, places, strict=True):
        if column is None:
            continue
        if place is not None and place >= width:
            names = ", ".join("(passed over)" if other is None else other.name for other in wanted)
            raise file_error(path, f"{width} columns, where {len(wanted)} are needed: {names}", first_line)
        if place is not None and described and place >= len(described):
            raise file_error(path, f"the header does not describe column {place + 1}, the {column.name}")
        unit = _unit(path, column, described[place] if described and place is not None else None)
        taken.append((filled[place] if gaps and place is not None else place, unit))
    used = {place for place, _ in taken if place is not None}
    gaps = {gap for gap in gaps if gap < max(used, default=0)}
    table = _read_rows(top, first, used, gaps)
    if gaps:
        warn(str(file_error(path, f"empty columns are not counted: {', '.join(str(gap + 1) for gap in sorted(gaps))}")))
    zeros = np.zeros(len(table.values))
    return [(zeros if place is None else table.values[:, place]) << unit for place, unit in taken], table


def _top_of(path: FilePath, wanted: Sequence[Column | None]) -> tuple[Table, Line]:
    """What stands above the numbers, with one row of zeros as wide as the table; and the first row."""
    above: list[Line] = []
    for line in read_lines(path):
        if line.fields and not line.is_heading:
            # A last column may have a name and no value.
            width = max([len(line.fields), *(len(each.fields) for each in above if each.cells == line.cells)])
            return table_of(path, [line._replace(fields=("0",) * width)], above), line
        if not all(set(text) <= set("-=") for text in line.fields) or line.comment:  # a rule below the names
            above.append(line)
    headings = [_names_in(line.fields, len(line.fields), line.number) for line in above if line.fields]
    is_sound = not headings or any(_known(names, wanted) > 1 for names in headings[-2:])
    raise (EmptyFileError if is_sound else FileFormatError)(*file_error(path, "the file holds no rows of numbers").args)


def _read_rows(top: Table, first: Line, used: set[int], gaps: set[int]) -> Table:
    """Columns that are not used may hold anything, such as labels or NaN, at the price of slower reading."""
    width = top.values.shape[1]
    if width == len(first.fields):
        with contextlib.suppress(FileFormatError):
            return read_table(top.path)
    values, numbers = array("d"), array("q")
    for line in read_lines(top.path):
        if line.fields and line.number >= first.number:
            cells = line.fields + ("",) * width
            fields = tuple(cells[place] if place in used else "0" for place in range(width))
            if len(line.fields) != len(first.fields) and line.cells != first.cells:
                numbers_in(top.path, line._replace(fields=fields[: len(line.fields)]))  # a decimal comma, perhaps
                message = f"{len(line.fields)} columns, where line {first.number} has {len(first.fields)}"
                raise file_error(top.path, message, line.number)
            for gap in gaps:
                if cells[gap]:
                    raise file_error(top.path, f"column {gap + 1} is empty", first.number)
            values.extend(numbers_in(top.path, line._replace(fields=fields)))
            numbers.append(line.number)
    return replace(top, values=np.reshape(values, (-1, width)), line_numbers=np.array(numbers))


def _header_lines(table: Table) -> list[_Described]:
    found, without_unit = [], []
    for line in table.comments:
        if not (header := _HEADER.fullmatch(line.comment)):
            continue
        if not (parts := _WITH_UNIT.fullmatch(header[2])):
            without_unit.append(line)
            continue
        found.append(_Described(" ".join(parts[1].split()), "".join(parts[2].split()), line.number))
        if header[1] and int(header[1]) != len(found) and not without_unit:
            raise file_error(table.path, f"describes column {header[1]}, where column {len(found)} is due", line.number)
    for line in without_unit:  # alone they are mere comments, as in SKIRT, unless they seem to give a unit
        if found or re.search(r"[(\[]", line.comment):
            message = "a column's description must end with its unit in parentheses, such as (pc) or (1)"
            raise file_error(table.path, message, line.number)
    return found


def _heading_row(table: Table, wanted: Sequence[Column | None]) -> list[_Described]:
    """A row of names, with or without units. Anything that names none of the columns is taken for a title."""
    width = table.values.shape[1]
    units = _unit_row(table)
    headings = [line for line in table.headings if line.number not in units]
    for line in reversed(headings):
        described = _names_in(line.fields, width, line.number)
        known = _known(described, wanted)
        if known and len(described) == width and line is headings[-1]:
            return _with_units(table.path, described, units)
        if known > 1 or (not known and len(described) == width and any(each.unit for each in described)):
            message = "cannot match these names to the columns: use one row of names, or lines like # column 1: x (pc)"
            raise file_error(table.path, message, line.number)
    return []


def _known(described: list[_Described], wanted: Sequence[Column | None]) -> int:
    return sum(column.answers_to(each.name) for column in wanted if column for each in described)


def _unit_row(table: Table) -> dict[int, list[str]]:
    """The last line above the numbers, by its number, if it holds units. They are empty where it gives none."""
    for line in sorted([*table.headings, *table.comments])[-1:]:
        cells = line.fields or (line.comment.split(",") if "," in line.comment else line.comment.split())
        units = [cell.strip(" []()") for cell in cells]
        units = ["" if set(unit) <= set("-–") else unit for unit in units]
        # Names such as h and m spell units too, so ask for two lengths alike, as a position has them.
        lengths = [unit for unit in units if _is_length(unit)]
        if len(lengths) > len(set(lengths)) or len(lengths) > 2:
            return {line.number: units}
    return {}


def _is_length(unit: str) -> bool:
    try:
        return bool(parse_unit(unit).is_equivalent(u.m))
    except ValueError:
        return False


def _with_units(path: FilePath, names: list[_Described], row: dict[int, list[str]]) -> list[_Described]:
    for line, units in row.items():
        for place, (name, unit) in enumerate(zip(names, units, strict=False)):
            if unit and name.unit not in (None, unit):
                raise file_error(path, f"{name.name} is in {unit} here, but in {name.unit} above", line)
            names[place] = _Described(name.name, unit, line) if unit else name
    return names


def _refuse_lone_units(table: Table, wanted: Sequence[Column | None]) -> None:
    """A row of units without names is not obeyed, so it must not contradict the defaults."""
    for line, units in _unit_row(table).items():
        for place, (column, unit) in enumerate(zip(wanted, units, strict=False)):
            if column and unit and _is_other(unit, column):
                message = (
                    f"column {place + 1} is in {column.unit or 1} by default: to use {unit}, put a row of names above"
                )
                raise file_error(table.path, message, line)


def _names_in(fields: Sequence[str], width: int, line: int) -> list[_Described]:
    if len(fields) != width:  # blanks may part a name from its unit
        fields = re.split(r"\s+(?![(\[])", " ".join(fields))
    parts = [_NAME_AND_UNIT.fullmatch(field.strip()) for field in fields]
    return [_Described(part[1], part[2], line) for part in parts if part]


def _refuse_contrary_comment(table: Table, wanted: Sequence[Column | None]) -> None:
    """SKIRT ignores a comment such as `# x[kpc] y[kpc]`. Where it contradicts the defaults, either reading may err."""
    width = table.values.shape[1]
    units = _unit_row(table)
    for line in [line for line in table.comments if line.number not in units][-1:]:
        described = _with_units(table.path, _names_in(line.comment.split(","), width, line.number), units)
        for place, column in enumerate(wanted if len(described) == width else ()):
            named = [each for each in described if column and column.answers_to(each.name)]
            if column and len(named) == 1 and (described.index(named[0]) != place or _is_other(named[0].unit, column)):
                message = (
                    f"this comment contradicts the default, by which column {place + 1} is the {column.name} "
                    f"({column.unit or 1}): remove its comment mark, or write lines like # column 1: x (kpc)"
                )
                raise file_error(table.path, message, line.number)


def _is_other(unit: str | None, column: Column) -> bool:
    try:
        return unit is not None and parse_unit(unit.strip()) != parse_unit(column.unit)
    except ValueError:
        return False


def _select(
    path: FilePath, wanted: Sequence[Column | None], described: list[_Described], selection: str
) -> list[int | None]:
    if not described:
        raise file_error(path, "columns can be chosen by name only in a file with lines like # column 1: x (pc)")
    by_own_name = selection in ("*", "*0")
    names = [" ".join(name.split()) for name in selection.split(",")]
    if not by_own_name and len(names) < len(wanted):
        raise file_error(path, f"{len(wanted)} columns are needed, but only {len(names)} are chosen: {selection}")
    places: list[int | None] = []
    for index, column in enumerate(wanted):
        if column is None or (not by_own_name and names[index] == "0"):
            places.append(None)
            continue
        name = column.name if by_own_name else names[index]
        matches = [place for place, each in enumerate(described) if each.name == name]
        if by_own_name and not matches:
            matches = [place for place, each in enumerate(described) if column.answers_to(each.name)]
            matches = [place for place in matches if described[place].name in column.aliases] or matches  # z, not Z
        if len(matches) > 1 or (not matches and selection != "*0"):
            present = ", ".join(repr(each.name) for each in described)
            raise file_error(path, f"{'several columns are' if matches else 'no column is'} named {name!r}: {present}")
        if matches and matches[0] in places:
            raise file_error(path, f"the column {name!r} is chosen twice")
        places.append(matches[0] if matches else None)
    return places


def _unit(path: FilePath, column: Column, described: _Described | None) -> u.UnitBase:
    default = parse_unit(column.unit)
    if described is None or described.unit is None:
        return default
    try:
        unit = parse_unit(described.unit.strip())
    except ValueError as error:
        raise file_error(path, str(error), described.line) from None
    if not unit.is_equivalent((default, *map(parse_unit, column.units))):
        expected = f"a unit like {column.unit}" if column.unit else "no unit"
        message = f"the {column.name} must have {expected}, but {described.name!r} is in ({described.unit})"
        raise file_error(path, message, described.line)
    return unit
