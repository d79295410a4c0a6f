"""Independent pieces of work on several threads."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")


def run_pieces(work: Callable[[Piece], Outcome], pieces: Iterable[Piece], threads: int) -> list[Outcome]:
    """The outcomes in the order of the pieces. NumPy's warnings are off, as densities underflow and cusps diverge.

    Unlike a ThreadPoolExecutor, this leaves no queue that an interrupted program would have to finish before it exits.
    """
    # Freeing one large block makes glibc keep its heap, rather than fault in every piece's temporaries anew.
    np.empty(2**21)
    waiting = list(enumerate(pieces))[::-1]
    outcomes: list[Any] = [None] * len(waiting)
    failures: dict[int, BaseException] = {}
    lock = threading.Lock()

    def serve() -> None:
        while True:
            with lock:
                if failures or not waiting:
                    return
                index, piece = waiting.pop()
            try:
                with np.errstate(all="ignore"):
                    outcomes[index] = work(piece)
            except BaseException as error:
                failures[index] = error

    helpers = [threading.Thread(target=serve, daemon=True) for _ in range(min(threads, len(waiting)) - 1)]
    for helper in helpers:
        helper.start()
    serve()
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[min(failures)]
    return outcomes


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
