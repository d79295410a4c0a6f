"""A run says when its packets have not found the light, and keeps its errors however faint the light is."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from small_models import UNATTENUATED, ball, camera, grey, point, run, simulation

import skirtpol as sp
from skirtpol.engine import batch_size, engine
from skirtpol.engine.diagnostics import diagnose
from skirtpol.results import Flag
from zoo.truths.ball import Emitter, ball_light
from zoo.truths.optics import Matter, henyey_greenstein, rayleigh

PACKETS = np.array([batch_size(index) for index in range(112, 240)], dtype=float)


def star_in_ball(depth, mixture):
    return simulation([point()], ball(depth, mixture), [camera(pixels=8)])


def test_even_noise_has_no_drift_and_a_small_variance_of_the_variance():
    noise = np.random.default_rng(0).normal(size=(128, 2000)) * np.sqrt(PACKETS)[:, None]
    found = diagnose(1e-130 * (PACKETS[:, None] + noise), PACKETS, np.zeros(2000))
    assert abs(found.drift.mean()) < 5 / np.sqrt(2000)
    assert 0.6 < found.drift.std() < 1
    assert found.vov.mean() == pytest.approx(3 * np.sum(PACKETS**2) / PACKETS.sum() ** 2, rel=0.2)


def test_one_heavy_batch_and_a_change_of_the_mean_are_noticed():
    fluxes = PACKETS[:, None] + np.random.default_rng(0).normal(size=(128, 3)) * np.sqrt(PACKETS)[:, None]
    fluxes[17, 0] += 5000
    fluxes[:100, 1:] *= [0.8, 1.2]
    found = diagnose(fluxes, PACKETS, np.zeros(3))
    assert found.vov[0] > 0.8
    assert found.drift[1] > 3.5
    assert found.drift[2] < -3.5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("depth", [30, 75])
def test_the_plain_algorithm_owns_up_to_a_deep_source(depth, seed):
    with pytest.warns(sp.SkirtpolWarning, match=r"'view' \(1 um\).*packets.*leave out plain=True") as caught:
        seen = run(star_in_ball(depth, grey(0.5)), 5000, seed, plain=True)["view"]
    assert [each.filename.rpartition("/")[2] for each in caught] == ["small_models.py"]
    truth = ball_light([(1, Matter(depth, depth / 2, henyey_greenstein(0)))], Emitter())[1].stokes[0]
    assert abs(seen.sed.scattered.I[0].value / (truth * UNATTENUATED) - 1) > 0.2
    for light in seen, seen.sed, seen.sed.scattered:
        assert (light.flags & (Flag.DRIFTING | Flag.HEAVY)).all()
    assert not seen.sed.direct.flagged.any()


@pytest.mark.parametrize(("factor", "flags"), [(np.nan, 0), (0.01, 0), (100, 0), (1000, Flag.UNVISITED)])
def test_a_flux_far_below_the_expected_one(factor, flags, monkeypatch):
    estimate, expected = engine.estimate_run, np.full((1, 1), factor * -np.expm1(-0.5))
    monkeypatch.setattr(engine, "estimate_run", lambda *arguments: estimate(*arguments[:3], expected, arguments[4]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        sed = run(star_in_ball(0.5, grey(1)), 5000, plain=True)["view"].sed
    assert sed.flags[0] == flags
    assert ["far less scattered light" in str(each.message) for each in caught] == [True] * bool(flags)


def test_light_too_faint_to_follow_is_not_taken_for_none():
    with pytest.warns(sp.SkirtpolWarning, match="far less scattered light"):
        sed = run(star_in_ball(400, grey(0.1)), 500, plain=True)["view"].sed
    assert sed.flags[0] & Flag.UNVISITED
    assert sed.scattered.flags[0] & Flag.FEW


@pytest.mark.filterwarnings("error")
def test_dust_that_does_not_scatter_raises_no_doubt():
    assert not run(star_in_ball(3, grey(0)), 500, plain=True)["view"].sed.flagged.any()


@pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")
def test_faint_light_has_the_errors_of_bright_light(tmp_path):
    """With one seed, the plain algorithm scatters the same packets once at any small albedo."""

    def relative_errors(albedo):
        angles = np.linspace(0, np.pi, 181)
        table = dict(angles=angles * u.rad, matrix=rayleigh(angles).T, opacity=1 * u.cm**2 / u.g)
        model = star_in_ball(1, sp.dust.TabulatedMixture(**table, albedo=albedo))
        run(model, 3000, 1, plain=True).write(tmp_path, overwrite=True)
        image = sp.merge(tmp_path, run(model, 2000, 2, plain=True))["view"].scattered.to("W/(m2 Hz sr)")
        turned = image.azimuthal()
        lights = image, image.rebin(2), image.convolve(0.5 * u.au), turned, turned.aperture(), turned.radial_profile()
        errors = []
        for light in lights:
            lit = 0.03 * light.I.max() < light.I  # not by a second scattering alone
            errors += [*(light.stokes_error[:3, lit] / light.I[lit]), light.polarization_degree_error[lit]]
            errors.append(light.polarization_angle_error[lit] / u.rad)
        return np.concatenate([each.to_value(u.one) for each in errors])

    np.testing.assert_allclose(relative_errors(1e-130), relative_errors(1e-12), rtol=1e-4, atol=1e-7)
