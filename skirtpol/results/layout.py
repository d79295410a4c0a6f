"""The FITS files of a result. Other programs depend on this layout: a change of meaning needs a new version."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import quote

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._version import __version__
from skirtpol.errors import RunError
from skirtpol.formats.atomic import atomic_write, require_writable
from skirtpol.formats.fits_writer import Card, Hdu, write_fits
from skirtpol.instruments import RADIATION_FIELD_NAME, PeelOffInstrument, frame_of
from skirtpol.results import stored_bands, stored_temperatures
from skirtpol.results.convolution import View
from skirtpol.results.cube_axes import plane_axes, stokes_axes
from skirtpol.results.doubts import doubts_about
from skirtpol.results.pixels import SkyFrame
from skirtpol.results.records import CellRecord, InstrumentRecord, Recorded, RunRecord
from skirtpol.results.stokes import LETTERS, Flag, Stokes, in_microns
from skirtpol.results.temperatures import Temperatures
from skirtpol.results.values import Doubts

FORMAT_VERSION = 4
CREATOR = "skirtpol"
PAIRS = ("IQ", "IU", "QU", "IV")
BUDGET = ("EMITTED", "ABSORBED", "ESCAPED")
PARTS = ("direct", "direct_error", "direct_count", "scattered", "scattered_error", "scattered_count")
# With aligned grains: for each array of `Polarized`, its HDU in an image and its columns in an SED.
POLARIZED = {
    f"{kind}{ending.lower()}": (f"{kind.upper()}_QUV{ending}", [f"{kind.upper()}_{each}{ending}" for each in "QUV"])
    for kind in ("direct", "scattered")
    for ending in ("", "_ERROR")
} | {"direct_correlation": ("DIRECT_CORRELATION", [f"DIRECT_CORRELATION_{pair}" for pair in PAIRS])}
DIAGNOSTICS = ("expected", "drift", "vov")
SELECTIONS = ("aperture", "scatterings")
PARAMETERS = ("inclination", "azimuth", "roll", "distance", "field", "pixels", "center", "sky_position", *SELECTIONS)
BRIGHTNESS = "MJy/sr"
KINDS = ("STELLAR", "THERMAL")


def file_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.fits"


def temperatures_name(instruments: Iterable[str]) -> str:
    """It gives way to an instrument of the same name."""
    name, taken = "dust_temperatures", {name.casefold() for name in instruments}
    while name in taken:
        name += "_"
    return name


def write_run(
    folder: Path,
    run: RunRecord,
    records: Sequence[InstrumentRecord],
    cells: CellRecord | None,
    temperatures: Temperatures | None,
) -> None:
    """Each file describes the whole run and lists the others, so that one serves alone and none is missed."""
    files: dict[str, tuple[str, Callable[[list[Card]], Iterable[Hdu]]]] = {
        record.instrument.name: ("instrument", partial(_instrument_hdus, record, run)) for record in records
    }
    if cells:
        files[RADIATION_FIELD_NAME] = "radiation field", partial(_cell_hdus, cells, run)
    if temperatures:
        files[temperatures_name(files)] = "temperatures", partial(stored_temperatures.hdus, temperatures)
    names = list(files)
    identity = (run.fingerprint, run.seeds, run.packets, run.plain, run.ended, run.version, names)
    run_id = hashlib.sha256((ascii(identity) + run.grid_digest).encode()).hexdigest()[:32]
    shared = _run_tables(run, names)
    require_writable(folder)
    with contextlib.ExitStack() as renames:
        for index, (name, (content, hdus_with)) in enumerate(files.items()):
            cards = [*_origin_cards(content, run.version), *_run_cards(run, run_id, index)]
            stream = renames.enter_context(atomic_write(file_path(folder, name)))
            write_fits(stream, itertools.chain(hdus_with(cards), shared))
            stream.flush()
            os.fsync(stream.fileno())  # a full disk must show before any file is replaced


def write_image(image: Stokes, view: View, path: str | os.PathLike[str], overwrite: bool) -> None:
    target = _checks.path("path", path).expanduser()
    if not overwrite and os.path.lexists(target):
        raise RunError(f"{target} exists: use overwrite=True to replace it")
    cards = [*_origin_cards("image", __version__), _name_card(view.name)]
    cards.append(("DISTANCE", view.frame.distance / u.pc.to(u.m), "[pc]"))
    if view.azimuthal:
        cards.append(("POLFRAME", "azimuthal", "planes 2 and 3 are Q_phi and U_phi"))
    for axis, place in enumerate(view.pole or ()):
        offset = math.degrees(place / view.frame.distance)
        cards.append((f"POLE{'XY'[axis]}", offset, f"[deg] their centre, {('west', 'north')[axis]} of the origin"))
    if view.beam and view.beam.solid_angle:
        cards.append(("BEAMAREA", view.beam.solid_angle, "[sr] point source flux over peak"))
    if view.beam and (gaussian := view.beam.gaussian):
        cards += [
            ("BMAJ", math.degrees(gaussian.major / view.frame.distance), "[deg] FWHM"),
            ("BMIN", math.degrees(gaussian.minor / view.frame.distance), "[deg] FWHM"),
            ("BPA", math.degrees(gaussian.position_angle), "[deg] from north through east"),
        ]
    unit, values = _unit_text(image.unit), image._values
    primary, error, flags = _cube_hdus(image, view.frame, unit, cards, view.azimuthal)
    # In FITS, what is not known is NaN.
    no_error = np.array([letter not in values.measured for letter in LETTERS]).reshape(4, 1, 1, 1)
    no_value = no_error & ~values.stokes.any(axis=(1, 2, 3), keepdims=True)
    stokes = np.where(no_value | values.blank, np.nan, values.stokes)
    errors = np.where(no_error | values.blank, np.nan, values.error)
    hdus = [replace(primary, data=stokes), replace(error, data=errors), flags, _wavelength_hdu(image._metres)]
    for index, name in ((1, "Q_PHI"), (2, "U_PHI")) if view.azimuthal else ():
        own = [("BUNIT", unit, ""), *plane_axes(view.frame, image._metres), *cards]
        hdus += [Hdu(name, stokes[index], own), Hdu(f"{name}_ERROR", errors[index], own)]
    require_writable(target.parent)
    with atomic_write(target) as stream:
        write_fits(stream, hdus)


def _unit_text(unit: u.UnitBase) -> str:
    """In the usual spelling, Jy/beam, where one fraction of standard units will do."""
    try:
        standard = unit.to_string("fits")
    except ValueError:
        return unit.to_string().replace(" / ", "/").encode("ascii", "replace").decode()
    above = [name for name in standard.split() if "-" not in name]
    below = [name.removesuffix("-1").replace("-", "") for name in standard.split() if "-" in name]
    return f"{above[0]}/{below[0]}" if len(above) == len(below) == 1 and "*" not in standard else standard


def _origin_cards(content: str, version: str) -> list[Card]:
    return [
        ("CREATOR", CREATOR, ""),
        ("VERSION", version, "of the package"),
        ("FORMAT", FORMAT_VERSION, "version of this layout"),
        ("CONTENT", content, ""),
        ("POLCCONV", "IAU", "angles run from north through east"),
    ]


def _run_cards(run: RunRecord, run_id: str, index: int) -> list[Card]:
    corrections = [] if run.corrections is None else [("CORRECTD", " ".join(run.corrections), "corrections that apply")]
    return [
        ("PACKETS", run.packets, "over all wavelengths"),
        ("SEED", run.seeds[0], "the first of NSEEDS; all are in SEEDS"),
        ("NSEEDS", len(run.seeds), "number of runs merged"),
        ("BATCHES", run.batches, "independent batches of packets"),
        ("LOST", run.lost_packets, "packets lost in the grid"),
        ("ENDED", run.ended, "why the run ended"),
        ("PLAIN", run.plain, "whether the plain algorithm was used"),
        ("MODEL", run.fingerprint, ""),
        *corrections,
        *([("GRID", run.grid_digest, "chosen for the light")] if run.grid_digest else []),
        ("RUN", run_id, "shared by the files of a result"),
        ("FILEROW", index + 1, "this file's row in FILES"),
    ]


def _name_card(name: str) -> Card:
    plain = name.isascii() and len(name) + name.count("'") <= 68
    return ("INSTRUME", name if plain else quote(name)[:68], "")


def _run_tables(run: RunRecord, names: Sequence[str]) -> list[Hdu]:
    budget = dict(zip(BUDGET, run.budget, strict=True))
    budget |= {f"{name}_ERROR": row for name, row in zip(BUDGET, run.budget_error, strict=True)}
    masses = {"GRID_MASS": run.grid_mass, "MODEL_MASS": run.model_mass}
    return [
        Hdu(
            "BUDGET",
            {"WAVELENGTH": run.wavelengths, **budget},
            units={"WAVELENGTH": "m"} | dict.fromkeys(budget, "W/m"),
        ),
        Hdu("MEDIA", masses, units=dict.fromkeys(masses, "kg")),
        Hdu("SEEDS", {"SEED": np.array([str(seed) for seed in run.seeds])}),  # text holds seeds of any size
        Hdu("FILES", {"NAME": np.array([quote(name) for name in names])}),
    ]


def _wavelength_hdu(metres: Floats) -> Hdu:
    return Hdu("WCS-TAB", {"WAVELENGTH": metres.reshape(1, -1, 1)}, units={"WAVELENGTH": "m"})


def _instrument_hdus(record: InstrumentRecord, run: RunRecord, cards: list[Card]) -> Iterator[Hdu]:
    instrument, image, metres = record.instrument, record.image, record.channels.centres
    doubts = doubts_about(record, run)
    cards = [
        *cards,
        _name_card(instrument.name),
        ("INCLIN", float(instrument.inclination.to_value(u.deg)), "[deg]"),
        ("AZIMUTH", float(instrument.azimuth.to_value(u.deg)), "[deg] in the model"),
        ("ROLL", float(instrument.roll.to_value(u.deg)), "[deg]"),
        ("DISTANCE", float(instrument.distance.to_value(u.pc)), "[pc]"),
        ("REDSHIFT", instrument.redshift, "DISTANCE is the angular-diameter one"),
        ("OWNWAVES", instrument.wavelengths is not None, "whether the wavelengths are its own"),
        ("BANDED", record.channels.bands is not None, "whether values are means over BANDS"),
        ("THERMAL", record.parts is not None, "whether the dust emits"),
        *_selection_cards(instrument),
    ]
    if not image:
        yield from (Hdu("PRIMARY", None, cards), Hdu("ERROR", None), _sed_hdu(record, doubts, metres))
    else:
        frame = SkyFrame.of(instrument)
        *cubes, flags = _cube_hdus(Stokes(image.total(doubts), u.MJy / u.sr, metres), frame, BRIGHTNESS, cards)
        yield from (*cubes, _sed_hdu(record, doubts, metres), flags)
        yield from _detail_hdus(image, plane_axes(frame, metres))
    yield from (_parameter_hdu(instrument), _wavelength_hdu(metres))
    if record.channels.bands:
        yield from stored_bands.hdus(record.channels.bands)
    for kind, part in zip(KINDS, record.parts or (), strict=False):
        yield from _kind_hdus(kind, part, run)


def _selection_cards(instrument: PeelOffInstrument) -> Iterator[Card]:
    frame = frame_of(instrument)
    if instrument.aperture is not None:
        yield "APERTURE", math.degrees(frame.aperture / frame.distance) * 3600, "[arcsec] radius"
    if instrument.scatterings is not None:
        for key, limit, word in zip(("SCATMIN", "SCATMAX"), frame.scatterings, ("fewest", "most"), strict=True):
            if limit < math.inf:
                yield key, int(limit), f"the {word} scatterings of the light"


def _detail_hdus(image: Recorded, sky: list[Card]) -> Iterator[Hdu]:
    """What an image holds besides its Stokes parameters and their errors."""
    for part in PARTS:
        unit: list[Card] = [] if part.endswith("count") else [("BUNIT", BRIGHTNESS, "")]
        yield Hdu(part.upper(), getattr(image, part), [*unit, *sky])
    pairs: Card = ("PAIRS", ",".join(PAIRS), "")
    for name, (title, _) in POLARIZED.items() if image.polarized else ():
        yield Hdu(title, getattr(image.polarized, name), [("BUNIT", BRIGHTNESS, "")] if "QUV" in title else [pairs])
    yield Hdu("COVARIANCE", image.covariance, [("BUNIT", "MJy2/sr2", ""), pairs])
    yield Hdu("CORRELATION", image.correlation, [pairs])
    yield Hdu("NOISE", image.noise)


def _kind_hdus(kind: str, part: InstrumentRecord, run: RunRecord) -> Iterator[Hdu]:
    """One kind of light is laid out as the total is, with its name in front."""
    doubts, metres = doubts_about(part, run), part.channels.centres
    hdus: Iterable[Hdu] = [_sed_hdu(part, doubts, metres)]
    if part.image:
        frame = SkyFrame.of(part.instrument)
        cubes = _cube_hdus(Stokes(part.image.total(doubts), u.MJy / u.sr, metres), frame, BRIGHTNESS, [])
        hdus = itertools.chain(cubes, hdus, _detail_hdus(part.image, plane_axes(frame, metres)))
    return (replace(hdu, name=named(kind, hdu.name)) for hdu in hdus if hdu.name != "COVARIANCE")


def named(kind: str, name: str) -> str:
    """The name of an HDU for one of KINDS, or with "" for the total."""
    return f"{kind}_{name}".removesuffix("_PRIMARY") if kind else name


def _cube_hdus(image: Stokes, frame: SkyFrame, unit: str, cards: list[Card], azimuthal: bool = False) -> list[Hdu]:
    common: list[Card] = [("BUNIT", unit, ""), *stokes_axes(frame, image._metres, azimuthal)]
    meaning = ("FLAGBITS", ",".join(str(flag.name) for flag in Flag), "")  # from the lowest bit
    flags, values = Hdu("FLAGS", image.flags, [meaning, *plane_axes(frame, image._metres)]), image._values
    return [Hdu("PRIMARY", values.stokes, [*common, *cards]), Hdu("ERROR", values.error, common), flags]


def _sed_hdu(record: InstrumentRecord, doubts: Doubts, metres: Floats) -> Hdu:
    sed = record.sed
    fluxes = dict(zip(LETTERS, sed.stokes, strict=True))
    fluxes |= {f"{letter}_ERROR": row for letter, row in zip(LETTERS, sed.error, strict=True)}
    fluxes |= {part.upper(): getattr(sed, part) for part in PARTS}
    covariances = _by_pair("COVARIANCE", sed.covariance)
    columns = {"WAVELENGTH": in_microns(metres).value, **fluxes, **covariances}
    units = {name: "Jy" for name in fluxes if not name.endswith("COUNT")} | dict.fromkeys(covariances, "Jy2")
    columns |= {"FLAGS": Stokes(sed.total(doubts), u.Jy, metres).flags, "HEAVY": doubts & Flag.HEAVY != 0}
    columns |= _by_pair("CORRELATION", sed.correlation)
    columns |= {name.upper(): getattr(record.diagnostics, name) for name in DIAGNOSTICS}
    for name, (title, titles) in POLARIZED.items() if sed.polarized else ():
        columns |= dict(zip(titles, getattr(sed.polarized, name), strict=True))
        units |= dict.fromkeys(titles if "QUV" in title else (), "Jy")
    cards: list[Card] = [("ALIGNED", True, "direct light has Q, U and V")] if sed.polarized else []
    return Hdu("SED", columns, cards, units={"WAVELENGTH": "um", "EXPECTED": "Jy", **units})


def _by_pair(title: str, rows: Floats) -> dict[str, Floats]:
    return {f"{title}_{pair}": row for pair, row in zip(PAIRS, rows, strict=True)}


def _parameter_hdu(instrument: PeelOffInstrument) -> Hdu:
    """The instrument as it was given, with a row for each component of each parameter."""
    rows = []
    for name in PARAMETERS:
        if (given := getattr(instrument, name)) is not None:
            value = u.Quantity(given)
            text = value.unit.to_string()
            if not text.isascii() or u.Unit(text, parse_strict="silent") != value.unit:  # a unit of the user's own
                value = value.si
            rows += [(name, component, value.unit.to_string()) for component in np.atleast_1d(value.value)]
    columns = map(np.array, zip(*rows, strict=True))
    return Hdu("INSTRUMENT", dict(zip(("PARAMETER", "VALUE", "UNIT"), columns, strict=True)))


def _cell_hdus(cells: CellRecord, run: RunRecord, cards: list[Card]) -> list[Hdu]:
    return [
        Hdu("PRIMARY", cells.mean_intensity, [("BUNIT", "W m-3 sr-1", "mean intensity by wavelength, cell"), *cards]),
        Hdu("ABSORBED", cells.absorbed, [("BUNIT", "W/m", "")]),
        stored_temperatures.cell_table(cells.volumes, cells.centers),
        _wavelength_hdu(run.wavelengths),
    ]
