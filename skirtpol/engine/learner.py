"""Short runs that learn where the work is best spent.

They use random streams of their own and count work in cells crossed, so what they learn depends on the model alone:
not on the seed, the threads, the clock or the packets asked for. Their light is never part of a result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.scoring.pilots import Pilot
from skirtpol._core.scoring.tally import Tally
from skirtpol._core.transport import StopFlag, Transport, Workspace
from skirtpol.engine.first_maps import even_maps
from skirtpol.engine.importance import (
    PixelImportance,
    refined_maps,
    source_chances,
)
from skirtpol.engine.scene import Scene

P = TypeVar("P", bound=Pilot)

WORK_PER_PACKET = 1500  # cells; a round is cut short where packets cost more
PILOT_KEY = 0x70696C6F74


class Stopped(Exception):
    """The stop flag was raised."""


def reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-250)


class Learner(Generic[P]):
    """Rounds of packets, each steered by what the ones before it saw."""

    rounds: Sequence[int]  # of packets
    evenness: float  # 1 gives every pixel the same work, and 0 gives work in proportion to light
    faint: float  # of a frame's 90th percentile: fainter pixels get less work
    # The attributes that `learn` sets and that the plans need. They must pickle: `Lessons` hands them on.
    learnt: tuple[str, ...] = ("maps", "chances", "pixels", "images", "contribution", "work")

    def __init__(self, scene: Scene, shares: Floats, workspace: Workspace, stop: StopFlag) -> None:
        self.scene, self.shares, self.workspace, self.stop = scene, shares, workspace, stop
        self.count = len(shares)  # of the wavelengths over which packets are spread
        self.coarse = [frame.coarse() for frame in scene.frames]
        self.maps = even_maps(len(scene.emissions))
        self.chances = source_chances(shares)
        self.pixels = PixelImportance.even(self.coarse)
        # (wavelength, slot): fractions of the luminosity, had all scattering been isotropic
        self.images = np.zeros((len(shares), sum(frame.pixels + 1 for frame in self.coarse)))
        self.background = np.zeros_like(self.images)  # other light in the same pixels
        self.contribution = np.zeros(len(shares))  # of a new packet at each wavelength
        self.most_work = WORK_PER_PACKET
        self.work = 0.0  # of a packet, in cells

    def shorten(self, factor: float) -> None:
        """For light that gets few of the packets."""
        self.rounds = [int(packets * np.clip(factor, 0.2, 1)) for packets in self.rounds]

    def learn(self) -> None:
        evidence = 0.0
        for number, packets in enumerate(self.rounds):
            transport, pilot = self._pilot()
            tally, packets = self._run(transport, pilot, number, packets)
            self.work = float(pilot.by_stratum(tally)["work"].sum()) / packets
            correction = np.ones(len(self.shares))
            if self.contribution.any():
                self._update(pilot, tally, packets)
                # The kernel's estimate of a contribution is rough, so it is calibrated against the images.
                measured = pilot.by_stratum(tally)["contribution"].sum(axis=1) * self.count / packets
                expected = self.pixels.of(self.images)
                correction = np.where(measured > 0, measured * self.contribution * reciprocal(expected), 1)
            # The last round only calibrates, so that all that it finds is in the same units.
            if number < len(self.rounds) - 1:
                weight = packets * 2.0**number  # later rounds are better aimed
                evidence += weight
                self.images += weight / evidence * (np.maximum(self._images(tally, packets), 0) - self.images)
                light = self.images + self.background
                self.pixels = PixelImportance.from_images(self.coarse, light, self.evenness, self.faint)
            self.contribution = correction * self.pixels.of(self.images)

    def _pilot(self) -> tuple[Transport, P]:
        raise NotImplementedError

    def _update(self, pilot: P, tally: Tally, packets: int) -> None:
        self.maps = refined_maps(self.maps, pilot.by_bin(tally))
        self.chances = source_chances(self.shares, self.chances, pilot.by_stratum(tally))

    def _run(self, transport: Transport, pilot: Pilot, number: int, packets: int) -> tuple[Tally, int]:
        """Probes first, as the round is cut short where packets are costly. Returns how many were run."""
        tally, done, affordable = Tally(transport.slots), 0, packets
        for goal in (4, packets // 128, packets // 12, packets):
            count = min(goal, affordable) - done
            if count > 0 and not transport.run(tally, self.workspace, PILOT_KEY + number, done, count, self.stop):
                raise Stopped
            done += max(count, 0)
            affordable = int(packets * self.most_work * done / max(pilot.by_stratum(tally)["work"].sum(), 1))
        return tally, done

    def _images(self, tally: Tally, packets: int) -> Floats:
        return tally.values[: self.images.size, 0].reshape(self.images.shape) * (self.count / packets)
