"""What one instrument has seen."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.bands import Band, Channels, describe_wavelengths
from skirtpol.errors import ModelError
from skirtpol.instruments import PeelOffInstrument
from skirtpol.results import summary
from skirtpol.results.convolution import View
from skirtpol.results.curves import Spectrum
from skirtpol.results.doubts import doubts_about
from skirtpol.results.image import SURFACE_BRIGHTNESS, Image
from skirtpol.results.pixels import SkyFrame
from skirtpol.results.records import InstrumentRecord, Recorded, RunRecord
from skirtpol.results.stokes import Flag
from skirtpol.results.values import Values, read_only

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NoImageError(ModelError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work on an instrument without an image."""


class Sed(Spectrum):
    """All flux that reaches an instrument, also from outside its frame."""

    def __init__(self, record: InstrumentRecord, run: RunRecord) -> None:
        super().__init__(record.sed.total(doubts_about(record, run)), u.Jy, record.channels.centres)
        self._recorded = record.sed
        self._record = record.without_image()
        self._run = run

    @property
    def stellar(self) -> Sed:
        """The light that the sources emitted."""
        return Sed(self._record.part(thermal=False), self._run)

    @property
    def thermal(self) -> Sed:
        """The light that the dust emitted."""
        return Sed(self._record.part(thermal=True), self._run)

    @property
    def direct(self) -> Spectrum:
        """The light that has not been scattered."""
        return Spectrum(self._recorded.direct_part(), u.Jy, self._metres)

    @property
    def scattered(self) -> Spectrum:
        """The light that has been scattered once or more."""
        doubts = self._values.doubts
        if self._recorded.glow is not None:
            doubts = doubts_about(self._record, self._run, scattered_alone=True)
        return Spectrum(self._recorded.scattered_part(doubts), u.Jy, self._metres)

    def plot_parts(self, ax: Axes | None = None, *, decades: float = 5) -> Axes:
        """Draw λF_λ on logarithmic axes: the total, and the direct and scattered light of the sources and the dust.

        The axis reaches `decades` below the peak. A negative flux is drawn by its size, with triangles.
        """
        from skirtpol.results.curve_plots import draw_parts

        parts: dict[str, Spectrum] = {"total": self}
        for kind, light in ("stellar", self.stellar), ("thermal", self.thermal):
            parts |= {f"{kind}, direct": light.direct, f"{kind}, scattered": light.scattered}
        return draw_parts(parts, ax, decades)


class InstrumentResult(Image):
    """An instrument's image in MJy/sr, with its SED and its parts: direct or scattered, and stellar or thermal."""

    def __init__(self, record: InstrumentRecord, run: RunRecord) -> None:
        self._record = record if record.channels else replace(record, channels=Channels(run.wavelengths))
        self._run = run
        self._doubts = doubts_about(self._record, run)
        self._unit = SURFACE_BRIGHTNESS
        self._metres = self._record.channels.centres

    @property
    def instrument(self) -> PeelOffInstrument:
        """The instrument that saw this."""
        return self._record.instrument

    @property
    def bands(self) -> tuple[Band, ...] | None:
        """The bands whose means were recorded, with `wavelengths` as their pivots; None for single wavelengths."""
        return self._record.channels.bands

    @property
    def sed(self) -> Sed:
        """All flux in Jy, also from outside the frame."""
        return Sed(self._record, self._run)

    @property
    def stellar(self) -> InstrumentResult:
        """The light that the sources emitted."""
        return InstrumentResult(self._record.part(thermal=False), self._run)

    @property
    def thermal(self) -> InstrumentResult:
        """The light that the dust emitted."""
        return InstrumentResult(self._record.part(thermal=True), self._run)

    @property
    def direct(self) -> Image:
        """The light that has not been scattered."""
        return Image(self._image.direct_part(), self.unit, self._metres, self._view)

    @property
    def scattered(self) -> Image:
        """The light that has been scattered once or more."""
        doubts = doubts_about(self._record, self._run, scattered_alone=True)
        return Image(self._image.scattered_part(doubts), self.unit, self._metres, self._view)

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
        return View(self.instrument.name, SkyFrame.of(self.instrument), origins=frozenset(self._run.seeds))

    def __reduce__(self) -> tuple[Any, ...]:
        return InstrumentResult, (self._record, self._run)

    def _summary(self) -> summary.Summary:
        instrument = self.instrument
        angles = ", ".join(f"{key} {getattr(instrument, key):g}" for key in ("inclination", "azimuth", "roll"))
        place = f"redshift {instrument.redshift:g}" if instrument.redshift else f"{instrument.distance:g}"
        facts = [("observer", f"at {place}, {angles}"), *(self._facts() if self._record.image else [])]
        facts += [("means over", describe_wavelengths(self.bands))] if self.bands else []
        facts += summary.flag_facts(self.sed)
        rows = summary.spectrum_rows(self.sed)
        return summary.Summary(f"Instrument {instrument.name!r}", facts, summary.SPECTRUM_HEADINGS, rows)
