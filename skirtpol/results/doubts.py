"""When all scattered light of an instrument at a wavelength is in doubt, and what to tell the user."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skirtpol._checks import Floats
from skirtpol.results.records import InstrumentRecord, RunRecord
from skirtpol.results.stokes import Flag, listed_microns
from skirtpol.results.values import Doubts

FOUND_SHARE = 1 / 300  # of the expected light, which is itself good to a factor of 100
LEAST_ERROR = 0.005  # of the flux: the shape of smaller noise does not matter
MOST_DRIFT = 3.5
MOST_VOV = 0.3
MOST_OF_BOTH = 2.5, 0.15  # a drift and a variance of the variance that are too high together
MOST_MISSING = 0.01  # of the energy or of the packets
SIGMAS = 5


class Doubt(NamedTuple):
    flag: Flag
    label: str  # in a summary
    warning: str  # with a gap for the places


DOUBTS = (  # the gravest first
    Doubt(
        Flag.UNBALANCED,
        "missing energy",
        "the absorbed and the escaped light do not add up to what was emitted, or many packets were lost, for {}, so "
        "the fluxes may be far off: see result.budget, and lower the optical depth or albedo where light is trapped",
    ),
    Doubt(
        Flag.UNVISITED,
        "light not found",
        "the packets found far less scattered light than must reach {}: they missed the places that it comes from, so "
        "take it as a lower limit; send many more packets, or use smaller cells where the dust is thick",
    ),
    Doubt(
        Flag.HEAVY,
        "heavy packets",
        "a few heavy packets dominate the noise of {}, so the errors may be too small: send more packets",
    ),
    Doubt(
        Flag.DRIFTING,
        "drifting flux",
        "the scattered flux of {} still changes with the number of packets, so it may be off by many times its error: "
        "send ten times as many, and compare",
    ),
)


def doubts_about(record: InstrumentRecord, run: RunRecord) -> Doubts:
    flux, error, found = record.sed.scattered, record.sed.scattered_error, record.diagnostics
    matters = error > LEAST_ERROR * abs(flux)
    together = (found.drift > MOST_OF_BOTH[0]) & (found.vov > MOST_OF_BOTH[1])
    emitted, absorbed, escaped = run.budget
    gap = abs(emitted - absorbed - escaped) - SIGMAS * np.hypot.reduce(run.budget_error)
    holds = {
        Flag.UNBALANCED: (gap > MOST_MISSING * emitted) | (run.lost_packets > MOST_MISSING * run.packets),
        Flag.UNVISITED: (found.expected > 0) & (flux + error < FOUND_SHARE * found.expected),
        Flag.HEAVY: matters & ((found.vov > MOST_VOV) | together),
        Flag.DRIFTING: matters & (abs(found.drift) > MOST_DRIFT),
    }
    return np.sum([flag.value * where for flag, where in holds.items()], axis=0, dtype=np.uint8)


def places(doubts: Mapping[str, Doubts], wavelengths: Floats) -> list[tuple[Doubt, str]]:
    """The instruments and wavelengths of each doubt that holds. Each is named once, under its gravest doubt."""
    found, graver = [], 0
    for doubt in DOUBTS:
        named = [
            f"{name!r} ({listed_microns(wavelengths[where])})"
            for name, flags in doubts.items()
            if (where := flags & (graver | doubt.flag.value) == doubt.flag.value).any()
        ]
        graver |= doubt.flag.value
        if named:
            found.append((doubt, " and ".join(named)))
    return found
