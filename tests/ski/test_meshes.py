"""Meshes from text files, and the grids that are built on sites."""

import dataclasses
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody
from ski_writing import CAMERA, DUST, TRUST, Tag, cube, read_with_notices, simulation

import skirtpol as sp
from skirtpol.formats.skirt_units import SOLAR_MASS
from skirtpol.running.fingerprint import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:the grid holds")
BOX = cube(2, "pc")
SITES = "-1 0 0 3 0.02 100\n1 0 1 5 0.01 100\n1 0 -1 7 0.01 1e5\n0 9 0 1 1 1\n"
VORONOI = Tag("VoronoiMeshMedium", filename="in.txt", **BOX, importMetallicity=True, materialMix=TRUST)
PARTICLES = Tag("ParticleMedium", filename="in.txt", materialMix=TRUST)
OWN = Tag("VoronoiMeshSpatialGrid", **BOX, policy="ImportedMesh")
TREE = "# column 1: mass density (Msun/pc3)\n! 2 1 2\n1\n! 1 2 1\n2\n3\n4\n5\n"
ADAPTIVE = Tag("AdaptiveMeshMedium", filename="in.txt", **BOX, materialMix=TRUST)


def read(folder, text, media, grid=OWN):
    (folder / "in.txt").write_text(text)
    model, notices = read_with_notices(folder, simulation(media=media, grid=grid))
    return model.simulation.media, "\n".join(notices)


def density_at(media, points):
    medium = media.media[0]
    return (medium.total_mass * medium.geometry.density(*np.transpose(points) * u.pc)).to_value(SOLAR_MASS / u.pc**3)


def test_a_voronoi_medium_holds_the_dust_of_its_cool_cells(tmp_path):
    cool = VORONOI.but(massFraction=0.5, importTemperature=True, maxTemperature="1e4 K")
    media, notices = read(tmp_path, SITES, cool)
    assert density_at(media, [[-1.5, 1, 0], [1.5, 1, 1], [1.5, 1, -1]]) == pytest.approx([0.03, 0.025, 0])
    assert media.grid.cell_count == 3
    assert "1 of the sites in in.txt are left out" in notices
    media, _ = read(tmp_path, SITES, cool.but(massType="Mass"))
    assert media.grid_masses().to_value(SOLAR_MASS) == pytest.approx([0.055])


def test_a_ring_is_gaussian_in_radius_and_exponential_in_height(tmp_path):
    ring = Tag("RingGeometry", ringRadius="1 pc", width="0.2 pc", height="0.1 pc")
    column = Tag("MassColumnMaterialNormalization", axis="X", massColumnDensity="1 Msun/pc2")
    media, _ = read(tmp_path, "", DUST.but(geometry=ring, normalization=column), OWN.but(policy="Uniform"))
    peak = 1 / (2 * 0.2 * np.sqrt(2 * np.pi))
    assert density_at(media, [[1, 0, 0], [0, 1.4, -0.3]]) == pytest.approx(peak * np.exp([0, -2 - 3]), rel=1e-4)


def test_a_mesh_without_dust_adds_nothing(tmp_path):
    media, notices = read(tmp_path, SITES, VORONOI.but(importTemperature=True, maxTemperature="10 K"))
    assert not media.grid_masses().value.any()
    assert "adds nothing" in notices


def test_cells_and_adaptive_meshes_have_their_places(tmp_path):
    points = [[-1, 0.1, -1], [1, -1, -1], [1, 1, -1], [-1, 0.1, 1], [1, 0.1, 1]]
    grid = OWN.but(policy="ImportedSites")
    media, _ = read(tmp_path, TREE, ADAPTIVE, grid)
    assert density_at(media, points) == pytest.approx([1, 2, 3, 4, 5])
    assert media.grid.cell_count == 5
    cells = Tag("CellGeometry", filename="in.txt", massType="Number")
    media, _ = read(tmp_path, "-2 -2 -2 0 2 0 16\n0 0 -2 2 2 0 24\n", DUST.but(geometry=cells), grid)
    assert density_at(media, points) == pytest.approx(np.array([1, 0, 3, 0, 0]) * 1e-8 / 40, abs=1e-18)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TREE[:-2], "ends before the tree is complete"),
        (TREE + "6\n", "line 9: the tree is complete"),
        (TREE.replace("1 2 1", "1 2"), "line 4: a node that splits needs three"),
        (TREE.replace("1 2 1", "1 99999999999 1"), "line 4: this node has more children"),
        (TREE.replace("4", "-4"), "line 7: the mass density must not be negative"),
    ],
)
def test_a_damaged_tree_is_named(tmp_path, text, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        read(tmp_path, text, ADAPTIVE, OWN.but(policy="Uniform"))


@pytest.mark.parametrize(("policy", "median"), [("Uniform", 98.5), ("CentralPeak", 4.6), ("DustDensity", 64)])
def test_random_sites_follow_their_policy(tmp_path, policy, median):
    grid = Tag("VoronoiMeshSpatialGrid", **cube(100), policy=policy, numSites=4000)
    sites = read(tmp_path, "", DUST, grid)[0].grid.sites
    assert len(sites) == 4000
    assert np.mean(np.linalg.norm(sites, axis=1) < median * u.au) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(4000))


