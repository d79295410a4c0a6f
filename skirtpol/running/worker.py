"""The thread on which a run computes, and the signals that the main thread hears meanwhile."""

import inspect
import queue
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Self, TypeVar

T = TypeVar("T")

POLL_SECONDS = 0.05


class Worker:
    """A new thread for each run.

    OpenMP's threads belong to the thread that started them and end with it, so a process can fork between runs. It
    is a daemon, unlike those of an executor, so that a set-up given up on Ctrl-C does not keep the process alive.
    """

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="skirtpol", daemon=True)
        self._last: Future[Any] | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._tasks.put(None)
        if self._last is None or self._last.done():
            self._thread.join()

    def call(self, task: Callable[[], T], poll: Callable[[], None] = lambda: None) -> T:
        """The value of `task`. Until it is there, `poll` is called on this thread now and then."""
        future: Future[T] = Future()
        self._last = future
        vars(self._thread)["caller"] = inspect.currentframe()  # for `errors.warn`
        self._tasks.put((task, future))
        while not wait([future], POLL_SECONDS).done:
            poll()
        return future.result()

    def _serve(self) -> None:
        while item := self._tasks.get():
            task, future = item
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)


class Signals:
    """Notes SIGINT and SIGTERM in place of dying of them. A handler that the user has set is left alone."""

    def __init__(self) -> None:
        self.received = 0
        self._earlier: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # A pool ends its workers with SIGTERM, and would wait for ever for one that lived on.
            for number in (signal.SIGINT,) if in_child_process() else (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._earlier[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)
        if kind is KeyboardInterrupt and self.received == signal.SIGTERM:  # there was nothing to keep
            signal.raise_signal(signal.SIGTERM)

    def _note(self, number: int, _: object) -> None:
        self.received = number


def in_child_process() -> bool:
    """Whether multiprocessing started this process."""
    multiprocessing = sys.modules.get("multiprocessing")  # not imported here: it would slow the start
    return multiprocessing is not None and multiprocessing.parent_process() is not None
