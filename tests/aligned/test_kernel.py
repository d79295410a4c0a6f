"""The ordered propagator and the phase matrix of the compiled core, on grains with chosen a, b and c."""

import astropy.units as u
import numpy as np
import pytest
from aligned_grains import extinction_matrix, mixture_matrix, spheroids
from scipy.linalg import expm
from scipy.stats import chi2

from skirtpol._core.aligned.glow import OrderedSightlines, WarmGrains
from skirtpol._core.aligned.media import COSINES, AlignedMedia
from skirtpol._core.aligned.phase_matrix import AlignedTable
from skirtpol._core.medium_system import MediumSystem
from skirtpol._core.optics.mueller_table import MuellerTable
from skirtpol._core.photon_package import PhotonPackage
from skirtpol.engine.alignment import aligned_table
from skirtpol.grids import CuboidalGrid
from zoo.truths.dipoles import axes_about, unit

TOWARDS, NORTH = np.array([0.0, 0, 1]), np.array([1.0, 0, 0])  # so east is +y
B, C = -0.2, 0.3
UNALIGNED = AlignedTable(np.zeros((4, 1, 4, 4)), np.array([0, np.pi]), np.ones(2))


def stack(depths, angles, ratios=((B, C),)):
    """Cells along the line of sight, the farthest first. Depths and position angles are (cell, medium)."""
    depths, angles = (np.reshape(each, (len(depths), -1)).astype(float) for each in (depths, angles))
    count = depths.shape[1]
    grid = CuboidalGrid([-1, 1] * u.m, [-1, 1] * u.m, np.arange(len(depths) + 1) * u.m)._core()
    isotropic = MuellerTable([0, np.pi], [[1, 0, 0, 0, 0, 0]] * 2)
    medium = MediumSystem(grid, depths.astype("f4"), np.ones((1, count)), np.zeros((1, count)), [[isotropic] * count])
    directions = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1).astype("f4")
    sections = np.zeros((1, count, len(COSINES), 5))
    sections[0, :, :, 2:4] = np.array(ratios)[:, None]
    fields = [(m, directions[:, m].copy(), None) for m in range(count)]
    return AlignedMedia(medium, fields, sections, [[UNALIGNED] * count])


def starlight(media, light=(1, 0, 0, 0)):
    return media.transmit([0, 0, -1], TOWARDS, NORTH, light)[0]


def emission(media, planck, ratios=((B, C),)):
    """Each cell has a rung of its own on the ladder, and nothing scatters."""
    count, cells = len(ratios), len(planck)
    shapes = np.zeros((1, count, len(COSINES), 2), dtype="f4")
    shapes[0, :, :, 1] = np.array(ratios)[:, :1]
    grains = WarmGrains(
        media,
        absorption=np.ones((count, 1)),
        media=np.arange(count, dtype="i4"),
        fields=np.arange(count, dtype="i4"),
        rungs=np.repeat(np.arange(cells, dtype="f4")[:, None], count, axis=1),
        planck=np.append(planck, 0.0)[:, None],
        shapes=shapes,
        rows=np.zeros(1, dtype="i4"),
    )
    sightlines = OrderedSightlines(grains, np.zeros(1, dtype="i4"), np.zeros(1))
    return sightlines.integrate(np.array([[0, 0, cells + 1.0]]), TOWARDS, NORTH)[0, 0]


def test_a_slab_polarizes_starlight_along_the_field():
    i, q, stokes_u, v = starlight(stack([1], [np.radians(30)]))
    assert [i, np.hypot(q, stokes_u) / i, v] == pytest.approx([0.375262, 0.197375, 0], abs=1e-6)
    assert np.degrees(np.arctan2(stokes_u, q) / 2) == pytest.approx(30)


def test_two_slabs_make_circular_polarization_in_their_order():
    assert starlight(stack([1, 1], [0, np.pi / 4])) == pytest.approx(
        [0.140821, 0.026031, 0.027795, -0.008052], abs=1e-6
    )
    assert starlight(stack([1, 1], [0, np.pi / 2])) == pytest.approx([np.exp(-2), 0, 0, 0], abs=1e-7)


def test_a_twisted_field():
    angles = (np.arange(1000) + 0.5) / 1000 * np.pi / 2
    expected = [0.139870, -0.001431, 0.033779, -0.010236]
    assert starlight(stack(np.full(1000, 2e-3), angles)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("depth", "expected"), [(1e-7, -0.2), (1, -0.118557), (10, -0.000165)])
def test_a_slab_emits_across_the_field(depth, expected):
    i, q, stokes_u, v = emission(stack([depth], [0]), [1])
    assert [q / i, stokes_u, v] == pytest.approx([expected, 0, 0], abs=1e-6)


def test_dust_that_is_hotter_inwards_emits_along_the_field():
    depths = np.full(8000, 1 / 256)
    i, q, *_ = emission(stack(depths, 0 * depths), 1 + (np.cumsum(depths) - depths / 2)[::-1])
    assert [i, q / i] == pytest.approx([2.041667, 0.102041], abs=3e-6)


