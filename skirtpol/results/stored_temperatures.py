"""The file of a result's temperatures, with their grid, so that cuts can be drawn from it."""

from __future__ import annotations

import dataclasses
import json
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import FieldColours, TemperatureEstimate
from skirtpol.formats.fits_writer import Card, Hdu
from skirtpol.grids import BinaryTree, CuboidalGrid, CylindricalGrid, Octree, SphericalGrid, VoronoiGrid
from skirtpol.grids.patched import Patch, PatchedGrid
from skirtpol.grids.pose import Pose
from skirtpol.results.temperatures import Temperatures

if TYPE_CHECKING:
    from skirtpol.formats.fits_reader import CheckedFits

# Files hold these names, and those of the classes' arguments, for good.
GRID_PARTS: dict[str, type] = {
    "cuboidal": CuboidalGrid,
    "cylindrical": CylindricalGrid,
    "spherical": SphericalGrid,
    "octree": Octree,
    "binary tree": BinaryTree,
    "voronoi": VoronoiGrid,
    "patched": PatchedGrid,
    "patch": Patch,
    "pose": Pose,
}


def hdus(temperatures: Temperatures, cards: list[Card]) -> list[Hdu]:
    found = temperatures._estimate
    cards = [
        ("BUNIT", "K", "temperature by population, cell"),
        *cards,
        ("HEATITER", found.iterations, "rounds of heating; 0 if all were given"),
        ("HEATPACK", found.packets, "packets that heated the dust"),
        ("CONVERGE", bool(found.converged), "whether the heating converged"),
    ]
    populations = {
        "MEDIUM": np.array(found.media, np.int64),
        "NAME": np.array([quote(name) for name in found.names]),
        "MASS_FRACTION": np.array(found.mass_fractions, float),
    }
    arrays: list[NDArray[Any]] = []
    grid = _described(temperatures._grid, arrays) if type(temperatures._grid) in GRID_PARTS.values() else None
    return [
        Hdu("PRIMARY", found.values.T, cards),
        Hdu("ERROR", found.errors.T, [("BUNIT", "K", "")]),
        Hdu("POPULATIONS", populations),
        Hdu("HEATING", {"REMAINING_ERROR": np.array([found.remaining_error], float)}),  # a header holds no infinity
        cell_table(temperatures._volumes, temperatures._centers),
        Hdu("GRID", {"JSON": np.array([json.dumps(grid)])}),
        *(Hdu(f"GRID_{number}", array) for number, array in enumerate(arrays, 1)),
        *(_colour_hdus(found.colours) if found.colours else ()),
    ]


def read(file: CheckedFits) -> Temperatures:
    volumes, centers = read_cells(file)
    names = tuple(unquote(str(name)) for name in file.column("POPULATIONS", "NAME"))
    values, errors = (file.image(name, (len(names), len(volumes))).T for name in ("PRIMARY", "ERROR"))
    estimate = TemperatureEstimate(
        values=values,
        errors=errors,
        media=tuple(file.column("POPULATIONS", "MEDIUM").tolist()),
        names=names,
        mass_fractions=tuple(file.column("POPULATIONS", "MASS_FRACTION").tolist()),
        iterations=file.keyword("HEATITER", int),
        packets=file.keyword("HEATPACK", int),
        remaining_error=file.column("HEATING", "REMAINING_ERROR", (1,)).item(),
        converged=file.keyword("CONVERGE", bool),
        colours=_colours(file, values.shape) if "COLOURS" in file else None,
    )
    grid = _rebuilt(json.loads(file.column("GRID", "JSON", (1,)).item()), file)
    if grid is not None and grid.cell_count != len(volumes):
        raise ValueError(f"its grid has {grid.cell_count} cells, and its temperatures are for {len(volumes)}")
    return Temperatures(estimate, volumes, centers, grid)


def _colour_hdus(colours: FieldColours) -> list[Hdu]:
    options = {"BATH": np.array([colours.bath], float), "SIZE_BINS": np.array([colours.size_bins], np.int64)}
    return [
        Hdu("COLOURS", colours.classes.T),
        Hdu("COLOUR_SPECTRA", colours.spectra),
        Hdu("COLOUR_WAVELENGTHS", {"WAVELENGTH": colours.wavelengths}, units={"WAVELENGTH": "m"}),
        Hdu("STOCHASTIC", options, units={"BATH": "K"}),
    ]


def _colours(file: CheckedFits, shape: tuple[int, ...]) -> FieldColours:
    wavelengths, classes = file.column("COLOUR_WAVELENGTHS", "WAVELENGTH"), file.image("COLOURS", shape[::-1]).T
    spectra = file.image("COLOUR_SPECTRA", (shape[1], int(classes.max()) + 1, len(wavelengths)))
    bath, size_bins = (file.column("STOCHASTIC", name, (1,)).item() for name in ("BATH", "SIZE_BINS"))
    return FieldColours(classes, spectra, wavelengths, bath, size_bins)


def cell_table(volumes: Floats, centers: Floats) -> Hdu:
    return Hdu("CELLS", {"VOLUME": volumes, "CENTER": centers}, units={"VOLUME": "m3", "CENTER": "m"})


def read_cells(file: CheckedFits) -> tuple[Floats, Floats]:
    volumes = file.column("CELLS", "VOLUME")
    return volumes, file.column("CELLS", "CENTER", (len(volumes), 3))


def _described(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """A grid's arguments as JSON, in which an array stands as the name of its HDU."""
    if isinstance(value, list | tuple):
        return [_described(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        unit = {}
        if isinstance(value, u.Quantity):
            unit = {"unit": "m" if value.unit.is_equivalent(u.m) else "rad"}
            value = value.to_value(unit["unit"])
        arrays.append(value.astype(np.uint8 if value.dtype == bool else float))
        return {"hdu": f"GRID_{len(arrays)}", **unit}
    if not dataclasses.is_dataclass(value):
        return value
    kind = next(name for name, kind in GRID_PARTS.items() if isinstance(value, kind))
    names = [field.name for field in dataclasses.fields(value) if field.init]
    return {"kind": kind} | {name: _described(getattr(value, name), arrays) for name in names}


def _rebuilt(value: Any, file: CheckedFits) -> Any:
    if isinstance(value, list):
        return tuple(_rebuilt(item, file) for item in value)
    if not isinstance(value, dict):
        return value
    if "kind" in value:
        kind = GRID_PARTS[value.pop("kind")]
        return kind(**{name: _rebuilt(item, file) for name, item in value.items()})
    array = file.image(value["hdu"], file.verify(value["hdu"]).data.shape)
    if "unit" in value:
        return array << u.Unit(value["unit"])
    return array.astype(bool) if array.dtype == np.uint8 else array
