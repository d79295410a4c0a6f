"""The processes that share a run: one alone, or the ranks of an MPI communicator.

In each round every rank runs one batch, and the slowest sets the pace. The tallies are summed only for a checkpoint, a
check of the target error, and the end. Rank 0 alone reads and writes the output folder.
"""

import contextlib
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from skirtpol._resources import processors
from skirtpol.errors import ModelTypeError, RunError, SkirtpolError
from skirtpol.running.progress import tell

T = TypeVar("T")

LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
REDUCTION_CHUNK = 2**22  # values; bounds MPI's buffers, and keeps counts within its 32 bits
LONGEST_NAP = 1e-3


class Ranks:
    """A process on its own."""

    rank = 0
    size = 1
    on_this_machine = 1
    on_these_processors = 1

    def together(self, action: Callable[[], T]) -> list[T]:
        """What `action` returns on each rank. If it fails on one, it raises on all."""
        return [action()]

    def everywhere(self, action: Callable[[], T]) -> T:
        """What `action` returns on this rank. If it fails on any, it raises on all."""
        values: list[T] = []
        self.together(lambda: values.append(action()))
        return values[0]

    def on_root(self, action: Callable[[], T]) -> T:
        """What `action` returns on rank 0, which alone calls it. If it fails, it raises on all."""
        values: list[Any] = self.together(action if self.rank == 0 else lambda: None)
        return values[0]

    def drain(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Move the sums of all ranks into the arrays of rank 0, leaving zeros on the others."""

    def spread(self, error: BaseException) -> None:
        """End all processes at once if the others have not heard of an error, as they would wait for ever."""

    def failing_together(self) -> contextlib.AbstractContextManager[None]:
        """A block that ends well on all ranks or raises on all, wherever in it one of them fails."""
        return contextlib.nullcontext()


class MpiRanks(Ranks):
    """Every rank must make the same calls in the same order."""

    def __init__(self, comm: Any) -> None:
        if not hasattr(comm, "Ibarrier"):
            raise ModelTypeError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}")
        self._comm = comm
        self._failure_shared = False
        self._communicating = False
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        places = self.together(lambda: (platform.node(), processors()))
        machine, own = places[self.rank]
        self.on_this_machine = sum(name == machine for name, _ in places)
        self.on_these_processors = sum(name == machine and not own.isdisjoint(theirs) for name, theirs in places)

    def together(self, action: Callable[[], T]) -> list[T]:
        try:
            value = action()
        except BaseException as error:
            self._exchange(None, _message(error))
            raise
        return self._exchange_or_raise(value)

    def _exchange_or_raise(self, value: T) -> list[T]:
        reports = self._exchange(value, None)
        for rank, (_, message) in enumerate(reports):
            if message is not None:
                raise RunError(f"on rank {rank}: {message}")
        return [value for value, _ in reports]

    def drain(self, arrays: Mapping[str, np.ndarray]) -> None:
        from mpi4py import MPI

        flats = self.everywhere(lambda: [arrays[name].reshape(-1) for name in sorted(arrays)])
        self._communicating = True
        for flat in flats:
            for start in range(0, flat.size, REDUCTION_CHUNK):
                part = flat[start : start + REDUCTION_CHUNK]
                if self.rank == 0:
                    self._comm.Reduce(MPI.IN_PLACE, part)
                else:
                    self._comm.Reduce(part, None)
                    part.fill(0)
        self._communicating = False

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        # Whatever the others do next starts with an exchange, so one more exchange tells them.
        try:
            yield
            self._exchange_or_raise(None)
        except BaseException as error:
            if self._communicating:  # they are inside a call that this rank has left
                self.spread(error)
            if not self._failure_shared:
                self._exchange(None, _message(error))
            raise

    def spread(self, error: BaseException) -> None:
        if not self._failure_shared:
            tell(f"skirtpol: error: on rank {self.rank}: {_message(error)}")
            self._comm.Abort(2)
            os._exit(2)  # Abort may return before the launcher has acted

    def _exchange(self, value: Any, message: str | None) -> list[tuple[Any, str | None]]:
        # A blocking call would spin on a processor that a slower rank needs, and hold up signal handlers.
        self._communicating = True
        arrival, start = self._comm.Ibarrier(), time.monotonic()
        while not arrival.Test():
            time.sleep(min(LONGEST_NAP, (time.monotonic() - start) / 20))
        reports = list(self._comm.allgather((value, message)))
        self._communicating = False
        self._failure_shared = any(message is not None for _, message in reports)
        return reports


def ranks_of(comm: Any) -> Ranks:
    return Ranks() if comm is None else MpiRanks(comm)


def launched_communicator() -> Any:
    """MPI's world if a launcher started this process as one of several, else None."""
    size = max((int(os.environ[name]) for name in LAUNCHER_SIZES if os.environ.get(name, "").isdecimal()), default=0)
    if size == 1 or (size == 0 and "PMIX_RANK" not in os.environ):  # PMIx does not tell the size
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if size == 0:
            return None
        raise RunError(f"started on {size} ranks, which needs mpi4py (the extra `mpi`): {error}") from error
    if MPI.COMM_WORLD.Get_size() < size:
        raise RunError(f"started on {size} ranks, but mpi4py sees one: it uses another MPI library than the launcher")
    return MPI.COMM_WORLD


def _message(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return str(error) if isinstance(error, SkirtpolError) else f"{type(error).__name__}: {error}"
