"""Wigner's d functions, from the eigenvectors of J_y, which is stable at any order (Feng et al. 2015)."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

Complexes = NDArray[np.complex128]


@lru_cache(maxsize=160)
def _eigenvectors(order: int) -> Complexes:
    m = np.arange(-order, order)
    return np.linalg.eigh(np.diag(-0.5j * np.sqrt((order - m) * (order + m + 1)), -1))[1]


def wigner_column(order: int, column: int, angles: Floats) -> Floats:
    """d^order_{m, column} with shape (m, angle), for m from -order to order."""
    vectors, phases = _eigenvectors(order), np.exp(-1j * np.outer(np.arange(-order, order + 1), angles))
    return ((vectors * vectors[order + column].conj()) @ phases).real


def wigner_table(highest: int, column: int, angles: Floats) -> Floats:
    """d^n_{m, column} with shape (m, n, angle), for m from -highest to highest and n from 1."""
    table = np.zeros((2 * highest + 1, highest, len(angles)))
    for n in range(1, highest + 1):
        table[highest - n : highest + n + 1, n - 1] = wigner_column(n, column, angles)
    return table


def turned_waves(waves: Complexes, angles: Floats) -> Complexes:
    """The coefficients (m, ..., angle) of one order, after each is turned by its angle about the y axis."""
    order = len(waves) // 2
    vectors, phases = _eigenvectors(order), np.exp(-1j * np.outer(np.arange(-order, order + 1), angles))
    own = (vectors.conj().T @ waves.reshape(len(waves), -1)).reshape(len(waves), -1, len(angles)) * phases[:, None]
    return (vectors @ own.reshape(len(waves), -1)).reshape(waves.shape)
