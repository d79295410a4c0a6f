"""The range of wavelengths over which the dust is heated and cools."""

from __future__ import annotations

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.bands import Band, Channels
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine.nodes import Nodes
from skirtpol.errors import ModelError
from skirtpol.media import Medium
from skirtpol.sources.background import Background
from skirtpol.sources.base import Source, emission_over

STEP = 0.05  # in ln λ
SHORTEST, LONGEST = 3e-7, 1e-2  # m; any dust emits within these
TAIL = 1e-4  # of the sources' light may be left out on the short side
MOST_OUTSIDE = 0.01  # of it may lie where the mixtures are not defined


def heating_nodes(sources: Sequence[Source], media: Sequence[Medium]) -> Nodes:
    """One bin, with all the light of the sources and of the dust."""
    ranges = np.array([MixtureView(medium.mixture).range for medium in media])
    first, last = ranges[:, 0].max(), ranges[:, 1].min()
    edges = np.union1d(np.geomspace(1e-11, 1, 51), np.clip([first, last], 1e-11, 1))
    # A background has no luminosity to weigh against that of the others.
    kinds = [[each for each in sources if not isinstance(each, Background)]]
    kinds += [[each] for each in sources if isinstance(each, Background)]
    shortest, outside = 1.0, 0.0
    for below in (np.append(0, np.cumsum(_powers(kind, edges))) for kind in kinds):
        if below[-1] > 0:
            shortest = min(shortest, edges[np.searchsorted(below, TAIL * below[-1], side="right") - 1])
            outside = max(outside, 1 - np.diff(np.interp([first, last], edges, below))[0] / below[-1])
    if outside > MOST_OUTSIDE or not first < min(last, LONGEST):
        raise ModelError(
            f"the mixtures are defined from {first * 1e6:g} to {last * 1e6:g} um, but {outside:.1%} "
            "of the sources' light, which must heat the dust, lies outside that: extend the opacities, or give the "
            "sources a TabulatedSpectrum that ends there"
        )
    ends = max(first, min(shortest, SHORTEST)), min(last, LONGEST)
    return Nodes.of(Channels.of([Band(ends * u.m)]), STEP)


def _powers(sources: Sequence[Source], edges: Floats) -> Floats:
    spans = np.array([edges[:-1], edges[1:]])
    emissions = [emission_over(source, np.sqrt(spans.prod(axis=0)), spans, clip=True) for source in sources]
    return sum((each.luminosities for each in emissions), np.zeros(len(edges) - 1)) * np.diff(edges)
