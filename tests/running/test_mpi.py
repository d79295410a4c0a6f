"""Real ranks on this machine."""

import importlib.util
import os
import shutil
import signal
import sys
import sysconfig

import numpy as np
import pytest
from small_model import (
    CHECKPOINT_OFTEN,
    PATIENCE,
    SKIRTPOL,
    finished,
    saved_batches,
    small_simulation,
    started,
    values,
    wait_until,
    write_model,
)

import skirtpol as sp
from skirtpol.running.ranks import launched_communicator
from skirtpol.running.schedule import Schedule

MPIEXEC = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
needs_mpi = pytest.mark.skipif(not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs mpiexec and mpi4py")
RANK = "from mpi4py import MPI\nworld = MPI.COMM_WORLD\nrank = world.Get_rank()"


@pytest.fixture(scope="module")
def simulation():
    return small_simulation()


def assert_same_to_rounding(ours, theirs, rounding):
    np.testing.assert_allclose(ours, theirs, rtol=rounding, atol=1e-6 * rounding * np.abs(theirs).max())


IN_PYTHON = """
from skirtpol.running.phases import Phases

batches, run_batch = [], Phases.run_batch
def counted(*args, **options):
    batches.append(options["index"])
    return run_batch(*args, **options)
Phases.run_batch = counted

for size in (1, 2, 3):
    comm = world.Split(0 if rank < size else MPI.UNDEFINED)
    if rank < size:
        batches.clear()
        results = [simulation.run(20_001, seed=1, comm=comm)]
        assert 0.9 < len(batches) * size / comm.allreduce(len(batches)) < 1.1
        results.append(simulation.run(target_error=float(sys.argv[2]), seed=1, comm=comm))
        results.append(simulation.run(2, seed=1, comm=comm))  # fewer than the ranks
        if rank == 0:
            np.save(f"{sys.argv[1]}/{size}.npy", [values(result) for result in results])
        else:
            assert results == [None] * 3
"""


@needs_mpi
def test_one_two_and_three_ranks_agree(tmp_path, simulation):
    target = 0.01
    status, _, errors = finished(
        MPIEXEC, "-n", 3, sys.executable, write_model(tmp_path, RANK, IN_PYTHON), tmp_path, target
    )
    assert status == 0, errors
    goals = ({"packets": 20_001}, {"target_error": target}, {"packets": 2})
    alone = np.array([values(simulation.run(seed=1, **goal)) for goal in goals])
    for size in (1, 2, 3):
        assert_same_to_rounding(np.load(tmp_path / f"{size}.npy"), alone, 1e-9)


@needs_mpi
def test_ranks_stop_on_a_signal_and_others_go_on(tmp_path, simulation):
    model, out = write_model(tmp_path, CHECKPOINT_OFTEN), tmp_path / "out"
    with started(MPIEXEC, "-n", 3, *SKIRTPOL, "run", model, "-o", out, "--packets", 1e14) as process:
        wait_until(lambda: saved_batches(out) > 100, process)
        process.send_signal(signal.SIGTERM)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert errors.count("Written to") == 1, errors
    assert sp.load(out).ended == "interrupted"

    packets = Schedule(saved_batches(out) + 3).packets + 1
    status, _, errors = finished(MPIEXEC, "-n", 2, *SKIRTPOL, "run", model, "-o", out, "--resume", "--packets", packets)
    assert status == 0, errors
    assert_same_to_rounding(values(sp.load(out)), values(simulation.run(packets)), 1e-6)  # files are less precise


ONE_RANK_STOPS = """
from skirtpol.running.phases import Phases

run_batch = Phases.run_batch
def stop_at_batch_100(*args, **options):
    if options["index"] == 100:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(0.3)
        return False
    return run_batch(*args, **options)
Phases.run_batch = stop_at_batch_100
"""


@needs_mpi
def test_a_batch_that_one_rank_left_is_made_up(tmp_path, simulation):
    model, out = write_model(tmp_path, ONE_RANK_STOPS), tmp_path / "out"
    assert finished(MPIEXEC, "-n", 3, *SKIRTPOL, "run", model, "-o", out)[0] == 128 + signal.SIGTERM
    assert sp.load(out).packets == Schedule(102, [100]).packets
    assert_same_to_rounding(values(simulation.run(checkpoint=out, resume=True)), values(simulation.run()), 1e-9)


FAIL_IN_TRANSPORT = """
from skirtpol.running.phases import Phases
if rank == 1:
    Phases.run_batch = lambda *args, **options: {}["broken batch"]
"""


@needs_mpi
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("if rank == 1: raise OSError('no such table')", "no such table"),
        (FAIL_IN_TRANSPORT, "on rank 1: KeyError: 'broken batch'"),
        ("simulation = small_simulation(media=dusty_box(1 + rank))", "rank 1 has another model"),
    ],
    ids=["loading", "transport", "different models"],
)
def test_an_error_on_one_rank_ends_all(tmp_path, lines, message):
    model = write_model(tmp_path, RANK, lines)
    status, _, errors = finished(MPIEXEC, "-n", 2, *SKIRTPOL, "run", model, "-o", tmp_path / "out", "--packets", 1e14)
    assert status == 2
    assert errors.count(message) == 1, errors
    assert "Traceback" not in errors


FAIL_ANYWHERE = """
from unittest import mock

for place in sys.argv[1:]:
    failing, target = place.split(":")
    broken = mock.patch(f"skirtpol.{target}", side_effect=OSError("broken"))
    with broken if rank == int(failing) else contextlib.nullcontext():
        try:
            simulation.run(100, plain=True, comm=world)
        except (OSError, sp.RunError) as error:
            assert "broken" in str(error)
        else:
            raise AssertionError(place)
    assert world.allgather(place) == [place] * 2
assert (simulation.run(100, plain=True, comm=world) is None) == bool(rank)
"""


@needs_mpi
def test_an_error_anywhere_in_a_call_is_raised_on_all_ranks(tmp_path):
    places = [
        "1:simulation.Driver",
        "0:running.worker.Worker.__enter__",
        "1:running.schedule.Schedule.next_round",
        "0:running.schedule.Schedule.record",
        "1:running.ranks.MpiRanks.drain",
        "0:simulation.new_result",
    ]
    status, _, errors = finished(MPIEXEC, "-n", 2, sys.executable, write_model(tmp_path, RANK, FAIL_ANYWHERE), *places)
    assert status == 0, errors


FAIL_IN_A_SUM = """
class Faulty(MPI.Intracomm):
    def Reduce(self, *arguments):
        raise MemoryError("no buffer")

simulation.run(100, plain=True, comm=Faulty(world) if rank else world)
"""


@needs_mpi
def test_an_error_that_the_others_cannot_hear_of_ends_all(tmp_path):
    status, _, errors = finished(MPIEXEC, "-n", 2, sys.executable, write_model(tmp_path, RANK, FAIL_IN_A_SUM))
    assert status != 0
    assert errors.count("on rank 1: MemoryError: no buffer") == 1, errors


def test_ranks_without_mpi4py_do_not_each_run_alone(monkeypatch):
    monkeypatch.setitem(os.environ, "PMI_SIZE", "4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(sp.RunError, match="4 ranks, which needs mpi4py"):
        launched_communicator()
