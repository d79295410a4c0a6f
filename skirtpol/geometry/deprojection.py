"""The Abel deprojection of the Sérsic profile, for unit mass and unit effective radius."""

import math

import numpy as np

from skirtpol._checks import Floats

ABEL_RADII = 512
ABEL_STEPS = 192
REFINEMENT = 64


def half_light_constant(index: float) -> float:
    """The b for which P(2 index, b) = 1/2, by Newton's method; importing SciPy would cost more than the set-up."""
    shape = 2 * index
    b = shape - 1 / 3
    for _ in range(12):
        slope = math.exp((shape - 1) * math.log(b) - b - math.lgamma(shape))
        enclosed = slope * float(np.cumprod(b / (shape + np.arange(120))).sum())
        b -= (enclosed - 0.5) / slope
    return b


class DeprojectedSersic:
    """A table of ln ρ against ln s², continued as a power law at both ends."""

    def __init__(self, index: float) -> None:
        b = half_light_constant(index)
        # Outside these radii lies under 1e-13 of the mass.
        self.mass_range = min(1e-5, 10 ** (-0.4 * index - 4)), ((36 + 4.5 * index) / b) ** index
        first = min(math.log(1e-8), index * math.log(1e-6 / b))
        last = index * math.log(200 / b)
        step = (last - first) / (ABEL_RADII - 1)

        # Without its exponential cut-off the density is so smooth that cubics refine it at no loss.
        coarse = _abel_integral(np.linspace(first - step, last + step, ABEL_RADII + 2), index, b)
        t = np.arange(REFINEMENT) / REFINEMENT
        lagrange = np.linalg.solve(np.vander([-1, 0, 1, 2]).T, np.vander(t, 4).T)
        smooth = (np.lib.stride_tricks.sliding_window_view(coarse, 4) @ lagrange).ravel()
        log_radii = first + step / REFINEMENT * np.arange(len(smooth))

        log_central_brightness = 2 * index * math.log(b) - math.lgamma(2 * index + 1) - math.log(math.pi)
        self.values = smooth - b * np.exp(log_radii / index) + log_central_brightness
        self.slopes = np.diff(self.values)
        if index < 1:
            self.slopes[0] = 0  # a flat core
        self.origin, self.scale = 2 * first, REFINEMENT / (2 * step)
        self.floor = 1e-300 if index < 1 else 0.0

    def density(self, squared: Floats) -> Floats:
        place = (np.log(squared + self.floor) - self.origin) * self.scale
        row = np.clip(place, 0, len(self.slopes) - 1).astype(np.intp)
        return np.exp(self.values.take(row) + self.slopes.take(row) * (place - row))


def _abel_integral(log_radii: Floats, index: float, b: float) -> Floats:
    """ln(ρ / I0) + b s^(1/n), from ρ(s) = -1/π ∫ I'(s cosh t) dt.

    The integrand is even and analytic in t, so the trapezoid rule converges exponentially.
    """
    depth = b * np.exp(log_radii / index)
    end = np.arccosh((1 + 40 / depth) ** index)
    log_cosh = np.log(np.cosh(np.outer(np.arange(ABEL_STEPS), end / ABEL_STEPS)))
    integrand = np.exp((1 / index - 1) * log_cosh - depth * np.expm1(log_cosh / index))
    integral = (integrand.sum(axis=0) - 0.5) * end / ABEL_STEPS
    return np.log(integral * depth / (math.pi * index)) - log_radii
