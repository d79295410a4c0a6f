"""Dust files, through the readers and through `skirtpol dust`."""

import contextlib
import io

import astropy.units as u
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skirtpol import cli, dust
from skirtpol.errors import FileFormatError, RunError, SkirtpolError, SkirtpolWarning
from skirtpol.formats.dust_kinds import dust_file_kind

KAPPA = u.cm**2 / u.g
ROWS = "0.5 1.5 0.1\n1 1.666 0.03114\n2 1.75 0\n"
CALLINDEX = """ ICOMP=11: a test
  0.1000 = grain radius (micron)
   20.00 = grain temperature (K)
     3 = number of wavelengths
  wave(um)      eps_1-1    eps_2      Re(n)-1     Im(n)
2.0E+00 2.0625E+00 0.0000E+00 7.5000E-01 0.0000E+00
1.0E+00 1.7746E+00 1.0376E-01 6.6600E-01 3.1140E-02
5.0E-01 1.2400E+00 3.0000E-01 5.0000E-01 1.0000E-01
"""
DUSTKAPPA = "# a test\n3\n2\n\n1 30 10 0.5\n4 3 1 0.1\n"
# Isotropic, with 1 cm²/g/sr, and with a different value in each element.
DUSTKAPSCATMAT = "1\n1\n3\n\n1 37.699112 12.566371 0\n\n0\n90\n180\n\n" + "1 -0.2 0.7 0.3 0.1 0.4\n" * 3
MUELLER = "# angle s11 s12 s33 s34\n" + "".join(f"{angle} 2 -0.4 0.6 0.2\n" for angle in (0, 90, 180))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "dust.txt").write_text(text, encoding="utf-8")
        return tmp_path / "dust.txt"

    return save


def read_mueller(path):
    return dust.read_mueller_table(path, opacity=1 * KAPPA, albedo=1)


@pytest.mark.parametrize(
    ("text", "density"),
    [
        (ROWS, None),
        ("# optool\n3 3.5\n" + ROWS, 3500),
        ("3\n" + "".join(reversed(ROWS.splitlines(keepends=True))), None),
        ("# @density = 3.5 g/cm^3\n# Columns are: lambda [micron], n, k\n" + ROWS, 3500),
        ("! the first row is repeated\n0.5 1.5 0.1\n" + ROWS, None),
        ("# Data: n and k\n# silicate n k\n" + ROWS, None),
        ("# lambda n k\n# A fine material\n" + ROWS, None),
        (CALLINDEX, None),
        (CALLINDEX.split("Im(n)\n")[1], None),
        ("k,note,N,Wavelength (nm)\n0.1,ok,1.5,500\n0.03114,,1.666,1000\n0,run 2,1.75,2000\n", None),
        ("lambda n k\n[mm] - -\n5e-4 1.5 0.1\n1e-3 1.666 0.03114\n2e-3 1.75 0\n", None),
        ("# wavenumber [1/cm]  n  k\n20000 1.5 0.1\n10000 1.666 0.03114\n5000 1.75 0\n", None),
        ("# Wavelength (nm), real part, imaginary part\n500 1.5 0.1\n1000 1.666 0.03114\n2000 1.75 0\n", None),
        ("wave eps1 eps2\n0.5 2.24 0.3\n1 2.7745863 0.10375848\n2 3.0625 0\n", None),
    ],
)
def test_optical_constants_in_every_layout(saved, text, density):
    assert dust_file_kind(saved(text)) == "constants"
    constants = dust.read_optical_constants(saved(text))
    assert constants.refractive_index([0.5, 1, 2] * u.um) == pytest.approx([1.5 + 0.1j, 1.666 + 0.03114j, 1.75])
    assert getattr(constants.density, "value", None) == pytest.approx(density)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 Format number\n2\n1 30\n4 3\n", [30, 0, 0]),
        ("2\n2\n4 3 1\n1 30 10\n", [30, 10, 0]),
        (DUSTKAPPA, [30, 10, 0.5]),
    ],
)
def test_dustkappa_formats(saved, text, expected):
    assert dust_file_kind(saved(text)) == "dustkappa"
    with pytest.warns(SkirtpolWarning, match="cannot polarize"):
        found = dust.read_dustkappa(saved(text)).properties(1 * u.um)
    assert [found.absorption.value, found.scattering.value, found.g] == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
def test_dustkapscatmat_keeps_order_signs_and_units(saved):
    mixture = dust.read_dustkapscatmat(saved(DUSTKAPSCATMAT))
    found = mixture.properties(1 * u.um)
    assert found.albedo == pytest.approx(0.25)
    assert found.scattering.value * mixture.mueller_matrix(1 * u.um, 45 * u.deg) == pytest.approx(
        [1, -0.2, 0.7, 0.3, 0.1, 0.4]
    )


