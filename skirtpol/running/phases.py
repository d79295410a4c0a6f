"""A run as a list of phases: the heating, if any, and then each kind of light for each set of channels."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._estimates import InstrumentEstimate, RunEstimate, TemperatureEstimate
from skirtpol.engine import Engine, Scene, StopFlag, Tallies
from skirtpol.engine.estimation import typical_error
from skirtpol.running.parts import Group, Part, ThermalPart
from skirtpol.thermal.adding import darkened
from skirtpol.thermal.dust import WarmDust
from skirtpol.thermal.heating import Heating

PIXELS_PER_WORK, MOST_WORK = 1500, 16  # of a channel with images, over one without
# Light that is a smaller share of all that an instrument sees gets fewer packets: without an image, and with one.
FULL_EFFORT = 0.3, 0.003
LEAST_EFFORT, MOST_EFFORT = 0.02, 8
FAINT = 3e-3  # of the peak of an SED: above it, light in the shade gets more packets
NEGLIGIBLE = 1e-3  # of those shares: such light gets no plan of its own


class RunTallies:
    """The tallies of all parts. A run of one part has no other arrays than that part's."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts: list[Tallies] = [part.engine.new_tallies() for part in parts]
        self.arrays: dict[str, NDArray[Any]] = {
            part.name + name: array
            for part, own in zip(parts, self.parts, strict=True)
            for name, array in own.arrays.items()
        }
        if len(parts) > 1:
            self.arrays["packets"] = np.zeros(1)


class Phases:
    """The first group has the channels of the run. With warm dust, `begin` and then `light_up` come before the rest."""

    def __init__(
        self, groups: Sequence[Group], dust: WarmDust | None, threads: int, *, plain: bool, radiation_field: bool
    ) -> None:
        self.groups, self._dust, self._threads = groups, dust, threads
        self._plain, self._radiation_field = plain, radiation_field
        self.heating: Heating | None = None
        self._temperatures: TemperatureEstimate | None = None
        self._parts: list[Part] = []
        self._shares = np.ones(1)
        if dust is None:
            self.light_up()

    @property
    def scene(self) -> Scene:
        return self._parts[0].engine.scene

    @property
    def engines(self) -> list[Engine]:
        return [part.engine for part in self._parts]

    @property
    def corrections(self) -> set[str]:
        return set().union(*(part.engine.corrections for part in self._parts))

    def begin(self, seed: int, packets: int) -> None:
        """Start a run. Its `heating`, if there is one, has steps left to do."""
        if self._dust is not None and self._dust.furnace is not None:
            self.heating, self._parts = Heating(self._dust.furnace, seed, packets), []

    def light_up(self) -> None:
        """Make the parts, and share the packets between them."""
        if self._parts:
            return
        warmth, self._temperatures = self._dust.settle(self.heating) if self._dust else (None, None)
        seed, packets = (self.heating.seed, self.heating.packets) if self.heating else (0, 0)
        works = []
        for number, group in enumerate(self.groups):
            options = {"plain": self._plain, "radiation_field": self._radiation_field and number == 0}
            name, parts = f"{number} " if number else "", []
            if group.emissions:
                parts.append(Part(name, group, group.emissions, self._threads, **options))
            if self._dust and warmth:
                glow = self._dust.glow(group.optics, warmth)
                parts.append(ThermalPart(f"{name}thermal ", group, glow, self._threads, seed, packets, **options))
                if not options["radiation_field"]:
                    _spare_faint_light(group, parts)
            work = min(1 + max(frame.pixels for frame in group.frames) / PIXELS_PER_WORK, MOST_WORK)
            works += [work * part.engine.efforts.sum() for part in parts]
            self._parts += parts
        self._shares = np.divide(works, sum(works))

    def prepare(self, *, threads: int, stop: StopFlag) -> bool:
        return all(part.engine.prepare(threads=threads, stop=stop) for part in self._parts)

    def new_tallies(self) -> RunTallies:
        return RunTallies(self._parts)

    def run_batch(
        self, tallies: RunTallies, *, seed: int, index: int, packets: int, threads: int, stop: StopFlag
    ) -> bool:
        """Add one batch to the tallies. Returns False, leaving them as they were, if it was stopped."""
        counts, engines = [max(round(packets * share), 1) for share in self._shares], [p.engine for p in self._parts]
        try:
            for engine, count in zip(engines, counts, strict=True):
                if not engine.send(seed=seed, index=index, packets=count, threads=threads, stop=stop):
                    return False
            for engine, own, count in zip(engines, tallies.parts, counts, strict=True):
                engine.fold(own, index, count, threads)
        finally:
            for engine in engines:
                engine.forget()
        tallies.arrays.get("packets", np.zeros(1))[0] += packets
        return True

    def estimate(self, tallies: RunTallies) -> RunEstimate:
        estimates = [part.estimate(own) for part, own in zip(self._parts, tallies.parts, strict=True)]
        stellar: dict[int, InstrumentEstimate] = {}
        thermal: dict[int, InstrumentEstimate] = {}
        for part, estimate in zip(self._parts, estimates, strict=True):
            kind = thermal if isinstance(part, ThermalPart) else stellar
            kind.update(zip(part.group.instruments, estimate.instruments, strict=True))
        own = [each for part, each in zip(self._parts, estimates, strict=True) if part.group is self.groups[0]]
        sums = {
            name: functools.reduce(operator.add, (getattr(each, name) for each in own))
            for name in ("budget", "budget_variance", "absorbed", "mean_intensity")
            if getattr(own[0], name) is not None
        }
        order = sorted(stellar or thermal)
        return replace(
            own[0],
            packets=int(tallies.arrays.get("packets", [own[0].packets])[0]),
            lost_packets=sum(each.lost_packets for each in estimates),
            instruments=tuple(stellar[index] if stellar else darkened(thermal[index]) for index in order),
            thermal=tuple(thermal[index] for index in order) if thermal else None,
            temperatures=self._temperatures,
            **sums,
        )

    def polarization_error(self, tallies: RunTallies) -> float:
        """The largest over frames and channels. That of the temperatures is left out, as packets cannot lower it."""
        worst, pairs = 0.0, list(zip(self._parts, tallies.parts, strict=True))
        for group in self.groups:
            for index in range(len(group.frames)):
                lights = [part.light(own, index) for part, own in pairs if part.group is group]
                worst = max(worst, typical_error(lights, tallies.parts[0].batches))
        return worst


def _spare_faint_light(group: Group, parts: Sequence[Part]) -> None:
    """Starlight hardly counts in the far infrared, and the dust's light in the ultraviolet."""
    sampled, seen = map(np.array, zip(*(part.rough_light() for part in parts), strict=True))
    full = np.array([FULL_EFFORT[bool(frame.pixels)] for frame in group.frames]) * seen.sum(axis=0)
    powers = seen.sum(axis=0) * group.optics.nodes.centres[:, None]
    is_bright = powers > FAINT * powers.max(axis=0)
    for part, own in zip(parts, sampled, strict=True):
        shares = own / np.maximum(full, np.maximum(own, 1e-300))
        hardship = np.where(is_bright, np.sqrt(part.engine.shade()).clip(1, MOST_EFFORT), 1)
        part.engine.spare(np.max(np.sqrt(shares) * hardship, axis=1).clip(LEAST_EFFORT), shares < NEGLIGIBLE)
