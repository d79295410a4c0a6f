"""A run tells when its grid is too coarse, and by how much; and it remembers which grid it had."""

import dataclasses
import math
import re
import warnings

import astropy.units as u
import numpy as np
import pytest
from disk_models import DUST, au, deg, flared, model, run, setting, star
from small_model import write_model

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol.cli import main
from skirtpol.formats.checkpoint import read_checkpoint
from skirtpol.resolution.check import measure_shifts
from skirtpol.resolution.guide import Guide
from skirtpol.resolution.packets import Packets, scattered_light
from skirtpol.resolution.rays import GridRays

pytestmark = pytest.mark.filterwarnings("ignore:.*packets")
SPHERE = sp.grids.linear_edges(0 * deg, 180 * deg, 4)


def veiled(edges):
    """A star at the edge of a slab of depth one. A cell that reaches past that edge puts dust in front of it."""
    slab = g.Box([[-1, 1], [-1, 1], [-1, 0]] * au)
    grid = sp.grids.CuboidalGrid([-1, 1] * au, [-1, 1] * au, edges * au)
    media = sp.MediumSystem([sp.Medium(slab, DUST, optical_depth=1, wavelength=1.6 * u.um)], grid)
    return dataclasses.replace(model(slab, 0, field=3 * au, pixels=4), media=media)


def turned_disk(**options):
    return model(g.Rotated(flared(20), 40 * deg, axis="y"), 0, pixels=11, **options)


def test_the_warning_gives_the_size_and_the_place_of_a_miss():
    simulation = veiled([-1, 1])
    with pytest.warns(sp.SkirtpolWarning, match="the grid is too coarse") as caught:
        run(simulation, 100)
    message = next(str(each.message) for each in caught if "coarse" in str(each.message))
    assert re.search(r"the flux that 'a' sees at 1.6 um is about \d\d% too low", message)
    assert re.search(
        r"from the origin to \(0, 0, 0.999\) AU the optical depth is 0.(5|499) on the grid and 0 in", message
    )


@pytest.mark.parametrize(("edge", "warns"), [(0, False), (0.01, False), (0.25, True)])
def test_it_comes_for_a_tenth_of_the_flux_and_not_for_a_hundredth(edge, warns):
    assert bool(setting(veiled([-1, edge, 1])).misses(1)) == warns


def test_it_sees_a_dark_outer_disk_behind_a_right_total_flux():
    tree = sp.grids.OctreeGrid(max_mass_fraction=1e-3)
    (miss,) = setting(model(flared(), 20, grid=tree, masses=[1e-6])).misses(1)
    assert abs(math.log(miss.ratio)) > 0.2


def test_it_sees_a_grid_in_the_wrong_unit():
    grid = sp.grids.SphericalGrid(sp.grids.linear_edges(0 * u.pc, 150 * u.pc, 20), SPHERE)
    (miss,) = setting(model(flared(), grid=grid)).misses(1)
    assert "scattered light" in str(miss)
    assert miss.ratio < 1e-3


def test_it_is_precise_for_a_thick_disk_seen_edge_on():
    """There one packet in a hundred brings light to the observer, unless they are guided."""
    chosen = setting(model(flared(), 87, masses=[1e-4]))
    shift, error = measure_shifts(chosen.lighting, chosen.gridded(1), 1000)["the flux that 'a' sees at 1.6 um"]
    assert error < 0.012
    assert abs(shift) < 0.02 + 3 * error


def test_guided_packets_carry_the_same_light():
    """A thin ball scatters the share albedo × depth of its star's light once, to every side alike."""
    ball = g.Shell(inner_radius=0 * au, outer_radius=10 * au)
    exact = setting(model(ball, masses=[1e-14], grid=sp.grids.SphericalGrid([0, 10] * au, SPHERE)))
    lighting, colour = exact.lighting, exact.lighting.colours[0]
    rays = GridRays(lighting, exact.gridded(1))
    guide = Guide.of(lighting.plane, np.array([[0.6, 0, 0.8]]), np.array([0.9]), np.ones(1))
    packets = Packets.launch(lighting, colour, 0, 50_000, guide)
    orders = scattered_light(rays, colour, packets, [np.array([0, 0, 1.0])])
    share = 0.4 * colour.extinction[0] / (4 / 3 * np.pi * (10 * au).to_value(u.m) ** 2)
    # From the points of those scatterings, the mean way out is (1/2 + π²/8) / 2 of the radius.
    for seen, expected in zip(orders, [share, share**2 * (0.25 + np.pi**2 / 16)], strict=True):
        noise = seen.fluxes.std() / math.sqrt(seen.fluxes.size)
        assert abs(seen.fluxes.mean() - expected) < 4 * noise < 0.1 * expected


