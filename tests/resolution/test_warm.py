"""Grids for dust that is heated, or that glows without a source."""

import astropy.units as u
import numpy as np
import pytest
from disk_models import au, deg, flared, setting, star

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol.resolution.packets import Packets, glow
from skirtpol.resolution.rays import ModelRays

WAVELENGTHS = np.geomspace(0.02e-6, 3e-3, 300)
DUST = sp.dust.HenyeyGreenstein(g=0.4, albedo=0.5, opacity=[1e6, 1] * u.cm**2 / u.g, wavelengths=[0.01, 1e4] * u.um)
BALL = g.Shell(inner_radius=0 * au, outer_radius=100 * au)


def warm(geometry, depth, sources, *, at=0.25 * u.um, grid=None, wavelengths=WAVELENGTHS):
    """`depth` is that from the centre along x."""
    given = {} if sources else {"temperature": 100 * u.K}
    medium = sp.Medium(geometry, DUST, optical_depth=2 * depth, wavelength=at, axis="x", **given)
    camera = sp.PeelOffInstrument("a", inclination=60 * deg, distance=140 * u.pc, field=350 * au, pixels=21)
    media = sp.MediumSystem([medium], grid)
    light = {"wavelengths": wavelengths * u.m, "sources": sources, "dust_emission": bool(sources)}
    return setting(sp.Simulation(media=media, instruments=[camera], **light))


def test_the_first_colour_is_the_most_opaque_that_carries_starlight():
    colours = warm(BALL, 1, [star()]).lighting.colours
    # λB_λ at 4000 K passes a thousandth of its peak at 0.22 µm.
    assert 0.21e-6 < colours[0].wavelength < 0.24e-6
    assert colours[0].is_lit
    assert len(colours) <= 5
    assert colours[1].wavelength > 2.9e-3
    assert (colours[1].is_lit, colours[1].glows) == (False, True)


@pytest.mark.parametrize(
    ("geometry", "depth"),
    [(g.Shell(inner_radius=1 * au, outer_radius=150 * au, exponent=2), 1e6), (flared(), 1e6), (BALL, 1e3)],
    ids=["shell", "disk with a cylindrical rim", "ball"],
)
def test_cells_grow_geometrically_from_a_thin_skin(geometry, depth):
    chosen = warm(geometry, depth, [star()])
    gridded = chosen.gridded(1)
    widths = np.diff(gridded.grid.radii.to_value(u.m))[:, None]
    opacity = DUST.properties(0.25 * u.um).extinction.to_value(u.m**2 / u.kg)
    depths = gridded.density[:, 0].reshape(len(widths), -1) * gridded.density_scale[0] * opacity * widths
    assert depths.sum(axis=0).max() == pytest.approx(depth, rel=0.02)
    for cells in depths, depths[::-1]:
        assert (cells < 0.35 + 2.5 * (np.cumsum(cells, axis=0) - cells)).all()
    assert len(widths) < 800
    assert not chosen.misses(1)


@pytest.mark.parametrize("depth", [0.01, 100])
def test_lines_of_sight_give_the_glow_of_a_ball(depth):
    lighting = warm(BALL, depth, [], at=10 * u.um, wavelengths=np.array([1e-5])).lighting
    lines = Packets.from_observer(lighting, lighting.frames["a"], 0, 2000)
    found = glow(ModelRays(lighting), lighting.colours[0], lines).fluxes.sum()
    on_ball = np.linalg.norm(np.cross(lines.positions, lines.directions), axis=1) < (100 * au).to_value(u.m)
    escaping = 1 - (1 - (1 + 2 * depth) * np.exp(-2 * depth)) / (2 * depth**2)
    assert found / lines.weights[on_ball].sum() == pytest.approx(escaping, rel=0.02)


def test_without_sources_lines_of_sight_choose_the_grid_and_check_it():
    arms = g.SpiralArms(flared(10), arms=2, pitch_angle=15 * deg, reference_radius=40 * au, weight=0.6)
    assert not warm(arms, 1e3, []).misses(1)
    cubes = sp.grids.CuboidalGrid(*[sp.grids.linear_edges(-160 * au, 160 * au, 6)] * 3)
    assert "the glow of the dust" in str(warm(arms, 1e3, [], grid=cubes).misses(1)[0])
