"""SKIRT's column text files of Voronoi sites, of cuboidal cells and of adaptive meshes."""

import re
from collections.abc import Iterator, Sequence

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.formats.columns import Column, read_columns
from skirtpol.formats.particles import METALLICITY, POSITION, ROUNDING, TEMPERATURE
from skirtpol.formats.text import FilePath, Table, file_error, text_lines

CORNERS = tuple(Column(f"box {axis}{end}", "pc", (axis + end,)) for end in ("min", "max") for axis in "xyz")
MASS_DENSITY = Column("mass density", "Msun/pc3", ("density", "rho"))
NUMBER_DENSITY = Column("number density", "1/cm3")
Properties = Sequence[Column | None]
_SPLIT = re.compile(r"\s*!\s*([1-9]\d*)\s+([1-9]\d*)\s+([1-9]\d*)\s*(#.*)?", re.DOTALL)


def read_sites(
    path: FilePath, properties: Properties, use_columns: str | None, signed: Properties = ()
) -> tuple[u.Quantity, list[u.Quantity]]:
    """The positions, and the properties, of which only the `signed` ones may be negative."""
    places, values, _ = _read(path, POSITION, properties, use_columns, signed)
    return np.column_stack(places), values


def read_cells(
    path: FilePath, properties: Properties, use_columns: str | None, signed: Properties = ()
) -> tuple[u.Quantity, u.Quantity, list[u.Quantity]]:
    """The lower and the upper corners, and the properties."""
    places, values, table = _read(path, CORNERS, properties, use_columns, signed)
    lower, upper = np.column_stack(places[:3]), np.column_stack(places[3:])
    table.require(np.all(upper > lower, axis=1), "a cell's upper corner must lie above its lower one along each axis")
    return lower, upper, values


def read_adaptive_mesh(
    path: FilePath, bounds: u.Quantity, properties: Properties, use_columns: str | None, signed: Properties = ()
) -> tuple[u.Quantity, u.Quantity, list[u.Quantity]]:
    """Like `read_cells`, for a tree listed depth first with x fastest. A line `! nx ny nz` stands for a node that
    splits, and a row of numbers for a cell."""
    _, values, table = _read(path, (), properties, use_columns, signed)
    splits = {}
    for number, text in enumerate(text_lines(path), 1):
        if text.lstrip().startswith("!"):
            if not (match := _SPLIT.fullmatch(text)):
                raise file_error(path, "a node that splits needs three positive whole numbers after its !", number)
            splits[number] = int(match[1]), int(match[2]), int(match[3])
    waiting, cells = [iter([bounds.value])], []
    for number in sorted([*splits, *table.line_numbers.tolist()]):
        if (box := _next_node(waiting)) is None:
            raise file_error(path, "the tree is complete before this line", number)
        if number not in splits:
            cells.append(box)
        elif max(splits[number]) > len(table.values):
            raise file_error(path, "this node has more children than the file has cells: is the file cut?", number)
        else:
            waiting.append(_children(box, splits[number]))
    if _next_node(waiting) is not None:
        raise file_error(path, "the file ends before the tree is complete")
    lower, upper = np.array(cells).transpose(2, 0, 1) << bounds.unit
    return lower, upper, values


def _next_node(waiting: list[Iterator[Floats]]) -> Floats | None:
    while waiting:
        if (box := next(waiting[-1], None)) is not None:
            return box
        waiting.pop()
    return None


def _children(box: Floats, counts: tuple[int, int, int]) -> Iterator[Floats]:
    x, y, z = (np.linspace(a, b, count + 1).tolist() for (a, b), count in zip(box, counts, strict=True))
    for k, j, i in np.ndindex(counts[::-1]):
        yield np.array([x[i : i + 2], y[j : j + 2], z[k : k + 2]])


def _read(
    path: FilePath, places: Sequence[Column], properties: Properties, use_columns: str | None, signed: Properties
) -> tuple[list[u.Quantity], list[u.Quantity], Table]:
    columns, table = read_columns(path, [*places, *properties], use_columns)
    for column, values in zip(filter(None, properties), columns[len(places) :], strict=True):
        if column in signed:
            continue
        scale = 1.0 if column is METALLICITY else 0.0 if column is TEMPERATURE else values.value.max()
        table.require(values.value >= -ROUNDING * max(scale, 0), f"the {column.name} must not be negative")
        table.notice(values.value < 0, f"the {column.name} is negative by rounding, and counts as zero")
        values[values.value < 0] = 0
    return columns[: len(places)], columns[len(places) :], table
