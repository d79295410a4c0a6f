"""The processors and the memory that this process may use."""

import math
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from skirtpol.errors import warn

MAX_THREADS = 1024
CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def default_threads(sharers: int = 1) -> int:
    """OMP_NUM_THREADS if it is set; else this process's part of the processors that it shares with other ranks."""
    if setting := os.environ.get("OMP_NUM_THREADS", "").strip():
        outermost = setting.split(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            return min(int(outermost), MAX_THREADS)
        warn(f"OMP_NUM_THREADS={setting!r} is not a number of threads: ignored")
    usable = min([len(processors()), *map(math.ceil, _cpu_quotas()), MAX_THREADS])
    return max(1, usable // sharers)


def processors() -> frozenset[int]:
    """The processors on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def memory_limit(sharers: int = 1) -> int:
    """Bytes for this process: the least of the machine's memory, its control group's, and `ulimit -v`."""
    shared = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups("memory"):
        shared += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    limit = min(shared) // sharers
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if own == resource.RLIM_INFINITY else min(limit, own)


def memory_in_use() -> int:
    """Bytes that this process holds now, or where that is not known, the most that it has held."""
    if pages := _numbers(Path("/proc/self/statm")):
        return pages[1] * os.sysconf("SC_PAGE_SIZE")
    return peak_memory()


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _cpu_quotas() -> Iterator[float]:
    for group in _control_groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for pair in (_numbers(group / "cpu.max"), version_1):
            if len(pair) == 2 and min(pair) > 0:
                yield pair[0] / pair[1]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and its ancestors, any of which may set a limit."""
    for line in _text(CGROUP_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root = CGROUP_ROOT / controller if controllers else CGROUP_ROOT
            inner = Path(path.lstrip("/"))
            yield from (root / folder for folder in (inner, *inner.parents))


def _numbers(path: Path) -> list[int]:
    """The counts in a kernel file. "max" and -1, which mean no limit, are left out."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
