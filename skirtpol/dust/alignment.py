"""What alignment adds to the optics that the same grains have in random orientation.

All of it is a series in the even spherical harmonics of the field's direction, in the frame whose z is the incoming
ray and whose x lies in the scattering plane, towards the outgoing ray. The term of degree 0 is random orientation, and
is left out. Spinning, partial alignment and blending are then factors and sums, and a dipole ends at degree 4.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.dust.wigner import wigner_column

# The rows of `sections`. A dichroism is half the difference between light polarized along the field and across it.
ABSORPTION, SCATTERING, ABSORPTION_DICHROISM, SCATTERING_DICHROISM, BIREFRINGENCE = range(5)
SECTION_ORDERS = (0, 0, 2, 2, 2)
# The elements of the matrix that change sign when the field is mirrored in the scattering plane.
ODD = np.kron([[0, 1], [1, 0]], np.ones((2, 2))).astype(bool)


def terms_to(degree: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The degree L and the order M of each term. Those of degree L start at (L / 2)²."""
    pairs = [(each, order) for each in range(0, degree + 1, 2) for order in range(each + 1)]
    return tuple(np.transpose(pairs))  # type: ignore[return-value]


def legendre_terms(degree: int, polar: Floats) -> Floats:
    """Shape (term, angle): the associated Legendre functions that, times cos Mφ, have the mean square 1."""
    rows = np.concatenate([wigner_column(each, 0, polar)[each::-1] for each in range(0, degree + 1, 2)])
    degrees, orders = terms_to(degree)
    return rows * np.sqrt((2 * degrees + 1) * np.where(orders, 2, 1))[:, None]


def fourier_terms(count: int, angles: Floats) -> Floats:
    """Shape (2, angle, j): cos jΘ, which serves the even orders M, and sin jΘ."""
    phases = np.outer(angles, np.arange(count))
    return np.array([np.cos(phases), np.sin(phases)])


def padded_sum(arrays: Iterable[Floats]) -> Floats:
    """The sum of series of different lengths."""
    parts = list(arrays)
    total = np.zeros(np.max([part.shape for part in parts], axis=0))
    for part in parts:
        total[tuple(map(slice, part.shape))] += part
    return total


def spinning_factors(degrees: NDArray[np.integer]) -> Floats:
    """For a symmetry axis that is not along the field, but turns evenly across it: P_L(0)."""
    return np.array([(-1) ** (each // 2) * math.comb(each, each // 2) / 2**each for each in degrees.tolist()])


def sections_at(sections: Floats, polar: Floats) -> Floats:
    """Shape (5, angle), from the series of an `Alignment`, for these angles between the field and the ray."""
    halves = np.arange(1, sections.shape[1])
    functions = legendre_terms(2 * len(halves), polar)
    return np.array([row[1:] @ functions[halves**2 + m] for row, m in zip(sections, SECTION_ORDERS, strict=True)])


@dataclass(frozen=True, eq=False)
class Alignment:
    """`sections` (5, L / 2) are in m²/kg. `matrix` (term, j, 4, 4) is in m²/kg/sr, and a Fourier series in Θ too."""

    sections: Floats
    matrix: Floats
    error: float = 0.0  # in m²/kg: the scattering that is misdirected because the series had to end

    @classmethod
    def blend(cls, parts: Iterable[tuple[float, Alignment | None]]) -> Alignment | None:
        """The weighted sum, or None if no part is aligned."""
        present = [(weight, part) for weight, part in parts if part is not None and weight]
        if not present:
            return None
        sections = padded_sum(weight * part.sections for weight, part in present)
        matrix = padded_sum(weight * part.matrix for weight, part in present)
        return cls(sections, matrix, sum(weight * part.error for weight, part in present))

    @property
    def degree(self) -> int:
        return 2 * (math.isqrt(len(self.matrix)) - 1)

    def terms_at(self, angles: Floats) -> Floats:
        """Shape (term, angle, 4, 4), for these scattering angles."""
        waves, odd = fourier_terms(self.matrix.shape[1], angles), terms_to(self.degree)[1] % 2
        terms = np.empty((len(odd), len(angles), 16))
        for parity in 0, 1:
            terms[odd == parity] = waves[parity] @ self.matrix[odd == parity].reshape(-1, waves.shape[2], 16)
        return terms.reshape(len(odd), -1, 4, 4)
