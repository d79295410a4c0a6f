import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from scipy.integrate import quad
from ski_writing import DUST, Tag, read_with_notices, simulation
from stab_writing import write_stab

import skirtpol as sp
from skirtpol.dust.mixture import MixtureView

RADII, WAVELENGTHS = np.geomspace(1e-10, 1e-5, 6), np.geomspace(1e-8, 1e-2, 4)
DUSTEM = [f"DustEM_{name}_" for name in ("aOlM5", "aPyM5", "CM20", "aSil", "Gra", "PAH0_DL07", "PAH1_DL07")]
DRAINE = [f"Draine{name}" for name in ("Silicate", "Graphite", "NeutralPAH", "IonizedPAH")]
OPACITY = u.m**2 / u.kg


@pytest.fixture(autouse=True)
def resources(tmp_path, monkeypatch):
    """Q_abs = a / λ, so that κ_abs = 3 / (4 ρ λ) for any sizes; Q_sca = 1; and g rises by 0.1 for each decade of a."""
    monkeypatch.setenv("SKIRTPOL_RESOURCES", str(tmp_path))
    ones = np.ones((len(RADII), len(WAVELENGTHS)))
    values = {"Qabs(1)": np.outer(RADII, 1 / WAVELENGTHS), "Qsca(1)": ones, "g(1)": ones * np.arange(6)[:, None] / 10}
    for name in DUSTEM + DRAINE:
        write_stab(tmp_path / f"{name}OpticalProps.stab", {"a(m)": RADII, "lambda(m)": WAVELENGTHS}, values, ["g"])


def moment(law, power, low, high):
    return quad(lambda x: law(np.exp(x)) * np.exp(x * (power + 1)), np.log(low), np.log(high), epsabs=0, limit=200)[0]


def test_sums_over_sizes():
    sizes = sp.dust.PowerLaw(0.01 * u.um, 1 * u.um)
    grains = sp.dust.TabulatedGrains.read("DustEM_Gra_OpticalProps", sizes, density=2 * u.g / u.cm**3)
    found, area, volume = grains.properties(0.5 * u.um), *(moment(lambda a: a**-3.5, n, 1e-8, 1e-6) for n in (2, 3))
    assert found.absorption.to_value(OPACITY) == pytest.approx(0.75 / 2000 / 5e-7)
    assert found.scattering.to_value(OPACITY) == pytest.approx(0.75 / 2000 * area / volume)
    assert found.g == pytest.approx(moment(lambda a: a**-3.5 * (np.log10(a) / 10 + 1), 2, 1e-8, 1e-6) / area)
    assert not grains.mueller_matrix(0.5 * u.um, [30, 90] * u.deg)[:, 1].any()
    small, large = MixtureView(grains).populations(np.array([5e-7]), 2)
    share = (0.1**0.5 - 0.1) / 0.9
    assert (small.mass_fraction, small.absorption[0] / 750) == pytest.approx((share, share), rel=5e-3)
    assert small.absorption + large.absorption == pytest.approx(750)


def test_grains_beyond_the_table_and_bad_tables(tmp_path):
    sizes, density = sp.dust.PowerLaw(1 * u.um, 100 * u.um, slope=4), 1 * u.g / u.cm**3
    with pytest.warns(sp.SkirtpolWarning, match="50% of the grains' mass lies outside the table's radii"):
        sp.dust.TabulatedGrains.read("DustEM_Gra_OpticalProps", sizes, density=density)
    path = write_stab(tmp_path / "x.stab", {"lambda(m)": [1, 2], "a(m)": [1, 2]}, {"Qabs(1)": np.ones((2, 2))})
    with pytest.raises(sp.FileFormatError, match=r"x.stab: the table's axes are lambda\(m\),a\(m\)"):
        sp.dust.TabulatedGrains.read(path, sizes, density=density)
    (tmp_path / "DustEM_CM20_OpticalProps.stab").unlink()
    with pytest.raises(sp.ModelError, match=r"DustEM_CM20_OpticalProps\.stab, of SKIRT's resource pack Core"):
        sp.dust.themis()


def test_the_masses_of_the_models():
    """Jones et al. 2017 have a dust-to-hydrogen ratio of 0.0074, and Draine et al. 2007 one of 0.0104."""
    themis, draine_li = sp.dust.themis(), sp.dust.draine_li()
    assert MixtureView(themis).particle_mass / constants.m_p.value == pytest.approx(0.0074)
    assert MixtureView(draine_li).particle_mass / constants.m_p.value == pytest.approx(0.0104, rel=0.015)
    volume = (0.0051 / 2190 + 0.0006 / 1510 + 0.0017 / 1600) / 0.0074
    assert themis.properties(1 * u.um).absorption.to_value(OPACITY) == pytest.approx(0.75e6 * volume)
    assert len(MixtureView(draine_li).populations(np.array([1e-6]), 3)) == 15


