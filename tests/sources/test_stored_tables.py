import os
import struct

import astropy.units as u
import numpy as np
import pytest
from stab_writing import write_power_laws, write_stab

import skirtpol as sp
from skirtpol.formats.stored_tables import read_stored_table, resource

AXES = {"Z(1)": [0.001, 0.01, 0.04], "t(yr)": [1e6, 1e10]}


def test_the_layout(tmp_path):
    """The bytes are spelt out here, so that the writer of the other tests is not the only witness."""
    head = (
        b"SKIRT X\n" + struct.pack("<2Q", 0x010203040A0BFEFF, 2) + b"a       lambda  m       m       log     lin     "
    )
    head += struct.pack("<Q2dQ3dQ", 2, 1, 2, 3, 10, 20, 30, 2) + b"Qabs    g       1       1       log     lin     "
    (tmp_path / "t.stab").write_bytes(head + struct.pack("<12d", *range(12)) + b"STABEND\n")
    table = read_stored_table(tmp_path / "t.stab")
    assert [(axis.label, axis.logarithmic) for axis in table.axes] == [("a(m)", True), ("lambda(m)", False)]
    assert table.quantity("g(1)").values.tolist() == [[1, 3], [5, 7], [9, 11]]
    with pytest.raises(sp.FileFormatError, match=r"t.stab: the table holds Qabs\(1\), g\(1\), where Qsca"):
        table.quantity("Qsca(1)")


def test_a_cut_file_is_named(tmp_path):
    whole = write_power_laws(tmp_path / "whole.stab", AXES).read_bytes()
    for size in set(range(0, len(whole), 4)) - {len(whole) - 8}:
        (tmp_path / "cut.stab").write_bytes(whole[:size])
        with pytest.raises(sp.FileFormatError, match=r"cut\.stab: (not a|the table is)"):
            sp.SpectrumFamily.read(tmp_path / "cut.stab")


@pytest.mark.parametrize("item", [b"\xff" * 8, struct.pack("<d", np.inf)])
def test_damage_anywhere_is_named(tmp_path, item):
    whole = write_power_laws(tmp_path / "whole.stab", AXES).read_bytes()
    for start in range(0, len(whole), 8):
        (tmp_path / "bad.stab").write_bytes(whole[:start] + item + whole[start + 8 :])
        with pytest.raises(sp.FileFormatError, match=r"bad\.stab: "):
            sp.SpectrumFamily.read(tmp_path / "bad.stab")


def test_negative_luminosities_and_repeated_wavelengths(tmp_path):
    path = write_stab(tmp_path / "s.stab", {"lambda(m)": [1e-6, 2e-6, 2e-6, 3e-6]}, {"Llambda(W/m)": [1, 2, -1, 4]})
    with pytest.warns(sp.SkirtpolWarning, match="1 negative luminosities count as zero"):
        spectrum = sp.SpectrumFamily.read(path).spectrum()
    np.testing.assert_allclose(spectrum.values.to_value(u.W / u.m), [1, 2, 0, 4])


def test_resources_are_found_below_the_folders(tmp_path, monkeypatch):
    path = write_power_laws(tmp_path / "b" / "Core" / "SEDFamily" / "FSPSSEDFamily_Kroupa.stab", AXES)
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "loop").symlink_to(tmp_path / "a")
    monkeypatch.setenv("SKIRTPOL_RESOURCES", f"{tmp_path / 'a'}{os.pathsep}{tmp_path / 'b'}")
    assert resource("FSPSSEDFamily_Kroupa") == path
    family = sp.SpectrumFamily.read("FSPSSEDFamily_Kroupa")
    assert family.per.to_value(u.kg) == pytest.approx(1.9891e30)
    spectrum = family.spectrum(metallicity=0.02, age=3 * u.Myr)
    assert spectrum.values[2].to_value(u.W / u.m) == pytest.approx(20 * 3**2, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("MappingsSEDFamily", "Core"),
        ("BpassSEDFamily_Chabrier300", "BPASS"),
        ("ToddlersSEDFamily_SFRNormalized_SB99_kroupa100_sin_Dust_lr_10Myr", "TODDLERS"),
        ("ToddlersSEDFamily_Cloud_BPASS_chab100_bin_Dust_lr", "TODDLERS_Cloud_BPASS_chab100"),
    ],
)
def test_a_missing_table_is_named_with_its_pack(tmp_path, monkeypatch, name, pack):
    monkeypatch.delenv("SKIRTPOL_RESOURCES", raising=False)
    with pytest.raises(sp.ModelError, match=f"{name}.stab is needed: set SKIRTPOL_RESOURCES .* pack {pack}$"):
        sp.SpectrumFamily.read(name)
    monkeypatch.setenv("SKIRTPOL_RESOURCES", str(tmp_path))
    with pytest.raises(sp.ModelError, match=f"{name}.stab, of SKIRT's resource pack {pack}, is not in"):
        sp.SpectrumFamily.read(name)
    monkeypatch.setenv("SKIRTPOL_RESOURCES", str(tmp_path / "typo"))
    with pytest.raises(sp.ModelError, match=r"typo', which is not a folder"):
        sp.SpectrumFamily.read(name)
