"""The compiled sampler on recipes made by hand."""

import math

import numpy as np
import pytest
from geometry_checks import build
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError
from skirtpol.geometry.clipping import clipped
from skirtpol.geometry.quantiles import Quantiles, exponential
from skirtpol.geometry.regions import Cuboid, Sphere
from skirtpol.geometry.sampling import Affine, Clip, Recipe

NUMBERS = np.random.default_rng(1).random((100_000, 3))


def draw(recipe, wavelength=0):
    return PositionSampler(recipe).draw(NUMBERS, wavelength)[0]


def spline_mass(q):
    """Monaghan and Lattanzio's kernel, with its support scaled to one."""

    def shell(s):
        return 32 * s * s * (1 - 6 * s**2 + 6 * s**3 if s < 0.5 else 2 * (1 - s) ** 3)

    return integrate.quad(shell, 0, q, points=[min(q, 0.5)])[0]


def test_boxes_are_filled_evenly_in_proportion_to_their_mass():
    lower = np.array([[4.0, 0, 0], [2, 0, 0], [0, 0, 0]])
    points = draw(Recipe.boxes(lower, lower + np.array([1, 2, 3]), np.array([3.0, 0, 1])))
    counts = np.histogramdd(points, [[0, 0.5, 1, 4, 4.5, 5], [0, 1, 2], [0, 1.5, 3]])[0]
    assert not counts[2].any()
    assert stats.chisquare(counts[[0, 1, 3, 4]].ravel(), np.repeat([1, 1, 3, 3], 4) / 32 * len(points)).pvalue > 1e-3


def test_kernels_are_cubic_splines():
    centre = np.array([5.0, -2, 1])
    offsets = draw(Recipe.kernels(centre[None], np.array([3.0]), np.ones(1))) - centre
    radii = np.linalg.norm(offsets, axis=1)
    edges = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1])
    expected = np.diff([spline_mass(q) for q in edges]) * len(radii)
    assert stats.chisquare(np.histogram(radii / 3, edges)[0], expected).pvalue > 1e-3
    for cosines in offsets.T / radii:
        assert stats.kstest(cosines, stats.uniform(-1, 2).cdf).pvalue > 1e-3


def test_each_wavelength_has_its_own_weights():
    spectra = np.array([[1.0, 1], [0, 1], [6, 1], [0, 0]])
    recipe = Recipe.kernels(np.array([[9.0, 0, 0], [-9, 0, 0]]), np.ones(2), np.array([1.0, 2]) * spectra)
    shares = [(draw(recipe, wavelength)[:, 0] > 0).mean() for wavelength in range(3)]
    assert shares == pytest.approx([1 / 3, 0, 3 / 4], abs=2 / math.sqrt(len(NUMBERS)))
    assert np.isfinite(draw(recipe, 3)).all()
    with pytest.raises(IndexError):
        draw(recipe, 4)


def test_neighbouring_numbers_pick_neighbouring_elements():
    centres = np.random.default_rng(2).random((8000, 3))
    numbers = np.full((8000, 3), 0.5)
    numbers[:, 0] = (np.arange(8000) + 0.5) / 8000
    points = PositionSampler(Recipe.kernels(centres, np.full(8000, 1e-6), np.ones(8000))).draw(numbers)[0]
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).mean() < 2 / 20  # twice the mean spacing


def test_elements_without_mass_are_refused():
    with pytest.raises(ModelError, match="zero weight"):
        Recipe.boxes(np.zeros((2, 3)), np.ones((2, 3)), np.zeros(2))


def test_clipping_moved_kernels():
    centres = np.array([[0.0, 0, 0], [10, 0, 0], [-10, 0, 0]])
    moved = Recipe.kernels(centres, np.ones(3), np.array([1.0, 2, 5])).then(
        Affine(2 * np.eye(3), np.array([1.0, 0, 0]))
    )
    _, core = clipped(moved, Clip(Sphere(0.8, np.array([1.0, 0, 0])), keep_inside=True))
    assert core == pytest.approx(spline_mass(0.4) / 8, rel=1e-4)
    recipe, right = clipped(moved, Clip(Cuboid(np.array([[-50.0, 1], [-5, 5], [-5, 5]])), keep_inside=False))
    assert right == pytest.approx(2.5 / 8, rel=1e-4)
    assert recipe.kept == pytest.approx(2.5 / 3, rel=1e-4)  # no draw is spent on the kernel that is wholly removed


@pytest.mark.parametrize("name", ["disk", "flared disk", "Sersic 4", "Jaffe", "steep shell", "arms"])
def test_the_radius_rises_with_the_first_number(name):
    numbers = np.full((20_000, 3), 0.5)
    numbers[:, 0] = 1 / (1 + np.exp(-np.linspace(-20, 20, len(numbers))))
    assert (np.diff(np.linalg.norm(build(name)._sampler().draw(numbers)[0], axis=1)) > 0).all()


def test_the_azimuth_is_exact():
    points = draw(Recipe.cylindrical(Quantiles.uniform(1, 1), Quantiles.uniform(0, 0)))
    np.testing.assert_allclose(points[:, 0] + 1j * points[:, 1], np.exp(2j * np.pi * NUMBERS[:, 2]), atol=2e-15, rtol=0)


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.floats(-15, 15), st.floats(0.1, 10))
def test_any_part_of_a_table_keeps_its_mass_and_shape(lower, width):
    table, share = exponential(1, math.inf).restricted(lower, lower + width)
    start, middle, end = stats.laplace.cdf([lower, float(table(0.5)), lower + width])
    assert share == pytest.approx(end - start, rel=1e-4)
    assert (middle - start) / (end - start) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("numbers", [[[0.5, 0.5]], [[-0.1, 0.5, 0.5]], [[math.nan, 0.5, 0.5]]])
def test_numbers_outside_the_cube_are_refused(numbers):
    with pytest.raises(ValueError, match="three numbers"):
        build("disk")._sampler().draw(numbers)
