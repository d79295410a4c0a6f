"""Instruments and their wavelength grids. A grid is built as its characteristic wavelengths, rising."""

import math
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError
from skirtpol.instruments import PeelOffInstrument
from skirtpol.loaders.ski.geometries import span
from skirtpol.loaders.ski.inputs import read_by_wavelength
from skirtpol.loaders.ski.item import Item

MAX_WAVELENGTHS = 100_000
SAME_WAVELENGTH = 1e-9  # relative


@dataclass(frozen=True)
class Recording:
    """An instrument, and which of its light SKIRT would write."""

    instrument: PeelOffInstrument
    wavelengths: u.Quantity | None  # None for all of the run's
    sed: bool
    components: bool
    polarization: bool


def recording(item: Item) -> Recording:
    if item["recordComponents"] and item["numScatteringLevels"]:
        item.refuse("numScatteringLevels", "scattered light is not split by the number of scatterings: set it to 0")
    if item.name == "SEDInstrument" and item["radius"] > 0:
        item.refuse("radius", "an SED has no aperture here: use a FullInstrument, and measure on its image")
    if item["distance"] == 0:
        raise ModelError("a distance of zero stands for the model's redshift, which is not supported")
    frame = {}
    if item.name != "SEDInstrument":
        frame = {
            "field": u.Quantity([item["fieldOfViewX"], item["fieldOfViewY"]]),
            "pixels": (item["numPixelsX"], item["numPixelsY"]),
            "center": u.Quantity([item["centerX"], item["centerY"]]),
        }
    view = {name: item[name] for name in ("inclination", "azimuth", "roll", "distance")}
    return Recording(
        PeelOffInstrument(item["instrumentName"], **view, **frame),
        _wavelengths_of(item),
        sed=item.name != "FrameInstrument",
        components=item["recordComponents"],
        polarization=item["recordPolarization"],
    )


def _wavelengths_of(item: Item) -> u.Quantity | None:
    grids = {
        "wavelengthGrid": item["wavelengthGrid"],
        "defaultWavelengthGrid": item.other("InstrumentSystem")["defaultWavelengthGrid"],
    }
    given = [name for name, grid in grids.items() if grid is not None]
    if not item.panchromatic:
        for name in given:
            item.pass_over(name)
        return None
    if not given:
        raise ModelError("it needs a <wavelengthGrid>, or the InstrumentSystem a <defaultWavelengthGrid>")
    return grids[given[0]]


def instrument_system(item: Item) -> list[Recording]:
    if not item["instruments"]:
        raise ModelError("there is no instrument, and so nothing to compute")
    return item["instruments"]


def run_wavelengths(item: Item) -> u.Quantity:
    """The wavelengths at which the model is run: those listed, or else those of all instruments, each once."""
    if not item.panchromatic:
        return rising(item.other("SourceSystem")["wavelengths"])
    recordings = item.other("MonteCarloSimulation")["instrumentSystem"]
    merged = np.sort(np.concatenate([recording.wavelengths for recording in recordings]))
    return merged[np.append(True, np.diff(merged) > SAME_WAVELENGTH * merged[1:])]


def rising(wavelengths: u.Quantity) -> u.Quantity:
    """In µm and in rising order, in which SKIRT takes every list of wavelengths."""
    ordered = np.sort(wavelengths.to(u.um))
    if ordered[0] <= 0:
        raise ModelError(f"wavelengths must be positive, not {ordered[0]:g}")
    repeated = ordered[1:][np.diff(ordered) <= SAME_WAVELENGTH * ordered[1:]]
    if len(repeated):
        raise ModelError(f"the wavelength {repeated[0]:g} is there twice")
    return ordered


def listed_grid(item: Item) -> u.Quantity:
    return rising(item["wavelengths"])


def file_grid(item: Item) -> u.Quantity:
    return rising(read_by_wavelength(item)[0])


def linear_grid(item: Item) -> u.Quantity:
    return np.linspace(*_ends(item), item["numWavelengths"])


def logarithmic_grid(item: Item) -> u.Quantity:
    return np.geomspace(*_ends(item), item["numWavelengths"])


def nested_grid(item: Item) -> u.Quantity:
    base, fine = (np.geomspace(*_ends(item, part), item[f"numWavelengths{part}"]) for part in ("BaseGrid", "SubGrid"))
    if fine[0] < base[0] or fine[-1] > base[-1]:
        raise ModelError("the subgrid must lie within the base grid")
    beside = (base < fine[0] * (1 - SAME_WAVELENGTH)) | (base > fine[-1] * (1 + SAME_WAVELENGTH))
    return rising(np.concatenate([base[beside], fine]))


def resolution_grid(item: Item) -> u.Quantity:
    shortest, longest = _ends(item)
    steps = math.log(longest / shortest) / math.log1p(1 / item["resolution"])
    if steps >= MAX_WAVELENGTHS:
        raise ModelError(f"{item.written('resolution')} gives {steps:.3g} wavelengths; the limit is {MAX_WAVELENGTHS}")
    return np.geomspace(shortest, longest, math.ceil(steps) + 1)


def linear_border_grid(item: Item) -> u.Quantity:
    return np.linspace(*_ends(item), 2 * item["numWavelengthBins"] + 1)[1::2]


def logarithmic_border_grid(item: Item) -> u.Quantity:
    return np.geomspace(*_ends(item), 2 * item["numWavelengthBins"] + 1)[1::2]


def _ends(item: Item, part: str = "") -> tuple[u.Quantity, u.Quantity]:
    shortest, longest = span(item, f"Wavelength{part}").to(u.um)
    return shortest, longest
