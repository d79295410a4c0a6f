"""Smoothed particles as a medium and as a source."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.physical_models import BlackBody
from astropy.table import QTable, Table
from media_checks import (
    GREY,
    GRIDS,
    assert_matches_samples,
    cuboids,
    cylinders,
    deg,
    octree,
    pc,
    shares,
    spheres,
    system,
)
from scipy.integrate import quad

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol.grids import octree as octree_module
from skirtpol.grids import structured

MIDPOINT = 1 / 16**2  # the order of the error of the midpoint rule on curved grids, whose pieces span h / 16
outside_is_fine = pytest.mark.filterwarnings("ignore:the grid holds")
every_grid = pytest.mark.parametrize("grid", GRIDS)


def swarm(count=80, sizes=(0.01, 3)):
    generator = np.random.default_rng(3)
    lengths = np.exp(generator.uniform(*np.log(sizes), count))
    return g.Particles(generator.uniform(-4, 4, (count, 3)) * pc, lengths * pc, generator.random(count) * u.Msun)


def spline(q):
    return 8 / np.pi * (1 - 6 * q**2 + 6 * q**3 if q < 0.5 else 2 * (1 - q) ** 3)


def test_density_and_column_of_the_cubic_spline():
    particles = g.Particles([[1, 0, 0], [0, 9, 0]] * pc, [2, 0.1] * pc, [3, 1])
    found = particles.density([1, 1.5, 2.5, 3.1] * pc, 0 * pc, 0 * pc).value
    np.testing.assert_allclose(found, 0.75 / 8 * np.array([spline(0), spline(0.25), spline(0.75), 0]), atol=1e-15)
    assert particles._column(0) * pc.to(u.m) ** 2 == pytest.approx(0.75 * 6 / np.pi / 4, rel=1e-4)
    chord = quad(lambda z: spline(np.hypot(0.5, z)), -np.sqrt(0.75), np.sqrt(0.75))[0]
    assert particles._column(2) * pc.to(u.m) ** 2 == pytest.approx(0.75 * chord / 4, rel=1e-4)


@every_grid
def test_mass_is_conserved_and_lies_where_the_kernels_are(grid):
    media = sp.MediumSystem([sp.Medium(swarm(), GREY)], GRIDS[grid]())
    assert u.isclose(media.grid_masses()[0], swarm().masses.sum(), rtol=1e-6)
    assert_matches_samples(media)


@every_grid
@pytest.mark.parametrize("size", [1e-25, 1e-9, 0.3])
@pytest.mark.parametrize("place", [[0, 0, 0], [2.5, 0, 0], [0, 0, -5], [-2.5, 2.5, 2.5], [1.1, 2.2, 3.3]])
def test_a_small_particle_on_walls_and_corners(grid, size, place):
    media = system(g.Particles([place] * pc, size * pc, 1), GRIDS[grid]())
    assert shares(media).sum() == pytest.approx(1, abs=1e-6)


def test_a_particle_in_spherical_shells():
    radii = np.array([0, 1e-6, 0.2, 0.5, 0.8, 1])
    grid = sp.grids.SphericalGrid(radii * pc, [0, 60, 180] * deg, [0, 90, 360] * deg)
    found = shares(system(g.Particles([[0, 0, 0]] * pc, 1 * pc, 1), grid)).reshape(5, 2, 2)[1:]
    shells = [quad(lambda q: 4 * np.pi * q * q * spline(q), *radii[i : i + 2])[0] for i in range(1, 5)]
    np.testing.assert_allclose(found, np.einsum("i,j,k", shells, [0.25, 0.75], [0.25, 0.75]), atol=MIDPOINT / 4)


def test_a_tiny_cell_inside_a_particle_gets_its_density():
    grid = sp.grids.SphericalGrid([0, 1e-6, 5] * pc, [0, 180] * deg, [0, 90, 360] * deg)
    density = system(g.Particles([[0.3, 0, 0]] * pc, 1 * pc, 1), grid).density().to_value(u.Msun / pc**3)
    np.testing.assert_allclose(density[:2], spline(0.3), rtol=MIDPOINT)


@pytest.mark.parametrize("grid", ["cuboidal", "cylindrical", "octree"])
def test_mass_outside_is_reported(grid):
    particles = g.Particles([[0, 0, 0], [1, 1, 10], [50, 0, 0]] * pc, 1 * pc, [1, 2, 5] * u.Msun)
    media = sp.MediumSystem([sp.Medium(particles, GREY)], GRIDS[grid]())
    with pytest.warns(sp.SkirtpolWarning, match="holds 25.0%"):
        assert media.grid_masses().value == pytest.approx([2], rel=1e-6)


@outside_is_fine
@pytest.mark.parametrize("grid", [cuboids(64), cylinders(12, 48), spheres(12, 40), octree(max_mass_fraction=3e-4)])
def test_with_the_least_detail_large_particles_still_look_right(grid, monkeypatch):
    particles = swarm(10, (3, 3.01))
    exact = system(particles, grid)
    exact_shares = shares(exact)
    for module in structured, octree_module:  # as for a million particles
        monkeypatch.setattr(module, "particle_detail", lambda count: 4)
    rough_shares = shares(system(particles, exact.build_grid()))
    assert rough_shares.sum() == pytest.approx(exact_shares.sum(), rel=1e-5)
    assert np.abs(rough_shares - exact_shares).sum() > 1e-4
    # Spreading a cell of h / 4 evenly adds up to twice its own variance to each coordinate, and shifts nothing.
    centres = exact.cell_centers().to_value(pc)
    change = (rough_shares - exact_shares)[:, 0]
    assert np.abs(change @ centres).max() < 0.01
    assert np.abs(change @ centres**2).max() < 2 * (3 / 4) ** 2 / 12


def test_the_octree_refines_on_particles_and_can_be_reused():
    media = system(swarm(), octree(max_level=20))
    found, children = shares(media)[:, 0], media.build_grid()._tree.children
    assert found.max() <= 3e-3
    assert found[~children[(children < 0).all(axis=1)]].sum(axis=1).min() > 3e-3
    np.testing.assert_allclose(shares(system(swarm(), media.build_grid()))[:, 0], found, rtol=1e-6)


def test_one_particle_that_fills_the_chosen_octree():
    media = system(g.Particles([[0, 0, 0]] * pc, 1 * u.m, 1))
    assert media.build_grid().cell_count > 100_000
    assert shares(media).sum() == pytest.approx(1, abs=1e-6)


def test_the_octree_refines_on_the_dispersion_of_particles():
    grid = octree(max_mass_fraction=None, max_density_dispersion=0.5, min_level=0, max_level=4)
    tree = system(g.Particles([[5, 5, 4]] * pc, 3 * pc, 1), grid).build_grid()
    assert tree.levels[tree.locate([[5, 5, 5.5], [-5, -5, -5]] * pc)].tolist() == [4, 1]


def test_particles_and_a_smooth_medium_share_a_tree():
    ball = g.Shell(inner_radius=0 * pc, outer_radius=9 * pc)
    media = [sp.Medium(geometry, GREY, mass=1 * u.Msun) for geometry in (swarm(), ball, swarm(50))]
    found = shares(sp.MediumSystem(media, octree(max_level=20)))
    np.testing.assert_allclose(found.sum(axis=0), 1, rtol=1e-3)
    assert 1e-3 < found.mean(axis=1).max() < 3e-3 * 1.05


@every_grid
def test_the_same_bits_on_any_number_of_threads(grid):
    one, three = (system(swarm(), GRIDS[grid]())._gridded(threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.density, three.density)


def test_moved_particles_keep_their_own_mass():
    moved = g.Offset(g.Rotated(swarm(), 30 * deg, axis="x"), [1, 0, 0] * pc)
    media = sp.MediumSystem([sp.Medium(moved, GREY)], cuboids())
    assert u.isclose(media.grid_masses()[0], swarm().total_mass, rtol=1e-6)
    assert_matches_samples(media)


def test_clipped_and_flattened_particles():
    assert_matches_samples(system(g.SphereClip(g.Flattened(swarm(), z=0.5), radius=4 * pc), cuboids()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": np.zeros((2, 3))}, "positions needs a unit"),
        ({"positions": np.zeros((3, 2)) * pc}, r"shape \(n, 3\)"),
        ({"positions": np.zeros((0, 3)) * pc}, "one or more"),
        ({"positions": [[0, 0, 0], [0, np.nan, 0]] * pc}, r"finite, not nan pc at index \(1, 1\)"),
        ({"smoothing_lengths": [1, 0] * pc}, "positive, not 0.0 pc at index 1"),
        ({"smoothing_lengths": [1, 1, 1] * pc}, "one for each of 2 particles"),
        ({"masses": [1, -1] * u.kg}, "masses must be zero or positive.* at index 1"),
        ({"masses": [0, 0]}, "all zero"),
        ({"masses": ["a", "b"]}, "real numbers"),
        ({"masses": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
    ],
)
def test_bad_particles(changes, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        g.Particles(**{"positions": np.zeros((2, 3)) * pc, "smoothing_lengths": 1 * pc, "masses": 1, **changes})


def snapshot(kind=Table):
    return kind({"X": [1, 2] * u.kpc, "y": [3, 4] * pc, "z": [5, 6] * pc, "hsml": [7, 8] * pc, "dust": [9, 1] * u.Msun})


@pytest.mark.parametrize("kind", [Table, QTable])
def test_particles_from_a_table(kind):
    particles = g.Particles.from_table(snapshot(kind), mass="dust")
    assert u.allclose(particles.positions, [[1000, 3, 5], [2000, 4, 6]] * pc)
    assert u.allclose(particles.smoothing_lengths, [7, 8] * pc)
    assert particles.total_mass == 10 * u.Msun


def test_bad_tables():
    table = Table(snapshot(), masked=True)
    with pytest.raises(sp.ModelError, match="no column for 'mass' among X, y, z, hsml, dust"):
        g.Particles.from_table(table)
    table["dust"].mask[1] = True
    with pytest.raises(sp.ModelError, match="'dust' has no value in row 1"):
        g.Particles.from_table(table, mass="dust")
    table["y"].unit = None
    with pytest.raises(sp.ModelTypeError, match="'y' needs a unit"):
        g.Particles.from_table(table, mass="dust")


def stars():
    places = [[1, 0, 0], [-1, 0, 0]] * pc
    return sp.ParticleSource(places, [0.5, 0] * pc, temperatures=[3000, 20000] * u.K, radii=[20, 1] * u.Rsun)


def test_each_particle_is_its_own_black_body():
    wavelengths = [0.3, 2] * u.um
    scale = 1 * u.erg / (u.cm**2 * u.AA * u.s * u.sr)
    brightness = BlackBody(stars().temperatures[:, None], scale=scale)(wavelengths)
    each = (4 * np.pi**2 * u.sr * stars().radii[:, None] ** 2 * brightness).to_value(u.W / u.m)
    emission = stars()._emission(wavelengths.si.value)
    np.testing.assert_allclose(emission.luminosities, each.sum(axis=0), rtol=1e-8)
    np.testing.assert_allclose(stars().specific_luminosity(wavelengths).si.value, each.sum(axis=0), rtol=1e-8)
    numbers = np.column_stack([(np.arange(10_000) + 0.5) / 10_000, np.random.default_rng(0).random((10_000, 2))])
    for index in range(2):
        points, weights, _ = emission.sampler.draw(numbers, index)
        cool = points[:, 0] > 0
        assert np.average(cool, weights=weights) == pytest.approx(each[0, index] / each[:, index].sum(), abs=2e-4)
        np.testing.assert_allclose(points[~cool] / pc.to(u.m), np.tile([-1, 0, 0], (np.sum(~cool), 1)))


def test_a_source_from_a_table_by_luminosity():
    table = snapshot()
    table["T"], table["L"] = [5000, 6000] * u.K, [1, 2] * u.Lsun
    np.testing.assert_allclose(sp.ParticleSource.from_table(table)._bolometric(), ([1, 2] * u.Lsun).to_value(u.W))
    table["r"] = [1, 1] * u.Rsun
    with pytest.raises(sp.ModelError, match="either radius= or luminosity="):
        sp.ParticleSource.from_table(table)


def test_a_source_too_cold_to_shine():
    cold = sp.ParticleSource([[0, 0, 0]] * pc, 1 * pc, temperatures=3 * u.K, luminosities=1 * u.Lsun)
    assert cold._emission(np.array([5e-8])).luminosities.tolist() == [0]


def test_a_run_sees_one_particle_dimmed_by_another():
    """The cloud stands between the observer on +z and the first star, and absorbs without scattering."""
    black = sp.dust.HenyeyGreenstein(g=0, albedo=0, opacity=1000 * u.cm**2 / u.g)
    cloud = sp.Medium(g.Particles([[0, 0, 5]] * pc, 3 * pc, 1), black, optical_depth=1, wavelength=1 * u.um)
    source = sp.ParticleSource(
        [[0, 0, 0], [8, 0, 0]] * pc, 0 * pc, temperatures=4000 * u.K, luminosities=[3, 1] * u.Lsun
    )
    instrument = sp.PeelOffInstrument("top", inclination=0 * deg, distance=1 * u.Mpc)
    media = sp.MediumSystem([cloud], cuboids(81))
    simulation = sp.Simulation(wavelengths=[1] * u.um, sources=[source], media=media, instruments=[instrument])
    sed = simulation.run(packets=20_000, seed=1, threads=1)["top"].sed
    unobscured = source.specific_luminosity(1 * u.um) / (4 * np.pi * u.Mpc**2)
    depth = media.optical_depth(1 * u.um)
    expected = unobscured.to(u.Jy, u.spectral_density(1 * u.um)) * (3 * np.exp(-depth) + 1) / 4
    assert depth == pytest.approx(1, rel=0.01)
    assert abs(sed.I[0] - expected) < 4 * sed.I_error[0] + 1e-5 * expected
