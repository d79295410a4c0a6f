"""The built-in mixtures, against figures computed independently from the same inputs."""

import importlib.util
import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

from skirtpol import dust
from skirtpol.dust.library import DATA
from skirtpol.errors import ModelError

# µm, cm² per H, albedo, g, -S12/S11 and S34/S11 at 90°
REFERENCE = [
    (dust.zubko, 0.28, 9.483e-22, 0.506, 0.496, 0.252, 0.252),
    (dust.zubko, 0.44, 5.792e-22, 0.534, 0.473, 0.348, 0.358),
    (dust.zubko, 0.55, 4.325e-22, 0.544, 0.433, 0.399, 0.366),
    (dust.zubko, 1.0, 1.581e-22, 0.460, 0.256, 0.706, 0.331),
    (dust.mrn, 0.44, 6.745e-22, 0.554, 0.487, 0.356, 0.328),
    (dust.mrn, 0.55, 5.247e-22, 0.550, 0.451, 0.340, 0.333),
    (dust.mrn, 0.9, 2.682e-22, 0.510, 0.307, 0.532, 0.435),
]


@pytest.mark.parametrize("row", REFERENCE)
def test_reference_figures(row):
    make, wavelength, cross_section, *rest = row
    mixture = make()
    found = mixture.properties(wavelength * u.um)
    matrix = mixture.mueller_matrix(wavelength * u.um, 90 * u.deg)
    assert (found.extinction * mixture.mass_per_hydrogen).to_value("cm2") / cross_section == pytest.approx(1, abs=0.002)
    assert [found.albedo, found.g, found.polarization_90, matrix[4] / matrix[0]] == pytest.approx(rest, abs=0.0015)


def test_dust_mass_per_hydrogen_atom():
    assert dust.zubko().mass_per_hydrogen.to_value(u.g) / 1.441e-26 == pytest.approx(1, abs=5e-4)
    volume = 4 / 3 * np.pi * 2 * (0.25e-4**0.5 - 0.005e-4**0.5)
    expected = volume * (3.5 * 10**-25.11 + 2.24 * 10**-25.13)
    assert dust.mrn().mass_per_hydrogen.to_value(u.g) / expected == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", ["mrn", "zubko"])
def test_tables_match_their_script_between_rows_and_angles(name):
    spec = importlib.util.spec_from_file_location("tabulate", Path(__file__).parents[2] / "tools" / "tabulate_dust.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    angles = np.radians(np.arange(0.3, 180, 3.7))
    components, mixture = getattr(script, name)(), getattr(dust, name)()
    scattered = np.exp(np.random.default_rng(1).uniform(np.log(0.05), np.log(1000), 40))
    for wavelength in [0.05, 0.2175, 3.29, 6.2, 9.7, 11.52, 1000, 2345, 1e4, *scattered]:
        exact, found = script.mixture_row(components, wavelength * 1e-6, angles), mixture.properties(wavelength * u.um)
        assert [found.absorption.si.value, found.scattering.si.value] == pytest.approx(exact[:2], rel=2e-3, abs=0)
        matrix = mixture.mueller_matrix(wavelength * u.um, angles * u.rad)
        assert np.abs((matrix - exact.matrix) / exact.matrix[:, :1]).max() < 2e-3


def test_tables_are_small():
    assert sum(path.stat().st_size for path in DATA.iterdir()) < 10e6


@pytest.mark.parametrize(
    ("make", "wavelength", "span"),
    [
        (dust.zubko, 0.009, "from 0.01 um to 10000 um"),
        (dust.mrn, 10001, "from 0.01 um to 10000 um"),
        (dust.pinte, 0.55, "only at 1 um"),
        (dust.electrons, 1e-4, "from 0.001 um upwards"),
    ],
)
def test_outside_the_range_is_an_error(make, wavelength, span):
    with pytest.raises(ModelError, match=f"wavelength {wavelength} um is outside .* defined {span}"):
        make().properties(wavelength * u.um)


@pytest.mark.parametrize("make", [dust.zubko, dust.mrn, dust.pinte, dust.electrons])
def test_mixtures_survive_pickling(make):
    assert pickle.loads(pickle.dumps(make())).properties(1000 * u.nm).g == pytest.approx(make().properties(1 * u.um).g)


def test_draines_silicate():
    assert dust.material("silicate").refractive_index(123984 * u.um) == pytest.approx(3.435 + 1.119e-3j)
    with pytest.raises(ModelError, match="one of silicate"):
        dust.material("ice")
