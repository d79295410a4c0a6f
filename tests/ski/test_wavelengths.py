"""Wavelength grids and bands, and the means that panchromatic models give over them."""

import shutil
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from ski_writing import CAMERA, STAR, Tag, read_with_notices, simulation

import skirtpol as sp
from skirtpol.bands import BandView
from skirtpol.loaders.ski.bands import BROAD_BANDS, named_band

ENDS = {"minWavelength": "1 micron", "maxWavelength": "16 micron"}
CENTRES = Path(__file__).parent / "centres"  # a model, and a run of it at its bins' centres by commit 692ea7c


def bands_of(folder, grid, **options):
    model, notices = read_with_notices(folder, simulation(wavelengths=grid, media=None, **options))
    return model.simulation.wavelengths, notices


def borders(text, characteristic="Logarithmic"):
    return Tag("ListBorderWavelengthGrid", wavelengths=text, characteristic=characteristic)


NESTED = Tag(
    "NestedLogWavelengthGrid",
    **{f"{name}BaseGrid": value for name, value in (ENDS | {"numWavelengths": 3}).items()},
    **{"minWavelengthSubGrid": 2.25, "maxWavelengthSubGrid": 9, "numWavelengthsSubGrid": 2},
)
GRIDS = [  # each bin as its left border, its characteristic wavelength and its right border
    (Tag("ListWavelengthGrid", wavelengths="4 micron, 299792.458 GHz"), [(0.5, 1, 2), (2, 4, 8)]),
    (Tag("ListWavelengthGrid", wavelengths="2, 4, 10", log=False), [(1, 2, 3), (3, 4, 7), (7, 10, 13)]),
    (Tag("ListWavelengthGrid", wavelengths="1, 10", relativeHalfWidth=0.1), [(0.9, 1, 1.1), (9, 10, 11)]),
    (Tag("ListWavelengthGrid", wavelengths="2"), [(1.998, 2, 2.002)]),
    (Tag("LinWavelengthGrid", minWavelength=2, maxWavelength=4, numWavelengths=2), [(1, 2, 3), (3, 4, 5)]),
    (Tag("LogWavelengthGrid", **ENDS, numWavelengths=3), [(0.5, 1, 2), (2, 4, 8), (8, 16, 32)]),
    (Tag("ResolutionWavelengthGrid", **ENDS, resolution=0.3), [(0.5, 1, 2), (2, 4, 8), (8, 16, 32)]),
    (NESTED, [(1 / 1.5, 1, 1.5), (1.5, 2.25, 4.5), (4.5, 9, 12), (12, 16, 64 / 3)]),
    (Tag("LinBorderWavelengthGrid", **ENDS, numWavelengthBins=2), [(1, 4.75, 8.5), (8.5, 12.25, 16)]),
    (Tag("LogBorderWavelengthGrid", **ENDS, numWavelengthBins=2), [(1, 2, 4), (4, 8, 16)]),
    (Tag("ResolutionBorderWavelengthGrid", **ENDS, resolution=0.3), [(1, 2, 4), (4, 8, 16)]),
    (borders("9, 1, 4", "Linear"), [(1, 2.5, 4), (4, 6.5, 9)]),
    (borders("9, 8, 4, 0, 3, 1.1, 1", "Specified"), [(1, 1.1, 3), (4, 8, 9)]),
    (Tag("FileBorderWavelengthGrid", filename="grid.txt", characteristic="Specified"), [(1, 1.1, 3), (4, 8, 9)]),
    (
        Tag("CompositeWavelengthGrid", wavelengthGrids=[borders("1, 4, 16, 64"), borders("3, 12"), borders("18, 20")]),
        [(1, 2, 3), (3, 6, 12), (12, 192**0.5, 16), (16, 288**0.5, 18), (18, 360**0.5, 20), (20, 32, 64)],
    ),
]


@pytest.mark.parametrize(("grid", "bins"), GRIDS, ids=[grid.name for grid, _ in GRIDS])
def test_the_bins_of_each_grid(tmp_path, grid, bins):
    (tmp_path / "grid.txt").write_text("1\n1.1\n3\n0\n4\n8\n9\n")
    bands, notices = bands_of(tmp_path, grid)
    assert_allclose(
        [(view.limits[0], view.pivot, view.limits[1]) for view in map(BandView, bands)], np.array(bins) / 1e6
    )
    assert not notices


def test_a_bin_that_reaches_zero_is_cut_with_a_notice(tmp_path):
    bands, (notice,) = bands_of(tmp_path, Tag("LinWavelengthGrid", **ENDS, numWavelengths=4))
    assert_allclose(bands[0].wavelengths, [0.5, 3.5] * u.um)
    assert "reaches zero" in notice


def broad(*names):
    return Tag("ConfigurableBandWavelengthGrid", bands=[Tag("BroadBand", bandName=name) for name in names])