def test_the_volumes_of_weingartner_and_draine():
    """Their Table 1 has 1.322 times 2.98e-27 cm³ of silicate, and 1.092 times 2.07e-27 cm³ of carbon, for each H."""
    model = sp.dust.weingartner_draine()
    silicate, *carbon = np.array(model.mass_fractions) * MixtureView(model).particle_mass * 1e3
    assert silicate / 3 == pytest.approx(1.322 * 2.98e-27, rel=0.02, abs=0)
    assert sum(carbon) / 2.24 == pytest.approx(1.092 * 2.07e-27, rel=0.02, abs=0)
    assert sum(carbon[1:]) == pytest.approx(6e-5 * 1.9944e-23, rel=0.03, abs=0)  # the rest lies beyond the PAHs' radii


RANGE = {"minSize": "1 nm", "maxSize": "1 micron"}
LOG_NORMAL = RANGE | {"centroid": "20 nm", "width": 0.7}
LAWS = {
    "LogNormal": (LOG_NORMAL, lambda a: np.exp(-(np.log(a / 2e-8) ** 2) / 0.98) / a),
    "HirashitaLogNormal": (LOG_NORMAL, lambda a: np.exp(-(np.log(a / 2e-8) ** 2) / 0.98) / a**4),
    "ModifiedLogNormal": (
        LOG_NORMAL | {"secondMixingParameter": 4},
        lambda a: np.exp(-(np.log(a / 2e-8) ** 2) / 0.98) / a * (10 + np.log10(a)),
    ),
    "ModifiedPowerLaw": (
        RANGE | {"strengthCurvature": -2, "scaleCurvature": "50 nm", "scaleExponentialDecay": "0.2 micron"},
        lambda a: a**-3.5 / (1 + a / 2.5e-8) * np.exp(-((max(a - 1e-7, 0) / 2e-7) ** 3)),
    ),
    "List": ({"sizes": "1 nm, 1 micron", "sizeDistributionValues": "1e9, 1"}, lambda a: 1e-12 / a**3),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_configurable_mix_with_each_law(tmp_path, name):
    attributes, law = LAWS[name]
    population = Tag(
        "GrainPopulation",
        normalizationType="FactorOnSizeDistribution",
        factorOnSizeDistribution=2,
        composition=Tag("DustEmGrainComposition", grainType="PAH1DL07"),
        sizeDistribution=Tag(f"{name}GrainSizeDistribution", **attributes),
    )
    mix = Tag("ConfigurableDustMix", populations=[population])
    model, notices = read_with_notices(tmp_path, simulation(media=DUST.but(materialMix=mix)))
    mixture, area, volume = model.simulation.media.media[0].mixture, *(moment(law, n, 1e-9, 1e-6) for n in (2, 3))
    assert MixtureView(mixture).particle_mass == pytest.approx(2 * 4 / 3 * np.pi * 2240 * volume, rel=1e-4, abs=0)
    assert mixture.properties(1 * u.um).scattering.to_value(OPACITY) == pytest.approx(0.75 / 2240 * area / volume, 1e-4)
    assert ["cannot polarize" in notice for notice in notices] == [True]
    with pytest.raises(sp.FileFormatError, match="cannot polarize"):
        read_with_notices(
            tmp_path, simulation(media=DUST.but(materialMix=mix.but(scatteringType="SphericalPolarization")))
        )


def test_the_named_mixes_of_a_ski_file(tmp_path):
    mean = {"sigmaabs(m2/H)": [3e-26] * 2, "sigmasca(m2/H)": [1e-26] * 2, "g(1)": [0.5] * 2, "mu(kg/H)": [2e-29] * 2}
    write_stab(tmp_path / "MeanInterstellarOpticalProps.stab", {"lambda(m)": [1e-8, 1e-3]}, mean)
    mixes = {
        Tag("ThemisDustMix"): sp.dust.themis(),
        Tag("DraineLiDustMix"): sp.dust.draine_li(),
        Tag("WeingartnerDraineDustMix", environment="SMC"): sp.dust.weingartner_draine("smc"),
        None: sp.dust.HenyeyGreenstein(opacity=2000 * OPACITY, albedo=0.25, g=0.5),
    }
    model = read_with_notices(tmp_path, simulation(media=[DUST.but(materialMix=mix) for mix in mixes]))[0]
    for medium, expected in zip(model.simulation.media.media, mixes.values(), strict=True):
        assert u.allclose(medium.mixture.properties(1 * u.um).scattering, expected.properties(1 * u.um).scattering)
