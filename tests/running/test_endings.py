"""Why a run ends, and going on with it from Python."""

import errno
import os
import shutil
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from small_model import camera, dusty_box, small_simulation, values

import skirtpol as sp
from skirtpol.formats.checkpoint import read_checkpoint, write_checkpoint
from skirtpol.running import checkpoints, driver


@pytest.fixture(scope="module")
def simulation():
    return small_simulation()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.checkpoint"


def typical_error(result):
    """The definition in the manual, from the result alone."""
    view, medians = result["view"], []
    for light, error in zip(view.I.value, np.asarray(view.polarization_degree_error), strict=True):
        order = np.argsort(light.ravel())[::-1]
        count = np.searchsorted(np.cumsum(light.ravel()[order]), 0.9 * light.sum()) + 1
        medians.append(np.median(error.ravel()[order[:count]]))
    return max(medians)


@pytest.mark.parametrize(("asked", "sent"), [(None, 3000), (1, 1), (32, 32), (1001, 1001), (1e4, 10_000)])
def test_exactly_the_packets_asked_for(simulation, asked, sent):
    result = simulation.run(asked)
    assert (result.packets, result.ended) == (sent, "packets")


def test_a_target_error_is_met_and_not_overshot(simulation):
    target = typical_error(simulation.run(60_000))
    result = simulation.run(target_error=target, threads=1)
    assert result.ended == "target_error"
    assert 0.8 * target < typical_error(result) < 1.05 * target
    np.testing.assert_array_equal(values(simulation.run(target_error=target, threads=3)), values(result))
    np.testing.assert_array_equal(values(simulation.run(result.packets)), values(result))


def test_a_missed_target_is_reported(simulation):
    with pytest.warns(sp.SkirtpolWarning, match="above its target of 1e-09"):
        assert simulation.run(20_000, target_error=1e-9).ended == "packets"


def test_a_target_in_a_dark_frame_does_not_hang():
    star = sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
    dark = small_simulation(sources=[star], instruments=[camera(center=[50, 50] * u.pc)])
    assert dark.run(target_error=1e-3).packets < 30_000


@pytest.mark.parametrize("limit", [1 * u.ns, 0.2 * u.s])
def test_a_time_limit_leaves_whole_batches(simulation, limit):
    result = simulation.run(time_limit=limit, threads=1)
    assert result.ended == "time_limit"
    assert result.packets >= 32
    np.testing.assert_array_equal(values(simulation.run(result.packets)), values(result))


@pytest.mark.parametrize("options", [{}, {"plain": True, "radiation_field": True}])
def test_adding_packets_gives_the_bits_of_one_run(simulation, path, options):
    simulation.run(1001, seed=7, checkpoint=path, **options)
    resumed = small_simulation().run(5003, checkpoint=path, resume=True, **options)
    assert resumed.packets == 5003
    np.testing.assert_array_equal(values(resumed), values(simulation.run(5003, seed=7, **options)))


