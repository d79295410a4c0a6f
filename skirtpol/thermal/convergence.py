"""When the iteration of the temperatures has converged, and how many packets each step gets.

Each step leaves a factor `rate` of the error before it, so what remains after a change d is d × rate / (1 - rate).
Steps are thrown away until that is small. Later ones are averaged, and a further drift starts that anew.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats

LANES = 32  # independent batches in a step
TOLERANCE = 0.002  # of the temperatures, before the averaging, which shrinks it further
SIGMAS = 4.5
SLOPE = 5  # d ln(power) / d ln T, roughly
USUAL_RATE, WORST_RATE = 0.6, 0.85
MOST_STEPS = 100
FEWEST_PACKETS = 2**16
WORK_PER_PACKET = 3000  # cells: fewer packets are sent where they cost more
MOST_NOISE = 0.05  # of the power in a typical cell, above which the short side of the emission would be biased
MOST_EXTRA = 4  # times the packets, to get there


@dataclass
class Progress:
    """All of it is saved in checkpoints, as numbers."""

    steps: float = 0
    packets: float = 0  # in all steps
    averaged: float = 0  # in those that are averaged
    last: float = 0  # in the last one
    work: float = 0  # of a packet
    remaining: float = 1
    change: float = 0  # the last that stood out from the noise
    rate: float = USUAL_RATE
    noise: float = 1
    is_averaging: float = False

    def wanted(self, packets: int) -> float:
        """For the average, in a run of so many packets."""
        return max(packets, FEWEST_PACKETS) * min(WORK_PER_PACKET / max(self.work, 1), 1)

    def lacking(self, packets: int) -> float:
        """The packets that the average still needs."""
        wanted = self.wanted(packets)
        needed = min(max(wanted, self.averaged * (self.noise / MOST_NOISE) ** 2), MOST_EXTRA * wanted)
        return max(needed - self.averaged, 0) * (self.averaged < 0.9 * needed)

    def is_done(self, packets: int) -> bool:
        return self.steps >= MOST_STEPS or (bool(self.is_averaging) and not self.lacking(packets))

    def next_lane(self, packets: int) -> int:
        """The packets in each lane of the next step."""
        wanted = self.wanted(packets)
        count = wanted / (64 if self.remaining > 0.05 else 16)
        if self.is_averaging:
            count = min(max(wanted / 8, self.averaged) if self.rate > 0.05 else np.inf, self.lacking(packets))
        if self.steps == 1:  # the first step in which light is emitted again, at an unknown cost
            count = min(count, 1024)
        elif self.work > WORK_PER_PACKET / 10:
            count = min(count, 8 * self.last)
        count = min(count, max(64 * self.last, FEWEST_PACKETS))  # so that a time limit is noticed
        return int(np.clip(np.ceil(count / LANES), 4, 2**24))

    def record(self, change: float, feedback: float) -> bool:
        """Judge a step by the share of its heating that the dust caused. Returns whether to add it to the last."""
        ceiling = min(2 * feedback, WORST_RATE)
        if self.is_averaging and change <= TOLERANCE:
            self.remaining *= min(self.rate + 0.2, 1)
            return True
        if change > 0:
            self.rate = float(np.clip(change / self.change if self.change else USUAL_RATE, 0.5, WORST_RATE))
        self.rate = min(self.rate, ceiling)
        self.remaining = change * self.rate / (1 - self.rate) if change > 0 else self.remaining * self.rate
        self.change, self.is_averaging, self.averaged = change, self.remaining < TOLERANCE, 0
        return False


def significant_change(old: Floats, new: Floats) -> float:
    """The largest change of temperature that stands out from the noise, between powers (region, lane)."""
    means, variance = np.array([old.mean(axis=1), new.mean(axis=1)]), (old.var(axis=1) + new.var(axis=1)) / (LANES - 1)
    stands_out = np.abs(means[1] - means[0]) > SIGMAS * np.sqrt(variance)
    ratios = means[:, stands_out].max(axis=0) / np.maximum(means[:, stands_out].min(axis=0), 1e-300)
    return float(min(np.log(ratios.max(initial=1)) / SLOPE, 1))
