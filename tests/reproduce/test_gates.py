"""The scripts in reproduce/ must pass right answers and fail wrong ones. No packets are sent here."""

import argparse
import importlib
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "reproduce")
    return importlib.import_module


@pytest.fixture(params=[False, True], ids=["full", "quick"])
def misses(request, script):
    def judged(judge, *arguments):
        report = script("_report").Report(argparse.Namespace(quick=request.param))
        judge(report, *arguments)
        assert report.finish() == bool(report.misses)
        return " ".join(report.misses)

    return judged


def test_the_closed_forms_follow_from_the_fields(script):
    """Two dipole scatterings of the electric field, with no Müller matrix and no rotation of one."""
    x = np.array([-0.9, -0.55, -0.2, 0.1, 0.45, 0.8])
    for case in 2, 3:
        beam = np.array(script("analytic").BEAMS[case], float)
        coherency = (np.eye(3) - np.outer(beam, beam) / (beam @ beam)) / 2
        for place, expected in zip(x, script("_closed_forms").stokes(case, x).T, strict=True):
            path = np.array([place, np.sign(place) - place, 0])
            across = np.eye(3) - np.outer(path, path) / (path @ path)
            north_east = np.array([[0, 0, 1], [-1, 0, 0]]) @ across
            (nn, ne), (_, ee) = north_east @ coherency @ north_east.T / (path @ path)
            np.testing.assert_allclose([nn + ee, nn - ee, 2 * ne, 0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "offset", "label"),
    [("intensity", 1.5, "intensity"), ("degree", 0.2, "linear"), ("angle", 0.2, "angle"), ("circular", 0.2, "V/I")],
)
def test_analytic(script, misses, name, offset, label):
    analytic, x = script("analytic"), np.linspace(-1, 1, 198)
    right = {
        each: analytic.Curve(x, x, x, 0 * x, 0.01 + 0 * x) for each in ("intensity", "degree", "angle", "circular")
    }
    assert not misses(analytic.judge, right)
    assert label in misses(analytic.judge, right | {name: analytic.Curve(x, x, x, offset + 0 * x, 0.01 + 0 * x)})


def test_rayleigh_slab(script, misses):
    slab = script("rayleigh_slab")
    exact = np.array(list(slab.NATRAJ.values()))
    errors = 2e-4 * exact[:, [0, 0, 0]]
    assert not misses(slab.judge, exact, errors)
    assert ": I" in misses(slab.judge, exact * [1.002, 1, 1], errors)
    assert ": Q" in misses(slab.judge, exact * [1, -1, 1], errors)
    assert misses(slab.judge, exact * 1.1, 500 * errors)


@pytest.mark.parametrize(
    ("factors", "label"), [((1.03, 1, 1, 1), "of I"), ((1, 1.1, 1, 1), "of Q"), ((1, 1, -1, 1), "of U")]
)
def test_skirt_reference(script, misses, factors, label):
    peer = script("_peer")
    mean, error = peer.reference("bianchi_i75")
    runs = mean + error * np.random.default_rng(1).standard_normal((6, *mean.shape))
    assert not misses(peer.judge, "", "bianchi_i75", runs)
    assert label in misses(peer.judge, "", "bianchi_i75", runs * np.reshape(factors, (4, 1, 1)))


def test_the_peak_of_the_disk(script, misses):
    bianchi = script("bianchi")
    inclinations = np.array(bianchi.DISK_INCLINATIONS)
    for peak in 60, 80, 90:
        degrees = 1 - abs(inclinations - peak) / 100
        assert bool(misses(bianchi.judge_peak, degrees, np.full_like(degrees, 0.005))) == (peak != 80)


def test_a_pinte_maximum_must_have_the_height_and_the_place(script):
    pinte, x = script("pinte"), np.linspace(-400, 400, 223)

    def miss(height, place):
        curve = pinte.Curve(x, height * np.exp(-(((x - place) / 40) ** 2)), 0 * x, x == x)
        return curve.read(pinte.Feature(100, 0.69))[1]

    assert miss(0.69, 108) < 0.01
    assert min(miss(0.76, 100), miss(0.62, 100), miss(0.69, 130), miss(0.9, 130)) > pinte.TOLERANCE


@pytest.mark.parametrize(("height", "passes"), [(0.949, True), (0.957, True), (0.9, False), (0.98, False)])
def test_the_rough_pinte_maximum_is_judged_by_the_quadrature(script, misses, height, passes):
    pinte, y = script("pinte"), np.linspace(-400, 400, 223)
    ((cut, feature),) = [(cut, feature) for cut in pinte.CUTS for feature in cut.features if feature.rough]
    curve = pinte.Curve(y, height * np.exp(-(((y + 330) / 200) ** 2)), 0.001 + 0 * y, y == y)
    assert bool(misses(pinte.judge_faint_feature, cut, curve, feature)) != passes


def test_spiral_peaks(script, misses):
    spiral, model, x = script("spiral"), script("_spiral_model"), np.linspace(-19.9, 19.9, 200)

    def curves(*azimuths, depth=1.0):
        columns = [model.column_contrast(azimuth * u.deg, x * u.kpc) for azimuth in azimuths]
        return {key: (x, column**depth, 1e-3 * column) for key, column in zip((0, spiral.TURN), columns, strict=True)}

    assert not misses(spiral.judge_peaks, curves(0, spiral.TURN))
    assert "move" in misses(spiral.judge_peaks, curves(0, 0))
    assert "move" in misses(spiral.judge_peaks, curves(0, -spiral.TURN))
    assert "tangent" in misses(spiral.judge_peaks, curves(30, spiral.TURN + 30))
    assert "tangent" in misses(spiral.judge_peaks, curves(0, spiral.TURN, depth=0.05))


def test_thermal_medians(script, misses):
    thermal, published = script("_thermal"), np.geomspace(1, 100, 9)

    def judge(report, factor, noise):
        thermal.Curve("SED", published, factor * published, noise * published, published).judge(report, 0.03)

    assert not misses(judge, 1.02, 0.001)
    assert misses(judge, 0.96, 0.001)
    assert misses(judge, 1.07, 1)
    assert misses(judge, np.nan, 0.001)


def test_the_midplane_must_lie_within_the_spread_at_every_radius(script, misses):
    pinte, radii = script("pinte_thermal"), np.geomspace(0.1, 400, 60)

    def curve(factors):
        return script("_thermal").Curve("T", radii, factors / radii, 0 * radii, 1 / radii)

    assert not misses(pinte.judge_midplane, curve(np.where(radii < 0.13, 1.2, 1.04)), 0)
    assert "to 2 AU" in misses(pinte.judge_midplane, curve(np.where((radii > 1) & (radii < 2), 1.2, 1)), 0)
