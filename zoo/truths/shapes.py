"""Transparent smooth shapes, as weighted points that follow their definitions and use no density in space."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import norm, qmc

from zoo.truths import Floats, Truth
from zoo.truths.optics import Matter, View, cross, dot, scatter
from zoo.truths.solids import around_axis

SCRAMBLINGS, POINTS = 8, 2**15
ROUGHEST = 0.02  # the error of a pixel that has a truth

Points = tuple[Floats, Floats]  # (3, n), and their masses in any normalization


@dataclass(frozen=True)
class Orbits:
    """Kepler orbits, evenly filled in time, with a Gaussian density about a semi-major axis and heights ∝ that axis."""

    radius: float
    width: float
    height: float
    eccentricity: float
    periapsis: float

    def points(self, uniform: Floats) -> Points:
        axis, e = norm.ppf(uniform[0], self.radius, self.width), self.eccentricity
        anomaly = mean = 2 * np.pi * uniform[1]
        for _ in range(8):
            anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        flat = axis * (np.cos(anomaly) - e + 1j * np.sqrt(1 - e * e) * np.sin(anomaly)) * np.exp(1j * self.periapsis)
        return np.array([flat.real, flat.imag, norm.ppf(uniform[2]) * self.height * axis / self.radius]), axis**2


@dataclass(frozen=True)
class Disk:
    """Σ ∝ exp(-R / taper) / R with h ∝ R, with a gap, and warped between two radii."""

    inner: float
    taper: float
    aspect: float
    gap: tuple[float, float, float]  # radius, width, depth
    warp: tuple[float, float, float, float]  # radii, tilt, twist

    def points(self, uniform: Floats) -> Points:
        radius = self.inner - self.taper * np.log(uniform[0])
        points = around_axis(radius, uniform[1], norm.ppf(uniform[2]) * self.aspect * radius)
        (middle, width, depth), (start, end, tilt, twist) = self.gap, self.warp
        faded = np.sin(np.pi / 2 * np.clip((np.linalg.norm(points, axis=0) - start) / (end - start), 0, 1)) ** 2
        turns = Rotation.from_rotvec(around_axis(tilt * (1 - faded), twist * faded / (2 * np.pi), 0 * faded).T)
        return turns.apply(points.T).T, 1 - depth * np.exp(-0.5 * ((radius - middle) / width) ** 2)


@dataclass(frozen=True)
class Infall:
    """Parabolic orbits from an even cloud, each point weighted by the time spent there, outside a conical cavity."""

    inner: float
    centrifugal: float
    cavity: float

    def points(self, uniform: Floats) -> Points:
        radius, start = self.inner ** uniform[0], 2 * uniform[2] - 1
        closeness = self.centrifugal * (1 - start**2) / radius  # the semi-latus rectum over r
        cosine = start * (1 - np.minimum(closeness, 1))  # an orbit ends where it meets the midplane
        masses = radius * (closeness < 1) * np.sqrt(radius / np.maximum(2 - closeness, 1))
        points = radius * around_axis(np.sqrt(1 - cosine**2), uniform[1], cosine)
        return points, masses * (abs(cosine) < np.cos(self.cavity))


Shape = Orbits | Disk | Infall
Placed = tuple[Shape, float, Floats, Floats]  # with its share of the mass, a matrix and a shift


def transparent_light(shapes: list[Placed], matter: Matter, star: Floats, view: View) -> tuple[Truth, Truth]:
    """The scattered flux and image, if `matter` has the cross sections of all the dust."""
    towards, right, up = (axis[:, None] for axis in view.axes)
    fluxes, images = np.zeros((SCRAMBLINGS, 4)), np.zeros((SCRAMBLINGS, 4, *view.pixels[::-1]))
    for index in range(SCRAMBLINGS):
        uniform = qmc.Sobol(3, seed=index).random(POINTS).T.clip(1e-12, 1 - 1e-12)
        for shape, share, matrix, shift in shapes:
            points, masses = shape.points(uniform)
            points = matrix @ points + shift[:, None]
            distance = np.linalg.norm(points - star[:, None], axis=0)
            directions = (points - star[:, None]) / distance
            light = scatter(matter.matrix, np.eye(4)[:, :1], (directions, cross(directions, towards)), (towards, up))
            light *= matter.scattering * share * masses / masses.sum() / distance**2
            fluxes[index] += light.sum(axis=1)
            images[index] += [
                np.histogram2d(dot(up, points), dot(right, points), view.edges[::-1], weights=row)[0] for row in light
            ]
    flux, image = (
        Truth(each.mean(axis=0), each.std(axis=0, ddof=1) / np.sqrt(SCRAMBLINGS)) for each in (fluxes, images)
    )
    # Where few points fall, as in the tail of a Gaussian, neither the light nor its error is known.
    known = (images[:, 0] > 0).all(axis=0) & image.within(ROUGHEST)
    return flux, Truth(np.where(known, image.stokes, np.nan), image.error * known)
