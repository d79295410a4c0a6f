"""When all scattered light of an instrument at a wavelength is in doubt, and what to tell the user."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.results.records import GLOW_SHARE, LEAST_ERROR, SIGMAS, InstrumentRecord, RunRecord
from skirtpol.results.stokes import Flag, listed_microns
from skirtpol.results.values import Doubts

FOUND_SHARE = 1 / 300  # of the expected light, which is itself good to a factor of 100
MOST_DRIFT = 3.5
MOST_VOV = 0.3
MOST_OF_BOTH = 2.5, 0.15  # a drift and a variance of the variance that are too high together
MOST_MISSING = 0.01  # of the energy or of the packets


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


def doubts_about(record: InstrumentRecord, run: RunRecord, *, scattered_alone: bool = False) -> Doubts:
    """Each kind of light is judged by itself, and counts where it could change the sum of them.

    Direct starlight never makes scattered light negligible, since an image parts the two. The dust's direct light
    comes from the same places, and can.
    """
    parts, glow = record.parts or (record,), record.sed.glow
    light = sum(abs(part.sed.scattered) for part in parts)
    least = LEAST_ERROR * (light if glow is None or scattered_alone else light + GLOW_SHARE * abs(glow))
    at_rest = record.channels.centres / (1 + record.instrument.redshift)
    doubts = Flag.UNBALANCED.value * _unbalanced(run, at_rest).astype(np.uint8)
    for part in parts:
        flux, error, found = part.sed.scattered, part.sed.scattered_error, part.diagnostics
        together = (found.drift > MOST_OF_BOTH[0]) & (found.vov > MOST_OF_BOTH[1])
        doubts[(found.expected > least) & (flux + error < FOUND_SHARE * found.expected)] |= Flag.UNVISITED.value
        doubts[(error > least) & ((found.vov > MOST_VOV) | together)] |= Flag.HEAVY.value
        doubts[(error > least) & (abs(found.drift) > MOST_DRIFT)] |= Flag.DRIFTING.value
    return doubts


def _unbalanced(run: RunRecord, metres: Floats) -> NDArray[np.bool_]:
    """An instrument's own wavelength is judged by the run's on either side of it."""
    emitted, absorbed, escaped = run.budget
    gap = abs(emitted - absorbed - escaped) - SIGMAS * np.hypot.reduce(run.budget_error)
    order = np.argsort(run.wavelengths)
    near = np.interp(metres, run.wavelengths[order], (gap > MOST_MISSING * emitted)[order], left=0, right=0)
    return (near > 1e-9) | (run.lost_packets > MOST_MISSING * run.packets)


def places(doubts: Mapping[str, tuple[Doubts, Floats]]) -> list[tuple[Doubt, str]]:
    """The instruments and wavelengths of each doubt that holds. Each is named once, under its gravest doubt."""
    found, graver = [], 0
    for doubt in DOUBTS:
        named = [
            f"{name!r} ({listed_microns(wavelengths[where])})"
            for name, (flags, wavelengths) in doubts.items()
            if (where := flags & (graver | doubt.flag.value) == doubt.flag.value).any()
        ]
        graver |= doubt.flag.value
        if named:
            found.append((doubt, " and ".join(named)))
    return found
