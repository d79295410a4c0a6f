"""The grids and densities of FARGO3D's outputs and of RADMC-3D's inputs, as their manuals define them."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import FileFormatError
from skirtpol.formats.text import FilePath, file_error, numbers_in, read_lines, read_table, to_number

GHOSTS = 3  # cells that FARGO3D lists beyond each end of y and z


class Densities(NamedTuple):
    """In the file's units. The axes are x, y, z or R, z, azimuth or r, θ, azimuth; one without extent has no edges."""

    coordinates: str
    edges: list[Floats]
    values: Floats


def read_fargo3d(path: FilePath) -> tuple[Densities, dict[str, float]]:
    """A field such as gasdens5.dat, by the files beside it; and those of the run's parameters that are numbers."""
    listed = Path(path).with_name("variables.par")
    _size(path)
    words = {line.fields[0].upper(): line.fields[1] for line in read_lines(listed) if len(line.fields) > 1}
    numbers = {name: value for name, word in words.items() if (value := to_number(word)) is not None}
    coordinates, kind = words.get("COORDINATES", "").lower(), words.get("REALTYPE", "float64").lower()
    if coordinates not in ("cylindrical", "spherical"):
        raise file_error(listed, f"COORDINATES must be cylindrical or spherical, not {coordinates!r}")
    counts = _counts(listed, [numbers.get(f"N{axis}", 0) for axis in "XYZ"], "NX, NY and NZ")
    x, y, z = (_domain(Path(path).with_name(f"domain_{axis}.dat"), n) for axis, n in zip("xyz", counts, strict=True))
    if not len(y):
        raise file_error(listed, "NY must be more than 1")
    values = _binary(path, "<f4" if kind == "float32" else "<f8", math.prod(counts), 0)
    return Densities(coordinates, [y, z, x], _checked(path, values).reshape(counts[::-1]).transpose(1, 0, 2)), numbers


def _domain(path: Path, cells: int) -> Floats:
    if cells == 1:
        return np.zeros(0)
    edges = _stream(path)
    if len(edges) not in (cells + 1, cells + 1 + 2 * GHOSTS):
        raise file_error(path, f"it has {len(edges)} edges, for {cells} cells")
    return _rising(path, edges if len(edges) == cells + 1 else edges[GHOSTS:-GHOSTS])


def read_radmc3d(path: FilePath, species: int | None) -> Densities:
    """dust_density.inp or .binp, by amr_grid.inp beside it: one species, or the sum of all."""
    listed, size = Path(path).with_name("amr_grid.inp"), _size(path)
    numbers = _stream(listed)
    if len(numbers) < 10 or numbers[0] != 1:
        raise file_error(listed, "it must begin with the format number 1, and have a header of ten numbers")
    if numbers[1] != 0 or not 0 <= numbers[2] < 200:
        raise file_error(listed, "only regular Cartesian and spherical grids can be read, not refined or layered ones")
    counts, is_spherical = _counts(listed, numbers[7:10].tolist(), "nx, ny and nz"), numbers[2] >= 100
    if len(numbers) != 13 + sum(counts):
        raise file_error(listed, f"it has {len(numbers) - 10} edges, where {sum(counts) + 3} are needed")
    if not numbers[4 : 5 if is_spherical else 7].all():
        raise file_error(listed, "a grid that is endless along an axis holds no finite mass")
    edges = np.split(numbers[10:], np.cumsum(counts[:2]) + np.array([1, 2]))
    edges = [_rising(listed, each) if used else each[:0] for each, used in zip(edges, numbers[4:7], strict=True)]
    if any(count > 1 and not len(each) for count, each in zip(counts, edges, strict=True)):
        raise file_error(listed, "an axis that is switched off must have one cell")
    if Path(path).suffix.lower() == ".binp":
        version, width, cells, kinds = np.fromfile(path, "<i8", 4).tolist() if size >= 32 else [0] * 4
        values = _binary(path, f"<f{width}", cells * kinds, 32) if version == 1 and width in (4, 8) else np.zeros(0)
    else:
        header, values = np.split(_stream(path), [3])
        version, cells, kinds = header if len(header) == 3 else [0] * 3
    if version != 1 or cells != math.prod(counts) or not 0 < len(values) == cells * kinds:
        raise file_error(
            path, f"it has {len(values)} values and announces {cells:g} × {kinds:g}, for {math.prod(counts)} cells"
        )
    if species is not None and species >= kinds:
        raise file_error(path, f"it has {kinds:g} species, counted from 0, and so none with the number {species}")
    values = _checked(path, values).reshape(-1, *counts[::-1])
    chosen = values.sum(axis=0) if species is None else values[species]
    return Densities("spherical" if is_spherical else "cartesian", edges, chosen.T)


def _stream(path: FilePath) -> Floats:
    """All numbers of a text file, however they are spread over its lines."""
    try:
        return read_table(path).values.ravel()
    except FileFormatError:
        return np.array([value for line in read_lines(path) for value in numbers_in(path, line)])


def _size(path: FilePath) -> int:
    if not os.path.isfile(path):
        raise file_error(path, "there is no such file")
    return os.path.getsize(path)


def _binary(path: FilePath, kind: str, count: int, offset: int) -> Floats:
    if (size := _size(path)) != (needed := offset + count * np.dtype(kind).itemsize):
        raise file_error(path, f"it has {size} bytes, where {count} values need {needed}")
    with np.errstate(invalid="ignore"):
        return np.fromfile(path, kind, offset=offset).astype(float)


def _counts(path: FilePath, counts: list[float], names: str) -> list[int]:
    if not all(count >= 1 and count == int(count) for count in counts):
        raise file_error(path, f"{names} must be positive whole numbers")
    return [int(count) for count in counts]


def _rising(path: FilePath, edges: Floats) -> Floats:
    if not np.all(np.diff(edges) > 0):
        raise file_error(path, f"the edges must rise, and do not after {edges[np.argmin(np.diff(edges) > 0)]:g}")
    return edges


def _checked(path: FilePath, values: Floats) -> Floats:
    if not (sound := (values >= 0) & (values < 1e100)).all():
        raise file_error(path, f"value {np.argmin(sound) + 1} is {values[np.argmin(sound)]:g}, which is not a density")
    return values
