"""Over 100 seeds, the scatter is what the error bars say, with every technique on."""

import astropy.units as u
import numpy as np
import pytest
from small_models import camera, cubic_grid, extended, medium, point, run, simulation

import skirtpol as sp
from skirtpol import geometry as g

SEEDS = 100


def thin():
    disk = g.ExponentialDisk(
        scale_length=0.5 * u.au, scale_height=0.1 * u.au, outer_radius=1 * u.au, max_height=0.5 * u.au
    )
    arms = g.SpiralArms(disk, arms=2, pitch_angle=25 * u.deg, reference_radius=0.5 * u.au, weight=0.6)
    media = sp.MediumSystem([medium(arms, 0.3, sp.dust.zubko(), "z")], grid=cubic_grid(24))
    return simulation([extended(disk), point()], media, [camera(roll=10, pixels=12, field=2)], [0.5, 1] * u.um)


def thick():
    torus = g.Torus(inner_radius=0.3 * u.au, outer_radius=1 * u.au, opening_angle=40 * u.deg, polar_index=3)
    grid = sp.grids.SphericalGrid(np.geomspace(0.3, 1, 16) * u.au, np.linspace(0, 180, 19) * u.deg)
    media = sp.MediumSystem([medium(torus, 50, sp.dust.zubko())], grid=grid)
    return simulation([point((0.05, 0, 0.1))], media, [camera(inclination=45, azimuth=50, pixels=12, field=2)])


@pytest.fixture(scope="module", params=[thin, thick])
def views(request):
    model = request.param()
    return [run(model, 2e4, seed=seed)["view"] for seed in range(SEEDS)]


def scatter_over_error(values, errors):
    return np.std(values, axis=0, ddof=1) / np.sqrt(np.mean(np.square(errors), axis=0))


def test_pixels(views):
    values, errors = (np.array([getattr(view, name).value for view in views]) for name in ("stokes", "stokes_error"))
    usable = ~np.array([view.flagged for view in views])
    for stokes in range(4):
        where = usable & (errors[:, stokes] > 0)
        residuals = (values[:, stokes] - values[:, stokes].mean(axis=0))[where] / errors[:, stokes][where]
        always = where.all(axis=0)
        ratios = scatter_over_error(values[:, stokes][:, always], errors[:, stokes][:, always])
        assert always.sum() > 40
        assert 0.9 < np.sqrt(np.mean(ratios**2)) < 1.1
        # Each run's own error must do too, not only their mean: 68% of a Gaussian lies within 0.9 to 1.1 of it.
        assert 0.9 < np.quantile(abs(residuals), 0.6827) < 1.1


def test_the_sed(views):
    ratios = scatter_over_error([view.sed.stokes.value for view in views], [v.sed.stokes_error.value for v in views])
    assert np.all((ratios > 0.75) & (ratios < 1.25)), ratios


def test_the_degree_of_polarization(views):
    degrees = np.array([view.polarization_degree.value for view in views])
    errors = np.array([view.polarization_degree_error.value for view in views])
    clear = degrees.mean(axis=0) > 4 * errors.max(axis=0)
    assert clear.sum() > 20
    assert 0.9 < np.sqrt(np.mean(scatter_over_error(degrees[:, clear], errors[:, clear]) ** 2)) < 1.1


def test_ordinary_runs_are_not_doubted(views):
    assert not np.any([view.sed.flagged for view in views])
