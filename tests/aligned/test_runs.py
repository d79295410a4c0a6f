"""Whole runs with aligned grains, against the electric field's own solution and the laws that any solution obeys."""

import astropy.units as u
import numpy as np
import pytest
from aligned_grains import solid, spheroids
from scipy.integrate import solve_ivp
from small_models import (
    MICRON,
    SUN,
    UNATTENUATED,
    assert_same_images,
    assert_within_noise,
    camera,
    cubic_grid,
    extended,
    point,
    run,
    simulation,
    values,
    well_sampled,
)

import skirtpol as sp
from skirtpol import fields, geometry
from skirtpol.engine import alignment
from skirtpol.engine.scene import Scene
from zoo.truths import dipoles

DARK = 1.7 + 0.3j
DIPOLES = spheroids(DARK, 1e-3, 2)
FLAKES = spheroids(1.7 + 0.03j, 1, 3)  # of albedo 0.8
BALL = geometry.Shell(inner_radius=0 * u.au, outer_radius=1 * u.au)
BOX = geometry.Box([[-1, 1]] * 3 * u.au)
SHELLS = sp.grids.SphericalGrid([0, 0.4, 0.8, 1] * u.au, [0, 90, 180] * u.deg)
HELIX = fields.Function(lambda x, y, z: (-y, x, 0.6), unit=u.au)
TWIST = fields.Function(lambda x, y, z: (0.3, np.sin((x + 1) * np.pi / 4), np.cos((x + 1) * np.pi / 4)), unit=u.au)


def cloud(grains, depth, field, shape=BALL, grid=SHELLS, **more):
    medium = sp.Medium(shape, grains, optical_depth=depth, wavelength=MICRON, axis="x", alignment=field, **more)
    return sp.MediumSystem([medium], grid)


def fluxes(light):
    return (each[:, 0] / UNATTENUATED for each in values(light))


def through_the_twist(depth):
    """The Müller matrix of the box along +x, with north along +z, by integrating the electric field."""
    axes = dipoles.axes_about([1, 0, 0], [0, 0, 1])

    def slope(x, jones):
        (pose,) = dipoles.polarizabilities(DARK, 2, TWIST.at([x, 0, 0] * u.au))
        return (0.75j * depth / np.trace(pose).imag * axes @ pose @ axes.T @ jones.reshape(2, 2)).ravel()

    found = solve_ivp(slope, (-1, 1), np.eye(2, dtype=complex).ravel(), rtol=1e-8, atol=1e-10)
    return dipoles.mueller(found.y[:, -1].reshape(2, 2))


@pytest.mark.parametrize(
    "grid", [None, cubic_grid(1), sp.grids.CuboidalGrid(*(np.linspace(-1, 1, n) * u.au for n in (201, 2, 2)))]
)
def test_starlight_through_a_twisted_slab(grid):
    model = simulation(
        [point((-2, 0.1, 0.1))], cloud(DIPOLES, 2, TWIST, BOX, grid), [camera(inclination=90, pixels=None)]
    )
    seen, expected = run(model, 10, plain=True)["view"].sed.direct, through_the_twist(2)[:, 0]
    assert abs(expected[3]) > 1e-3
    assert next(fluxes(seen)) == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize("plain", [False, True])
def test_the_direct_light_of_an_extended_source_is_polarized_alike(plain):
    source = extended(geometry.Box([[-3, -2], [-0.9, 0.9], [-0.9, 0.9]] * u.au))
    model = simulation([source], cloud(DIPOLES, 2, TWIST, BOX, cubic_grid(2)), [camera(inclination=90, pixels=4)])
    flux, error = fluxes(run(model, 4000, plain=plain)["view"].sed.direct)
    expected = through_the_twist(2)[:, 0]
    assert np.all(abs(flux - expected) < 5 * error + 3e-5)
    assert error.max() < 1e-3


def test_the_forecast_alone_has_the_polarization_of_direct_light(monkeypatch):
    """Without the ordered rays that make it exact. It is of first order in b, and of second order for V."""
    monkeypatch.setattr(alignment, "DIRECT_RATES", alignment.DIRECT_RATES | dict(rays=0, clear_rays=0, least_rays=0))
    source = extended(geometry.Box([[-3, -2], [-0.9, 0.9], [-0.9, 0.9]] * u.au))
    model = simulation([source], cloud(DIPOLES, 0.2, TWIST, BOX, cubic_grid(4)), [camera(inclination=90, pixels=4)])
    flux, expected = next(fluxes(run(model, 1000)["view"].sed.direct)), through_the_twist(0.2)[:, 0]
    assert flux[[0, 2, 3]] == pytest.approx(expected[[0, 2, 3]], rel=0.1)


