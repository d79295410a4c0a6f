"""The zoo's truths against closed forms, published values and each other."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import c, sigma
from scipy.integrate import quad
from scipy.special import expn

from zoo.truths import PIXEL_ACCURACY, SED_ACCURACY, gauss, lamps, once
from zoo.truths.ball import Emitter, ball_light
from zoo.truths.layers import layers_light
from zoo.truths.optics import Matter, View, henyey_greenstein, rayleigh
from zoo.truths.solids import Box, Ring, Shell, length
from zoo.truths.warm import Grains, HeatedShell, glowing_ball, glowing_slab

ORIGIN, UNPOLARIZED = np.zeros(3), np.eye(4)[0]
FAINT = 1e-7  # an albedo that leaves only the first order


def grains(depth, albedo, g=0.0):
    return Matter(depth, albedo * depth, henyey_greenstein(g))


def twisting(depth, albedo):
    """A dipole's matrix with a lag between its amplitudes, which turns U into V."""
    matrix = rayleigh()
    lag = -4 * np.pi * matrix[1]
    matrix[3:] = matrix[3] * np.array([np.cos(lag), np.sin(lag), np.cos(lag)])
    return Matter(depth, albedo * depth, matrix)


def assert_agree(one, other):
    lanes = min(len(one.stokes), len(other.stokes))
    allowed = 4 * np.hypot(one.error[:lanes], other.error[:lanes]) + 2e-4 * other.stokes[0]
    assert np.all(abs(one.stokes[:lanes] - other.stokes[:lanes]) <= allowed)
    assert one.within(SED_ACCURACY)
    assert other.within(SED_ACCURACY)


def test_the_truths_do_not_import_skirtpol():
    script = "import sys, zoo.truths.once, zoo.truths.warm, zoo.truths.layers, zoo.truths.dipoles;"
    script += "sys.exit('skirtpol' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize(
    "solid",
    [Box(np.array([-0.3, 0, -0.5]), np.array([0.9, 0.5, 0.4])), Shell(0.5, 0.9, 0.4), Ring(0.4, 0.8, -0.1, 0.5)],
    ids=repr,
)
@pytest.mark.parametrize("inclination", [0, 0.8, np.pi / 2])
def test_parallel_chords_add_up_to_the_volume(solid, inclination):
    towards, right, up = View(inclination, 0.3, 0.5).axes
    x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(-1.2, 1.2, 300)] * 2))
    chords = length(solid.pieces(np.outer(right, x) + np.outer(up, y), towards[:, None]))
    assert chords.sum() * (2.4 / 299) ** 2 == pytest.approx(solid.volume, rel=2e-3)


def ball_by_integral_equation(depth, albedo):
    """The scattered flux of a central star in a uniform ball of isotropic grains, from the density of collisions."""

    def on_shells(count):
        step, index, lag = depth / count, np.arange(count), np.arange(2 * count + 1)
        middle = (index + 0.5) * step
        kernel = (expn(3, abs(lag - 1) * step) - 2 * expn(3, lag * step) + expn(3, (lag + 1) * step)) / (2 * step)
        kernel[0] = 1 - (0.5 - expn(3, step)) / step
        radii, weights = gauss(np.arange(count + 1) * step, 8)
        first = (np.exp(-radii) / radii * weights).sum(1) / step
        first[0] = -np.expm1(-step) / middle[0] / step
        transfer = kernel[abs(index[:, None] - index)] - kernel[index[:, None] + index + 1]
        collisions = np.linalg.solve(np.eye(count) - albedo * transfer, first)
        mu, weights = np.polynomial.legendre.leggauss(200)
        way_out = np.sqrt(depth**2 - middle[:, None] ** 2 * (1 - mu**2)) - middle[:, None] * mu
        return albedo * (collisions * middle * step * (np.exp(-way_out) @ weights / 2)).sum()

    coarse, middle, fine = (on_shells(count) for count in (350, 700, 1400))
    return (fine**8 * coarse / middle**6) ** (1 / 3)  # takes out errors of first and second order in the step


@pytest.mark.parametrize(("depth", "albedo"), [(0.5, 0.7), (10, 0.95), (75, 0.5)])
def test_a_ball_against_its_integral_equation(depth, albedo):
    direct, scattered, _ = ball_light([(1, grains(depth, albedo))], Emitter())
    assert direct.stokes[0] / np.exp(-depth) == pytest.approx(1)
    assert scattered.stokes[0] / ball_by_integral_equation(depth, albedo) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("emitter", [Emitter(), Emitter(0.1, 0.6), Emitter(0.2, 0.2), Emitter(0.5, 0.5, star=True)])
