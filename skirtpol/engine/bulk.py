"""How dust acts on light after many scatterings: the slowest mode of the transfer equation in uniform dust."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.diffusion import BULK

TERMS = 48
MODE_NODES = 65
MODE_RANGE = (0.1, 20.0)  # a gradient from a coarse mesh deserves no more trust


def _legendre_deficits(angles: Floats, s11: Floats) -> Floats:
    """1 - g_l for l up to TERMS, which keeps its precision where g is near 1."""
    versines = 2 * np.sin(angles / 2) ** 2
    edges = np.union1d(versines, 1 - np.cos(np.linspace(0, np.pi, 4 * TERMS)))
    nodes = (edges[:-1, None] + np.diff(edges)[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()
    weights = np.interp(nodes, versines, s11) * np.repeat(np.diff(edges), 2)
    return weights @ (1 - legendre.legvander(1 - nodes, TERMS)) / weights.sum()


def slowest_mode(extinction: float, scattering: float, angles: Floats, matrix: Floats) -> tuple[NDArray, Floats]:
    """A medium's BULK, and the importances (2, node) of a direction after and before a scattering.

    The mode goes as exp(k z) φ(μ). Its Legendre moments obey a recurrence, of which 1 / k is the largest eigenvalue.
    What the last moment holds of a forward peak counts as unscattered (Wiscombe 1977).
    """
    albedo = scattering / extinction if extinction > 0 else 0.0
    deficits, orders = _legendre_deficits(angles, matrix[:, 0]), np.arange(TERMS)
    losses = max(1 - albedo, 1e-14) + albedo * deficits
    scales = np.sqrt((2 * orders + 1) * losses[:-1])
    values, vectors = np.linalg.eigh(np.diag(orders[1:] / (scales[1:] * scales[:-1]), -1))
    rate, moments = min(1 / values[-1], losses[-1]), vectors[:, -1] / scales * scales[0] / vectors[0, -1]

    cosines = 1 - 2 * np.linspace(0, 1, MODE_NODES) ** 2
    weights = (2 * orders + 1) * (deficits[-1] - deficits[:-1]) * moments
    before = np.maximum(legendre.legval(cosines, weights / weights[0]), 0)
    after = before * (losses[-1] - losses[0]) / np.maximum(losses[-1] - rate * cosines, 1e-100)
    if rate > 0.99 * losses[-1]:  # too little is scattered for the recurrence to resolve the mode
        after = before / 3 / (1.02 - cosines)
    bulk = [1 - albedo, rate**2 / losses[0], losses[1], 1, albedo]
    return (extinction * np.array(bulk)).view(BULK)[0], np.clip([after, before], *MODE_RANGE)
