"""However ranks are stopped and started, each batch is done once."""

import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from skirtpol.engine import batch_size
from skirtpol.running.schedule import Schedule, check_numbers


@settings(derandomize=True, max_examples=40, deadline=None)
@given(packets=st.integers(1, 100_000), random=st.randoms(use_true_random=True))
def test_each_batch_once_and_every_check_met(packets, random):
    schedule, done, checks = Schedule(), [], set()
    while True:
        if schedule.at_check:
            assert sorted(done) == list(range(schedule.frontier))
            checks.add(schedule.frontier)
        if not (indices := schedule.next_round(random.randint(1, 9), packets, stop_at_checks=True)):
            break
        finished = [index for index in indices if random.random() < 0.8]
        schedule.record(finished)
        done += finished
        assert schedule.packets == sum(map(batch_size, done))
        if random.random() < 0.2:  # through a checkpoint
            schedule = Schedule(schedule.frontier, schedule.missing)
    assert sorted(done) == list(range(len(done)))
    assert 0 <= packets - schedule.packets < batch_size(len(done))
    assert checks == set(itertools.takewhile(lambda number: number <= len(done), check_numbers()))
