"""The engine against conservation, closed forms and published tables."""

import astropy.units as u
import numpy as np
import pytest
from scipy import integrate
from small_models import (
    MICRON,
    SIGMAS,
    SUN,
    UNATTENUATED,
    assert_within_noise,
    ball,
    camera,
    cubic_grid,
    extended,
    grey,
    medium,
    point,
    run,
    simulation,
)

import skirtpol as sp
from skirtpol._core.scoring.scorers import EscapingLight
from skirtpol._core.scoring.tally import Tally
from skirtpol._core.transport import StopFlag, Transport, Workspace
from skirtpol.engine.engine import plain_transport

both_algorithms = pytest.mark.parametrize("plain", [False, True], ids=["fast", "plain"])
UNIFORM_BALL = sp.geometry.Shell(inner_radius=0 * u.au, outer_radius=1 * u.au)


def per_micron(luminosity):
    return luminosity.to_value(u.W / u.um)


@both_algorithms
def test_emitted_is_absorbed_plus_escaped(plain):
    model = simulation([point((0.2, 0, 0.1))], ball(3, grey(0.7, 0.4)), [camera()])
    result = run(model, 1e5, plain=plain, radiation_field=True)
    budget = result.budget
    error = per_micron(budget.absorbed_error + budget.escaped_error)
    assert_within_noise(per_micron(budget.absorbed + budget.escaped), error, 1, precision=0.004)
    assert per_micron(budget.emitted) == pytest.approx(1, abs=1e-3)
    assert per_micron(result.radiation_field.absorbed_luminosity.sum()) == pytest.approx(
        per_micron(budget.absorbed[0]), rel=1e-9
    )
    assert result.lost_packets == 0


@both_algorithms
def test_the_radiation_field_of_a_point_in_an_absorbing_ball(plain):
    result = run(simulation([point()], ball(2, grey(0)), [camera()]), 2e4, plain=plain, radiation_field=True)
    radii = np.linspace(0, 1, 5)
    absorbed = -np.diff(np.exp(-2 * radii))
    np.testing.assert_allclose(
        per_micron(result.radiation_field.absorbed_luminosity).reshape(4, 4).sum(axis=1), absorbed, 1e-6
    )
    volumes = 4 * np.pi / 3 * np.diff(radii**3)
    solid_angles = -np.diff(np.cos(np.linspace(0, np.pi, 5))) / 2
    field = result.radiation_field.mean_intensity.to_value(u.W / u.um / u.au**2 / u.sr).reshape(4, 4)
    np.testing.assert_allclose((field * solid_angles).sum(axis=1), absorbed / 2 / (4 * np.pi * volumes), 1e-6)


@both_algorithms
def test_direct_light_is_calibrated_at_each_wavelength(plain):
    wavelengths = [0.5, 1, 2] * u.um
    sources = [point(), extended(UNIFORM_BALL)]
    model = simulation(sources, ball(1, sp.dust.zubko()), [camera(field=1)], wavelengths)
    direct = run(model, 3e5, plain=plain)["view"].sed.direct
    opacity = np.array([sp.dust.zubko()._optics(each).extinction for each in wavelengths.to_value(u.m)])
    tau = opacity / opacity[1]
    # The escape probability of a uniform sphere (Osterbrock 1989).
    escaping = 3 / (4 * tau) * (1 - 1 / (2 * tau**2) + (1 / tau + 1 / (2 * tau**2)) * np.exp(-2 * tau))
    planck = wavelengths.value**-3 / np.expm1(14387.768775 / 5800 / wavelengths.value)
    expected = UNATTENUATED * planck / planck[1] * (np.exp(-tau) + escaping)
    assert_within_noise(direct.I, direct.I_error, expected, precision=0.01 * expected)


@both_algorithms
@pytest.mark.parametrize("depth", [0.1, 10])
def test_a_white_ball_returns_all_light(plain, depth):
    sed = run(simulation([point()], ball(depth, sp.dust.electrons()), [camera()]), 5e4, plain=plain)["view"].sed
    expected = UNATTENUATED * np.array([[1], [0], [0], [0]])
    assert_within_noise(sed.stokes[:3], sed.stokes_error[:3], expected[:3], precision=0.012 * UNATTENUATED)


@both_algorithms
def test_a_star_is_a_uniform_disk(plain):
    star = sp.Star(SUN, radius=1 * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON)
    image = run(simulation([star], None, [camera(pixels=4, field=1.2)]), 4e5, plain=plain)["view"].to("Jy/pixel")
    expected = UNATTENUATED * 0.3**2 / np.pi
    assert_within_noise(image.I, image.I_error, expected, precision=0.03 * expected)


@both_algorithms
def test_two_media_each_scatter_in_their_own_way(plain):
    """Single scattering of a beam in a thin mixture of electrons and forward-throwing dust."""
    box = sp.geometry.Box(bounds=[[-1, 1]] * 3 * u.au)
    half = sp.geometry.Box(bounds=[[-1, 1], [-1, 1], [0, 1]] * u.au)
    media = [medium(box, 1e-7, sp.dust.electrons(), "z"), medium(half, 3e-7, grey(0.5, 0.6), "z")]
    beam = sp.Beam(
        SUN, direction=(0, 0, 1), position=[0.3, 0.3, -2] * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON
    )
    model = simulation([beam], sp.MediumSystem(media, grid=cubic_grid(2)), [camera(inclination=60)])
    sed = run(model, 1e5, plain=plain)["view"].sed
    henyey_greenstein = (1 - 0.36) / (1 + 0.36 - 0.6) ** 1.5
    expected = UNATTENUATED * np.array([[1e-7 * 0.75 * 1.25 + 1.5e-7 * henyey_greenstein], [-1e-7 * 0.75 * 0.75]])
    error = np.hypot(sed.stokes_error[:2].value, 2e-5 * expected)  # the tables are good to 1e-4
    assert_within_noise(sed.stokes[:2], error, expected, precision=0.01 * abs(expected))


