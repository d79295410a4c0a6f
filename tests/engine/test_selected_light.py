"""Instruments with an aperture, or for light that was scattered a certain number of times."""

import astropy.units as u
import numpy as np
import pytest
from aligned_grains import spheroids
from scipy import integrate
from small_models import (
    SIGMAS,
    SUN,
    UNATTENUATED,
    assert_within_noise,
    ball,
    camera,
    extended,
    grey,
    point,
    run,
    simulation,
)

import skirtpol as sp

pytestmark = pytest.mark.filterwarnings("ignore:.*than must reach .aside. .1 um.:")  # which sees empty sky
BALL = sp.geometry.Shell(inner_radius=0 * u.au, outer_radius=1 * u.au)
both_algorithms = pytest.mark.parametrize("plain", [False, True], ids=["fast", "plain"])


def eye(name, **selection):
    return camera(name, pixels=0, **selection)


def share(result, name):
    """Of the unattenuated flux, and its error."""
    return np.array([result[name].sed.I[0].to_value(u.Jy), result[name].sed.I_error[0].to_value(u.Jy)]) / UNATTENUATED


def scattered_once(depth, albedo, radius):
    """From the centre of an isotropically scattering unit ball, within a projected radius."""

    def seen(z, b):
        r = np.hypot(b, z)
        return albedo * depth * np.exp(-depth * (r + np.sqrt(1 - b * b) - z)) * b / (2 * r * r)

    return integrate.dblquad(seen, 0, radius, lambda b: -np.sqrt(1 - b * b), lambda b: np.sqrt(1 - b * b), (), 1e-6)[0]


@both_algorithms
def test_each_order_of_a_point_in_a_ball(plain):
    eyes = [eye("0", scatterings=0), eye("1", scatterings=1), eye("more", scatterings=(2, None))]
    eyes += [eye("inner", scatterings=1, aperture=0.4 * u.au), eye("aside", aperture=0.1 * u.au, center=(2, 0) * u.au)]
    result = run(simulation([point()], ball(1.5, grey(1)), eyes), 6e4, plain=plain)
    once = scattered_once(1.5, 1, 1)
    assert share(result, "0") == pytest.approx([np.exp(-1.5), 0])
    assert_within_noise(*share(result, "1"), once, precision=0.002)
    assert_within_noise(*share(result, "more"), 1 - np.exp(-1.5) - once, precision=0.01)
    assert_within_noise(*share(result, "inner"), scattered_once(1.5, 1, 0.4), precision=0.002)
    assert not share(result, "aside").any()


def test_high_orders_are_counted_where_diffusion_would_lose_count():
    """Steps of diffusion would bring out nearly all light within 300 scatterings; a walk takes depth² / 2."""
    model = simulation([point()], ball(30, grey(1)), [eye("early", scatterings=(0, 300))])
    terms = np.arange(1, 20)
    inside = 2 * np.sum((-1.0) ** (terms + 1) * np.exp(-((terms * np.pi / 30.71) ** 2) * 300 / 3))
    assert_within_noise(*share(run(model, 6e3), "early"), 1 - inside, precision=0.02)


def test_an_aperture_beside_the_axis_of_a_symmetric_source():
    eyes = [eye("edge", aperture=0.3 * u.au, center=(0.6, 0.2) * u.au), eye("none", scatterings=(1, None))]
    result = run(simulation([extended(BALL)], ball(1e-9, grey(0)), eyes), 4e4)

    def column(angle, r):
        return 2 * r * np.sqrt(1 - (0.6 + r * np.cos(angle)) ** 2 - (0.2 + r * np.sin(angle)) ** 2) / (4 * np.pi / 3)

    assert_within_noise(*share(result, "edge"), integrate.dblquad(column, 0, 0.3, 0, 2 * np.pi)[0], precision=0.002)
    assert not share(result, "none").any()


def test_a_mirror_image_does_not_bring_its_polarization_into_an_aperture():
    """Single Thomson scattering is polarized at right angles to the radius: here at a position angle of 45°."""
    eyes = [eye("a", aperture=0.05 * u.au, center=(0.5, 0.5) * u.au, scatterings=1)]
    sed = run(simulation([point()], ball(0.1, sp.dust.electrons()), eyes), 4e4)["a"].sed
    assert sed.U[0] / sed.I[0] > 0.5
    assert abs(sed.Q[0]) < SIGMAS * sed.Q_error[0]


def test_the_rays_through_aligned_grains_select_too():
    field, grains = sp.fields.Uniform((0, 0, 1)), spheroids(1.7 + 0.03j, 0.5, 2)
    dust = sp.Medium(BALL, grains, optical_depth=1, wavelength=1 * u.um, axis="x", alignment=field)
    eyes = [eye("all"), eye("0", scatterings=0), eye("more", scatterings=(1, None))]
    eyes.append(eye("aside", aperture=0.5 * u.au, center=(2, 0) * u.au))
    result = run(simulation([extended(BALL)], sp.MediumSystem([dust], grid=ball(1, grains).grid), eyes), 1e4)
    whole = result["all"].sed
    assert not (result["0"].sed.scattered.stokes.value.any())
    assert not (result["more"].sed.direct.stokes.value.any())
    assert not result["aside"].sed.stokes.value.any()
    for part, name in (whole.direct, "0"), (whole.scattered, "more"):
        own = result[name].sed
        assert np.all(abs(own.stokes - part.stokes) <= SIGMAS * np.hypot(own.stokes_error, part.stokes_error))


def test_warm_dust_and_a_background_along_rays(tmp_path):
    dust = sp.Medium(BALL, grey(0), optical_depth=2, wavelength=1 * u.um, axis="x", temperature=5800 * u.K)
    eyes = [eye("all"), eye("inner", aperture=0.5 * u.au), eye("far", aperture=0.5 * u.au, center=(9, 0) * u.au)]
    eyes.append(camera("scattered", scatterings=(1, None)))
    run(simulation([sp.Background(SUN)], sp.MediumSystem([dust], grid=ball(1, grey(0)).grid), eyes), 2e3).write(
        tmp_path / "run"
    )
    result = sp.load(tmp_path / "run")
    inner, whole = (integrate.quad(lambda b: -b * np.expm1(-2 * np.sqrt(1 - b * b)), 0, edge)[0] for edge in (0.5, 1))
    for kind in ("thermal", "stellar"):
        flux = {name: getattr(result[name].sed, kind).I[0].value for name in ("all", "inner", "far", "scattered")}
        assert flux["inner"] / flux["all"] == pytest.approx(inner / whole, rel=5e-3)
        assert flux["far"] == flux["scattered"] == 0
    assert not result["scattered"].I.value.any()
    assert result["scattered"].instrument.scatterings == (1, np.inf)
    assert result["inner"].instrument.aperture == 0.5 * u.au
