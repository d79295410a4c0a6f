"""A whole model, and running it."""

from __future__ import annotations

import functools
import itertools
import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol._checks import Floats, frozen_copy
from skirtpol._corrections import corrections_of
from skirtpol._resources import default_threads
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine import Engine, Scene, engine_memory
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.instruments import PeelOffInstrument, frame_of
from skirtpol.media import MediaView, MediumSystem
from skirtpol.results.result import Result, new_result
from skirtpol.results.summary import Summary
from skirtpol.running.checkpoints import RunState
from skirtpol.running.description import MOST_VALUES_LISTED, describe
from skirtpol.running.driver import Driver
from skirtpol.running.fingerprint import fingerprint
from skirtpol.running.memory import MemoryNeed
from skirtpol.running.options import Goal, Options, checked_options, checked_packets
from skirtpol.running.plausibility import warn_of_dark_sources, warn_of_near_observers
from skirtpol.running.ranks import Ranks, ranks_of
from skirtpol.running.worker import Signals
from skirtpol.sources import Source
from skirtpol.sources.base import emission_of

__all__ = ["Simulation"]

DEFAULT_PACKETS = 1_000_000


@advising
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """Sources, the media that their light crosses, and the instruments that see it.

    Parameters
    ----------
    wavelengths
        One wavelength or several, rising or falling. Each is followed on its own.
    sources, instruments
        One or more of each. The instruments' names must differ.
    media
        Without it, only direct light is seen.
    packets
        The number of packets, over all wavelengths, of a run that is not told when to end.
    """

    wavelengths: u.Quantity
    sources: Sequence[Source]
    media: MediumSystem | None = None
    instruments: Sequence[PeelOffInstrument]
    packets: int = DEFAULT_PACKETS

    def __post_init__(self) -> None:
        if self.media is not None and not isinstance(self.media, MediumSystem):
            raise ModelTypeError(
                f"media must be a MediumSystem, not {type(self.media).__name__}: write media=sp.MediumSystem([...])"
            )
        values = {
            "wavelengths": _checked_wavelengths(self.wavelengths),
            "sources": _checks.one_or_more("sources", self.sources, Source),  # type: ignore[type-abstract]
            "instruments": _checks.one_or_more("instruments", self.instruments, PeelOffInstrument),
            "packets": checked_packets(self.packets),
        }
        vars(self).update(values)
        _require_distinct_names(self.instruments)
        warn_of_near_observers(self.instruments, self.sources, self.media.media if self.media else ())

    def run(
        self,
        packets: float | None = None,
        *,
        seed: int | None = None,
        threads: int | None = None,
        plain: bool = False,
        radiation_field: bool = False,
        target_error: float | None = None,
        time_limit: u.Quantity | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        comm: Any = None,
        progress: bool = True,
    ) -> Result | Any:  # None only on MPI's other ranks, which callers without MPI should not have to rule out
        """Send packets until the first of `packets`, `target_error` and `time_limit` is reached.

        Ctrl-C or SIGTERM ends the run early with a valid result and a warning. `result.ended` says why it ended.

        Parameters
        ----------
        packets
            The total over all wavelengths, including those of a checkpoint. If no end is given: the model's number.
        seed
            The same seed gives the same bits on any number of threads. By default 0, or that of the checkpoint.
        threads
            By default OMP_NUM_THREADS, or else the processors that this process may use.
        plain
            Use the paper's algorithm, with one peel-off for each scattering. It is slower and serves as a check.
        radiation_field
            Also record the absorbed luminosity and the mean intensity of each cell.
        target_error
            The standard error of the polarization degree to reach (0.001 is 0.1%), as the median over the brightest
            pixels that hold 90% of an image's flux, for every instrument and wavelength.
        time_limit
            Wall-clock time for this call, set-up included. Making the result takes a little more.
        checkpoint
            A file (or a folder for `run.checkpoint`) in which the run is saved as it goes.
        resume
            Go on from the checkpoint, if it exists.
        overwrite
            Start anew even though the checkpoint exists.
        comm
            An mpi4py communicator whose ranks all make this call. Rank 0 gets the result and the others None.
        progress
            Show a bar in a terminal or a notebook, and a line now and then in a log.
        """
        asked = {name: value for name, value in locals().items() if name not in ("self", "comm")}
        started, ranks = time.monotonic(), ranks_of(comm)
        options = ranks.everywhere(lambda: checked_options(**asked))
        with Signals() as signals:
            return self._run(options, ranks, signals, started=started)

    def _run(
        self, options: Options, ranks: Ranks, signals: Signals, *, started: float, default_seed: int = 0
    ) -> Result | None:
        with ranks.failing_together():
            return self._run_on_rank(options, ranks, signals, started, default_seed)

    def _run_on_rank(
        self, options: Options, ranks: Ranks, signals: Signals, started: float, default_seed: int
    ) -> Result | None:
        threads = options.threads or default_threads(ranks.on_these_processors)
        kind = (options.plain, options.radiation_field)
        # Taken out while in use, so that no two threads share an engine and a failed run leaves none behind.
        engine = vars(self).pop("_engines", {}).get(kind)

        def build_engine() -> Engine:
            nonlocal engine
            engine = engine or self._new_engine(threads, *kind, sharers=ranks.on_this_machine)
            return engine

        fresh = RunState(
            fingerprint=ranks.everywhere(lambda: self._fingerprint),
            seed=default_seed if options.seed is None else options.seed,
            plain=options.plain,
            radiation_field=options.radiation_field,
            corrections=corrections_of(self.media.media if self.media else ()),
            goal=Goal(self.packets) if options.goal == Goal() else options.goal,
        )
        outcome = Driver(options, threads, ranks, signals, started=started).run(fresh, build_engine)
        vars(self)["_engines"] = {kind: engine}
        if outcome is None:
            return None
        gridded = MediaView(self.media).gridded(threads) if self.media else None
        return new_result(
            outcome.estimate,
            wavelengths=self._metres,
            instruments=self.instruments,
            seeds=(outcome.seed,),
            fingerprint=fresh.fingerprint,
            corrections=outcome.corrections,
            ended=outcome.ended,
            plain=options.plain,
            grid_mass=gridded.grid_mass if gridded else np.zeros(0),
            model_mass=gridded.model_mass if gridded else np.zeros(0),
            seconds=outcome.seconds,
            grid=gridded.grid if gridded else None,
        )

    def _new_engine(self, threads: int, plain: bool, radiation_field: bool, *, sharers: int = 1) -> Engine:
        def require_memory() -> None:
            cells = MediaView(self.media).cell_estimate() if self.media else 0
            self._memory_need(cells, threads, plain, radiation_field).require(sharers=sharers)

        require_memory()
        scene = self._scene(threads)
        require_memory()  # now with the true count of cells
        return Engine(scene, plain=plain, radiation_field=radiation_field)

    def _scene(self, threads: int) -> Scene:
        """All that can be refused without the grid is refused before it is built."""
        wavelengths, gridded = self._metres, None
        emissions = [emission_of(source, wavelengths) for source in self.sources]
        warn_of_dark_sources(self.sources, emissions)
        if self.media:
            for medium, wavelength in itertools.product(self.media.media, wavelengths.tolist()):
                MixtureView(medium.mixture).check(wavelength)
            gridded = MediaView(self.media).gridded(threads)
        return Scene(wavelengths, emissions, gridded, [frame_of(instrument) for instrument in self.instruments])

    def _memory_need(self, cells: int, threads: int, plain: bool, radiation_field: bool) -> MemoryNeed:
        media, count = len(self.media.media) if self.media else 0, len(self.wavelengths)
        frames, options = list(map(frame_of, self.instruments)), {"plain": plain, "radiation_field": radiation_field}
        engine = engine_memory(cells=cells, media=media, wavelengths=count, frames=frames, threads=threads, **options)
        return MemoryNeed(engine, media, cells, sum(math.prod(frame.shape) for frame in frames), count)

    @property
    def _metres(self) -> Floats:
        return np.asarray(self.wavelengths.to_value(u.m))

    @functools.cached_property
    def _fingerprint(self) -> str:
        return fingerprint((self.wavelengths, self.sources, self.media, self.instruments))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engines"}

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        wavelengths = f"{len(self.wavelengths)} from {self.wavelengths[0]:g} to {self.wavelengths[-1]:g}"
        if len(self.wavelengths) <= MOST_VALUES_LISTED:
            wavelengths = ", ".join(f"{wavelength:g}" for wavelength in self.wavelengths)
        sections = {"wavelengths": [wavelengths], "sources": list(map(describe, self.sources)), "media": ["none"]}
        if self.media:
            sections["media"] = [
                f"{medium.total_mass.value:.4g} Msun of {describe(medium.mixture)} in {describe(medium.geometry)}"
                for medium in self.media.media
            ]
            sections["grid"] = [describe(self.media.grid) if self.media.grid else "chosen from the media"]
        sections |= {"instruments": list(map(describe, self.instruments)), "packets": [f"{self.packets:,}"]}
        facts = [("" if row else label, text) for label, texts in sections.items() for row, text in enumerate(texts)]
        return Summary("Simulation", facts)


class SimulationView:
    """What the commands ask of a model: a run with their own ranks and signals, or only its set-up."""

    def __init__(self, model: Simulation) -> None:
        self.run, self.new_engine, self.memory_need = model._run, model._new_engine, model._memory_need


def _checked_wavelengths(wavelengths: Any) -> u.Quantity:
    metres = np.atleast_1d(_checks.quantities("wavelengths", wavelengths, "um", positive=True))
    own = np.atleast_1d(frozen_copy(wavelengths))
    _checks.in_order("wavelengths", metres, own)
    return own


def _require_distinct_names(instruments: Sequence[PeelOffInstrument]) -> None:
    seen: dict[str, str] = {}
    for name in (instrument.name for instrument in instruments):
        if (earlier := seen.get(name.casefold())) is not None:
            both = repr(name) if earlier == name else f"{earlier!r} and {name!r}, which many file systems take as one"
            raise ModelError(f"two instruments are named {both}: each needs its own name for its file")
        seen[name.casefold()] = name
