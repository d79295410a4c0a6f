"""What the elements mean, against their definitions and closed forms."""

import math
import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.modeling.physical_models import BlackBody
from hypothesis import given, settings
from hypothesis import strategies as st
from ski_writing import CAMERA, DUST, GRID, SHELL, STAR, SUN, Tag, cube, read_with_notices, simulation

import skirtpol as sp
from skirtpol.formats.skirt_units import parse_unit
from skirtpol.loaders.ski.elements import ELEMENTS

LSUN, MSUN = 3.839e26 * u.W, 1.9891e30 * u.kg


@pytest.fixture
def load(tmp_path):
    return lambda **parts: read_with_notices(tmp_path, simulation(**parts))[0].simulation


def assert_close(actual, expected, rtol=1e-9):
    assert np.shape(actual) == np.shape(expected)
    assert u.allclose(actual, expected, rtol=rtol), f"{actual} is not {expected}"


@pytest.mark.parametrize(
    ("spelling", "value"),
    [
        ("Lsun/micron", LSUN / u.um),
        ("Msun/pc2", MSUN / u.pc**2),
        ("erg/s/cm2/Angstrom", 1e7 * u.W / u.m**3),
        ("/cm2", 1e4 / u.m**2),
        ("1/s/keV", 1 / (u.s * u.keV)),
        ("km/h", u.m / (3.6 * u.s)),
    ],
)
def test_unit_spellings(spelling, value):
    assert_close(1 * parse_unit(spelling), value)


@pytest.mark.parametrize(
    ("units", "length", "distance", "angle", "wavelength", "luminosity"),
    [
        (Tag("SIUnits"), u.m, u.m, u.rad, 2 * u.m, 1 * u.W),
        (Tag("StellarUnits"), u.au, u.pc, u.deg, 2 * u.um, LSUN),
        (Tag("ExtragalacticUnits"), u.pc, u.Mpc, u.deg, 2 * u.um, LSUN),
        (Tag("StellarUnits", wavelengthOutputStyle="Frequency"), u.au, u.pc, u.deg, 149.896229 * u.mm, 1 * u.W),
        (Tag("StellarUnits", wavelengthOutputStyle="Energy"), u.au, u.pc, u.deg, 0.619920992 * u.nm, 1e-7 * u.W),
    ],
)
def test_a_bare_number_has_the_unit_of_the_system(load, units, length, distance, angle, wavelength, luminosity):
    star = STAR.but(positionY=3, normalization=SUN.but(integratedLuminosity=5))
    model = load(units=units, media=None, wavelengths="2", sources=star, instruments=CAMERA.but(distance=7, roll=1))
    assert_close(model.sources[0].position, [0, 3, 0] * length)
    assert_close(model.sources[0].luminosity, 5 * luminosity)
    assert_close(model.instruments[0].distance, 7 * distance)
    assert_close(model.instruments[0].roll, 1 * angle)
    assert_close(model.wavelengths[0], wavelength)


def test_defaults(load):
    camera = Tag("FrameInstrument", instrumentName="a", distance="1 pc", fieldOfViewX="2 AU", fieldOfViewY="1 AU")
    model = load(sources=STAR.but(sed=None), grid=Tag("PolicyTreeSpatialGrid", **cube(100)), instruments=camera)
    tree, instrument = model.media.grid, model.instruments[0]
    assert (tree.min_level, tree.max_level, tree.max_mass_fraction, tree.max_electron_fraction) == (3, 7, 1e-6, 1e-6)
    assert (instrument.pixels, instrument.inclination.value) == ((250, 250), 0)
    assert model.sources[0].spectrum.temperature == 5000 * u.K
    assert load(grid=Tag("CartesianSpatialGrid", **cube(100))).media.grid.shape == (100, 100, 100)


@pytest.mark.parametrize(
    ("mesh", "edges"),
    [
        (Tag("LinMesh", numBins=2), [0, 1, 2]),
        (Tag("PowMesh", numBins=3, ratio=4), [0, 1, 3, 7]),
        (Tag("PowMesh", numBins=1, ratio=4), [0, 1]),
        (Tag("SymPowMesh", numBins=4, ratio=3), [0, 3, 4, 5, 8]),
        (Tag("SymPowMesh", numBins=5, ratio=4), [0, 4, 6, 7, 9, 13]),
        (Tag("SymPowMesh", numBins=2, ratio=4), [0, 1, 2]),
        (Tag("LogMesh", numBins=4), [0, 1, 10, 100, 1000]),
        (Tag("LogMesh", numBins=1), [0, 1]),
        (Tag("SymLogMesh", numBins=6, centralBinFraction=0.01), [0, 90, 99, 100, 101, 110, 200]),
        (Tag("SymLogMesh", numBins=5, centralBinFraction=0.01), [0, 90, 99, 101, 110, 200]),
        (Tag("SymLogMesh", numBins=2), [0, 1, 2]),
        (Tag("SymCosMesh", numBins=4), [0, 60, 90, 120, 180]),
        (Tag("ListMesh", points="5, 2, 2, 8"), [0, 2, 5, 8]),
        (Tag("FileMesh", filename="mesh.txt"), [0, 1, 4]),
    ],
)
def test_meshes(load, tmp_path, mesh, edges):
    (tmp_path / "mesh.txt").write_text("0\n0.5\n2\n")
    grid = load(grid=GRID.but(minY="1 AU", maxY="3 AU", meshY=mesh)).media.grid
    assert_close(grid.y, (1 + 2 * np.array(edges) / edges[-1]) * u.au)


