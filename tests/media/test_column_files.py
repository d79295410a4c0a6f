"""Particles from SKIRT's column text files."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skirtpol as sp
from skirtpol.geometry import Particles
from skirtpol.geometry.particles import particle_rows

SOLAR_MASS = 1.9891e30 * u.kg  # SKIRT's
ROWS = "1 2 3 4 5 0.02 100\n-6 7 8 9 10 0.01 1e6\n"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def header(*descriptions):
    return "".join(f"# Column {number}: {text}\n" for number, text in enumerate(descriptions, 1))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    def write(text, encoding="utf-8"):
        path = tmp_path_factory.getbasetemp() / "particles.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_without_a_header_the_units_are_pc_and_msun(file):
    particles = Particles.read(file(ROWS))
    assert u.allclose(particles.positions, [[1, 2, 3], [-6, 7, 8]] * u.pc)
    assert u.allclose(particles.smoothing_lengths, [4, 9] * u.pc)
    assert u.allclose(particles.masses, [5, 10] * SOLAR_MASS)


def test_each_column_has_its_own_unit(file):
    particles = Particles.read(file(header("x (kpc)", "y (pc)", "z ( AU )", "h (km)", "M (g)") + ROWS))
    assert u.allclose(particles.positions[0], u.Quantity([1 * u.kpc, 2 * u.pc, 3 * u.au]))
    assert (particles.smoothing_lengths[0], particles.masses[0]) == (4 * u.km, 5 * u.g)


def test_metallicity_fraction_and_temperature(file):
    options = {"mass_fraction": 0.5, "metallicity": True}
    assert u.allclose(Particles.read(file(ROWS), **options).masses, [0.05, 0.05] * SOLAR_MASS)
    assert u.allclose(Particles.read(file(ROWS), **options, max_temperature=100 * u.K).positions, [[1, 2, 3]] * u.pc)
    with pytest.raises(sp.FileFormatError, match="no particle has any mass at or below 10"):
        Particles.read(file(ROWS), **options, max_temperature=10 * u.K)
    assert Particles.read(file(ROWS), number=True).masses.tolist() == [5, 10]


@pytest.mark.parametrize("choice", ["*", "position x, position y,position  z, size h, mass, unused"])
def test_columns_by_name(file, choice):
    names = header("mass (kg)", "position z (m)", "position y (m)", "size h (m)", "position x (m)")
    particles = Particles.read(file(names + "1 2 3 4 5\n"), use_columns=choice)
    assert (particles.positions[0].value.tolist(), particles.masses[0]) == ([5, 3, 2], 1 * u.kg)


@pytest.mark.parametrize("choice", ["*0", "position x, position y, 0, size h, mass"])
def test_a_column_of_zeros(file, choice):
    names = header("position x (m)", "position y (m)", "size h (m)", "mass (kg)")
    assert Particles.read(file(names + "1 2 3 4\n"), use_columns=choice).positions.value.tolist() == [[1, 2, 0]]


@pytest.mark.parametrize("row", ["mass [kg],h,z,y,x (kpc)\n1,2,3,4,5\n", "mass (kg) h z y x [kpc]\n1 2 3 4 5\n"])
def test_a_row_of_names_is_obeyed(file, row):
    particles = Particles.read(file("My snapshot\n" + row))
    assert u.allclose(particles.positions, [[5000, 4, 3]] * u.pc)
    assert particles.masses[0] == 1 * u.kg


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "x y z h mass\nkpc kpc kpc pc kg\n1 2 3 4 5\n",
        "x y z h mass Z\n[kpc] [kpc] [kpc] [pc] [kg] -\n--- --- --- --- --- ---\n1 2 3 4 5 0.02\n",
        "x y z h mass\n# kpc kpc kpc pc kg\n1 2 3 4 5\n",
        "id,x,y,z,h,mass\n,kpc,kpc,kpc,,kg\n7,1,2,3,4,5\n",
        ",x [kpc],y [kpc],z [kpc],,h,mass [kg]\n,1,2,3,,4,5\n",
        "x [kpc];y [kpc];z [kpc];h;mass [kg];note\n1;2;3;4;5;\n1;2;3;4;5;odd\n",
        "x [kpc],y [kpc],z [kpc],h,mass [kg],note\n1,2,3,4,5,odd\n1,2,3,4,5,\n",
    ],
)
def test_rows_of_units_and_empty_columns(file, text):
    particles = Particles.read(file(text))
    assert u.allclose(particles.positions, [1, 2, 3] * u.kpc)
    assert (particles.smoothing_lengths[-1], particles.masses[-1]) == (4 * u.pc, 5 * u.kg)


def test_empty_columns_without_names_are_not_counted(file):
    with pytest.warns(sp.SkirtpolWarning, match="empty columns are not counted: 1, 5"):
        particles = Particles.read(file(header("x (m)", "y (m)", "z (m)", "h (m)", "m (kg)") + ",1,2,3,,4,5\n" * 2))
    assert particle_rows(particles).tolist() == [[1, 2, 3, 4, 0.5]] * 2


def test_unused_columns_may_hold_anything(file):
    particles = Particles.read(file("# x[pc] y z h mass kind age\n1 2 3 4 5 gas nan\n\n6 7 8 9 10 halo 1\n"))
    assert u.allclose(particles.positions, [[1, 2, 3], [6, 7, 8]] * u.pc)


def test_a_source_with_velocities(file):
    source = sp.ParticleSource.read(file("1 2 3 0 -10 20 30 7e5 5800\n"), skip_columns=3)
    assert (source.radii[0], source.temperatures[0]) == (7e5 * u.km, 5800 * u.K)
    with pytest.raises(sp.FileFormatError, match="line 1: the radius must not be negative"):
        sp.ParticleSource.read(file("1 2 3 0 -10 20 30 7e5 5800\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("1 2 3 4\n", "line 1: 4 columns, where 5 are needed"),
        (ROWS + "1 2 3\n", "line 3: 3 columns"),
        ("1 2 3 4 5\n1 2 3 4 -5\n", "line 2: the mass must not be negative"),
        ("1 2 3 4 5\n\n1 2 3 0 5\n", "line 3: the smoothing length must be positive"),
        ("1 2 nan 4 5\n", "line 1: column 3 must be a finite number"),
        ("1 2 3e300 4 5\n", "must be within"),
        (header("x (pc)", "y (pc)") + ROWS, "does not describe column 3"),
        (header("x (pc)", "y (parsecs)") + ROWS, "line 2: 'parsecs' is not one of"),
        (header("x (pc)", "y (pc)", "z (pc)", "M (Msun)", "h (pc)") + ROWS, "line 4: the size h must have a unit like"),
        (header("x [kpc]", "y [kpc]") + ROWS, "line 1: .* unit in parentheses"),
        ("# column 2: y (pc)\n" + ROWS, "line 1: describes column 2"),
        ("# x[kpc] y[kpc] z[kpc] h[kpc] mass\n1 2 3 4 5\n", "line 1: this comment contradicts"),
        ("# id, x, y, z, h, mass\n0 1 2 3 4 5\n", "line 1: this comment contradicts"),
        ("1 2 3 4 5 gas\n1 2 x 4 5 gas\n", "line 2: column 3 must be a finite number, not 'x'"),
        ("x,y,z,width,mass\n1,2,3,4,5\n", "no column is named 'size h'"),
        ("x y z h mass\nkpc kpc kpc kpc K\n1 2 3 4 5\n", "line 2: the mass must have a unit like"),
        ("x[pc] y z h mass\nkpc kpc kpc kpc kg\n1 2 3 4 5\n", "line 2: x is in kpc here, but in pc above"),
        ("# x y z h mass\n# kpc kpc kpc kpc kg\n1 2 3 4 5\n", "line 1: this comment contradicts"),
        ("kpc kpc kpc kpc kg\n1 2 3 4 5\n", "line 1: column 1 is in pc by default"),
        ("1,2,,4,5,6\n1,2,3,4,5,6\n", "line 1: column 3 is empty"),
        ("x,y,z,h,mass\n1,2,3,4,5\n1,2,3,4,\n", "line 3: column 5 is empty"),
        ("1 2 3 4 5\n1 2 3 4 -1e-4\n", "line 2: the mass must not be negative"),
    ],
)
def test_bad_files(file, text, message):
    with pytest.raises(sp.FileFormatError, match=message):
        Particles.read(file(text))


@seeded
@given(
    rows=st.lists(st.lists(st.floats(1e-6, 1e6), min_size=5, max_size=5), min_size=1, max_size=6),
    separator=st.sampled_from([" ", "\t", ",", ", ", "   "]),
    exponent=st.sampled_from("eEdD"),
    mark=st.sampled_from("#;!"),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_spelling_gives_the_same_particles(file, rows, separator, exponent, mark, newline, encoding):
    text = header("x (m)", "y (m)", "z (m)", "h (m)", "mass (kg)").replace("#", mark)
    text += "".join(separator.join(f"{value:.17e}".replace("e", exponent) for value in row) + "\n" for row in rows)
    particles = Particles.read(file(text.replace("\n", newline), encoding))
    found = [particles.positions.si.value, particles.smoothing_lengths.si.value, particles.masses.si.value]
    np.testing.assert_array_equal(np.column_stack(found), rows)


@seeded
@given(place=st.integers(0, 140), length=st.integers(0, 5), inserted=st.text("0159.-e,;#:() \nxD", max_size=4))
def test_a_damaged_file_is_read_or_refused_by_name(file, place, length, inserted):
    text = header("x (pc)", "y (pc)", "z (pc)", "h (pc)", "mass (kg)") + ROWS
    path = file(text[:place] + inserted + text[place + length :])
    try:
        particles = Particles.read(path)
    except sp.FileFormatError as error:
        message = str(error)
    else:
        message = str(path)
        assert particles.masses.unit == u.kg
        assert np.isfinite(particle_rows(particles)).all()
    assert message.startswith(str(path))
