"""Finding the temperatures at which the dust emits what it absorbs.

A step sends independent lanes of packets through dust at the last temperatures, which decide only the spectrum of
what is emitted again. The scatter between the lanes gives the errors. So that it includes what the noise of the
temperatures does to the next step, each lane takes them as its own earlier packets found them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.transport import StopFlag
from skirtpol.engine.engine import stream_key
from skirtpol.grids.parallel import slices
from skirtpol.thermal.colours import KNOTS
from skirtpol.thermal.convergence import LANES, Progress, significant_change
from skirtpol.thermal.furnace import Furnace
from skirtpol.thermal.ladder import STEP
from skirtpol.thermal.options import DustEmission, StochasticEmission

MOST_LANE_NOISE = 0.25  # of the power


@dataclass(frozen=True, eq=False)
class Lanes:
    """What some lanes of a step have found, for one packet of unit luminosity in each."""

    absorbed: Floats  # (cell, kind, population), summed over the lanes
    powers: dict[int, NDArray[np.float32]]  # for each lane: (sum, cell), the power and any hard part of it
    counts: Floats  # work, lost, absorbed starlight and unresolved starlight


def heating_memory(cells: int, media: int, options: DustEmission, threads: int) -> int:
    """Bytes, whatever the wavelengths."""
    lanes = 16 * min(threads, LANES)
    if isinstance(options, StochasticEmission):
        return cells * (56 * LANES + media * (100 + len(KNOTS) * (32 + lanes // 2)))
    return cells * (36 * LANES + media * options.size_bins * (100 + lanes))


class Heating:
    """The iteration for one seed, in a run of so many packets. `arrays` holds all of its state."""

    def __init__(self, furnace: Furnace, seed: int, packets: int) -> None:
        self.furnace, self.seed, self.packets, self.progress = furnace, seed, packets, Progress()
        cells, populations = furnace.density.shape
        sums, kinds = furnace.radiators.hardness.shape
        self.absorbed = np.zeros((cells, kinds, populations))  # over the steps that are averaged, as in Lanes
        self._sums = np.zeros((1 + sums, LANES, cells), dtype=np.float32)
        self.powers = self._sums[0]
        self.counts = np.zeros(4)
        self._rungs = np.full(furnace.density.shape, -1, dtype=np.float32)
        self._windows = np.ones(cells, dtype=np.float32)
        self._dimming = np.ones((cells * int(furnace.ladder.levels.any()), populations), dtype=np.float32)
        if not furnace.recycles:
            self.progress = Progress(remaining=0, rate=0, is_averaging=True, steps=2)

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        progress = np.array([self.packets, *dataclasses.astuple(self.progress)], dtype=float)
        own: dict[str, NDArray[Any]] = {"absorbed": self.absorbed, "powers": self.powers, "counts": self.counts}
        own |= {f"hard powers {number}": each for number, each in enumerate(self._sums[1:])}
        return own | {"progress": progress, "rungs": self._rungs, "windows": self._windows, "dimming": self._dimming}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for name, array in self.arrays.items():
            array[...] = arrays[name]
        packets, *progress = arrays["progress"].tolist()
        self.packets, self.progress = int(packets), Progress(*progress)

    @property
    def is_done(self) -> bool:
        return self.furnace.luminosity == 0 or self.progress.is_done(self.packets)

    def run_lanes(self, lanes: Sequence[int], threads: int, stop: StopFlag) -> Lanes:
        """Some lanes of the next step."""
        furnace, count = self.furnace, self.progress.next_lane(self.packets)
        offsets = (
            self._offsets() if furnace.recycles and self.progress.steps > 1 and self.progress.rate > 0.05 else None
        )
        spectra = furnace.ladder.spectra, np.zeros(self._rungs.shape, dtype=np.uint8)
        if self._rungs.max() >= 0:
            spectra = furnace.radiators.spectra(self.by_kind(), self._rungs)
        found = Lanes(np.zeros_like(self.absorbed), {}, np.zeros_like(self.counts))

        def run(lane: int) -> tuple[Floats, NDArray[np.float32], Floats]:
            key = stream_key(self.seed, f"heating {int(self.progress.steps)} {lane}")
            rungs = self._rungs
            if offsets is not None:
                rungs = np.where(rungs < 0, rungs, np.maximum(rungs + offsets[lane, :, None], 0))
            absorbed, counts = furnace.heater.run(rungs, *spectra, self._windows, key, count, stop)
            hard = (np.einsum("ckp,k,cp->c", absorbed, each, furnace.density) for each in furnace.radiators.hardness)
            powers = [furnace.symmetrized(each / count) for each in (self.by_population(absorbed).sum(axis=1), *hard)]
            absorbed /= count
            numbers = [counts[name] for name in ("work", "lost", "absorbed_starlight", "unresolved")]
            return absorbed, np.array(powers, dtype=np.float32), np.array(numbers) / count

        with ThreadPoolExecutor(threads) as pool:
            for some in slices(len(lanes), LANES if self.absorbed.size < 2**20 else threads):  # to bound the memory
                for lane, (absorbed, powers, counts) in zip(lanes[some], pool.map(run, lanes[some]), strict=True):
                    found.absorbed[...] += absorbed
                    found.counts[...] += counts
                    found.powers[lane] = powers
        return found

    def end_step(self, parts: Iterable[Lanes]) -> None:
        furnace, progress, parts = self.furnace, self.progress, list(parts)
        absorbed = furnace.symmetrized(np.sum([part.absorbed for part in parts], axis=0) / LANES)
        counts = np.sum([part.counts for part in parts], axis=0) / LANES
        sums = np.stack([next(p.powers[lane] for p in parts if lane in p.powers) for lane in range(LANES)], axis=1)
        powers, count, weight = sums[0], LANES * progress.next_lane(self.packets), 1.0
        if progress.steps > 0:
            total = float(powers.sum(dtype=float)) / LANES
            change = significant_change(furnace.by_region(self.powers), furnace.by_region(powers))
            feedback = max(1 - counts[2] / total, 0.01) if total > 0 else 0
            if progress.record(change * furnace.recycles, feedback * furnace.recycles):
                progress.averaged += count
                weight = count / progress.averaged
        for mean, new in (self.absorbed, absorbed), (self._sums, sums), (self.counts, counts):
            mean *= 1 - weight
            mean += weight * new
        progress.steps, progress.packets, progress.last = progress.steps + 1, progress.packets + count, count
        progress.work, progress.noise = self.counts[0], self._noise()
        if furnace.recycles:
            self._aim_next_step()

    def by_population(self, absorbed: Floats) -> Floats:
        """The power in each cell, with starlight thinned as the dust's light is."""
        sums = absorbed[:, 0] + absorbed[:, 1] * self._dimming if len(self._dimming) else np.einsum("ckp->cp", absorbed)
        return sums * self.furnace.density

    def by_kind(self) -> Floats:
        """The powers (cell, kind, population) so far."""
        return self.absorbed * self.furnace.density[:, None]

    def rungs(self) -> NDArray[np.float32]:
        furnace = self.furnace
        return furnace.ladder.rungs(self.absorbed * (furnace.luminosity / furnace.volumes)[:, None, None])

    def deviations(self) -> NDArray[np.float32]:
        """(cell, lane): relative errors of the absorbed power, whose squares add up to its variance."""
        return _deviations(self.powers)

    def hardenings(self) -> NDArray[np.float32]:
        """Likewise for the hard share of that power. There are no lanes if the grains take no notice of it."""
        return _deviations(self._sums[1]) - self.deviations() if len(self._sums) > 1 else self.powers[:0].T

    def _offsets(self) -> NDArray[np.float32]:
        """(lane, cell), in rungs. Noise that would bias the spectra is damped, for regions and cells apart."""

        def damped(deviations: NDArray) -> NDArray:
            return deviations / np.maximum(deviations.std(axis=0) / MOST_LANE_NOISE, 1)

        regions = self.furnace.by_region(self.powers)
        of_region = damped((regions / np.maximum(regions.mean(axis=1, keepdims=True), 1e-300) - 1).T.astype(np.float32))
        of_region = of_region[:, self.furnace.regions]
        own = damped(self.deviations().T * np.float32(np.sqrt(LANES * (LANES - 1))) - of_region)
        slopes = self.furnace.ladder.slopes(self._rungs.clip(0)).mean(axis=1, dtype=np.float32)
        return np.log1p(np.maximum(of_region + own, -0.7)) / (slopes * np.float32(STEP))

    def _noise(self) -> float:
        mean = self.powers.mean(axis=0, dtype=float) * self.furnace.ladder.exposures
        return float(np.sqrt(np.einsum("c,cl->", mean, self.deviations() ** 2) / (mean.sum() or 1)))

    def _aim_next_step(self) -> None:
        rungs, lit = self.rungs(), self.by_population(self.absorbed) > 0
        unlit = np.where(self._rungs >= 0, self._rungs, np.median(rungs[lit]) if lit.any() else 0)
        self._rungs[...] = np.where(self.furnace.computed, np.where(lit, rungs, unlit), -1)
        if len(self._dimming) and not self.progress.is_averaging:
            self._dimming[...] = self.furnace.ladder.dimming(self._rungs.clip(0))
        if self.furnace.interior and self.progress.steps > 3:
            self._windows[...] = self.furnace.windows(self._rungs, self.powers.mean(axis=0, dtype=float))


def _deviations(powers: NDArray[np.float32]) -> NDArray[np.float32]:
    mean = powers.mean(axis=0)
    return ((powers - mean) / np.where(mean > 0, mean, 1) / np.float32(np.sqrt(LANES * (LANES - 1)))).T
