"""Writing files so that a reader, a crash, a full disk or another run never leaves half of one."""

import contextlib
import fcntl
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from skirtpol.errors import RunError

PARTIAL_FILES = "." + "[0-9a-f]" * 32 + ".partial"  # what atomic_write leaves if the process is killed


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only when the block ends well.

    Otherwise an earlier file is kept and nothing is left behind. An OSError becomes a RunError that names `path`.
    """
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        # Mode "wb", which astropy needs, on a file that is ours alone.
        with open(temporary, "wb", opener=lambda name, flags: os.open(name, flags | os.O_EXCL, 0o666)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise RunError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    _sync_folder(target.parent)


def require_writable(folder: Path) -> None:
    """Make a folder if need be, and prove that it takes a file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except FileExistsError:
        raise RunError(f"cannot write into {folder}: it is not a folder") from None
    except OSError as error:
        raise RunError(f"cannot write into {folder}: {error.strerror or error}") from error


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


def _sync_folder(folder: Path) -> None:
    """Make the rename survive a power cut, on the systems that can open a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
