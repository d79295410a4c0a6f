"""The noise of the model must widen the errors of a fit, and never pass for information."""

import numpy as np
import pytest

from skirtpol.fitting.likelihood import Comparison, Likelihood
from skirtpol.fitting.solution import Solution
from skirtpol.fitting.surface import Surface

X = np.linspace(-1, 1, 1000)
SLOPES = 10 * np.array([1 + 0 * X, 1 + 0.1 * X])  # nearly alike, so that noise matters in their difference
TRUTH, CENTRE, STEPS = np.array([0.5, 0.5]), np.array([0.55, 0.45]), np.full(2, 0.1)


class Values(Comparison):
    free_scale = False

    def __init__(self, data):
        self.data = data

    def sample(self, result):
        raise NotImplementedError


def solved(seed, noise, fine_noise, slopes=SLOPES):
    generator = np.random.default_rng(seed)
    likelihood = Likelihood([Values(TRUTH @ slopes + generator.normal(size=len(X)))])

    def sample(point, runs=2, noise=noise):
        return point @ slopes + noise * generator.normal(size=(runs, len(X)))

    surface = Surface.about(CENTRE, STEPS, sample(CENTRE), sample, likelihood)
    box = np.array([[0.0, 0], [1, 1]])
    return Solution.near(CENTRE, sample(CENTRE, 8, fine_noise), surface.slopes, box, likelihood)


def test_exact_runs_give_the_covariance_of_least_squares():
    expected = np.linalg.inv(SLOPES @ SLOPES.T + 12 * np.eye(2))
    np.testing.assert_allclose(solved(0, 0, 0).covariance, expected, rtol=1e-6)


def test_the_errors_are_the_true_scatter_when_half_of_the_slopes_is_noise():
    solutions = [solved(seed, 0.082, 2.0) for seed in range(150)]
    offsets = np.array([(each.point - TRUTH)[0] / np.sqrt(each.covariance[0, 0]) for each in solutions])
    assert abs(offsets.mean()) < 3.5 / np.sqrt(150)
    assert offsets.std() == pytest.approx(1, abs=3.5 / np.sqrt(300))
    # Taken for signal, the noise would halve the variance.
    assert np.median([each.covariance[0, 0] for each in solutions]) > 2 * solved(0, 0, 0).covariance[0, 0]


def test_a_parameter_without_effect_is_not_constrained_by_noise():
    covariance = solved(0, 3.0, 0, SLOPES * [[10], [0]]).covariance
    assert covariance[1, 1] == pytest.approx(1 / 12, rel=0.05)
