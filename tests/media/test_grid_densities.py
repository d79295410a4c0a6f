"""Densities in the cells of a grid, and the files of FARGO3D and RADMC-3D that hold them."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from media_checks import GREY, assert_matches_samples, cuboids, pc, spheres, system

import skirtpol as sp
from skirtpol.geometry.base import GeometryView
from skirtpol.grids import GridDensity

CGS = u.g / u.cm**3
AMR_GRID = "1\n0\n100\n0\n1 1 1\n2 2 2\n1 2 4\n0.785398 1.047198 1.5708\n0 3.141593 6.283185\n"
DENSITIES = "1\n8\n2\n" + "".join(f"{value}\n" for value in range(1, 17))


def density_at(geometry, r, polar, azimuth):
    way = np.sin(polar * u.deg) * np.cos(azimuth * u.deg), np.sin(polar * u.deg) * np.sin(azimuth * u.deg)
    return geometry.total_mass * geometry.density(r * way[0], r * way[1], r * np.cos(polar * u.deg))


def radmc3d(folder, grid=AMR_GRID, densities=DENSITIES, **options):
    (folder / "amr_grid.inp").write_text(grid)
    (folder / "dust_density.inp").write_text(densities)
    return GridDensity.read_radmc3d(folder / "dust_density.inp", **options)


def fargo3d(folder, values, coordinates, x, y, z, **options):
    counts = "".join(f"N{axis}\t{count}\n" for axis, count in zip("ZYX", np.shape(values), strict=True))
    (folder / "variables.par").write_text(f"ASPECTRATIO\t0.1\nCOORDINATES\t{coordinates}\nFLARINGINDEX\t0.25\n{counts}")
    for axis, edges in zip("xyz", (x, y, z), strict=True):
        np.savetxt(folder / f"domain_{axis}.dat", edges)
    np.asarray(values, float).tofile(folder / "gasdens1.dat")
    return GridDensity.read_fargo3d(folder / "gasdens1.dat", length=2 * u.cm, mass=8 * u.g, **options)


def test_its_own_grid_holds_it_exactly_and_others_hold_it_too():
    grid = spheres(3, 3)
    values = np.random.default_rng(0).random(grid.shape) * u.Msun / pc**3
    media = pickle.loads(pickle.dumps(sp.MediumSystem([sp.Medium(GridDensity(grid, values), GREY)])))
    assert u.allclose(media.density()[:, 0], values.ravel(), rtol=1e-6)
    assert_matches_samples(
        system(sp.geometry.Offset(GridDensity(grid, values), [1, 0, 0] * pc), cuboids(3, 11)), 20_000
    )
    with pytest.raises(sp.ModelError, match=r"shape \(3, 3, 3\)"):
        GridDensity(grid, values[0])


def test_rings_keep_their_symmetry_and_their_column():
    grid = sp.grids.CylindricalGrid([0, 1, 2] * u.m, [-1, 0, 2] * u.m)
    view = GeometryView(GridDensity(grid, [[1, 2], [0, 1]]))
    assert view.axisymmetric
    assert view.column(2) == pytest.approx(5 / (11 * np.pi))


def test_radmc3d_counts_the_radius_fastest_and_mirrors_half_a_disk(tmp_path):
    second = radmc3d(tmp_path, species=1)
    for place, value in {
        (1.5, 50, 90): 9,
        (3, 50, 90): 10,
        (1.5, 80, 90): 11,
        (3, 100, 270): 16,
        (3, 30, 0): 0,
    }.items():
        assert u.isclose(density_at(second, place[0] * u.cm, *place[1:]), value * CGS)
    both = radmc3d(tmp_path)
    assert u.isclose(density_at(both, 3 * u.cm, 130, 270), (6 + 14) * CGS)
    binary = np.array([1, 4, 8, 2], "<i8").tobytes() + np.arange(1, 17, dtype="<f4").tobytes()
    (tmp_path / "dust_density.binp").write_bytes(binary)
    np.testing.assert_array_equal(GridDensity.read_radmc3d(tmp_path / "dust_density.binp").values, both.values)
    (tmp_path / "dust_density.binp").write_bytes(binary[:-3])
    with pytest.raises(sp.FileFormatError, match=r"binp: it has 93 bytes"):
        GridDensity.read_radmc3d(tmp_path / "dust_density.binp")


def test_radmc3d_in_one_dimension_and_in_cuboids(tmp_path):
    shells = radmc3d(tmp_path, "1\n0\n100\n0\n1 0 0\n2 1 1\n1 2 3\n0 0\n0 0\n", "1\n2\n1\n3 6\n")
    assert u.isclose(shells.total_mass, 4 * np.pi * (7 + 2 * 19) * u.g)
    boxes = radmc3d(tmp_path, "1\n0\n1\n0\n1 1 1\n2 2 2\n0 1 2\n0 1 2\n0 1 4\n", species=0)
    assert u.isclose(boxes.total_mass * boxes.density(*[1.5, 0.5, 3] * u.cm), 6 * CGS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"densities": DENSITIES[:-3]}, r"dust_density\.inp: it has 15 values and announces 8 × 2"),
        ({"densities": DENSITIES.replace("\n7\n", "\n-7\n")}, "value 7 is -7"),
        ({"densities": ""}, r"dust_density\.inp: it has 0 values"),
        ({"species": 2}, "none with the number 2"),
        ({"grid": AMR_GRID[:-9]}, r"amr_grid\.inp: it has 8 edges"),
        ({"grid": AMR_GRID.replace("1\n0\n100", "1\n1\n100")}, "only regular"),
        ({"grid": AMR_GRID.replace("1 2 4", "1 4 2")}, "must rise"),
        ({"grid": AMR_GRID.replace("6.283185", "5")}, "does not go into a full turn"),
    ],
)
def test_a_damaged_radmc3d_model_is_named(tmp_path, changes, message):
    with pytest.raises(sp.FileFormatError, match=message):
        radmc3d(tmp_path, **changes)


def test_fargo3d_drops_its_ghosts_and_repeats_a_wedge(tmp_path):
    values = np.arange(1, 13).reshape(2, 3, 2)
    polar = np.radians(np.arange(40, 121, 10))
    disk = fargo3d(tmp_path, values, "spherical", [-np.pi / 2, 0, np.pi / 2], np.arange(-2, 8), polar)
    for place, value in {(3, 75, -45): 1, (3, 75, 45): 2, (7, 85, 135): 11, (5, 105, 225): 4, (3, 60, 0): 0}.items():
        assert u.isclose(density_at(disk, place[0] * u.cm, *place[1:]), value * CGS)


def test_a_flat_fargo3d_disk_keeps_its_mass_and_gets_its_height(tmp_path):
    def read(**options):
        return fargo3d(
            tmp_path, [[[1, 2], [3, 4]]], "cylindrical", [-np.pi, 0, np.pi], [0.5, 1.5, 2.5], [0, 0], **options
        )

    assert u.isclose(read().total_mass, np.pi * (1 * 3 + 2 * 7) * 8 * u.g)
    for ratio, disk in (0.1, read()), (0.01, read(aspect_ratio=0.01)):
        height = ratio * 2**1.25 * 2 * u.cm
        # The first layer, a tenth of this height thick, is 0.2% below the peak.
        assert u.isclose(
            density_at(disk, 4 * u.cm, 89.999, 90), 8 * u.g / u.cm**2 / (np.sqrt(2 * np.pi) * height), 3e-3
        )
    (tmp_path / "gasdens1.dat").write_bytes(bytes(24))
    with pytest.raises(sp.FileFormatError, match=r"gasdens1\.dat: it has 24 bytes, where 4 values need 32"):
        GridDensity.read_fargo3d(tmp_path / "gasdens1.dat", length=1 * u.au, mass=1 * u.Msun)
