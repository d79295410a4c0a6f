"""Deprojection, against points placed by hand in three dimensions and against runs of a transparent ring."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic_results import camera, exact_image

import skirtpol as sp
from skirtpol.instruments import frame_of
from skirtpol.results import Flag

pytestmark = pytest.mark.filterwarnings("error")


def flared(radius):
    return 2 * u.au * (radius / (10 * u.au)) ** 1.2


def lit(plane, **options):
    return exact_image(np.array([1, 0, 0, 0])[:, None, None, None] * plane, **options).to("Jy/pixel")


@pytest.mark.parametrize("inclination", [0, 55, 140])
def test_each_pixel_sees_a_point_of_the_surface_that_faces_the_observer(inclination):
    """The point is put back into the model's frame, and projected as the engine does."""
    view = {"inclination": inclination * u.deg, "position_angle": 25 * u.deg}
    image, frame = lit(np.ones((20, 24)), **view), frame_of(camera(**view))
    radius, azimuth, angle = sp.DiskSurface(**view, height=flared, center=[1, -2] * u.au).coordinates(image)
    side = np.sign(frame.direction[2])
    points = np.stack([-side * radius * np.sin(azimuth), radius * np.cos(azimuth), side * flared(radius)], -1).value
    x, y = np.meshgrid(image.x.value - 1, image.y.value + 2)
    assert_allclose([points @ frame.right, points @ frame.north], [x, y], atol=1e-7)
    assert_allclose(np.cos(angle), points @ frame.direction / np.linalg.norm(points, axis=-1), atol=1e-12)


def test_lines_of_sight_that_miss_a_steep_cone_are_masked():
    surface, image = sp.DiskSurface(inclination=80 * u.deg, position_angle=0 * u.deg, height=0.5), lit(np.ones((8, 8)))
    radius, _, _ = surface.coordinates(image)
    assert np.isinf(radius[:, 4:]).all()  # the near side, in the west
    assert np.isfinite(radius[3:5, :3]).all()
    assert (surface.r2_scaled(image).mask == np.isinf(radius)).all()


def test_profiles_of_a_painted_surface():
    """Its brightness is f(scattering angle) / r². Pixels of 1 au blur that by under 1% from 20 au on."""
    surface = sp.DiskSurface(inclination=40 * u.deg, position_angle=200 * u.deg, height=flared)
    radius, azimuth, angle = surface.coordinates(lit(np.ones((90, 90))))
    image, radii = lit(((2 + np.cos(angle)) / (radius**2 + flared(radius) ** 2)).value), [20, 35] * u.au
    assert_allclose(surface.r2_scaled(image).I[0].to_value(u.Jy * u.au**2 / u.pix), 2 + np.cos(angle))
    phase = surface.phase_function(image.masked(where=azimuth < 80 * u.deg), radii, bins=8)
    assert_allclose(phase.I[0].to_value(u.Jy * u.au**2 / u.pix), 2 + np.cos(phase.positions), rtol=0.01)

    image = lit((radius * (2 + np.sin(azimuth))).value)
    rings = surface.radial_profile(image, [20, 22, 24] * u.au, azimuths=[260, 280] * u.deg)
    assert_allclose(rings.I.value[0], [21, 23], rtol=0.015)  # and sin(azimuth) is -0.995
    sectors = surface.azimuthal_profile(image, [29, 31] * u.au)
    assert_allclose(sectors.I.value[0], 30 * (2 + np.sin(sectors.positions)), rtol=0.01)
    assert surface.radial_profile(image, [20, 500, 600] * u.au).flags.tolist() == [[0, Flag.MASKED]]

    above = surface.face_on(lit(radius.value))
    distances = np.hypot(*np.meshgrid(above.x.value, above.y.value))
    assert_allclose(above.I.value[0][distances < 35], distances[distances < 35], atol=0.7)


GRAINS = sp.dust.Spheres(sp.dust.material("silicate"), sp.dust.PowerLaw(0.05 * u.um, 0.4 * u.um, slope=3.5))
VIEW = {"inclination": 60 * u.deg, "position_angle": 30 * u.deg}
RADII, MASS, WAVELENGTH = [35, 65] * u.au, 1e-13 * u.Msun, 1.6 * u.um