def test_an_exact_grid_passes_however_thin_a_sheet_is():
    sheets = [g.Box([[-90, 20], [-50, 70], [31, 31.02]] * au), g.Box([[40, 40.03], [-80, 60], [-70, 50]] * au)]
    assert not setting(model(sheets, masses=[1e-10, 1e-10], sources=star((3, 5, -7)))).misses(1)


def test_a_grid_that_is_exact_in_a_thick_cloud_passes():
    ball = g.Shell(inner_radius=0 * au, outer_radius=10 * au)
    assert not setting(model(ball, masses=[1e-9], grid=sp.grids.SphericalGrid([0, 10] * au, SPHERE))).misses(1)


@pytest.mark.filterwarnings("ignore:the grid is too")
def test_the_estimate_is_the_true_error():
    coarse = veiled([-1, 1])
    comparison, exact = coarse.compare_grids(packets=5000, progress=False), run(veiled([-1, 0]), 5000, seed=7)["a"]
    for change, found, wanted in [
        (comparison.sed_change("a"), comparison.result["a"].sed, exact.sed),
        (comparison.image_change("a"), comparison.result["a"], exact),
    ]:
        allowed = 4.5 * np.hypot(change.I_error, wanted.I_error) + 1e-6 * wanted.I
        assert (abs(change.I - (wanted.I - found.I)) <= allowed).all()
    assert comparison.sed_change("a").I[0] > 0.1 * exact.sed.I[0]
    assert comparison.refined.seeds != comparison.result.seeds
    assert "where noise gives" in repr(comparison)
    with pytest.raises(sp.ModelError, match="another model"):
        veiled([-1, 0]).compare_grids(comparison.result)


@pytest.mark.filterwarnings("ignore:the grid is too")
def test_the_commands_report_it(tmp_path, capsys):
    lines = [
        "from disk_models import *",
        "simulation = model(flared(20), pixels=5, grid=sp.grids.OctreeGrid(max_level=3))",
    ]
    path = str(write_model(tmp_path, *lines))
    assert not main(["check", path])
    assert re.search(r"in the model: too coarse\n  the .* on the grid and", capsys.readouterr().out)
    assert not main(["run", path, "-o", str(tmp_path / "out"), "--packets", "1000", "--grid-error"])
    assert "Change on a refined grid" in capsys.readouterr().err
    assert sp.load(tmp_path / "out" / "refined_grid").packets == sp.load(tmp_path / "out").packets == 1000


def test_a_sweep_on_the_built_grid_gives_the_same_bits():
    simulation = turned_disk()
    pinned = turned_disk(grid=simulation.build_grid())
    np.testing.assert_array_equal(run(pinned, 500)["a"].stokes, run(simulation, 500)["a"].stokes)


def test_a_radiation_field_is_on_the_cells_of_the_media():
    simulation = model(flared(), 78, pixels=5)
    assert simulation.build_grid().cell_count != len(simulation.media.density())
    assert simulation.build_grid(radiation_field=True) is simulation.media.build_grid()
    field = run(simulation, 500, radiation_field=True).radiation_field
    np.testing.assert_array_equal(field.cell_volumes, simulation.media.cell_volumes())


def test_a_checkpoint_that_names_no_grid_resumes_on_that_of_the_media(tmp_path):
    simulation, path = model(flared(), 78, pixels=5), tmp_path / "run.checkpoint"
    before = dataclasses.replace(simulation)
    vars(before)["_settings"] = {False: before._setting(True)}  # as versions ran that chose no grid for the light
    run(before, 1024, checkpoint=path)
    assert "grid" not in read_checkpoint(path)[0]
    resumed = run(simulation, 2048, checkpoint=path, resume=True)["a"].stokes
    np.testing.assert_array_equal(resumed, run(before, 2048)["a"].stokes)
    assert not np.array_equal(resumed, run(simulation, 2048)["a"].stokes)


def test_resuming_or_merging_across_grids_warns(tmp_path):
    usual, finer, path = turned_disk(), turned_disk(accuracy=4), tmp_path / "run.checkpoint"
    run(usual, 1024, checkpoint=path).write(tmp_path / "first")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*grid")
        sp.merge(tmp_path / "first", run(usual, 1024, seed=2))
        run(usual, 2048, checkpoint=path, resume=True)
    with pytest.warns(sp.SkirtpolWarning, match="on different grids"):
        sp.merge(tmp_path / "first", run(finer, 1024, seed=2))
    with pytest.warns(sp.SkirtpolWarning, match="made on another grid"):
        run(finer, 4096, checkpoint=path, resume=True)