def test_direct_light_gets_more_samples_where_it_is_polarized():
    """A screen with no albedo covers the upper half of a source. Alone, the pilots would give both the same noise."""
    screen = geometry.Box([[-1, 1], [-1, 1], [0, 1]] * u.au)
    media = cloud(DIPOLES, 1, fields.Uniform("z"), screen, cubic_grid(2))
    source = extended(geometry.Box([[-3, -2], [-1, 1], [-1, 1]] * u.au))
    seen = run(simulation([source], media, [camera(inclination=90, pixels=32, field=2)]), 2000)["view"].direct
    (i, q, *_), (error, *_) = (each[:, 0].reshape(4, 2, -1) for each in values(seen))
    along, across = np.diag(dipoles.polarizabilities(DARK, 2, [0, 0, 1])[0]).imag[[2, 0]]
    modes = np.exp(-3 * np.array([along, across]) / (along + 2 * across)) / 2
    found, noise = np.array([i[1].mean(), q[1].mean()]) / i[0].mean(), (error / i).mean(axis=1)
    assert_within_noise(found, abs(found) * np.hypot(*noise) / np.sqrt(512), [modes.sum(), modes[0] - modes[1]], 0.02)
    assert noise[1] < 0.6 * noise[0]


def test_a_warm_twisted_slab_emits_what_it_does_not_transmit():
    media = cloud(DIPOLES, 2, TWIST, BOX, cubic_grid(1), temperature=3000 * u.K)
    seen = run(simulation([], media, [camera(inclination=90, pixels=2, field=1)]), 10)["view"]
    planck = black_body(3000 * u.K)
    expected = np.eye(4)[0] - through_the_twist(2)[:, 0]
    assert seen.stokes.value[:, 0, 0, 0] / planck == pytest.approx(expected, abs=3e-5)
    assert (seen.sed.stokes / seen.sed.I).value[:, 0] == pytest.approx(expected / expected[0], abs=3e-5)


def black_body(temperature):
    from astropy.modeling.models import BlackBody

    return BlackBody(temperature)(MICRON).to_value(u.MJy / u.sr)


@pytest.mark.parametrize("plain", [False, True])
def test_one_scattering_by_a_tilted_dipole(plain):
    beam = sp.Beam(SUN, luminosity=1 * u.Lsun, position=[-2, 0, -2] * u.au, direction=(1, 0, 1))
    media = cloud(spheroids(1.7 + 0.03j, 1e-3, 2), 1e-6, fields.Uniform("z"))
    sed = run(simulation([beam], media, [camera(inclination=90, azimuth=90, pixels=None)]), 2000, plain=plain)[
        "view"
    ].sed
    expected = [1, -0.311433, -0.950218, -0.009757]
    assert_within_noise(sed.stokes[:, 0] / sed.I, sed.stokes_error[:, 0] / sed.I + 3e-5, expected, 0.02)
    assert (sed.V / sed.I).value == pytest.approx(-0.009757, rel=0.1)


@pytest.mark.filterwarnings("ignore:the packets found far less")
def test_a_plan_may_skip_the_first_frame(monkeypatch):
    """Points keep what they need of their paths until all frames of their plan have seen them."""

    def seen(cameras, seed):
        model = simulation([point()], cloud(FLAKES, 1, fields.Uniform((1, 2, 2))), cameras)
        return fluxes(run(model, 3000, seed)["view"].sed.scattered)

    def skipping(scene, plans, *rest, exact=Scene.exact, **options):
        for plan in plans:
            plan.skipped = np.array([1, 0], dtype=np.uint8)
        return exact(scene, plans, *rest, **options)

    expected, noise = seen([camera(pixels=None)], 1)
    monkeypatch.setattr(Scene, "exact", skipping)
    found, error = seen([camera("skipped", pixels=None), camera(pixels=None)], 2)
    assert_within_noise(found, np.hypot(error, noise), expected, 0.05 * expected[0])


def test_round_spheroids_scatter_as_spheres_do():
    def image(grains, field, seed):
        model = simulation([point((0.3, 0, 0))], cloud(grains, 6, field), [camera()])
        return run(model, 8000, seed)["view"]

    spheres = image(sp.dust.Spheres(solid(1.7 + 0.03j), 1.5 / (2 * np.pi) * u.um), None, 1)
    found = image(spheroids(1.7 + 0.03j, 1.5, 1), fields.Toroidal(), 2)
    assert_same_images(values(found.scattered), values(spheres.scattered), well_sampled(spheres) & ~found.flagged)
    assert u.allclose(found.sed.direct.stokes, spheres.sed.direct.stokes, atol=1e-6 * spheres.sed.direct.I)


