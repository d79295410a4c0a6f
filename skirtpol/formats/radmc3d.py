"""The opacity files dustkappa_*.inp and dustkapscatmat_*.inp, as the manual of RADMC-3D 2.0 defines them.

RADMC-3D follows the IAU convention and puts Z34 above the diagonal, as we do, so no sign changes either way.
"""

from collections.abc import Iterable
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skirtpol.errors import warn
from skirtpol.formats.optical_constants import in_order
from skirtpol.formats.text import FilePath, Line, Table, file_error, read_lines, table_of, to_number

ANGULAR_GRID = "scattering_angular_grid.inp"
FEWEST_ANGLES = 5


class Opacities(NamedTuple):
    """Wavelengths in µm, opacities in cm²/g, and the mean cosine."""

    wavelengths: NDArray[np.float64]
    absorption: NDArray[np.float64]
    scattering: NDArray[np.float64]
    g: NDArray[np.float64]


class ScatteringMatrix(NamedTuple):
    """Angles in degrees, and Z11, Z12, Z22, Z33, Z34, Z44 in cm²/g/sr with the shape (wavelengths, angles, 6)."""

    angles: NDArray[np.float64]
    elements: NDArray[np.float64]


def read_dustkappa(path: FilePath) -> Opacities:
    """Format 1 has absorption only, 2 adds isotropic scattering, and 3 adds g."""
    (version, count), lines = _read_header(path, ["format number", "number of wavelengths"], versions=(1, 2, 3))
    table = table_of(path, lines)
    if len(lines) != count:
        raise file_error(path, f"{count} wavelengths are announced, but the file has {len(lines)} rows")
    width = table.values.shape[1]
    if width < version + 1:
        raise file_error(path, f"{width} columns, where format {version} has {version + 1}", lines[0].number)
    if width > version + 1:
        warn(f"{path} is in format {version}, so only {version + 1} of its {width} columns count")
    return _opacities(table, version + 1)


def read_dustkapscatmat(path: FilePath) -> tuple[Opacities, ScatteringMatrix]:
    """The opacities, the angles and the matrix, in the file's order."""
    names = ["format number", "number of wavelengths", "number of angles"]
    (_, waves, angles), lines = _read_header(path, names, versions=(1,))
    tables, start = [], 0
    for name, rows, width in (("opacities", waves, 4), ("angles", angles, 1), ("the matrix", waves * angles, 6)):
        block = lines[start : start + rows]
        if odd := next((line for line in block if len(line.fields) != width), None):
            found = f"{len(odd.fields)} columns, where the header announces {rows} rows of {name} with {width}"
            raise file_error(path, found, odd.number)
        if len(block) < rows:
            raise file_error(path, f"the file is truncated: it ends after {len(block)} of {rows} rows of {name}")
        tables.append(table_of(path, block))
        start += rows
    if len(lines) > start:
        raise file_error(
            path, f"more rows follow than {waves} wavelengths and {angles} angles need", lines[start].number
        )
    degrees = tables[1].values[:, 0]
    tables[1].require((degrees >= 0) & (degrees <= 180), "the angle must be from 0 to 180 degrees")
    tables[1].require(in_order(degrees), "the angles must rise or fall throughout")
    tables[2].require(tables[2].values[:, 0] >= 0, "Z11 must be zero or positive")
    return _opacities(tables[0], 4), ScatteringMatrix(degrees, tables[2].values.reshape(waves, angles, 6))


def write_dustkapscatmat(
    stream: IO[bytes], opacities: Opacities, matrix: ScatteringMatrix, comments: Iterable[str]
) -> None:
    """Write the file to a binary stream."""
    header = [*(f"# {comment}" for comment in comments), 1, len(opacities.wavelengths), len(matrix.angles)]
    stream.write("".join(f"{line}\n" for line in header).encode("ascii"))
    for block in (np.transpose(opacities), matrix.angles, *matrix.elements):
        stream.write(b"\n")
        np.savetxt(stream, block, fmt="%15.8e")


def write_angular_grid(stream: IO[bytes], degrees: NDArray[np.float64]) -> None:
    """The angles on which RADMC-3D scatters, for all kinds of dust in a folder."""
    np.savetxt(stream, degrees, fmt="%15.8e", header=f"1\n{len(degrees)}", comments="")


def read_angular_grid(path: FilePath) -> NDArray[np.float64]:
    _, lines = _read_header(path, ["format number", "number of angles"], versions=(1,))
    return table_of(path, lines).values[:, 0]


def integrals(degrees: NDArray[np.float64], z11: NDArray[np.float64]) -> tuple[float, float]:
    """κ_sca and g by RADMC-3D's rule. It stops if either is 10% off."""
    cosines = np.cos(np.radians(degrees))
    rings = -np.pi * np.diff(cosines) * (z11[1:] + z11[:-1])
    return float(rings.sum()), float(rings @ (cosines[1:] + cosines[:-1]) / 2 / rings.sum())


def lone_integer(line: Line) -> int | None:
    """The value of a line of the header: one whole number, after which Fortran ignores any words."""
    value = to_number(line.fields[0])
    alone = len(line.fields) == 1 or line._replace(fields=line.fields[1:]).is_heading
    return int(value) if value is not None and value.is_integer() and alone else None


def _read_header(path: FilePath, names: list[str], versions: tuple[int, ...]) -> tuple[list[int], list[Line]]:
    """The whole numbers that begin the file, and the lines of data after them."""
    lines = [line for line in read_lines(path) if line.fields]
    if len(lines) < len(names):
        raise file_error(path, f"the file ends before the {names[len(lines)]}")
    values = []
    for name, line in zip(names, lines, strict=False):
        value = lone_integer(line)
        if value is None or value < 1:
            found = " ".join(line.fields)[:40]
            raise file_error(path, f"expected the {name}, a positive whole number, not {found!r}", line.number)
        values.append(value)
    if values[0] not in versions:
        known = " or ".join(map(str, versions))
        raise file_error(path, f"the format number must be {known}, not {values[0]}", lines[0].number)
    return values, lines[len(names) :]


def _opacities(table: Table, width: int) -> Opacities:
    opacities = Opacities(*np.pad(table.values[:, :width], ((0, 0), (0, 4 - width))).T)
    table.require(opacities.wavelengths > 0, "the wavelength must be positive")
    table.require(in_order(opacities.wavelengths), "the wavelengths must rise or fall throughout")
    table.require(np.minimum(opacities.absorption, opacities.scattering) >= 0, "opacities must be zero or positive")
    table.require(np.abs(opacities.g) <= 1, "g must be from -1 to 1")
    return opacities
