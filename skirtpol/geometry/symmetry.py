"""Tests on the linear maps that may leave a geometry unchanged."""

import itertools

import numpy as np

from skirtpol._checks import Floats

Flip = tuple[int, ...]  # the signs by which x, y and z are multiplied
FLIPS: tuple[Flip, ...] = tuple(itertools.product((1, -1), repeat=3))

_ROUNDING = 1e-12


def is_orthogonal(matrix: Floats) -> bool:
    return bool(np.abs(matrix @ matrix.T - np.eye(3)).max() < _ROUNDING)


def keeps_z_axis(matrix: Floats) -> bool:
    """A turn about the z axis or a mirror through it, with or without a mirror in the equator."""
    return is_orthogonal(matrix) and np.abs(matrix[:2, 2]).max() < _ROUNDING


def keeps_box(matrix: Floats, box: Floats) -> bool:
    """The map only reverses axes, and the box (3, 2) is centred along those."""
    signs = np.sign(np.diag(matrix))
    reverses_axes = signs.all() and np.abs(matrix - np.diag(signs)).max() < _ROUNDING
    return bool(reverses_axes and np.all((signs > 0) | (box[:, 0] == -box[:, 1])))
