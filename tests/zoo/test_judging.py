"""The zoo's models are what its truths take them for, and its judge sees what is wrong."""

import astropy.units as u
import numpy as np
import pytest

from zoo import draws
from zoo.cache import remembered
from zoo.judging import Verdict, summary
from zoo.model import OPACITY, Comparison, Reading, Scene
from zoo.truths import Truth
from zoo.truths.solids import length


@pytest.mark.parametrize("kind", ["cuboidal", "octree", "cylindrical", "spherical"])
@pytest.mark.parametrize("seed", range(3))
def test_grids_hold_the_solids_exactly(kind, seed):
    rng, at = np.random.default_rng(seed), [1] * u.um
    solids = draws.solids(rng, kind)
    clouds = draws.clouds(rng, solids, [draws.henyey_greenstein(0, 1, np.ones(1), at)], 1)
    media = Scene(u.au, at, clouds, [], [], draws.grid(rng, kind, solids, u.au)).media()
    centres = media.cell_centers().to_value(u.au).T
    for cloud, density in zip(clouds, (media.density() * OPACITY).to_value(1 / u.au).T, strict=True):
        inside = length(cloud.solid.pieces(centres, draws.direction(rng)[:, None]), 0, 1e-9) > 0
        assert density / cloud.density == pytest.approx(1.0 * inside, abs=1e-4)


def met(stokes, *, flagged=False, truth_error=0.0):
    """Whether the criteria for SEDs and for pixels are met by values with errors of 0.1%, whose truth is (1, 0)."""
    stokes, verdict = np.array(stokes, dtype=float), Verdict(0, "")
    truth = Truth(np.stack([1 + 0 * stokes[0], 0 * stokes[0]]), np.full(stokes.shape, truth_error))
    verdict.compare(
        Comparison("", Reading(stokes, np.full(stokes.shape, 1e-3), np.full(stokes.shape[1:], flagged)), truth)
    )
    return [passed for _, passed in summary([verdict])[:2]]


def test_an_sed_value_may_miss_by_five_errors_and_half_a_percent():
    assert met([1.0099, -0.0099]) == [True, True]
    assert met([0.9899, 0]) == met([1, 0.0101]) == met([0, 0]) == [False, True]
    assert met([2, 0], flagged=True) == met([2, 0], truth_error=0.01) == [True, True]


def test_under_one_percent_of_pixels_may_miss():
    image = np.stack([np.full((10, 20), 1.0239), np.zeros((10, 20))])
    image[0, 0, 0] = 1.0241
    assert met(image) == [True, True]
    image[1, 5, 5] = 0.0241
    assert met(image) == [True, False]


def test_a_truth_is_computed_once_for_equal_arguments(tmp_path, monkeypatch):
    monkeypatch.setenv("ZOO_CACHE", str(tmp_path))
    calls = []

    def total(truth):
        calls.append(truth)
        return truth.stokes.sum()

    assert [remembered(total, Truth.exact(value)) for value in (1.0, 1 + 1e-15, 1.0)] == [1, 1 + 1e-15, 1]
    assert len(calls) == 2
