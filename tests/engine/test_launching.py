"""Stratified and warped numbers are unbiased, and the seed scrambles all of them."""

import astropy.units as u
import numpy as np
import pytest
from scipy import stats
from small_models import SUN, extended

import skirtpol as sp
from skirtpol._core.sampling.launcher import Launcher, Strata
from skirtpol.engine.batches import batch_size, batch_start
from skirtpol.engine.first_maps import even_maps

WAVELENGTHS = np.array([1e-6])
ONE = Strata(np.ones((1, 1)), np.ones((1, 1)))


def box_launcher(maps):
    return Launcher([extended(sp.geometry.Box(bounds=[[0, 1]] * 3 * u.m))._emission(WAVELENGTHS)], maps)


def numbers(rows):
    azimuth = np.arctan2(rows[:, 5], rows[:, 4]) / (2 * np.pi) % 1
    return np.column_stack([rows[:, 1:4], (rows[:, 6] + 1) / 2, azimuth])


def test_batches_tile_the_packet_numbers():
    assert batch_start(0) == 0
    assert all(batch_start(index) + batch_size(index) == batch_start(index + 1) for index in range(500))


def test_every_number_is_stratified():
    drawn = numbers(box_launcher(even_maps(1)).sample(ONE, 7, 1024, 1024))
    np.testing.assert_array_equal(np.sort(np.floor(drawn * 1024), axis=0).T, np.tile(np.arange(1024), (5, 1)))


@pytest.mark.parametrize("vary", ["seed", "batch"])
def test_a_packet_is_uniform_over_seeds_and_over_batches(vary):
    launcher = box_launcher(even_maps(1))
    keys = [(n, 0) if vary == "seed" else (5, 8 * n) for n in range(8000)]
    drawn = numbers(np.array([launcher.sample(ONE, key, first, 8)[5] for key, first in keys]))
    drawn[:, 0] = 8 * drawn[:, 0] - 5  # its own stratum
    assert stats.chisquare(np.histogramdd(drawn, [np.linspace(0, 1, 4)] * 5)[0].ravel()).pvalue > 1e-4


def test_weights_undo_a_warp():
    rows = box_launcher(even_maps(1) ** 1.5).sample(ONE, 1, 0, 2**17)
    terms = rows[:, :1] * numbers(rows) ** 2
    assert np.all(abs(terms.mean(axis=0) - 1 / 3) < 4 * terms.std(axis=0) / np.sqrt(len(terms)))


def test_a_star_shines_by_lamberts_law():
    star = sp.Star(SUN, radius=1 * u.m, luminosity=1 * u.W)
    rows = Launcher([star._emission(WAVELENGTHS)]).sample(ONE, 1, 0, 50_000)
    assert stats.kstest(np.sum(rows[:, 1:4] * rows[:, 4:], axis=1) ** 2, "uniform").pvalue > 1e-4
