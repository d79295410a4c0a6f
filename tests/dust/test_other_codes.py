"""Optical constants as other codes keep them, and files as RADMC-3D needs them."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

from skirtpol import FileFormatError, ModelError, SkirtpolWarning, dust
from skirtpol.formats.dust_kinds import dust_file_kind

INPUTS = Path(__file__).parent / "inputs"
ROWS = "0.5 1.6 0.02\n1.0 1.6 0.03\n2.0 1.5 0.04\n"
POLARIS = (INPUTS / "polaris_layout.nk").read_text()

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*lies in a narrow forward peak")


def read(folder, text):
    (folder / "solid.txt").write_text(text)
    assert dust_file_kind(folder / "solid.txt") == "constants"
    return dust.read_optical_constants(folder / "solid.txt")


@pytest.mark.parametrize(
    ("text", "density"),
    [
        (POLARIS, 3000),
        (POLARIS.replace("test solid", "0.1 micron, a=1 (2003, 598, 1026)"), 3000),
        (POLARIS.replace("test solid", ""), 3000),
        ((INPUTS / "mcfost_layout.dat").read_text(), 3200),
        ("3.0 100.\n" + ROWS, 3000),  # as many rows as the density
        ("2 1500\n\n" + ROWS, 2000),
        ("0.8 25\n\n" + ROWS, 800),
        ("3.0 19.3\n\n" + ROWS, 19300),  # a .lnk file of gold
        ((INPUTS / "dusty_layout.nk").read_text(), None),
        ("2 samples\n1 2 3\n\n>\n" + ROWS, None),
        ("=====\nData from A Journal (1997), 476, 199\n wavelength n k\n (micron) (-) (-)\n" + ROWS, None),
        ("lambda n k\n(nm) (-) (-)\n>\n500 1.6 0.02\n1000 1.6 0.03\n2000 1.5 0.04\n", None),
    ],
)
def test_layouts(tmp_path, text, density):
    constants = read(tmp_path, text)
    assert constants.wavelengths.value == pytest.approx([0.5e-6, 1e-6, 2e-6])
    assert constants.n + 1j * constants.k == pytest.approx([1.6 + 0.02j, 1.6 + 0.03j, 1.5 + 0.04j])
    assert getattr(constants.density, "value", None) == pytest.approx(density)


@pytest.mark.parametrize("spelling", ["Re(n)-1", "[Re(m)-1]"])
def test_photon_energies(tmp_path, spelling):
    constants = read(tmp_path, (INPUTS / "energy_column.txt").read_text().replace("Re(n)-1", spelling))
    assert constants.wavelengths.value == pytest.approx(1.239842e-6 / np.array([0.5, 1, 3]))
    assert constants.n + 1j * constants.k == pytest.approx([1.6 + 0.02j] * 3)


@pytest.mark.parametrize(
    ("text", "notice", "microns", "n"),
    [
        ((INPUTS / "extra_row.lnk").read_text(), "line 5: 3 rows are", [0.5, 0.9, 2, 100], [1.6, 1.6, 1.5, 1.5]),
        ((INPUTS / "repeated_wavelength.lnk").read_text(), "line 4: .* repeated", [0.5, 0.9, 2], [1.6, 1.605, 1.5]),
        ("1 1.1 0\n2 1.2 0\n0.3 1.3 0\n4 1.4 0\n", "line 3: .* left out", [1, 2, 4], [1.1, 1.2, 1.4]),
        ("1 1.1 0\n20 1.2 0\n3 1.3 0\n4 1.4 0\n", "line 2: .* left out", [1, 3, 4], [1.1, 1.3, 1.4]),
        ("4 1.4 0\n30 1.3 0\n2 1.2 0\n1 1.1 0\n", "line 2: .* left out", [4, 2, 1], [1.4, 1.2, 1.1]),
    ],
)
def test_small_flaws_are_named(tmp_path, text, notice, microns, n):
    with pytest.warns(SkirtpolWarning, match=notice):
        constants = read(tmp_path, text)
    assert constants.wavelengths.value * 1e6 == pytest.approx(microns)
    assert constants.n == pytest.approx(n)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POLARIS.replace("3 1 1", "4 1 1"), "line 7: 4 rows are announced"),
        (POLARIS.replace(" 3000 ", " 3.0 "), "line 7: the density, the fourth number"),
        ("4 2200\n" + ROWS, "line 1: the density must be"),
        ("E n k\n" + ROWS, "needs a unit"),
        (ROWS + ROWS, "line 4: the wavelengths must rise or fall"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(FileFormatError, match=message):
        read(tmp_path, text)


def grains(radius):
    return dust.Spheres(dust.material("silicate"), radius * u.um)


def numbers(path):
    return np.array(" ".join(line for line in path.read_text().splitlines() if line[:1] != "#").split(), dtype=float)


def test_radmc3d_gets_five_angles_and_two_wavelengths(tmp_path):
    path = tmp_path / "dustkapscatmat_a.inp"
    with pytest.raises(ModelError, match="at least 5 angles, not 4"):
        dust.electrons().write_dustkapscatmat(path, [1, 2] * u.um, angles=[0, 60, 120, 180] * u.deg)
    assert not list(tmp_path.iterdir())
    with pytest.warns(SkirtpolWarning, match="needs two wavelengths"):
        dust.pinte().write_dustkapscatmat(path, 1 * u.um)
    written = numbers(path)
    assert written[[1, 3, 7]].tolist() == [2, 1, 1.001]
    assert written[4:7].tolist() == written[8:11].tolist()


def test_a_forward_peak_gets_its_angles_beside_it(tmp_path):
    path, grid = tmp_path / "dustkapscatmat_a.inp", tmp_path / "scattering_angular_grid.inp"
    grains(0.01).write_dustkapscatmat(path, [1, 2] * u.um)
    assert not grid.exists()
    grains(10).write_dustkapscatmat(path, [1, 2] * u.um, overwrite=True)
    assert numbers(grid).tolist() == [1, 431, *numbers(path)[11 : 11 + 431]]
    grains(20).write_dustkapscatmat(tmp_path / "dustkapscatmat_b.inp", [1, 2] * u.um)

    grid.write_text("1\n3\n0\n33.33\n180\n")
    with pytest.warns(SkirtpolWarning, match="lacks angles"):
        grains(10).write_dustkapscatmat(tmp_path / "dustkapscatmat_c.inp", [1, 2] * u.um)
    assert numbers(grid).tolist() == [1, 3, 0, 33.33, 180]
    grains(10).write_dustkapscatmat(path, [1, 2] * u.um, overwrite=True)
    assert numbers(grid).tolist() == [1, 432, *sorted([33.33, *numbers(path)[11 : 11 + 431]])]
