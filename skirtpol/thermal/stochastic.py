"""Grains whose light depends on the strength and on the colour of each cell's field.

The strength is told by the temperature that the whole mixture would have in equilibrium. For each class of colour the
grains are solved at a few strengths, between which the logarithm of their light is cubic.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import FieldColours
from skirtpol.dust.mixture import Mixture
from skirtpol.engine.nodes import Nodes
from skirtpol.sources.spectra import STEFAN_BOLTZMANN
from skirtpol.thermal.colours import HARDNESS, KNOTS, Classifier, knot_places
from skirtpol.thermal.grains import black_body
from skirtpol.thermal.ladder import COLDEST, RUNGS, STEP, Ladder
from skirtpol.thermal.palette import Palette
from skirtpol.thermal.radiators import Radiators
from skirtpol.thermal.small_grains import Shine, SmallGrains

CLASSES, ROUGH_CLASSES = 128, 12  # for the light that is seen, and for what is emitted again during the heating
STRIDE = 5  # rungs from one strength that is solved to the next
WEAKEST, STRONGEST = STRIDE, RUNGS - 4 * STRIDE  # rungs that have such strengths on both sides
COLD = 0.5  # K; colder dust gives no light
ROWS_PER_RUNG, ROWS_PER_GROUP = 2, 6
DARK = 1e-15  # λ × the light, over that of a black body at all wavelengths
TILT = 0.2  # by which a field is made harder, to find how its light responds


class StochasticRadiators(Radiators):
    """`mixtures` are those of the populations that are heated. The `sources` have this L_λ at the `wavelengths`."""

    def __init__(
        self,
        ladder: Ladder,
        mixtures: Mapping[int, Mixture],
        size_bins: int,
        wavelengths: Floats,
        sources: Floats,
    ) -> None:
        self.ladder, self.kinds, self.hardness = ladder, np.tile(knot_places(wavelengths), (2, 1)), HARDNESS[None]
        self._order, self._size_bins = np.argsort(-wavelengths), size_bins
        self._falling = wavelengths[self._order]
        self._grains = {key: SmallGrains(each, size_bins, self._falling, ladder.bath) for key, each in mixtures.items()}
        self._classifiers = {key: Classifier(each, sources[self._order]) for key, each in self._grains.items()}
        self._shines = {key: each.shining(wavelengths, each.step) for key, each in self._grains.items()}

    def spectra(self, powers: Floats, rungs: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
        tables, sheets = np.repeat(self.ladder.spectra, ROUGH_CLASSES, axis=1), np.zeros(rungs.shape, dtype=np.uint8)
        for key, grains in self._grains.items():
            places = rungs[:, key].clip(_weakest(grains), STRONGEST)
            sheets[:, key], spectra = self._classifiers[key].classify(powers[..., key], places, ROUGH_CLASSES)
            uptake = grains.uptake[np.argsort(self._order)]
            for sheet, (low, high) in enumerate(_ranges(sheets[:, key], places, len(spectra))):
                low, high = (
                    max(int(low) - STRIDE, _weakest(grains)),
                    min(int(high) + STRIDE, STRONGEST),
                )  # for the noise
                light = _light(grains, self._shines[key], spectra[sheet], np.arange(low, high + 1.0))
                light = np.cumsum(light * uptake, axis=1)
                tables[key, sheet] = (light / light[:, -1:])[np.arange(RUNGS).clip(low, high) - low]
        return tables, sheets

    def colours(self, powers: Floats, rungs: NDArray[np.float32]) -> FieldColours:
        classes = np.zeros(rungs.shape, dtype=np.uint8)
        spectra = np.zeros((rungs.shape[1], CLASSES, len(self._order)))
        for key, classifier in self._classifiers.items():
            classes[:, key], own = classifier.classify(powers[..., key], rungs[:, key], CLASSES)
            spectra[key, : len(own)] = own
        return FieldColours(
            classes, spectra[:, : int(classes.max()) + 1], self._falling, self.ladder.bath, self._size_bins
        )


def palette_of(
    nodes: Nodes,
    temperatures: NDArray[np.float32],
    colours: FieldColours | None,
    mixtures: Sequence[Mixture],
    threads: int,
) -> Palette:
    """Each population has one of the `mixtures`. Those without colours are black bodies."""
    if colours is None:
        return Palette.of_black_bodies(nodes.wavelengths, temperatures)
    is_coloured = colours.spectra.any(axis=(1, 2))
    parts = [Palette.of_black_bodies(nodes.wavelengths, temperatures * ~is_coloured)]
    for key in np.flatnonzero(is_coloured).tolist():
        own = SmallGrains(mixtures[key], colours.size_bins, colours.wavelengths, colours.bath)
        if len(cells := np.flatnonzero(temperatures[:, key] > (0 if own.bath else COLD))):
            rungs = np.log(np.maximum((temperatures[cells, key].astype(float) - own.bath) / COLDEST, 1)) / STEP
            used, classes = np.unique(colours.classes[cells, key], return_inverse=True)
            rows = np.full(temperatures.shape, -1, dtype=np.float32)
            places = rungs.clip(_weakest(own), STRONGEST) * ROWS_PER_RUNG
            rows[cells, key], tables = _sheets(own, nodes, colours.spectra[key, used], classes, places, threads)
            parts.append(Palette(rows=rows, **tables))
    return Palette.joined(parts)


def _sheets(
    grains: SmallGrains, nodes: Nodes, spectra: Floats, classes: NDArray, places: Floats, threads: int
) -> tuple[Floats, dict[str, NDArray]]:
    """One for each class: the rows of its cells, and the tables of a Palette."""
    wavelengths, spans = nodes.wavelengths, 0 if nodes.edges is None else np.log(nodes.edges[1] / nodes.edges[0])
    shine, ranges = grains.shining(wavelengths, spans), _ranges(classes, places, len(spectra)).astype(np.intp)
    rungs = [np.arange(low, high + 3) / ROWS_PER_RUNG for low, high in ranges]
    middles = np.bincount(classes, places) / np.bincount(classes) / ROWS_PER_RUNG
    bath = black_body(wavelengths, grains.bath) if grains.bath else 0

    def solve(sheet: int) -> tuple[Floats, Floats]:
        light = _light(grains, shine, spectra[sheet], rungs[sheet]) + bath
        whole = STEFAN_BOLTZMANN / np.pi * (grains.bath + COLDEST * np.exp(STEP * rungs[sheet][:, None])) ** 4
        light = np.maximum.accumulate(light * (light * wavelengths > DARK * whole))
        return light, _tilt(grains, shine, spectra[sheet], middles[sheet], bath)

    with ThreadPoolExecutor(threads) as pool:
        lights, tilts = zip(*pool.map(solve, range(len(spectra))), strict=True)
    sizes = [len(each) for each in rungs]
    starts, sheets = np.cumsum([0, *sizes[:-1]]), np.repeat(np.arange(len(sizes), dtype=np.intc), sizes)
    return places + (starts - ranges[:, 0])[classes], {
        "table": np.concatenate(lights),
        "rates": ROWS_PER_RUNG / STEP * (1 + grains.bath / (COLDEST * np.exp(STEP * np.concatenate(rungs)))),
        "groups": np.cumsum((np.arange(len(sheets)) - starts[sheets]) % ROWS_PER_GROUP == 0),
        "sheets": sheets,
        "tilts": np.array(tilts),
    }


def _light(grains: SmallGrains, shine: Shine, spectrum: Floats, rungs: Floats) -> Floats:
    """(rung, wavelength), for rising rungs."""
    t, below = np.modf(rungs / STRIDE)
    solved = np.arange(below[0] - 1, below[-1] + 3) * STRIDE
    logarithms, rows = np.log(shine(grains.fields(spectrum, solved)) + 1e-200), (below - below[0]).astype(np.intp)
    weights = -t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, (t**3 - t) / 6
    return np.exp(sum(weight[:, None] * logarithms[rows + step] for step, weight in enumerate(weights)))


def _tilt(grains: SmallGrains, shine: Shine, spectrum: Floats, rung: float, bath: Floats | float) -> Floats:
    hardness = np.interp(np.log(grains.wavelengths), np.log(KNOTS), HARDNESS)
    # Noise moves the hard light most. It is raised here by a share TILT.
    more = hardness * np.sum(spectrum * hardness) / np.sum(spectrum * hardness**2)
    both = spectrum * (1 + np.array([[0], [TILT]]) * more)
    both /= both.sum(axis=1, keepdims=True)
    (soft, hard), means = shine(grains.fields(both, np.full(2, rung))) + bath + 1e-200, np.sum(both * hardness, axis=1)
    return np.log(hard / soft) / max(np.log(means[1] / means[0]), 1e-3)


def _weakest(grains: SmallGrains) -> int:
    return WEAKEST if grains.bath else int(np.log(COLD / COLDEST) / STEP)


def _ranges(classes: NDArray, values: NDArray, count: int) -> Floats:
    """(class, 2): the least and the greatest value in each."""
    least, greatest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, classes, values.astype(float))
    np.maximum.at(greatest, classes, values.astype(float))
    return np.column_stack([least, greatest])