@pytest.mark.parametrize(
    "ratios",
    [[(B, C)], [(0.9, -40.0)], [(0, 2.0)], [(-0.5, 0)], [(B, C), (0.6, 0.1), (-0.1, -3.0)], [(0.5, 0), (0, 0.5)]],
    ids=str,
)
@pytest.mark.parametrize("thickest", [0.02, 0.3, 20])
def test_any_fields_against_the_exponential_of_the_matrix(ratios, thickest):
    """The last case has b and c of one size at right angles, where K has no modes and eleven digits are lost."""
    generator = np.random.default_rng(len(ratios))
    depths = generator.uniform(0, thickest, (6, 1)).astype("f4").astype(float) * np.ones(len(ratios))
    angles = generator.uniform(0, np.pi, (6, 1)) + np.arange(len(ratios)) * np.pi / 4
    whole = np.eye(4)
    for row in zip(depths, angles, strict=True):
        parts = [depth * extinction_matrix(1, *each, angle) for depth, angle, each in zip(*row, ratios, strict=True)]
        whole = expm(-np.sum(parts, axis=0)) @ whole
    media, light = stack(depths, angles, ratios), np.array([1, 0.5, -0.6, 0.4])
    # Directions are kept in single precision, which shows in a large phase.
    rounding = 3e-7 * (3 + depths.sum() * np.abs(ratios).max())
    assert starlight(media, light) == pytest.approx(whole @ light, abs=rounding * whole[0, 0])
    lost = 3e-5 if len(ratios) == 2 else 1e-6
    assert emission(media, np.ones(6), ratios) == pytest.approx(np.eye(4)[0] - whole[:, 0], abs=lost)


def tables_of(grains):
    optics = grains._compute(1e-6)
    return optics, MuellerTable(optics.angles, optics.matrix), aligned_table(optics, grains._alignment(1e-6))[0]


@pytest.mark.parametrize("grains", [(1.7 + 0.03j, 0.01, 2), (3.4 + 0.05j, 1, 0.5), (1.7 + 0.03j, 4, 2)], ids=str)
def test_the_kernel_has_the_phase_matrix_of_the_grains(grains):
    grains, generator = spheroids(*grains), np.random.default_rng(1)
    (optics, random, table), light = tables_of(grains), np.array([1, 0.5, -0.6, 0.4])
    for _ in range(12):
        before, after, field, north = (unit(generator.normal(size=3)) for _ in range(4))
        incoming = axes_about(before, north)
        found, normal = table.peel_off(PhotonPackage(before, incoming[1], light), random, field, after)
        matrix = mixture_matrix(grains, 1e-6, field, incoming, np.array([np.cross(normal, after), normal]))
        matrix *= 4 * np.pi / optics.scattering
        assert found == pytest.approx(matrix @ light, abs=1e-4 * matrix[0, 0])


@pytest.mark.parametrize(("light", "missed"), [((1, 0, 0, 0), 0.03), ((1, 0.6, -0.8, 0), 0.2)])
def test_the_sketch_has_most_of_what_alignment_adds(light, missed):
    """It is only a control variate, so no result shows a fault in it. Polarized light gets fewer terms."""
    grains, generator = spheroids(1.7 + 0.03j, 1, 2), np.random.default_rng(2)
    optics, random, table = tables_of(grains)
    errors, changes = [], []
    for _ in range(12):
        before, after, field, north = (unit(generator.normal(size=3)) for _ in range(4))
        incoming, outgoing = axes_about(before, north), axes_about(after, field + north)
        package = PhotonPackage(before, incoming[1], light)
        true = mixture_matrix(grains, 1e-6, field, incoming, outgoing) @ light * 4 * np.pi / optics.scattering
        errors.append(table.sketch(package, random, field, after, outgoing[1]) - true)
        changes.append(UNALIGNED.sketch(package, random, field, after, outgoing[1]) - true)
    assert np.linalg.norm(errors) < missed * np.linalg.norm(changes)


def test_directions_follow_the_scattered_intensity():
    _, random, table = tables_of(spheroids(2.5 + 0.1j, 1, 3))
    field, light, count = unit([0.5, 0.6, 0.6]), (1, 0.5, -0.6, 0.4), 20_000
    directions = np.empty((count, 3))
    for seed in range(count):
        package = PhotonPackage(TOWARDS, [0, 1, 0], light, seed=seed)
        table.scatter(package, random, field)
        directions[seed] = package.direction
    first = PhotonPackage(TOWARDS, [0, 1, 0], light)
    sent, normal = table.peel_off(first, random, field, package.direction)
    assert [*package.stokes, *package.normal] == pytest.approx([*np.divide(sent, sent[0]), *normal], abs=1e-5)

    nodes = (np.arange(6)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)).ravel() / 6
    z, azimuths = np.meshgrid(2 * nodes - 1, np.pi * (2 * nodes - 1), indexing="ij")
    ways = np.stack([np.sqrt(1 - z * z) * np.cos(azimuths), np.sqrt(1 - z * z) * np.sin(azimuths), z], axis=-1)
    expected = np.array([table.peel_off(first, random, field, way)[0][0] for way in ways.reshape(-1, 3)])
    expected = expected.reshape(6, 2, 6, 2).sum(axis=(1, 3)) * count / expected.sum()
    places = directions[:, 2], np.arctan2(directions[:, 1], directions[:, 0])
    found = np.histogram2d(*places, bins=6, range=[[-1, 1], [-np.pi, np.pi]])[0]
    assert np.sum((found - expected) ** 2 / expected) < chi2.isf(1e-4, 35)
