"""The best parameters near a model, and their covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol.fitting.likelihood import Likelihood
from skirtpol.fitting.parameters import PRIOR

SCALE_PRIOR = 1e-6  # keeps the scale of a dark model from making the matrix singular


@dataclass(frozen=True, eq=False)
class Solution:
    """The matrices are over the coordinates, and then the logarithms of the free scales."""

    centre: Floats  # where the model was run
    model: Floats  # there
    noise_power: float  # what the noise of the model adds to χ²
    point: Floats
    scales: list[float]
    chi2: float
    covariance: Floats
    monte_carlo: Floats  # its part of that
    naive: Floats  # the covariance for independent data and an exact model

    @classmethod
    def near(cls, centre: Floats, samples: Floats, slopes: Floats, box: Floats, likelihood: Likelihood) -> Solution:
        """Within the `box`, the model is taken to be linear."""
        model, noise = likelihood.averaged(samples)
        point = least_misfit(lambda x: (model + (x - centre) @ slopes, slopes), centre, box, likelihood)
        best = model + (point - centre) @ slopes
        factors, in_scales = likelihood.factors(best), np.zeros((len(likelihood.free), len(best)))
        for row, part in zip(in_scales, likelihood.free, strict=True):
            row[part] = best[part]
        rows, noise = np.vstack([slopes, in_scales]) * factors, noise * factors
        prior = np.diag([PRIOR] * len(slopes) + [SCALE_PRIOR] * len(in_scales))
        naive: Any = np.linalg.inv(rows @ rows.T + prior)
        responses = naive @ rows  # of the parameters to each value
        shifts = responses @ noise.T
        covariance = likelihood.noise_along(responses) + naive @ prior @ naive + shifts @ shifts.T
        power = float(np.sum(noise**2))
        chi2 = max(float(np.sum(likelihood.residuals(best) ** 2)) - power, 0)
        covariance = (covariance + covariance.T) / 2
        return cls(centre, model, power, point, likelihood.scales(best), chi2, covariance, shifts @ shifts.T, naive)

    def squared_sigmas(self, offset: Floats, *, naive: bool = False) -> float:
        """Of a change of the coordinates."""
        matrix = (self.naive if naive else self.covariance)[: len(offset), : len(offset)]
        return float(offset @ np.linalg.solve(matrix, offset))

    def beyond_noise(self, start: Floats, caution: float) -> float:
        """The square of the way from a start in the data's σ, less `caution` times what the packets alone give."""
        offset, size = self.point - start, len(start)
        own = self.monte_carlo[:size, :size]
        weights = np.linalg.inv(self.covariance[:size, :size] - own)
        return float(offset @ weights @ offset - caution * np.sum(weights * own))

    @property
    def noise(self) -> float:
        """The variance from the packets over that from the data, for the parameter where it is largest."""
        own, whole = (np.diag(each)[: len(self.point)] for each in (self.monte_carlo, self.covariance))
        return float(np.max(own / np.maximum(whole - own, 1e-12 * whole)))


def least_misfit(
    smooth: Callable[[Floats], tuple[Floats, Floats]], start: Floats, box: Floats, likelihood: Likelihood
) -> Floats:
    """For a function that gives the model and its slopes. What the data do not tell stays near the start."""
    from scipy.optimize import least_squares

    spring = np.sqrt(PRIOR) * np.eye(len(start))
    return least_squares(
        lambda x: np.concatenate([likelihood.residuals(smooth(x)[0]), spring @ (x - start)]),
        start.clip(*box),
        lambda x: np.vstack([-likelihood.felt(*smooth(x)).T, spring]),
        bounds=box,
        method="dogbox",
        x_scale="jac",
        ftol=1e-10,
        xtol=1e-10,
    ).x
