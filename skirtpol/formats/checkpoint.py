"""The checkpoint file: a line with the format's version, a line of JSON, raw arrays, and a SHA-256 of all that.

The arrays are little-endian, and hold the tallies and the state of any heating. Nothing is pickled. Every earlier
version resumes too.
"""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skirtpol.errors import FileFormatError
from skirtpol.formats.atomic import atomic_write

MAGIC = b"skirtpol checkpoint "
VERSION = 3  # version 2 has no arrays for the heating or for further parts; version 1 also one in single precision
MAX_HEADER_BYTES = 2**24


def write_checkpoint(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Replace the file at `path` in one step. `header` holds what JSON can."""
    stored = {name: np.asarray(a, dtype=a.dtype.newbyteorder("<"), order="C") for name, a in arrays.items()}
    layout = [{"name": name, "dtype": array.dtype.str, "shape": array.shape} for name, array in stored.items()]
    head = b"%s%d\n%s\n" % (MAGIC, VERSION, json.dumps({"run": dict(header), "arrays": layout}).encode())
    checksum = hashlib.sha256()
    with atomic_write(path) as stream:
        for part in (memoryview(head), *map(_bytes_of, stored.values())):
            checksum.update(part)
            stream.write(part)
        stream.write(checksum.digest())


def read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a file that is whole and unchanged."""
    try:
        with open(path, "rb") as stream:
            return _read(stream, path)
    except OSError as error:
        raise FileFormatError(f"cannot read the checkpoint {path}: {error.strerror or error}") from error


def _read(stream: BinaryIO, path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    first = stream.readline(len(MAGIC) + 10)
    version = first.removeprefix(MAGIC).strip()
    if not first.startswith(MAGIC) or not version.isdigit():
        raise FileFormatError(f"{path} is damaged or is not a skirtpol checkpoint")
    if not 1 <= int(version) <= VERSION:
        raise FileFormatError(
            f"the checkpoint {path} is damaged or from a newer skirtpol: its format is {int(version)}, not {VERSION}"
        )
    second = stream.readline(MAX_HEADER_BYTES)
    try:
        contents = json.loads(second)
        header, layout = dict(contents["run"]), dict(map(_array_layout, contents["arrays"]))
    except (ValueError, TypeError, KeyError, SyntaxError):
        raise FileFormatError(f"the checkpoint {path} is damaged: its header cannot be read") from None

    checksum = hashlib.sha256(first + second)
    expected = stream.tell() + sum(t.itemsize * math.prod(shape) for t, shape in layout.values()) + checksum.digest_size
    if (size := os.fstat(stream.fileno()).st_size) != expected:
        raise FileFormatError(f"the checkpoint {path} is damaged: it has {size} bytes, not {expected}")
    arrays = {name: np.empty(shape, dtype) for name, (dtype, shape) in layout.items()}
    for array in arrays.values():
        stream.readinto(_bytes_of(array))  # type: ignore[attr-defined]
        checksum.update(_bytes_of(array))
    if stream.read() != checksum.digest():
        raise FileFormatError(f"the checkpoint {path} is damaged: its checksum does not match")
    return header, arrays


def _array_layout(entry: Any) -> tuple[str, tuple[np.dtype, tuple[int, ...]]]:
    shape = tuple(map(int, entry["shape"]))
    code = str(entry["dtype"])
    if code[1:2] not in ("i", "u", "f") or min(shape, default=0) < 0:
        raise ValueError("not an array of numbers")
    return str(entry["name"]), (np.dtype(code), shape)


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
