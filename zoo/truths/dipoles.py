"""Layers of small aligned spheroids, solved for the electric field: no extinction matrix and no Müller matrix is used.

Over a length s the field becomes exp(i k f α s / 2) E, where f is the share of space that the grains fill and α their
polarizability across the ray, per volume (Bohren & Huffman 1983, sections 3.4 and 5.3).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import quad
from scipy.linalg import expm

from zoo.truths import Floats, Truth, gauss

Complexes = NDArray[np.complex128]
PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


def unit(vector: ArrayLike) -> Floats:
    return np.asarray(vector, dtype=float) / np.linalg.norm(vector)


def axes_about(direction: ArrayLike, north: ArrayLike) -> Floats:
    """North and east, which are right-handed with the direction."""
    east = unit(np.cross(direction, north))
    return np.array([np.cross(east, unit(direction)), east])


def mueller(jones: Complexes) -> Floats:
    return np.einsum("iab,bc,jcd,ad->ij", PAULI, jones, PAULI, jones.conj()).real / 2


def polarizabilities(index: complex, axis_ratio: float, field: ArrayLike) -> list[Complexes]:
    """Of a grain that spins about a short axis along the field, in poses whose mean is exact."""
    factor = axis_ratio**2 / 2 * quad(lambda q: (1 + q) ** -1.5 / (axis_ratio**2 + q), 0, np.inf, epsabs=1e-12)[0]
    along, across = (index**2 - 1) / (1 + np.array([factor, (1 - factor) / 2]) * (index**2 - 1))
    angles = np.arange(5) * np.pi / 5
    around = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes_about(field, [0.3, 0.5, 0.7])
    return [
        across * np.eye(3) + (along - across) * np.outer(a, a) for a in ([unit(field)] if axis_ratio > 1 else around)
    ]


@dataclass(frozen=True)
class Layer:
    """`filling` is k f, per unit of length."""

    bottom: float
    top: float
    filling: float
    poses: Sequence[Complexes]


def passage(layers: Sequence[Layer], start: float, end: float, axes: Floats) -> Complexes:
    """The Jones matrix from one height to another, for light with these axes."""
    rise, jones = np.cross(*axes)[2], np.eye(2, dtype=complex)
    for layer in sorted(layers, key=lambda layer: layer.bottom * rise):
        length = np.ptp(np.clip([start, end], layer.bottom, layer.top)) / abs(rise)
        jones = expm(0.5j * layer.filling * length * axes @ np.mean(layer.poses, axis=0) @ axes.T) @ jones
    return jones


def direct_light(layers: Sequence[Layer], height: float, axes: Floats) -> Truth:
    """Of an unpolarized source."""
    return Truth(mueller(passage(layers, height, np.cross(*axes)[2] * np.inf, axes))[:, 0], np.zeros(4))


def scattered_once(layers: Sequence[Layer], size: float, stokes: Floats, incoming: Floats, outgoing: Floats) -> Truth:
    """Of a beam from outside, on grains of this size parameter."""
    down, up = np.cross(*incoming)[2], np.cross(*outgoing)[2]

    def integral(order: int) -> Floats:
        total = np.zeros(4)
        for layer in layers:
            for height, weight in zip(*map(np.ravel, gauss([layer.bottom, layer.top], order)), strict=True):
                before = passage(layers, -down * np.inf, height, incoming)
                after = passage(layers, height, up * np.inf, outgoing)
                matrices = [mueller(after @ outgoing @ pose @ incoming.T @ before) for pose in layer.poses]
                total += weight / abs(down) * layer.filling * size**3 / 3 * np.mean(matrices, axis=0) @ stokes
        return total

    return Truth.converged(integral(16), integral(10))
