"""Filter curves from text files, from VOTables of the SVO Filter Profile Service, and from speclite and astro-sedpy."""

import re
import warnings
from collections.abc import Callable
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from skirtpol._advice import suggestion
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.formats.text import FilePath, Table, file_error, read_table

MOST_NEGATIVE = 0.01  # of the peak: measured curves dip below zero by their noise
STEP_WIDTH = 1e-10  # relative, of a step that is written as two rows at one wavelength
_FIRST_COLUMN = re.compile(r"[#\s]*column\s*1\s*:[^(\[]*(.*)", re.IGNORECASE)
_BRACKETED = re.compile(r"[^()\[\],\s]*\s*[(\[]([^()\[\]]+)[)\]]")  # after more words it may be another column's
_SPELLINGS = {"a": "Angstrom", "å": "Angstrom", "angstrom": "Angstrom", "angstroms": "Angstrom", "microns": "micron"}
_DETECTOR_TYPES = {"0": "energy", "1": "photon"}


class Curve(NamedTuple):
    """`counting` is None if the source does not say."""

    wavelengths: u.Quantity
    response: Floats
    counting: Any
    name: str


def read_curve(path: Path, unit: u.UnitBase | None) -> Curve:
    """`unit` is that of the first column, for a file that does not give it."""
    try:
        with open(path, "rb") as stream:
            is_xml = stream.read(512).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
    except OSError as error:
        raise file_error(path, f"cannot read the file: {error.strerror}") from None
    table, stated, facts = _votable(path) if is_xml else _text(path)
    if unit is not None and stated is not None and unit != stated:
        raise file_error(path, f"its first column is in {stated}, not in {unit}: leave out the unit")
    if unit is None and stated is None:
        raise file_error(path, 'it does not say in what unit its first column is: give that, as in unit="Angstrom"')
    if len(table.values) < 2 or table.values.shape[1] < 2:
        raise file_error(path, "a filter needs two columns, wavelength and response, and two rows or more")
    axis, response = table.values.T[:2]
    table.require(axis > 0, "the wavelength must be positive")
    direction = np.sign(axis[-1] - axis[0])
    table.require(np.append(True, np.diff(axis) * direction >= 0), "the wavelengths must rise or fall throughout")
    table.require(response >= -MOST_NEGATIVE * response.max(), "the response must not be negative")
    if not direction or not response.any():
        raise file_error(path, "the curve has no width, or is zero everywhere")
    table.notice(response < 0, "a response that is just below zero is taken as zero")
    wavelengths = u.Quantity(with_steps(axis), stated if unit is None else unit)
    counting = _DETECTOR_TYPES.get(facts.get("DetectorType", ""))
    return Curve(wavelengths, np.maximum(response, 0), counting, facts.get("filterID", path.stem))


def with_steps(axis: Floats) -> Floats:
    """Values in order, with those that repeat moved apart by next to nothing."""
    rows = np.arange(len(axis))
    repeats = rows - np.maximum.accumulate(np.where(np.diff(axis, prepend=np.nan) != 0, rows, 0))
    return axis * (1 + STEP_WIDTH * np.sign(axis[-1] - axis[0]) * repeats)


def named_curve(name: str) -> Curve:
    """Both libraries give the response to a photon, also for bolometers."""
    libraries: dict[str, Callable[[str], tuple[list[str], Any]]] = {"speclite": _speclite, "sedpy": _sedpy}
    known: list[str] = []
    for library in sorted(libraries, reverse="-" in name):  # only speclite's names have a hyphen
        if find_spec(library):
            names, curve = libraries[library](name)
            if curve is not None:
                return Curve(with_steps(curve[0]) << u.AA, curve[1], "photon", name)
            known += names
    missing = [library.replace("sedpy", "astro-sedpy") for library in libraries if not find_spec(library)]
    advice = f"It may be in {' or '.join(missing)}: pip install {' '.join(missing)}"
    advice = advice if missing else "Band.read takes a file of your own"
    raise ModelError(f"there is no filter {name!r}{suggestion(name, known, 0.7)}. {advice}")


def _speclite(name: str) -> tuple[list[str], Any]:
    names = [each.name.removesuffix(".ecsv") for each in (files("speclite") / "data" / "filters").iterdir()]
    if name not in names:
        return names, None
    from speclite.filters import load_filter

    found = load_filter(name)
    return names, (np.asarray(found.wavelength, float), np.asarray(found.response, float))


def _sedpy(name: str) -> tuple[list[str], Any]:
    from sedpy import observate

    names = observate.list_available_filters()
    if name not in names:
        return names, None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # from its magnitudes of Vega and the Sun, in the far infrared
        found = observate.Filter(name)
    return names, (found.wavelength, found.transmission)


def _text(path: FilePath) -> tuple[Table, u.UnitBase | None, dict[str, str]]:
    table = read_table(path)
    titles = [match[1] for line in table.comments if (match := _FIRST_COLUMN.fullmatch(line.comment))]
    if above := sorted([*table.comments, *table.headings]):
        titles.append(" ".join(above[-1].fields) or above[-1].comment)
    units = (_spectral_unit(match[1]) for title in titles if (match := _BRACKETED.match(title)))
    return table, next((unit for unit in units if unit is not None), None), {}


def _spectral_unit(text: str) -> u.UnitBase | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unit = u.Unit(_SPELLINGS.get(text.strip().casefold(), text), parse_strict="silent")
    return unit if unit.is_equivalent(u.m, u.spectral()) else None


def _votable(path: FilePath) -> tuple[Table, u.UnitBase | None, dict[str, str]]:
    from astropy.io import votable

    try:
        with warnings.catch_warnings(), open(path, "rb") as stream:
            warnings.simplefilter("ignore")
            document = votable.parse(stream, verify="ignore")
        first = document.get_first_table()
        columns = [np.ma.filled(first.array[name].astype(float), np.nan) for name in first.array.dtype.names[:2]]
        facts = {each.name: str(each.value) for each in document.iter_fields_and_params() if hasattr(each, "value")}
        values, unit = np.column_stack(columns), str(first.fields[0].unit or facts.get("WavelengthUnit", ""))
    except Exception as error:  # astropy answers broken XML with errors of many kinds
        raise file_error(path, f"not a VOTable with a filter curve: {' '.join(str(error).split())[:200]}") from None
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
        raise file_error(path, f"row {row + 1} of the table must hold two finite numbers")
    return Table(path, values, _row_lines(path, len(values)), (), ()), _spectral_unit(unit), facts


def _row_lines(path: FilePath, count: int) -> Any:
    """The line on which each row starts; 1 for all in a binary table."""
    lines = Path(path).read_bytes().replace(b"\0", b"").splitlines()
    numbers = [number for number, line in enumerate(lines, 1) for _ in range(line.count(b"<TR"))]
    return np.array(numbers[:count] if len(numbers) >= count else [1] * count)
