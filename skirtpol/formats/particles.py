"""The columns of a snapshot of smoothed particles, in a text file or an astropy Table."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.formats.columns import Column, read_columns
from skirtpol.formats.text import FilePath, Table

POSITION = tuple(Column(f"position {axis}", "pc", (axis, f"pos {axis}", f"{axis}-coordinate")) for axis in "xyz")
SMOOTHING_LENGTH = Column("size h", "pc", ("h", "hsml", "size", "smoothing length"))
MASS = Column("mass", "Msun", ("m",))
NUMBER = Column("number", "", ("n",))
METALLICITY = Column("metallicity")
TEMPERATURE = Column("temperature", "K", ("t", "temp"))
RADIUS = Column("radius", "km", ("r",))
LUMINOSITY = Column("luminosity", "Lsun", ("l",))
ROUNDING = 1e-6  # of a metallicity of one, or of the largest mass


def read_particles(
    path: FilePath, properties: Sequence[Column | None], use_columns: str | None, signed: Sequence[Column] = ()
) -> tuple[u.Quantity, list[u.Quantity], Table]:
    """The positions; the smoothing lengths and the properties, none negative but the `signed`; and the table."""
    (x, y, z, *rest), table = read_columns(path, [*POSITION, SMOOTHING_LENGTH, *properties], use_columns)
    for column, values in zip(filter(None, [SMOOTHING_LENGTH, *properties]), rest, strict=True):
        if column in signed:
            continue
        scale = 1.0 if column is METALLICITY else values.value.max() if column in (MASS, NUMBER) else 0.0
        table.require(values.value >= -ROUNDING * max(scale, 0), f"the {column.name} must not be negative")
        table.notice(values.value < 0, f"the {column.name} is negative by rounding, and counts as zero")
        values[values.value < 0] = 0
    for values in x, y, z, rest[0]:
        table.require(np.abs(values.value) <= (1e30 * u.m).to_value(values.unit), "lengths must be within 1e30 m")
    return np.column_stack([x, y, z]), rest, table


class TableColumns:
    """The columns of an astropy Table, found by their usual names unless `renamed` gives another."""

    def __init__(self, table: Any, renamed: Mapping[str, str | None]) -> None:
        if not hasattr(table, "colnames"):
            raise ModelTypeError(f"table must be an astropy Table, not {type(table).__name__}")
        self._table, self._renamed = table, renamed

    def names(self, key: str, column: Column) -> list[str]:
        given = self._renamed[key]
        return [name for name in self._table.colnames if (column.answers_to(name) if given is None else name == given)]

    def get(self, key: str, column: Column, *, unit_needed: bool = True) -> u.Quantity:
        names = self.names(key, column)
        if len(names) != 1:
            raise ModelError(
                f"the table has {'several columns' if names else 'no column'} for {self._renamed[key] or key!r} among "
                f"{', '.join(self._table.colnames)}: name the right one with {key}="
            )
        values = self._table[names[0]]
        if np.any(missing := getattr(values, "mask", False)):
            raise ModelError(f"column {names[0]!r} has no value in row {int(np.argwhere(missing)[0, 0])}")
        if values.dtype.kind not in "iuf" or values.ndim != 1:
            raise ModelTypeError(f"column {names[0]!r} must hold one number in each row")
        if values.unit is None and unit_needed:
            raise ModelTypeError(f"column {names[0]!r} needs a unit: write table[{names[0]!r}].unit = {column.unit!r}")
        if isinstance(values.unit, u.UnrecognizedUnit):
            raise ModelError(f"column {names[0]!r} has the unknown unit {values.unit.name!r}")
        return np.asarray(values, dtype=float) << (values.unit or u.one)

    def positions(self) -> u.Quantity:
        coordinates = [self.get(axis, column) for axis, column in zip("xyz", POSITION, strict=True)]
        for axis, values in zip("xyz", coordinates, strict=True):
            if not values.unit.is_equivalent(u.m):
                raise ModelError(f"the column for {axis} must be in a unit like pc, not {values.unit}")
        return np.column_stack(coordinates)
