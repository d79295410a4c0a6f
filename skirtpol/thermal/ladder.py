"""What grains emit at each temperature, in the thinned medium through which the heating packets move."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.heating import MOST_LEVELS
from skirtpol.thermal.grains import black_body

COLDEST, STEP, RUNGS = 0.1, 0.03, 480  # K; in ln T; up to 170 000 K
STRIDE = 0.1  # the longest flights, over the depth at which they are made
# Turning packets back adds 0.71 optical depths for each unit by which Z rises, and Z is 0.72 STRIDE × depth on average.
EASING = 1 / (1 + 0.71 * 0.72 * STRIDE)


class Ladder:
    """`depths` of the cells times `ratios` of the nodes are optical depths. `absorption` is (node, population)."""

    def __init__(self, wavelengths: Floats, widths: Floats, absorption: Floats, depths: Floats, ratios: Floats) -> None:
        unit = 1 / (STRIDE * ratios.max()) if ratios.any() else np.inf
        self.levels = (np.frexp(depths / unit)[1] - 1).clip(0, MOST_LEVELS - 1).astype(np.uint8)
        self.exposures = 0.25 ** self.levels.astype(float)  # roughly how much the light of each cell counts outside
        floors = 2.0 ** np.arange(int(self.levels.max()) + 1)
        self.impedances = np.maximum(np.outer(floors, ratios / (ratios.max() or 1)), 1)
        self.thinning = np.where(self.impedances > 1, EASING / self.impedances, 1)

        planck = 4 * np.pi * widths * black_body(wavelengths, COLDEST * np.exp(STEP * np.arange(RUNGS))[:, None])
        self.spectra = np.empty((absorption.shape[1], len(floors), RUNGS, len(wavelengths)), dtype=np.float32)
        self._powers = np.empty(self.spectra.shape[:3])
        self.edge_shares = np.empty((absorption.shape[1], RUNGS))  # of the light, beyond the ends of the wavelengths
        ends = [wavelengths.argmin(), wavelengths.argmax()]
        for population, level in np.ndindex(*self._powers.shape[:2]):
            light = planck * (absorption[:, population] * self.thinning[level] / self.impedances[level])
            light[:, ends[1]] += 1e-250 * np.arange(1, RUNGS + 1)  # so that every rung has some
            cumulative = np.cumsum(light, axis=1)
            self._powers[population, level] = np.log(cumulative[:, -1])
            self.spectra[population, level] = cumulative / cumulative[:, -1:]
            if level == 0:  # a tail holds about as much as a fifth of an e-fold at its start
                self.edge_shares[population] = light[:, ends] @ (wavelengths / widths)[ends] / 5 / cumulative[:, -1]

    def rungs(self, absorbed: Floats) -> NDArray[np.float32]:
        """At which grains of unit density emit these powers per volume (cell, population)."""
        rungs, logarithms = np.zeros(absorbed.shape, dtype=np.float32), np.log(np.maximum(absorbed, 1e-300))
        for level in range(len(self.impedances)):
            cells = np.flatnonzero(self.levels == level)
            for population, powers in enumerate(self._powers[:, level]):
                found = np.interp(logarithms[cells, population], powers, np.arange(RUNGS))
                # Past the top, the power is in proportion to the temperature.
                rungs[cells, population] = found + np.maximum(logarithms[cells, population] - powers[-1], 0) / STEP
        return rungs

    def slopes(self, rungs: NDArray[np.float32]) -> Floats:
        """d ln(power) / d ln T."""
        rows = np.minimum(rungs.astype(np.intp), RUNGS - 2)
        return np.maximum(np.diff(self._powers)[np.arange(rungs.shape[1]), self.levels[:, None], rows] / STEP, 1)


def temperatures_of(rungs: NDArray[np.float32]) -> NDArray[np.float32]:
    return (COLDEST * np.exp(STEP * rungs.astype(float))).astype(np.float32)
