"""The optics of a population of spheres at one wavelength: the choice of angles, around the compiled solver."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.optics.mie import sum_spheres
from skirtpol.dust.optics import (
    S11,
    SMALLEST_ANGLE,
    Optics,
    Summary,
    averaged_at,
    polarization,
    rayleigh_matrix,
    refine,
    sphere_matrix,
)
from skirtpol.dust.slow_loops import with_progress

_LARGEST_RESOLVED = 100.0  # the size parameter up to which the nodes follow every ripple of the matrix
_WIDEST_STEP = np.radians(0.1)
_STEP_GROWTH = 1.02  # away from the poles
# Work is counted in terms of the series times angles; each takes about a nanosecond.
_WORK_PER_CALL = 1e8
_WORK_FOR_RIPPLES = 1e9


@dataclass(frozen=True, eq=False)
class Population:
    """Spheres of one refractive index. `weights` are grains per kg over k², so that the sums are opacities."""

    index: complex
    sizes: Floats  # size parameters
    weights: Floats
    cores: Floats | None = None  # the radii of their voids over their own, if they are hollow

    @classmethod
    def of(cls, index: complex, radii: Floats, per_mass: Floats, wavelength: float) -> Self:
        """From radii in metres, and the number of each in a kilogram."""
        wavenumber = 2 * np.pi / wavelength
        return cls(index, wavenumber * radii, per_mass / wavenumber**2)

    @property
    def terms(self) -> Floats:
        """Roughly the length of each sphere's series."""
        return self.sizes + 10

    @property
    def masses(self) -> Floats:
        """Of each size, but for a factor."""
        return self.weights * self.sizes**3 * (1 if self.cores is None else 1 - self.cores**3)

    def _sum(self, grains: slice | NDArray[np.bool_], weights: Floats, cosines: Floats) -> tuple[Floats, Floats]:
        cores = None if self.cores is None else self.cores[grains]
        return sum_spheres(self.index, self.sizes[grains], weights[grains], cosines, cores)

    def opacities(self, shares: Floats) -> Floats:
        """κ_abs and κ_sca in m²/kg of a share of each size, without any matrix."""
        return self._sum(shares > 0, self.weights * shares, np.empty(0))[0][:2].clip(0)

    def sums(self, angles: Floats) -> tuple[Floats, Floats]:
        """κ_abs, κ_sca and g κ_sca in m²/kg, and the six elements at each angle in m²/kg/sr.

        The solver is called in short pieces, between which Ctrl-C and the progress bar have their turn.
        """
        cosines = np.cos(angles)
        block = max(64, int(_WORK_PER_CALL / self.terms.max()))
        work = np.cumsum(self.terms * (min(len(angles), block) + 10 * (1 + abs(self.index))))
        edges = [0, *(1 + np.flatnonzero(np.diff(work // _WORK_PER_CALL))), len(work)]
        pieces = [
            (slice(low, high), slice(first, first + block))
            for low, high in pairwise(edges)
            for first in range(0, len(angles), block)
        ]
        opacities, elements = np.zeros(3), np.zeros((len(angles), 4))
        for grains, rows in with_progress(pieces, "Mie scattering", "step"):
            sections, matrix = self._sum(grains, self.weights, cosines[rows])
            elements[rows] += matrix
            if rows.start == 0:
                opacities += sections
        return opacities, sphere_matrix(elements)

    def optics(self) -> Optics:
        """The optics, with the whole forward peak resolved."""
        (absorption, scattering, forward), sideways = self.sums(np.array([np.pi / 2]))
        absorption, largest = max(absorption, 0.0), self.sizes.max()
        if self.index == 1 or scattering == 0:
            angles = np.linspace(0, np.pi, 181)
            return Optics(absorption, 0.0, angles, rayleigh_matrix(angles))
        if largest <= _LARGEST_RESOLVED:
            start = np.linspace(0, np.pi, 2 * max(90, math.ceil(4 * largest)) + 1)
            angles, matrix = refine(lambda angles: self.sums(angles)[1], start)
        else:
            angles = _graded_angles(largest)
            matrix = self._averaged(angles)
        exact = Summary(absorption, scattering, forward / scattering, polarization(sideways[0]))
        return Optics(absorption + scattering, scattering, angles, matrix / matrix[:, S11].max(), exact=exact)

    def _averaged(self, nodes: Floats) -> Floats:
        """The matrix averaged over the ripples around each node.

        Ripples have the period π / x. One sphere gets samples enough to follow them. Many spheres get fewer, as
        their ripples cancel.
        """
        steps = np.diff(nodes)
        density = min(
            0.7 * self.sizes.max(), _WORK_FOR_RIPPLES * max(1, 3 / len(self.sizes)) / (np.pi * self.terms.sum())
        )
        counts = np.ceil(steps * density).astype(int)
        interval = np.repeat(np.arange(len(steps)), counts)
        place = np.arange(len(interval)) - np.repeat(np.cumsum(counts) - counts, counts)
        edges = np.append(nodes[interval] + place * (steps / counts)[interval], np.pi)
        return averaged_at(nodes, edges, lambda angles: self.sums(angles)[1])


def _graded_angles(size: float) -> Floats:
    """Nodes whose steps grow away from the diffraction peak at 0 and from the glory at π."""
    half = [0.0]
    while half[-1] < np.pi / 2:
        half.append(half[-1] + min(max(0.05 / size, SMALLEST_ANGLE, (_STEP_GROWTH - 1) * half[-1]), _WIDEST_STEP))
    angles = np.array(half) * (np.pi / 2 / half[-1])
    return np.append(angles, np.pi - angles[-2::-1])
