"""Instruments, and the wavelengths that they record."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol._corrections import marked
from skirtpol.bands import Band, BandView
from skirtpol.errors import ModelError
from skirtpol.instruments import PeelOffInstrument
from skirtpol.loaders.ski.geometries import span
from skirtpol.loaders.ski.item import AlreadyReportedError, Item
from skirtpol.loaders.ski.wavelengths import Bins, rising

INSTRUMENTS = ("FullInstrument", "FrameInstrument", "SEDInstrument")
OLIGO_MARGIN = 1e-3  # of the shortest listed wavelength: SKIRT's source range reaches this far past the list


@dataclass(frozen=True)
class Recording:
    """An instrument, and which of its light SKIRT would write."""

    instrument: PeelOffInstrument
    bands: tuple[Band, ...]  # its own or the default ones; none if the model lists its wavelengths
    sed: bool
    components: bool
    polarization: bool
    levels: int = 0  # of scattering, whose light is written apart

    def level_name(self, scatterings: int) -> str:
        return f"{self.instrument.name}_scattered{scatterings}"

    def level_instruments(self) -> list[PeelOffInstrument]:
        counts = range(1, self.levels + 1)
        return [replace(self.instrument, name=self.level_name(count), scatterings=count) for count in counts]


def recording(item: Item) -> Recording:
    frame = {"aperture": item["radius"]} if item.name == "SEDInstrument" and item["radius"] > 0 else {}
    if item.name != "SEDInstrument":
        frame = {
            "field": u.Quantity([item["fieldOfViewX"], item["fieldOfViewY"]]),
            "pixels": (item["numPixelsX"], item["numPixelsY"]),
            "center": u.Quantity([item["centerX"], item["centerY"]]),
        }
    view = {name: item[name] for name in ("inclination", "azimuth", "roll")} | _whereabouts(item)
    bands = _bands_of(item)
    own = bands if bands and item["wavelengthGrid"] is not None else None
    instrument = PeelOffInstrument(item["instrumentName"], **view, **frame, wavelengths=own)
    return Recording(
        marked(instrument, ["bins"] if bands else []),
        bands,
        sed=item.name != "FrameInstrument",
        components=item["recordComponents"],
        polarization=item["recordPolarization"],
        levels=item["numScatteringLevels"] if item["recordComponents"] else 0,
    )


def _whereabouts(item: Item) -> dict[str, Any]:
    """An instrument at distance zero is at the model's redshift, and any other in its rest frame."""
    if item["distance"] > 0:
        return {"distance": item["distance"]}
    universes = item.every("FlatUniverseCosmology")
    if not universes or universes[0]["redshift"] == 0:
        raise ModelError("a distance of zero stands for the model's redshift, which is zero too")
    if not item.panchromatic:
        raise ModelError("a redshift is not supported with listed wavelengths: it moves the light out of SKIRT's bins")
    from astropy.cosmology import FlatLambdaCDM

    cosmology = FlatLambdaCDM(H0=100 * universes[0]["reducedHubbleConstant"], Om0=universes[0]["matterDensityFraction"])
    return {"distance": cosmology, "redshift": universes[0]["redshift"]}


def _bands_of(item: Item) -> tuple[Band, ...]:
    holders = {"wavelengthGrid": item, "defaultWavelengthGrid": item.other("InstrumentSystem")}
    given = (name for name, holder in holders.items() if holder[name] is not None)
    if not item.panchromatic:
        for name in given:
            item.pass_over(name)
        return ()
    if (first := next(given, None)) is None:
        raise ModelError("it needs a <wavelengthGrid>, or the InstrumentSystem a <defaultWavelengthGrid>")
    grid = holders[first][first]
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
    """The shortest and the longest wavelength (n, 2) of each bin, band or listed wavelength, rising, at rest."""
    if not item.panchromatic:
        return np.repeat(u.Quantity(run_wavelengths(item))[:, None], 2, axis=1)
    return _spans([(each.bands, each.instrument.redshift) for each in _recordings(item)])


def known_spans(item: Item) -> u.Quantity:
    """The `recorded_spans`, as far as they can be told in a file with faults. What they rule out can then be listed."""
    with contextlib.suppress(AlreadyReportedError):
        return recorded_spans(item)
    grids = []
    for each in item.every(*INSTRUMENTS):
        with contextlib.suppress(AlreadyReportedError, ModelError):
            redshift = each.other("FlatUniverseCosmology")["redshift"] if each["distance"] == 0 else 0
            grids += [(bands, redshift)] if (bands := _bands_of(each)) else []
    if not grids:
        raise AlreadyReportedError
    return _spans(grids)


def _spans(grids: list[tuple[tuple[Band, ...], float]]) -> u.Quantity:
    distinct = {(id(bands), redshift): bands for bands, redshift in grids}
    spans = [np.divide(BandView(band).limits, 1 + z) for (_, z), bands in distinct.items() for band in bands]
    return (np.unique(spans, axis=0) * u.m).to(u.um)


def source_range(item: Item) -> u.Quantity:
    if item.panchromatic:
        return span(item.other("SourceSystem"), "Wavelength").to(u.um)
    wavelengths = recorded_spans(item)[:, 0]
    return wavelengths[[0, -1]] + [-OLIGO_MARGIN, OLIGO_MARGIN] * wavelengths[0]


def _recordings(item: Item) -> list[Recording]:
    return item.other("MonteCarloSimulation")["instrumentSystem"]
