"""The result of a run."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._estimates import InstrumentEstimate, RunEstimate, ratio
from skirtpol._version import __version__
from skirtpol.bands import Band, Channels, describe_wavelengths
from skirtpol.errors import ModelError, RunError, warn
from skirtpol.grids.base import GridView
from skirtpol.instruments import RADIATION_FIELD_NAME, PeelOffInstrument
from skirtpol.results import doubts, layout, summary
from skirtpol.results.doubts import Doubt
from skirtpol.results.instrument import InstrumentResult
from skirtpol.results.records import CellRecord, EnergyBudget, InstrumentRecord, RadiationField, RunRecord
from skirtpol.results.stokes import in_microns, listed_microns
from skirtpol.results.sums import total_of
from skirtpol.results.temperatures import Temperatures
from skirtpol.results.values import read_only, root

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ENDINGS = {
    "packets": "all packets were sent",
    "target_error": "the target error was reached",
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
    "merged": "merged from several runs",
}
SUMMARY_WAVELENGTHS = 3


class UnknownInstrumentError(ModelError, KeyError):
    """A KeyError, as a mapping must raise, whose message prints without quotes."""

    __str__ = ModelError.__str__


class Result(summary.Summarized, Mapping[str, InstrumentResult]):
    """What a run has shown: a mapping from each instrument's name to what it saw, and facts about the run."""

    _temperatures: Temperatures | None = None  # older pickles have none

    def __init__(
        self,
        run: RunRecord,
        records: Iterable[InstrumentRecord],
        cells: CellRecord | None = None,
        seconds: float | None = None,
        temperatures: Temperatures | None = None,
    ) -> None:
        self._run = run
        self._instruments = {record.instrument.name: InstrumentResult(record, run) for record in records}
        self._cells = cells
        self._seconds = seconds
        self._temperatures = temperatures

    def __getitem__(self, name: str) -> InstrumentResult:
        if name not in self._instruments:
            raise UnknownInstrumentError(f"there is no instrument {name!r}: the result has {list(self)}")
        return self._instruments[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._instruments)

    def __len__(self) -> int:
        return len(self._instruments)

    def __bool__(self) -> bool:
        return True

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def wavelengths(self) -> u.Quantity:
        """Those of the budget and the radiation field, and of the instruments that have none of their own."""
        return in_microns(self._run.wavelengths)

    @property
    def packets(self) -> int:
        """The number of packets sent, over all wavelengths."""
        return self._run.packets

    @property
    def lost_packets(self) -> int:
        """The number of packets that could not be followed through the grid."""
        return self._run.lost_packets

    @property
    def seeds(self) -> tuple[int, ...]:
        """The seed of the run, or of each merged run."""
        return self._run.seeds

    @property
    def ended(self) -> str:
        """Why the run ended: "packets", "target_error", "time_limit" or "interrupted"; or "merged"."""
        return self._run.ended

    @property
    def plain(self) -> bool:
        """Whether the plain algorithm was used."""
        return self._run.plain

    @property
    def duration(self) -> u.Quantity | None:
        """Wall-clock time. None for a loaded result: files leave it out, so that equal runs give equal files."""
        return None if self._seconds is None else self._seconds * u.s

    @property
    def heavy_packets(self) -> bool:
        """Whether a few heavy packets dominate the noise for any instrument and wavelength."""
        return any(seen.heavy_packets.any() for seen in self.values())

    @property
    def budget(self) -> EnergyBudget:
        """Emitted, absorbed and escaped luminosity."""
        return EnergyBudget(*(row * 1e-6 << u.W / u.um for row in (*self._run.budget, *self._run.budget_error)))

    @property
    def grid_mass(self) -> u.Quantity:
        """The mass of each medium on the grid."""
        return (self._run.grid_mass << u.kg).to(u.Msun)

    @property
    def model_mass(self) -> u.Quantity:
        """The mass of each medium in the model."""
        return (self._run.model_mass << u.kg).to(u.Msun)

    @property
    def radiation_field(self) -> RadiationField | None:
        """Absorbed luminosity and mean intensity by cell, if the run had media and `radiation_field=True`."""
        if self._cells is None:
            return None
        return RadiationField(
            self._cells.absorbed * 1e-6 << u.W / u.um,
            self._cells.mean_intensity * 1e-6 << u.W / u.m**2 / u.um / u.sr,
            read_only(self._cells.volumes, u.m**3),
            read_only(self._cells.centers, u.m),
        )

    @property
    def temperatures(self) -> Temperatures | None:
        """The dust's temperatures by cell, if it emits."""
        return self._temperatures

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `<instrument name>.fits` for each instrument, and the radiation field and the temperatures if any.

        No file takes its place before all are complete, and earlier files are replaced only with `overwrite`.

        Notes
        -----
        Shapes are NumPy's, with S = (wavelengths, y, x). An instrument's file has these HDUs, but without a field it
        has no data in the first two and none of the other images. It takes 177 + 16 × draws bytes for each pixel and
        wavelength, and nearly three times that if the dust emits.

        primary, ``ERROR``
            (4, S): I, Q, U, V in MJy/sr in double precision, and their standard errors.
        ``SED``
            A table: WAVELENGTH in µm; I, Q, U, V and I_ERROR to V_ERROR in Jy; columns named as the HDUs of the next
            two entries; COVARIANCE_IQ, CORRELATION_IQ and so on; HEAVY; and what flags are judged on: EXPECTED in Jy
            (0 if unknown), DRIFT and VOV.
        ``FLAGS``
            S: the sum of the bits of `Flag`.
        ``DIRECT``, ``SCATTERED``, each also with ``_ERROR`` and ``_COUNT``
            S: I of that light, its error, and the batches that gave any. Without aligned grains, scattered light
            carries all of Q, U and V.
        ``DIRECT_QUV``, ``SCATTERED_QUV``, each also with ``_ERROR``; ``DIRECT_CORRELATION``
            (3, S) and (4, S). Only with aligned grains, when the SED has the keyword ALIGNED and the columns DIRECT_Q,
            DIRECT_Q_ERROR, DIRECT_CORRELATION_IQ and so on.
        ``COVARIANCE``, ``CORRELATION``
            (4, S): IQ, IU, QU and IV of the total; and those of the scattered light over its errors, which do not
            underflow.
        ``NOISE``
            (draws, 4, S), in units of ERROR. The variance of a linear function f of the image is about the sum of
            f(draw × ERROR)² over the draws.
        ``INSTRUMENT``, ``WCS-TAB``
            Tables: the instrument's arguments as PARAMETER, VALUE and UNIT; and its wavelengths in m.
        ``BANDS``, ``CURVES``
            Tables, if BANDED: each band's percent-encoded NAME, COUNTING, BIN, and PIVOT, MIN and MAX in µm; and its
            number of POINTS, which follow one another as WAVELENGTH and RESPONSE.
        ``STELLAR``, ``THERMAL``, ``STELLAR_ERROR``, ``THERMAL_SED`` and so on
            If THERMAL: the HDUs from the primary one to NOISE, but for COVARIANCE, for each kind of light.
        ``BUDGET``, ``MEDIA``, ``SEEDS``, ``FILES``
            Tables that every file has: WAVELENGTH with EMITTED, ABSORBED, ESCAPED and their errors in W/m; GRID_MASS
            and MODEL_MASS in kg; all seeds; and the percent-encoded names of the result's files.

        The primary header has these keywords.

        CREATOR, VERSION, FORMAT, CONTENT, POLCCONV
            "skirtpol", its version, and that of the layout; "instrument", "radiation field", "temperatures" or
            "image"; and "IAU".
        PACKETS, BATCHES, LOST, SEED, NSEEDS, ENDED, PLAIN
            Counts over the whole run; the first seed and the number of merged runs; and as in the result.
        MODEL, RUN, FILEROW, GRID, CORRECTD
            Digests of the model and of the run; this file's row in FILES; the digest of a grid that was chosen for
            the light, if any; and the keys of the corrections that changed the model, which older files lack.
        INSTRUME, INCLIN, AZIMUTH, ROLL, DISTANCE, REDSHIFT, APERTURE, SCATMIN, SCATMAX
            The instrument, in degrees and pc; and if it has them, its aperture in arcsec and its limits on the number
            of scatterings.
        OWNWAVES, BANDED, THERMAL
            Whether its wavelengths are its own, whether they are the pivots of bands, and whether the dust emits.

        ``radiation_field.fits`` has the mean intensity (wavelengths, cells) in W m⁻³ sr⁻¹ as its primary array,
        ABSORBED in W/m, WCS-TAB, and a table CELLS with VOLUME and CENTER in SI units.

        ``dust_temperatures.fits`` takes an underscore at the end if an instrument has its name. Its primary array and
        ERROR are (populations, cells) in K in single precision, and HEATITER, HEATPACK and CONVERGE in its header
        describe the heating. It has the tables POPULATIONS (MEDIUM, the percent-encoded NAME, MASS_FRACTION), HEATING
        (REMAINING_ERROR) and CELLS. GRID holds the grid's kind and arguments as JSON, and GRID_1 and so on its arrays.
        A kind of your own is null, and loads without `Temperatures.at` and `Temperatures.plot`.
        """
        folder = _checks.path("folder", folder).expanduser()
        if not overwrite and (earlier := existing_files(folder, self)):
            raise RunError(f"{earlier[0]} exists: use overwrite=True to replace it")
        layout.write_run(folder, self._run, self._records(), self._cells, self._temperatures)

    def plot_inclinations(
        self,
        ax: Axes | None = None,
        *,
        quantity: str = "polarization_degree",
        wavelength: u.Quantity | Band | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a quantity of the instruments' SEDs against their inclinations, as for `PeelOffInstrument.sweep`.

        Instruments that differ only in their inclination, their name and their pixels are joined by a line. Flagged
        points are open, and those without light are left out.

        Parameters
        ----------
        quantity
            Named as its attribute is, such as "I" or "polarization_angle".
        wavelength
            A length or a band. By default there is a line for each.
        style
            Goes to `Axes.errorbar`.
        """
        from skirtpol.results.curve_plots import draw_inclinations
        from skirtpol.results.sweeps import sweeps

        return draw_inclinations(sweeps(list(self.values()), wavelength), ax, quantity, style)

    def _records(self) -> list[InstrumentRecord]:
        return [seen._record for seen in self.values()]

    def _doubts(self) -> list[tuple[Doubt, str]]:
        """Each doubt that holds, and where."""
        return doubts.places({name: (seen._doubts, seen._metres) for name, seen in self.items()})

    def _summary(self) -> summary.Summary:
        run = self._run
        seeds = f"seed {run.seeds[0]}" if len(run.seeds) == 1 else f"{len(run.seeds)} seeds"
        took = "" if self._seconds is None else f" in {self._seconds:.1f} s"
        title = f"Result of {run.packets:,} packets{took}, {seeds}{', plain algorithm' if run.plain else ''}"
        shown = summary.spread_indices(len(run.wavelengths), SUMMARY_WAVELENGTHS)
        absorbed = ratio(run.budget[1], run.budget[0])
        facts = [
            ("ended", ENDINGS[run.ended]),
            *self._wavelength_facts(),
            ("absorbed", ", ".join(f"{100 * absorbed[i]:.3g}% at {run.wavelengths[i] * 1e6:.4g} um" for i in shown)),
        ]
        if run.model_mass.any():
            shares = ", ".join(f"{share:.2%}" for share in ratio(run.grid_mass, run.model_mass, 1.0))
            facts.append(("mass on the grid", f"{shares} of the model's"))
        if run.lost_packets:
            facts.append(("lost packets", f"{run.lost_packets:,}"))
        facts += [(doubt.label, places) for doubt, places in self._doubts()]
        if self._cells:
            facts.append(("radiation field", f"{len(self._cells.volumes):,} cells"))
        if self._temperatures:
            facts += self._temperatures._facts()
        rows, glows = [], any(seen._record.parts for seen in self.values())
        for name, seen in self.items():
            shown = summary.spread_indices(len(seen._metres), SUMMARY_WAVELENGTHS)
            flagged = ["no image"] * len(shown)
            if seen._record.image:
                lit = seen._values.stokes[0] != 0
                shares_flagged = ratio((seen.flagged & lit).sum(axis=(1, 2)), lit.sum(axis=(1, 2)))
                flagged = [f"{shares_flagged[i]:.1%}" if lit[i].any() else "no light" for i in shown]
            spectrum = summary.spectrum_rows(seen.sed, SUMMARY_WAVELENGTHS)
            thermal = ratio(seen.sed.thermal.I.value, seen.sed.I.value)
            for index, row, flags in zip(shown, spectrum, flagged, strict=True):
                rows.append([name, *row[:-1], *[f"{thermal[index]:.1%}"] * glows, flags])
        headings = ("instrument", *summary.SPECTRUM_HEADINGS[:-1], *["thermal"] * glows, "flagged")
        return summary.Summary(title, facts, headings, rows)

    def _wavelength_facts(self) -> list[tuple[str, str]]:
        """One line, or one for each group of instruments that record alike."""
        groups: dict[str, list[str]] = {}
        for name, seen in self.items():
            text = describe_wavelengths(seen.bands) if seen.bands else listed_microns(seen._metres)
            groups.setdefault(text, []).append(repr(name))
        texts = [text + f" for {', '.join(names)}" * (len(groups) > 1) for text, names in groups.items()]
        texts = texts or [listed_microns(self._run.wavelengths)]
        return [("" if row else "wavelengths", text) for row, text in enumerate(texts)]


