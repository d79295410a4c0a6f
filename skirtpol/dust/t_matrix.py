"""The T-matrix of a homogeneous spheroid, by the null-field method (Waterman 1971) or in the electrostatic limit.

Lengths are in units of 1 / k. A T-matrix has the shape (m, parity, n, n'), for m from 0 and n from 1: the spheroid's
equator is a mirror, which parts the waves of each m into two classes. In class p the wave of order n is magnetic if
n + p is even, and otherwise i times the electric one. With that factor T = iK / (1 - iK), where K is symmetric, and
real if nothing is absorbed.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.dust.wigner import Complexes, wigner_table

MOST_ORDER = 60
WANTED_ERROR = 1e-5
WORST_ERROR = 1e-3  # that is accepted, where rounding keeps the wanted one out of reach
_NEGLIGIBLE = 1e-7  # of the largest element, for the orders that are dropped


@dataclass(frozen=True)
class Spheroid:
    """`size` is that of the sphere of equal volume, and `axis_ratio` is equatorial over polar."""

    index: complex
    size: float
    axis_ratio: float

    @property
    def semi_axes(self) -> tuple[float, float]:
        """Equatorial and polar."""
        return self.size * self.axis_ratio ** (1 / 3), self.size * self.axis_ratio ** (-2 / 3)

    @property
    def dipole_error(self) -> float:
        """Roughly the relative error of the electrostatic limit. In a metal the magnetic dipole sets it."""
        return max(self.semi_axes) ** 2 * max(1, abs(self.index) ** 2, abs(self.index) ** 4 / 30)


def depolarization(axis_ratio: float) -> float:
    """The factor L along the symmetry axis."""
    square = 1 - axis_ratio**2  # of the eccentricity of a prolate spheroid
    if abs(square) < 1e-3:
        return axis_ratio**2 * (1 / 3 + square / 5 + square**2 / 7 + square**3 / 9)
    root = math.sqrt(abs(square))
    return axis_ratio**2 * ((math.atanh if square > 0 else math.atan)(root) / root - 1) / square


def electrostatic(grain: Spheroid) -> Complexes:
    """The T-matrix of an electric dipole, with the damping by its own radiation."""
    along, contrast = depolarization(grain.axis_ratio), grain.index**2 - 1
    reactance = 2 / 9 * grain.size**3 * contrast / (1 + np.array([along, (1 - along) / 2]) * contrast)
    matrix = np.zeros((2, 2, 1, 1), dtype=complex)
    matrix[:, 0, 0, 0] = 1j * reactance / (1 - 1j * reactance)
    return matrix


def null_field(grain: Spheroid, first_order: int = 0) -> tuple[Complexes | None, int]:
    """The T-matrix, or None if it does not converge, and the order that it took: a good first for a larger grain."""
    longest = max(grain.semi_axes)
    order = max(first_order, math.ceil(longest + 3 * longest ** (1 / 3) + 2.5))
    best: tuple[float, Complexes | None, int] = (math.inf, None, order)
    while order <= MOST_ORDER:
        with np.errstate(all="ignore"):
            matrix, error = _solved(grain, order)
        if error < best[0]:
            best = error, matrix, order
        # Until the orders reach |m| x the error may stay large. Once it has been small, its rise is rounding.
        if error < WANTED_ERROR or not math.isfinite(error) or (best[0] < 0.03 and error > 10 * best[0]):
            break
        order += 2 * (1 + order // 16)
    error, found, order = best
    return (None if found is None or error > WORST_ERROR else _trimmed(found)), order


def cross_sections(matrix: Complexes) -> Floats:
    """Of absorption and of scattering, in random orientation."""
    counts = 2 * np.pi * np.minimum(np.arange(len(matrix)) + 1, 2)
    scattering = counts @ (matrix.real**2 + matrix.imag**2).sum(axis=(1, 2, 3))
    return np.array([-counts @ np.einsum("mpnn->m", matrix.real) - scattering, scattering])


def helicity_blocks(matrix: Complexes, highest: int) -> Complexes:
    """Shape (λ', λ, m, n, n') for the helicities (+1, -1) and m from -highest, with the factors of plane waves.

    The amplitude between the polarizations (θ̂ + iλφ̂) / √2 is the sum of d^n_{mλ'}(θ') block d^n'_{mλ}(θ) e^(imΔφ).
    """
    count = matrix.shape[-1]
    n, helicities = np.arange(1, count + 1), np.array([1, -1])[:, None, None]
    mix = np.where((n + np.arange(2)[:, None]) % 2, 1j * helicities, 1) * np.sqrt(n + 0.5) * (-1j) ** (n % 4)
    half = -1j * (mix[:, None, None, :, :, None] * matrix * mix.conj()[:, None, :, None, :]).sum(axis=3)
    blocks = np.zeros((2, 2, 2 * highest + 1, highest, highest), dtype=complex)
    blocks[:, :, highest - count : highest + 1, :count, :count] = half[::-1, ::-1, ::-1]
    blocks[:, :, highest : highest + count + 1, :count, :count] = half
    return blocks


@lru_cache(maxsize=12)
def _angular(order: int, nodes: int) -> tuple[Floats, Floats, Floats]:
    """Gauss nodes in cos θ on the upper half, their weights, and the normalized π, τ and d as (3, m, n, node)."""
    cosines, weights = (each[nodes:] for each in np.polynomial.legendre.leggauss(2 * nodes))
    plus, zero, minus = (wigner_table(order, column, np.arccos(cosines))[order:] for column in (1, 0, -1))
    n = np.arange(1, order + 1)[:, None]
    functions = [-(plus + minus) / 2, -(plus - minus) / 2, zero * np.sqrt(n * (n + 1))]
    return cosines, weights, np.array(functions) * np.sqrt(2 * n + 1)


def _waves(bessel: NDArray, argument: NDArray, slope: Floats, angular: Floats) -> Complexes:
    """The two tangential parts of each wave on the surface, as (m, parity, n, part, node). `bessel` starts at n = 0."""
    pi, tau, radial = angular
    value = bessel[1:]
    derivative = bessel[:-1] - np.arange(1, len(bessel))[:, None] * value / argument
    waves = np.empty((len(pi), 2, len(value), 2, len(slope)), dtype=bessel.dtype)
    for parity in 0, 1:
        odd, even = slice(parity, None, 2), slice(1 - parity, None, 2)  # n + parity
        waves[:, parity, even, 0], waves[:, parity, even, 1] = pi[:, even] * value[even], tau[:, even] * value[even]
        waves[:, parity, odd, 0] = tau[:, odd] * derivative[odd] + radial[:, odd] * (slope / argument * value[odd])
        waves[:, parity, odd, 1] = pi[:, odd] * derivative[odd]
    return waves


def _surface_integrals(grain: Spheroid, order: int) -> list[Complexes]:
    """Of each inner wave against the regular and the irregular outer ones, as (m, parity, inner n, outer n)."""
    from scipy.special import jve, spherical_jn, spherical_yn

    elongation = max(grain.axis_ratio, 1 / grain.axis_ratio)
    cosines, weights, angular = _angular(
        order, math.ceil((order + 4) * (0.4 + 0.4 * elongation) + 3 * max(elongation - 2, 0))
    )
    (a, c), sines, n = grain.semi_axes, np.sqrt(1 - cosines**2), np.arange(order + 1)[:, None]
    radius = 1 / np.hypot(sines / a, cosines / c)
    slope = radius**2 * sines * cosines * (c**-2 - a**-2)  # d ln r / dθ
    inner = grain.index * radius
    bessel = jve(n + 0.5, inner) * np.exp(inner.imag - inner.imag.max()) / np.sqrt(inner)  # any factor cancels
    inside = _waves(bessel, inner, slope, angular)[:, :, :, ::-1] * (weights * radius**2)
    inside = inside.reshape(*inside.shape[:3], -1)
    signs = (1 - 2 * ((n[1:, 0] + np.arange(2)[:, None]) % 2))[:, :, None]  # the curl makes a wave of the other class
    integrals = []
    for function in spherical_jn, spherical_yn:
        outside = _waves(function(n, radius), radius, slope, angular).reshape(inside.shape)
        # Every product of an inner wave with an outer one of the other class, in real arithmetic.
        other = outside[:, ::-1].swapaxes(2, 3)
        products = inside.real.copy() @ other + 1j * (inside.imag.copy() @ other)
        integrals.append(signs.swapaxes(1, 2) * products - grain.index * signs * products[:, ::-1])
    return integrals


def _solved(grain: Spheroid, order: int) -> tuple[Complexes, float]:
    """The error is judged by the solution with two orders fewer, and by reciprocity, which nothing forces."""
    regular, irregular = _surface_integrals(grain, order)
    absent = np.arange(order + 1)[:, None] > np.arange(1, order + 1)  # there are no waves with n < m
    irregular += absent[:, None, :, None] * np.eye(order)
    try:
        (full, skew), (fewer, _) = (
            _from_integrals(regular[: n + 1, :, :n, :n], irregular[: n + 1, :, :n, :n], grain.index.imag > 0)
            for n in (order, order - 2)
        )
    except np.linalg.LinAlgError:
        return regular, math.inf
    change = full.copy()
    change[:-2, :, :-2, :-2] -= fewer
    sections, earlier = cross_sections(full), cross_sections(fewer)
    errors = np.array([np.linalg.norm(change), skew]) / np.linalg.norm(full)
    return full, float(np.max([*errors, *abs(sections - earlier) / np.maximum(sections, 1e-8 * sections.sum())]))


def _from_integrals(regular: Complexes, irregular: Complexes, absorbs: bool) -> tuple[Complexes, float]:
    """The T-matrix, and the norm of the part of it that broke reciprocity."""
    solution = np.linalg.solve(irregular, regular)
    reactance = solution if absorbs else solution.real
    symmetric = (reactance + reactance.swapaxes(2, 3)) / 2
    resolvent = np.linalg.inv(np.eye(regular.shape[-1]) - 1j * symmetric)
    return 1j * symmetric @ resolvent, float(np.linalg.norm(resolvent @ (reactance - symmetric) @ resolvent))


def _trimmed(matrix: Complexes) -> Complexes:
    largest = abs(matrix).max(axis=(0, 1, 2))
    count = 1 + np.flatnonzero(largest >= _NEGLIGIBLE * largest.max())[-1]
    return matrix[: count + 1, :, :count, :count].copy()
