"""Reading FITS files, where any damage is an error that names the file."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import NDArray

from skirtpol.errors import FileFormatError, SkirtpolError


class CheckedFits:
    """An open file whose parts are checked as they are taken, and copied into native arrays."""

    def __init__(self, hdus: fits.HDUList) -> None:
        self._hdus = {hdu.name: hdu for hdu in reversed(hdus)}  # astropy's own look-up is slow
        self._verified: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._hdus

    def verify(self, name: str) -> Any:
        """The HDU, if it is there and matches its checksums. Tools that edit a file may have removed those."""
        if name not in self._hdus:
            raise ValueError(f"it has no {name} extension")
        hdu = self._hdus[name]
        if name not in self._verified and (hdu.verify_datasum() == 0 or hdu.verify_checksum() == 0):
            raise ValueError(f"{name} does not match its checksum")
        self._verified.add(name)
        return hdu

    def verify_all(self) -> None:
        for name in self._hdus:
            self.verify(name)

    def keyword(self, key: str, kind: type) -> Any:
        """A value of the primary header."""
        value = self.verify("PRIMARY").header.get(key)
        if not isinstance(value, kind):
            raise ValueError(f"the keyword {key} is " + ("missing" if value is None else f"{value!r}"))
        return value

    def image(self, name: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        """An array of the given shape, in which None stands for any length."""
        return _native(name, self.verify(name).data, shape)

    def column(self, table: str, name: str, shape: tuple[int | None, ...] = (None,)) -> NDArray[Any]:
        hdu = self.verify(table)
        if name not in hdu.columns.names:
            raise ValueError(f"the table {table} has no column {name}")
        return _native(f"{table}.{name}", hdu.data[name], shape)


@contextlib.contextmanager
def open_checked(path: Path) -> Iterator[CheckedFits]:
    with _damage_named(path), open(path, "rb") as stream, fits.open(stream, memmap=False) as hdus:
        hdus.readall()  # finds a truncated file
        yield CheckedFits(hdus)


@contextlib.contextmanager
def open_foreign(path: Path) -> Iterator[fits.HDUList]:
    """Anyone's file, which may be compressed and may bend the standard, but must be whole."""
    with _damage_named(path), open(path, "rb") as stream:  # astropy would download a path that looks like an address
        warnings.simplefilter("ignore", AstropyWarning)
        warnings.filterwarnings("error", message=".*truncated|Error validating header")
        start = stream.read(len(b"SIMPLE"))
        if not start.startswith((b"SIMPLE", b"\x1f\x8b", b"BZ")):
            raise FileFormatError(f"{path} {'is not a FITS file' if start else 'is empty'}")
        stream.seek(0)
        with fits.open(stream, memmap=False) as hdus:
            hdus.readall()
            yield hdus


def primary_header(path: Path) -> dict[str, Any]:
    """The keywords of the primary header, without reading on."""
    with _damage_named(path), open(path, "rb") as stream:
        start = stream.read(len(b"SIMPLE  ="))
        if start != b"SIMPLE  =":
            kind = "is compressed: unpack it first" if start.startswith(b"\x1f\x8b") else "is not a FITS file"
            raise FileFormatError(f"{path} {kind if start else 'is empty'}")
        stream.seek(0)
        warnings.simplefilter("ignore", AstropyWarning)  # it may be anyone's file
        return dict(fits.Header.fromfile(stream))


@contextlib.contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", AstropyWarning)
            yield
    except (FileFormatError, MemoryError):
        raise
    except Exception as error:  # astropy answers broken headers with errors of a dozen kinds
        if isinstance(error, OSError) and error.strerror:
            raise FileFormatError(f"cannot read {path}: {error.strerror}") from error
        reason = " ".join(str(error).split())[:200] if not isinstance(error, KeyError) else f"{error} is missing"
        kind = "holds an impossible value" if isinstance(error, SkirtpolError) else "is damaged"
        raise FileFormatError(f"{path} {kind}: {reason}") from error


def _native(name: str, data: Any, shape: tuple[int | None, ...]) -> NDArray[Any]:
    found = np.shape(data)
    if len(found) != len(shape) or any(wanted not in (None, n) for wanted, n in zip(shape, found, strict=True)):
        raise ValueError(f"{name} has shape {found}, not {shape}".replace("None", "any"))
    values = np.asarray(data)
    if values.dtype.kind in "SUT":
        return np.strings.rstrip(values.astype(str) if values.dtype.kind == "S" else values)
    values = values.astype(values.dtype.newbyteorder("="))
    if np.isnan(values).any():
        raise ValueError(f"{name} holds NaN")
    return values