def new_result(
    estimate: RunEstimate,
    *,
    instruments: Sequence[PeelOffInstrument],
    seconds: Any,
    channels: Sequence[Channels] | None = None,
    grid: Any = None,
    **facts: Any,
) -> Result:
    """The result of a run that has just ended. `facts` are the fields of a RunRecord that the estimate lacks.

    `channels` are those of each instrument, and by default the run's wavelengths.
    """
    facts |= {name: int(getattr(estimate, name)) for name in ("packets", "batches", "lost_packets")}
    facts |= {name: np.array(facts[name], float) for name in ("wavelengths", "grid_mass", "model_mass")}
    budget, error = np.array(estimate.budget, float), root(estimate.budget_variance)
    run, cells = RunRecord(version=__version__, budget=budget, budget_error=error, **facts), None
    if estimate.absorbed is not None and estimate.mean_intensity is not None and grid is not None:
        cells = CellRecord(
            estimate.absorbed, estimate.mean_intensity, GridView(grid).volumes(), GridView(grid).centers()
        )
    channels = channels or [Channels(run.wavelengths)] * len(instruments)

    def records_of(light: Sequence[InstrumentEstimate]) -> list[InstrumentRecord]:
        return [InstrumentRecord.of(*each) for each in zip(instruments, light, channels, strict=True)]

    records = records_of(estimate.instruments)
    if estimate.thermal is not None:
        records = list(map(total_of, records, records_of(estimate.thermal)))
    temperatures = None
    if estimate.temperatures is not None:
        temperatures = Temperatures(estimate.temperatures, GridView(grid).volumes(), GridView(grid).centers(), grid)
    return warned(Result(run, records, cells, seconds, temperatures))


def warned(result: Result) -> Result:
    """The result, after a warning for each doubt about it."""
    for doubt, places in result._doubts():
        warn(doubt.warning.format(places) + ", and leave out plain=True" * result.plain)
    if (temperatures := result.temperatures) and not temperatures.converged:
        warn(
            f"the dust's temperatures have not converged in {temperatures.iterations} iterations: they may be off by "
            f"{temperatures.remaining_error:.1%}, and the thermal light by several times that, beyond their errors"
        )
    return result


def existing_files(folder: str | os.PathLike[str], names: Iterable[str]) -> list[Path]:
    """The files that a result with these instruments could replace."""
    names = list(names)
    every = (*names, RADIATION_FIELD_NAME, layout.temperatures_name(names))
    paths = [layout.file_path(Path(folder), name) for name in every]
    return [path for path in paths if os.path.lexists(path)]