@pytest.mark.parametrize("plain", [False, True])
def test_a_thick_cloud_that_does_not_absorb_loses_no_light(plain):
    """The observers are the nodes of a quadrature over the sphere, of which the model's symmetry spares half."""
    cosines, weights = (each[3:] for each in np.polynomial.legendre.leggauss(6))
    views = [camera(str(each), np.degrees(np.arccos(each)), pixels=None) for each in cosines]
    result = run(
        simulation([point()], cloud(spheroids(1.7, 0.5, 3), 16, fields.Uniform("z")), views), 3000, plain=plain
    )
    flux, error = np.transpose([[each[0] for each in fluxes(seen.sed)] for seen in result.values()])
    assert_within_noise(weights @ flux, weights @ error, 1, 0.04)
    assert flux[0] / flux[2] > 1.1  # flakes are more open from the side
    budget = result.budget
    assert not budget.absorbed.value.any()
    assert_within_noise(budget.escaped / budget.emitted, budget.escaped_error / budget.emitted, 1, 0.03)


@pytest.mark.parametrize(("grains", "depth"), [(FLAKES, 3), (spheroids(DARK, 0.7, 0.4), 12)], ids=["bright", "dark"])
def test_dust_in_a_bath_at_its_temperature_is_invisible(grains, depth):
    media = cloud(grains, depth, HELIX, temperature=3000 * u.K)
    model = simulation([sp.Background(sp.BlackBody(3000 * u.K))], media, [camera(pixels=4, field=1.4)])
    seen, planck = run(model, 20_000)["view"], black_body(3000 * u.K)
    assert abs(seen.thermal.stokes[1:3]).max().value > 0.005 * planck
    left, error = (each / planck for each in values(seen))
    left[0] -= 1
    assert error.max() < 0.03
    assert np.mean((left / (error + 3e-4)) ** 2) < 2
    assert np.all(abs(seen.sed.stokes) < 5 * seen.sed.stokes_error + 1e-3 * seen.sed.thermal.I)


def test_reciprocity_holds_for_the_whole_matrix():
    """With both paths reversed the matrix is transposed, and U changes its sign."""
    ends, lights = [(50, 20), (100, 250)], np.vstack([np.zeros(3), np.eye(3)])

    def seen(start, end, polarization):
        polar, azimuth = np.radians(start)
        way = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
        shape = dict(position=2 * way * u.au, direction=tuple(-way), radius=1 * u.au, polarization=tuple(polarization))
        beam = sp.Beam(SUN, luminosity=1 * u.W / u.um, wavelength=MICRON, **shape)
        return list(
            fluxes(run(simulation([beam], media, [camera("view", *end, pixels=None)]), 6000, plain=True)["view"].sed)
        )

    media = cloud(FLAKES, 4, fields.Uniform((1, 2, 2)))
    there, errors = seen(*ends, lights[0])
    back, back_errors = np.transpose([seen(*ends[::-1], light) for light in lights], (1, 0, 2))[..., 0]
    row = np.append(back[0], (back[1:] - back[0]) * [1, -1, 1])
    assert_within_noise(there, np.hypot(errors, np.hypot(back_errors, back_errors[0])), row, 0.04 * there[0])
    assert abs(there[1:]).max() > 5 * errors[1:].max()


def test_turning_the_whole_model_turns_the_result():
    """Upright, the run uses the symmetries that a spiral has; a mirror in the z axis is not one of them."""
    disk = geometry.ExponentialDisk(
        scale_length=1e5 * u.au, scale_height=1e5 * u.au, outer_radius=1 * u.au, max_height=0.3 * u.au
    )
    rings, field = sp.grids.CylindricalGrid([0, 0.5, 1] * u.au, [-0.3, 0, 0.3] * u.au), fields.Spiral(35 * u.deg)
    upright = cloud(FLAKES, 4, field, disk, rings)
    turned = sp.Medium(
        geometry.Rotated(disk, 180 * u.deg, axis="x"), FLAKES, mass=upright.media[0].total_mass, alignment=field
    )
    first = run(simulation([point()], upright, [camera(inclination=40)]), 6000)["view"]
    other_way = [camera(inclination=140, roll=180)]
    second = run(simulation([point()], sp.MediumSystem([turned], rings), other_way), 40_000, 2, plain=True)["view"]
    assert_same_images(values(first.scattered), values(second.scattered), well_sampled(first) & ~second.flagged)
    assert abs(first.sed.U) > 10 * first.sed.U_error