def test_a_ball_that_does_not_absorb_loses_no_light(emitter):
    layers = [(0.1, grains(0, 0)), (0.7, grains(3, 1, 0.5)), (1, grains(1, 1, -0.3))]
    direct, scattered, (image,) = ball_light(layers, emitter, [View(1, field=(2.2, 2.4), pixels=(3, 4))])
    assert direct.stokes + scattered.stokes == pytest.approx([1], abs=5e-4)
    assert image.stokes.sum() == pytest.approx(scattered.stokes[0], rel=1e-3)


@pytest.mark.parametrize(
    ("emitter", "lamp"),
    [
        (Emitter(), lamps.Point(ORIGIN)),
        (Emitter(0.3, 0.3, star=True), lamps.Star(ORIGIN, 0.3)),
        (Emitter(0.0, 0.5), lamps.Glow(Shell(0.0, 0.5))),
    ],
)
def test_the_first_order_in_a_ball_by_two_methods(emitter, lamp):
    inner, outer = grains(0.5, FAINT, -0.3), grains(2, FAINT, 0.6)
    view = View(1, 2, 3, field=(2.0, 2.2), pixels=(4, 3), center=(0.1, 0.0))
    bodies = [(Shell(0.0, 0.6), inner), (Shell(0.6, 1.0), outer)]
    direct, scattered, (image,) = ball_light([(0.6, inner), (1, outer)], emitter, [view])
    assert_agree(direct, once.direct_flux(bodies, lamp, view))
    assert_agree(scattered, once.scattered_flux(bodies, lamp, view))
    pixels = np.array([1, 5, 7])
    summed = once.scattered_image(bodies, lamp, view, pixels)
    assert summed.stokes[0].flat[pixels] == pytest.approx(image.stokes.flat[pixels], rel=3 * PIXEL_ACCURACY, abs=0)


def test_a_deep_shell_of_peaked_grains_is_a_slab():
    """From the centre of a wide, thin shell all light meets it square on, and all that it reflects comes back."""
    matter, thickness = grains(40, 0.1, 0.9), 1e-5
    _, scattered, _ = ball_light([(1 - thickness, grains(0, 0)), (1, matter * (1 / thickness))], Emitter())
    cosines, weights = (each.ravel() for each in gauss(1 - np.array([1, 0.3, 0.05, 0.005, 0]), 6))
    beam = lamps.Beam(ORIGIN, 1.0, 0.0, 0.0, UNPOLARIZED)
    through = [truth.stokes[0] for _, truth in layers_light([matter], 0, beam, [View(np.arccos(c)) for c in cosines])]
    assert scattered.stokes[0] / (weights @ through / 2) == pytest.approx(1, abs=2e-3)


def test_a_thin_ring_of_dipoles():
    """Brown & McLean 1977: the degree is sin² i / (2 + sin² i), with the electric field along the axis."""
    ring, inclination = Ring(0.999, 1.001, -1e-3, 1e-3), 1.0
    found = once.scattered_flux(
        [(ring, Matter(1e-3, 1e-3, rayleigh()))], lamps.Point(ORIGIN), View(inclination, 0, 0.3)
    )
    scale, square = 1e-3 * ring.volume / (4 * np.pi) * 3 / 8, np.sin(inclination) ** 2
    expected = [2 + square, square * np.cos(0.6), square * np.sin(0.6), 0]
    assert found.stokes / scale == pytest.approx(expected, abs=5e-3)


def test_a_rayleigh_layer_against_natraj():
    """Natraj, Li & Yung 2009. Their Q is positive across the meridian."""
    table = [
        (0.4, 0, 0.16889020, 0.01119511, 0),
        (0.4, 60, 0.12752450, -0.06066038, 0.05293867),
        (1, 0, 0.05300496, 0.03755859, 0),
        (0.02, 60, 0.30091208, -0.15965601, 0.07365528),
    ]
    views = [View(np.arccos(mu), np.radians(azimuth)) for mu, azimuth, *_ in table]
    found = layers_light([Matter(0.5, 0.5, rayleigh())], 1, lamps.Beam(ORIGIN, -0.2, 0.0, 0.0, UNPOLARIZED), views)
    for (mu, _, *expected), (_, truth) in zip(table, found, strict=True):
        i, q, u, _ = truth.stokes * 0.2 / (4 * mu)
        assert [i, -q, abs(u)] == pytest.approx(expected, abs=1e-5)


def test_light_through_a_deep_rayleigh_layer():
    """Chandrasekhar 1950: from a deep source it is polarized by 11.713% at the limb, parallel to it."""
    ((_, truth),) = layers_light([Matter(300, 300, rayleigh())], 0, None, [View(np.arccos(1e-6))])
    assert truth.stokes[1] / truth.stokes[0] == pytest.approx(-0.11713, abs=1e-4)