def test_round_grids_start_at_minus_180_degrees_and_have_an_equator(load):
    thirds = Tag("LinMesh", numBins=3)
    grid = load(grid=Tag("Sphere3DSpatialGrid", maxRadius="99 AU", meshPolar=thirds, meshAzimuthal=thirds)).media.grid
    assert_close(grid.polar_angles, [0, 60, 90, 120, 180] * u.deg)
    assert_close(grid.azimuths, [-180, -60, 60, 180] * u.deg)


def test_a_tree_refines_on_dust_and_on_electrons_by_their_own_limits(load):
    def cells(mix, **limits):
        tree = Tag("PolicyTreeSpatialGrid", **cube(100), policy=Tag("DensityTreePolicy", minLevel=1, **limits))
        return load(media=DUST.but(materialMix=mix), grid=tree).media.build_grid().cell_count

    dust, electrons = Tag("MeanTrustBenchmarkDustMix"), Tag("ElectronMix")
    refined = cells(dust, maxDustFraction=0.01, maxElectronFraction=0)
    assert refined > 100
    assert cells(electrons, maxDustFraction=0, maxElectronFraction=0.01) == refined
    assert cells(electrons, maxDustFraction=0.01, maxElectronFraction=0) == 8
    assert cells(dust, maxDustFraction=0, maxElectronFraction=0.01) == 8


ENDS = {"minWavelength": "1 micron", "maxWavelength": "16 micron"}


def test_sources_are_dark_outside_their_range(tmp_path):
    grid = Tag("LogWavelengthGrid", **ENDS, numWavelengths=3)
    model, notices = read_with_notices(tmp_path, simulation(wavelengths=grid, source_range=("1", "4"), media=None))
    assert "1 of the wavelengths stay dark" in notices[0]
    flux = pickle.loads(pickle.dumps(model.simulation)).run(300, progress=False)["a"].sed.I
    assert (flux > 0).tolist() == [True, True, False]


def luminosity_between(source, shortest, longest):
    wavelengths = np.geomspace(shortest, longest, 20_001) * u.um
    return np.trapezoid(source.specific_luminosity(wavelengths), wavelengths)


@pytest.mark.parametrize(
    ("attributes", "wavelengths", "band"),
    [
        ({"wavelengthRange": "All"}, "1 micron", (1e-3, 1e4)),
        ({"wavelengthRange": "Custom", "maxWavelength": "0.6 micron"}, "1 micron", (0.09, 0.6)),
        ({}, "2 micron", (1.998, 2.002)),
        ({}, "2 micron, 0.5 micron", (0.4995, 2.0005)),
        ({}, Tag("LogWavelengthGrid", **ENDS), (0.09, 100)),
    ],
)
def test_an_integrated_luminosity_holds_within_its_range(load, attributes, wavelengths, band):
    normalization = Tag("IntegratedLuminosityNormalization", integratedLuminosity="2 Lsun", **attributes)
    model = load(sources=STAR.but(normalization=normalization), wavelengths=wavelengths)
    assert_close(luminosity_between(model.sources[0], *band), 2 * LSUN, rtol=1e-6)


