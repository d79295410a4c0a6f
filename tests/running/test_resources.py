"""The default thread count and the memory limit follow the environment."""

import pytest

from skirtpol import SkirtpolWarning
from skirtpol import _resources as resources


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixteen processors, and a function that lays out control groups."""
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(resources, "processors", lambda: frozenset(range(16)))
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "CGROUP_MEMBERSHIP", tmp_path / "membership")

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    return lay_out


@pytest.mark.parametrize(
    ("files", "threads"),
    [
        ({}, 16),
        ({"membership": "0::/", "cpu.max": "max 100000"}, 16),
        ({"membership": "0::/", "cpu.max": "250000 100000"}, 3),
        ({"membership": "0::/job/step", "job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ({"membership": "3:cpu,cpuacct:/", "cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"membership": "3:cpu,cpuacct:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_threads_respect_the_quota(machine, files, threads):
    machine(files)
    assert resources.default_threads() == threads


def test_ranks_share_the_processors(machine):
    assert [resources.default_threads(sharers) for sharers in (2, 5, 20)] == [8, 3, 1]


@pytest.mark.parametrize(("setting", "threads"), [("5", 5), (" 3,2", 3), ("", 16)])
def test_omp_num_threads_decides(machine, monkeypatch, setting, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert resources.default_threads() == threads


@pytest.mark.parametrize("setting", ["0", "-2", "many"])
def test_a_senseless_omp_num_threads_is_reported(machine, monkeypatch, setting):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    with pytest.warns(SkirtpolWarning, match="OMP_NUM_THREADS"):
        assert resources.default_threads() == 16


@pytest.mark.skipif(not hasattr(resources.os, "sched_setaffinity"), reason="needs processor affinity")
def test_threads_respect_the_affinity(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    allowed = resources.processors()
    resources.os.sched_setaffinity(0, [min(allowed)])
    try:
        assert resources.default_threads() == 1
    finally:
        resources.os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    "files",
    [
        {"membership": "0::/job/step", "job/memory.max": "6000000", "job/step/memory.max": "max"},
        {"membership": "4:memory:/job", "memory/job/memory.limit_in_bytes": "6000000"},
    ],
)
def test_memory_respects_the_control_group(machine, files):
    machine(files)
    assert (resources.memory_limit(), resources.memory_limit(sharers=3)) == (6_000_000, 2_000_000)
