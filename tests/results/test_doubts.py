"""Doubts about a flux reach all of its light, its files and merged results."""

import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from synthetic_results import camera, nebula, noisy, result_of, seen_in

from skirtpol import SkirtpolWarning
from skirtpol._estimates import Diagnostics
from skirtpol.results import Flag, load, merge

CASES = {  # what is wrong at the second wavelength, where the flux is near 6 Jy
    "far less scattered light": (Flag.UNVISITED, {"expected": 1e4}),
    "still changes": (Flag.DRIFTING, {"drift": -6}),
    "heavy packets": (Flag.HEAVY, {"vov": 0.9}),
    "do not add up": (Flag.UNBALANCED, {"missing": 0.2}),
}
quiet = pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")


def run(seed=1, *, level=0.2, expected=0, drift=0, vov=0, pixels=(12, 10), **options):
    light = noisy(nebula(*pixels), np.random.default_rng(seed), level=level)
    diagnostics = Diagnostics(*(np.array([0.0, value]) for value in (expected, drift, vov)))
    estimate = replace(seen_in(light, light[::-1, 0]), diagnostics=diagnostics)
    return result_of([camera(pixels=pixels)], [estimate], seed=seed, **options)


def doubts(light):
    """The values that the flags take at each wavelength, without those that belong to single values."""
    flags = light.flags & ~(Flag.FEW | Flag.NEGATIVE | Flag.NOISY)
    return [np.unique(each).tolist() for each in flags]


@pytest.mark.parametrize("words", CASES)
def test_a_doubt_warns_once_and_reaches_all_scattered_light(words, tmp_path):
    flag, fault = CASES[words]
    with pytest.warns(SkirtpolWarning, match=words) as caught:
        result = run(**fault)
    (warning,) = caught
    assert "'view' (1 um)" in str(warning.message)
    assert "'view' (1 um)" in str(result)
    assert flag.name in str(result["view"]) + str(result["view"].sed)
    result.write(tmp_path)
    with pytest.warns(SkirtpolWarning, match=words):
        merged = merge(tmp_path, run(2, **fault))
    for seen in (each["view"] for each in (result, load(tmp_path), pickle.loads(pickle.dumps(result)), merged)):
        derived = seen.convolve(2 * u.AU).to("Jy/beam"), seen.rebin(2), seen.azimuthal().profile(), seen.aperture()
        for light in (seen, seen.scattered, seen.sed, seen.sed.scattered, *derived):
            assert doubts(light) == [[0], [flag]]
        assert doubts(seen.at(1 * u.um)) == [[flag]]
        assert doubts(seen.direct) == doubts(seen.sed.direct) == [[0], [0]]
    np.testing.assert_array_equal(fits.getdata(tmp_path / "view.fits", "FLAGS"), result["view"].flags)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "view.fits", "SED")["FLAGS"], [0, flag])


def test_only_the_gravest_doubt_warns():
    with pytest.warns(SkirtpolWarning, match="far less") as caught:
        seen = run(expected=1e4, drift=6, vov=0.9)["view"]
    assert len(caught) == 1
    assert doubts(seen) == [[0], [Flag.UNVISITED | Flag.DRIFTING | Flag.HEAVY]]


@pytest.mark.parametrize(
    "fault", [{"expected": 600}, {"drift": 3}, {"vov": 0.2}, {"missing": 0.05}, {"drift": 6, "vov": 0.9, "level": 1e-3}]
)
def test_what_noise_explains_or_is_too_small_to_matter_raises_no_doubt(fault):
    with warnings.catch_warnings(action="error"):
        assert doubts(run(**fault)["view"]) == [[0], [0]]


@quiet
def test_two_mild_signs_together_and_many_lost_packets_raise_doubts():
    assert doubts(run(drift=3, vov=0.2)["view"]) == [[0], [Flag.HEAVY]]
    assert doubts(run(packets=100)["view"]) == [[Flag.UNBALANCED]] * 2


@quiet
def test_many_runs_clear_the_doubts_that_more_packets_would():
    merged = merge(run(seed, expected=1e4, drift=6, vov=0.9) for seed in range(10))
    assert doubts(merged["view"]) == [[0], [Flag.UNVISITED]]


def test_format_version_2_stays_readable():
    """From `run(7, expected=1e4, drift=6, vov=0.9, pixels=(4, 3))`. Never write this file again."""
    seen = load(Path(__file__).parent / "format_2")["view"]
    assert doubts(seen) == [[0], [Flag.UNVISITED | Flag.DRIFTING | Flag.HEAVY]]
    with pytest.warns(SkirtpolWarning):
        made = run(7, expected=1e4, pixels=(4, 3))["view"]
    assert u.allclose(seen.polarization_degree_error, made.polarization_degree_error)


@quiet
def test_a_file_of_version_1_keeps_its_covariances_and_its_heavy_packets(tmp_path):
    result = run(vov=0.9)
    result.write(tmp_path)
    with fits.open(tmp_path / "view.fits") as hdus:
        hdus[0].header["FORMAT"] = 1
        del hdus["CORRELATION"]
        kept = hdus["SED"].columns[: hdus["SED"].columns.names.index("HEAVY") + 1]
        hdus["SED"] = fits.BinTableHDU.from_columns(kept, name="SED")
        hdus.writeto(tmp_path / "old.fits", checksum=True)
    old = load(tmp_path / "old.fits")["view"]
    assert old.heavy_packets.tolist() == [False, True]
    for ours, theirs in (result["view"], old), (result["view"].sed, old.sed):
        assert u.allclose(ours.polarization_degree_error, theirs.polarization_degree_error, rtol=1e-12)
