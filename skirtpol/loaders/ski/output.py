"""Results under SKIRT's file names, in its layout and in the units that the model asks for."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._version import __version__
from skirtpol.errors import RunError
from skirtpol.formats.atomic import atomic_write
from skirtpol.formats.fits_writer import Card, Hdu, write_fits
from skirtpol.formats.text import FilePath
from skirtpol.instruments import PeelOffInstrument, frame_of
from skirtpol.loaders.ski.instruments import Recording
from skirtpol.loaders.ski.model import SkiModel
from skirtpol.loaders.ski.units import UnitSystem, style_factor
from skirtpol.results import Result
from skirtpol.results.instrument import InstrumentResult

MOST_TRANSPARENT_PACKETS = 10_000_000
HURRIED_PACKETS = 10_000  # after Ctrl-C, or when time is up
_WAVELENGTH_SYMBOLS = {"Wavelength": "lambda", "Frequency": "nu", "Energy": "E"}
_FLUX_SYMBOLS = {"Neutral": "lambda*F_lambda", "Wavelength": "F_lambda", "Frequency": "F_nu", "Energy": "F_E"}
_COMPONENT_FILES = {
    "transparent": "transparent",
    "direct primary": "primarydirect",
    "scattered primary": "primaryscattered",
}
_COMPONENTS = (*_COMPONENT_FILES, "direct secondary", "scattered secondary", "transparent secondary")


def skirt_output_files(model: SkiModel, folder: FilePath) -> list[Path]:
    """The files that `write_skirt_output` writes."""
    return [
        _path(model, recording, folder, ending)
        for recording in model.recordings
        for ending in [*_images(model, recording), *(["sed.dat"] if recording.sed else [])]
    ]


def write_skirt_output(model: SkiModel, result: Result, folder: FilePath) -> None:
    """Write the files that SKIRT would into an existing folder, replacing any of the same names."""
    transparent = _without_media(model, result)
    for recording in model.recordings:
        name = recording.instrument.name
        seen = result[name]
        parts = {"total": seen, "transparent": transparent[name]}
        rows = _rows(model, recording)
        wavelengths = u.Quantity(model.simulation.wavelengths)[rows]
        for ending, (component, parameter) in _images(model, recording).items():
            stokes = _stokes(parts, component, sed=False)
            cube = _in_style(model.units, "brightness", stokes[parameter, rows], wavelengths)
            _write_image(_path(model, recording, folder, ending), cube, wavelengths, recording.instrument, model.units)
        if recording.sed:
            columns = {
                title: _in_style(model.units, "flux", _stokes(parts, component, sed=True)[parameter, rows], wavelengths)
                for title, (component, parameter) in _columns(model, recording).items()
            }
            _write_sed(_path(model, recording, folder, "sed.dat"), columns, wavelengths, recording, model.units)


def _without_media(model: SkiModel, result: Result) -> Result:
    """SKIRT's "transparent" light, which takes a run of its own."""
    if model.simulation.media is None or not any(recording.components for recording in model.recordings):
        return result
    hurried = result.ended in ("interrupted", "time_limit")
    packets = min(result.packets, HURRIED_PACKETS if hurried else MOST_TRANSPARENT_PACKETS)
    return replace(model.simulation, media=None).run(packets, seed=result.seeds[0], progress=False)


def _path(model: SkiModel, recording: Recording, folder: FilePath, ending: str) -> Path:
    return Path(folder, f"{model.prefix}_{recording.instrument.name}_{ending}")


def _images(model: SkiModel, recording: Recording) -> dict[str, tuple[str, int]]:
    """For the end of each file's name, the component of the light and the index of the Stokes parameter."""
    if recording.instrument.field is None:
        return {}
    images = {"total.fits": ("total", 0)}
    if recording.components and model.simulation.media is not None:
        images |= {f"{name}.fits": (component, 0) for component, name in _COMPONENT_FILES.items()}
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
    if model.simulation.media is None:  # SKIRT then fills only the total and the transparent flux
        columns |= {title: ("none", 0) for title in columns if "primary" in title}
    return columns


def _stokes(parts: dict[str, InstrumentResult], component: str, *, sed: bool) -> u.Quantity:
    seen = parts.get(component, parts["total"])
    light = seen.sed if sed else seen
    if component in parts:
        return light.stokes
    if component.endswith("primary"):
        return (light.direct if component.startswith("direct") else light.scattered).stokes
    return np.zeros_like(light.stokes)  # the media do not emit


def _rows(model: SkiModel, recording: Recording) -> np.ndarray:
    """Which of the run's wavelengths an instrument has. Frequencies and energies rise too, so they are reversed."""
    every = u.Quantity(model.simulation.wavelengths)
    own = every if recording.wavelengths is None else recording.wavelengths
    rows = np.rint(np.interp(own.to_value(every.unit), every.value, np.arange(len(every)))).astype(int)
    return rows if model.units.wavelength_style == "Wavelength" else rows[::-1]


def _in_style(units: UnitSystem, kind: str, per_frequency: u.Quantity, wavelengths: u.Quantity) -> Floats:
    factor = style_factor(units.flux_style, wavelengths) / style_factor("Frequency", wavelengths)
    return (per_frequency.T * factor).T.to_value(units.unit(kind))


def _write_image(
    path: Path, cube: Floats, wavelengths: u.Quantity, instrument: PeelOffInstrument, units: UnitSystem
) -> None:
    if np.abs(cube).max() > np.finfo(np.float32).max:
        raise RunError(f"cannot write {path}: in {units.spelling('brightness')}, values exceed single precision")
    frame = frame_of(instrument)
    distance = float(instrument.distance.to_value(units.unit("distance")))

    def on_sky(length: float) -> float:
        return float(u.rad.to(units.unit("angle on the sky"), 2 * math.atan(length / 2 / frame.distance)))

    cards: list[Card] = [("BSCALE", 1, ""), ("BZERO", 0, ""), ("ORIGIN", f"skirtpol {__version__}", "")]
    cards.append(("BUNIT", units.spelling("brightness"), ""))
    for axis, (count, center, step) in enumerate(zip(frame.counts, frame.center, frame.pixel_size, strict=True), 1):
        cards += [
            (f"CRPIX{axis}", (count + 1) / 2, "the middle of the frame"),
            (f"CRVAL{axis}", on_sky(center), ""),
            (f"CDELT{axis}", on_sky(step), ""),
            (f"CUNIT{axis}", units.spelling("angle on the sky"), ""),
            (f"CTYPE{axis}", "", "linear"),
        ]
    cards.append(("CUNIT3", units.spelling("wavelength"), ""))
    for axis, name in enumerate(("inclination", "azimuth", "roll"), 1):
        cards.append((f"CROTA{axis}", float(getattr(instrument, name).to_value(u.deg)), f"[deg] {name}"))
    cards += [("REDSHIFT", 0.0, ""), ("DISTLUMI", distance, ""), ("DISTANGD", distance, "")]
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
    header = [f"SED at {', '.join(_view(recording, units))}"]
    header += [f"column {number}: {title}" for number, title in enumerate(titles, 1)]
    with atomic_write(path) as stream:
        np.savetxt(stream, np.column_stack([spectral, *columns.values()]), fmt="%.9e", header="\n".join(header))


def _view(recording: Recording, units: UnitSystem) -> Iterator[str]:
    for name in ("inclination", "azimuth", *(["roll"] if recording.polarization else []), "distance"):
        kind = "distance" if name == "distance" else "angle"
        yield f"{name} {getattr(recording.instrument, name).to_value(units.unit(kind)):.10g} {units.spelling(kind)}"
