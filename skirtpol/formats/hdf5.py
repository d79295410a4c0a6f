"""Opening HDF5 files, so that whatever is wrong with one becomes an error that names it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol.errors import SkirtpolError
from skirtpol.formats.text import FilePath, file_error


@contextlib.contextmanager
def opened(path: FilePath) -> Iterator[Any]:
    _checks.path("a file", path)
    if not find_spec("h5py"):
        raise file_error(path, "reading HDF5 needs h5py: pip install h5py")
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except SkirtpolError:
        raise
    except FileNotFoundError:
        raise file_error(path, "there is no such file") from None
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, IndexError, AttributeError, MemoryError) as error:
        raise file_error(path, f"it is cut, damaged, or not a snapshot in HDF5 ({error})") from None


def numbers(path: FilePath, dataset: Any, rows: int | None = None, column: int | None = None) -> NDArray[np.float64]:
    """Finite ones, of which there must be `rows`. Of a table, only one `column` may be taken."""
    if rows is not None and dataset.shape[:1] != (rows,):
        raise file_error(path, f"{dataset.name} has the shape {dataset.shape}, for {rows} particles")
    with np.errstate(invalid="ignore"):
        values = np.asarray(dataset[:, column] if column is not None and dataset.ndim == 2 else dataset[()], float)
    if not np.isfinite(values).all():
        raise file_error(path, f"{dataset.name} holds values that are not finite")
    return values


def attribute(holders: list[Any], *names: str) -> float | None:
    """The first of those attributes that any of the groups has."""
    found = (holder.attrs[name] for name in names for holder in holders if name in holder.attrs)
    return next((float(np.ravel(value)[0]) for value in found), None)
