"""A whole model, and running it."""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol._corrections import corrections_of, former_of
from skirtpol._resources import default_threads
from skirtpol.bands import Band, Channels, checked_wavelengths, describe_wavelengths
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine import engine_memory
from skirtpol.engine.nodes import NodeOptics, Nodes
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.grids import DustGrid
from skirtpol.instruments import PeelOffInstrument, at_rest, frame_of
from skirtpol.media import MediaView, Medium, MediumSystem
from skirtpol.resolution.setting import Setting
from skirtpol.results.grid_comparison import GridComparison, fingerprint_of
from skirtpol.results.result import Result, new_result
from skirtpol.results.summary import Summary
from skirtpol.running.checkpoints import RunState
from skirtpol.running.description import describe
from skirtpol.running.driver import Driver
from skirtpol.running.fingerprint import fingerprint
from skirtpol.running.memory import MemoryNeed
from skirtpol.running.options import Goal, Options, checked_options, checked_packets
from skirtpol.running.parts import Group
from skirtpol.running.phases import Phases
from skirtpol.running.plausibility import warn_of_dark_sources, warn_of_near_observers
from skirtpol.running.ranks import Ranks, ranks_of
from skirtpol.running.worker import Signals
from skirtpol.sources import Source
from skirtpol.thermal.dust import WarmDust
from skirtpol.thermal.heating import heating_memory
from skirtpol.thermal.options import DustEmission, StochasticEmission, enthalpies
from skirtpol.thermal.spectrum import heating_nodes

__all__ = ["Simulation"]

DEFAULT_PACKETS = 1_000_000
MOST_ACCURATE = 16


