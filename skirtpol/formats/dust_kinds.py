"""Telling the kinds of dust file apart."""

import itertools
import re
from pathlib import PurePath
from typing import Literal

from skirtpol.formats import mueller_table
from skirtpol.formats.column_names import named_table
from skirtpol.formats.constants_headers import is_polaris_or_dusty, read_header
from skirtpol.formats.optical_constants import is_callindex
from skirtpol.formats.radmc3d import lone_integer
from skirtpol.formats.text import FilePath, file_error, read_lines

Kind = Literal["constants", "dustkappa", "dustkapscatmat", "mueller"]


def dust_file_kind(path: FilePath) -> Kind:
    """The kind of a file, by its first lines. Its name decides only where they are damaged."""
    lines = list(itertools.islice((line for line in read_lines(path) if line.fields), 40))
    rows = [line for line in lines if not line.is_heading]
    if not rows:
        raise file_error(path, "the file holds no rows of numbers")
    words = " ".join(field for line in lines for field in line.fields).lower()
    if is_polaris_or_dusty(lines):
        return "constants"
    if "number of wavelengths" in words and "=" in words and ("icomp" in words or "eps" in words):
        return "constants"
    header = len(list(itertools.takewhile(lambda line: lone_integer(line) is not None, rows[:3])))
    name = PurePath(path).name.lower()
    if header == 3 or name.startswith("dustkapscatmat"):
        return "dustkapscatmat"
    if header == 2 or name.startswith("dustkappa"):
        return "dustkappa"
    if name.endswith((".lnk", ".nk")) or len(rows[0].fields) < 3:
        return "constants"
    above = read_header(path, list(read_lines(path)))
    table = named_table(path, above.above, above.below)
    labels = " ".join(" ".join(line.fields) or line.comment for line in (*table.comments[-8:], *table.headings)).lower()
    if re.search(rf"\b{mueller_table.NAMES['S11']}\b", labels):
        return "mueller"
    names_constants = re.search(r"\b(n\W+k|k\W+n|eps_?[12]|im\((?:n|m|eps))\b", labels) is not None
    return "constants" if names_constants or table.values.shape[1] < 5 or is_callindex(table) else "mueller"
