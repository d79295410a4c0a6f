"""SKIRT's "transparent" light: that of the sources without the media."""

import math
import warnings
from dataclasses import replace
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.bands import Channels
from skirtpol.engine.nodes import Nodes
from skirtpol.errors import SkirtpolWarning
from skirtpol.instruments import at_rest, dimming, frame_of
from skirtpol.loaders.ski.model import SkiModel
from skirtpol.results import InstrumentResult, Result
from skirtpol.sources.base import emission_over
from skirtpol.sources.spectra import SPEED_OF_LIGHT

MOST_PACKETS = 10_000_000
FEW_PACKETS = 10_000  # after Ctrl-C, or when time is up


class BareSources:
    def __init__(self, model: SkiModel, result: Result) -> None:
        self._model, self._result = model, result
        self._totals: dict[object, Floats] = {}

    def flux(self, seen: InstrumentResult) -> u.Quantity:
        """It is exact, but within an aperture. No beam meets an observer."""
        if seen.instrument.aperture is not None:
            return self._seen[seen.instrument.name].sed.I
        channels = at_rest(seen.instrument, Channels.of(seen.bands or seen.wavelengths))
        if channels.key not in self._totals:
            nodes = Nodes.of(channels)
            emissions = [emission_over(each, nodes.wavelengths, nodes.edges) for each in self._model.simulation.sources]
            light = np.sum([each.luminosities * (each.pattern != "beam") for each in emissions], axis=0)
            self._totals[channels.key] = nodes.mean(light) * channels.centres**2 / SPEED_OF_LIGHT * 1e26
        light = self._totals[channels.key] * dimming(seen.instrument)
        return light / (4 * math.pi * frame_of(seen.instrument).distance ** 2) * u.Jy

    def image(self, seen: InstrumentResult) -> u.Quantity:
        return self._seen[seen.instrument.name].I

    @cached_property
    def _seen(self) -> Result:
        """A run of their own, with as many packets for each wavelength as the model's had."""
        result, recordings = self._result, self._model.recordings
        cameras = [each for each in recordings if each.components and frame_of(each.instrument).as_image().pixels]
        counts = [sum(map(len, {each.bands for each in group})) or 1 for group in (cameras, recordings)]
        most = FEW_PACKETS if result.ended in ("interrupted", "time_limit") else MOST_PACKETS
        packets = min(max(result.packets * counts[0] // counts[1], FEW_PACKETS), result.packets, most)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkirtpolWarning)  # the run has said all there is to say of these sources
            instruments = [each.instrument for each in cameras]
            bare = replace(self._model.simulation, media=None, dust_emission=False, instruments=instruments)
            return bare.run(packets, seed=result.seeds[0], progress=False)