@advising
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """Sources, the media that their light crosses, and the instruments that see it.

    Parameters
    ----------
    wavelengths
        Single wavelengths, or bands over which the light is averaged, rising or falling. They serve the instruments
        that have none of their own.
    sources, instruments
        One or more of each. The instruments' names must differ. A medium with a temperature can do without sources.
    media
        Without it, only direct light is seen.
    packets
        The number of packets, over all wavelengths, of a run that is not told when to end.
    grid_accuracy
        For media without a grid: the factor, from 0.1 to 16, by which the errors of the chosen one should shrink.
    dust_emission
        True, a DustEmission or a StochasticEmission: dust is heated, and emits. A medium with a temperature keeps it.
    """

    wavelengths: u.Quantity | Sequence[Band] | None = None
    sources: Sequence[Source]
    media: MediumSystem | None = None
    instruments: Sequence[PeelOffInstrument]
    packets: int = DEFAULT_PACKETS
    grid_accuracy: float = 1.0
    dust_emission: bool | DustEmission = False

    def __post_init__(self) -> None:
        if self.media is not None and not isinstance(self.media, MediumSystem):
            raise ModelTypeError(
                f"media must be a MediumSystem, not {type(self.media).__name__}: write media=sp.MediumSystem([...])"
            )
        has_options = isinstance(self.dust_emission, DustEmission)
        if not (has_options or isinstance(self.dust_emission, bool | np.bool_)):
            raise ModelTypeError(f"dust_emission must be True, False or a DustEmission, not {self.dust_emission!r:.80}")
        if self.dust_emission and all(MixtureView(medium.mixture).electrons for medium in self._media):
            raise ModelError("dust_emission needs a medium of dust")
        needs_none = self._has_temperatures and isinstance(self.sources, list | tuple) and not self.sources
        values = {
            "wavelengths": None if self.wavelengths is None else checked_wavelengths(self.wavelengths),
            "sources": () if needs_none else _checks.one_or_more("sources", self.sources, Source),  # type: ignore[type-abstract]
            "instruments": _checks.one_or_more("instruments", self.instruments, PeelOffInstrument),
            "packets": checked_packets(self.packets),
            "dust_emission": self.dust_emission if has_options else bool(self.dust_emission),
            "grid_accuracy": _checks.number("grid_accuracy", self.grid_accuracy, minimum=0.1, maximum=MOST_ACCURATE),
        }
        vars(self).update(values)
        if isinstance(self.dust_emission, StochasticEmission):
            vars(self)["_enthalpies"] = enthalpies(self._media)
        _require_distinct_names(self.instruments)
        for instrument in self.instruments:
            if self.wavelengths is None and instrument.wavelengths is None:
                raise ModelTypeError(f"wavelengths are needed: give them to the simulation or to {instrument.name!r}")
        warn_of_near_observers(self.instruments, self.sources, self._media)
        if self.grid_accuracy != 1 and self.media and self.media.grid:
            raise ModelError("grid_accuracy is for the grid that is chosen for you, but the media have been given one")

    def build_grid(self, *, radiation_field: bool = False) -> DustGrid:
        """The grid of a run with this `radiation_field`. A MediumSystem can take it, to keep the cells in a sweep.

        If the media have none, it is chosen for the light. One that is turned, moved or 3D is then a set of patches,
        with the members of any `DustGrid`. With `radiation_field` it is the grid of `MediumSystem.build_grid`.
        """
        if (media := self._setting(radiation_field).media(default_threads())) is None:
            raise ModelError("a simulation without media has no grid")
        return media.build_grid()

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

        `time_limit` is a time, such as `2 * u.h`. Set-up is never cut short, and at least 32 packets are sent.

        The target error is checked from 10,000 packets on, each time the packets have grown by a tenth, so the same
        seed always ends at the same packet. The exact direct light of point sources does not count as flux for it. An
        instrument without an image is judged by its SED, and one that no light has reached is passed over.

        Signals during the set-up act as they usually do. Handlers of your own are left in place, and in a
        multiprocessing worker SIGTERM ends the process. Under MPI, an error is raised on every rank: as it is where it
        arose, and as a RunError that quotes it on the others. Only an error inside an MPI call aborts the job.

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

    def compare_grids(self, result: Result | None = None, **options: Any) -> GridComparison | Any:
        """Estimate the error of the grid, by a second run on one that is chosen with four times the accuracy.

        `result` is a run of this simulation; without one it is made now. The keywords are those of `run` for both
        runs, but for `checkpoint` and `radiation_field`. The second run has the packets of the first, and a new seed.
        """
        for name in options.keys() & {"checkpoint", "resume", "radiation_field"}:
            raise ModelError(f"compare_grids takes no {name}: make the first run with it, and pass its result")
        refined, ranks = self._refined(), ranks_of(options.get("comm"))
        if ranks.on_root(lambda: result is None):
            result = self.run(**options)
            if ranks.on_root(lambda: result is not None and result.ended == "interrupted"):
                raise KeyboardInterrupt
        asked = ranks.on_root(lambda: self._repetition(result, options))
        second = refined.run(**options | asked)
        return None if result is None or second is None else GridComparison(result, second)

    def _refined(self) -> Simulation:
        if self.media is None:
            raise ModelError("a simulation without media has no grid")
        if self.grid_accuracy > MOST_ACCURATE / 2:
            raise ModelError(f"a grid_accuracy above {MOST_ACCURATE / 2:g} leaves no finer grid to compare with")
        accuracy = min(4 * max(self.grid_accuracy, 1), MOST_ACCURATE)
        return replace(self, media=MediumSystem(self.media.media), grid_accuracy=accuracy)

    def _repetition(self, result: Any, options: dict[str, Any]) -> dict[str, Any]:
        """The keywords for a run like that of a result, but independent of it."""
        if fingerprint_of(_checks.instance("result", result, Result)) != self._fingerprint:
            raise ModelError("the result is of another model: its wavelengths, sources, media or instruments differ")
        seed = (max(result.seeds) + 1) % 2**63
        return {
            "packets": options.get("packets") or result.packets,
            "seed": seed,
            "plain": result.plain,
            "target_error": None,
        }

    def _run(
        self, options: Options, ranks: Ranks, signals: Signals, *, started: float, default_seed: int = 0
    ) -> Result | None:
        with ranks.failing_together():
            return self._run_on_rank(options, ranks, signals, started, default_seed)

    def _run_on_rank(
        self, options: Options, ranks: Ranks, signals: Signals, started: float, default_seed: int
    ) -> Result | None:
        threads = options.threads or default_threads(ranks.on_these_processors)
        # Taken out while in use, so that no two threads share an engine and a failed run leaves none behind.
        engines = vars(self).pop("_engines", {})
        setting = self._setting(options.radiation_field)

        def build_engine(own_grid: bool) -> tuple[Phases, str]:
            nonlocal engines, setting
            setting = self._setting(own_grid or options.radiation_field)
            kind = (options.plain, options.radiation_field, setting)
            engines = {key: engine for key, engine in engines.items() if key == kind}
            engines = engines or {kind: self._new_engine(threads, *kind, sharers=ranks.on_this_machine)}
            return engines[kind], self._grid_digest(setting, threads)

        fresh = RunState(
            fingerprint=ranks.everywhere(lambda: self._fingerprint),
            seed=default_seed if options.seed is None else options.seed,
            plain=options.plain,
            radiation_field=options.radiation_field,
            corrections=corrections_of([*self._media, *self.instruments]),
            goal=Goal(self.packets) if options.goal == Goal() else options.goal,
        )
        outcome = Driver(options, threads, ranks, signals, started=started).run(fresh, build_engine, self.packets)
        vars(self)["_engines"] = engines
        if outcome is None:
            return None
        gridded = setting.gridded(threads)
        return new_result(
            outcome.estimate,
            wavelengths=self._run_channels.centres,
            instruments=self.instruments,
            channels=self._observed_channels,
            seeds=(outcome.seed,),
            fingerprint=fresh.fingerprint,
            corrections=outcome.corrections,
            grid_digest=self._grid_digest(setting, threads),
            ended=outcome.ended,
            plain=options.plain,
            grid_mass=gridded.grid_mass if gridded else np.zeros(0),
            model_mass=gridded.model_mass if gridded else np.zeros(0),
            seconds=outcome.seconds,
            grid=gridded.grid if gridded else None,
        )

    def _setting(self, own_grid: bool) -> Setting:
        """A radiation field is on the media's own grid, where `media.density()` is too."""
        parts = self._groups, self.sources, self.media, self.instruments, self.grid_accuracy
        own_grid = own_grid and self.media is not None and self.media.grid is None
        setting = Setting(*parts, own_grid, heating=self._heating_nodes if self.dust_emission else None)
        return vars(self).setdefault("_settings", {}).setdefault(own_grid, setting)

    def _grid_digest(self, setting: Setting, threads: int) -> str:
        """Empty for the media's own grid, which the fingerprint of the model already tells."""
        media = setting.media(threads)
        if media and media.grid and former_of(media.grid):
            return fingerprint(replace(media.grid))  # type: ignore[type-var]
        return "" if media is None or media is self.media else fingerprint(media.grid)

    def _new_engine(
        self, threads: int, plain: bool, radiation_field: bool, setting: Setting | None = None, *, sharers: int = 1
    ) -> Phases:
        setting = setting or self._setting(radiation_field)

        def require_memory(media: MediumSystem | None) -> None:
            cells = MediaView(media).cell_estimate() if media else 0
            self._memory_need(cells, threads, plain, radiation_field).require(sharers=sharers)

        emissions = setting.emissions.values()
        warn_of_dark_sources(self.sources, () if self.dust_emission else emissions)
        require_memory(media := setting.media(threads))
        (gridded, frames), groups, dust = setting.placed(threads), [], None
        require_memory(media)  # now with the true count of cells
        for nodes, members in self._groups:
            placed = setting.placed_emissions(nodes, threads)
            groups.append(Group(members, [frames[i] for i in members], NodeOptics(nodes, gridded, placed), placed))
        if (self.dust_emission or self._has_temperatures) and gridded and (outer := setting.gridded(threads)):
            heating = (self._options, setting.placed_emissions(self._heating_nodes, threads)) if self._options else None
            dust = WarmDust(self._media, outer, gridded, self._heating_nodes if heating else nodes, heating, threads)
        return Phases(groups, dust, threads, plain=plain, radiation_field=radiation_field)

    def _memory_need(self, cells: int, threads: int, plain: bool, radiation_field: bool) -> MemoryNeed:
        media, frames, total = len(self._media), list(map(frame_of, self.instruments)), 0
        kinds = bool(self.sources) + bool(self.dust_emission or self._has_temperatures)
        for number, (nodes, members) in enumerate(self._groups):
            sizes = {"cells": cells, "media": media, "wavelengths": len(nodes.centres), "threads": threads}
            sizes["aligned"] = sum(medium.alignment is not None for medium in self._media)
            own, field = [frames[index] for index in members], radiation_field and number == 0
            total += kinds * engine_memory(frames=own, plain=plain, radiation_field=field, **sizes)
        if self._options:
            total += heating_memory(cells, media, self._options, threads)
        return MemoryNeed(total, media, cells, sum(frame.pixels for frame in frames), max(map(len, self._channels)))

    @property
    def _media(self) -> Sequence[Medium]:
        return self.media.media if self.media else ()

    @property
    def _options(self) -> DustEmission | None:
        return DustEmission() if self.dust_emission is True else self.dust_emission or None

    @property
    def _has_temperatures(self) -> bool:
        return any(medium.temperature is not None for medium in self._media)

    @functools.cached_property
    def _heating_nodes(self) -> Nodes:
        return heating_nodes(self.sources, self._media)

    @functools.cached_property
    def _groups(self) -> list[tuple[Nodes, list[int]]]:
        """Each set of channels, that of the run first, and the instruments that have it."""
        distinct = {channels.key: channels for channels in (self._run_channels, *self._channels)}
        return [
            (Nodes.of(channels), [index for index, own in enumerate(self._channels) if own.key == key])
            for key, channels in distinct.items()
        ]

    @functools.cached_property
    def _channels(self) -> tuple[Channels, ...]:
        """What each instrument records, in the model's rest frame."""
        return tuple(map(at_rest, self.instruments, self._observed_channels))

    @functools.cached_property
    def _observed_channels(self) -> tuple[Channels, ...]:
        shared: Any = None if self.wavelengths is None else Channels.of(self.wavelengths)
        return tuple(shared if each.wavelengths is None else Channels.of(each.wavelengths) for each in self.instruments)

    @property
    def _run_channels(self) -> Channels:
        """Those of `result.wavelengths`, the budget and the radiation field."""
        shares = [instrument.wavelengths is None for instrument in self.instruments]
        return self._channels[shares.index(True) if any(shares) else 0]

    @functools.cached_property
    def _fingerprint(self) -> str:
        heating = [self._options, *vars(self).get("_enthalpies", ())] if self._options else []
        return fingerprint((self.wavelengths, self.sources, self.media, self.instruments, *heating))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_engines", "_settings")}

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        wavelengths = "each instrument's own" if self.wavelengths is None else describe_wavelengths(self.wavelengths)
        sections = {"wavelengths": [wavelengths], "sources": list(map(describe, self.sources)), "media": ["none"]}
        if self.media:
            sections["media"] = [
                f"{medium.total_mass.value:.4g} Msun of {describe(medium.mixture)} in {describe(medium.geometry)}"
                + ("" if medium.alignment is None else f", aligned by {describe(medium.alignment)}")
                for medium in self.media.media
            ]
            sections["grid"] = [describe(self.media.grid) if self.media.grid else "chosen for the light"]
        if self.dust_emission:
            sections["dust emission"] = [
                "in equilibrium" if self.dust_emission is True else describe(self.dust_emission)
            ]
        sections |= {"instruments": list(map(describe, self.instruments)), "packets": [f"{self.packets:,}"]}
        facts = [("" if row else label, text) for label, texts in sections.items() for row, text in enumerate(texts)]
        return Summary("Simulation", facts)


class SimulationView:
    """What the commands ask of a model: a run with their own ranks and signals, or only its set-up."""

    def __init__(self, model: Simulation) -> None:
        self.run, self.new_engine, self.memory_need = model._run, model._new_engine, model._memory_need
        self.setting, self.refined = model._setting, model._refined
        self.channels, self.run_channels = model._channels, model._run_channels
        self.observed_channels = model._observed_channels


def _require_distinct_names(instruments: Sequence[PeelOffInstrument]) -> None:
    seen: dict[str, str] = {}
    for name in (instrument.name for instrument in instruments):
        if (earlier := seen.get(name.casefold())) is not None:
            both = repr(name) if earlier == name else f"{earlier!r} and {name!r}, which many file systems take as one"
            raise ModelError(f"two instruments are named {both}: each needs its own name for its file")
        seen[name.casefold()] = name
