"""A three-dimensional image in a FITS file, with what its header says about the axes."""

import warnings
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol.errors import FileFormatError
from skirtpol.formats.text import FilePath, file_error


@dataclass(frozen=True, eq=False)
class FitsCube:
    """Axes count as in NumPy, which reverses those of FITS: axis 0 is NAXIS3."""

    path: FilePath
    values: NDArray[np.float64]
    header: Any

    def unit(self) -> u.UnitBase:
        return self._unit("BUNIT") if str(self.header.get("BUNIT", "")).strip() else u.one

    def axes(self) -> str | None:
        """Their order, if the header calls them X, Y and Z."""
        names = [str(self.header.get(f"CTYPE{n}", "")).strip().lower() for n in (3, 2, 1)]
        return "".join(names) if sorted(names) == ["x", "y", "z"] else None

    def steps(self) -> NDArray[np.float64] | None:
        """The signed distance from one pixel to the next along each axis, in the header's units."""
        matrix = "CD" if any(f"CD{n}_{n}" in self.header for n in (1, 2, 3)) else "PC"
        skew = [f"{matrix}{i}_{j}" for i in (1, 2, 3) for j in (1, 2, 3) if i != j] + ["CROTA1", "CROTA2", "CROTA3"]
        for key in skew:
            if self._number(key, 0):
                raise file_error(self.path, f"{key} turns the axes: remove it, and turn the cube with Rotated")
        keys = [f"CD{n}_{n}" if matrix == "CD" else f"CDELT{n}" for n in (3, 2, 1)]
        if not any(key in self.header for key in keys):
            return None
        steps = np.array([self._number(key, 0) for key in keys])
        if matrix == "PC":
            steps *= [self._number(f"PC{n}_{n}", 1) for n in (3, 2, 1)]
        if not steps.all():
            raise file_error(self.path, f"{keys[np.argmin(steps != 0)]} is missing or zero")
        return steps

    def is_placed(self) -> bool:
        return any(f"{key}{n}" in self.header for key in ("CRPIX", "CRVAL") for n in (1, 2, 3))

    def centre(self, steps: NDArray[np.float64]) -> NDArray[np.float64]:
        """The coordinates of the middle of the cube, in the header's units."""
        pixels, values = (np.array([self._number(f"{key}{n}", 0) for n in (3, 2, 1)]) for key in ("CRPIX", "CRVAL"))
        return values + ((np.array(self.values.shape) + 1) / 2 - pixels) * steps

    def lengths(self, values: NDArray[np.float64], remedy: str) -> u.Quantity:
        """One value for each axis, with the header's units."""
        units = []
        for n in 3, 2, 1:
            if not str(self.header.get(f"CUNIT{n}", "")).strip() or not self._unit(f"CUNIT{n}").is_equivalent(u.m):
                raise file_error(self.path, f"CUNIT{n} gives no unit of length: {remedy}")
            units.append(self._unit(f"CUNIT{n}"))
        return u.Quantity([value * unit for value, unit in zip(values, units, strict=True)])

    def _number(self, key: str, default: float) -> float:
        value = self.header.get(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
            raise file_error(self.path, f"{key} must be a number, not {value!r}")
        return float(value)

    def _unit(self, key: str) -> u.UnitBase:
        text = str(self.header[key]).strip()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", u.UnitsWarning)
                return u.Unit(text)
        except ValueError:
            remedy = ": give unit=" if key == "BUNIT" else ""
            raise file_error(self.path, f"{key} = {text!r} is not a known unit{remedy}") from None


def read_cube(path: FilePath, hdu: int | str | None) -> FitsCube:
    """The image of the given HDU, or else the only one with three axes. Further axes of length one are dropped."""
    from astropy.io import fits

    _checks.path("a file", path)
    try:
        # astropy would download a path that looks like an address, and only warns of a truncated file.
        with open(path, "rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", message=".*truncated")
            with fits.open(stream, memmap=False) as file:
                image = _choose(path, file, hdu)
                values, header = np.array(image.data, dtype=float), dict(image.header)
    except FileFormatError:
        raise
    except Exception as error:  # a damaged file raises almost anything in astropy
        reason = error.strerror if isinstance(error, OSError) and error.strerror else str(error).split(". ")[0]
        raise file_error(path, f"cannot read it as a FITS file: {reason}") from None
    values = values.reshape(values.shape[-3:])
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        pixel = ", ".join(str(i + 1) for i in reversed(index))
        raise file_error(path, f"values must be finite and not negative, but pixel ({pixel}) is {values[index]}")
    return FitsCube(path, values, header)


def _choose(path: FilePath, file: Any, hdu: int | str | None) -> Any:
    try:
        offered = list(file) if hdu is None else [file[hdu]]
    except (KeyError, IndexError):
        raise file_error(path, f"there is no HDU {hdu!r}") from None
    images = [each for each in offered if each.is_image]
    cubes = [each for each in images if len(each.shape) >= 3 and set(each.shape[:-3]) <= {1}]
    if len(cubes) > 1:
        raise file_error(path, f"there are several cubes ({', '.join(each.name for each in cubes)}): choose with hdu=")
    if not cubes:
        shapes = ", ".join(str(each.shape) for each in images if each.shape) or "none"
        raise file_error(path, f"there is no image with three axes; the shapes of its images are: {shapes}")
    return cubes[0]
