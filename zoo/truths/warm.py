"""Dust that emits: layered balls and a slab of given temperature, and a shell in radiative equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import constants
from scipy.special import exprel

from zoo.truths import Floats, Truth, gauss
from zoo.truths.ball import DEGREE, Emitter, Layers, Transfer, ball_light, round_image
from zoo.truths.optics import Matter, View, henyey_greenstein

# The trapezoidal rule in ln λ converges very fast for smooth spectra. These hold black bodies from 10 to 20,000 K.
_METRES = 3e-8 * np.exp(0.35 * np.arange(38))
_RESOLUTIONS = ((16, 2.0), (24, 1.6))  # terms, and the growth of the shells


def planck(metres: Floats | float, kelvins: Floats | float) -> Floats:
    """B_ν in W/m²/Hz/sr."""
    x = constants.h * constants.c / (constants.k * metres * kelvins)
    return 2 * constants.h * constants.c / metres**3 * np.exp(-x) / -np.expm1(-x)


def glowing_ball(
    layers: Layers, brightness: Sequence[float], views: Sequence[View]
) -> tuple[Truth, Truth, list[Truth]]:
    """The direct and the scattered power per steradian, and images of their sum. Each layer has its own B_ν."""
    radii = np.array([0, *(radius for radius, _ in layers)])
    extinctions = np.array([matter.extinction for _, matter in layers])
    emissivities = (extinctions - [matter.scattering for _, matter in layers]) * brightness

    def along_chord(b: float) -> float:
        lengths = np.diff(np.sqrt(np.maximum(radii**2 - b * b, 0)))
        depths, emitted = (np.append(each[::-1], each) for each in (extinctions * lengths, emissivities * lengths))
        escaping = np.where(depths > 0, -np.expm1(-depths) / np.where(depths > 0, depths, 1), 1)
        return float(emitted * escaping @ np.exp(depths - np.cumsum(depths)))

    parts = []
    for inner, outer, emissivity in zip(radii[:-1], radii[1:], emissivities, strict=True):
        if emissivity > 0:
            direct, scattered, images = ball_light(layers, Emitter(inner, outer), views)
            power = emissivity * 4 / 3 * np.pi * (outer**3 - inner**3)
            parts.append([each * power for each in (direct, scattered, *images)])
    direct, scattered, *images = (reduce(add, column) for column in zip(*parts, strict=True))
    unscattered = [Truth.converged(*(round_image(along_chord, radii, n, view) for n in (60, 40))) for view in views]
    return direct, scattered, list(map(add, images, unscattered))


def glowing_slab(depth: float, albedo: float, cosines: Floats, streams: int = 32) -> Floats:
    """I and Q over B_ν of an isothermal slab that scatters as dipoles do and absorbs, with +Q in the meridian plane.

    Chandrasekhar's equations for the intensities along and across that plane, on Gauss nodes, are solved by their
    eigenvectors. The observers are further streams that carry no weight.
    """
    nodes, weights = (each[0] for each in gauss(np.array([0, 1]), streams))
    mu, weights = np.tile(np.append(nodes, cosines), 2), np.tile(np.append(weights, 0 * cosines), 2)
    along = np.arange(len(mu)) < len(mu) // 2
    square = np.where(along, mu * mu, 1)
    phase = 3 / 8 * (np.outer(square, square) + 2 * np.outer(1 - square, 1 - square)) * weights
    # For the sum s and the difference d of rising and falling streams, less B: μ s' = d, and μ d' = (1 - 2 ω phase) s.
    squares, modes = np.linalg.eig((np.eye(len(mu)) - 2 * albedo * phase) / mu[:, None] ** 2)
    rates = np.sqrt(squares.astype(complex))
    differences = mu[:, None] * modes * rates * np.tanh(rates * depth / 2)
    leaving = (1 + (modes - differences) @ np.linalg.solve(modes + differences, -np.ones(len(mu)))).real / 2
    parallel, across = leaving.reshape(2, -1)[:, streams:]
    return np.array([parallel + across, parallel - across])


@dataclass(frozen=True)
class Grains:
    """Coefficients per length that are level at short wavelengths, and fall as power laws beyond `knee` metres."""

    absorption: float
    scattering: float
    knee: float
    slope: float

    def at(self, metres: Floats) -> tuple[Floats, Floats]:
        ratio = metres / self.knee
        return self.absorption / (1 + ratio**self.slope), self.scattering / (1 + ratio ** (2 * self.slope))


class _PowerLaw(Transfer):
    """A cavity, and one layer whose density falls as a power of the radius from that at its inner wall."""

    def __init__(self, layers: Layers, edges: Floats, terms: int, exponent: float) -> None:
        super().__init__(layers, edges, terms)
        self.exponent, self.density = exponent, np.maximum(self.r / self.radii[0], 1) ** -exponent

    def from_centre(self, r: Floats) -> Floats:
        logarithm = np.log(np.maximum(r / self.radii[0], 1))
        return np.exp(-self.extinction[1] * self.radii[0] * logarithm * exprel((1 - self.exponent) * logarithm))


@dataclass(frozen=True)
class HeatedShell:
    """Kinds of grains, each with its own temperature, fill a shell from `cavity` to 1. A star is at its centre.

    `luminosity` is the star's over the squared outer radius, in W/m². The density goes as r^-`exponent`, and the
    coefficients of the grains are those at the inner wall.
    """

    cavity: float
    kinds: Sequence[Grains]
    g: float
    star_temperature: float
    luminosity: float
    exponent: float = 0.0

    def _edges(self, growth: float) -> Floats:
        """Shells widen away from both walls."""
        first, edges = 0.1 / sum(kind.absorption + kind.scattering for kind in self.kinds), [self.cavity]
        while (r := edges[-1]) < 1:
            thinner = (r / self.cavity) ** self.exponent
            from_walls = first + (growth - 1) * (r - self.cavity), first * thinner + (1 - 1 / growth) * (1 - r)
            edges.append(r + min(*from_walls, (growth - 1) * r / 2))
        edges = np.array(edges)
        return np.append(self.cavity * np.array([0, 0.5, 0.9]), np.interp(edges, edges[[0, -1]], [self.cavity, 1]))

    def _responses(self, wavelength: float, edges: Floats, terms: int) -> tuple[Transfer, Floats, Floats]:
        """J at each node, and the power that leaves, for a star of unit power and for unit κB at each node."""
        absorption, scattering = np.sum([kind.at(wavelength) for kind in self.kinds], axis=0)
        matrix = henyey_greenstein(self.g)
        layers = [(self.cavity, Matter(0.0, 0.0, matrix)), (1.0, Matter(absorption + scattering, scattering, matrix))]
        ball = _PowerLaw(layers, edges, terms, self.exponent)
        shells, basis = len(ball.r), len(ball.r) * (DEGREE + 1)
        emission = np.zeros((shells, DEGREE + 1, terms, 1 + basis))
        emission[..., 0] = ball.project(ball.beam() * ball.gain[ball.layer, None] * ball.density[..., None])
        emission[:, :, 0, 1:] = np.eye(basis).reshape(shells, DEGREE + 1, basis) / np.sqrt(2)
        solution = ball.solve(emission, ball.gain)
        found = np.vstack(
            [(np.sqrt(2) * ball.shapes @ solution[:, :, 0]).reshape(-1, 1 + basis), ball.leaving(solution)]
        )
        of_nodes = (found[:, 1:].reshape(-1, shells, DEGREE + 1) @ ball.shapes.T) * (ball.r**2 * ball.dr * ball.density)
        unscattered = np.append(ball.from_centre(ball.r) / ball.r**2, ball.from_centre(1.0))
        return ball, found[:, 0] + unscattered, of_nodes.reshape(len(found), -1)

    def solved(
        self, wanted: Floats, radii: Floats, terms: int, growth: float, nodes: Floats = _METRES
    ) -> tuple[Floats, Floats, Floats]:
        """The star's and the dust's power per steradian and hertz at `wanted`, and (kind, radius) temperatures."""
        metres, edges = np.append(nodes, wanted), self._edges(growth)
        hertz = np.append(np.log(nodes[1] / nodes[0]) * constants.c / nodes, 0 * wanted)
        balls, from_star, from_dust = zip(*(self._responses(each, edges, terms) for each in metres), strict=True)
        r, count = balls[0].r.ravel(), len(self.kinds)
        dusty = np.append(r > self.cavity, False)
        spectrum = planck(metres, self.star_temperature) / (constants.sigma * self.star_temperature**4 / np.pi)
        starlight = np.array(from_star) * (self.luminosity * spectrum / (4 * np.pi) ** 2)[:, None]
        from_dust = np.array(from_dust)[:, :, dusty[:-1]]
        response, absorption = from_dust[:, dusty], np.array([kind.at(metres)[0] for kind in self.kinds])

        # Newton's steps in T⁴, in which the balance is nearly linear.
        kelvins = np.tile((self.luminosity / (16 * np.pi * constants.sigma * r[dusty[:-1]] ** 2)) ** 0.25, (count, 1))
        for _ in range(50):
            glow = planck(metres[:, None, None], kelvins)
            slopes = (planck(metres[:, None, None], kelvins * (1 + 1e-6) ** 0.25) - glow) / 1e-6
            emitted = np.einsum("kw,wkn->wn", absorption, glow)
            field = starlight[:, dusty] + np.einsum("wmn,wn->wm", response, emitted)
            surplus = np.einsum("kw,wkn->kn", absorption * hertz, field[:, None] - glow)
            cooling = np.einsum("kw,wkn->kn", absorption * hertz, slopes)
            heating = np.einsum("kw,wmn,lw,wln->kmln", absorption * hertz, response, absorption, slopes, optimize=True)
            matrix = np.eye(surplus.size) - heating.reshape(surplus.size, -1) / cooling.reshape(-1, 1)
            change = np.linalg.solve(matrix, (surplus / cooling).ravel()).reshape(kelvins.shape)
            kelvins = kelvins * np.maximum(1 + change, 0.1) ** 0.25
            if abs(change).max() < 1e-8:
                break
        else:
            raise ArithmeticError(f"the temperatures of {self} did not converge")
        leaving = 4 * np.pi * np.array([starlight[:, -1], np.sum(from_dust[:, -1] * emitted, axis=1)])
        logs = [np.interp(np.log(radii), np.log(r[dusty[:-1]]), np.log(row)) for row in kelvins]
        return *leaving[:, len(nodes) :], np.exp(logs)


def heated_shell(shell: HeatedShell, metres: Floats, radii: Floats) -> list[Truth]:
    """What `HeatedShell.solved` gives, with one Stokes parameter."""
    coarse, fine = (shell.solved(metres, radii, *resolution) for resolution in _RESOLUTIONS)
    return [Truth.converged(one[None], other[None]) for one, other in zip(fine, coarse, strict=True)]
