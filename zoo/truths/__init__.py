"""Solutions that import nothing from skirtpol. Fluxes are fractions of an unattenuated isotropic source's flux."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A truth is refined until its own error is below these fractions of I. A value that stays above is not judged.
SED_ACCURACY = 0.0015
PIXEL_ACCURACY = 0.005


@dataclass(frozen=True)
class Truth:
    """Stokes parameters along the first axis, I or more, and their error. NaN is a value that was not computed."""

    stokes: Floats
    error: Floats

    def within(self, accuracy: float) -> NDArray[np.bool_]:
        return self.error.max(axis=0) <= accuracy * self.stokes[0]

    def __add__(self, other: "Truth") -> "Truth":
        return Truth(self.stokes + other.stokes, self.error + other.error)

    def __mul__(self, factor: float) -> "Truth":
        return Truth(self.stokes * factor, self.error * factor)

    @classmethod
    def converged(cls, fine: Floats, coarse: Floats) -> "Truth":
        """From a solution at two resolutions."""
        return cls(fine, abs(fine - coarse))

    @classmethod
    def exact(cls, intensity: float) -> "Truth":
        return cls(np.array([intensity]), np.zeros(1))


def gauss(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights between each pair of edges, along a new last axis."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges = np.asarray(edges, dtype=float)
    half = np.diff(edges)[..., None] / 2
    return edges[..., :-1, None] + half * (nodes + 1), half * weights