PHOTON = constants.h * constants.c / (2 * u.um)
STYLES = {  # a unit of each style, what it comes to at 2 µm, and the power of λ in L_λ
    "wavelength": ("W/micron", 1 * u.W / u.um, 0),
    "neutral": ("W", 0.5 * u.W / u.um, -1),
    "frequency": ("W/Hz", u.W / u.Hz * constants.c / (2 * u.um) ** 2, -2),
    "energy": ("1/s/eV", PHOTON / (u.s * u.eV) * PHOTON / (2 * u.um), -3),
}


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_spectra_and_specific_luminosities_in_each_style(load, tmp_path, style, in_file):
    unit, at_two, power = STYLES[style]
    name = f"{style}monluminosity"
    (tmp_path / "sed.txt").write_text(
        f"# column 1: wavelength (nm)\n# column 2: luminosity ({unit})\n4000 16\n1000 1\n"
    )
    listed = Tag("ListSED", unitStyle=name, wavelengths="4, 1", specificLuminosities=f"16 {unit}, 1 {unit}")
    star = STAR.but(
        sed=Tag("FileSED", filename="sed.txt") if in_file else listed,
        normalization=Tag(
            "SpecificLuminosityNormalization", wavelength=2, unitStyle=name, specificLuminosity=f"3 {unit}"
        ),
    )
    luminosities = load(sources=star).sources[0].specific_luminosity([2, 3, 5] * u.um)
    assert_close(luminosities, 3 * at_two * np.array([1, 1.5 ** (2 + power), 0]))


SHELL_COLUMN = math.log(9) / (math.pi * (90**2 - 10**2) * u.au**2)  # of unit mass, from side to side


@pytest.mark.parametrize(
    ("normalization", "mass"),
    [
        (Tag("MassMaterialNormalization", mass="2 Msun"), 2 * MSUN),
        (Tag("NumberMaterialNormalization", number=1e50), 1e50 * constants.m_e),
        (Tag("MassColumnMaterialNormalization", massColumnDensity="3 g/cm2"), 3 * u.g / u.cm**2 / SHELL_COLUMN),
        (Tag("NumberColumnMaterialNormalization", numberColumnDensity=5), 5 * constants.m_e / u.cm**2 / SHELL_COLUMN),
        (
            Tag("OpticalDepthMaterialNormalization", axis="Y", wavelength=1, opticalDepth=2),
            2 * constants.m_e / constants.sigma_T / SHELL_COLUMN,
        ),
    ],
)
def test_material_normalizations(load, normalization, mass):
    medium = DUST.but(materialMix=Tag("ElectronMix"), normalization=normalization)
    assert_close(load(media=medium).media.media[0].total_mass, mass, rtol=1e-6)


DEPTH = Tag("OpticalDepthMaterialNormalization", wavelength="0.55 micron", opticalDepth=2)


def test_an_optical_depth_holds_before_a_move_and_a_notice_says_so(tmp_path, load):
    moved = Tag("OffsetGeometryDecorator", geometry=SHELL, offsetX="200 AU")
    model, (notice,) = read_with_notices(tmp_path, simulation(media=DUST.but(geometry=moved, normalization=DEPTH)))
    in_place = load(media=DUST.but(normalization=DEPTH))
    assert_close(model.simulation.media.media[0].total_mass, in_place.media.media[0].total_mass)
    assert "Along the Z axis itself, the model has 0 times the stated amount" in notice


@pytest.mark.parametrize(
    ("geometry", "amount"),
    [
        (Tag("GammaGeometry", scaleLength=5), "infinite"),
        (Tag("ExpDiskGeometry", scaleLength=5, scaleHeight=1, minRadius=1), "zero"),
        (Tag("CylindricalClipGeometryDecorator", geometry=SHELL, clipRadius=20, remove="Inside"), "zero"),
    ],
)
def test_an_optical_depth_that_cannot_be_met_is_refused(load, geometry, amount):
    with pytest.raises(sp.FileFormatError, match=f"column along the Z axis is {amount}"):
        load(media=DUST.but(geometry=geometry, normalization=DEPTH))


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.tuples(*(st.integers(0, top) for top in (360, 180, 360))))
def test_euler_angles(tmp_path_factory, angles):
    box = Tag("UniformBoxGeometry", minX=9.99, maxX=10.01, minY=19.99, maxY=20.01, minZ=29.99, maxZ=30.01)
    turned = Tag("RotateGeometryDecorator", geometry=box, **dict(zip(EULER, angles, strict=True)))
    model, _ = read_with_notices(tmp_path_factory.getbasetemp(), simulation(media=DUST.but(geometry=turned)))
    point = np.array([10.0, 20.0, 30.0])
    for angle, plane in zip(np.radians(angles), ([0, 1], [1, 2], [0, 1]), strict=True):
        point[plane] = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ point[plane]
    assert model.simulation.media.media[0].geometry.density(*point * u.au) > 0


EULER = ("eulerAlpha", "eulerBeta", "eulerGamma")


def test_a_clipped_combination_is_shared_by_what_is_left_of_each_part(load):
    ball = Tag("ShellGeometry", minRadius=0, maxRadius=20, exponent=0)
    both = Tag("CombineGeometryDecorator", firstGeometry=ball, secondGeometry=ball.but(maxRadius=10), firstWeight=8)
    clipped = Tag("SphericalClipGeometryDecorator", geometry=both, clipRadius=10, remove="Outside")
    media = load(media=DUST.but(geometry=clipped)).media.media
    assert_close(u.Quantity([medium.total_mass for medium in media]), [0.5e-8, 0.5e-8] * MSUN, rtol=1e-4)


