"""What grains emit at each temperature, in the thinned medium through which the heating packets move."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.thermal.grains import black_body

COLDEST, STEP, RUNGS = 1e-3, 0.03, 630  # K; in ln T; up to 160 000 K
MOST_LEVELS = 64
STRIDE = 0.15  # the longest flights, over the depth at which they are made
# Turning packets back adds 0.71 optical depths for each unit by which Z rises, and Z is 0.72 STRIDE × depth on average.
EASING = 1 / (1 + 0.71 * 0.72 * STRIDE)


class Ladder:
    """`depths` of cells and holes times `ratios` of nodes are optical depths. `absorption` is (node, population).

    A black-body `bath` alone keeps all dust at its temperature, so it needs no packets: temperatures and emission are
    counted from those of the bath.
    """

    def __init__(
        self, wavelengths: Floats, widths: Floats, absorption: Floats, depths: Floats, ratios: Floats, bath: float
    ) -> None:
        self.bath = bath
        unit = 1 / (STRIDE * ratios.max()) if ratios.any() else np.inf
        self.levels = (np.frexp(depths / unit)[1] - 1).clip(0, MOST_LEVELS - 1).astype(np.uint8)
        # Roughly how much the light of each cell counts outside.
        self.exposures = 0.25 ** self.levels[:-1].astype(float)
        floors = 2.0 ** np.arange(int(self.levels.max()) + 1)
        self.impedances = np.maximum(np.outer(floors, ratios / (ratios.max() or 1)), 1)
        self.thinning = np.where(self.impedances > 1, EASING / self.impedances, 1)

        planck = 4 * np.pi * widths * black_body(wavelengths, self.temperatures(np.arange(RUNGS))[:, None])
        planck -= 4 * np.pi * widths * black_body(wavelengths, bath) if bath else 0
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

    def temperatures(self, rungs: NDArray) -> Floats:
        return self.bath + COLDEST * np.exp(STEP * rungs.astype(float))

    def rungs(self, absorbed: Floats) -> NDArray[np.float32]:
        """At which grains of unit density emit the powers per volume (cell, kind, population) that they absorb."""
        rungs = self.true_rungs(absorbed.sum(axis=1)).astype(np.float32)
        # Starlight counts against the true emission, and the dust's light against the thinned one.
        deep = np.flatnonzero(self.levels[:-1])
        found, levels = np.full(rungs[deep].shape, (RUNGS - 1) / 2), self.levels[deep, None]
        for halving in range(2, 22 if len(deep) else 0):
            thinned, true = np.exp(-self._power(levels, found)), np.exp(-self._power(0, found))
            heating = absorbed[deep, 0] * thinned + absorbed[deep, 1] * true
            found += np.where(heating > 1, 1, -1) * (RUNGS - 1) / 2**halving
        rungs[deep] = found
        return rungs

    def emitted(self, temperatures: Floats) -> Floats:
        """The true power per volume (cell, population) of grains of unit density, all at one temperature in a cell."""
        rungs = np.log(np.maximum((temperatures - self.bath) / COLDEST, 1)) / STEP
        return np.exp(self._power(0, np.repeat(rungs[:, None], len(self._powers), axis=1)))

    def true_rungs(self, absorbed: Floats) -> Floats:
        """At which grains of unit density truly emit these powers per volume (cell, population)."""
        logarithms = np.log(np.maximum(absorbed, 1e-300))
        found = [
            np.interp(own, powers, np.arange(RUNGS))
            for own, powers in zip(logarithms.T, self._powers[:, 0], strict=True)
        ]
        # Past the top, the power is in proportion to the temperature.
        return np.column_stack(found) + (logarithms - self._powers[:, 0, -1]).clip(0) / STEP

    def dimming(self, rungs: NDArray[np.float32]) -> Floats:
        """The thinned emission over the true one."""
        return np.exp(self._power(self.levels[:-1, None], rungs) - self._power(0, rungs))

    def slopes(self, rungs: NDArray[np.float32]) -> Floats:
        """d ln(power) / d ln T."""
        levels = self.levels[:-1, None]
        slopes = np.maximum((self._power(levels, rungs + 1) - self._power(levels, rungs)) / STEP, 1)
        return slopes / (1 - self.bath / self.temperatures(rungs))

    def _power(self, levels: NDArray[np.uint8] | int, rungs: NDArray) -> Floats:
        """Its logarithm."""
        rows, populations = rungs.astype(np.intp).clip(0, RUNGS - 2), np.arange(rungs.shape[1])
        below, above = self._powers[populations, levels, rows], self._powers[populations, levels, rows + 1]
        return below + (rungs - rows) * (above - below)
