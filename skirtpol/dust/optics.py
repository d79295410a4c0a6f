"""What a mixture does to light of one wavelength, in the form that the transport takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.wavelengths import micron
from skirtpol.errors import ModelError

ELEMENTS = ("S11", "S12", "S22", "S33", "S34", "S44")
S11, S12, S22, S33, S34, S44 = range(6)

# cos θ cannot tell smaller angles apart well enough to interpolate between them.
SMALLEST_ANGLE = 1e-6
_INTERPOLATION_ERROR = 1e-4
LARGEST_G = 0.9999


class Summary(NamedTuple):
    """The grains' own figures, with the whole of their forward peak. Opacities are in m²/kg."""

    absorption: float
    scattering: float
    g: float
    polarization_90: float


@dataclass(frozen=True, eq=False)
class Optics:
    """Opacities in m²/kg, and the Müller matrix on nodes between which it is linear in cos θ.

    `angles` rise from exactly 0 to exactly π. `matrix` has one row of `ELEMENTS` for each, in any normalization,
    for [[S11, S12, 0, 0], [S12, S22, 0, 0], [0, 0, S33, S34], [0, 0, -S34, S44]] in the IAU convention.
    `unscattered` is the opacity of a forward peak that is left out of the other fields.
    """

    extinction: float
    scattering: float
    angles: Floats
    matrix: Floats
    unscattered: float = 0.0
    exact: Summary | None = None  # where the figures are known better than the nodes give them
    fallback: float = 0.0  # the extinction of spheroids that the T-matrix cannot reach, and for which spheres stand in

    @property
    def full_extinction(self) -> float:
        """The extinction with the forward peak, to which optical depths refer."""
        return self.extinction + self.unscattered

    @property
    def summary(self) -> Summary:
        """The figures that describe the grains."""
        if self.exact is not None:
            return self.exact
        scattering = self.scattering + self.unscattered
        kept = self.scattering / scattering if scattering > 0 else 1.0
        g = 1 - kept * (1 - moments(self.angles, self.matrix[:, S11])[1])
        return Summary(
            self.extinction - self.scattering, scattering, g, polarization(self.normalized_at(np.array(np.pi / 2)))
        )

    def normalized_at(self, angles: Floats) -> Floats:
        """The matrix at any angles, scaled so that S11 integrates to 1 over the sphere."""
        total, _ = moments(self.angles, self.matrix[:, S11])
        nodes, wanted = versine(self.angles), versine(angles)
        return np.stack([np.interp(wanted, nodes, element) for element in self.matrix.T], axis=-1) / total


OpticsAt = Callable[[Floats], list[Optics]]  # a mixture, as a function of wavelengths in metres


def polarization(elements: Floats) -> float:
    """-S12 / S11 of one row of a matrix; 0 where nothing is scattered."""
    return float(0.0 - elements[S12] / elements[S11]) if elements[S11] > 0 else 0.0


def versine(angles: Floats) -> Floats:
    """1 - cos θ, without loss of digits at small angles."""
    return 2 * np.sin(angles / 2) ** 2


def moments(angles: Floats, phase: Floats) -> tuple[float, float]:
    """The integral over the sphere, and the mean cosine, of a function that is linear in cos θ between nodes."""
    t = versine(angles)
    widths = np.diff(t)
    total = widths @ (phase[:-1] + phase[1:]) / 2
    first = widths @ (phase[:-1] * (2 * t[:-1] + t[1:]) + phase[1:] * (t[:-1] + 2 * t[1:])) / 6
    return float(2 * np.pi * total), float(1 - first / total)


def sphere_matrix(elements: Floats) -> Floats:
    """The six elements from the four of spheres (S11, S12, S33, S34), along the last axis."""
    return elements[..., [0, 1, 0, 2, 3, 2]]


def unpolarizing_matrix(phase: Floats) -> Floats:
    """The matrix of scattering that leaves light unpolarized, whatever it was before."""
    matrix = np.zeros((*phase.shape, 6))
    matrix[..., S11] = phase
    return matrix


def rayleigh_matrix(angles: Floats) -> Floats:
    """The matrix of dipole scattering, scaled so that S11 integrates to 1 over the sphere."""
    cosine = np.cos(angles)
    elements = np.stack([cosine**2 + 1, cosine**2 - 1, 2 * cosine, np.zeros_like(cosine)], axis=-1)
    return 3 / (16 * np.pi) * sphere_matrix(elements)


def averaged_at(nodes: Floats, edges: Floats, matrix_at: Callable[[Floats], Floats]) -> Floats:
    """A matrix averaged around each node with the weights of linear interpolation, which keeps its integral.

    It is sampled once between each two `edges`, which include the nodes.
    """
    samples = (edges[:-1] + edges[1:]) / 2
    step = np.searchsorted(nodes, edges[:-1], side="right") - 1
    share = ((versine(samples) - versine(nodes)[step]) / np.diff(versine(nodes))[step])[:, None]
    values = np.column_stack([matrix_at(samples), np.ones(len(samples))]) * np.diff(versine(edges))[:, None]
    totals = np.zeros((len(nodes), values.shape[1]))
    np.add.at(totals, step, (1 - share) * values)
    np.add.at(totals, step + 1, share * values)
    return totals[:, :-1] / totals[:, -1:]


def refine(matrix_at: Callable[[Floats], Floats], angles: Floats, *, limit: int = 4000) -> tuple[Floats, Floats]:
    """Halve the steps between `angles` until a smooth matrix is linear in cos θ across each, to 1e-4 of S11."""
    matrix = matrix_at(angles)
    unchecked = np.arange(len(angles) - 1)
    while len(unchecked) and len(angles) < limit:
        low, high = angles[unchecked], angles[unchecked + 1]
        middle = (low + high) / 2
        exact = matrix_at(middle)
        share = np.sin((middle + low) / 2) * np.sin((middle - low) / 2) / (np.sin(middle) * np.sin((high - low) / 2))
        linear = matrix[unchecked] + share[:, None] * (matrix[unchecked + 1] - matrix[unchecked])
        error = np.abs(linear - exact).max(axis=1) / np.maximum(exact[:, S11], np.finfo(float).tiny)
        coarse = np.flatnonzero((error > _INTERPOLATION_ERROR) & (high - low > 2 * SMALLEST_ANGLE))
        coarse = np.sort(coarse[np.argsort(-error[coarse], kind="stable")[: limit - len(angles)]])
        split = unchecked[coarse]
        angles = np.insert(angles, split + 1, middle[coarse])
        matrix = np.insert(matrix, split + 1, exact[coarse], axis=0)
        left = split + np.arange(len(split))
        unchecked = np.stack([left, left + 1], axis=1).ravel()
    return angles, matrix


def henyey_greenstein_optics(summary: Summary, wavelength: float) -> Optics:
    """The optics with these opacities and this mean cosine, with the forward peak resolved."""
    g = summary.g
    if abs(g) > LARGEST_G:
        raise ModelError(f"g is {g:.7g} at {micron(wavelength)}: Henyey-Greenstein takes up to ±{LARGEST_G}")

    def matrix_at(angles: Floats) -> Floats:
        from_peak = versine(angles if g >= 0 else np.pi - angles)
        return unpolarizing_matrix((1 - g * g) / ((1 - abs(g)) ** 2 + 2 * abs(g) * from_peak) ** 1.5)

    angles, matrix = refine(matrix_at, np.linspace(0, np.pi, 181))
    exact = summary._replace(polarization_90=0.0)
    return Optics(summary.absorption + summary.scattering, summary.scattering, angles, matrix, exact=exact)
