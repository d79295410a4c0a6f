"""Numbers in text files, as people and their programs write them. Every text reader goes through this module.

Accepted: UTF-8, UTF-16 and UTF-32 with a byte-order mark, any 8-bit code page in comments, any line ends, blank
lines, comments after # ; or !, Fortran exponents, and blanks, commas or semicolons between fields. What could
be read in two ways, such as a decimal comma, is refused with the number of its line.
"""

import codecs
import csv
import itertools
import math
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol.errors import FileFormatError, warn

FilePath = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+))?")
_LONG_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran drops the E to fit three digits
_NUMBER_WITH_COMMA = re.compile(r"[+-]?\d[\d.\s]*,\d[\d.,eEdD+\-\s]*")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0(?=!)|N/A\b|NAME(?=\?)|(?:NUM|REF|VALUE|NULL)(?=!))[!?]?")
_ASCII_FORMS = {ord("\N{MINUS SIGN}"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_BLOCK_LINES = 20_000


class Line(NamedTuple):
    """One line of a file that is not blank: its fields, and the text of its comment."""

    number: int
    fields: tuple[str, ...]
    comment: str
    cells: int = 0  # between separators, with the empty ones at the end, which `fields` leaves out

    @property
    def is_heading(self) -> bool:
        """Whether the line holds words where a row of data would hold numbers."""
        if not self.fields or _looks_numeric(self.fields[0]):
            return False
        return 2 * sum(map(_looks_numeric, self.fields)) < len(self.fields)


@dataclass(frozen=True)
class Table:
    """A rectangle of finite numbers, and what stood above it."""

    path: FilePath
    values: NDArray[np.float64]  # (rows, columns)
    line_numbers: NDArray[np.int64]  # of each row
    comments: tuple[Line, ...]  # the comment lines above the first row
    headings: tuple[Line, ...]  # lines of words above the first row, such as the names of the columns

    def require(self, holds: NDArray[np.bool_], message: str) -> None:
        """Raise an error that names the line of the first row for which `holds` is false."""
        if not holds.all():
            raise file_error(self.path, message, int(self.line_numbers[np.argmin(holds)]))

    def notice(self, rows: NDArray[np.bool_], message: str) -> None:
        """Give one warning for all the marked rows, which names the line of the first."""
        if count := int(rows.sum()):
            others = f" (also on {count - 1} more line{'s' * (count > 2)})" if count > 1 else ""
            warn(str(file_error(self.path, message + others, int(self.line_numbers[np.argmax(rows)]))))


def file_error(path: FilePath, message: str, line: int | None = None) -> FileFormatError:
    """An error that names the file, and the line if there is one."""
    return FileFormatError(f"{os.fspath(path)}{'' if line is None else f', line {line}'}: {message}")


def to_number(field: str) -> float | None:
    """The value of a field, or None if it is not a finite number."""
    if not field.isascii():  # typeset or full-width digits and signs
        field = field.translate(_ASCII_FORMS)
    match = _NUMBER.fullmatch(field) or _LONG_EXPONENT.fullmatch(field)
    if match is None:
        return None
    value = float(f"{match[1]}e{match[2] or 0}")
    return value if math.isfinite(value) else None


def read_lines(path: FilePath) -> Iterator[Line]:
    """The lines of a file that hold fields or a comment, one at a time."""
    return _split_lines(text_lines(path), 1)


def numbers_in(path: FilePath, line: Line) -> list[float]:
    """The fields of a line, all of which must be finite numbers."""
    values = []
    for column, field in enumerate(line.fields, 1):
        value = to_number(field)
        if value is None:
            raise file_error(path, _complaint(field, column), line.number)
        values.append(value)
    return values


def read_table(path: FilePath) -> Table:
    """A file of rows of equal length, below any comments and headings. Fast enough for millions of rows."""
    texts = text_lines(path)
    above = []
    for line in _split_lines(texts, 1):
        if line.fields and not line.is_heading:
            break
        above.append(line)
    else:
        raise file_error(path, "the file holds no rows of numbers")
    blocks = [_parse_rows(path, [line], line)]
    start = line.number + 1
    while block := list(itertools.islice(texts, _BLOCK_LINES)):
        blocks.append(_parse_plain(block, start, line) or _parse_rows(path, _split_lines(block, start), line))
        start += len(block)
    return _assemble(path, above, blocks)


def table_of(path: FilePath, rows: list[Line], above: Iterable[Line] = ()) -> Table:
    """Some lines of a file as a table, for formats that hold more than one rectangle."""
    first = next((line for line in rows if line.fields), None)
    if first is None:
        raise file_error(path, "the file holds no rows of numbers")
    table = _assemble(path, list(above), [_parse_rows(path, rows, first)])
    _refuse_cut_exponent(path, [line for line in rows[-4:] if line.fields])
    return table


def _refuse_cut_exponent(path: FilePath, last_rows: list[Line]) -> None:
    """Catch a file that was cut within its very last number, which would read as 1.5 for 1.5E-08."""
    *earlier, last = (re.search(r"[eEdD][+-]\d\d", line.fields[-1]) for line in last_rows)
    if len(earlier) == 3 and all(earlier) and not last:
        ending = last_rows[-1].fields[-1]
        if deque(text_lines(path), maxlen=1)[0].endswith(ending):
            message = f"the file seems truncated within the number {ending!r}; if it is whole, end it with a line break"
            raise file_error(path, message, last_rows[-1].number)


_Block = tuple[NDArray[np.float64], NDArray[np.int64]]


def _assemble(path: FilePath, above: list[Line], blocks: list[_Block]) -> Table:
    return Table(
        path,
        np.concatenate([values for values, _ in blocks]),
        np.concatenate([numbers for _, numbers in blocks]),
        tuple(line for line in above if not line.fields),
        tuple(line for line in above if line.fields),
    )


def _parse_plain(texts: list[str], start: int, first: Line) -> _Block | None:
    """The quick way, for a block of nothing but ordinary rows."""
    if not texts[0].strip():
        return None
    try:
        values = np.loadtxt(texts, comments=None, delimiter="," if "," in texts[0] else None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(texts), len(first.fields)) or not np.isfinite(values).all():
        return None
    return values, np.arange(start, start + len(texts))


def _parse_rows(path: FilePath, lines: Iterable[Line], first: Line) -> _Block:
    width = len(first.fields)
    rows, numbers = [], []
    for line in lines:
        if line.fields:
            rows.append(numbers_in(path, line))
            numbers.append(line.number)
            if len(line.fields) != width:
                message = f"{len(line.fields)} columns, where line {first.number} has {width}"
                raise file_error(path, message, line.number)
    return np.array(rows, dtype=float).reshape(-1, width), np.array(numbers, dtype=np.int64)


def text_lines(path: FilePath) -> Iterator[str]:
    _checks.path("a file", path)
    try:
        with open(path, "rb") as raw:
            start = raw.read(512)
        encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)), "utf-8-sig")
        if encoding == "utf-8-sig" and (start.count(0) > len(start) // 8 or start.startswith(b"\x1f\x8b")):
            raise file_error(path, "not a text file: it is binary, compressed, or UTF-16 without a byte-order mark")
        # Numbers are ASCII in every code page, so a byte that is not UTF-8 can only spoil words.
        with open(path, encoding=encoding, errors="replace") as text:
            yield from text
    except OSError as error:
        raise file_error(path, f"cannot read the file: {error.strerror}") from None


def _split_lines(texts: Iterable[str], start: int) -> Iterator[Line]:
    for number, text in enumerate(texts, start):
        fields, comment, cells = _split(text.strip().strip("\ufeff\x1a"))
        if fields or comment:
            yield Line(number, fields, comment, cells)


def _split(text: str) -> tuple[tuple[str, ...], str, int]:
    # A spreadsheet's error is a bad value, and must not pass as a comment.
    text = _SPREADSHEET_ERROR.sub(r"error:\1", text)
    data, comment = [*re.split("[#!]", text, maxsplit=1), ""][:2]
    separator = ","
    if ";" in data:
        if _semicolons_separate(data):
            separator = ";"
        else:
            data, _, comment = text.partition(";")
    if separator not in data:
        cells = data.split()
    else:
        cells = _quoted_cells(data, separator) if '"' in data else data.split(separator)
    fields = [cell.strip().strip('"') for cell in cells]
    while fields and not fields[-1]:
        fields.pop()
    return tuple(fields), comment.strip(), len(cells)


def _quoted_cells(data: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([data], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [data]


def _semicolons_separate(data: str) -> bool:
    """Whether the semicolons of a line stand between fields, rather than at the start of a comment."""
    first, second, *rest = (cell.strip().strip('"') for cell in data.split(";"))
    if not first:  # a comment, unless it is a row whose first cell is empty
        return bool(rest) and all(to_number(cell) is not None for cell in (second, *rest))
    words = first.replace(",", " ").split()
    if not words or not _looks_numeric(words[0]):
        return True  # names of columns
    one_number = to_number(first) is not None or re.fullmatch(r"[+-]?[\d.]+,\d+(?:[eE][+-]?\d+)?", first) is not None
    return one_number and (bool(rest) or _looks_numeric(second))


def _looks_numeric(field: str) -> bool:
    """Whether a field was meant as a number, even if it cannot be used as one."""
    return (
        to_number(field) is not None
        or _NUMBER_WITH_COMMA.fullmatch(field) is not None
        or field.lower().lstrip("+-") in ("nan", "inf", "infinity")
    )


def _complaint(field: str, column: int) -> str:
    if not field:
        return f"column {column} is empty"
    shown = repr(field if len(field) <= 40 else field[:40] + "...")
    if _NUMBER_WITH_COMMA.fullmatch(field) or re.fullmatch(r"\d+\s+[+-]?\d+", field):
        return f"cannot read {shown} as a number: write decimal points, and no separators between thousands"
    return f"column {column} must be a finite number, not {shown}"