@pytest.mark.parametrize(
    "text",
    [
        MUELLER,
        "0 2 -0.4 0.6 0.2\n180 2 -0.4 0.6 0.2\n",
        "180 2 -0.4 2 0.6 0.2 0.6\n0 2 -0.4 2 0.6 0.2 0.6\n",
        "S34,S33,S12,S11,theta [rad]\n0.2,0.6,-0.4,2,0\n0.2,0.6,-0.4,2,3.14159\n",
        "angle F11 -F12/F11 F22/F11 F33/F11 F34/F11 F44/F11\n0 2 .2 1 .3 .1 .3\n180 2 .2 1 .3 .1 .3\n",
        "lambda theta s11 s12 s33 s34\n1 0 2 -.4 .6 .2\n1 180 2 -.4 .6 .2\n2 0 1 0 0 0\n2 180 1 0 0 0\n",
    ],
)
def test_mueller_tables_in_every_layout(saved, text):
    assert dust_file_kind(saved(text)) == "mueller"
    matrix = read_mueller(saved(text)).mueller_matrix(1 * u.um, 45 * u.deg)
    assert 4 * np.pi * matrix == pytest.approx([1, -0.2, 1, 0.3, 0.1, 0.3])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (dust.read_optical_constants, "4 3.5\n" + ROWS, "line 1: 4 rows are announced, but the file has 3"),
        (dust.read_optical_constants, "3 3500\n" + ROWS, "line 1: the density must be"),
        (dust.read_optical_constants, CALLINDEX.rsplit("5.0E-01", 1)[0], "line 4: 3 rows are announced"),
        (dust.read_optical_constants, ROWS + "3 1.8", "line 4: 2 columns"),
        (dust.read_optical_constants, ROWS + "3 1.8 -0.1", "line 4: k must be zero or positive"),
        (dust.read_optical_constants, ROWS + "1.5 1.8 0", "line 4: the wavelengths must rise or fall"),
        (dust.read_optical_constants, "1 2 1e-03\n2 2 1e-04\n3 2 1e-05\n4 2 1e-0", "line 4: the file seems truncated"),
        (dust.read_optical_constants, "1 2 3 4\n", "line 1: 4 columns"),
        (dust.read_optical_constants, "lambda[furlong] n k\n" + ROWS, "cannot use the unit 'furlong'"),
        (dust.read_optical_constants, "# lambda_Ang n k\n" + ROWS, "no column is named wavelength"),
        (dust.read_optical_constants, "wavenumber n k\n" + ROWS, "needs a unit"),
        (dust.read_dustkappa, "4\n1\n1 2 3 4 5\n", "line 1: the format number must be 1 or 2 or 3, not 4"),
        (dust.read_dustkappa, DUSTKAPPA + "5 1 1 0\n", "2 wavelengths are announced, but the file has 3"),
        (dust.read_dustkappa, "3\n1\n1 2 3\n", "line 3: 3 columns, where format 3 has 4"),
        (dust.read_dustkappa, DUSTKAPPA.replace("4 3", "4 -3"), "line 6: opacities must be zero or positive"),
        (dust.read_dustkapscatmat, DUSTKAPSCATMAT[:-23], "truncated: it ends after 2 of 3 rows of the matrix"),
        (dust.read_dustkapscatmat, DUSTKAPSCATMAT.replace("1\n1\n3", "1\n2\n3"), "line 7: 1 columns"),
        (dust.read_dustkapscatmat, DUSTKAPSCATMAT + "1 0 0 0 0 0\n", "line 14: more rows follow"),
        (
            dust.read_dustkapscatmat,
            DUSTKAPSCATMAT.replace("-0.2", "-1.2"),
            "dust.txt: .* more than 100% at 0 deg at 1 um",
        ),
        (read_mueller, MUELLER.rsplit("180", 1)[0], "angles must run from 0 to 180 deg"),
        (read_mueller, MUELLER.replace("s12", "pol"), "no column is named S12"),
    ],
)
def test_bad_files_are_named(saved, read, text, message):
    with pytest.raises(FileFormatError, match=message):
        read(saved(text))


@pytest.mark.filterwarnings("error", "ignore::skirtpol.errors.SkirtpolWarning")
@settings(derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 12), st.text('0123456789 \n.,;-eD#="', max_size=4)), max_size=3
    )
)
@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("3 3.5\n" + ROWS, lambda path: dust.Spheres(dust.read_optical_constants(path), 0.1 * u.um)),
        (
            CALLINDEX,
            lambda path: dust.Spheres(dust.read_optical_constants(path, density=3 * u.g / u.cm**3), 0.1 * u.um),
        ),
        (DUSTKAPPA, dust.read_dustkappa),
        (DUSTKAPSCATMAT, dust.read_dustkapscatmat),
        (MUELLER, read_mueller),
    ],
    ids=["lnk", "callindex", "dustkappa", "dustkapscatmat", "mueller"],
)
def test_a_damaged_file_gives_a_message_or_usable_dust(saved, text, read, edits):
    for place, removed, added in edits:
        text = text[: int(place * len(text))] + added + text[int(place * len(text)) + removed :]
    with contextlib.suppress(SkirtpolError):
        dust_file_kind(saved(text))
        optics = read(saved(text))._optics(1e-6)
        assert np.isfinite([*optics.summary, *optics.matrix.flat]).all()
        assert 0 <= optics.scattering <= optics.extinction


