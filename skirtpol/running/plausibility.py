"""Warnings about models that can be run, but are hardly what their author meant."""

from collections.abc import Iterable, Sequence

import astropy.units as u
import numpy as np

from skirtpol.errors import warn
from skirtpol.geometry.base import GeometryView
from skirtpol.instruments import PeelOffInstrument
from skirtpol.media import Medium
from skirtpol.sources.base import Emission, Source, reach_of

OUTSKIRTS = 0.1  # the share of a profile without an edge that may lie beyond an observer


def warn_of_near_observers(
    instruments: Sequence[PeelOffInstrument], sources: Sequence[Source], media: Sequence[Medium]
) -> None:
    reaches = [reach_of(source, OUTSKIRTS) for source in sources]
    reaches += [GeometryView(medium.geometry).reach(OUTSKIRTS) for medium in media if medium.total_mass > 0]
    size = max(reaches) * u.m
    if near := [instrument for instrument in instruments if instrument.distance < size]:
        others = f" (as do {len(near) - 1} more)" if len(near) > 1 else ""
        warn(
            f"instrument {near[0].name!r} at {near[0].distance:g} lies inside the model{others}, which reaches to "
            f"{size.to(near[0].distance.unit):.3g}. It sees the model from outside, in parallel projection, and its "
            "distance only scales fluxes and angles: check the unit of the distance"
        )


def warn_of_dark_sources(sources: Sequence[Source], emissions: Iterable[Sequence[Emission]]) -> None:
    """`emissions` are those of all sources, for each set of channels."""
    by_source = enumerate(zip(*emissions, strict=True))
    if dark := [index for index, own in by_source if not any(each.luminosities.any() for each in own)]:
        source = getattr(sources[dark[0]], "source", sources[dark[0]])  # inside a limit to its band
        others = f" (as are {len(dark) - 1} more)" if len(dark) > 1 else ""
        advice = "check its luminosity and its spectrum"
        if (table := getattr(getattr(source, "spectrum", None), "wavelengths", None)) is not None:
            first, last = np.sort(table.to_value(u.um))[[0, -1]]
            advice += f", which is tabulated from {first:g} to {last:g} um"
        warn(f"source {dark[0]} ({type(source).__name__}) is dark at every wavelength of the run{others}: {advice}")
