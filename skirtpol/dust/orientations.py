"""From T-matrices to cross sections and phase matrices, for all orientations at once.

The light comes along z, and the symmetry axis is tilted from it by β. For each β the scattered waves are turned into
the light's frame, so that the far field on a grid of angles (Θ, Φ) is a product of small matrices. With waves up to
order n the phase matrix is a trigonometric polynomial of degree 2n in Θ and Φ, which those grids hold exactly.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.alignment import ODD, SECTION_ORDERS, Alignment, fourier_terms, legendre_terms, terms_to
from skirtpol.dust.t_matrix import helicity_blocks
from skirtpol.dust.wigner import Complexes, turned_waves, wigner_table

_PAIRS = list(itertools.combinations_with_replacement(range(4), 2))


def _mueller_factors() -> Complexes:
    """Shape (pair, 16): Z_ij = Tr(σ_i J σ_j J†) / 2 is the real part of their sum with the products of J's elements."""
    circular = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    pauli = circular.conj().T @ np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
    factors = np.einsum("ica,jbd->abcdij", pauli @ circular, pauli @ circular).reshape(4, 4, 16) / 2
    return np.array([factors[first, second] * (1 if first == second else 2) for first, second in _PAIRS])


@dataclass(frozen=True, eq=False)
class Sums:
    """`random` (j, 4, 4) is the phase matrix in random orientation, as a series in cos jΘ."""

    random: Floats
    aligned: Alignment  # with the symmetry axis along the field


class Orientations:
    """Adds up grains whose T-matrices reach at most this order."""

    def __init__(self, order: int) -> None:
        self.order, self.degree = order, 2 * order + 4
        nodes = self.degree // 2 + 1
        cosines, self.tilt_weights = (each[nodes:] for each in np.polynomial.legendre.leggauss(2 * nodes))
        self.tilts = np.arccos(cosines)
        self.angles, self.azimuths = (np.pi * (np.arange(n) + 0.5) / n for n in (2 * order + 1, 2 * order + 3))
        self.incoming = np.array([wigner_table(order, sign, -self.tilts) for sign in (1, -1)], dtype=complex)
        self.outgoing = np.array([wigner_table(order, sign, self.angles) for sign in (1, -1)], dtype=complex)
        turns = np.arange(-order, order + 1) - np.array([1, -1])[:, None]
        self.around = np.exp(1j * self.azimuths[:, None] * turns[:, None])  # (λ, Φ, μ)

        self._functions = legendre_terms(self.degree, self.tilts) * self.tilt_weights
        self._functions[0] = 0
        halves = np.arange(nodes).clip(1)
        rows = [self._functions[halves**2 + m] / (2 if m else 1) for m in SECTION_ORDERS]
        self._to_sections = np.array(rows) * (np.arange(nodes) > 0)[:, None]

        self._sections = np.zeros((5, nodes))
        self._random = np.zeros((len(_PAIRS), len(self.angles)), dtype=complex)
        self._aligned = np.zeros((len(_PAIRS), len(self.azimuths), nodes, len(self.angles)), dtype=complex)

    def add(self, matrix: Complexes, weight: float, aligned_weight: float) -> Floats:
        """Returns what this grain adds to the `sections` of the alignment."""
        waves = self._scattered_waves(matrix)
        sections = aligned_weight * np.einsum("slb,sb->sl", self._to_sections, self._cross_sections(waves))
        self._sections += sections
        along = waves.transpose(2, 3, 0, 4, 1) @ self.outgoing[:, None]  # (λ', λ, μ, β, Θ)
        amplitudes = (self.around @ along.reshape(2, 2, len(waves), -1)).reshape(4, *self._aligned.shape[1:])
        conjugates, product = amplitudes.conj(), np.empty_like(amplitudes[0])
        for pair, (first, second) in enumerate(_PAIRS):
            np.multiply(amplitudes[first], conjugates[second], out=product)
            self._random[pair] += weight * self.tilt_weights @ product.mean(axis=0)
            if aligned_weight:
                product *= aligned_weight
                self._aligned[pair] += product
        return sections

    def sums(self) -> Sums:
        factors, count = _mueller_factors(), len(self.angles)
        to_series = (
            fourier_terms(count, self.angles).swapaxes(1, 2) * (np.where(np.arange(count), 2, 1) / count)[:, None]
        )
        random = (to_series[0] @ (self._random.T @ factors).real).reshape(-1, 4, 4) * ~ODD

        functions, orders = self._functions, terms_to(self.degree)[1]
        matrix = np.zeros((len(orders), count, 16))
        phases = -np.outer(np.arange(self.degree + 1), self.azimuths)  # the axis lies at the azimuth -Φ
        for element, odd in enumerate(ODD.flat if self._aligned.any() else ()):
            values = np.tensordot(factors[:, element], self._aligned, 1).real
            by_order = np.tensordot((np.sin if odd else np.cos)(phases), values, 1) / len(self.azimuths)
            for order, part in enumerate(by_order[: 2 * self.order + 3]):
                matrix[orders == order, :, element] = functions[orders == order] @ part @ to_series[order % 2].T
        return Sums(random, Alignment(self._sections, matrix.reshape(-1, count, 4, 4)))

    def _scattered_waves(self, matrix: Complexes) -> Complexes:
        """Shape (μ, n, λ', λ, β), in the light's frame."""
        own = (helicity_blocks(matrix, self.order) @ self.incoming).transpose(2, 3, 0, 1, 4).copy()
        for n in range(1, matrix.shape[-1] + 1):
            rows = slice(self.order - n, self.order + n + 1)
            own[rows, n - 1] = turned_waves(own[rows, n - 1], self.tilts)
        return own

    def _cross_sections(self, waves: Complexes) -> Floats:
        forward = 2 * np.pi * np.array([waves[self.order + 1, :, 0], waves[self.order - 1, :, 1]]).sum(axis=1)
        mean, split = forward[0, 0] + forward[1, 1], forward[0, 1] + forward[1, 0]
        solid_angles = 4 * np.pi / (2 * np.arange(1, self.order + 1) + 1)
        scattering = solid_angles @ (waves.real**2 + waves.imag**2).sum(axis=(0, 2, 3)) / 2
        dichroism = solid_angles @ (waves[:, :, :, 0] * waves[:, :, :, 1].conj()).real.sum(axis=(0, 2))
        return np.array([mean.imag - scattering, scattering, split.imag - dichroism, dichroism, -split.real])