def test_a_resumed_run_keeps_its_goal(simulation, path):
    target = typical_error(simulation.run(30_000))
    unbroken = simulation.run(target_error=target, seed=2)
    with pytest.warns(sp.SkirtpolWarning, match="target"):
        simulation.run(target_error=target, seed=2, time_limit=1 * u.ns, checkpoint=path)
    for _ in range(2):  # the second time, there is nothing left to do
        resumed = simulation.run(checkpoint=path, resume=True)
        assert resumed.ended == "target_error"
        np.testing.assert_array_equal(values(resumed), values(unbroken))


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_version_resumes(simulation, path, version):
    """Users keep such files. Each is from `small_simulation().run(50_000, seed=11, plain=True, checkpoint=...)`."""
    shutil.copy(Path(__file__).with_name(f"version_{version}.checkpoint"), path)
    resumed = simulation.run(51_000, plain=True, checkpoint=path, resume=True)
    assert (resumed.packets, resumed.seeds) == (51_000, (11,))
    ours, theirs = resumed["view"], simulation.run(51_000, seed=12, plain=True)["view"]
    error = np.hypot(ours.stokes_error, theirs.stokes_error)[:3]
    assert np.all(abs(ours.stokes - theirs.stokes)[:3] < 5 * error)
    assert 0.8 < np.median(ours.stokes_error[:3] / theirs.stokes_error[:3]) < 1.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "holds an earlier run"),
        ({"resume": True, "seed": 2}, "seed=1, not 2"),
        ({"resume": True, "plain": True}, "plain=False, not True"),
        ({"resume": True, "radiation_field": True}, "radiation_field=False"),
        ({"resume": True, "packets": 100}, "more than the 100 asked for"),
    ],
)
def test_a_checkpoint_is_kept_from_other_runs(simulation, path, options, message):
    simulation.run(seed=1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(sp.RunError, match=f"a.checkpoint.*{message}"):
        simulation.run(checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_checkpoint_of_another_model_is_refused(simulation, path):
    simulation.run(checkpoint=path)
    with pytest.raises(sp.RunError, match=r"a\.checkpoint belongs to another model"):
        small_simulation(media=dusty_box(1.001)).run(checkpoint=path, resume=True)


def test_a_checkpoint_of_another_release_is_checked(simulation, path):
    simulation.run(checkpoint=path)
    header, arrays = read_checkpoint(path)
    write_checkpoint(path, header | {"version": "0.0.1"}, arrays)
    with pytest.warns(sp.SkirtpolWarning, match=r"from skirtpol 0\.0\.1"):
        simulation.run(checkpoint=path, resume=True)
    write_checkpoint(path, header, dict(list(arrays.items())[1:]))
    with pytest.raises(sp.RunError, match="other tallies"):
        simulation.run(checkpoint=path, resume=True)


def test_overwrite_starts_anew_and_a_folder_will_do(simulation, tmp_path):
    simulation.run(seed=1, checkpoint=tmp_path)
    simulation.run(seed=2, checkpoint=tmp_path, overwrite=True)
    assert read_checkpoint(tmp_path / "run.checkpoint")[0]["seed"] == 2


def test_a_run_that_dies_in_a_long_set_up_keeps_its_seed_and_blocks_nothing(simulation, path, monkeypatch):
    def fail_once_saved(*_, **__):
        while not path.exists():
            pass
        raise sp.ModelError("the set-up failed")

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "FIRST_SECONDS", 0)
        patch.setattr(driver.Phases, "prepare", fail_once_saved)
        with pytest.raises(sp.ModelError, match="set-up failed"):
            simulation.run(500, seed=9, checkpoint=path)
    shutil.copy(path, path.with_name("copy"))
    resumed = simulation.run(checkpoint=path, resume=True)
    np.testing.assert_array_equal(
        values(resumed), values(simulation.run(500, seed=9, checkpoint=path.with_name("copy")))
    )


def test_a_full_disk_costs_neither_the_result_nor_the_last_checkpoint(simulation, path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    simulation.run(1000, checkpoint=path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(sp.SkirtpolWarning, match="a.checkpoint: No space left"):
        assert simulation.run(2000, checkpoint=path, resume=True).packets == 2000
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


@pytest.mark.parametrize(
    ("elapsed", "cost", "interval"), [(3, 0.001, 10), (1000, 0.001, 50), (1e5, 0.1, 300), (3, 4, 800)]
)
def test_checkpoints_lose_little_and_cost_little(path, monkeypatch, elapsed, cost, interval):
    now = 0.0
    monkeypatch.setattr(checkpoints.time, "monotonic", lambda: now)
    keeper = checkpoints.Checkpoints(path)
    now = elapsed
    assert keeper.due
    keeper.save(checkpoints.RunState("", 0, False, False, checkpoints.Goal()), {}, began=now - cost)
    now = elapsed + 0.99 * interval
    assert not keeper.due
    now = elapsed + 1.01 * interval
    assert keeper.due
