"""All orders of scattering, without polarization, in a ball of uniform layers with a spherical source.

The intensity is a Legendre series in the cosine μ to the radius, and a polynomial in each of many shells, which upwind
fluxes join (discontinuous Galerkin). It solves ∂(r² μ I)/∂r + r ∂((1 − μ²) I)/∂μ + r² σ I = r² j. The part of a forward
peak that the series cannot hold counts as unscattered on the way, and as scattered in the answer. The error is the
change from a shorter series on fewer shells.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legder, legvander
from scipy.interpolate import CubicSpline

from zoo.truths import SED_ACCURACY, Floats, Truth, gauss
from zoo.truths.optics import ANGLES, Matter, View

Layers = Sequence[tuple[float, Matter]]  # outer radii, rising

DEGREE = 4
IMAGE_PEAK = 0.03  # a series that leaves more of the scattering to a spike gives fluxes, but no images
RESOLUTIONS = ((16, 3.0), (24, 2.4), (36, 2.0), (54, 2.0), (80, 2.0))  # terms, and a shell's greatest optical depth


@dataclass(frozen=True)
class Emitter:
    """Even between two radii. If they are equal it is a sphere, which shines as a star or else isotropically."""

    inner: float = 0.0
    outer: float = 0.0
    star: bool = False

    def directions(self) -> tuple[Floats, Floats]:
        """Cosines to the radius, and the share of the light of each."""
        half = np.concatenate([[0], np.geomspace(1e-3, 0.1, 6), 1 - np.geomspace(0.7, 1e-3, 12), [1]])
        mu, weights = (each.ravel() for each in gauss(np.concatenate([-half[:0:-1], half]), 12))
        return mu, weights * (2 * np.maximum(mu, 0) if self.star else 0.5)


def _legendre(x: Floats, terms: int) -> Floats:
    """Orthonormal polynomials on (−1, 1), along a new last axis."""
    return legvander(x, terms - 1) * np.sqrt(np.arange(terms) + 0.5)


def _slopes(x: Floats, terms: int) -> Floats:
    return legvander(x, terms - 2) @ legder(np.diag(np.sqrt(np.arange(terms) + 0.5)))


def _depth_out(radii: Floats, extinctions: Floats, r: Floats, mu: Floats) -> Floats:
    """From radius r at cosine μ to the surface."""
    half = np.sqrt(np.maximum(radii**2 - (r * r * (1 - mu * mu))[..., None], 0))
    inside = half - np.clip((r * mu)[..., None], -half, half)
    return np.diff(inside, prepend=0) @ extinctions


def _shell_edges(layers: Layers, emitter: Emitter, thickest: float) -> Floats:
    """Shells grow away from the centre and from every jump."""
    radii = [radius for radius, _ in layers]
    edges = [0.0]
    for low, high in pairwise(sorted({0.0, *radii, emitter.inner, emitter.outer})):
        extinction = max(layers[np.searchsorted(radii, high)][1].extinction, 1e-9)
        first, steps = 0.01 * min(1 / extinction, high - low), [0.0]
        while steps[-1] < (high - low) / 2:
            steps.append(steps[-1] + min(max(first, 0.6 * thickest * steps[-1]), thickest / extinction))
        half = np.array(steps) * (high - low) / 2 / steps[-1]
        edges += [*(low + half[1:]), *(high - half[-2::-1])]
    return np.array(edges)


class Transfer:
    """The equation on shells between `edges`, for any emission."""

    def __init__(self, layers: Layers, edges: Floats, terms: int) -> None:
        self.layers, self.edges, self.terms = layers, edges, terms
        self.radii = np.array([radius for radius, _ in layers])
        self.layer = np.searchsorted(self.radii, self.edges[1:])
        peaks = np.array([matter.scattering * matter.peak(terms) for _, matter in layers])
        self.true_extinction = np.array([matter.extinction for _, matter in layers])
        self.extinction = self.true_extinction - peaks
        self.gain = np.array([matter.scattering * matter.moments(terms) for _, matter in layers]) - peaks[:, None]
        self.r, self.dr = gauss(self.edges, DEGREE + 4)
        self.density: Floats = np.ones_like(self.r)  # a factor on the layers' coefficients
        self.nodes = gauss(np.array([-1, 1]), DEGREE + 4)[0][0]
        self.shapes = _legendre(self.nodes, DEGREE + 1)
        self.ends = _legendre(np.array([-1.0, 1.0]), DEGREE + 1)
        mu, weights = gauss(np.array([-1, 0, 1]), terms + 1)
        values = _legendre(mu, terms)
        self.inward, self.outward = np.einsum("hn,hnk,hnl->hkl", weights * mu, values, values)
        self.turning = -np.einsum("hn,hnk,hnl->kl", weights * (1 - mu * mu), _slopes(mu, terms), values)

    def from_centre(self, r: Floats) -> Floats:
        depths = np.cumsum(self.extinction * np.diff(self.radii, prepend=0))
        return np.exp(-np.interp(r, [0, *self.radii], [0, *depths]))

    def beam(self) -> Floats:
        """r² times the series of the unscattered light of a point at the centre, at each node."""
        return self.from_centre(self.r)[..., None] * _legendre(np.ones(1), self.terms)

    def project(self, values: Floats) -> Floats:
        return self.shapes.T @ (self.dr[..., None] * values)

    def solve(self, emission: Floats, gain: Floats) -> Floats:
        """Coefficients (shell, radial, angular), by eliminating the shells from the centre outwards.

        Further axes of `emission` are separate problems.
        """
        (low, high), slopes, size = self.ends, _slopes(self.nodes, DEGREE + 1), (DEGREE + 1) * self.terms
        count = emission[0].size // size
        returned, arriving, eliminated = np.zeros((self.terms, self.terms)), np.zeros((self.terms, count)), []
        for shell, (r, dr, layer) in enumerate(zip(self.r, self.dr, self.layer, strict=True)):
            inner, outer = self.edges[shell : shell + 2]
            block = np.kron(-2 / (outer - inner) * slopes.T * (dr * r * r) @ self.shapes, self.inward + self.outward)
            block += np.kron(self.shapes.T * (dr * r) @ self.shapes, self.turning)
            masses = self.shapes.T * (dr * r * r * self.density[shell]) @ self.shapes
            block += np.kron(masses, np.diag(self.extinction[layer] - gain[layer]))
            block += np.kron(np.outer(high, high), outer**2 * self.outward)
            block -= np.kron(np.outer(low, low), inner**2 * (self.inward + self.outward @ returned))
            source = emission[shell].reshape(size, count) + np.kron(low[:, None], inner**2 * self.outward @ arriving)
            sides = np.column_stack([source, np.kron(high[:, None], -(outer**2) * self.inward)])
            response = np.linalg.solve(block, sides).reshape(DEGREE + 1, self.terms, -1)
            at_top = np.tensordot(high, response, 1)
            arriving, returned = at_top[:, :count], at_top[:, count:]
            eliminated.append(response)
        solution, above = np.empty_like(emission), np.zeros((self.terms, count))
        for shell in reversed(range(len(emission))):
            found = eliminated[shell][..., :count] + eliminated[shell][..., count:] @ above
            solution[shell], above = found.reshape(emission.shape[1:]), np.tensordot(low, found, 1)
        return solution

    def leaving(self, solution: Floats) -> Floats:
        """The power that leaves the ball."""
        return np.sqrt(2) * self.radii[-1] ** 2 * self.outward[0] @ np.tensordot(self.ends[1], solution[-1], 1)


class _Solution(Transfer):
    def __init__(self, layers: Layers, emitter: Emitter, terms: int, thickest: float) -> None:
        super().__init__(layers, _shell_edges(layers, emitter, thickest), terms)
        self.emitter = emitter
        if emitter.outer == 0:
            self.unscattered = np.zeros((len(self.r), DEGREE + 1, terms))
            arriving = self.beam()
        else:
            self.unscattered = self.solve(self._emission(), 0 * self.gain)
            arriving = self.r[..., None] ** 2 * (self.shapes @ self.unscattered)
            # The series is poorest for rays that graze the emitter, but the number of first collisions is known.
            collisions = np.sqrt(2) * self.extinction[self.layer] @ (self.dr * arriving[..., 0]).sum(axis=1)
            if (exact := 1 - self._transmitted(self.extinction)) < 0.5:
                arriving *= exact / collisions
        self.scattered = self.solve(self.project(arriving * self.gain[self.layer, None]), self.gain)

    def _emission(self) -> Floats:
        inner, outer = self.emitter.inner, self.emitter.outer
        mu, shares = self.emitter.directions()
        if inner < outer:
            density = 3 * self.r**2 / (outer**3 - inner**3) * ((self.r > inner) & (self.r < outer))
            return self.project(density[..., None] * np.eye(self.terms)[0] / np.sqrt(2))
        emission, above = np.zeros((len(self.r), DEGREE + 1, self.terms)), np.searchsorted(self.edges, outer)
        emission[above] = np.outer(self.ends[0], shares * (mu > 0) @ _legendre(mu, self.terms))
        emission[above - 1] = np.outer(self.ends[1], shares * (mu < 0) @ _legendre(mu, self.terms))
        return emission

    def _transmitted(self, extinction: Floats) -> float:
        inner, outer = self.emitter.inner, self.emitter.outer
        r, weights = np.array([outer]), np.ones(1)
        if inner < outer:
            inside = (self.r > inner) & (self.r < outer)
            r, weights = self.r[inside], (3 * self.r**2 * self.dr)[inside] / (outer**3 - inner**3)
        mu, shares = self.emitter.directions()
        return float(weights @ np.exp(-_depth_out(self.radii, extinction, r[:, None], mu)) @ shares)

    def fluxes(self) -> Floats:
        """Direct and scattered."""
        direct = self._transmitted(self.true_extinction)
        return np.array([direct, self.leaving(self.scattered) + (self._transmitted(self.extinction) - direct)])

    def brightness(self, b: float) -> float:
        """The scattered flux per area of the sky at the distance b from the centre."""
        crossed = np.flatnonzero(self.edges[1:] > b)
        z, dz = gauss(np.sqrt(np.concatenate([[0], self.edges[crossed + 1] ** 2 - b * b])), 5)
        r, layer = np.hypot(b, z), self.layer[crossed]
        inner, outer = self.edges[crossed, None], self.edges[crossed + 1, None]
        shapes = _legendre((2 * r - inner - outer) / (outer - inner), DEGREE + 1)
        series = shapes @ (self.scattered[crossed] + self.unscattered[crossed]) * self.gain[layer, None]
        series *= _legendre(z / r, self.terms)
        total = 0.0
        for side in 1, -1:
            emitted = series @ float(side) ** np.arange(self.terms) / (2 * np.pi)
            if self.emitter.outer == 0:
                for index, (_, matter) in enumerate(self.layers):
                    phase = np.interp(np.arctan2(b, side * z), ANGLES, matter.matrix[0]) * (layer == index)[:, None]
                    emitted += matter.scattering * phase * self.from_centre(r) / r**2
            total += np.sum(dz * emitted * np.exp(-_depth_out(self.radii, self.extinction, r, side * z / r)))
        return total

    def image(self, view: View) -> Floats:
        jumps = sorted({0.0, *self.radii, self.emitter.inner, self.emitter.outer})
        return round_image(self.brightness, jumps, self.terms, view)


def round_image(brightness: Callable[[float], float], jumps: Sequence[float], terms: int, view: View) -> Floats:
    """(1, y, x), from a spline through the flux within each radius, with `terms` knots between two jumps."""
    knots = np.sin(np.linspace(0, np.pi / 2, terms + 1) ** 2 * 2 / np.pi)  # crowded at both ends
    rings, fluxes = [0.0], [0.0]
    for low, high in pairwise(jumps):
        middles = (knots[1:] + knots[:-1]) / 2
        b = low + (high - low) * middles
        profile = CubicSpline(b, [2 * np.pi * each * brightness(each) for each in b])
        fine = low + (high - low) * np.interp(np.linspace(0, terms, 150), np.arange(len(knots)), knots)
        rings += list(fine[1:])
        fluxes += list(np.diff(profile.antiderivative()(fine)))
    x, y = view.edges
    areas = np.diff(np.diff(_corner_area(x[:, None], y[:, None, None], np.array(rings[1:])), axis=0), axis=1)
    per_area = np.array(fluxes[1:]) / np.diff(np.pi * np.square(rings))
    nearest_x, nearest_y = (np.maximum(np.maximum(e[:-1], -e[1:]), 0) for e in (x, y))
    return (np.diff(areas, prepend=0) @ per_area * (np.hypot(nearest_x, nearest_y[:, None]) < rings[-1]))[None]


def _corner_area(x: Floats, y: Floats, radius: Floats) -> Floats:
    """The signed area of the rectangle from the origin to (x, y) that lies within a circle about the origin."""
    width, height = np.minimum(abs(x) / radius, 1), np.minimum(abs(y) / radius, 1)
    strips = sum(side * np.sqrt(1 - side * side) + np.arcsin(side) for side in (width, height)) / 2 - np.pi / 4
    return np.sign(x) * np.sign(y) * radius**2 * np.where(width**2 + height**2 > 1, strips, width * height)


def ball_light(layers: Layers, emitter: Emitter, views: Sequence[View] = ()) -> tuple[Truth, Truth, list[Truth]]:
    """The direct flux, the scattered flux, and an image of the scattered light for each view."""

    def resolves(terms: int) -> bool:
        return all(matter.peak(terms) < IMAGE_PEAK for _, matter in layers)

    with_images = bool(views) and resolves(RESOLUTIONS[-2][0])
    fine = _Solution(layers, emitter, *RESOLUTIONS[0])
    for resolution in RESOLUTIONS[1:]:
        coarse, fine = fine, _Solution(layers, emitter, *resolution)
        direct, scattered = map(Truth.converged, fine.fluxes()[:, None], coarse.fluxes()[:, None])
        if scattered.within(SED_ACCURACY / 2) and (resolves(fine.terms) or not with_images):
            break
    if not with_images:
        return direct, scattered, [Truth(*np.full((2, 1, *view.pixels[::-1]), np.nan)) for view in views]
    return direct, scattered, [Truth.converged(fine.image(view), coarse.image(view)) for view in views]
