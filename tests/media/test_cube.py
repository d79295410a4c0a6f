"""Cubes from arrays and FITS files, as a medium and as a source."""

import itertools

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from media_checks import ELECTRONS, GREY, GRIDS, assert_matches_samples, corners, deg, pc, shares, system

import skirtpol as sp
from skirtpol import geometry as g

SIZE = [0.5, 2, 1.5] * pc
CENTRE = [1, -1, 0.25] * pc
DENSE = [1.5, -4, 1.75] * pc  # the middle of cell (2, 0, 3)
ORDERS = ["".join(order) for order in itertools.permutations("xyz")]


def values(axes="xyz", background=0.0):
    array = np.full((3, 4, 5), background)
    array[2, 0, 3] = 7
    return array.transpose(["xyz".index(name) for name in axes])


def cube(background=0.0):
    return g.Cube(values(background=background), axes="xyz", pixel_size=SIZE, center=CENTRE)


def assert_is_the_dense_cell(geometry):
    media = system(geometry)
    found = shares(media)[:, 0]
    assert media.build_grid().shape == (3, 4, 5)
    assert np.count_nonzero(found) == 1
    assert found.max() == pytest.approx(1, rel=1e-6)
    assert u.allclose(media.cell_centers()[found.argmax()], DENSE, atol=1e-12 * pc)


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("axes", ORDERS)
def test_the_dense_cell_is_in_its_place(axes, layout):
    geometry = g.Cube(np.array(values(axes), order=layout), axes=axes, pixel_size=SIZE, center=CENTRE)
    assert_is_the_dense_cell(geometry)
    assert geometry.density(*DENSE).value == pytest.approx(1 / 1.5)
    source = sp.GeometricSource(geometry, sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
    points = source._emission(np.array([1e-6])).sampler.draw(np.random.default_rng(0).random((2000, 3)))[0] * u.m
    assert u.allclose([points.min(axis=0), points.max(axis=0)], [DENSE - SIZE / 2, DENSE + SIZE / 2], atol=0.01 * pc)


@pytest.mark.parametrize("grid", ["cuboidal", "octree"])
def test_other_boxes_get_their_exact_overlap(grid):
    media = system(cube(), GRIDS[grid]())
    lower, upper = corners(media.build_grid())
    overlap = np.minimum(upper, (DENSE + SIZE / 2).value) - np.maximum(lower, (DENSE - SIZE / 2).value)
    np.testing.assert_allclose(shares(media)[:, 0], overlap.clip(0).prod(axis=1) / 1.5, rtol=1e-6, atol=1e-12)
    assert grid != "octree" or shares(media).max() <= 3e-3


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("angle", [0, 90, 25])
def test_a_turned_cube_on_any_grid(grid, angle):
    media = system(g.Rotated(cube(0.1), angle * deg, axis="x"), GRIDS[grid]())
    assert shares(media).sum() == pytest.approx(1, abs=1e-6)
    assert_matches_samples(media, 100_000)


def test_cells_of_any_size_inside_a_uniform_cube():
    grid = sp.grids.SphericalGrid(np.geomspace(1e-6, 4, 12) * pc, [0, 10, 100, 180] * deg, [0, 5, 200, 360] * deg)
    with pytest.warns(sp.SkirtpolWarning, match="holds 26.8%"):
        density = system(g.Cube(np.ones((10, 10, 10)), axes="xyz", pixel_size=1 * pc), grid).density()
    np.testing.assert_allclose(density.to_value(u.Msun / pc**3), 1e-3, rtol=0.01)


def test_a_cube_has_its_own_mass_if_its_unit_allows():
    def of(unit, mixture=GREY):
        return sp.Medium(g.Cube(values() * unit, axes="xyz", pixel_size=SIZE), mixture).total_mass

    assert u.isclose(of(u.Msun / pc**3), 10.5 * u.Msun)
    assert u.isclose(of(u.Msun), 7 * u.Msun)
    assert u.isclose(of(u.cm**-3, ELECTRONS), 10.5 * pc**3 / u.cm**3 * constants.m_e)
    with pytest.raises(sp.ModelError, match="counts electrons"):
        of(u.cm**-3)
    with pytest.raises(sp.ModelError, match="no mass of its own"):
        of(1)


def test_a_column_along_a_wall_takes_the_mean_of_its_sides():
    array = np.zeros((2, 2, 3))
    array[0, 1] = [1, 2, 3]
    assert g.Cube(array, axes="xyz", pixel_size=2 * u.m)._column(2) == pytest.approx(1 / 4 / 4)


def test_a_cube_keeps_its_own_copy():
    array = values().copy()
    geometry = g.Cube(array, axes="xyz", pixel_size=SIZE, center=CENTRE)
    array[:] = 1
    assert_is_the_dense_cell(geometry)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": np.ones((3, 4))}, "three axes"),
        ({"values": -values()}, r"zero or positive, not -7.0 at index \(2, 0, 3\)"),
        ({"values": values(background=np.nan)}, "finite"),
        ({"values": 0 * values()}, "all zero"),
        ({"values": 1j * values()}, "real numbers"),
        ({"values": np.broadcast_to(1.0, (2000,) * 3)}, "at most 1073741824 values, not 8000000000"),
        ({"axes": "xxz"}, "axes must name"),
        ({"pixel_size": 1}, "pixel_size needs a unit"),
        ({"pixel_size": [1, 2] * pc}, "one length or three"),
        ({"pixel_size": -1 * pc}, "positive"),
    ],
)
def test_bad_cubes(changes, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        g.Cube(**{"values": values(), "axes": "xyz", "pixel_size": SIZE, **changes})


def write(path, axes="zyx", reversed_axis=None, **cards):
    array, header = values(axes), {"BUNIT": "Msun/pc3"}
    for index, name in enumerate(axes):
        n, axis, sign = 3 - index, "xyz".index(name), -1 if name == reversed_axis else 1
        array = np.flip(array, index) if sign < 0 else array
        header |= {f"CTYPE{n}": name.upper(), f"CUNIT{n}": "kpc", f"CDELT{n}": sign * SIZE[axis].to_value(u.kpc)}
        first = CENTRE[axis] - sign * SIZE[axis] * (array.shape[index] - 1) / 2
        header |= {f"CRPIX{n}": 1, f"CRVAL{n}": first.to_value(u.kpc)}
    header = {key: value for key, value in (header | cards).items() if value is not None}
    fits.writeto(path, array.astype(np.float32), fits.Header(header), overwrite=True)
    return path


@pytest.mark.parametrize("reversed_axis", [None, "x", "z"])
@pytest.mark.parametrize("axes", ["zyx", "xyz", "yzx"])
def test_a_fits_header_places_the_cube(tmp_path, axes, reversed_axis):
    geometry = g.Cube.read(write(tmp_path / "cube.fits", axes, reversed_axis))
    assert_is_the_dense_cell(geometry)
    assert u.isclose(geometry.total_mass, 10.5 * u.Msun)


def test_arguments_stand_in_for_a_bare_header(tmp_path):
    path = tmp_path / "bare.fits.gz"
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(values("zyx")[None].astype(np.int16))]).writeto(path)
    with pytest.raises(sp.FileFormatError, match="give axes="):
        g.Cube.read(path)
    with pytest.raises(sp.FileFormatError, match="give pixel_size="):
        g.Cube.read(path, axes="zyx")
    geometry = g.Cube.read(path, axes="zyx", pixel_size=SIZE, center=CENTRE, unit="Msun")
    assert_is_the_dense_cell(geometry)
    assert geometry.total_mass == 7 * u.Msun


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"CUNIT2": None}, "CUNIT2 gives no unit of length"),
        ({"CUNIT1": "deg"}, "CUNIT1 gives no unit of length"),
        ({"CDELT3": None}, "CDELT3 is missing"),
        ({"CDELT3": "wide"}, "CDELT3 must be a number"),
        ({"PC1_2": 0.5}, "PC1_2 turns the axes"),
        ({"BUNIT": "lots"}, "BUNIT = 'lots' is not a known unit: give unit="),
    ],
)
def test_bad_headers(tmp_path, cards, message):
    with pytest.raises(sp.FileFormatError, match=message):
        g.Cube.read(write(tmp_path / "cube.fits", **cards))


def test_bad_files(tmp_path):
    path = tmp_path / "cube.fits"
    with pytest.raises(sp.FileFormatError, match="No such file"):
        g.Cube.read(path)
    path.write_bytes(write(path).read_bytes()[:3000])
    with pytest.raises(sp.FileFormatError, match="truncated"):
        g.Cube.read(path)
    for array, message in (np.ones((4, 5)), "no image with three axes"), (-values("zyx"), r"pixel \(3, 1, 4\) is -7"):
        fits.writeto(path, array, overwrite=True)
        with pytest.raises(sp.FileFormatError, match=message):
            g.Cube.read(path)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(place=st.integers(0, 1900), byte=st.integers(0, 255))
def test_a_damaged_header_is_read_or_refused_by_name(tmp_path_factory, place, byte):
    path = write(tmp_path_factory.getbasetemp() / "damaged.fits")
    content = bytearray(path.read_bytes())
    content[place] = byte
    path.write_bytes(content)
    try:
        geometry = g.Cube.read(path)
    except sp.FileFormatError as error:
        message = str(error)
    else:
        message = str(path)
        assert np.isfinite(geometry._bounds()).all()
    assert message.startswith(str(path))
