import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_results import camera, nebula, noisy, result_of, seen_in

from skirtpol import cli
from skirtpol.errors import SkirtpolError, SkirtpolWarning
from skirtpol.grids import CuboidalGrid
from skirtpol.results import load, merge


def run(seed, batches=16, *, name="view", heavy=False, level=0.2, **options):
    light = noisy(nebula(), np.random.default_rng(seed), batches=batches, level=level)
    estimate = seen_in(light, light[::-1, 0], heavy=heavy)
    return result_of([camera(name)], [estimate], packets=100 * batches, seed=seed, **options)


def test_mean_is_that_of_all_batches_together():
    sizes = {1: 16, 2: 64, 3: 32}
    merged = merge([run(seed, count) for seed, count in sizes.items()])
    light = np.concatenate([noisy(nebula(), np.random.default_rng(seed), batches=n) for seed, n in sizes.items()])
    pooled = result_of([camera()], [seen_in(light, light[:, 0])])
    for take in (lambda seen: seen, lambda seen: seen.direct, lambda seen: seen.sed.scattered):
        assert u.allclose(take(merged["view"]).stokes, take(pooled["view"]).stokes, rtol=1e-10)
    assert (merged.packets, merged.seeds, merged.lost_packets, merged.ended) == (11200, (1, 2, 3), 6, "merged")
    assert u.allclose(merged.budget.emitted_error, run(1).budget.emitted_error * np.linalg.norm([1, 4, 2]) / 7)


def test_errors_match_the_scatter_of_merged_runs():
    """300 trials lie along the wavelength axis, and the runs differ in length and in their number of draws."""
    truth, rng = np.repeat(nebula(6, 4, wavelengths=1), 300, axis=1), np.random.default_rng(9)
    runs = [
        result_of([camera(pixels=(6, 4))], [seen_in(noisy(truth, rng, batches=n), draws=k)], packets=100 * n, seed=n)
        for n, k in [(16, 4), (48, 16), (32, 8)]
    ]
    image = merge(runs)["view"]
    for seen, name in [(image, "U"), (image, "polarization_degree"), (image.sed, "I"), (image.aperture(), "I")]:
        quoted = np.sqrt(np.mean(getattr(seen, f"{name}_error").value ** 2, axis=0))
        assert np.mean(getattr(seen, name).value.std(0) / quoted) == pytest.approx(1, abs=3 / np.sqrt(2 * 300))


def test_merging_in_stages_gives_the_same():
    a, b, c = run(1), run(2, 32), run(3)
    staged, at_once = merge(c, merge(b, a))["view"], merge(a, b, c)["view"]
    assert u.allclose(staged.stokes_error, at_once.stokes_error)
    assert u.allclose(staged.aperture().stokes_error, at_once.aperture().stokes_error)


def test_contributions_add_up_to_clear_a_flag():
    light = np.repeat([1.0, 0], 8)[:, None, None, None, None] * nebula()
    halves = [result_of([camera()], [seen_in(light)], seed=seed) for seed in (1, 2)]
    assert halves[0]["view"].flagged.all()
    assert not merge(halves)["view"].flagged.any()


def test_heavy_packets_matter_while_they_dominate():
    with pytest.warns(SkirtpolWarning, match="heavy"):
        heavy = run(1, heavy=True, level=0.4)
    with pytest.warns(SkirtpolWarning, match="heavy"):
        assert merge(heavy, run(2)).heavy_packets
    assert not merge(heavy, run(2, 256)).heavy_packets


def test_radiation_fields_are_merged_if_all_have_one():
    grid = CuboidalGrid(*[[0, 1] * u.m] * 3)
    a, b = (run(seed, 16 * seed, field=(np.full((2, 1), seed),) * 2, grid=grid) for seed in (1, 3))
    assert_allclose(merge(a, b).radiation_field.absorbed_luminosity.to_value(u.W / u.m), 2.5)
    with pytest.warns(SkirtpolWarning, match="radiation field"):
        assert merge(a, run(2)).radiation_field is None


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        (lambda: [run(1), run(2), run(1, 32)], "result 1 and result 3 both hold seed 1"),
        (lambda: [merge(run(1), run(2)), merge(run(3), run(2))], "both hold seed 2"),
        (lambda: [run(1), run(2, fingerprint="other")], "different models"),
        (lambda: [run(1), run(2, name="other")], r"their instruments are \['view'\] and \['other'\]"),
        (lambda: [run(1), run(2, plain=True)], "plain algorithm"),
        (lambda: [run(1)["view"]], "results or their folders, not InstrumentResult"),
        (lambda: [], "nothing to merge"),
    ],
)
def test_refusals(runs, message):
    with pytest.raises(SkirtpolError, match=message):
        merge(runs())


def test_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed in (1, 2):
        run(seed).write(f"run{seed}")
    assert cli.main(["merge", "run1", "run2", "-o", "both"]) == 0
    assert_array_equal(load("both")["view"].stokes_error, merge(run(1), run(2))["view"].stokes_error)
    assert cli.main(["merge", "run2", "run1", "-o", "both"]) == 2
    assert "use --overwrite" in capsys.readouterr().err
    assert cli.main(["merge", "both", "run2", "-o", "again"]) == 2
    assert "both and run2 both hold seed 2" in capsys.readouterr().err
    assert not (tmp_path / "again").exists()
