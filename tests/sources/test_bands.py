"""Bins and filters, against closed forms and against the libraries' own photometry."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import skirtpol as sp
from skirtpol.bands import BandView, Channels
from skirtpol.formats import filters
from skirtpol.running.fingerprint import fingerprint

pytestmark = pytest.mark.filterwarnings("error")

TRIANGLE = {"wavelengths": [1, 2, 3] * u.um, "response": [0, 1, 0], "counting": "energy"}
VOTABLE = """<?xml version="1.0"?>
<VOTABLE version="1.1"><RESOURCE type="results">
<PARAM name="filterID" value="Made/Up.J" datatype="char" arraysize="*"/>
<TABLE><PARAM name="DetectorType" value="1" datatype="char" arraysize="*"/>
<FIELD name="Wavelength" unit="Angstrom" datatype="float"/><FIELD name="Transmission" unit="" datatype="float"/>
<DATA><TABLEDATA>
<TR><TD>10000</TD><TD>0.5</TD></TR>
<TR><TD>20000</TD><TD>0.5</TD></TR>
</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>
"""


@pytest.mark.parametrize(
    ("band", "pivot", "halfway"),
    [
        (sp.Band([1, 4] * u.um), 2, 2.5),
        (sp.Band([1, 1 + 1e-7] * u.um), np.sqrt(1 + 1e-7), 1 + 5e-8),
        (sp.Band([299792.458, 74948.1145] * u.GHz), 2, 2.5),
        (sp.Band([4, 1] * u.um, [7, 7], counting="photon"), np.sqrt(7.5 / np.log(4)), np.sqrt(8.5)),
        (sp.Band(**TRIANGLE), np.log(4 / 3) ** -0.5, 2),
        (sp.Band([0.1, 1, 2, 3, 9] * u.um, [0, 0, 5, 0, 0] * u.percent, counting="energy"), np.log(4 / 3) ** -0.5, 2),
    ],
)
def test_pivot_and_weight_follow_their_closed_forms(band, pivot, halfway):
    view = BandView(pickle.loads(pickle.dumps(band)))
    assert_allclose(view.pivot, pivot * 1e-6, rtol=1e-12)
    assert_allclose(view.cumulative([0, view.limits[0], halfway * 1e-6, view.limits[1], 1]), [0, 0, 0.5, 1, 1], 1e-7)
    assert_allclose(view.limits[0], 1e-6)


def test_bins_adjoin():
    bins = sp.Band.logarithmic_bins(1 * u.um, 1 * u.mm, 3)
    assert_allclose([BandView(band).limits for band in bins], [[1e-6, 1e-5], [1e-5, 1e-4], [1e-4, 1e-3]])
    assert Channels.of(bins).key != Channels(Channels.of(bins).centres).key


def test_the_fingerprint_tells_what_is_recorded():
    changes = [{}, {"counting": "photon"}, {"response": [0, 1, 0.1]}, {"pivot": 2 * u.um}]
    assert len({fingerprint(sp.Band(**TRIANGLE | change)) for change in changes}) == len(changes)
    assert fingerprint(sp.Band([1, 2] * u.um)) == fingerprint(sp.Band([1000, 2000] * u.nm))


def camera(wavelengths):
    return sp.PeelOffInstrument("a", inclination=0, distance=1 * u.pc, wavelengths=wavelengths)


BIN = sp.Band([1, 2] * u.um)
STAR = sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
REFUSALS = {
    "a bin has two ends, not 3": lambda: sp.Band([1, 2, 3] * u.um),
    "counting must be": lambda: sp.Band([1, 2] * u.um, [1, 1]),
    "response must be zero or positive": lambda: sp.Band(**TRIANGLE | {"response": [0, 1, -1]}),
    "response must be finite": lambda: sp.Band(**TRIANGLE | {"response": np.ma.masked_equal([0.0, 1, 2], 1)}),
    "response has shape": lambda: sp.Band(**TRIANGLE | {"response": [0, 1]}),
    "zero everywhere": lambda: sp.Band(**TRIANGLE | {"response": [0, 0, 0]}),
    "must rise or fall": lambda: sp.Band.bins([1, 3, 2] * u.um),
    "too narrow": lambda: sp.Band([1, 1 + 1e-12] * u.um),
    "pivot must lie in the band": lambda: sp.Band([1, 2] * u.um, pivot=3 * u.um),
    "needs a unit": lambda: sp.Band([1, 2]),
    "pivots of the bands": lambda: camera([BIN, BIN]),
    "mixes bands with single": lambda: camera([BIN, 3 * u.um]),
    "Band.named": lambda: camera(["sdss_r0"]),
    "within a list": lambda: camera([sp.Band.bins([3, 4, 5] * u.um), BIN]),
    "to the simulation or to 'a'": lambda: sp.Simulation(sources=STAR, instruments=camera(None)),
    "unit must be one of wavelength": lambda: sp.Band.read("filter.txt", unit="kg"),
    "cannot read the file": lambda: sp.Band.read("nowhere.txt"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(sp.SkirtpolError, match=message):
        REFUSALS[message]()


def read(folder, text, **options):
    (folder / "my filter.dat").write_text(text)
    return sp.Band.read(folder / "my filter.dat", **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1000 1\n4000 1\n", {"unit": "nm"}),
        ("# Column 1: wavelength (micron)\n# Column 2: transmission (arbitrary units)\n1 2\n4 2\n", {}),
        ("lambda [A],T,error\n40000,1,0.1\n10000,1,0.1\n", {"unit": u.AA}),
        ("# wavenumber (1/cm)  T\n2500 1\n10000 1\n", {}),
        ("0.5 0\n1 0\n1 1\n4 1\n4 0\n", {"unit": "um"}),
    ],
)
def test_a_text_file(tmp_path, text, options):
    band = read(tmp_path, text, counting="energy", **options)
    assert_allclose(band.pivot, 2 * u.um, rtol=1e-9)
    assert band.name == "my filter"


def test_a_votable_gives_its_unit_name_and_detector(tmp_path):
    band = read(tmp_path, VOTABLE)
    assert (band.name, band.counting) == ("Made/Up.J", "photon")
    assert_allclose(band.pivot, np.sqrt(1.5 / np.log(2)) * u.um)
    assert_allclose(read(tmp_path, VOTABLE, counting="energy").pivot, np.sqrt(2) * u.um)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1\n2 1\n", "does not say in what unit"),
        ("row, l (nm), T\n1, 500, 1\n2, 600, 1\n", "does not say in what unit"),
        ("l (nm), T\n1, 1\n2, 1\n", "does not say what its detector counts"),
        ("l (nm), T\n1, 1\n3, 1\n2, 1\n4, 1\n", "line 4: the wavelengths must rise or fall"),
        ("l (nm), T\n1, 1\n2, -0.5\n", "line 3: the response must not be negative"),
        ("l (nm), T\n1, 1\n", "two rows or more"),
        (VOTABLE.replace("20000", "-1"), "line 8: the wavelength must be positive"),
        (VOTABLE.replace("20000", ""), "row 2 of the table"),
        (VOTABLE[:-60], "not a VOTable"),
        ("<html></html>", "not a VOTable"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    with pytest.raises(sp.SkirtpolError, match=f"my filter.dat.*{message}"):
        read(tmp_path, text)


def test_a_file_is_not_bent_in_silence(tmp_path):
    with pytest.raises(sp.FileFormatError, match="is in nm, not in um"):
        read(tmp_path, "l (nm), T\n1, 1\n2, 1\n", unit="um", counting="energy")
    with pytest.warns(sp.SkirtpolWarning, match="line 1: a response that is just below zero"):
        assert read(tmp_path, "1 -1e-4\n2 1\n", unit="um", counting="energy").response[0] == 0


def magnitude(band, wavelengths, flux):
    mean = np.trapezoid(BandView(band).weight(wavelengths.to_value(u.m)) / u.m * flux, wavelengths)
    return mean.to_value(u.ABmag, u.spectral_density(band.pivot))


def test_named_filters_give_the_magnitudes_of_their_libraries():
    speclite, sedpy = pytest.importorskip("speclite.filters"), pytest.importorskip("sedpy.observate")
    wavelengths = np.geomspace(3e3, 3e6, 50_000) * u.AA
    flux = 1e-15 * (wavelengths.value / 1e4) ** -4 * u.erg / u.s / u.cm**2 / u.AA
    theirs = speclite.load_filter("wise2010-W3").get_ab_magnitude(flux, wavelengths)
    assert magnitude(sp.Band.named("wise2010-W3"), wavelengths, flux) == pytest.approx(theirs, abs=1e-3)
    theirs = sedpy.Filter("sdss_g0").ab_mag(wavelengths.value, flux.value)
    assert magnitude(sp.Band.named("sdss_g0"), wavelengths, flux) == pytest.approx(theirs, abs=1e-3)
    with pytest.raises(sp.ModelError, match=r"no filter 'sdss_r' \(is sdss_r0 meant"):
        sp.Band.named("sdss_r")


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setattr(filters, "find_spec", lambda name: None)
    with pytest.raises(sp.ModelError, match=r"speclite or astro-sedpy: pip install"):
        sp.Band.named("sdss_r0")


FLAT_NU = sp.TabulatedSpectrum([0.1, 10] * u.um, [1, 1] * u.Jy)
NEAR = {"distance": 10 * u.pc, "wavelength": sp.Band(**TRIANGLE)}
SPHERE = 4 * np.pi * (10 * u.pc) ** 2


@pytest.mark.parametrize(
    ("amount", "janskys"),
    [
        ({"flux": 2 * u.Jy, **NEAR}, 2),
        ({"flux": 5 * u.ABmag, **NEAR}, 36.3078),
        ({"flux": 2.5 * u.mag(u.Unit(1594 * u.Jy)), **NEAR}, 159.4),
        ({"flux": 1e-12 * u.W / u.m**2 / u.um, **NEAR}, 1e14 / 2.99792458e14 / np.log(4 / 3)),
        ({"flux": 2 * u.Jy, **NEAR, "wavelength": 0.3 * u.um}, 2),
        ({"flux": 1e-12 * u.W / u.m**2, "distance": 10 * u.pc}, 1e14 / 2.99792458e14 / 9.9),
        ({"luminosity": 2 * u.Jy * SPHERE, "wavelength": sp.Band([1, 9] * u.um, [3, 1], counting="photon")}, 2),
        ({"luminosity": 0 * u.M_bol}, 3.0128e28 / SPHERE.to_value(u.m**2) * 1e26 / 2.99792458e14 / 9.9),
    ],
)
def test_a_source_has_the_flux_or_magnitude_that_it_was_given(amount, janskys):
    source = pickle.loads(pickle.dumps(sp.PointSource(FLAT_NU, **amount)))
    flux = (source.specific_luminosity(5 * u.um) / SPHERE).to_value(u.Jy, u.spectral_density(5 * u.um))
    assert flux == pytest.approx(janskys, rel=1e-6)


def test_a_band_sees_a_line_however_narrow():
    line = sp.TabulatedSpectrum([1.499999, 1.5, 1.500001] * u.um, [0, 1, 0] * u.W / u.um, outside="zero")
    source = sp.PointSource(line, luminosity=1 * u.W / u.um, wavelength=sp.Band(**TRIANGLE))
    assert source.specific_luminosity(1.5 * u.um).value == pytest.approx(2e6, rel=1e-6)


@pytest.mark.parametrize(
    ("amount", "message"),
    [
        ({}, "either luminosity=, or flux= and distance="),
        ({"flux": 1 * u.Jy, "wavelength": BIN}, "either luminosity="),
        ({"luminosity": 1 * u.W, "distance": 1 * u.pc}, "either luminosity="),
        ({"luminosity": 1 * u.ABmag, "wavelength": BIN}, "give it as flux="),
        ({"flux": 1 * u.Jy, "distance": 1 * u.pc}, "needs the wavelength="),
        ({"flux": 1 * u.W, **NEAR}, "flux at a wavelength must be in a unit like"),
        ({"flux": 5 * u.mag, **NEAR}, "needs a zero point"),
        ({"flux": -1e4 * u.ABmag, **NEAR}, "flux must be finite"),
        ({"flux": 5, **NEAR}, "flux needs a unit"),
        ({"flux": 1 * u.Jy, **NEAR, "wavelength": sp.Band([5, 20] * u.um)}, "outside the tabulated spectrum"),
    ],
)
def test_a_bad_normalization_is_refused(amount, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        sp.PointSource(FLAT_NU, **amount)


def test_a_beam_has_no_flux():
    with pytest.raises(sp.ModelError, match="does not spread"):
        sp.Beam(FLAT_NU, direction="x", flux=1 * u.Jy, **NEAR)
