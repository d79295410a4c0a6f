"""Warm dust in cells that are not boxes."""

import astropy.units as u
import numpy as np
import pytest
from warm_models import au, grains, warm_simulation

import skirtpol as sp
from skirtpol.engine.nodes import NodeOptics, Nodes
from skirtpol.thermal.depth import Depths

BOX = [[-10, 10]] * 3 * au
GRID = sp.grids.VoronoiGrid(np.random.default_rng(0).uniform(-10, 10, (600, 3)) * au, bounds=BOX)
pytestmark = pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")  # the grids are coarse


def test_thick_dust_in_a_bath_takes_its_temperature_and_keeps_its_grid(tmp_path):
    dust = sp.Medium(sp.geometry.Box(BOX), grains(), optical_depth=15, wavelength=1 * u.um)
    bath = sp.Background(sp.BlackBody(50 * u.K))
    result = warm_simulation(sources=[bath], media=sp.MediumSystem([dust], GRID), wavelengths=1 * u.mm).run(100)
    assert u.isclose(result.temperatures.values.mean(), 50 * u.K, rtol=0.005)
    result.write(tmp_path / "run")
    assert np.array_equal(sp.load(tmp_path / "run").temperatures.at(GRID.sites), result.temperatures.at(GRID.sites))


def test_cells_know_their_depth():
    """A way from site to site is a little longer than the straight one."""
    dust = sp.Medium(sp.geometry.Box(BOX), grains(), optical_depth=2000, wavelength=1 * u.um)
    nodes = Nodes(*[np.array([2e-5])] * 2, None, np.zeros(1, int), np.ones(1), np.zeros(1, int))
    found = Depths(NodeOptics(nodes, sp.MediumSystem([dust], GRID)._gridded())).below_surface[:-1]
    straight = 100 * (10 - np.abs(GRID._cell_bounds(np.arange(600))).max(axis=(0, 2)) / au.to(u.m))
    deep = straight > 400
    assert 1 < np.mean(found[deep] / straight[deep]) < 1.3


def test_a_given_temperature_is_averaged_over_each_cell():
    def rising(x, y, z):
        return (100 + x / au) * u.K

    dust = sp.Medium(sp.geometry.Box(BOX), grains(), optical_depth=1, wavelength=1 * u.um, temperature=rising)
    found = warm_simulation(media=sp.MediumSystem([dust], GRID), dust_emission=False).run(100).temperatures
    errors = (found.values[0] - rising(*found.cell_centers.T)).value
    # Eight points in a cell over which the temperature spreads by about 0.8 K.
    assert errors.std() < 0.4
    assert abs(errors.mean()) < 4 * 0.4 / np.sqrt(600)
