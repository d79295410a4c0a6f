"""Results under SKIRT's file names, in its layout and in the units that the model asks for."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import RunError
from skirtpol.formats.atomic import atomic_write
from skirtpol.formats.fits_writer import Hdu, write_fits
from skirtpol.formats.skirt_files import image_cards, write_columns
from skirtpol.formats.text import FilePath
from skirtpol.instruments import PeelOffInstrument, frame_of
from skirtpol.loaders.ski.bare_sources import BareSources
from skirtpol.loaders.ski.instruments import Recording
from skirtpol.loaders.ski.model import SkiModel
from skirtpol.loaders.ski.probe_output import probe_files, write_probes
from skirtpol.loaders.ski.units import UnitSystem, style_factor
from skirtpol.loaders.ski.warm_cells import WarmCells
from skirtpol.results import Result

_WAVELENGTH_SYMBOLS = {"Wavelength": "lambda", "Frequency": "nu", "Energy": "E"}
_FLUX_SYMBOLS = {"Neutral": "lambda*F_lambda", "Wavelength": "F_lambda", "Frequency": "F_nu", "Energy": "F_E"}
_COMPONENT_FILES = {
    "transparent": "transparent",
    "direct primary": "primarydirect",
    "scattered primary": "primaryscattered",
}
_THERMAL_FILES = {f"{way} secondary": f"secondary{way}" for way in ("direct", "scattered", "transparent")}
_COMPONENTS = (*_COMPONENT_FILES, *_THERMAL_FILES)


def skirt_output_files(model: SkiModel, folder: FilePath) -> list[Path]:
    """The files that `write_skirt_output` writes."""
    return [
        _path(model, recording, folder, ending)
        for recording in model.recordings
        for ending in [*_images(model, recording), *(["sed.dat"] if recording.sed else [])]
    ] + probe_files(model, folder)


def write_skirt_output(model: SkiModel, result: Result, folder: FilePath) -> None:
    """Write the files that SKIRT would into an existing folder, replacing any of the same names."""
    stars = BareSources(model, result)
    dust = WarmCells(model.simulation, result.temperatures) if result.temperatures else None
    # Frequencies and energies rise too, so they are reversed.
    rows = slice(None, None, 1 if model.units.wavelength_style == "Wavelength" else -1)
    for recording in model.recordings:
        seen = result[recording.instrument.name]
        wavelengths = seen.wavelengths[rows]
        light = partial(_light, result, recording, stars, dust)
        factors = _style_factors(model.units, "brightness", seen.unit, wavelengths)[:, None, None]
        for ending, (component, parameter) in _images(model, recording).items():
            cube = light(component, sed=False).value[parameter, rows] * factors
            _write_image(_path(model, recording, folder, ending), cube, wavelengths, recording.instrument, model.units)
        if recording.sed:
            wanted, factors = _columns(model, recording), _style_factors(model.units, "flux", u.Jy, wavelengths)
            fluxes = {each: light(each, sed=True).value[:, rows] * factors for each in dict(wanted.values())}
            columns = {title: fluxes[component][parameter] for title, (component, parameter) in wanted.items()}
            _write_sed(_path(model, recording, folder, "sed.dat"), columns, wavelengths, recording, model.units)
    if dust:
        write_probes(model, dust, folder)


def _path(model: SkiModel, recording: Recording, folder: FilePath, ending: str) -> Path:
    return Path(folder, f"{model.prefix}_{recording.instrument.name}_{ending}")


def _images(model: SkiModel, recording: Recording) -> dict[str, tuple[str, int]]:
    """For the end of each file's name, the component of the light and the index of the Stokes parameter."""
    if recording.instrument.field is None:
        return {}
    images = {"total.fits": ("total", 0)}
    if recording.components and model.simulation.media is not None:
        files = _COMPONENT_FILES | (_THERMAL_FILES if model.simulation.dust_emission else {})
        images |= {f"{name}.fits": (component, 0) for component, name in files.items()}
        images |= {f"primaryscattered{count}.fits": (level, 0) for count, level in enumerate(_levels(recording), 1)}
    if recording.polarization:
        images |= {f"stokes{letter}.fits": ("total", index) for index, letter in enumerate("QUV", 1)}
    return images


def _columns(model: SkiModel, recording: Recording) -> dict[str, tuple[str, int]]:
    """For the title of each column of the SED, the component of the light and the index of the Stokes parameter."""
    components = ["total", *(_COMPONENTS if recording.components else [])]
    columns = {f"{component} flux": (component, 0) for component in components}
    if recording.polarization:
        for component in components if model.simulation.media is not None else ["total"]:
            columns |= {f"{component} Stokes {letter}": (component, index) for index, letter in enumerate("QUV", 1)}
    columns |= {f"{level} flux": (level, 0) for level in _levels(recording)}
    if model.simulation.media is None:  # SKIRT then fills only the total and the transparent flux
        columns |= {title: ("none", 0) for title in columns if "primary" in title}
    return columns


