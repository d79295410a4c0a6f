"""Warm dust and backgrounds where grains are aligned: the light along rays then has Q, U and V."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.aligned.glow import OrderedSightlines, WarmGrains
from skirtpol._core.aligned.media import COSINES
from skirtpol._core.sightlines import Sightlines
from skirtpol.dust.alignment import ABSORPTION, ABSORPTION_DICHROISM
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine.alignment import section_table
from skirtpol.engine.nodes import NodeOptics
from skirtpol.thermal.glow import Glow

SHARPNESS = 5  # tiles of the sky follow Q and U this many times as closely as I


def warm_grains(optics: NodeOptics, glow: Glow | None) -> WarmGrains:
    """Without a glow there are no populations, and the dust only hides a background."""
    aligned, nodes = optics.aligned, len(optics.extinction)
    assert aligned is not None
    assert optics.media is not None
    media = glow.grains.media if glow else np.zeros(0, dtype=np.intc)
    absorption = glow.grains.absorption if glow else np.zeros((nodes, 0))
    fields = np.full(len(media), -1, dtype=np.intc)
    shapes = np.zeros((len(aligned.leaders), len(media), len(COSINES), 2), dtype=np.float32)
    for number, medium in enumerate(aligned.fields):
        populations, mixture = np.flatnonzero(media == medium), MixtureView(optics.media.mixtures[medium])
        for row, node in enumerate(aligned.leaders if glow and len(populations) else ()):
            parts = mixture.aligned_populations(optics.nodes.wavelengths[node], glow.grains.size_bins[medium])  # type: ignore[union-attr]
            for population, sections in zip(populations, parts, strict=True):
                if sections is not None and sections.any() and (own := absorption[node, population]) > 0:
                    table = section_table(sections)[[ABSORPTION, ABSORPTION_DICHROISM]]
                    shapes[row, population], fields[population] = (
                        table.T * optics.media.density_scale[medium] / own,
                        number,
                    )
    return WarmGrains(
        aligned.media,
        absorption=np.ascontiguousarray(absorption.T),
        media=media,
        fields=fields,
        rungs=glow.palette.rows if glow else np.zeros((len(optics.density), 0), dtype=np.float32),
        planck=glow.palette.table if glow else np.zeros((2, nodes)),
        shapes=shapes,
        rows=aligned.rows.astype(np.intc),
    )


class PolarizedSightlines:
    """The nodes' light, times their `weights`, adds up in their `bands`.

    The errors that temperatures cause are taken, in proportion, from the `usual` sightlines for random orientation.
    """

    def __init__(
        self, usual: Sightlines, grains: WarmGrains, nodes: NDArray, weights: Floats, bands: NDArray, background: Floats
    ) -> None:
        self._usual, self._weights, self._bands = usual, weights, bands
        self._ordered = OrderedSightlines(grains, nodes.astype(np.intc), background[nodes])

    def integrate(
        self, origins: Floats, direction: Floats, north: Floats, weights: Floats, rows: NDArray
    ) -> tuple[Floats, Floats]:
        """As `Sightlines.integrate`, but the bands of I are followed by those of Q, U and V."""
        by_node, usual = self._ordered.integrate(origins, direction, north) * self._weights[:, None], self._usual
        lights, starts = np.zeros((len(origins), 4, usual.bands)), np.flatnonzero(np.diff(self._bands, prepend=-1))
        lights[:, :, self._bands[starts]] = np.add.reduceat(by_node, starts, axis=1).swapaxes(1, 2)
        draws = np.zeros((rows.max() + 1, usual.bands, 0))
        if usual.draws:
            intensities, draws = usual.integrate(origins, direction, weights, rows)
            sums = np.zeros((len(draws), 2, usual.bands))
            np.add.at(sums, rows, np.stack([lights[:, 0], intensities], axis=1) * weights[:, None, None])
            draws = draws * (sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.inf))[..., None]
        return lights.reshape(len(origins), -1), draws


def polarized_colours(lights: Floats) -> Floats:
    """From `PolarizedSightlines`: the intensities, and after them positive sums that vary where Q and U do."""
    i, q, u, _ = np.split(lights, 4, axis=1)
    level = np.abs(i) + SHARPNESS * np.hypot(q, u)
    return np.hstack([i, level + SHARPNESS * q, level + SHARPNESS * u])
