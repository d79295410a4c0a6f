"""A command's output folder."""

from __future__ import annotations

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from skirtpol.errors import RunError
from skirtpol.formats.atomic import require_writable

PARTIAL_FILES = "." + "[0-9a-f]" * 32 + ".partial"  # what atomic_write leaves if the process is killed


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it. The lock ends with the process, however that ends."""
    is_new = not os.path.lexists(folder)
    require_writable(folder)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if _lock(descriptor, folder):
            for leftover in folder.glob(PARTIAL_FILES):
                with contextlib.suppress(OSError):
                    leftover.unlink()
        try:
            yield
        finally:
            if is_new:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # only if the run left nothing
    finally:
        os.close(descriptor)


def _lock(descriptor: int, folder: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise RunError(f"another run is writing into {folder}: give each run its own folder") from None
    except OSError:  # some cluster file systems have no locks
        return False
    return True
