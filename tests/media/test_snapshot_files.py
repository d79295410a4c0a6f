"""Particles and cells from the files of simulations, in small copies of their layouts."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants

import skirtpol as sp
from skirtpol.formats.gadget import SWIFT_FACTOR
from skirtpol.geometry import read_snapshot

h5py = pytest.importorskip("h5py")
KPC, MASS = u.kpc.to(u.cm), 1e10 * u.Msun.to(u.g)
PLACES = np.array([[1.0, 2, 3], [99, 2, 3], [50, 50, 50]])
HEADER = {"NumPart_ThisFile": [3, 0, 0, 0, 0], "NumPart_Total": [3, 0, 0, 0, 0], "MassTable": [2.0, 0, 0, 0, 0]}
HEADER |= {"BoxSize": 100.0, "Redshift": 1.0, "Time": 0.5, "HubbleParam": 0.8, "Omega0": 0.3, "OmegaLambda": 0.7}
UNITS = {"UnitLength_in_cm": KPC, "UnitMass_in_g": MASS}
GAS = {"PartType0/Coordinates": PLACES, "PartType0/SmoothingLength": [4.0, 4, 4]}


def write(path, datasets, attributes):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values
        for name, values in attributes.items():
            (file[name] if name in file else file.create_group(name)).attrs.update(values)
    return path


def scaled(names, factor, a, h):
    return dict(zip(names, (factor, a, h), strict=True))


def with_attributes(names):
    length = scaled(names, KPC, 1, -1)
    own = dict.fromkeys(GAS, length) | {"PartType0/Masses": scaled(names, MASS, 0, -1)}
    return GAS | {"PartType0/Masses": [2.0] * 3}, {"Header": HEADER} | own, None


SWIFT = {name: {SWIFT_FACTOR: [0.625 * KPC]} for name in ("PartType0/Coordinates", "PartType0/SmoothingLengths")}
CODES = {
    "gadget 2": (GAS, {"Header": HEADER}, (1 * u.kpc, 1e10 * u.Msun)),
    "gadget 4": (GAS, {"Header": HEADER, "Parameters": UNITS}, None),
    "arepo": with_attributes(["to_cgs", "a_scaling", "h_scaling"]),
    "eagle": with_attributes(["CGSConversionFactor", "aexp-scale-exponent", "h-scale-exponent"]),
    "swift": (
        {"PartType0/Coordinates": PLACES, "PartType0/SmoothingLengths": [2.0] * 3, "PartType0/Masses": [2.5] * 3},
        {"Header": HEADER, "HydroScheme": {"Kernel gamma": [2.0]}, "PartType0/Masses": {SWIFT_FACTOR: [MASS]}} | SWIFT,
        None,
    ),
}


@pytest.mark.parametrize(("datasets", "attributes", "units"), CODES.values(), ids=CODES)
def test_comoving_units_become_physical_and_the_box_wraps(tmp_path, datasets, attributes, units):
    path = write(tmp_path / "snap.hdf5", datasets, attributes)
    table = read_snapshot(path, center=[0, 1.25, 1.875] * u.kpc, radius=5 * u.kpc, units=units)
    particles = sp.geometry.Particles.from_table(table)
    assert u.allclose(particles.positions, [[0.625, 0, 0], [-0.625, 0, 0]] * u.kpc, atol=1e-9 * u.pc)
    assert u.allclose(particles.smoothing_lengths, 2.5 * u.kpc)
    assert u.isclose(particles.total_mass, 5e10 * u.Msun)


def test_stars_in_several_files_have_ages_and_no_winds(tmp_path):
    from astropy.cosmology import FlatLambdaCDM

    counts = {"NumPart_ThisFile": [0, 0, 0, 0, 3], "NumPart_Total": [0, 0, 0, 0, 6], "NumFilesPerSnapshot": 2}
    for number in range(2):
        stars = {"Coordinates": PLACES, "Masses": [1.0] * 3, "GFM_StellarFormationTime": [0.25, -0.4, 0.5]}
        stars["Metallicity"] = [[0.02, 0.3]] * 3
        datasets = {f"PartType4/{name}": values for name, values in stars.items()}
        path = write(tmp_path / f"snap.{number}.hdf5", datasets, {"Header": HEADER | UNITS | counts})
    table, universe = read_snapshot(path, "stars"), FlatLambdaCDM(80, 0.3)
    assert u.allclose(table["age"], [1, 0, 1, 0] * (universe.age(1) - universe.age(3)), atol=1 * u.yr)
    assert table["metallicity"].value.tolist() == [0.02] * 4
    (tmp_path / "snap.0.hdf5").unlink()
    with pytest.raises(sp.FileFormatError, match=r"snap\.0\.hdf5: there is no such file"):
        read_snapshot(path, "stars")


def test_phantom_parts_its_gas_from_small_and_large_grains(tmp_path):
    header = {"nparttot": 3, "ndustsmall": 1, "ndustlarge": 1, "idust": 7, "udist": u.au.to(u.cm)}
    header |= {"umass": constants.M_sun.cgs.value, "massoftype": [4.0, 0, 0, 0, 0, 0, 0.5], "grainsize": [1e-17, 1e-14]}
    particles = {"xyz": PLACES, "h": [1.0, 2, -1], "itype": [1, 7, 1], "dustfrac": [[0.25, 0.1], [0, 0], [0.5, 0]]}
    datasets = {f"header/{k}": v for k, v in header.items()} | {f"particles/{k}": v for k, v in particles.items()}
    gas, dust = (read_snapshot(write(tmp_path / "dump.h5", datasets, {}), kind) for kind in ("gas", "dust"))
    assert u.allclose(gas["mass"], [3] * u.Msun)
    for name, expected in {"mass": [1, 0.5] * u.Msun, "h": [2, 4] * u.au, "grain_size": [1e-17, 1e-14] * u.au}.items():
        assert u.allclose(dust[name], expected)


@pytest.mark.parametrize(
    ("datasets", "header", "message"),
    [
        (GAS, HEADER, "does not state its units"),
        (GAS, HEADER | {"UnitLength_In_CGS": KPC, "UnitMass_In_CGS": MASS}, "does not state its units"),
        (GAS | {"PartType0/Masses": [1, np.nan, 1]}, HEADER | UNITS, "Masses holds values that are not finite"),
        (GAS | {"PartType0/Masses": [1, 1]}, HEADER | UNITS, "for 3 particles"),
        (GAS, HEADER | UNITS | {"NumPart_Total": [0, 3]}, "no particles of type 0, only of 1"),
        (GAS, HEADER | UNITS | {"NumPart_Total": [6]}, "only part of its snapshot"),
        ({}, HEADER, "cut, damaged, or not a snapshot"),
    ],
)
def test_what_a_file_lacks_is_named(tmp_path, datasets, header, message):
    with pytest.raises(sp.FileFormatError, match=rf"snap\.hdf5: .*{message}"):
        read_snapshot(write(tmp_path / "snap.hdf5", datasets, {"Header": header}))


def test_a_cut_file_is_named(tmp_path):
    path = write(tmp_path / "snap.hdf5", GAS, {"Header": HEADER | UNITS})
    whole = path.read_bytes()
    for length in range(0, len(whole), 499):
        path.write_bytes(whole[:length])
        with pytest.raises(sp.FileFormatError, match=r"snap\.hdf5: it is cut"):
            read_snapshot(path)


@pytest.mark.filterwarnings("ignore")  # yt's own
def test_yt_gives_its_finest_cells_and_its_particles():
    yt = pytest.importorskip("yt")

    def patch(level, upper, density):
        place = {"left_edge": [0.0] * 3, "right_edge": [upper] * 3, "level": level, "dimensions": [4, 4, 4]}
        return place | {("gas", "density"): (np.full((4, 4, 4), density), "g/cm**3")}

    stars = {("io", f"particle_position_{axis}"): (np.array([0.7, 0.8]), "code_length") for axis in "xyz"}
    stars["io", "particle_mass"] = np.array([2e3, 3e3]), "g"
    dataset = yt.load_amr_grids([patch(0, 1.0, 1.0) | stars, patch(1, 0.5, 9.0)], [4, 4, 4], length_unit=(2, "m"))
    cells = sp.geometry.Cells.from_yt(dataset)
    assert len(cells.lower) == 56 + 64
    assert u.isclose(cells.total_mass, 16_000 * u.kg)
    assert u.allclose(cells.density(*[[0.9, 1.1] * u.m] * 3), [9 / 16, 1 / 16] * u.m**-3)
    table = read_snapshot(dataset, "io", center=[1, 1, 1] * u.m, radius=0.8 * u.m)
    assert u.allclose(table["x"], [0.4] * u.m)
    assert u.allclose(table["mass"], [2] * u.kg)
    with pytest.raises(sp.ModelError, match="has no field"):
        sp.geometry.Cells.from_yt(dataset, ("gas", "dust"))
