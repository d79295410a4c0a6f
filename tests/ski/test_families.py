"""Each family has a table that is a product of powers, so a column in the wrong place or unit shows."""

import re

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from scipy.integrate import quad
from ski_writing import CAMERA, DUST, STAR, Tag, cube, read_with_notices, simulation
from stab_writing import write_power_laws, write_stab

import skirtpol as sp
from skirtpol import cli
from skirtpol.loaders.ski import write_skirt_output

SSP = {"Z(1)": [0.01, 0.1], "t(yr)": [1e8, 1e10]}
REGIONS = {"Z(1)": [0.01, 0.1], "logC(1)": [2, 7], "P(Pa)": [1.380649e-13, 1e-9], "fPDR(1)": [0.1, 1]}
CLOUDS = {"Z(1)": [0.01, 0.1], "SFE(1)": [0.01, 0.2], "n_cl(1/cm3)": [10, 100]}
ATMOSPHERES = {"Z(1)": [0.01, 0.1], "Teff(K)": [3500, 50_000], "g(m/s2)": [0.01, 1000]}
BINS = Tag("LogBorderWavelengthGrid", minWavelength="0.5 micron", maxWavelength="4 micron", numWavelengthBins=3)
# The element, its table and axes, the columns after x, y, z and h, and L_λ at 1 µm in W/m.
FAMILIES = [
    (Tag("BruzualCharlotSEDFamily"), "BruzualCharlotSEDFamily_Chabrier_lr", SSP, "7 0.02 3e8", 7 * 2 * 9),
    (Tag("FSPSSEDFamily", imf="Kroupa"), "FSPSSEDFamily_Kroupa", SSP, "7 0.02 3e8", 126),
    (Tag("BpassSEDFamily", resolution="Downsampled"), "BpassSEDFamily_Chabrier300_downsampled", SSP, "7 .02 3e8", 126),
    (Tag("Starburst99SEDFamily"), "Starburst99SEDFamily", SSP, "7 0.02 3e8", 126),
    (Tag("MarastonSEDFamily"), "MarastonSEDFamily_Kroupa", SSP, "7 0.05 3e8", 7 * 5 * 100),
    (Tag("FileSSPSEDFamily", filename="own"), "own", SSP, "7 0.02 3e8", 126),
    (
        Tag("FileSSPSEDFamily", filename="own.stab", hasIonizationParameter=True),
        "own",
        SSP | {"U(1)": [1, 9]},
        "7 0.02 3e8 2",
        126 * 8,
    ),
    (Tag("FileIndexedSEDFamily", filename="own"), "own", {"index(1)": [1, 9]}, "3\n0 0 0 1 -1", 3),
    (Tag("MappingsSEDFamily"), "MappingsSEDFamily", REGIONS, "7 0.02 6 1.380649e-12 0.2", 7 * 2 * 9 * 1e3 * 16),
    (
        Tag("ToddlersSEDFamily", includeDust=False, sfrPeriod="Period30Myr"),
        "ToddlersSEDFamily_SFRNormalized_SB99_kroupa100_sin_noDust_lr_30Myr",
        CLOUDS,
        "0.02 0.03 50 7",
        2 * 9 * 125 * 7,
    ),
    (
        Tag("ToddlersSEDFamily", sedMode="Cloud", stellarTemplate="BPASSChab300Bin", resolution="High"),
        "ToddlersSEDFamily_Cloud_BPASS_chab300_bin_Dust_hr",
        {"time(Myr)": [1, 30], **CLOUDS, "M_cl(Msun)": [1e5, 1e7]},
        "11e6 0.02 0.03 50 2e5 7",
        11 * 4 * 27 * 625 * 32 * 7,
    ),
    (
        Tag("CastelliKuruczSEDFamily"),
        "CastelliKuruczSEDFamily",
        ATMOSPHERES,
        "3 0.02 10500 0.1",
        4 * np.pi * 9e6 * 2 * 9 * 100**3,
    ),
]


@pytest.fixture(autouse=True)
def resources(tmp_path, monkeypatch):
    monkeypatch.setenv("SKIRTPOL_RESOURCES", str(tmp_path))


def stars(folder, family, columns, header="", **options):
    (folder / "stars.txt").write_text(f"{header}0 0 0 1e-5 {columns}\n")
    return Tag("ParticleSource", filename="stars.txt", sedFamily=family, **options)


