"""Instruments, and the wavelengths that they record."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np

from skirtpol._corrections import marked
from skirtpol.bands import Band, BandView
from skirtpol.errors import ModelError
from skirtpol.instruments import PeelOffInstrument
from skirtpol.loaders.ski.geometries import span
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.wavelengths import Bins, rising

OLIGO_MARGIN = 1e-3  # of the shortest listed wavelength: SKIRT's source range reaches this far past the list


@dataclass(frozen=True)
class Recording:
    """An instrument, and which of its light SKIRT would write."""

    instrument: PeelOffInstrument
    bands: tuple[Band, ...]  # its own or the default ones; none if the model lists its wavelengths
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
    bands = _bands_of(item)
    own = bands if bands and item["wavelengthGrid"] is not None else None
    instrument = PeelOffInstrument(item["instrumentName"], **view, **frame, wavelengths=own)
    return Recording(
        marked(instrument, ["bins"] if bands else []),
        bands,
        sed=item.name != "FrameInstrument",
        components=item["recordComponents"],
        polarization=item["recordPolarization"],
    )


def _bands_of(item: Item) -> tuple[Band, ...]:
    grids = {
        "wavelengthGrid": item["wavelengthGrid"],
        "defaultWavelengthGrid": item.other("InstrumentSystem")["defaultWavelengthGrid"],
    }
    given = [name for name, grid in grids.items() if grid is not None]
    if not item.panchromatic:
        for name in given:
            item.pass_over(name)
        return ()
    if not given:
        raise ModelError("it needs a <wavelengthGrid>, or the InstrumentSystem a <defaultWavelengthGrid>")
    grid = grids[given[0]]
    return grid.bands if isinstance(grid, Bins) else grid


def instrument_system(item: Item) -> list[Recording]:
    if not item["instruments"]:
        raise ModelError("there is no instrument, and so nothing to compute")
    return item["instruments"]


def run_wavelengths(item: Item) -> u.Quantity | tuple[Band, ...] | None:
    """The simulation's own: those listed, or else the default grid if any instrument has that."""
    if not item.panchromatic:
        return rising(item.other("SourceSystem")["wavelengths"])
    return next((each.bands for each in _recordings(item) if each.instrument.wavelengths is None), None)


def recorded_spans(item: Item) -> u.Quantity:
    """The shortest and the longest wavelength (n, 2) of each bin, band or listed wavelength, in rising order."""
    if not item.panchromatic:
        return np.repeat(u.Quantity(run_wavelengths(item))[:, None], 2, axis=1)
    grids = {id(each.bands): each.bands for each in _recordings(item)}.values()
    return (np.unique([BandView(band).limits for bands in grids for band in bands], axis=0) * u.m).to(u.um)


def source_range(item: Item) -> u.Quantity:
    if item.panchromatic:
        return span(item.other("SourceSystem"), "Wavelength").to(u.um)
    wavelengths = recorded_spans(item)[:, 0]
    return wavelengths[[0, -1]] + [-OLIGO_MARGIN, OLIGO_MARGIN] * wavelengths[0]


def _recordings(item: Item) -> list[Recording]:
    return item.other("MonteCarloSimulation")["instrumentSystem"]
