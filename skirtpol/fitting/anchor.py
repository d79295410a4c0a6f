"""A model that is set up in full, and whose grid and sampling plans serve the models near it."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from skirtpol.engine import Lessons, StopFlag
from skirtpol.engine.batches import LARGEST_POWER, PER_SIZE
from skirtpol.errors import SkirtpolWarning
from skirtpol.fitting.placing import Placement
from skirtpol.results.result import Result, new_result
from skirtpol.running.phases import Phases
from skirtpol.simulation import Simulation, SimulationView
from skirtpol.thermal.convergence import LANES

BATCH, FIRST_BATCH = 2**LARGEST_POWER, PER_SIZE * (LARGEST_POWER + 1)  # from there on, all batches have that size
HEATING_PACKETS = 10_000  # for the temperatures from which the plans are learnt


class Anchor:
    """It pickles with its plans, and builds its grid again where it is needed."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = copy.copy(simulation)  # which has not been set up
        self._lessons: dict[str, Lessons] = {}
        self._is_prepared, self._threads = False, 1

    def __getstate__(self) -> dict[str, Any]:
        return {"_simulation": self._simulation, "_lessons": self._lessons, "_is_prepared": False, "_threads": 1}

    @property
    def doubts(self) -> list[str]:
        """The warnings of its set-up, such as that of a grid that is too coarse."""
        return self._set_up[1]

    def runs(
        self, simulation: Simulation | None, packets: int, seeds: Iterable[int], threads: int, stop: StopFlag
    ) -> Iterator[Result]:
        """One for each seed, of a nearby model or else of its own. They have values, but no errors to speak of."""
        self._threads = threads
        phases = self._set_up[0]
        if not self._is_prepared:
            self._prepare(phases, 0, HEATING_PACKETS, stop)
            self._lessons, self._is_prepared = {engine.name: engine.lessons for engine in phases.engines}, True
        if simulation is not None:
            phases = self._phases_of(copy.copy(simulation))
        for seed in seeds:
            self._prepare(phases, seed, packets, stop)
            yield self._run(simulation or self._simulation, phases, seed, packets, stop)

    @cached_property
    def _set_up(self) -> tuple[Phases, list[str]]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            phases = SimulationView(self._simulation).new_engine(self._threads, False, False)
        return phases, list(dict.fromkeys(str(each.message) for each in caught if each.category is SkirtpolWarning))

    @cached_property
    def _placement(self) -> Placement | None:
        media, setting = self._simulation.media, SimulationView(self._simulation).setting(False)
        return Placement(media, setting, self._threads) if media else None

    def _phases_of(self, simulation: Simulation) -> Phases:
        view = SimulationView(simulation)
        setting, media = view.setting(False), simulation.media
        if media and self._placement and (gridded := self._placement.of(media, setting)):
            setting.adopt(gridded)
        return view.new_engine(self._threads, False, False)

    def _prepare(self, phases: Phases, seed: int, packets: int, stop: StopFlag) -> None:
        phases.begin(seed, packets)
        while (heating := phases.heating) and not heating.is_done and not stop.is_set():
            heating.end_step([heating.run_lanes(range(LANES), self._threads, stop)])
        if stop.is_set():
            raise KeyboardInterrupt
        phases.light_up()
        for engine in phases.engines:
            if engine.name in self._lessons:
                engine.take_over(self._lessons[engine.name])
        if not phases.prepare(threads=self._threads, stop=stop):
            raise KeyboardInterrupt

    def _run(self, simulation: Simulation, phases: Phases, seed: int, packets: int, stop: StopFlag) -> Result:
        """In batches as large as can be, which are stratified best."""
        tallies, view = phases.new_tallies(), SimulationView(simulation)
        for own in tallies.parts:  # groups serve the errors alone, and are slow to turn into them
            own.arrays |= {name: own.arrays[name][:1] for name in ("groups", "group_packets")}
        for index, sent in enumerate(range(0, packets, BATCH), FIRST_BATCH):
            count = min(packets - sent, BATCH)
            if not phases.run_batch(tallies, seed=seed, index=index, packets=count, threads=self._threads, stop=stop):
                raise KeyboardInterrupt
        return new_result(
            phases.estimate(tallies),
            wavelengths=view.run_channels.centres,
            instruments=simulation.instruments,
            channels=view.observed_channels,
            seeds=(seed,),
            fingerprint="",
            ended="packets",
            plain=False,
            grid_mass=np.zeros(0),
            model_mass=np.zeros(0),
            seconds=None,
            grid=phases.scene.grid,
        )