def test_a_thin_shell_has_the_single_scattering_image():
    shell = sp.geometry.Shell(inner_radius=0.5 * u.au, outer_radius=1 * u.au)
    grid = sp.grids.SphericalGrid([0.5, 1] * u.au, [0, 90, 180] * u.deg)
    media = sp.MediumSystem([medium(shell, 1e-6, sp.dust.electrons())], grid=grid)
    view = camera(pixels=1, field=0.02, center=[0, 0.7] * u.au)
    image = run(simulation([point()], media, [view]), 1e6)["view"].to("Jy/pixel")
    reach = np.sqrt(1 - 0.49)

    def column(sign):
        return integrate.quad(lambda s: 0.75 * (s**2 / (s**2 + 0.49) + sign) / (s**2 + 0.49), -reach, reach)[0]

    expected = UNATTENUATED * 1e-6 * 0.02**2 / (4 * np.pi) * np.array([column(1), column(-1), 0])
    assert_within_noise(image.stokes[:3].ravel(), image.stokes_error[:3].ravel(), expected, 0.02 * expected[0])


def test_peel_off_agrees_with_binning_the_escaping_packets():
    slab = sp.geometry.Rotated(sp.geometry.Box(bounds=[[-0.8, 0.8], [-0.3, 0.3], [-0.5, 0.5]] * u.au), 35 * u.deg)
    media = sp.MediumSystem([medium(slab, 3, sp.dust.zubko())], grid=cubic_grid(8))
    beam = sp.Beam(
        SUN,
        direction=(1, 0.3, 0.2),
        position=[-1.5, -0.4, -0.3] * u.au,
        polarization=(0.3, 0.8, 0.4),
        luminosity=1 * u.W / u.um,
        wavelength=MICRON,
    )
    model = simulation([beam], media, [camera(inclination=50, azimuth=100, roll=25, pixels=0)])
    sed = run(model, 2e5)["view"].sed.scattered

    scene, cone = model._new_engine(1, True, False).scene, EscapingLight(1, 1, np.cos(np.radians(8)))
    transport = plain_transport(scene, scene.shares, [cone], Transport)
    tally, workspace, packets, batches = Tally(transport.slots), Workspace(2, 1), 50_000, []
    for batch in range(40):
        transport.run(tally, workspace, 1, batch * packets, packets, StopFlag())
        batches.append(UNATTENUATED * cone.read(tally)[0] / packets)
        tally.clear()
    binned, error = np.mean(batches, axis=0), np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    assert np.all(abs(binned) > 4 * SIGMAS * error), "each sign must be beyond doubt"
    assert_within_noise(binned, np.hypot(error, sed.stokes_error.value[:, 0]), sed.stokes.value[:, 0], 0.02 * binned[0])


# Natraj, Li & Yung 2009, ApJ 691, 1909: τ = 0.5, μ0 = 0.2, black ground. Rows of μ, azimuth, I, Q, |U|.
NATRAJ = [
    (0.4, 0, 0.16889020, 0.01119511, 0),
    (0.4, 60, 0.12752450, -0.06066038, 0.05293867),
    (1, 0, 0.05300496, 0.03755859, 0),
    (0.02, 60, 0.30091208, -0.15965601, 0.07365528),
]


@pytest.mark.parametrize(("plain", "packets", "precision"), [(False, 1e6, 0.002), (True, 1e6, 0.003)])
def test_the_rayleigh_slab_of_natraj(plain, packets, precision):
    bounds = [[-1e4, 1e4], [-1e4, 1e4], [-1, 0]] * u.au
    slab = medium(sp.geometry.Box(bounds=bounds), 0.5, sp.dust.electrons(), "z")
    direction = np.array([np.sqrt(0.96), 0, -0.2])
    beam = sp.Beam(SUN, direction=direction, position=-direction * u.au, luminosity=1 * u.W / u.um, wavelength=MICRON)
    views = [camera(f"v{n}", np.degrees(np.arccos(row[0])), row[1], pixels=0) for n, row in enumerate(NATRAJ)]
    media = sp.MediumSystem([slab], grid=sp.grids.CuboidalGrid(*bounds))
    result = run(simulation([beam], media, views), packets, plain=plain)
    for n, (mu, _, i, q, u_size) in enumerate(NATRAJ):
        sed, scale = result[f"v{n}"].sed, 0.2 / (4 * mu * UNATTENUATED)
        ours = scale * sed.stokes.value[:3, 0]
        # Their Q is positive across the meridian plane, and north lies in it.
        ours = [ours[0], -ours[1], abs(ours[2])]
        assert_within_noise(ours, scale * sed.stokes_error[:3, 0], [i, q, u_size], precision * i)