def _levels(recording: Recording) -> list[str]:
    return [f"{count}-times scattered primary" for count in range(1, recording.levels + 1)]


def _light(
    result: Result, recording: Recording, stars: BareSources, dust: WarmCells | None, component: str, *, sed: bool
) -> u.Quantity:
    """I, Q, U and V of a component."""
    count, _, component = component.rpartition("-times ")
    seen = result[recording.level_name(int(count)) if count else recording.instrument.name]
    way, _, kind = component.partition(" ")
    light = seen.sed if sed else seen
    if way in ("direct", "scattered"):
        return getattr(light.stellar if kind == "primary" else light.thermal, way).stokes
    if component == "total":
        return light.stokes
    stokes = np.zeros_like(light.stokes)
    if way == "transparent" and (emitter := dust if kind else stars):
        stokes[0] = emitter.flux(seen) if sed else emitter.image(seen)
    return stokes


def _style_factors(units: UnitSystem, kind: str, unit: u.UnitBase, wavelengths: u.Quantity) -> Floats:
    """What takes values per frequency, in `unit`, to the model's style and unit."""
    factor = style_factor(units.flux_style, wavelengths) / style_factor("Frequency", wavelengths)
    return (factor * unit).to_value(units.unit(kind))


def _write_image(
    path: Path, cube: Floats, wavelengths: u.Quantity, instrument: PeelOffInstrument, units: UnitSystem
) -> None:
    if np.abs(cube).max() > np.finfo(np.float32).max:
        raise RunError(f"cannot write {path}: in {units.spelling('brightness')}, values exceed single precision")
    frame = frame_of(instrument)
    distance = float(instrument.distance.to_value(units.unit("distance")))

    def on_sky(length: float) -> float:
        return float(u.rad.to(units.unit("angle on the sky"), 2 * math.atan(length / 2 / frame.distance)))

    axes = zip(frame.counts, map(on_sky, frame.center), map(on_sky, frame.pixel_size), strict=True)
    cards = image_cards(units.spelling("brightness"), axes, units.spelling("angle on the sky"))
    cards.append(("CUNIT3", units.spelling("wavelength"), ""))
    for axis, name in enumerate(("inclination", "azimuth", "roll"), 1):
        cards.append((f"CROTA{axis}", float(getattr(instrument, name).to_value(u.deg)), f"[deg] {name}"))
    cards += [("REDSHIFT", instrument.redshift, ""), ("DISTLUMI", distance * (1 + instrument.redshift) ** 2, "")]
    cards.append(("DISTANGD", distance, ""))
    cards.append(("DISTUNIT", units.spelling("distance"), "of DISTLUMI and DISTANGD"))
    points = {"GRID_POINTS": wavelengths.to_value(units.unit("wavelength"), u.spectral())}
    table = Hdu("Z-axis coordinate values", points, units={"GRID_POINTS": units.spelling("wavelength")})
    with atomic_write(path) as stream:
        write_fits(stream, [Hdu("", cube.astype(np.float32), cards), table])


def _write_sed(
    path: Path, columns: dict[str, Floats], wavelengths: u.Quantity, recording: Recording, units: UnitSystem
) -> None:
    spectral = wavelengths.to_value(units.unit("wavelength"), u.spectral())
    titles = [f"wavelength; {_WAVELENGTH_SYMBOLS[units.wavelength_style]} ({units.spelling('wavelength')})"]
    titles += [f"{title}; {_FLUX_SYMBOLS[units.flux_style]} ({units.spelling('flux')})" for title in columns]
    write_columns(path, f"SED at {', '.join(_view(recording, units))}", titles, [spectral, *columns.values()])


def _view(recording: Recording, units: UnitSystem) -> Iterator[str]:
    instrument = recording.instrument

    def stated(name: str, value: u.Quantity, kind: str) -> str:
        return f"{name} {value.to_value(units.unit(kind)):.10g} {units.spelling(kind)}"

    for name in ("inclination", "azimuth", *(["roll"] if recording.polarization else [])):
        yield stated(name, getattr(instrument, name), "angle")
    name = f"redshift {instrument.redshift:.10g}, luminosity distance" if instrument.redshift else "distance"
    yield stated(name, instrument.distance * (1 + instrument.redshift) ** 2, "distance")
