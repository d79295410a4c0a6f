"""Truths kept on disk, under a digest of their source code and their arguments."""

import hashlib
import os
import pickle
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


@cache
def _source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted((Path(__file__).parent / "truths").glob("*.py")))


def _described(value: Any) -> str:
    if is_dataclass(value):
        return type(value).__name__ + _described([getattr(value, field.name) for field in fields(value)])
    if isinstance(value, list | tuple):
        return f"({','.join(map(_described, value))})"
    if isinstance(value, np.ndarray):
        return f"{value.shape}{hashlib.blake2b(value.tobytes()).hexdigest()}"
    return repr(value)


def remembered(truth: Callable[..., T], *arguments: Any) -> T:
    """`truth(*arguments)`. ZOO_CACHE names the folder, or turns the cache off if it is empty."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "skirtpol-zoo"
    folder = os.environ.get("ZOO_CACHE", default)
    if not folder:
        return truth(*arguments)
    digest = hashlib.blake2b(_source() + _described([truth.__name__, arguments]).encode(), digest_size=16)
    path = Path(folder) / f"{digest.hexdigest()}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    found = truth(*arguments)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_bytes(pickle.dumps(found))
    partial.replace(path)
    return found
