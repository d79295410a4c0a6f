"""Every speed-up together, against the plain algorithm, with no allowance beyond the noise."""

import astropy.units as u
import numpy as np
import pytest
from scipy import ndimage
from small_models import (
    MICRON,
    SUN,
    assert_same_images,
    camera,
    cubic_grid,
    extended,
    medium,
    point,
    run,
    simulation,
    values,
    well_sampled,
)

import skirtpol as sp
from skirtpol import geometry as g

SEEDS = 24
SIGMAS = 3.8  # Student's t with 23 degrees of freedom passes it once in a thousand


def thin():
    """Two arms, so that four flips apply."""
    disk = g.ExponentialDisk(
        scale_length=0.8 * u.au, scale_height=0.2 * u.au, outer_radius=1 * u.au, max_height=0.5 * u.au
    )
    arms = g.SpiralArms(disk, arms=2, pitch_angle=25 * u.deg, reference_radius=0.5 * u.au, weight=0.6)
    media = sp.MediumSystem([medium(arms, 0.2, sp.dust.zubko(), "z")], grid=cubic_grid(32))
    bulge = g.Dehnen(scale_radius=0.02 * u.au, gamma=1)
    return simulation([extended(bulge)], media, [camera(inclination=40, azimuth=20, roll=10, pixels=20, field=2)])


def thick():
    """Axisymmetric, and seen with a roll and an offset, so that mirror images are not mirror pixels."""
    torus = g.Torus(inner_radius=0.5 * u.au, outer_radius=1 * u.au, opening_angle=30 * u.deg, polar_index=2)
    grid = sp.grids.SphericalGrid(np.linspace(0.5, 1, 13) * u.au, np.linspace(0, 180, 25) * u.deg)
    media = sp.MediumSystem([medium(torus, 30, sp.dust.zubko())], grid=grid)
    star = sp.Star(SUN, radius=0.05 * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON)
    view = camera(inclination=35, roll=20, pixels=20, field=1.8, center=[0.05, -0.1] * u.au)
    return simulation([star], media, [view])


def coarse():
    """Cells of six pixels, two media, and no symmetry."""
    cloud = g.Offset(g.Plummer(scale_radius=0.5 * u.au), [0.2, -0.1, 0] * u.au)
    cloud = g.BoxClip(cloud, bounds=[[-1, 1]] * 3 * u.au)
    sheet = g.Box([[-1, 1], [-1, 0.5], [0, 0.5]] * u.au)
    media = [medium(cloud, 1.5, sp.dust.zubko()), medium(sheet, 0.3, sp.dust.electrons(), "z")]
    view = camera(inclination=70, azimuth=30, pixels=24, field=2)
    return simulation([point((0.1, 0.2, -0.3))], sp.MediumSystem(media, grid=cubic_grid(4)), [view])


@pytest.fixture(
    scope="module", params=[(thin, 5e6, 4e5), (thick, 4e6, 2e6), (coarse, 3e6, 6e5)], ids=["thin", "thick", "coarse"]
)
def runs(request):
    """Independent fast and plain runs, and a third image that only serves as a pattern to project them on."""
    make_model, plain_packets, fast_packets = request.param
    model = make_model()
    pattern = run(model, 1e5, seed=0)["view"]
    fast = [run(model, fast_packets // SEEDS, seed=seed) for seed in range(1, SEEDS + 1)]
    plain = [run(model, plain_packets // SEEDS, seed=100 + seed, plain=True) for seed in range(SEEDS)]
    return pattern, fast, plain


def amplitude(runs, pattern, reference, where, stokes, kind="scattered"):
    """How much of `pattern` the fast images have beyond the plain ones, and the error of that, from the seeds."""
    weights = (pattern / reference)[stokes][:, where]
    norm = np.sum(weights * pattern[stokes][:, where])
    fast, plain = (
        [np.sum(weights * getattr(result["view"], kind).stokes.value[stokes][:, where]) / norm for result in results]
        for results in runs[1:]
    )
    return np.mean(fast) - np.mean(plain), np.sqrt((np.var(fast, ddof=1) + np.var(plain, ddof=1)) / SEEDS)


def test_pixel_by_pixel(runs):
    fast, plain = (sp.merge(results)["view"] for results in runs[1:])
    assert_same_images(values(fast), values(plain), well_sampled(runs[0]))


@pytest.mark.parametrize(("stokes", "visible"), [([0], 0.005), ([1, 2], 0.01)], ids=["I", "Q and U"])
def test_the_slope_over_the_map(runs, stokes, visible):
    pattern = runs[0].scattered.stokes.value
    excess, error = amplitude(runs, pattern, np.maximum(pattern[0], 1e-300), well_sampled(runs[0]), stokes)
    assert abs(excess) < SIGMAS * error < visible


def test_there_is_no_blur(runs):
    image = runs[0].scattered.stokes.value
    half_a_pixel = np.outer([1, 6, 1], [1, 6, 1])[None, None] / 64
    blurred = ndimage.convolve(image, half_a_pixel, mode="nearest")
    excess, error = amplitude(runs, blurred - image, np.maximum(blurred[0], 1e-300), well_sampled(runs[0]), [0])
    assert abs(excess) < SIGMAS * error < 0.25


def test_direct_light(runs):
    pattern = runs[0].direct.stokes.value
    excess, error = amplitude(runs, pattern, np.maximum(pattern[0], 1e-300), pattern[0] > 0, [0], "direct")
    assert abs(excess) <= SIGMAS * error + 1e-12 < 0.005


def test_no_lit_pixel_is_negative(runs):
    lit = sp.merge(runs[2])["view"].I.value > 0
    assert runs[0].I.value[lit].min() >= 0


def test_the_models_use_the_symmetries_that_they_are_meant_to_test():
    scenes = [model()._new_engine(1, True, False).scene for model in (thin, thick, coarse)]
    assert [(scene.axisymmetric, len(scene.flips)) for scene in scenes] == [(False, 4), (True, 2), (False, 1)]


def test_the_portable_code_gives_the_same_light(monkeypatch):
    """The plain algorithm takes the same decisions on both paths, so only the rounding of rays differs."""
    vectorized = run(coarse(), 2e4, plain=True)["view"].stokes.value
    fast = run(thin(), 1e5)["view"]
    monkeypatch.setenv("SKIRTPOL_SIMD", "0")
    np.testing.assert_allclose(
        run(coarse(), 2e4, plain=True)["view"].stokes.value, vectorized, atol=1e-5 * np.median(vectorized[0]), rtol=1e-5
    )
    assert_same_images(values(run(thin(), 1e5, seed=2)["view"]), values(fast), well_sampled(fast))