def test_error_bars_match_the_scatter_between_seeds():
    disk = geometry.Flattened(BALL, z=0.4)
    model = simulation(
        [extended(disk)],
        cloud(sp.dust.milky_way(), 3, fields.Spiral(20 * u.deg), disk, cubic_grid(16)),
        [camera(pixels=20)],
    )
    first, second = (run(model, 30_000, seed)["view"] for seed in (1, 2))
    for one, other in (first, second), (first.direct, second.direct), (first.scattered, second.scattered):
        assert_same_images(
            values(one), values(other), ~one.flagged & ~other.flagged & (one.V_error * other.V_error > 0)
        )


def test_heated_dust_emits_polarized_light_and_only_its_aligned_sizes_do():
    sizes = sp.dust.PowerLaw(0.001 * u.um, 0.004 * u.um)
    grains = sp.dust.Spheroids(solid(DARK), sizes, axis_ratio=2, aligned=lambda a: a > 0.002 * u.um)
    shell = geometry.Shell(inner_radius=0.8 * u.au, outer_radius=1 * u.au)
    media = sp.MediumSystem([sp.Medium(shell, grains, mass=1e10 * u.kg, alignment=fields.Uniform("z"))], SHELLS)
    model = sp.Simulation(
        wavelengths=sp.Band.bins([20, 21] * u.um),
        sources=[sp.PointSource(SUN, luminosity=1 * u.Lsun)],
        media=media,
        instruments=[camera(inclination=90, pixels=None)],
        dust_emission=sp.DustEmission(size_bins=2),
    )
    with pytest.warns(sp.SkirtpolWarning, match="absorb up to 1.% more or less .* They are heated as for random"):
        sed = run(model, 100)["view"].sed.thermal
    along, across = np.diag(dipoles.polarizabilities(DARK, 2, [0, 0, 1])[0]).imag[[2, 0]]
    share = (2 - 2**0.5) / (2 - 1)  # of the mass, and so of the absorption
    mean = share * (along + across) / 2 + (1 - share) * (along + 2 * across) / 3
    assert (sed.Q / sed.I).value == pytest.approx(share * (along - across) / 2 / mean, rel=3e-3)


def test_the_same_bits_on_any_number_of_threads_and_after_a_checkpoint(tmp_path):
    model = simulation([extended(BALL)], cloud(FLAKES, 2, fields.Toroidal()), [camera(pixels=4)])
    whole = run(model, 3000, threads=1, checkpoint=tmp_path)["view"]
    for other in run(model, 3000, threads=2), run(model, 3000, checkpoint=tmp_path, resume=True):
        assert np.array_equal(other["view"].direct.stokes, whole.direct.stokes)
        assert np.array_equal(other["view"].stokes_error, whole.stokes_error)


def test_the_mean_intensity_is_that_of_both_modes():
    """Across the field, each mode of a beam has an absorption of its own."""
    beam = sp.Beam(SUN, luminosity=1 * u.W / u.um, wavelength=MICRON, position=[-2, 0, 0] * u.au, direction="x")
    model = simulation([beam], cloud(DIPOLES, 3, fields.Uniform("z"), BOX, cubic_grid(1)), [camera(pixels=None)])
    with pytest.warns(sp.SkirtpolWarning, match="absorbed luminosity is found as for random orientation"):
        result = run(model, 10, plain=True, radiation_field=True)
    opacities = np.diag(dipoles.polarizabilities(DARK, 2, [0, 0, 1])[0]).imag
    depths = 3 * opacities[1:] / opacities.mean()
    expected = np.mean(-np.expm1(-depths) / depths) * u.W / u.um / (4 * np.pi * u.sr * 4 * u.au**2)
    assert u.allclose(result.radiation_field.mean_intensity, expected, rtol=1e-5)
    assert u.allclose(result.budget.absorbed, np.mean(-np.expm1(-depths)) * u.W / u.um, rtol=1e-5)


def test_a_zero_field_leaves_the_grains_in_random_orientation():
    def direct(field):
        return run(simulation([point()], cloud(FLAKES, 2, field), [camera(pixels=None)]), 10, plain=True)[
            "view"
        ].sed.direct

    for field in fields.Uniform((0, 0, 0)), fields.Function(lambda x, y, z: (0, 0, 0), unit=u.au):
        assert u.allclose(direct(field).stokes, direct(None).stokes)