def test_reflection_by_a_deep_isotropic_layer():
    """Chandrasekhar's law, with his H function from its integral."""
    albedo, incoming, outgoing = 0.9, 0.6, 0.3

    def h(mu):
        integral = quad(
            lambda t: np.log(1 - albedo * t / np.tan(t)) / (np.cos(t) ** 2 + (mu * np.sin(t)) ** 2), 0, np.pi / 2
        )
        return np.exp(-mu / np.pi * integral[0])

    beam = lamps.Beam(ORIGIN, -incoming, 0.0, 0.0, UNPOLARIZED)
    ((_, truth),) = layers_light([grains(100, albedo)], 1, beam, [View(np.arccos(outgoing), 1)])
    assert truth.stokes[0] == pytest.approx(albedo * outgoing / (incoming + outgoing) * h(incoming) * h(outgoing), 1e-5)


def test_layers_that_do_not_absorb_lose_no_light():
    cosines, weights = (each.ravel() for each in gauss(np.array([-1, 0, 1]), 6))
    views = [View(np.arccos(cosine)) for cosine in cosines]
    found = layers_light([grains(2, 1, 0.7), twisting(1, 1), grains(0.5, 1, -0.4)], 1, None, views)
    assert weights @ [direct.stokes[0] + scattered.stokes[0] for direct, scattered in found] == pytest.approx(2, 5e-4)


def test_the_first_order_of_a_polarized_beam_by_two_methods():
    beam = lamps.Beam(np.array([0, 0, 0.5]), 0.7, 1.0, 1e-3, np.array([1, 0.3, 0.6, -0.5]))
    matter, slab = twisting(1, FAINT), Box(np.array([-50, -50, 0]), np.array([50, 50, 1]))
    views = [View(0.7, 3.0, 0.4), View(2.2, 5.0, 2.0)]
    for view, (_, truth) in zip(views, layers_light([matter * 0.5] * 2, 1, beam, views), strict=True):
        assert_agree(truth, once.scattered_flux([(slab, matter)], beam, view))


def test_layers_are_reciprocal_in_polarization():
    """Reversing the light transposes the matrix, and changes the sign of U (Hovenier 1969)."""

    def matrix(start, end):
        beams = [lamps.Beam(ORIGIN, -np.cos(start.inclination), start.azimuth + np.pi, 0.0, s) for s in np.eye(4)]
        beams = [replace(beam, stokes=np.maximum(beam.stokes, UNPOLARIZED)) for beam in beams]
        columns = np.array([layers_light([twisting(2, 0.9)], 1, beam, [end])[0][1].stokes for beam in beams])
        columns[1:] -= columns[0]
        return columns.T * np.cos(start.inclination)

    a, b, signs = View(0.5, 0.3), View(1.1, 2.0), np.array([1, 1, -1, 1])
    assert matrix(a, b) == pytest.approx(signs[:, None] * matrix(b, a).T * signs, abs=1e-4)


def test_a_glowing_slab_has_chandrasekhars_limb_and_kirchhoffs_law():
    """Emission near the surface lowers the degree by 0.6 over the depth, which two depths take out."""
    deep, deeper = (glowing_slab(depth, 1 - 1e-10, np.array([1e-6, 0.5])) for depth in (1000, 2000))
    assert deep[1] / deep[0] - 2 * deeper[1] / deeper[0] == pytest.approx([0.11713, 0.02252], abs=3e-5)
    assert glowing_slab(0.8, 0, np.array([0.4]))[:, 0] == pytest.approx([1 - np.exp(-2), 0], abs=1e-9)


def test_a_glowing_ball_without_scattering_has_its_closed_form():
    view = View(0.0, field=(2.0, 2.0), pixels=(3, 3))
    direct, _, (image,) = glowing_ball([(1.0, grains(2.0, FAINT))], [1.0], [view])
    exact = np.pi * (1 - 1 / 8 + (1 / 2 + 1 / 8) * np.exp(-4))
    assert [direct.stokes[0], image.stokes.sum()] == pytest.approx([exact, exact], rel=5e-4)


def test_a_thick_grey_shell_keeps_the_flux_and_follows_the_law_of_diffusion():
    """There σT⁴ falls by 3/4 of the flux for each unit of transport optical depth."""
    shell = HeatedShell(0.5, [Grains(30, 30, knee=1e6, slope=1)], 0.4, 5000, 16 * np.pi * sigma * 100**4)
    metres = np.geomspace(2e-6, 2e-3, 12)
    stellar, thermal, kelvins = shell.solved(metres, np.array([0.7, 0.8]), 12, 2.5)
    total = 4 * np.pi * np.trapezoid((stellar + thermal) * c / metres, np.log(metres))
    assert total / shell.luminosity == pytest.approx(1, abs=3e-3)
    fall = 0.75 * shell.luminosity / (4 * np.pi) * (30 + 30 * 0.6) * (1 / 0.7 - 1 / 0.8)
    assert -sigma * np.diff(kelvins[0] ** 4) == pytest.approx(fall, rel=5e-3)
