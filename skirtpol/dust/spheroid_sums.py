"""The optics of a population of spheroids at one wavelength, summed over those sizes that the T-matrix can reach."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.alignment import ABSORPTION, ABSORPTION_DICHROISM, Alignment, padded_sum, spinning_factors, terms_to
from skirtpol.dust.cache import cached_arrays
from skirtpol.dust.orientations import Orientations
from skirtpol.dust.slow_loops import with_progress
from skirtpol.dust.t_matrix import Spheroid, cross_sections, electrostatic, null_field
from skirtpol.dust.wigner import Complexes

MOST_DEGREE = 64
SERIES_ERROR = 3e-5  # of S11 at each angle: the root mean square, over the field's directions, of the dropped terms
_EXACT_DIPOLE, _USABLE_DIPOLE = 3e-4, 1e-2  # `dipole_error`, which is ten times too high
_WORTH_KEEPING = 0.3  # the size parameter
_ORDERS = (1, 3, 5, 7, 9, 12, 15, 18, 22, 26, 31, 36, 42, 50, 60)  # sizes between two of these share their grids


@dataclass(frozen=True)
class SpheroidPopulation:
    """`sizes` are rising size parameters, `weights` grains per kg over k², and `aligned` the share of each size."""

    index: complex
    axis_ratio: float
    sizes: tuple[float, ...]
    weights: tuple[float, ...]
    aligned: tuple[float, ...]

    @property
    def masses(self) -> Floats:
        """Of each size, in some unit."""
        return np.multiply(self.weights, np.power(self.sizes, 3))

    def matrices(self) -> Iterator[tuple[int, Complexes]]:
        """Each size's place and T-matrix, until two in a row have not converged."""
        order, failures = 0, 0
        for place, size in enumerate(with_progress(self.sizes, "T-matrix", "size")):
            grain, matrix = Spheroid(self.index, size, self.axis_ratio), None
            if grain.dipole_error > _EXACT_DIPOLE:
                matrix, order = null_field(grain, order)
            if matrix is None and grain.dipole_error < _USABLE_DIPOLE:
                matrix = electrostatic(grain)
            failures = failures + 1 if matrix is None else 0
            if failures == 2:
                return
            if matrix is not None:
                yield place, matrix


class Solution(NamedTuple):
    """Over the sizes within reach, for grains that spin about a short axis."""

    opacities: Floats  # as from `opacities_by_size`
    random: Floats  # as in `Sums`
    aligned: Alignment
    sections_by_size: Floats


@lru_cache(maxsize=1024)
def opacities_by_size(grains: SpheroidPopulation) -> Floats:
    """κ_abs and κ_sca in random orientation, with shape (2, size); NaN for the sizes that are out of reach."""

    def compute() -> dict[str, Floats]:
        opacities = np.full((2, len(grains.sizes)), np.nan)
        for place, matrix in grains.matrices():
            opacities[:, place] = _opacities(grains, place, matrix)
        return {"opacities": opacities}

    return cached_arrays("sections", _key(grains), compute)["opacities"]


@lru_cache(maxsize=64)
def summed(grains: SpheroidPopulation) -> Solution:
    arrays = cached_arrays("spheroids", _key(grains), lambda: _summed(grains))
    aligned = Alignment(arrays["sections"].sum(axis=0), arrays["matrix"], float(arrays["error"]))
    return Solution(arrays["opacities"], arrays["random"], aligned, arrays["sections"])


def _key(grains: SpheroidPopulation) -> bytes | None:
    return repr(grains).encode() if grains.sizes[-1] > _WORTH_KEEPING else None


def _opacities(grains: SpheroidPopulation, place: int, matrix: Complexes) -> Floats:
    return grains.weights[place] * cross_sections(matrix).clip(0) * [grains.index.imag > 0, 1]


def _summed(grains: SpheroidPopulation) -> dict[str, Floats]:
    opacities, parts = np.full((2, len(grains.sizes)), np.nan), [Orientations(1).sums()]
    sections = np.zeros((len(grains.sizes), 5, _ORDERS[-1] + 3))
    for order, members in groupby(grains.matrices(), lambda each: min(n for n in _ORDERS if n >= each[1].shape[-1])):
        orientations = Orientations(order)
        for place, matrix in members:
            opacities[:, place], weight = _opacities(grains, place, matrix), grains.weights[place]
            sections[place, :, : order + 3] = orientations.add(matrix, weight, weight * grains.aligned[place])
        parts.append(orientations.sums())
    random, aligned = padded_sum(part.random for part in parts), Alignment.blend((1, part.aligned) for part in parts)
    assert aligned is not None
    sections = sections[..., : aligned.sections.shape[1]]
    if grains.axis_ratio < 1:
        sections *= spinning_factors(2 * np.arange(sections.shape[2]))
        aligned.matrix[...] *= spinning_factors(terms_to(aligned.degree)[0])[:, None, None, None]
    if grains.index.imag == 0:
        sections[:, [ABSORPTION, ABSORPTION_DICHROISM]] = 0
    degree, error = _needed_degree(aligned, random[:, 0, 0])
    matrix = aligned.matrix[: (degree // 2 + 1) ** 2].astype(np.float32 if degree > 16 else float)
    error *= np.nansum(opacities[1])
    return dict(opacities=opacities, random=random, sections=sections, matrix=matrix, error=np.array(error))


def _needed_degree(aligned: Alignment, phase_series: Floats) -> tuple[int, float]:
    """Where the series can end, and the relative error that this leaves in the scattered light."""
    angles = np.pi * (np.arange(len(phase_series)) + 0.5) / len(phase_series)
    phase = np.cos(np.outer(angles, np.arange(len(phase_series)))) @ phase_series
    if not phase.any():
        return 0, 0.0
    powers = np.square(aligned.terms_at(angles) / phase[:, None, None]).max(axis=(2, 3))
    firsts = np.flatnonzero(terms_to(aligned.degree)[1] == 0)
    dropped = np.sqrt(np.append(np.cumsum(powers[::-1], axis=0)[::-1][firsts[1:]], 0 * phase[None], axis=0))
    last = min(int(np.argmax(dropped.max(axis=1) < SERIES_ERROR)), MOST_DEGREE // 2)
    return 2 * last, float(np.average(dropped[last], weights=phase * np.sin(angles)))
