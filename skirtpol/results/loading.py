"""Reading a result back from its files."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._estimates import Diagnostics
from skirtpol._version import __version__
from skirtpol.bands import Channels
from skirtpol.errors import FileFormatError, warn
from skirtpol.instruments import RADIATION_FIELD_NAME, PeelOffInstrument, frame_of
from skirtpol.results import layout, stored_bands, stored_temperatures
from skirtpol.results.records import CellRecord, InstrumentRecord, Polarized, Recorded, RunRecord
from skirtpol.results.result import ENDINGS, Result
from skirtpol.results.stokes import LETTERS, in_microns
from skirtpol.results.sums import total_of
from skirtpol.results.temperatures import Temperatures
from skirtpol.results.values import correlation_of

if TYPE_CHECKING:
    from skirtpol.formats.fits_reader import CheckedFits


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    run_id: str
    name: str
    siblings: tuple[str, ...]  # the names in its result, with its own
    run: RunRecord
    content: InstrumentRecord | CellRecord | Temperatures


def load(path: str | os.PathLike[str]) -> Result:
    """The result in a folder, or the part of it in one of its files.

    A file that is missing, damaged, left from another run, or of a newer format is refused by name.
    """
    path = _checks.path("path", path).expanduser()
    files = _folder_files(path) if os.path.isdir(path) else [_read(path)]
    records = [file.content for file in files if isinstance(file.content, InstrumentRecord)]
    cells = next((file.content for file in files if isinstance(file.content, CellRecord)), None)
    temperatures = next((file.content for file in files if isinstance(file.content, Temperatures)), None)
    return Result(files[0].run, records, cells, temperatures=temperatures)


def _folder_files(folder: Path) -> list[_File]:
    """The files of the one complete result in a folder, which may also hold anything else."""
    from skirtpol.formats.fits_reader import primary_header

    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix == ".fits" and not path.name.startswith("."))
    except OSError as error:
        raise FileFormatError(f"cannot read {folder}: {error.strerror}") from error
    runs: dict[str, dict[str, _File]] = {}
    problems = []
    for path in paths:
        try:
            header = primary_header(path) if path.is_file() else {}
        except FileFormatError as error:
            problems.append(str(error))
            continue
        if header.get("CREATOR") == layout.CREATOR and header.get("CONTENT") != "image":
            file = _read(path)
            runs.setdefault(file.run_id, {}).setdefault(file.name, file)
    if not runs:
        raise FileFormatError("; ".join([f"{folder} holds no results of skirtpol", *problems[:3]]))

    firsts = [next(iter(files.values())) for files in runs.values()]
    complete = [first for first in firsts if set(first.siblings) == set(runs[first.run_id])]
    if not complete:
        first = firsts[0]
        wanted = layout.file_path(folder, next(name for name in first.siblings if name not in runs[first.run_id]))
        if not os.path.lexists(wanted):
            raise FileFormatError(f"{wanted} is missing from the result; {first.path.name} can be loaded by itself")
        _read(wanted)  # says what is wrong with it, if anything
        raise FileFormatError(f"{wanted} and {first.path.name} are from different runs; each can be loaded by itself")
    if len(complete) > 1:
        names = " and ".join(first.path.name for first in complete)
        raise FileFormatError(f"{folder} holds the results of several runs, as in {names}: load a file by its name")
    chosen = complete[0]
    if others := [file.path.name for run_id in runs if run_id != chosen.run_id for file in runs[run_id].values()]:
        warn(f"passing over what is left of another run in {folder}: {', '.join(others)}")
    return [runs[chosen.run_id][name] for name in chosen.siblings]


def _read(path: Path) -> _File:
    from skirtpol.formats.fits_reader import open_checked, primary_header

    header = primary_header(path)
    if header.get("CREATOR") != layout.CREATOR:
        raise FileFormatError(f"{path} is not a result of skirtpol")
    version = header.get("FORMAT")
    if isinstance(version, int) and version > layout.FORMAT_VERSION:
        raise FileFormatError(
            f"{path} has format version {version}, from skirtpol {header.get('VERSION')}, and skirtpol {__version__} "
            f"reads up to version {layout.FORMAT_VERSION}: upgrade skirtpol"
        )
    if header.get("CONTENT") == "image":
        raise FileFormatError(f"{path} is an exported image, not a result: use the file that the run wrote")
    with open_checked(path) as file:
        if file.keyword("FORMAT", int) < 1:
            raise ValueError(f"there is no format version {version}")
        run = replace(_run(file), grid_digest=str(header.get("GRID", "")))
        siblings = tuple(unquote(str(name)) for name in file.column("FILES", "NAME"))
        name, count = siblings[file.keyword("FILEROW", int) - 1], len(run.wavelengths)
        content: InstrumentRecord | CellRecord | Temperatures
        if header.get("CONTENT") == "temperatures":
            content = stored_temperatures.read(file)
        else:
            content = _cells(file, count) if name == RADIATION_FIELD_NAME else _instrument(file, name)
        return _File(path, file.keyword("RUN", str), name, siblings, run, content)


def _run(file: CheckedFits) -> RunRecord:
    corrections = file.verify("PRIMARY").header.get("CORRECTD")
    run = RunRecord(
        wavelengths=file.column("BUDGET", "WAVELENGTH"),
        packets=file.keyword("PACKETS", int),
        batches=file.keyword("BATCHES", int),
        lost_packets=file.keyword("LOST", int),
        seeds=tuple(int(seed) for seed in file.column("SEEDS", "SEED", (file.keyword("NSEEDS", int),))),
        fingerprint=file.keyword("MODEL", str),
        ended=file.keyword("ENDED", str),
        plain=file.keyword("PLAIN", bool),
        version=file.keyword("VERSION", str),
        budget=np.array([file.column("BUDGET", name) for name in layout.BUDGET]),
        budget_error=np.array([file.column("BUDGET", f"{name}_ERROR") for name in layout.BUDGET]),
        grid_mass=file.column("MEDIA", "GRID_MASS"),
        model_mass=file.column("MEDIA", "MODEL_MASS"),
        corrections=None if corrections is None else tuple(str(corrections).split()),
    )
    if run.packets < 1 or run.ended not in ENDINGS:
        raise ValueError(f"PACKETS is {run.packets} and ENDED is {run.ended!r}")
    return run


def _instrument(file: CheckedFits, name: str) -> InstrumentRecord:
    parameters, values, units = (file.column("INSTRUMENT", column) for column in ("PARAMETER", "VALUE", "UNIT"))
    arguments: dict[str, Any] = {}
    for parameter in layout.PARAMETERS:
        if (rows := parameters == parameter).any():
            arguments[parameter] = values[rows].squeeze() * u.Unit(str(units[rows][0]))
    is_older = file.keyword("FORMAT", int) < 3
    arguments["redshift"] = file.verify("PRIMARY").header.get("REDSHIFT", 0.0)
    own, banded, glows = (not is_older and file.keyword(key, bool) for key in ("OWNWAVES", "BANDED", "THERMAL"))
    metres = file.column("WCS-TAB", "WAVELENGTH", (1, None, 1)).ravel()
    channels = Channels(metres, stored_bands.read(file, len(metres)) if banded else None)
    instrument = PeelOffInstrument(name, **arguments, wavelengths=channels.bands or in_microns(metres) if own else None)
    if not glows:
        return _light(file, "", instrument, channels)
    file.verify_all()  # the total follows from its parts, but other programs read it
    return total_of(*(_light(file, kind, instrument, channels) for kind in layout.KINDS))


def _light(file: CheckedFits, kind: str, instrument: PeelOffInstrument, channels: Channels) -> InstrumentRecord:
    def column(title: str) -> Any:
        return file.column(layout.named(kind, "SED"), title, (len(channels),))

    def cube(name: str, *first_axes: int | None) -> Any:
        return file.image(layout.named(kind, name), (*first_axes, len(channels), *frame_of(instrument).shape))

    is_first = file.keyword("FORMAT", int) == 1
    pairing = "COVARIANCE" if is_first else "CORRELATION"
    sed = Recorded(
        stokes=np.array([column(letter) for letter in LETTERS]),
        error=np.array([column(f"{letter}_ERROR") for letter in LETTERS]),
        correlation=np.array([column(f"{pairing}_{pair}") for pair in layout.PAIRS]),
        noise=None,
        **{part: column(part.upper()) for part in layout.PARTS},
    )
    image = None
    if instrument.field is not None:
        if (unit := file.keyword("BUNIT", str)) != layout.BRIGHTNESS:
            raise ValueError(f"its BUNIT has been changed to {unit!r}")
        file.verify("FLAGS")
        file.verify("COVARIANCE")
        image = Recorded(
            stokes=cube("PRIMARY", 4),
            error=cube("ERROR", 4),
            correlation=cube(pairing, 4),
            noise=cube("NOISE", None, 4),
            **{part: cube(part.upper()) for part in layout.PARTS},
        )
    if file.verify(layout.named(kind, "SED")).header.get("ALIGNED"):
        places = layout.POLARIZED.items()
        sed = replace(sed, polarized=Polarized(**{name: np.array([*map(column, own)]) for name, (_, own) in places}))
        if image:
            image = replace(image, polarized=Polarized(**{name: cube(hdu, len(own)) for name, (hdu, own) in places}))
    if is_first:
        return replace(_from_version_1(instrument, sed, image, column("HEAVY")), channels=channels)
    diagnostics = Diagnostics(*(column(key.upper()) for key in layout.DIAGNOSTICS))
    return InstrumentRecord(instrument, sed, image, diagnostics, channels)


def _from_version_1(
    instrument: PeelOffInstrument, sed: Recorded, image: Recorded | None, heavy: Any
) -> InstrumentRecord:
    """Those files hold covariances, and of the diagnostics only whether one batch had most of the variance."""

    def correlated(light: Recorded) -> Recorded:
        return replace(light, correlation=correlation_of(light.correlation, light.scattered_errors))

    unknown = np.zeros(len(heavy))
    diagnostics = Diagnostics(expected=unknown, drift=unknown, vov=heavy.astype(float))
    return InstrumentRecord(instrument, correlated(sed), image and correlated(image), diagnostics)


def _cells(file: CheckedFits, wavelengths: int) -> CellRecord:
    file.verify("WCS-TAB")
    volumes, centers = stored_temperatures.read_cells(file)
    shape = (wavelengths, len(volumes))
    return CellRecord(file.image("ABSORBED", shape), file.image("PRIMARY", shape), volumes, centers)