def test_relaxed_sites_move_to_their_centroids(tmp_path):
    grid = OWN.but(policy="File", filename="in.txt", relaxSites=True)
    sites = read(tmp_path, "0.5 1 1\n1.5 1 1\n", DUST, grid)[0].grid.sites.to_value(u.pc)
    np.testing.assert_allclose(sites[np.argsort(sites[:, 0])], [[-0.5, 0, 0], [1.5, 0, 0]], atol=1e-12)


@pytest.mark.parametrize("policy", ["ImportedMesh", "ImportedSites", "ElectronDensity", "GasDensity"])
def test_a_policy_without_its_medium_is_refused(tmp_path, policy):
    with pytest.raises(sp.SkirtpolError, match=r"needs|gas is not supported"):
        read(tmp_path, "", DUST, OWN.but(policy=policy))


@pytest.mark.parametrize(
    ("levels", "cells"),
    [
        ({}, 22),
        ({"minLevel": 2}, 71),
        ({"maxLevel": 2}, 15),
        ({"numExtraLevels": 1}, 176),
        ({"maxLevel": 3, "numExtraLevels": 1}, 120),
    ],
)
def test_a_tree_parts_its_sites(tmp_path, levels, cells):
    policy = Tag("SiteListTreePolicy", **{"minLevel": 0, "maxLevel": 99} | levels)
    text = "0.2 0.2 0.2 1 1\n0.7 0.2 0.2 1 1\n-1 -1 -1 1 1\n-3 -1 -1 1 1\n"
    media, _ = read(tmp_path, text, PARTICLES, Tag("PolicyTreeSpatialGrid", **BOX, policy=policy))
    assert media.grid.cell_count == cells


@pytest.mark.parametrize("kind", ["DensityTreePolicy", "SiteListTreePolicy"])
def test_a_binary_tree_has_the_fingerprint_of_the_octree_that_once_stood_for_it(tmp_path, kind):
    def grid(tree, least, greatest):
        tag = Tag("PolicyTreeSpatialGrid", **BOX, treeType=tree, policy=Tag(kind, minLevel=least, maxLevel=greatest))
        return pickle.loads(pickle.dumps(read(tmp_path, "0.5 0.5 0.5 1 1\n", PARTICLES, tag)[0].grid))

    binary = grid("BinTree", 4, 8)
    assert fingerprint(binary) == fingerprint(grid("OctTree", 2, 3)) != fingerprint(grid("OctTree", 1, 3))
    assert fingerprint(dataclasses.replace(binary)) != fingerprint(binary)  # which tells the runs' grids apart


def test_binary_trees_count_their_own_levels(tmp_path):
    grid = Tag("PolicyTreeSpatialGrid", **BOX, treeType="BinTree")
    medium = PARTICLES.but(smoothingKernel=Tag("QuarticSplineSmoothingKernel"))
    media, _ = read(tmp_path, "0 0 0 1 1\n", medium, grid.but(policy=Tag("DensityTreePolicy", minLevel=4, maxLevel=4)))
    assert (media.build_grid().cell_count, media.media[0].geometry.kernel) == (16, "quartic")
    policy = Tag("SiteListTreePolicy", minLevel=0, maxLevel=99)
    media, notices = read(tmp_path, "0.5 0.5 0.5 1 1\n0.5 1.5 0.5 1 1\n", medium, grid.but(policy=policy))
    assert (media.grid.volumes.to_value(u.pc**3), media.grid.depth) == (pytest.approx([32, 16, 8, 2, 2, 4]), 5)
    assert "stops at level 72" in notices


@pytest.mark.parametrize(
    ("source", "text"),
    [
        (Tag("CellSource"), "-2 -2 -2 0 2 2 9 7e5 3000\n0 -2 -2 2 2 2 9 1e5 9000\n"),
        (Tag("VoronoiMeshSource", **BOX), "1 0 0 9 6e4 9000\n0 5 0 9 1e9 5000\n-1 0 0 9 7e5 3000\n1 0 0 9 8e4 9000\n"),
        (Tag("AdaptiveMeshSource", **BOX), "! 2 1 1\n9 7e5 3000\n9 1e5 9000\n"),
    ],
    ids=["cells", "voronoi", "adaptive"],
)
def test_each_cell_shines_evenly_with_its_own_spectrum(tmp_path, source, text):
    (tmp_path / "in.txt").write_text(text)
    view = {"inclination": "90 deg", "azimuth": "-90 deg", "fieldOfViewX": "4 pc", "fieldOfViewY": "4 pc"}
    camera = CAMERA.but(**view, numPixelsX=4, numPixelsY=2, distance="1e4 pc")
    source = source.but(filename="in.txt", importCurrentMass=True)
    model, _ = read_with_notices(
        tmp_path, simulation(sources=source, media=None, instruments=camera, wavelengths="0.4 micron, 2 micron")
    )
    image = model.simulation.run(5e5, progress=False)["a"]
    radii, temperatures = np.repeat([[7e5, 1e5], [3000, 9000]], 2, axis=1)
    surfaces = BlackBody(temperatures * u.K)([[0.4], [2]] * u.um)
    expected = (surfaces * np.pi * (radii * u.km) ** 2 / (8 * u.pc**2)).to(image.I.unit)[:, None]
    assert np.all(abs(image.I - expected) < 5 * image.I_error + 1e-6 * expected)
    assert np.all(image.I_error < 0.05 * expected)
