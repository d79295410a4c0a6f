"""SKIRT's binary `.stab` tables, and the folder that holds its resource packs.

A table is a row of 8-byte items: a header that describes the axes and the quantities, and then the values, with the
quantity varying fastest and the last axis slowest. The layout is that of SKIRT 9's StoredTable.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import FileFormatError, ModelError
from skirtpol.formats.text import FilePath, file_error

VARIABLE = "SKIRTPOL_RESOURCES"
START, BYTE_ORDER, END = b"SKIRT X\n", 0x010203040A0BFEFF, b"STABEND\n"
MOST_AXES, MOST_QUANTITIES = 9, 99
CHUNK = 2**20

# The first pattern that fits a table's name gives its pack.
_PACKS = {
    r"ToddlersSEDFamily_Cloud_([^_]+_[^_]+)_.*": r"TODDLERS_Cloud_\1",
    r"Toddlers.*": "TODDLERS",
    r"Bpass.*": "BPASS",
    r"(Begemann|Dorschner|Hofmeister).*": "ExtraDust",
    r".*": "Core",
}


class Series(NamedTuple):
    """An axis or a quantity. The values of a quantity have the axes in reverse order, and stay on the disk."""

    name: str
    unit: str
    logarithmic: bool
    values: Floats

    @property
    def label(self) -> str:
        return f"{self.name}({self.unit})"


class StoredTable(NamedTuple):
    path: Path
    axes: list[Series]
    quantities: list[Series]

    def require_axes(self, labels: str) -> None:
        """`labels` are like "a(m),lambda(m)"."""
        if (found := ",".join(axis.label for axis in self.axes)) != labels:
            raise file_error(self.path, f"the table's axes are {found}, where {labels} are needed")

    def quantity(self, *labels: str) -> Series:
        """The first that has one of these labels."""
        for quantity in self.quantities:
            if quantity.label in labels:
                rows = quantity.values.reshape(-1)
                if not all(np.isfinite(rows[start : start + CHUNK]).all() for start in range(0, len(rows), CHUNK)):
                    raise file_error(self.path, f"the table is damaged: not all of its {quantity.name} are numbers")
                return quantity
        found = ", ".join(quantity.label for quantity in self.quantities)
        raise file_error(self.path, f"the table holds {found}, where {' or '.join(labels)} is needed")


class _Items:
    def __init__(self, path: Path, items: Floats) -> None:
        self.path, self.rest = path, items

    def damaged(self, reason: str) -> FileFormatError:
        return file_error(self.path, f"the table is damaged: {reason}")

    def take(self, count: int) -> Floats:
        if count > len(self.rest):
            lack = 8 * (count - len(self.rest))
            raise file_error(self.path, f"the table is cut short or damaged: it lacks at least {lack:,} bytes")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def count(self, what: str, most: int) -> int:
        if not 1 <= (count := int(self.take(1).view("<u8")[0])) <= most:
            raise self.damaged(f"it claims {count} {what}")
        return count

    def descriptions(self, count: int) -> list[tuple[str, str, bool]]:
        words = [item.tobytes() for item in self.take(3 * count).view("V8")]
        if not all(re.fullmatch(rb"[!-~]+ *", word) for word in words):
            raise self.damaged("a name or a unit is not text")
        names, units, scales = np.reshape([word.decode().strip() for word in words], (3, count)).tolist()
        if odd := set(scales) - {"lin", "log"}:
            raise self.damaged(f"a scale is {min(odd)!r}, not lin or log")
        return [(name, unit, scale == "log") for name, unit, scale in zip(names, units, scales, strict=True)]

    def axis(self, name: str, unit: str, logarithmic: bool) -> Series:
        points = np.array(self.take(self.count(f"points of {name}", 2**40)))
        if not np.isfinite(points).all() or (points[1:] < points[:-1]).any() or (logarithmic and points[0] < 0):
            raise self.damaged(f"the points of {name} do not rise{' from zero or above' * logarithmic}")
        return Series(name, unit, logarithmic, points)


def read_stored_table(path: FilePath) -> StoredTable:
    path = _checks.path("a stored table", path)
    try:
        with open(path, "rb") as stream:
            start, size = stream.read(16), os.fstat(stream.fileno()).st_size
            if start != START + BYTE_ORDER.to_bytes(8, "little"):
                pointer = start.startswith(b"version https:")
                reason = "it is a pointer of Git LFS" if pointer else "it does not start like one"
                raise file_error(path, f"not a .stab table of SKIRT: {reason if start else 'it is empty'}")
            items = _Items(path, np.asarray(np.memmap(stream, "<f8", "r", shape=size // 8))[2:])
    except OSError as error:
        raise file_error(path, f"cannot be read: {error.strerror}") from None
    axes = [items.axis(*each) for each in items.descriptions(items.count("axes", MOST_AXES))]
    described = items.descriptions(items.count("quantities", MOST_QUANTITIES))
    shape = [*(len(axis.values) for axis in reversed(axes)), len(described)]
    values = items.take(math.prod(shape)).reshape(shape)
    if size % 8 or items.rest.tobytes()[:9] not in (END, b""):  # SKIRT does not insist on the tag
        raise items.damaged("it does not end where its header says")
    return StoredTable(path, axes, [Series(*each, values[..., place]) for place, each in enumerate(described)])


@contextlib.contextmanager
def resources_in(folders: Sequence[Path]) -> Iterator[None]:
    """Within it, these folders are searched before those that the variable lists."""
    for folder in folders:
        if not os.path.isdir(folder.expanduser()) or os.pathsep in str(folder):
            raise ModelError(f"--resources needs a folder with no {os.pathsep!r} in its name, not {str(folder)!r}")
    before = os.environ.get(VARIABLE)
    os.environ[VARIABLE] = os.pathsep.join([*map(str, folders), *filter(None, [before])])
    try:
        yield
    finally:
        del os.environ[VARIABLE]
        os.environ.update({} if before is None else {VARIABLE: before})


def resource_tables() -> dict[str, Path]:
    """By name, all tables in and below the folders that the variable lists. The first of a name counts."""
    found: dict[str, Path] = {}
    seen: set[str] = set()
    for top in filter(None, os.environ.get(VARIABLE, "").split(os.pathsep)):
        if not os.path.isdir(top := os.path.expanduser(top)):
            raise ModelError(f"{VARIABLE} names {top!r}, which is not a folder")
        for folder, below, names in os.walk(top, followlinks=True):
            below[:] = [] if (real := os.path.realpath(folder)) in seen else sorted(below)  # links may form a loop
            seen.add(real)
            for name in names:
                if name.endswith(".stab") and not name.startswith("."):
                    found.setdefault(name.removesuffix(".stab"), Path(folder, name))
    return found


def resource(name: str) -> Path:
    """The file of one of SKIRT's own tables."""
    if (path := resource_tables().get(name)) is not None:
        return path
    pack = next(match.expand(pack) for pattern, pack in _PACKS.items() if (match := re.fullmatch(pattern, name, re.S)))
    if folders := os.environ.get(VARIABLE):
        raise ModelError(f"the table {name}.stab, of SKIRT's resource pack {pack}, is not in {folders}")
    raise ModelError(f"the table {name}.stab is needed: set {VARIABLE} to the folder with SKIRT's resource pack {pack}")


def file_or_resource(path: FilePath) -> Path:
    """A bare name, without a folder or an ending, is that of a resource."""
    given = _checks.path("a stored table", path)
    return resource(path) if isinstance(path, str) and re.fullmatch(r"\w+", path) and not given.is_file() else given
