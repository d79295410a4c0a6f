"""The colours of the light that heats the cells, sorted into classes whose small grains shine alike.

The heating shares what a cell absorbs at each wavelength between the two nearest KNOTS. A cell's colour is its shares
of the knots. A class has the mean colour of its cells, and from that a whole spectrum.
"""

from __future__ import annotations

import heapq

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.grids.parallel import slices
from skirtpol.thermal.small_grains import EXCESSES, SmallGrains

KNOTS = np.array([0.02, 0.05, 0.09, 0.14, 0.21, 0.32, 0.5, 0.85, 1.6, 3, 5.5, 10, 25, 80]) * 1e-6  # m
HARDNESS = np.minimum(0.2e-6 / KNOTS, 1) ** 2  # roughly how much of each knot's power the hottest grains give off
# Classes are told apart by their light at these wavelengths, where it is not fainter than FAINT of the brightest.
PROBES = np.array([3.3, 5, 7.7, 12, 24, 40, 70, 160, 500]) * 1e-6  # m
PROBED_AT, FAINT = (20, 60, 200), 0.01  # K
ALIKE = 0.005  # in the logarithm of that light: a class with less spread is not split
SAMPLES, AXES = 8192, 5  # cells from which the classes are found; directions in which they may differ
ROUNDS = 40  # of Richardson and Lucy's iteration
HOTTER = np.arange(0, 121, 20)  # rungs above a cell, of the dust whose light may heat it


def knot_places(wavelengths: Floats) -> Floats:
    return np.interp(np.log(wavelengths), np.log(KNOTS), np.arange(len(KNOTS)))


class Classifier:
    """For one mixture. Between the knots, a spectrum has the details of J_λ of the `sources`."""

    def __init__(self, grains: SmallGrains, sources: Floats) -> None:
        self._grains = grains
        self._hats = np.maximum(1 - np.abs(knot_places(grains.wavelengths) - np.arange(len(KNOTS))[:, None]), 0)
        self._sources = _normalized(sources * grains.uptake) + 1e-12  # so that no knot is empty
        probes = np.clip(PROBES, grains.wavelengths[-1], grains.wavelengths[0])
        shine, uptake = grains.shining(probes), np.interp(probes, grains.wavelengths[::-1], grains.uptake[::-1])
        rungs = np.searchsorted(EXCESSES, PROBED_AT)
        lights = (shine(grains.fields(_normalized(self._hats), np.full(len(KNOTS), r))) * uptake for r in rungs)
        self._lights = np.hstack([each / (each.max() or 1) + FAINT for each in lights]).astype(np.float32)

    def classify(self, powers: Floats, rungs: NDArray, most: int) -> tuple[NDArray[np.uint8], Floats]:
        """The class of each cell, from its `powers` (cell, knot), and the shares (class, node) of what each absorbs."""
        totals, classes = powers.sum(axis=1), np.zeros(len(powers), dtype=np.uint8)
        if not len(lit := np.flatnonzero(totals > 0)):
            return classes, self._sources[None]
        # Faint cells matter for the images, and bright ones for the SEDs.
        passed = np.cumsum(totals[lit] / totals.sum() + 1 / len(lit))
        chosen, weights = np.unique(
            np.searchsorted(passed, (np.arange(SAMPLES) + 0.5) / SAMPLES * passed[-1]), return_counts=True
        )
        sample = self._looks(powers[lit[chosen]])
        axes = _principal_axes(sample, weights)[1][:AXES].astype(np.float32)
        looks = np.concatenate(
            [np.einsum("cf,af->ca", self._looks(powers[lit[part]]), axes) for part in slices(len(lit), 2**14)]
        )
        classes[lit] = _split(looks, chosen, weights, most, ALIKE * np.sqrt(len(PROBES)))
        sums = np.column_stack([np.bincount(classes, column) for column in powers.T])
        means = np.bincount(classes, totals * rungs) / sums.sum(axis=1)
        return classes, self._spectra(_normalized(sums), means.astype(np.intp).clip(0, len(EXCESSES) - 1))

    def _looks(self, powers: Floats) -> NDArray[np.float32]:
        return np.log(np.einsum("ck,kf->cf", _normalized(powers).astype(np.float32), self._lights))

    def _spectra(self, colours: Floats, rungs: NDArray[np.intp]) -> Floats:
        """Mix the light of the sources and of some black bodies to come near the colours, and bend it to meet them."""
        hotter = np.minimum(rungs[:, None] + HOTTER, len(EXCESSES) - 1)
        parts = _normalized(self._grains.planck[hotter] * self._grains.uptake)
        parts = np.concatenate([parts, np.broadcast_to(self._sources, parts[:, :1].shape)], axis=1)
        hues, amounts = np.einsum("cpn,kn->cpk", parts, self._hats), np.ones(parts.shape[:2])
        for _ in range(ROUNDS):
            amounts *= np.einsum("cpk,ck->cp", hues, colours / (np.einsum("cp,cpk->ck", amounts, hues) + 1e-200))
        shares = np.einsum("cp,cpn->cn", amounts, parts) + 1e-6 * self._sources
        for _ in range(ROUNDS):
            found = np.einsum("cn,kn->ck", shares, self._hats)
            shares *= np.einsum("ck,kn->cn", colours / (found + 1e-200), self._hats)
        return shares


def _normalized(values: NDArray) -> Floats:
    return values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-300)


def _principal_axes(points: NDArray, weights: NDArray) -> tuple[Floats, Floats, Floats]:
    """The variances along them, falling; the axes, as rows; and the mean."""
    mean = np.einsum("c,cf->f", weights / weights.sum(), points)
    variances, axes = np.linalg.eigh(np.einsum("cf,cg->fg", (points - mean) * weights[:, None], points - mean))
    return variances[::-1] / weights.sum(), axes.T[::-1], mean


def _split(points: NDArray, sample: NDArray[np.intp], weights: NDArray, most: int, spread: float) -> NDArray[np.uint8]:
    """Halve the class in which the `sample` varies most, again and again. No class is left without one of it."""
    classes, members = np.zeros(len(points), dtype=np.uint8), {0: np.arange(len(points))}
    waiting: list[tuple[float, int, Floats, Floats]] = []

    def consider(number: int) -> None:
        own = classes[sample] == number
        variances, axes, mean = _principal_axes(points[sample[own]], weights[own])
        if variances[0] > spread**2:
            heapq.heappush(waiting, (-variances[0] * weights[own].sum(), number, axes[0], mean))

    consider(0)
    while waiting and len(members) < most:
        _, number, axis, mean = heapq.heappop(waiting)
        cells, new = members[number], len(members)
        beyond = np.einsum("cf,f->c", points[cells], axis) > np.sum(mean * axis)
        members[number], members[new] = cells[~beyond], cells[beyond]
        classes[members[new]] = new
        consider(number)
        consider(new)
    return classes
