"""Extreme models give the right answer in bounded time."""

import astropy.units as u
import numpy as np
import pytest
from small_models import (
    MICRON,
    SUN,
    UNATTENUATED,
    assert_within_noise,
    ball,
    camera,
    extended,
    grey,
    medium,
    point,
    run,
    simulation,
)

import skirtpol as sp

pytestmark = pytest.mark.parametrize("plain", [False, True], ids=["fast", "plain"])


def test_no_dust(plain):
    sources = [point(), extended(sp.geometry.Plummer(scale_radius=0.3 * u.au))]
    result = run(simulation(sources, None, [camera()]), 1e5, plain=plain)
    sed = result["view"].sed
    assert_within_noise(sed.I, sed.I_error, 2 * UNATTENUATED, precision=0.003 * UNATTENUATED)
    assert not result["view"].scattered.stokes.value.any()


def test_an_optical_depth_of_1e_minus_12(plain):
    sed = run(simulation([point()], ball(1e-12, grey(0.5)), [camera()]), 2e4, plain=plain)["view"].sed.scattered
    expected = 0.5e-12 * UNATTENUATED
    assert_within_noise(sed.I, sed.I_error, expected, precision=0.01 * expected)


def test_albedo_zero(plain):
    sed = run(simulation([point()], ball(40, grey(0)), [camera()]), 1e3, plain=plain)["view"].sed
    assert sed.I.value == pytest.approx(np.exp(-40) * UNATTENUATED, rel=1e-5, abs=0)
    assert not sed.scattered.stokes.value.any()


def test_nothing_leaves_a_ball_of_optical_depth_1e4(plain):
    with pytest.warns(sp.SkirtpolWarning, match="lower limit"):
        result = run(simulation([point()], ball(1e4, grey(0.6)), [camera()]), 2e4, plain=plain)
    assert not result["view"].stokes.value.any()
    budget = result.budget
    assert_within_noise(budget.absorbed.to(u.W / u.um), budget.absorbed_error.to(u.W / u.um), 1, precision=0.01)


def h_function(albedo, mu):
    """Chandrasekhar's H function for isotropic scattering, from its integral equation."""
    nodes, weights = np.polynomial.legendre.leggauss(100)
    nodes, weights = (nodes + 1) / 2, weights / 2
    h = np.ones_like(nodes)

    def improved(at):
        return 1 / (np.sqrt(1 - albedo) + albedo / 2 * (weights * nodes * h / np.add.outer(at, nodes)).sum(axis=-1))

    for _ in range(200):
        h = (h + improved(nodes)) / 2
    return improved(mu)


@pytest.mark.parametrize("albedo", [0.5, 0.95])
def test_a_source_outside_a_slab_of_optical_depth_1e4(plain, albedo):
    bounds = [[-1, 1], [-1, 1], [-1, 0]] * u.au
    slab = medium(sp.geometry.Box(bounds=bounds), 1e4, grey(albedo), "z")
    beam = sp.Beam(SUN, direction=(0, 0, -1), position=[0, 0, 5] * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON)
    model = simulation([beam], sp.MediumSystem([slab], grid=sp.grids.CuboidalGrid(*bounds)), [camera(inclination=60)])
    sed = run(model, 5e4, plain=plain)["view"].sed
    expected = UNATTENUATED * albedo * 0.5 / 1.5 * h_function(albedo, 0.5) * h_function(albedo, 1.0)
    assert_within_noise(sed.I, sed.I_error, expected, precision=0.01 * expected)


def test_a_cold_black_body_in_the_far_ultraviolet(plain):
    source = sp.PointSource(sp.BlackBody(300 * u.K), luminosity=1 * u.Lsun)
    model = simulation([source], ball(1, sp.dust.zubko()), [camera()], [0.05, 10] * u.um)
    view = run(model, 1e4, plain=plain)["view"]
    assert np.isfinite([view.stokes.value, view.stokes_error.value]).all()
    assert view.sed.I[0] < 1e-200 * view.sed.I[1]


@pytest.mark.filterwarnings("ignore:.*heavy:skirtpol.SkirtpolWarning")
def test_a_very_narrow_forward_peak_seen_near_the_beam(plain):
    beam = sp.Beam(SUN, direction=(0, 0, 1), luminosity=1 * u.W / u.um, wavelength=MICRON)
    model = simulation([beam], ball(1e-9, grey(1, 0.999)), [camera(inclination=0.05)])
    sed = run(model, 2e4, plain=plain)["view"].sed
    expected = 1e-9 * UNATTENUATED * (1 - 0.999**2) / (1 + 0.999**2 - 1.998 * np.cos(np.radians(0.05))) ** 1.5
    assert_within_noise(sed.I, np.hypot(sed.I_error.value, 1e-4 * expected), expected, precision=0.01 * expected)


def test_faint_light_survives_beside_light_1e17_times_brighter(plain):
    view = run(simulation([point()], ball(1e-17, grey(1)), [camera(pixels=5)]), 2e4, plain=plain)["view"]
    image = view.to("Jy/pixel")
    assert image.I.value.max() == pytest.approx(UNATTENUATED)
    assert view.scattered.to("Jy/pixel").I.value.sum() == pytest.approx(1e-17 * UNATTENUATED, rel=0.01, abs=0)
    assert 0 < image.I.value[0, 2, 0] < 1e-18 * UNATTENUATED


@pytest.mark.parametrize("wavelengths", [1, 10])
def test_a_packet_that_never_gets_out_is_counted_as_lost(plain, wavelengths):
    model = simulation([point()], ball(1e7, grey(1)), [camera()], np.linspace(1, 2, wavelengths) * u.um)
    with pytest.warns(sp.SkirtpolWarning) as caught:  # with the radiation field there are no steps of diffusion
        assert run(model, 2, plain=plain, radiation_field=True).lost_packets == 2
    assert any(str(each.message).startswith("2 packets") for each in caught)


@pytest.mark.parametrize("kind", ["star", "cluster"])
def test_a_small_source_behind_the_rim_of_a_thick_disk(plain, kind):
    """Its direct light is far below what a guess for a whole zone could resolve."""
    disk = sp.geometry.FlaredDisk(
        reference_radius=1 * u.au, scale_height=0.1 * u.au, inner_radius=0.01 * u.au, outer_radius=1 * u.au, exponent=2
    )
    media = sp.MediumSystem([medium(disk, 100, grey(0))])
    media = sp.MediumSystem(media.media, media.build_grid())  # the same cells for every source
    source = extended(sp.geometry.Shell(inner_radius=0 * u.au, outer_radius=1e-7 * u.au))
    if kind == "star":
        source = sp.Star(SUN, radius=1e-7 * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON)
    views = [camera(inclination=84.3)]
    exact = run(simulation([point()], media, views), 10, plain=True)["view"].sed.I.value
    sed = run(simulation([source], media, views), 2e4, plain=plain)["view"].sed
    assert exact < 1e-4 * UNATTENUATED
    assert_within_noise(sed.I, np.hypot(sed.I_error.value, 1e-4 * exact), exact, precision=0.02 * exact)
