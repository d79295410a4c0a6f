"""One run from start to end: set-up, then rounds in which each rank does one batch, until a goal is reached."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skirtpol._core import openmp
from skirtpol._estimates import RunEstimate
from skirtpol.engine import StopFlag, batch_size
from skirtpol.errors import RunError, warn
from skirtpol.running.checkpoints import Checkpoints, RunState
from skirtpol.running.options import Goal, Options
from skirtpol.running.phases import Phases, RunTallies
from skirtpol.running.progress import progress_display
from skirtpol.running.ranks import Ranks
from skirtpol.running.schedule import Schedule
from skirtpol.running.worker import Signals, Worker
from skirtpol.thermal.convergence import LANES
from skirtpol.thermal.heating import Heating, Lanes

HEATING = "heating "  # before the names of its arrays in a checkpoint
HEATING_TIME = 0.25  # of a time limit, after which the heating winds up
FEWEST_BATCHES = 32  # a time limit that passes during set-up still leaves a result with error bars

# Told whether the media must keep their own grid, it gives the engine and the digest of its grid.
EngineBuilder = Callable[[bool], tuple[Phases, str]]


@dataclass(frozen=True)
class Outcome:
    estimate: RunEstimate
    ended: str
    seed: int
    seconds: float
    corrections: tuple[str, ...]


class _Report(NamedTuple):
    """What a rank tells the others after a round, so that all take the same next step."""

    done: bool
    interrupted: bool
    out_of_time: bool
    checkpoint_due: bool


class Driver:
    """Runs on every rank. Rank 0 alone reads and writes files, shows progress, and ends up with the tallies."""

    _state: RunState
    _engine: Phases
    _tallies: RunTallies

    def __init__(self, options: Options, threads: int, ranks: Ranks, signals: Signals, *, started: float) -> None:
        self._options, self._threads, self._ranks, self._signals = options, threads, ranks, signals
        self._started = started
        self._is_root = ranks.rank == 0
        self._checkpoints = Checkpoints(options.checkpoint) if options.checkpoint and self._is_root else None
        self._progress = progress_display(options.progress and self._is_root)
        self._schedule = Schedule()
        self._worker = Worker()
        self._stop = StopFlag()
        self._error = math.inf
        self._packets_needed = math.inf  # for the target, by the last error

    def run(self, fresh: RunState, build_engine: EngineBuilder, usual_packets: int) -> Outcome | None:
        """`fresh` is the state of a run that starts from nothing. The outcome is None on all ranks but the first.

        Dust is heated as for `usual_packets` in a run that is not told how many to send.
        """
        self._require_same_request(fresh)
        self._state = self._ranks.on_root(lambda: self._starting_state(fresh))
        self._schedule = Schedule(self._state.frontier, self._state.missing)
        with self._worker:
            try:
                self._ranks.together(lambda: self._build(build_engine))
                self._engine.begin(self._state.seed, self._state.goal.packets or usual_packets)
                if self._engine.heating is not None:
                    self._heat(self._engine.heating)
                self._ranks.together(self._set_up)
                ended = self._run_whole_batches()
                self._ranks.together(self._require_packets)
                # Before any short batch, so that packets added later give the bits of one long run.
                self._save()
                if ended == "packets" and not self._ranks.on_root(self._run_short_batch):
                    ended = "interrupted" if self._ranks.on_root(lambda: self._signals.received) else "time_limit"
            finally:
                self._stop.set()
                self._progress.close()
            return self._ranks.everywhere(lambda: self._outcome(ended) if self._is_root else None)

    def _require_same_request(self, fresh: RunState) -> None:
        requests = self._ranks.together(lambda: (fresh, self._options.checkpoint is None))

        def compare() -> None:
            for rank, request in enumerate(requests):
                if request != requests[0]:
                    raise RunError(f"rank {rank} has another model, seed or options than rank 0: ranks share one run")

        self._ranks.together(compare)  # so that each rank knows that the others have failed too, and one reports it

    def _starting_state(self, fresh: RunState) -> RunState:
        options = self._options
        saved = self._checkpoints and self._checkpoints.open(resume=options.resume, overwrite=options.overwrite)
        if not (self._checkpoints and saved):
            return fresh
        asked = dataclasses.replace(fresh, seed=saved.seed if options.seed is None else options.seed)
        self._checkpoints.require_same_run(saved, asked)
        goal = options.goal
        if goal.packets is None and goal.target_error is None:
            goal = Goal(saved.goal.packets, saved.goal.target_error, goal.time_limit)
        if goal == Goal():
            goal = saved.goal
        held = Schedule(saved.frontier).packets
        if goal.packets is not None and goal.packets < held:
            raise RunError(
                f"the checkpoint {self._checkpoints.path} already holds {held} packets, more than the "
                f"{goal.packets} asked for: give the new total"
            )
        return dataclasses.replace(saved, goal=goal, version=asked.version)

    def _build(self, build_engine: EngineBuilder) -> None:
        if self._threads > 1 and not openmp.ENABLED:
            warn("skirtpol was built without OpenMP: transport runs on one thread")
        begun, saved = self._state.frontier > 0, self._state.grid
        self._engine, grid = self._worker.call(
            lambda: build_engine(begun and not saved), lambda: self._poll_set_up("building the grid")
        )
        if begun and grid != saved:
            warn("the checkpoint was made on another grid than is chosen now: the result will be a mean of the two")
        self._state = dataclasses.replace(self._state, grid=grid)

    def _heat(self, heating: Heating) -> None:
        """Each rank runs some lanes of every step, and all keep the whole state."""

        def own_lanes() -> Lanes:
            lanes = range(self._ranks.rank, LANES, self._ranks.size)
            step = f"heating, step {heating.progress.steps + 1:.0f}"
            return self._worker.call(
                lambda: heating.run_lanes(lanes, self._threads, self._stop), lambda: self._poll_set_up(step)
            )

        if saved := self._ranks.on_root(lambda: self._checkpoints and self._checkpoints.take(HEATING, heating.arrays)):
            heating.restore(saved)
        while not heating.is_done:
            parts = self._ranks.together(own_lanes)
            self._ranks.together(functools.partial(heating.end_step, parts))
            if self._ranks.on_root(lambda: self._elapsed > HEATING_TIME * (self._state.goal.time_limit or math.inf)):
                heating.packets = 0  # it still converges, with the fewest that it takes
        self._ranks.on_root(self._mark_start)

    @property
    def _heating_arrays(self) -> dict[str, np.ndarray]:
        heating = self._engine.heating if hasattr(self, "_engine") else None
        return {HEATING + name: array for name, array in heating.arrays.items()} if heating else {}

    def _mark_start(self) -> None:
        if self._checkpoints and not self._state.frontier:
            self._checkpoints.mark_start(self._state, self._heating_arrays)

    def _set_up(self) -> None:
        self._worker.call(self._engine.light_up, lambda: self._poll_set_up("preparing"))
        self._tallies = self._engine.new_tallies()
        if self._checkpoints and self._state.frontier:
            self._checkpoints.restore(self._tallies.arrays)
            self._checkpoints.warn_of(self._engine.corrections - set(self._state.corrections))
        elif not self._state.frontier:
            corrections = sorted(self._engine.corrections.union(self._state.corrections))
            self._state = dataclasses.replace(self._state, corrections=tuple(corrections))
        self._worker.call(
            lambda: self._engine.prepare(threads=self._threads, stop=self._stop), lambda: self._poll_set_up("preparing")
        )

    def _run_whole_batches(self) -> str:
        """Returns why they ended."""
        goal, schedule = self._state.goal, self._schedule
        has_target = goal.target_error is not None
        while True:
            if has_target and schedule.at_check and self._meets_target():
                return "target_error"
            indices = schedule.next_round(self._ranks.size, goal.packets, stop_at_checks=has_target)
            if not indices:
                return "packets"
            reports = self._run_round(indices)
            schedule.record(index for index, report in zip(indices, reports, strict=False) if report.done)
            if any(report.interrupted for report in reports):
                return "interrupted"
            if any(report.out_of_time for report in reports):
                return "time_limit"
            if reports[0].checkpoint_due:
                self._save()

    def _run_round(self, indices: list[int]) -> list[_Report]:
        def own_part() -> _Report:
            index = indices[self._ranks.rank] if self._ranks.rank < len(indices) else None
            done = index is not None and self._run_batch(index, batch_size(index))
            due = self._checkpoints is not None and self._checkpoints.due
            return _Report(done, bool(self._signals.received), self._out_of_time, due)

        return self._ranks.together(own_part)

    def _require_packets(self) -> None:
        if not self._schedule.packets:  # stopped before there was anything to keep
            raise KeyboardInterrupt

    def _run_short_batch(self) -> bool:
        packets = (self._state.goal.packets or 0) - self._schedule.packets
        return packets == 0 or self._run_batch(self._schedule.frontier, packets)

    def _run_batch(self, index: int, packets: int) -> bool:
        def batch() -> bool:
            return self._engine.run_batch(
                self._tallies,
                seed=self._state.seed,
                index=index,
                packets=packets,
                threads=self._threads,
                stop=self._stop,
            )

        self._poll_transport()
        return self._worker.call(batch, self._poll_transport)

    def _meets_target(self) -> bool:
        assert self._state.goal.target_error is not None
        self._ranks.drain(self._tallies.arrays)
        self._error = self._ranks.on_root(self._measure_error)
        excess = max(self._error / self._state.goal.target_error, 1.0)
        self._packets_needed = self._schedule.packets * excess * excess
        return self._error <= self._state.goal.target_error

    def _measure_error(self) -> float:
        return self._worker.call(lambda: self._engine.polarization_error(self._tallies))

    def _save(self) -> None:
        """Gather the tallies on rank 0, which writes them if it keeps a checkpoint."""
        began = time.monotonic()
        self._ranks.drain(self._tallies.arrays)
        state = dataclasses.replace(
            self._state,
            frontier=self._schedule.frontier,
            missing=tuple(self._schedule.missing),
            seconds=self._state.seconds + self._elapsed,
        )

        def write() -> None:
            if self._checkpoints:
                self._checkpoints.save(state, self._tallies.arrays | self._heating_arrays, began=began)

        self._ranks.on_root(write)

    def _poll_set_up(self, step: str) -> None:
        if self._checkpoints and (self._checkpoints.due or (self._signals.received and self._heating_arrays)):
            self._mark_start()
        if self._signals.received:
            raise KeyboardInterrupt
        self._progress.show(step)

    def _poll_transport(self) -> None:
        if self._signals.received or self._out_of_time:
            self._stop.set()
        goal, packets = self._state.goal, self._schedule.packets
        fraction = max(
            packets / min(goal.packets or math.inf, self._packets_needed), self._elapsed / (goal.time_limit or math.inf)
        )
        error = f", error {self._error:.2g}" if math.isfinite(self._error) else ""
        self._progress.show(f"{packets:.3g} packets{error}", fraction)

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def _out_of_time(self) -> bool:
        limit = self._state.goal.time_limit
        return limit is not None and self._elapsed >= limit and self._schedule.frontier >= FEWEST_BATCHES

    def _outcome(self, ended: str) -> Outcome:
        estimate = self._worker.call(lambda: self._engine.estimate(self._tallies))
        target = self._state.goal.target_error
        if ended == "interrupted":
            warn(f"the run was interrupted: the result is valid, but holds only {estimate.packets} packets")
        elif ended != "target_error" and target and (error := self._measure_error()) > target:
            warn(f"the run ended with an error of {error:.2g}, above its target of {target:g}")
        if estimate.lost_packets:
            warn(
                f"{estimate.lost_packets} packets were lost, in a run of {estimate.packets}: "
                "their light is missing from the result"
            )
        return Outcome(estimate, ended, self._state.seed, self._state.seconds + self._elapsed, self._state.corrections)