TRIANGLE = Tag("ListBand", wavelengths="1, 2, 3", transmissionValues="0, 1, 0")
MISTAKES = {
    "an odd number": borders("1, 2, 3, 4", "Specified"),
    "or a zero between": borders("1, 5, 3", "Specified"),
    "must be positive": borders("0, 1"),
    "takes none of bands": Tag(
        "CompositeWavelengthGrid", wavelengthGrids=Tag("ConfigurableBandWavelengthGrid", bands=TRIANGLE)
    ),
    "the same pivot": Tag("ConfigurableBandWavelengthGrid", bands=[TRIANGLE, TRIANGLE]),
    "response has shape": Tag("ConfigurableBandWavelengthGrid", bands=TRIANGLE.but(transmissionValues="1, 1")),
    "fits HERSCHEL_PACS_100, HERSCHEL_PACS_160 and more": broad("PACS"),
    "give its curve as a FileBand": broad("Johnson R"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_refused_with_its_line(tmp_path, message):
    with pytest.raises(sp.FileFormatError, match=rf"line \d+: .*{message}"):
        bands_of(tmp_path, MISTAKES[message])


# From the table in SKIRT's manual, in µm: the broadest or the least alike of each family.
PIVOTS = {
    "GALEX_GALEX_NUV": 0.23008,
    "SLOAN_SDSS_G": 0.47024,
    "2MASS_2MASS_J": 1.2393,
    "WISE_WISE_W3": 12.568,
    "HERSCHEL_PACS_160": 161.89,
    "HERSCHEL_SPIRE_500": 515.36,
    "SPITZER_IRAC_I4": 7.8842,
    "SPITZER_MIPS_70": 71.987,
    "SWIFT_UVOT_UVW2": 0.20551,
    "UKIRT_UKIDSS_H": 1.6354,
    "GENERIC_JOHNSON_U": 0.35236,
    "RUBIN_LSST_G": 0.47823,
    "EUCLID_VIS_VIS": 0.71032,
    "JWST_NIRCAM_F150W2": 1.659,
    "JWST_MIRI_F2550W": 25.36,
    "HST_ACS_WFC_F814W": 0.8046,
    "HST_WFC3_UVIS1_F225W": 0.2371,
}


def test_named_bands_have_skirts_pivots(tmp_path):
    pytest.importorskip("speclite"), pytest.importorskip("sedpy")
    for name, pivot in PIVOTS.items():
        assert named_band(name).pivot.value == pytest.approx(pivot, rel=0.002 if BROAD_BANDS[name].same else 0.025)
    bands, (notice,) = bands_of(tmp_path, broad("wise w1", "Johnson_V", "2MASS Ks"))
    assert [band.name for band in bands] == ["GENERIC_JOHNSON_V", "2MASS_2MASS_KS", "WISE_WISE_W1"]
    assert "GENERIC_JOHNSON curves" in notice
    bands, _ = bands_of(tmp_path, Tag("PredefinedBandWavelengthGrid", includeSDSS=False))
    assert [band.name.split("_")[-1] for band in bands] == ["FUV", "NUV", "J", "H", "KS"]


def test_fluxes_are_means_over_each_instruments_bins_or_bands(tmp_path):
    (tmp_path / "curve.txt").write_text("# column 1: wavelength (nm)\n# column 2: transmission (1)\n2000 1\n4000 1\n")
    falling = Tag("ListSED", wavelengths="0.1, 100", specificLuminosities="1e6, 1")  # L_λ goes as λ⁻²
    scale = Tag("BandLuminosityNormalization", band=TRIANGLE, specificLuminosity="1e26 W/micron")
    filters = Tag("ConfigurableBandWavelengthGrid", bands=[Tag("FileBand", filename="curve.txt"), TRIANGLE])
    model = simulation(
        sources=STAR.but(sed=falling, normalization=scale),
        media=None,
        wavelengths=borders("1, 3, 9", "Linear"),
        source_range=("0.5", "6"),
        instruments=[CAMERA, CAMERA.but(instrumentName="b", wavelengthGrid=filters)],
    )
    result = read_with_notices(tmp_path, model)[0].simulation.run(1000, progress=False)
    at_1_um = 1e26 / np.log(4 / 3) * u.W / u.um / (4 * np.pi * (100 * u.pc) ** 2)
    flat = at_1_um.to(u.Jy, u.spectral_density(1 * u.um))
    # A true pivot gives a flat F_ν back. The middle of a bin does not, and the second bin is lit only up to 6 µm.
    assert_allclose(result["b"].sed.I, flat, rtol=2e-4)
    assert_allclose(result["a"].sed.I, flat * [2**2 * (1 - 1 / 3) / 2, 6**2 * (1 / 3 - 1 / 6) / 6], rtol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_run_at_the_centres_is_neither_resumed_nor_merged(tmp_path):
    model = sp.load_ski(CENTRES / "model.ski")
    path = shutil.copy(CENTRES / "run.checkpoint", tmp_path)
    with pytest.warns(sp.SkirtpolWarning, match="mean over each bin"), pytest.raises(sp.RunError, match="uncorrected"):
        model.run(200, checkpoint=path, resume=True, progress=False)
    with pytest.warns(sp.SkirtpolWarning, match="mean over each"), pytest.raises(sp.ModelError, match="single wave"):
        sp.merge(CENTRES, model.run(100, seed=2, progress=False))


def test_an_outer_bin_may_pass_the_range_of_a_mixture(tmp_path):
    def read(shortest):
        grid = Tag("ListBorderWavelengthGrid", wavelengths=f"{shortest} micron, 0.02 micron")
        return read_with_notices(tmp_path, simulation(wavelengths=grid, source_range=("0.001", "1")))

    model, (notice,) = read(0.0095)
    mixture = model.simulation.media.media[0].mixture
    assert "keeps the nearest values" in notice
    assert mixture.properties(0.0095 * u.um).extinction == mixture.properties(0.01 * u.um).extinction
    with pytest.raises(sp.FileFormatError, match=r"0\.009 um is outside .* not supported"):
        read(0.009)
