"""A progress bar that appears, and is imported, only once a loop has taken a while."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 2.0  # seconds


def with_progress(items: Sequence[T], label: str, unit: str) -> Iterator[T]:
    """The items, with a bar on standard error if going through them is slow."""
    start = time.monotonic()
    for done, item in enumerate(items):
        if done and time.monotonic() - start > PATIENCE:
            from tqdm import tqdm

            interval = 0.2 if sys.stderr is not None and sys.stderr.isatty() else 5.0
            yield from tqdm(items[done:], label, len(items), False, initial=done, unit=unit, mininterval=interval)
            return
        yield item
