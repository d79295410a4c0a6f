"""Warm cells as a source of packets."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sampling.cell_emitter import CellSampler
from skirtpol.engine.nodes import NodeOptics
from skirtpol.grids.base import GridView
from skirtpol.sources.base import Emission
from skirtpol.thermal.grains import Grains, Warmth
from skirtpol.thermal.palette import Palette, between


class Glow:
    """The light of the dust at some nodes. `depths` of the cells times `ratios` of the nodes tell how hidden it is.

    `luminosities` is L_λ of all dust. That of the `emission` counts hidden dust less, and its weights make up for it.
    `draws` (node, draw) are its errors from those of the temperatures.
    """

    def __init__(
        self, optics: NodeOptics, grains: Grains, warmth: Warmth, palette: Palette, depths: Floats, ratios: Floats
    ) -> None:
        self.optics, self.grains, self.warmth, self.palette, table = optics, grains, warmth, palette, palette.table
        masses = optics.density[:, grains.media] * GridView(optics.grid).volumes()[:, None] * (palette.rows >= 0)
        cells, populations = np.nonzero(masses)
        if not len(cells):  # any entry will do
            cells = populations = np.zeros(1, dtype=np.intp)
        masses, rows = masses[cells, populations], np.maximum(palette.rows[cells, populations], 0)

        on_rows, below = np.zeros((len(table), len(grains.media))), rows.astype(np.intp)
        np.add.at(on_rows, (below, populations), masses * (1 + below - rows))
        np.add.at(on_rows, (below + 1, populations), masses * (rows - below))
        self.luminosities = 4 * np.pi * np.sum(np.einsum("rn,rp->np", table, on_rows) * grains.absorption, axis=1)

        octaves = np.frexp(depths[cells] * ratios.max())[1].clip(0, 127)
        keys = (populations * 128 + octaves) * 2**24 + palette.groups[below]
        order = np.argsort(keys, kind="stable")
        cells, masses, rows = cells[order], masses[order] + 1e-300, rows[order]
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sizes, totals = np.diff(starts, append=len(cells)), np.add.reduceat(masses, starts)
        tops = np.maximum.reduceat(rows, starts)
        brightest, last = between(table, tops).T, tops.astype(np.intp)
        # Far more is hidden, but a steeper law would give weights that the sampling plans cannot tame.
        seen = (1 + np.outer(ratios, np.minimum.reduceat(depths[cells], starts)) / 2) ** -4.0
        areas = 4 * np.pi * totals * grains.absorption[:, populations[order][starts]] * seen
        areas *= (self.luminosities > 0)[:, None]
        chances = np.cumsum(np.column_stack([np.zeros(len(areas)), areas * brightest]), axis=1)
        visible = chances[:, -1].copy()

        def drawn(responses: Floats, errors: NDArray[np.float32]) -> Floats:
            shifts = [np.add.reduceat(masses * column[cells], starts) / totals for column in errors.T]
            return np.einsum("ng,dg->nd", areas * responses, np.reshape(shifts, (-1, len(starts))))

        self.draws = drawn((table[last + 1] - table[last]).T * palette.rates[last], warmth.deviations)
        if warmth.hardenings.size:
            self.draws += drawn(brightest * palette.tilts[palette.sheets[last]].T, warmth.hardenings)
        chances[visible == 0] = np.arange(len(starts) + 1)
        entries = np.append(0, np.cumsum(masses / np.repeat(totals, sizes)))
        sampler = CellSampler(
            grid=optics.cells,
            groups=np.ascontiguousarray(chances / chances[:, -1:]),
            entries=entries / entries[-1],
            cells=cells.astype(np.intc),
            rows=rows,
            table=table,
            weights=np.ascontiguousarray(1 / np.maximum(seen * brightest, 1e-300)),
        )
        self.emission = Emission(
            sampler=sampler,
            luminosities=visible,
            axisymmetric=GridView(optics.grid).axisymmetric,
            flips=warmth.flips,
            along_rays=True,
        )