def transparent_ring(pixels):
    ring = sp.geometry.Ring(radius=50 * u.au, width=3 * u.au, scale_height=0.2 * u.au)
    return sp.Simulation(
        wavelengths=WAVELENGTH,
        sources=[sp.PointSource(sp.BlackBody(6000 * u.K), luminosity=1 * u.Lsun)],
        media=sp.MediumSystem([sp.Medium(ring, GRAINS, mass=MASS)]),
        instruments=[sp.PeelOffInstrument("view", **VIEW, distance=100 * u.pc, field=140 * u.au, pixels=pixels)],
    )


def test_the_phase_function_of_a_transparent_ring_is_that_of_its_grains():
    """In size too: r² times the brightness is F d² κ Σ S(θ) / cos i, where S11 integrates to 1."""
    image = transparent_ring(200).run(2e4, seed=1, threads=1)["view"]
    edges = np.linspace(30, 150, 13) * u.deg
    phase = sp.DiskSurface(**VIEW).phase_function(image.scattered, RADII, bins=edges)

    around = np.arccos(np.sin(VIEW["inclination"]) * np.cos(np.linspace(0, np.pi, 20001)[1:-1])).to(u.deg)
    matrix, in_bin = GRAINS.mueller_matrix(WAVELENGTH, around) / u.sr, np.digitize(around.value, edges.value) - 1
    means = np.stack([matrix[in_bin == index, :2].mean(axis=0) for index in range(12)], axis=1)
    column = MASS / (np.pi * np.diff(RADII**2) * np.cos(VIEW["inclination"]))
    scale = image.sed.direct.I * (100 * u.pc) ** 2 * GRAINS.properties(WAVELENGTH).scattering * column
    for name, expected in ("I", scale * means[0]), ("Q", -scale * means[1]):
        values, errors = getattr(phase, name)[0], getattr(phase, f"{name}_error")[0]
        assert (errors < 0.03 * values).all()
        assert (abs(values - expected) < 4.2 * errors).all()  # Student's t of 15 degrees, once in 50 for all 24


def test_errors_are_calibrated_over_seeds():
    simulation, surface, seeds = transparent_ring(48), sp.DiskSurface(**VIEW), 24
    with warnings.catch_warnings(action="ignore", category=sp.SkirtpolWarning):  # doubtful runs count too
        images = [simulation.run(8000, seed=seed, threads=1)["view"].scattered for seed in range(seeds)]
    for name, measure in {
        "phase": lambda image: surface.phase_function(image, RADII, bins=8),
        "azimuthal": lambda image: surface.azimuthal_profile(image, RADII, bins=12),
        "radial": lambda image: surface.radial_profile(image, np.linspace(44, 56, 7) * u.au),
        "mask": lambda image: image.azimuthal().sum(np.tri(48, dtype=bool)),
    }.items():
        found = [measure(image) for image in images]
        scatter = np.var([each.Q.value for each in found], axis=0, ddof=1)
        ratios = scatter / np.mean([each.Q_error.value**2 for each in found], axis=0)
        # Mirror images and shared packets leave at least a third of the bins independent.
        assert np.sqrt(ratios.mean()) == pytest.approx(1, abs=3 / np.sqrt(2 * (seeds - 1) * max(1, ratios.size / 3))), (
            name
        )


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"inclination": 90 * u.deg}, None, "1 deg or more from 90"),
        ({"height": 3 * u.au}, None, "unless it is a function"),
        ({"height": lambda radius: 0.1}, lambda s, i: s.r2_scaled(i), "the result of height needs a unit"),
        ({}, lambda s, i: s.radial_profile(i.I), "image must be a Image"),
        ({}, lambda s, i: s.phase_function(i, [1, 2, 3] * u.au), "radii must be two"),
        ({}, lambda s, i: s.phase_function(i, [1, 2] * u.au, bins=[5, 3] * u.deg), "rising angles"),
        ({}, lambda s, i: s.phase_function(i, [1, 2] * u.pc), "out of all scale"),
        ({}, lambda s, i: s.phase_function(i, [1, 2] * u.au, bins=[0, 3] * u.deg), "no part of the surface"),
        ({}, lambda s, i: s.radial_profile(i, azimuths=3 * u.deg), "two different angles"),
    ],
)
def test_mistakes_are_named(options, call, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        call(sp.DiskSurface(**VIEW | options), lit(np.ones((8, 8))))
