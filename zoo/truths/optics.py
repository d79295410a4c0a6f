"""Scattering matrices, observers and the frames of Stokes vectors, as in docs/conventions.md. Vectors are (3, ...)."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from zoo.truths import Floats, gauss

_EDGES = np.concatenate([[0], np.geomspace(1e-4, 0.05, 50)[:-1], np.linspace(0.05, np.pi, 400)])
ANGLES, _STEPS = (each.ravel() for each in gauss(_EDGES, 6))
SOLID_ANGLES = 2 * np.pi * np.sin(ANGLES) * _STEPS


@dataclass(frozen=True)
class Matter:
    """Coefficients per length, and S11, S12, S22, S33, S34, S44 at `ANGLES`, with S11 integrating to one."""

    extinction: float
    scattering: float
    matrix: Floats

    def __mul__(self, density: float) -> "Matter":
        return Matter(self.extinction * density, self.scattering * density, self.matrix)

    @property
    def polarizes(self) -> bool:
        return bool(self.matrix[1:].any())

    def moments(self, count: int) -> Floats:
        """The means of the Legendre polynomials: 1, g and so on."""
        sums = self.matrix[0] * SOLID_ANGLES @ legvander(np.cos(ANGLES), count - 1)
        return sums / sums[0]

    def peak(self, terms: int) -> float:
        """The part of the scattering that a series of so many terms leaves to a forward spike (Wiscombe 1977)."""
        moments = self.moments(terms + 2)
        return max(float(moments[terms:].min()), 0.0)


def henyey_greenstein(g: float) -> Floats:
    phase = (1 - g * g) / (1 + g * g - 2 * g * np.cos(ANGLES)) ** 1.5 / (4 * np.pi)
    return np.outer([1, 0, 0, 0, 0, 0], phase)


def rayleigh(angles: Floats = ANGLES) -> Floats:
    mu = np.cos(angles)
    return 3 / (16 * np.pi) * np.array([1 + mu * mu, mu * mu - 1, 1 + mu * mu, 2 * mu, 0 * mu, 2 * mu])


def dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Floats, b: Floats) -> Floats:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def meridian(cosine: Floats | float, azimuth: Floats | float) -> tuple[Floats, Floats]:
    """A direction, and the north of an observer there who has no roll."""
    mu, phi = np.broadcast_arrays(cosine, azimuth)
    sine, x, y = np.sqrt(1 - mu * mu), np.cos(phi), np.sin(phi)
    return np.array([sine * x, sine * y, mu]), np.array([-mu * x, -mu * y, sine])


def turned(stokes: Floats, cosine: Floats, sine: Floats) -> Floats:
    """Referred to a new north, which lies east of the old one by the angle with this cosine and sine."""
    c, s = cosine * cosine - sine * sine, 2 * sine * cosine
    i, q, u, v = stokes
    return np.array(np.broadcast_arrays(i, c * q + s * u, c * u - s * q, v))


def scatter(matrix: Floats, stokes: Floats, before: tuple[Floats, Floats], after: tuple[Floats, Floats]) -> Floats:
    """The Stokes vector per steradian after one scattering. Each frame is a direction and its north."""
    normal = cross(before[0], after[0])
    sine = np.sqrt(dot(normal, normal))
    angle = np.arctan2(sine, dot(before[0], after[0]))
    if not matrix[1:].any():
        intensity = np.interp(angle, ANGLES, matrix[0]) * stokes[0]
        return np.array([intensity, *np.zeros((3, *intensity.shape))])
    s11, s12, s22, s33, s34, s44 = (np.interp(angle, ANGLES, row) for row in matrix)
    # The normal is the east of the scattering plane's frames. Straight ahead or back, any plane will do.
    normal = np.where(sine > 1e-9, normal / np.maximum(sine, 1e-9), cross(*before))
    i, q, u, v = turned(stokes, dot(normal, cross(*before)), -dot(normal, before[1]))
    scattered = np.array([s11 * i + s12 * q, s12 * i + s22 * q, s33 * u + s34 * v, s44 * v - s34 * u])
    return turned(scattered, dot(normal, cross(*after)), dot(normal, after[1]))


@dataclass(frozen=True)
class View:
    """An observer, with angles in radians. Without a `field` there is no image."""

    inclination: float
    azimuth: float = 0.0
    roll: float = 0.0
    field: tuple[float, float] | None = None
    pixels: tuple[int, int] = (1, 1)
    center: tuple[float, float] = (0.0, 0.0)

    @property
    def axes(self) -> tuple[Floats, Floats, Floats]:
        """Towards the observer, right and up."""
        towards, north = meridian(np.cos(self.inclination), self.azimuth)
        right, c, s = cross(north, towards), np.cos(self.roll), np.sin(self.roll)
        return towards, c * right - s * north, s * right + c * north

    @property
    def edges(self) -> list[Floats]:
        """Of the pixels, along x and y."""
        assert self.field is not None
        sides = zip(self.center, self.field, self.pixels, strict=True)
        return [middle + width * np.linspace(-0.5, 0.5, count + 1) for middle, width, count in sides]
