"""Warm cells as a source of packets."""

from __future__ import annotations

import math

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.cell_emitter import CellSampler
from skirtpol.engine.nodes import NodeOptics
from skirtpol.grids.base import GridView
from skirtpol.sources.base import Emission
from skirtpol.sources.spectra import SECOND_RADIATION_CONSTANT
from skirtpol.thermal.grains import Grains, Warmth, black_body

STEP = 0.002  # in ln T: between two rungs B is linear to 0.05% up to h ν = 30 k T
GROUP_STEP = 0.06  # likewise, for the groups of the sampler
RANGE = 1e4  # dust that is colder than the hottest by more gives no light
DARK = 150.0  # h ν / k T of the hottest dust, from which on there is no light


class Glow:
    """The light of the dust at some nodes. `depths` of the cells times `ratios` of the nodes tell how hidden it is.

    `luminosities` is L_λ of all dust. That of the `emission` counts hidden dust less, and its weights make up for it.
    `draws` (node, draw) are its errors from those of the temperatures.
    """

    def __init__(self, optics: NodeOptics, grains: Grains, warmth: Warmth, depths: Floats, ratios: Floats) -> None:
        self.optics, self.grains, self.warmth, wavelengths = optics, grains, warmth, optics.nodes.wavelengths
        hottest = float(warmth.temperatures.max(initial=0))
        masses = optics.density[:, grains.media] * GridView(optics.grid).volumes()[:, None]
        cells, populations = np.nonzero((warmth.temperatures > hottest / RANGE) & (masses > 0))
        if not len(cells):  # any entry will do
            cells = populations = np.zeros(1, dtype=np.intp)
        masses, temperatures = masses[cells, populations], np.maximum(warmth.temperatures[cells, populations], 1e-3)
        self.coldest = float(temperatures.min()) * math.exp(-STEP)
        rungs = np.log(temperatures.astype(float) / self.coldest) / STEP
        ladder = self.coldest * np.exp(STEP * np.arange(int(rungs.max()) + 2))
        self.planck = black_body(wavelengths, ladder[:, None]) * (
            wavelengths * hottest * DARK > SECOND_RADIATION_CONSTANT
        )

        on_ladder, below = np.zeros((len(ladder), len(grains.media))), rungs.astype(np.intp)
        np.add.at(on_ladder, (below, populations), masses * (1 + below - rungs))
        np.add.at(on_ladder, (below + 1, populations), masses * (rungs - below))
        self.luminosities = 4 * np.pi * np.sum(np.einsum("rn,rp->np", self.planck, on_ladder) * grains.absorption, 1)

        octaves = np.frexp(depths[cells] * ratios.max())[1].clip(0, 127)
        keys = (populations * 128 + octaves) * 2**20 + (rungs * (STEP / GROUP_STEP)).astype(np.intp)
        order = np.argsort(keys, kind="stable")
        cells, masses, temperatures = cells[order], masses[order] + 1e-300, temperatures[order]
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sizes, totals = np.diff(starts, append=len(cells)), np.add.reduceat(masses, starts)
        tops = np.maximum.reduceat(temperatures, starts).astype(float)
        light = 4 * np.pi * totals * grains.absorption[:, populations[order][starts]]
        light *= black_body(wavelengths[:, None], tops) * (self.luminosities > 0)[:, None]
        # Far more is hidden, but a steeper law would give weights that the sampling plans cannot tame.
        seen = (1 + np.outer(ratios, np.minimum.reduceat(depths[cells], starts)) / 2) ** -4.0
        chances = np.cumsum(np.column_stack([np.zeros(len(light)), light * seen]), axis=1)
        visible = chances[:, -1].copy()
        x = SECOND_RADIATION_CONSTANT / (wavelengths[:, None] * tops)
        shifts = [np.add.reduceat(masses * column[cells], starts) / totals for column in warmth.deviations.T]
        self.draws = np.einsum("ng,dg->nd", light * seen * x / -np.expm1(-x), np.reshape(shifts, (-1, len(starts))))
        chances[visible == 0] = np.arange(len(starts) + 1)
        entries = np.append(0, np.cumsum(masses / np.repeat(totals, sizes)))
        sampler = CellSampler(
            grid=optics.cells,
            groups=chances / chances[:, -1:],
            entries=entries / entries[-1],
            cells=cells.astype(np.intc),
            temperatures=temperatures,
            hottest=tops,
            wavelengths=wavelengths,
            weights=1 / seen,
        )
        self.emission = Emission(
            sampler=sampler,
            luminosities=visible,
            axisymmetric=GridView(optics.grid).axisymmetric,
            flips=warmth.flips,
            along_rays=True,
        )