@pytest.mark.parametrize(("name", "full"), [("Trust", sp.dust.zubko()), ("Pinte", sp.dust.pinte())])
def test_scattering_types(load, name, full):
    def matrix(mixture):
        return mixture.mueller_matrix(1 * u.um, [30, 90] * u.deg)

    def loaded(kind):
        mix = Tag(f"Mean{name}BenchmarkDustMix", scatteringType=kind)
        return matrix(load(media=DUST.but(materialMix=mix), wavelengths="1").media.media[0].mixture)

    g = full.properties(1 * u.um).g
    henyey_greenstein = (1 - g**2) / (1 + g**2 - 2 * g * np.cos(np.radians([30, 90]))) ** 1.5 / (4 * np.pi)
    only_s11 = np.eye(6)[0]
    assert_close(loaded("SphericalPolarization"), matrix(full))
    assert_close(loaded("MaterialPhaseFunction"), matrix(full) * only_s11)
    assert_close(loaded(None), np.outer(henyey_greenstein, only_s11), rtol=1e-3)


@pytest.mark.parametrize(("name", "ours"), [("MRN", sp.dust.mrn()), ("Zubko", sp.dust.zubko())])
def test_our_mixtures_stand_in_with_a_notice(tmp_path, name, ours):
    model, (notice,) = read_with_notices(tmp_path, simulation(media=DUST.but(materialMix=Tag(f"{name}DustMix"))))
    assert model.simulation.media.media[0].mixture.name == ours.name
    assert "does not polarize and uses another silicate density" in notice


def test_a_dust_table_keeps_its_end_values_with_a_notice(tmp_path):
    (tmp_path / "dust.txt").write_text("1 400 0.5 0.6\n4 100 0.5 0.2\n")
    medium = DUST.but(materialMix=Tag("MeanFileDustMix", filename="dust.txt"))
    model, (notice,) = read_with_notices(tmp_path, simulation(media=medium))
    properties = model.simulation.media.media[0].mixture.properties([0.55, 2, 9] * u.um)
    assert_close(properties.extinction, [400, 200, 100] * u.m**2 / u.kg)
    assert_close(properties.g, [0.6, 0.4, 0.2])
    assert "known from 1 um to 4 um" in notice


@pytest.mark.parametrize(
    ("mix", "mass_type", "mass"),
    [
        ("MeanTrustBenchmarkDustMix", "Mass", 0.5 * 10 * 0.02 * MSUN),
        ("ElectronMix", "Mass", 0.5 * 40 * MSUN),
        ("ElectronMix", "Number", 0.5 * 40 * constants.m_e),
    ],
)
def test_metallicity_and_temperature_cut_dust_but_not_electrons(load, tmp_path, mix, mass_type, mass):
    (tmp_path / "gas.txt").write_text("0 0 0 1 10 0.02 5000\n1 0 0 1 30 0.01 9000\n")
    rules = {"massFraction": 0.5, "importMetallicity": True, "importTemperature": True, "maxTemperature": 8000}
    medium = Tag("ParticleMedium", filename="gas.txt", massType=mass_type, **rules, materialMix=Tag(mix))
    assert_close(load(media=medium).media.media[0].total_mass, mass)


def test_particles_shine_as_black_bodies(load, tmp_path):
    (tmp_path / "stars.txt").write_text("1 2 3 0.5 99 7e5 5000\n")
    source = load(sources=Tag("ParticleSource", filename="stars.txt", importCurrentMass=True)).sources[0]
    radiance = BlackBody(5000 * u.K, scale=1 * u.erg / (u.cm**2 * u.AA * u.s * u.sr))(1 * u.um)
    assert_close(source.positions, [[1, 2, 3]] * u.pc)
    assert_close(source.specific_luminosity(1 * u.um), 4 * np.pi**2 * (7e5 * u.km) ** 2 * radiance * u.sr)


def test_a_fault_in_an_input_file_names_both_lines(load, tmp_path):
    (tmp_path / "stars.txt").write_text("1 2 3 0.5 7e5 5000\n1 2 3 0.5 7e5\n")
    with pytest.raises(sp.FileFormatError, match=r"line \d+: ParticleSource: .*stars\.txt, line 2: 5 columns"):
        load(sources=Tag("ParticleSource", filename="stars.txt"))


def test_the_manual_lists_every_element():
    manual = (Path(__file__).parents[2] / "docs" / "skirt.md").read_text(encoding="utf-8")
    assert [name for name in ELEMENTS if f"`{name}`" not in manual] == []