def test_the_command_line_names_the_resources(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("SKIRTPOL_RESOURCES")
    (packs := tmp_path / "packs").mkdir()
    write_stab(packs / "SunSED.stab", {"lambda(m)": [1e-7, 1e-5]}, {"Llambda(W/m)": [1.0, 1.0]})
    (path := tmp_path / "model.ski").write_text(simulation(sources=STAR.but(sed=Tag("SunSED")), media=None).text())
    assert cli.main(["run", str(path), "-o", str(tmp_path / "out"), "--packets=100", "--resources", str(packs)]) == 0
    assert cli.main(["check", str(path), "--resources", str(tmp_path), "--resources", str(packs)]) == 0
    assert cli.main(["check", str(path)]) == cli.main(["check", str(path), "--resources", "nowhere"]) == 2
    assert re.search(r"SunSED.stab is needed.*\n.*not 'nowhere'", capsys.readouterr().err)


def light_of(model):
    source = model.simulation.sources[0]
    return getattr(source, "source", source).specific_luminosity(1 * u.um).to_value(u.W / u.m)


@pytest.mark.parametrize(
    ("family", "table", "axes", "columns", "expected"), FAMILIES, ids=[f[0].name for f in FAMILIES]
)
def test_columns_and_scalings(tmp_path, family, table, axes, columns, expected):
    write_power_laws(tmp_path / f"{table}.stab", axes, "Flambda(W/m2/m)" if axes is ATMOSPHERES else "Llambda(W/m)")
    model, notices = read_with_notices(tmp_path, simulation(sources=stars(tmp_path, family, columns), media=None))
    assert light_of(model) == pytest.approx(expected, rel=1e-5)
    assert len(notices) == (family.name.startswith(("Maraston", "Castelli")))


def test_units_in_the_header_and_columns_between(tmp_path):
    write_power_laws(tmp_path / "MappingsSEDFamily.stab", REGIONS)
    names = "x (pc), y (pc), z (pc), h (pc), vx (km/s), vy (km/s), vz (km/s), sigma (km/s), mass (Msun), SFR (kg/s)"
    names += ", Z (1), logC (1), P (K/m3), f (1)"
    header = "".join(f"# column {number}: {name}\n" for number, name in enumerate(names.split(", "), 1))
    options = {"importVelocity": True, "importVelocityDispersion": True, "importCurrentMass": True}
    source = stars(tmp_path, Tag("MappingsSEDFamily"), "-200 0 0 9 5 6.303077e22 0.02 6 1e11 0.2", header, **options)
    model, notices = read_with_notices(tmp_path, simulation(sources=source, media=None, wavelengths=BINS))
    assert light_of(model) == pytest.approx(2 * 9 * 1e3 * 16, rel=1e-5)
    assert "Velocities are passed over" in notices[0]


@pytest.mark.parametrize(
    ("sed", "table", "axes"),
    [
        (Tag("SunSED"), "SunSED", {}),
        (Tag("BruzualCharlotSED", age="1 Gyr"), "BruzualCharlotSEDFamily_Chabrier_hr", SSP),
        (Tag("MappingsSED"), "MappingsSEDFamily", REGIONS),
        (Tag("CastelliKuruczSED"), "CastelliKuruczSEDFamily", ATMOSPHERES),
        (
            Tag("ToddlersSED", cloudNumDensity=20),
            "ToddlersSEDFamily_SFRNormalized_SB99_kroupa100_sin_Dust_hr_10Myr",
            CLOUDS,
        ),
    ],
)
def test_single_spectra(tmp_path, sed, table, axes):
    write_power_laws(tmp_path / f"{table}.stab", axes)
    model, notices = read_with_notices(tmp_path, simulation(sources=STAR.but(sed=sed), media=None))
    assert light_of(model) == pytest.approx(3.839e26 * 1e6 / (20 - 1 / 2000))
    assert notices == []


def test_bands_come_from_the_tables_first(tmp_path):
    curve = {"lambda(m)": [1e-6, 2e-6]}, {"T(1/m)": [1e6, 1e6]}
    write_stab(tmp_path / "GENERIC_JOHNSON_R_BroadBand.stab", *curve)
    write_stab(tmp_path / "GALEX_GALEX_FUV_BroadBand.stab", {"lambda(m)": [1e-7, 4e-7]}, curve[1])
    grid = Tag("ConfigurableBandWavelengthGrid", bands=[Tag("BroadBand", bandName=n) for n in ("Johnson R", "FUV")])
    bands = read_with_notices(tmp_path, simulation(wavelengths=grid, media=None))[0].simulation.wavelengths
    assert [band.pivot.to_value(u.um) for band in bands] == pytest.approx([0.2, 2**0.5])


def test_all_that_is_missing_or_unsupported_is_listed_at_once(tmp_path):
    write_power_laws(tmp_path / "Starburst99SEDFamily.stab", CLOUDS)
    narrow = Tag("LinWavelengthGrid", minWavelength="0.65 micron", maxWavelength="0.66 micron", numWavelengths=50)
    sources = [
        Tag("ParticleSource", filename="absent.txt", importVelocity=True, sedFamily=Tag("BpassSEDFamily")),
        stars(tmp_path, Tag("Starburst99SEDFamily"), "1 1 1"),
    ]
    gas = Tag("ParticleMedium", filename="gas.txt", importVariableMixParams=True, materialMix=Tag("XRayAtomicGasMix"))
    with pytest.raises(sp.FileFormatError) as refusal:
        read_with_notices(tmp_path, simulation(sources=sources, wavelengths=narrow, media=gas))
    faults = str(refusal.value).splitlines()[1:]
    unsupported = ["Doppler", "importVariableMixParams", "XRayAtomicGasMix"]
    others = ["'absent.txt'", "resource pack BPASS", "where lambda(m),Z(1),t(yr) are needed", "'gas.txt'"]
    assert len(faults) == len(unsupported) + len(others)
    for word in unsupported + others:
        assert ["supported" in fault for fault in faults if word in fault.replace(str(tmp_path), "")] == [
            word in unsupported
        ]


def test_a_missing_filter_hides_nothing_that_another_instrument_rules_out(tmp_path):
    narrow = Tag("LinWavelengthGrid", minWavelength="5 nm", maxWavelength="5.1 nm", numWavelengths=99)
    absent = Tag("ConfigurableBandWavelengthGrid", bands=Tag("FileBand", filename="filter.txt"))
    model = simulation(
        sources=Tag("CellSource", filename="cells.txt", importVelocity=True),
        wavelengths=absent,
        instruments=[CAMERA, CAMERA.but(instrumentName="b", inclination="_ANGLE_", wavelengthGrid=narrow)],
        grid=Tag("VoronoiMeshSpatialGrid", **cube(100), policy="GasDensity"),
    )
    with pytest.raises(sp.FileFormatError) as refusal:
        read_with_notices(tmp_path, model)
    unsupported = [fault for fault in str(refusal.value).splitlines() if "supported" in fault]
    assert [re.search("Doppler|outside the range|gas", fault)[0] for fault in unsupported] == [
        "Doppler",
        "outside the range",
        "gas",
    ]


@pytest.mark.parametrize("element", ["point", "source", "medium"])
def test_velocities_are_passed_over_only_if_no_bin_would_notice(tmp_path, element):
    """The bins are 1% wide, or 2983 km/s."""
    grid = Tag("ListBorderWavelengthGrid", wavelengths="1 micron, 1.01 micron, 2 micron")

    def read(speed):
        (tmp_path / "gas.txt").write_text(f"0 0 0 1e-4 1e-8 0.02 0 {-0.6 * speed} {0.8 * speed}\n")
        gas = Tag("ParticleMedium", filename="gas.txt", importMetallicity=True, importVelocity=True)
        parts = {
            "point": {"sources": STAR.but(velocityX=0.6 * speed, velocityY=-0.8 * speed)},
            "source": {"sources": stars(tmp_path, None, f"{speed} 0 0 7e5 5000", importVelocity=True)},
            "medium": {"media": gas.but(materialMix=DUST.properties["materialMix"])},
        }
        return read_with_notices(tmp_path, simulation(wavelengths=grid, **parts[element]))[1]

    assert "Velocities are passed over" in read(290)[0]
    with pytest.raises(sp.FileFormatError, match=r"Doppler shifts are not supported, and 310 km / s is not small"):
        read(310)


def test_an_instrument_at_distance_zero_is_at_the_redshift(tmp_path):
    """L_λ ∝ λ⁻² is the same L_ν everywhere, and then F_ν = (1 + z) L_ν / 4π d_L²."""
    write_power_laws(tmp_path / "FSPSSEDFamily_Chabrier.stab", SSP)
    cameras = [CAMERA.but(recordComponents=True, **own) for own in ({"distance": "0 Mpc"}, {"instrumentName": "near"})]
    universe = Tag("FlatUniverseCosmology", redshift=2, reducedHubbleConstant=0.7, matterDensityFraction=0.3)
    source = stars(tmp_path, Tag("FSPSSEDFamily"), "1e40 0.01 1e8")
    ski = simulation(sources=source, media=None, wavelengths=BINS, instruments=cameras, cosmology=universe)
    model = read_with_notices(tmp_path, ski)[0]
    result = model.simulation.run(3000, threads=1)
    write_skirt_output(model, result, tmp_path)
    megaparsecs = 3 * 299_792.458 / 70 * quad(lambda z: (0.3 * (1 + z) ** 3 + 0.7) ** -0.5, 0, 2)[0]
    per_frequency = 1e40 * 1e-12 / 299_792_458 * u.W / u.Hz / (4 * np.pi)
    far, near = (np.loadtxt(tmp_path / f"model_{name}_sed.dat") for name in ("a", "near"))
    np.testing.assert_allclose(far[:, 0], near[:, 0])
    for name, sed, dilution in ("a", far, 3 / (megaparsecs * u.Mpc) ** 2), ("near", near, (100 * u.pc) ** -2):
        expected = (per_frequency * dilution).to_value(u.Jy)
        assert (np.abs(sed[:, 1] - expected) < 4 * result[name].sed.I_error.value).all()
        np.testing.assert_allclose(sed[:, 2:3], expected, rtol=1e-5)  # the transparent flux has no noise
    header = fits.getheader(tmp_path / "model_a_total.fits")
    assert [header[key] for key in ("REDSHIFT", "DISTLUMI", "DISTANGD")] == pytest.approx(
        [2, megaparsecs * 1e6, megaparsecs * 1e6 / 9]
    )
