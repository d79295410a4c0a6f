"""What one instrument has seen."""

from __future__ import annotations

import functools
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.instruments import PeelOffInstrument
from skirtpol.results import summary
from skirtpol.results.curves import Spectrum
from skirtpol.results.doubts import doubts_about
from skirtpol.results.image import SURFACE_BRIGHTNESS, Image, View
from skirtpol.results.pixels import SkyFrame
from skirtpol.results.records import InstrumentRecord, Recorded, RunRecord
from skirtpol.results.stokes import Flag
from skirtpol.results.values import Doubts, Values, read_only


class NoImageError(ModelError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work on an instrument without an image."""


class Sed(Spectrum):
    """All flux that reaches an instrument, also from outside its frame."""

    def __init__(self, recorded: Recorded, doubts: Doubts, wavelengths: Floats) -> None:
        super().__init__(recorded.total(doubts), u.Jy, wavelengths)
        self._recorded = recorded

    @property
    def direct(self) -> Spectrum:
        """The light that has not been scattered."""
        return Spectrum(self._recorded.direct_part(), u.Jy, self._metres)

    @property
    def scattered(self) -> Spectrum:
        """The light that has been scattered once or more."""
        return Spectrum(self._recorded.scattered_part(self._values.doubts), u.Jy, self._metres)


class InstrumentResult(Image):
    """An instrument's image in MJy/sr, with its direct and scattered parts and its SED."""

    def __init__(self, record: InstrumentRecord, run: RunRecord) -> None:
        self._record = record
        self._run = run
        self._doubts = doubts_about(record, run)
        self._unit = SURFACE_BRIGHTNESS
        self._metres = run.wavelengths

    @property
    def instrument(self) -> PeelOffInstrument:
        return self._record.instrument

    @property
    def sed(self) -> Sed:
        """All flux in Jy, also from outside the frame."""
        return Sed(self._record.sed, self._doubts, self._metres)

    @property
    def direct(self) -> Image:
        """The light that has not been scattered."""
        return Image(self._image.direct_part(), self.unit, self._metres, self._view)

    @property
    def scattered(self) -> Image:
        """The light that has been scattered once or more."""
        return Image(self._image.scattered_part(self._doubts), self.unit, self._metres, self._view)

    @property
    def heavy_packets(self) -> NDArray[np.bool_]:
        """For each wavelength, whether a few heavy packets dominate the noise, so that errors may be too small."""
        return read_only(self._doubts & Flag.HEAVY != 0)

    @property
    def _image(self) -> Recorded:
        if self._record.image is None:
            raise NoImageError(f"instrument {self.instrument.name!r} has no field, and so no image: use its .sed")
        return self._record.image

    @functools.cached_property
    def _values(self) -> Values:
        return self._image.total(self._doubts)

    @functools.cached_property
    def _view(self) -> View:
        self._image  # noqa: B018 - raises if there is none
        return View(self.instrument.name, SkyFrame.of(self.instrument))

    def __reduce__(self) -> tuple[Any, ...]:
        return InstrumentResult, (self._record, self._run)

    def _summary(self) -> summary.Summary:
        instrument = self.instrument
        angles = ", ".join(f"{key} {getattr(instrument, key):g}" for key in ("inclination", "azimuth", "roll"))
        facts = [("observer", f"at {instrument.distance:g}, {angles}"), *(self._facts() if self._record.image else [])]
        facts += summary.flag_facts(self.sed)
        rows = summary.spectrum_rows(self.sed)
        return summary.Summary(f"Instrument {instrument.name!r}", facts, summary.SPECTRUM_HEADINGS, rows)
