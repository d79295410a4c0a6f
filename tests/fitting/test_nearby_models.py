"""Models that take the grid and the plans of another."""

import astropy.units as u
import numpy as np
import pytest
from small_models import MICRON, UNATTENUATED, camera, grey, point, simulation

import skirtpol as sp
from skirtpol.engine import StopFlag
from skirtpol.engine.learner import Learner
from skirtpol.fitting.anchor import Anchor
from skirtpol.fitting.placing import Placement
from skirtpol.grids.base import GridView
from skirtpol.simulation import SimulationView


def model_of(*shapes, mass=1e20, grid=None):
    media = sp.MediumSystem([sp.Medium(shape, grey(0.5), mass=mass * u.kg) for shape in shapes], grid)
    return simulation([point()], media, [camera(pixels=0)])


def shell(inner, outer=1.0):
    return sp.geometry.Shell(inner_radius=inner * u.au, outer_radius=outer * u.au)


def placed(old, new):
    placement = Placement(old.media, SimulationView(old).setting(False), 1)
    return placement.of(new.media, SimulationView(new).setting(False))


def test_the_walls_of_a_grid_follow_sharp_edges():
    old = model_of(shell(0.3))
    gridded = placed(old, model_of(shell(0.24, 1.2)))
    radii = GridView(gridded.grid).mesh()[1][0] * u.m.to(u.au)
    assert gridded.grid.shape == old.build_grid().shape
    assert radii[[1, -1]] == pytest.approx([0.24, 1.2], rel=1e-8)
    density = (gridded.density[:, 0] * gridded.density_scale).reshape(len(radii) - 1, -1)
    assert not density[0].any()
    np.testing.assert_allclose(density[1:], 1e20 / (4 / 3 * np.pi * (1.2**3 - 0.24**3) * u.au.to(u.m) ** 3), rtol=1e-6)


def test_quick_means_agree_with_the_full_quadrature_on_a_disk():
    def disk(height, rim):
        sizes = {"scale_height": height * u.au, "inner_radius": rim * u.au, "outer_radius": 1 * u.au}
        return sp.geometry.FlaredDisk(reference_radius=1 * u.au, flaring=1.2, exponent=2, **sizes)

    gridded = placed(model_of(disk(0.1, 0.2)), model_of(disk(0.08, 0.23)))
    exact = model_of(disk(0.08, 0.23), grid=gridded.grid).media.density()[:, 0].si.value
    errors = np.abs(gridded.density[:, 0] * gridded.density_scale - exact)
    assert errors @ gridded.grid.volumes.value < 1e-3 * 1e20


def test_a_grid_that_cannot_follow_is_not_taken():
    old = model_of(shell(0.3, 0.6), shell(0.6))
    assert placed(old, model_of(shell(0.3, 0.65), shell(0.65))) is not None
    assert placed(old, model_of(shell(0.3, 0.55), shell(0.6))) is None
    assert placed(old, model_of(shell(0.3, 0.6), sp.geometry.Box(bounds=[[-1, 1]] * 3 * u.au))) is None


def test_the_grid_follows_each_term_of_a_sum():
    def nested(rim):
        return model_of(sp.geometry.Sum([shell(rim, 0.1), shell(0.5)], weights=[1e-6, 1]))

    radii = GridView(placed(nested(0.01), nested(0.008)).grid).mesh()[1][0] * u.m.to(u.au)
    assert all(np.isclose(radii, wall, rtol=1e-8).any() for wall in (0.008, 0.1, 0.5))


@pytest.mark.filterwarnings("ignore:the grid holds")
def test_a_grid_in_three_dimensions_is_kept_only_while_it_holds_the_mass():
    def box(half):
        return model_of(sp.geometry.Box(bounds=[[-1, 1], [-1, 1], [-half, half]] * u.au), mass=1e18)

    assert placed(box(1), box(0.875)).grid.shape == (16, 16, 16)
    assert placed(box(1), box(1.1)) is None


@pytest.mark.parametrize(("inner", "mass"), [(0.3, 3e22), (0.4, 2e22)], ids=["same cells", "following cells"])
def test_a_nearby_model_has_its_own_light_without_pilots(inner, mass, monkeypatch):
    anchor = Anchor(model_of(shell(0.3), mass=2e22))
    list(anchor.runs(None, 1, [0], 1, StopFlag()))
    monkeypatch.setattr(Learner, "_run", lambda *_: pytest.fail("a pilot ran"))
    (found,) = anchor.runs(model_of(shell(inner), mass=mass), 100, [0], 1, StopFlag())
    depth = 0.1 * mass * (1 - inner) / (4 / 3 * np.pi * (1 - inner**3) * u.au.to(u.m) ** 2)
    assert found["view"].sed.direct.I.value == pytest.approx(UNATTENUATED * np.exp(-depth), rel=1e-6)
    assert found["view"].sed.scattered.I > 0


def test_a_nearby_model_heats_its_own_dust():
    """Thin grey dust sends out again what it absorbs, whatever the model before it did."""

    def glowing(mass):
        grid = sp.grids.SphericalGrid([0.5, 0.75, 1] * u.au, [0, 180] * u.deg)
        media = sp.MediumSystem([sp.Medium(shell(0.5), grey(0), mass=mass * u.kg)], grid)
        star = sp.PointSource(sp.BlackBody(5800 * u.K), luminosity=1 * u.Lsun)
        return sp.Simulation(
            wavelengths=20 * MICRON, sources=[star], media=media, instruments=[camera(pixels=0)], dust_emission=True
        )

    anchor = Anchor(glowing(1e19))
    own, double = (next(anchor.runs(each, 1000, [0], 1, StopFlag())) for each in (None, glowing(2e19)))
    assert u.allclose(double["view"].sed.thermal.I, 2 * own["view"].sed.thermal.I, rtol=0.02)