@pytest.mark.filterwarnings("error", "ignore:.*lies in a narrow forward peak")
@pytest.mark.parametrize("radius", [1, 300])
def test_a_written_file_holds_what_runs_use(tmp_path, radius):
    grains, path = dust.Spheres(dust.material("silicate"), radius * u.um), tmp_path / "dustkapscatmat_test.inp"
    grains.write_dustkapscatmat(path, [2, 1] * u.um)
    # Read as RADMC-3D does: as a stream of numbers, with Z11 integrated by the trapezoidal rule.
    numbers = np.array(" ".join(line for line in path.read_text().splitlines() if line[:1] != "#").split(), dtype=float)
    count = int(numbers[2])
    assert numbers[:2].tolist() == [1, 2]
    wavelength, absorption, scattering, g = numbers[3:7]
    angles, matrix = np.radians(numbers[11 : 11 + count]), numbers[11 + count :].reshape(2, count, 6)[0]
    used = grains._optics(1e-6)
    assert [wavelength, absorption + scattering, scattering] == pytest.approx(
        [1, 10 * used.extinction, 10 * used.scattering]
    )
    sideways = scattering * used.normalized_at(angles)[angles > 1]
    assert np.abs((matrix[angles > 1] - sideways) / sideways[:, :1]).max() < 1e-3
    assert 2 * np.pi * np.trapezoid(matrix[:, 0], -np.cos(angles)) == pytest.approx(scattering, rel=1e-3)
    again = dust.read_dustkapscatmat(path).properties(1 * u.um)
    assert [again.absorption.value, again.scattering.value, again.g] == pytest.approx([absorption, scattering, g])
    with pytest.raises(RunError, match="exists"):
        grains.write_dustkapscatmat(path, 1 * u.um)


def command(capsys, *arguments):
    status = cli.main(["dust", *map(str, arguments)])
    output = capsys.readouterr()
    if status:
        assert (status, output.out) == (2, "")
        return None, output.err
    assert output.out.startswith("wavelength_um,kappa_ext_cm2_g,albedo,g,polarization_90\n")
    return np.loadtxt(io.StringIO(output.out), delimiter=",", skiprows=1), output.err


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("text", "options", "expected", "notice"),
    [
        ("3 3.5\n" + ROWS, ["--size", 1], [1, 4752.25, 0.647479, 0.629607, 0.271831], ""),
        (CALLINDEX, ["--sizes", 1, 1, 3.5, "--density", 7], [1, 4752.25 / 2, 0.647479, 0.629607, 0.271831], ""),
        (DUSTKAPPA, [], [1, 40, 0.25, 0.5, 0], "cannot polarize"),
        (DUSTKAPSCATMAT, [], [1, 16 * np.pi, 0.25, 0, 0.2], ""),
        (MUELLER, ["--opacity", 5, "--albedo", 0.5], [1, 5, 0.5, 0, 0.2], ""),
        (MUELLER, [], [1, np.nan, np.nan, 0, 0.2], "holds only a matrix"),
    ],
)
def test_the_command_takes_every_kind_of_file(capsys, saved, text, options, expected, notice):
    row, messages = command(capsys, saved(text), "--wavelength", 1, *options)
    assert row == pytest.approx(expected, rel=3e-6, nan_ok=True)
    assert notice in messages if notice else not messages


def test_the_command_writes_what_it_prints(capsys, tmp_path):
    grains = ["silicate", "--sizes", 0.01, 1, 3, "--porosity", 0.25, "--rule", "maxwell-garnett"]
    rows, _ = command(capsys, *grains, "--wavelength", 2, 0.55, "--write", tmp_path / "written.inp")
    porous = dust.Composite([dust.material("silicate")], porosity=0.25, rule="maxwell-garnett")
    expected = dust.Spheres(porous, dust.PowerLaw(0.01 * u.um, 1 * u.um, slope=3)).properties([2, 0.55] * u.um)
    assert rows[:, 1] == pytest.approx(expected.extinction.value)
    assert command(capsys, tmp_path / "written.inp", "--wavelength", 2, 0.55)[0] == pytest.approx(rows, rel=2e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["zubko", "--wavelength", 1, 20000], "20000 um is outside"),
        (["zubko", "--wavelength", "nan"], "must be finite"),
        (["zubko", "--wavelength", 1, "--size", 1], "--size does not apply"),
        (["zubco", "--wavelength", 1], "neither a file nor one of mrn, zubko"),
        (["silicate", "--wavelength", 1], "with --size or --sizes"),
        (["silicate", "--wavelength", 1, "--size", -1], "--size must be positive"),
        (["silicate", "--wavelength", 1, "--size", 1e6], "the limit is 200000"),
    ],
)
def test_mistakes_on_the_command_line(capsys, arguments, message):
    assert message in command(capsys, *arguments)[1]
