"""Wavelength grids. One of disjoint bins is built as `Bins`, and one of bands as a tuple of them, by rising pivot."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.bands import Band
from skirtpol.errors import ModelError
from skirtpol.loaders.ski.geometries import span
from skirtpol.loaders.ski.inputs import read_by_wavelength
from skirtpol.loaders.ski.item import Item

MAX_WAVELENGTHS = 100_000
SAME_WAVELENGTH = 1e-9  # relative
LONE_HALF_WIDTH = 1e-3  # relative, of a grid that has one wavelength


@dataclass(frozen=True, eq=False)
class Bins:
    """Borders and characteristic wavelengths in µm. Only the grids of instruments need to become bands."""

    left: Floats
    middle: Floats
    right: Floats

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        rows = zip(self.left, self.middle, self.right, strict=True)
        return tuple(Band([left, right] << u.um, pivot=middle << u.um) for left, middle, right in rows)


def rising(wavelengths: u.Quantity) -> u.Quantity:
    """In µm and in rising order, in which SKIRT takes every list of wavelengths."""
    ordered = np.sort(wavelengths.to(u.um))
    if ordered[0] <= 0:
        raise ModelError(f"wavelengths must be positive, not {ordered[0]:g}")
    repeated = ordered[1:][np.diff(ordered) <= SAME_WAVELENGTH * ordered[1:]]
    if len(repeated):
        raise ModelError(f"the wavelength {repeated[0]:g} is there twice")
    return ordered


def listed_grid(item: Item) -> Bins:
    wavelengths = rising(_listed(item)).value
    if half_width := item["relativeHalfWidth"]:
        return _positive(item, wavelengths * (1 - half_width), wavelengths, wavelengths * (1 + half_width))
    return _around(item, wavelengths, item["log"])


def linear_grid(item: Item) -> Bins:
    return _around(item, np.linspace(*_ends(item), item["numWavelengths"]), log=False)


def logarithmic_grid(item: Item) -> Bins:
    return _around(item, np.geomspace(*_ends(item), item["numWavelengths"]), log=True)


def nested_grid(item: Item) -> Bins:
    base, fine = (np.geomspace(*_ends(item, part), item[f"numWavelengths{part}"]) for part in ("BaseGrid", "SubGrid"))
    if fine[0] < base[0] or fine[-1] > base[-1]:
        raise ModelError("the subgrid must lie within the base grid")
    beside = (base < fine[0] * (1 - SAME_WAVELENGTH)) | (base > fine[-1] * (1 + SAME_WAVELENGTH))
    return _around(item, np.union1d(base[beside], fine), log=True)


def resolution_grid(item: Item) -> Bins:
    return _around(item, _resolved(item), log=True)


def linear_border_grid(item: Item) -> Bins:
    return _between(np.linspace(*_ends(item), item["numWavelengthBins"] + 1), log=False)


def logarithmic_border_grid(item: Item) -> Bins:
    return _between(np.geomspace(*_ends(item), item["numWavelengthBins"] + 1), log=True)


def resolution_border_grid(item: Item) -> Bins:
    return _between(_resolved(item), log=True)


def listed_border_grid(item: Item) -> Bins:
    """A "Specified" list alternates borders and characteristic wavelengths, of which a zero leaves a gap."""
    specified = item["characteristic"] == "Specified"
    listed = _listed(item, zeros=specified)
    if len(listed) < 2 or (specified and not len(listed) % 2):
        raise ModelError(f"it needs {'an odd number of three' if specified else 'two'} or more wavelengths")
    if not specified:
        return _between(rising(listed).value, item["characteristic"] == "Logarithmic")
    values = listed.to_value(u.um)[:: 1 if listed[0] < listed[-1] else -1]
    left, middle, right = values[:-1:2], values[1::2], values[2::2]
    kept = middle > 0
    if left[0] <= 0 or (right <= left).any() or not kept.any() or (kept & ((middle <= left) | (middle >= right))).any():
        raise ModelError("the borders must rise or fall, each pair with a characteristic wavelength or a zero between")
    return Bins(left[kept], middle[kept], right[kept])


def composite_grid(item: Item) -> Bins:
    """Each bin is laid over the earlier ones. What remains of one keeps its wavelength, if that is still inside."""
    if not item["wavelengthGrids"] or not all(isinstance(grid, Bins) for grid in item["wavelengthGrids"]):
        raise ModelError("it needs one or more grids of bins, and takes none of bands")

    def cut(row: tuple[float, ...], left: float, right: float) -> tuple[float, ...]:
        inside = left * (1 + SAME_WAVELENGTH) < row[1] < right * (1 - SAME_WAVELENGTH)
        return left, row[1] if inside else float(_halfway(np.array([left, right]), item["log"])[0]), right

    rows: list[tuple[float, ...]] = []
    for grid in item["wavelengthGrids"]:
        for left, middle, right in zip(grid.left, grid.middle, grid.right, strict=True):
            first = bisect.bisect(rows, left * (1 + SAME_WAVELENGTH), key=lambda row: row[2])
            stop = bisect.bisect(rows, right * (1 - SAME_WAVELENGTH), key=lambda row: row[0])
            covered, laid = rows[first:stop], [(left, middle, right)]
            before = [cut(row, row[0], left) for row in covered[:1] if row[0] < left * (1 - SAME_WAVELENGTH)]
            after = [row for row in covered[-1:] if row[2] > right * (1 + SAME_WAVELENGTH)]
            after = [cut(cut(row, max(row[0], left), row[2]), right, row[2]) for row in after]
            rows[first:stop] = [*before, *laid, *after]
    return Bins(*np.transpose(rows))


def _listed(item: Item, *, zeros: bool = False) -> u.Quantity:
    return read_by_wavelength(item, zeros=zeros)[0] if item.name.startswith("File") else item["wavelengths"]


def _ends(item: Item, part: str = "") -> tuple[float, float]:
    shortest, longest = span(item, f"Wavelength{part}").to_value(u.um)
    return shortest, longest


def _resolved(item: Item) -> Floats:
    shortest, longest = _ends(item)
    steps = math.log(longest / shortest) / math.log1p(1 / item["resolution"])
    if steps >= MAX_WAVELENGTHS:
        raise ModelError(f"{item.written('resolution')} gives {steps:.3g} wavelengths; the limit is {MAX_WAVELENGTHS}")
    return np.geomspace(shortest, longest, math.ceil(steps) + 1)


def _halfway(values: Floats, log: bool) -> Floats:
    return np.sqrt(values[1:] * values[:-1]) if log else (values[1:] + values[:-1]) / 2


def _between(borders: Floats, log: bool) -> Bins:
    return Bins(borders[:-1], _halfway(borders, log), borders[1:])


def _around(item: Item, wavelengths: Floats, log: bool) -> Bins:
    """Adjoining bins. The outer borders mirror their neighbours."""
    if len(wavelengths) == 1:
        return Bins(wavelengths * (1 - LONE_HALF_WIDTH), wavelengths, wavelengths * (1 + LONE_HALF_WIDTH))
    inner, ends = _halfway(wavelengths, log), wavelengths[[0, -1]]
    first, last = ends**2 / inner[[0, -1]] if log else 2 * ends - inner[[0, -1]]
    return _positive(item, np.append(first, inner), wavelengths, np.append(inner, last))


def _positive(item: Item, left: Floats, middle: Floats, right: Floats) -> Bins:
    if left[0] <= 0:
        item.notice(f"A bin of a {item.name} reaches zero, which SKIRT refuses. Here it starts at half its centre.")
    return Bins(np.where(left > 0, left, middle / 2), middle, right)
