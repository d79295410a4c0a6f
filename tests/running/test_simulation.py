"""A Simulation checks what it is given, and its runs repeat exactly."""

import copy
import dataclasses
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from small_model import camera, dusty_box, finished, small_simulation, values, write_model

import skirtpol as sp
from skirtpol._core import openmp
from skirtpol.engine import Engine


@pytest.fixture(scope="module")
def simulation():
    return small_simulation()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wavelengths": [0.5]}, "wavelengths needs a unit"),
        ({"wavelengths": [1] * u.kg}, "wavelengths must be in a unit like um"),
        ({"wavelengths": [] * u.um}, "one value or a list"),
        ({"wavelengths": [[1, 2]] * u.um}, r"shape \(1, 2\)"),
        ({"wavelengths": [1, np.nan] * u.um}, "finite"),
        ({"wavelengths": [0, 1] * u.um}, "positive"),
        ({"wavelengths": [1, 1] * u.um}, "1 um at index 1 follows 1 um"),
        ({"wavelengths": [1, 3, 2] * u.um}, "2 um at index 2 follows 3 um"),
        ({"sources": []}, "sources is empty"),
        ({"sources": [camera()]}, r"sources\[0\] must be a Source"),
        ({"instruments": "view"}, "instruments must be a list"),
        ({"instruments": [camera(), camera()]}, "two instruments are named 'view'"),
        ({"instruments": [camera("a"), camera("A")]}, "'a' and 'A'"),
        ({"media": dusty_box().media}, r"sp.MediumSystem\("),
        ({"packets": 0}, "packets must be at least 1"),
    ],
)
def test_a_bad_model_is_refused(change, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        small_simulation(**change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"packets": 1.5}, "packets must be a whole number"),
        ({"packets": np.inf}, "packets must be finite"),
        ({"packets": 1e30}, "packets must be at most"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"target_error": 0}, "target_error must be positive"),
        ({"target_error": 1}, "fraction"),
        ({"time_limit": 60}, r"time_limit=60 \* u.s"),
        ({"plain": "no"}, "plain must be True or False"),
        ({"resume": True}, "give checkpoint="),
        ({"checkpoint": True}, "checkpoint must be the path"),
        ({"comm": 2}, "mpi4py communicator"),
    ],
)
def test_bad_options_are_refused(simulation, options, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        simulation.run(**options)


@pytest.fixture
def no_gridding(monkeypatch):
    monkeypatch.setattr(sp.MediumSystem, "_gridded", lambda *_: pytest.fail("the grid was built"))


def test_a_wavelength_off_the_dust_table_is_refused_before_gridding(no_gridding):
    medium = sp.Medium(sp.geometry.Plummer(scale_radius=1 * u.pc), sp.dust.mrn(), mass=1 * u.Msun)
    with pytest.raises(sp.ModelError, match="wavelength"):
        small_simulation(wavelengths=[1, 1e5] * u.um, media=sp.MediumSystem([medium])).run()


def test_a_model_that_cannot_fit_is_refused_before_gridding(no_gridding):
    huge = small_simulation(wavelengths=np.linspace(1, 2, 5000) * u.um, instruments=[camera(pixels=8000)])
    with pytest.raises(sp.RunError, match=r"needs about .* TB of memory.* 64000000 pixels and 5000 wavelengths"):
        huge.run()


def test_a_simulation_keeps_its_own_copy():
    wavelengths, instruments = [0.5, 1] * u.um, [camera()]
    simulation = small_simulation(wavelengths=wavelengths, instruments=instruments)
    wavelengths *= 2
    instruments.clear()
    assert simulation.wavelengths[0] == 0.5 * u.um
    assert len(simulation.instruments) == 1
    with pytest.raises(ValueError, match="read-only"):
        simulation.wavelengths[0] = 1 * u.um


def test_summaries_name_the_parts_and_keep_text_as_text():
    simulation = small_simulation(instruments=[camera("a&b")])
    for word in ("0.5 um, 1 um", "Plummer(scale_radius=0.3 pc)", "CuboidalGrid", "3,000"):
        assert word in repr(simulation)
        assert word in simulation._repr_html_()
    assert "a&b" in repr(simulation)
    assert "a&amp;b" in simulation._repr_html_()


@pytest.mark.filterwarnings("ignore:a few heavy packets")
@pytest.mark.parametrize("plain", [False, True])
def test_the_same_bits_on_any_number_of_threads(plain):
    outcomes = {20: set(), 5000: set()}
    for threads in (1, 2, 7, 33):
        fresh = small_simulation()  # so that the set-up runs on these threads too
        for packets, seen in outcomes.items():
            seen.add(values(fresh.run(packets, seed=3, threads=threads, plain=plain)).tobytes())
    assert [len(seen) for seen in outcomes.values()] == [1, 1]


def test_runs_leave_no_trace_on_later_runs(simulation):
    first = values(simulation.run(seed=1))
    assert not np.array_equal(values(simulation.run(seed=2)), first)
    simulation.run(seed=1, plain=True)
    np.testing.assert_array_equal(values(simulation.run(seed=1)), first)


def test_falling_wavelengths_keep_their_order():
    star = sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
    rising, falling = (
        small_simulation(wavelengths=order * u.um, sources=star, media=None).run()["view"].sed.I
        for order in ([0.5, 1], [1, 0.5])
    )
    np.testing.assert_allclose(falling[::-1], rising, rtol=1e-12)


def test_threads_can_run_one_simulation_at_once(simulation):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: values(simulation.run(seed=4, threads=1)), range(2))
    np.testing.assert_array_equal(first, second)


def test_simulations_and_results_pickle_after_a_run(simulation):
    result = simulation.run(seed=5)
    for twin in (pickle.loads(pickle.dumps(simulation)), copy.deepcopy(simulation)):
        np.testing.assert_array_equal(values(pickle.loads(pickle.dumps(twin.run(seed=5)))), values(result))


def test_a_sweep_reuses_the_grid(simulation):
    grid = simulation.media.build_grid()
    turned = dataclasses.replace(simulation, instruments=[camera(inclination=10 * u.deg)])
    turned.run(100)
    assert turned.media.build_grid() is grid


POOL = """
import multiprocessing

def one_run(model, seed):
    return model.run(seed=seed, threads=2)

if __name__ == "__main__":
    expected = [values(one_run(simulation, seed)) for seed in (1, 2)]  # OpenMP has been used before the fork
    with multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
        results = pool.starmap(one_run, [(simulation, 1), (simulation, 2)])
        pool.apply_async(simulation.run, [1e14], {"threads": 1})  # leaving the pool must end it
        time.sleep(0.3)
    print([np.array_equal(values(result), wanted) for result, wanted in zip(results, expected)])
"""


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_after_a_run(tmp_path, method):
    _, output, errors = finished(sys.executable, write_model(tmp_path, POOL), method)
    assert output == "[True, True]\n", errors


def test_lost_packets_are_reported(simulation, monkeypatch):
    estimate = Engine.estimate
    monkeypatch.setattr(Engine, "estimate", lambda *args: dataclasses.replace(estimate(*args), lost_packets=7))
    with pytest.warns(sp.SkirtpolWarning, match="7 packets .* lost"):
        simulation.run()


def test_threads_without_openmp_are_reported(simulation, monkeypatch):
    monkeypatch.setattr(openmp, "ENABLED", False)
    with pytest.warns(sp.SkirtpolWarning, match="without OpenMP"):
        simulation.run(threads=2)


def test_every_public_name_resolves():
    assert all(getattr(sp, name) is not None for name in sp.__all__)
    assert not hasattr(sp, "Simulations")
