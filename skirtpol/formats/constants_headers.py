"""What stands above the rows in the optical constants of optool, Draine, POLARIS, MCFOST and DUSTY."""

import itertools
import re
from dataclasses import dataclass, field

from skirtpol.formats.text import FilePath, Line, file_error, numbers_in, to_number

_DENSITY = re.compile(r"@?(?:material )?density\s*[=:]\s*(\S+?)\s*(?:g\s*/\s*(?:cm\^?3|cm³|cc)|g cm\^?-3)\.?", re.I)
DENSEST = 30  # g/cm³
DENSEST_IN_MCFOST = 10  # its own limit


@dataclass
class Header:
    """The lines that may name the columns, the lines from the first row on, and what is stated about them."""

    above: list[Line] = field(default_factory=list)
    below: list[Line] = field(default_factory=list)
    counts: list[tuple[Line, float]] = field(default_factory=list)  # the lines that announce the number of rows
    density: float | None = None  # g/cm³
    unit: str = "um"  # of wavelengths above which none is written


def read_header(path: FilePath, lines: list[Line]) -> Header:
    """The layout is told by the content alone."""
    if (place := _polaris_line(lines)) is not None:
        count, _, _, density, *_ = numbers_in(path, lines[place])
        if not 10 <= density <= 1000 * DENSEST:
            message = f"the density, the fourth number, must be from 10 to {1000 * DENSEST} kg/m3"
            raise file_error(path, message, lines[place].number)
        return Header([], lines[place + 1 :], [(lines[place], count)], density / 1000, "m")
    if (place := _dusty_mark(lines)) is not None:
        names = [line for line in lines[:place][-2:] if line.is_heading or not line.fields]
        lines = names + lines[place + 1 :]
    header = Header()
    for place, line in enumerate(lines):
        text = " ".join(line.fields)
        if match := _DENSITY.fullmatch(line.comment) or _DENSITY.fullmatch(text):
            header.density = _density(path, line, to_number(match[1]))
        if "=" in text and not line.is_heading:  # as in "837 = number of wavelengths"
            if "number of wavelengths" in text.lower():
                header.counts.append((line, numbers_in(path, line._replace(fields=line.fields[:1]))[0]))
        elif not line.fields or line.is_heading:
            header.above.append(line)
        elif " " in line.fields[0] and text[0].isalpha() and any(each.is_heading for each in lines[place : place + 6]):
            continue  # prose above the names, such as a reference that ends in "476, 199"
        elif not header.counts and _is_mcfost_line(line, lines[place + 1 :]):
            header.density = numbers_in(path, line)[0]
        elif not header.counts and _is_count_line(path, line, lines[place + 1 :]):
            count, *rest = numbers_in(path, line)
            header.counts.append((line, count))
            header.density = _density(path, line, rest[0]) if rest else header.density
        else:
            header.below = lines[place:]
            break
    return header


def is_polaris_or_dusty(lines: list[Line]) -> bool:
    return _polaris_line(lines) is not None or _dusty_mark(lines) is not None


def _polaris_line(lines: list[Line]) -> int | None:
    """Below a label, seven numbers that start with the count of the rows, which have three."""
    filled = [place for place, line in enumerate(lines) if line.fields][:4]
    for place, following in itertools.pairwise(filled):
        values = [to_number(text) for text in lines[place].fields]
        if len(values) == 7 and None not in values and len(lines[following].fields) == 3:
            return place if values[0] and values[0].is_integer() else None
    return None


def _dusty_mark(lines: list[Line]) -> int | None:
    """The line with > that ends the free text."""
    return next((place for place, line in enumerate(lines) if line.fields == (">",)), None)


def _is_mcfost_line(line: Line, later: list[Line]) -> bool:
    """A density and a sublimation temperature, which a .lnk file's count and density must not be taken for.

    A count has no decimal point and matches the rows. MCFOST wants a blank line below its numbers.
    """
    density, temperature = map(to_number, line.fields) if len(line.fields) == 2 else (None, None)
    rows = [row for row in later if row.fields and not row.is_heading]
    if not (density and temperature and rows) or not 0 < density <= DENSEST_IN_MCFOST < temperature:
        return False
    if line.fields[0].isdecimal():
        return density != len(rows) and rows[0].number > line.number + 1
    return density != len(rows) or temperature > DENSEST


def _is_count_line(path: FilePath, line: Line, later: list[Line]) -> bool:
    following = next((row for row in later if row.fields and not row.is_heading), None)
    is_shorter = len(line.fields) <= 2 and (following is None or len(following.fields) > 2)
    return is_shorter and numbers_in(path, line)[0].is_integer()


def _density(path: FilePath, line: Line, value: float | None) -> float:
    if value is None or not 0 < value <= DENSEST:
        raise file_error(path, f"the density must be a number above 0 and at most {DENSEST}, in g/cm3", line.number)
    return value
