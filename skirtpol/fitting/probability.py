"""The probability of the parameters, for samplers such as emcee and dynesty."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.fitting.journal import State
from skirtpol.fitting.models import Models
from skirtpol.fitting.solution import Solution, least_misfit
from skirtpol.fitting.surface import RUNS, Surface, predictions, seen_part

SMOOTH, BLENDED, ANCHORED = 1.0, 1.5, 4.0  # in steps


class LogProbability:
    """The logarithm of the posterior, as a function of an array of values in the order and units of `Fit.names`.

    Get it from `Fit.log_probability`. The prior is uniform between the bounds, in the logarithm for a logarithmic
    parameter, and free scales take their best values. Impossible models give minus infinity. It pickles if the model
    function does, and the same values always give the same number.

    Near the best fit it rests on a quadratic surface through the fit's models, which is smooth and quick. Further out,
    where that would fail, each call runs a model, and is rough on the scale of its noise. The rise of χ² is scaled
    to the fit's covariance, and so counts correlated pixels and the noise of the packets (Chandler & Bate 2007).
    """

    def __init__(self, models: Models, state: State, surface: Surface, solution: Solution) -> None:
        self._models, self._likelihood, self._parameters = models, models.likelihood, models.parameters
        self._anchor, self._packets, self._solution = solution.centre, state.packets, solution
        self._origin, self._steps = surface.origin, surface.steps
        self._slopes = surface.slopes - surface.leans[:, None] * surface.bends
        self._pairs = np.array(list(itertools.combinations_with_replacement(range(len(self._origin)), 2))).T
        self._bends = np.array([self._bend(surface, *pair) for pair in self._pairs.T])
        self._level = solution.model - self._change(solution.centre)
        box = (self._origin + np.outer([-SMOOTH, SMOOTH], self._steps)).clip(0, 1)
        best = least_misfit(self._with_slopes, solution.point, box, self._likelihood)
        self._best = solution.point if models.simulation(best) is None else best
        self._least = self._smooth_chi2(self._best)

    def __call__(self, values: ArrayLike) -> float:
        log_likelihood = self.log_likelihood(values)
        if log_likelihood == -np.inf:
            return log_likelihood
        return log_likelihood - float(np.log(self._parameters.slopes(self._parameters.point(np.array(values)))).sum())

    def log_likelihood(self, values: ArrayLike) -> float:
        """Without the prior: -χ²/2 at the best fit."""
        values, (lower, upper) = self._checked("values", values), self._parameters.limits
        if not ((lower <= values) & (values <= upper)).all():
            return -np.inf
        point = self._parameters.point(values)
        chi2, offset = self._chi2(point), point - self._best
        if offset.any() and chi2 < np.inf:
            stretch = self._solution.squared_sigmas(offset) / self._solution.squared_sigmas(offset, naive=True)
            chi2 = self._least + (chi2 - self._least) * stretch
        return -chi2 / 2

    def prior_transform(self, cube: ArrayLike) -> Floats:
        """The values for numbers from 0 to 1, which a nested sampler needs beside `log_likelihood`."""
        return self._parameters.values(self._checked("cube", cube))

    def starts(self, count: int, *, seed: int = 0) -> Floats:
        """Valid values of shape (count, parameters), drawn from the fit's covariance, at which walkers can start."""
        generator, size = np.random.default_rng(_checks.integer("seed", seed)), len(self._best)
        spread, points = np.linalg.cholesky(self._solution.covariance[:size, :size]), []
        for _ in range(_checks.integer("count", count, minimum=1)):
            for shrink in 0.9 ** np.arange(200):
                point = self._solution.point + shrink * spread @ generator.normal(size=size)
                if ((point > 0) & (point < 1)).all() and self._models.simulation(point) is not None:
                    break
            points.append(self._parameters.values(point))
        return np.array(points)

    def _checked(self, name: str, values: Any) -> Floats:
        if np.shape(values) != self._origin.shape:
            raise ModelError(
                f"{name} needs a number for each of {self._parameters.names}, not shape {np.shape(values)}"
            )
        return np.array(values, float)

    def _chi2(self, point: Floats) -> float:
        distance = np.abs((point - self._origin) / self._steps).max()
        if distance <= SMOOTH:
            return np.inf if self._models.simulation(point) is None else self._smooth_chi2(point)
        anchor = self._anchor if distance < ANCHORED else None
        if (samples := self._models.samples(point, self._packets, RUNS, anchor=anchor)) is None:
            return np.inf
        model, noise = self._likelihood.averaged(samples)
        chi2 = np.sum(self._likelihood.residuals(model) ** 2) - np.sum((noise * self._likelihood.factors(model)) ** 2)
        part = min((distance - SMOOTH) / (BLENDED - SMOOTH), 1)
        weight = part**2 * (3 - 2 * part)
        return float(weight * chi2 + (1 - weight) * self._smooth_chi2(point))

    def _smooth_chi2(self, point: Floats) -> float:
        residuals = self._likelihood.residuals(self._level + self._change(point))
        return float(residuals @ residuals - self._solution.noise_power)

    def _change(self, point: Floats) -> Floats:
        offset = point - self._origin
        return offset @ self._slopes + offset[self._pairs].prod(axis=0) @ self._bends

    def _with_slopes(self, point: Floats) -> tuple[Floats, Floats]:
        offset, axes = point - self._origin, np.eye(len(point))[:, self._pairs]
        slopes = self._slopes + (axes * offset[self._pairs[::-1]]).sum(axis=1) @ self._bends
        return self._level + self._change(point), slopes

    def _bend(self, surface: Surface, first: int, second: int) -> Floats:
        """The term in the product of two offsets. That of two parameters takes one more model."""
        if first == second:
            return surface.bends[first]
        both, point = [first, second], self._origin.copy()
        point[both] += surface.offsets[both]
        samples = self._models.samples(point, self._packets, RUNS, anchor=self._anchor)
        if samples is None or not surface.offsets[both].all():
            return 0 * surface.bends[first]
        change = predictions(samples, self._likelihood) - predictions(surface.samples, self._likelihood)
        return seen_part(change - surface.sides[both].sum(axis=0)) / surface.offsets[both].prod()
