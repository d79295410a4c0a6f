"""The files of SKIRT's temperature probe."""

from collections.abc import Iterator
from pathlib import Path

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.mixture import MixtureView
from skirtpol.formats.atomic import atomic_write
from skirtpol.formats.fits_writer import Hdu, write_fits
from skirtpol.formats.skirt_files import image_cards, write_columns
from skirtpol.formats.text import FilePath
from skirtpol.geometry.base import GeometryView
from skirtpol.grids import CylindricalGrid, DustGrid
from skirtpol.grids.base import GridView
from skirtpol.loaders.ski.model import SkiModel
from skirtpol.loaders.ski.probes import Cuts, Probe, Rows
from skirtpol.loaders.ski.units import UnitSystem
from skirtpol.loaders.ski.warm_cells import WarmCells

PLANES = ("xy", "xz", "yz")


def probe_files(model: SkiModel, folder: FilePath) -> list[Path]:
    return [path for probe in model.probes for _, _, path in _files(model, probe, folder)]


def write_probes(model: SkiModel, dust: WarmCells, folder: FilePath) -> None:
    for probe in model.probes:
        for medium, plane, path in _files(model, probe, folder):
            values = np.append(dust.temperatures(medium), 0)  # the last is for points outside the grid
            if isinstance(probe.form, Cuts):
                _write_cut(path, probe.form, plane, values, dust.grid, model.units)
            else:
                _write_rows(path, probe.form, values, dust.grid, model.units)


def _files(model: SkiModel, probe: Probe, folder: FilePath) -> Iterator[tuple[int | None, str, Path]]:
    """The medium, or None for all dust; the plane, if any; and the path."""
    assert model.simulation.media is not None
    media = model.simulation.media.media
    planes: tuple[str, ...] = PLANES if isinstance(probe.form, Cuts) else ("",)
    if isinstance(probe.form, Cuts) and probe.form.box is None:
        views = [GeometryView(medium.geometry) for medium in media]
        planes = PLANES[: max(1 if view.spherical else 2 if view.axisymmetric else 3 for view in views)]
    dusty = [index for index, medium in enumerate(media) if not MixtureView(medium.mixture).electrons]
    for medium in dusty if probe.by_medium else [None]:
        stem = f"{model.prefix}_{probe.name}_{'dust' if medium is None else medium}_T"
        for plane in planes:
            yield medium, plane, Path(folder, f"{stem}_{plane}.fits" if plane else f"{stem}.dat")


def _write_rows(path: Path, form: Rows, values: Floats, grid: DustGrid, units: UnitSystem) -> None:
    columns = {
        f"{title} ({units.spelling(kind)})": each.to_value(units.unit(kind))
        for title, (kind, each) in form.columns.items()
    }
    if form.points is None:
        cells: np.ndarray = np.arange(grid.cell_count)
        columns["spatial cell index (1)"] = cells
        if isinstance(grid, CylindricalGrid):  # SKIRT counts through z before the azimuth
            cells = cells.reshape(grid.shape).transpose(0, 2, 1).ravel()
    else:
        cells = grid.locate(form.points)
    columns["indicative temperature (K)"] = values[cells]
    write_columns(path, f"Indicative temperature {form.title}", list(columns), list(columns.values()))


def _write_cut(path: Path, form: Cuts, plane: str, values: Floats, grid: DustGrid, units: UnitSystem) -> None:
    box = GridView(grid).core().box if form.box is None else form.box
    across, up = axes = ["xyz".index(name) for name in plane]
    steps, scale = np.ptp(box, axis=1) / form.pixels, u.m.to(units.unit("length"))
    points = np.tile(form.through, (form.pixels[up], form.pixels[across], 1))
    centres = (box[axis, 0] + (np.arange(form.pixels[axis]) + 0.5) * steps[axis] for axis in axes)
    points[..., across], points[..., up] = np.meshgrid(*centres)
    sides = [(form.pixels[axis], box[axis].mean() * scale, steps[axis] * scale) for axis in axes]
    image = values[grid.locate(points << u.m)].astype(np.float32)
    with atomic_write(path) as stream:
        write_fits(stream, [Hdu("", image, image_cards("K", sides, units.spelling("length")))])
