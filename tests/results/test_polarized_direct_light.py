"""With aligned grains, direct light has Q, U and V too. Its parts must add up as the batches do."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, light_of, nebula, noisy, result_of, seen_in

from skirtpol.results import load, merge

PARTS = (lambda seen: seen, lambda seen: seen.direct, lambda seen: seen.scattered)


def batches(seed):
    generator = np.random.default_rng(seed)
    return noisy(nebula(), generator), 3 * noisy(nebula(degree=0.1, center=(2, 1))[[0, 2, 3, 1]], generator)


def estimate_of(scattered, direct):
    def both(light, own):
        more = light_of(own, own[:, 0])
        return replace(
            light,
            direct_quv=more.scattered[1:],
            direct_quv_variance=more.scattered_variance[1:],
            direct_covariance=more.scattered_covariance,
        )

    seen = seen_in(scattered, direct[:, 0])
    return replace(seen, image=both(seen.image, direct), sed=both(seen.sed, direct.sum((-2, -1))))


def run(seed, **options):
    return result_of([camera()], [estimate_of(*batches(seed))], seed=seed, **options)


def alone(light):
    return result_of([camera()], [seen_in(light)])["view"]


def test_each_part_has_its_own_polarization_and_the_total_has_both():
    seen, (scattered, direct) = run(1)["view"], map(alone, batches(1))
    for found, expected in (seen.direct, direct), (seen.scattered, scattered), (seen.sed.direct, direct.sed):
        for name in ("stokes", "stokes_error", "polarization_degree_error", "circular_polarization_error"):
            assert u.allclose(getattr(found, name), getattr(expected, name), rtol=1e-9)
    assert u.allclose(seen.stokes, scattered.stokes + direct.stokes, atol=1e-12 * seen.I.max())
    assert u.allclose(seen.stokes_error, np.hypot(scattered.stokes_error, direct.stokes_error))
    covariance = sum(light_of(each, each[:, 0]).scattered_covariance[3] for each in batches(1))
    errors = np.sqrt(sum(each.var(0, ddof=1) / len(each) for each in batches(1)))
    assert_allclose(seen._values.correlation[3], covariance / errors[0] / errors[3], atol=1e-9)


@pytest.mark.parametrize("thermal", [False, True])
def test_files_keep_it(tmp_path, thermal):
    result = run(1, thermal=(estimate_of(*batches(2)),) if thermal else None)
    result.write(tmp_path)
    loaded = load(tmp_path)["view"]
    for part in PARTS:
        for found, expected in (part(loaded), part(result["view"])), (part(loaded.sed), part(result["view"].sed)):
            assert_array_equal(found.stokes, expected.stokes)
            assert_array_equal(found.polarization_degree_error, expected.polarization_degree_error)
    assert_array_equal(fits.getdata(tmp_path / "view.fits", "DIRECT_QUV"), loaded.direct.stokes[1:].value)
    assert_array_equal(fits.getdata(tmp_path / "view.fits", "SED")["DIRECT_V"], loaded.sed.direct.V.value)


def test_merging_keeps_it():
    first, second = run(1), run(2)
    merged = merge(first, second)["view"]
    for part in PARTS:
        a, b = part(first["view"]), part(second["view"])
        assert u.allclose(part(merged).stokes, (a.stokes + b.stokes) / 2, atol=1e-12 * a.I.max())
        assert u.allclose(part(merged).stokes_error, np.hypot(a.stokes_error, b.stokes_error) / 2)
    expected = merge(*(result_of([camera()], [seen_in(batches(seed)[1])], seed=seed) for seed in (1, 2)))["view"]
    assert u.allclose(merged.direct.polarization_degree_error, expected.polarization_degree_error)
