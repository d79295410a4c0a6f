"""Particles from the HDF5 snapshots of Gadget, Arepo, Gizmo and SWIFT, in physical units."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError
from skirtpol.formats.hdf5 import attribute, numbers, opened
from skirtpol.formats.text import FilePath, file_error

Columns = dict[str, u.Quantity]

KINDS = {"gas": 0, "dark matter": 1, "stars": 4}
# Each column's datasets in the codes, and its powers of length and of mass.
DATASETS = {
    "position": ("Coordinates", 1, 0),
    "h": ("SmoothingLength SmoothingLengths StellarHsml SubfindHsml", 1, 0),
    "mass": ("Masses Mass", 0, 1),
    "initial_mass": ("GFM_InitialMass InitialMass InitialMasses", 0, 1),
    "density": ("Density Densities", -3, 1),
    "metallicity": ("GFM_Metallicity Metallicity MetalMassFractions", 0, 0),
}
BIRTHS = "GFM_StellarFormationTime StellarFormationTime BirthScaleFactors"
SWIFT_FACTOR = "Conversion factor to physical CGS (including cosmological corrections)"


def gadget_particles(path: FilePath, kind: str | int, units: tuple[float, float] | None) -> tuple[Columns, Any]:
    """From all files of the snapshot, and the sides of its box if that is periodic. `units` are in cm and g."""
    if isinstance(kind, str) and kind not in KINDS:
        raise ModelError(f"kind must be {', '.join(map(repr, KINDS))} or the number of a PartType, not {kind!r}")
    number = KINDS[kind] if isinstance(kind, str) else kind
    with opened(path) as file:
        header = file["Header"].attrs
        totals = np.asarray(header["NumPart_Total"], np.int64)
        totals = totals + (np.asarray(header.get("NumPart_Total_HighWord", 0), np.int64) << 32)
        if number >= len(totals) or not totals[number]:
            present = ", ".join(map(str, np.flatnonzero(totals)))
            raise file_error(path, f"it has no particles of type {number}, only of {present}")
        whole = header["NumPart_ThisFile"][number] == totals[number]
        paths = [path] if whole else _siblings(path, int(attribute([file["Header"]], "NumFilesPerSnapshot") or 1))
    parts, box = [], None
    for each in paths:
        with opened(each) as file:
            if count := int(file["Header"].attrs["NumPart_ThisFile"][number]):
                part = _Part(each, file, number, count, units)
                parts.append(part.columns())
                box = part.box()
    if (found := sum(len(part["mass"]) for part in parts)) != totals[number]:
        raise file_error(path, f"the snapshot has {found} particles of type {number}, and announces {totals[number]}")
    if any(part.keys() != parts[0].keys() for part in parts):
        raise file_error(path, "the files of the snapshot do not all have the same datasets")
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    born = ~np.isnan(columns["age"]) if "age" in columns else slice(None)
    return {name: values[born] for name, values in columns.items()}, box


def _siblings(path: FilePath, count: int) -> list[FilePath]:
    match = re.fullmatch(r"(.*\.)\d+(\.\w+)", Path(path).name)
    if not match or not 1 < count <= 10**5:
        raise file_error(path, "it holds only part of its snapshot, and is not one of several named like snap.0.hdf5")
    return [Path(path).with_name(f"{match[1]}{index}{match[2]}") for index in range(count)]


class _Part:
    """The particles of one type in one file."""

    def __init__(self, path: FilePath, file: Any, number: int, count: int, units: tuple[float, float] | None) -> None:
        self._path, self._file, self._number, self._count, self._units = path, file, number, count, units
        self._group = file[f"PartType{number}"]
        self._notes = [file[name] for name in ("Header", "Parameters", "Units", "Cosmology") if name in file]
        self._h = self._note("HubbleParam", "h") or 1.0
        redshift, flag = self._note("Redshift") or 0.0, self._note("ComovingIntegrationOn", "Cosmological run")
        self._a = 1.0 if flag == 0 else 1 / (1 + redshift) if redshift > -1 else math.nan
        if not (0 < self._a < 1e3 and 0 < self._h < 10):
            raise file_error(path, f"its header gives the redshift {redshift:g} and the Hubble parameter {self._h:g}")
        in_step = math.isclose(self._note("Scale-factor", "Time") or 0, self._a, rel_tol=1e-4)
        self._is_cosmological = bool(in_step and self._note("Omega0") if flag is None else flag)

    def _note(self, *names: str) -> float | None:
        return attribute(self._notes, *names)

    def _dataset(self, names: str) -> Any:
        return next((self._group[name] for name in names.split() if name in self._group), None)

    def _factor(self, dataset: Any, length: int, mass: int) -> float:
        """To physical cgs: by the units given, or else the dataset's own attributes, or else the file's units."""
        own = [] if dataset is None or self._units else [dataset]
        if not length and not mass:
            return 1.0
        if factor := attribute(own, SWIFT_FACTOR):
            return factor
        if factor := attribute(own, "to_cgs", "CGSConversionFactor"):
            a, h = attribute(own, "a_scaling", "aexp-scale-exponent"), attribute(own, "h_scaling", "h-scale-exponent")
            if a is not None and h is not None:
                return float(factor * self._a**a * self._h**h)
        # Whether Gizmo's units hold the factor 1 / h cannot be told from the file, so they count only if h is 1.
        names = ["UnitLength_in_cm", "UnitMass_in_g"], ["UnitLength_In_CGS", "UnitMass_In_CGS"]
        stated = ((self._note(first), self._note(second)) for first, second in names[: 1 + (self._h == 1)])
        units = self._units or next((pair for pair in stated if all(pair)), None)
        if units is None:
            raise file_error(
                self._path, "it does not state its units: give units=(1 * u.kpc, 1e10 * u.Msun) or the like"
            )
        h = 1.0 if SWIFT_FACTOR in self._group["Coordinates"].attrs else self._h
        return float((units[0] * self._a / h) ** length * (units[1] / h) ** mass)  # type: ignore[operator]

    def columns(self) -> Columns:
        found = {}
        for name, (names, length, mass) in DATASETS.items():
            if (dataset := self._dataset(names)) is not None:
                values = numbers(self._path, dataset, self._count, column=0 if name == "metallicity" else None)
                if values.shape[1:] != ((3,) if name == "position" else ()):
                    raise file_error(self._path, f"{dataset.name} has the shape {dataset.shape}")
                unit = u.cm**length * u.g**mass
                found[name] = values * self._factor(dataset, length, mass) << unit
        if "position" not in found:
            raise file_error(self._path, f"{self._group.name} has no Coordinates")
        if "mass" not in found:
            if not (each := float(self._file["Header"].attrs["MassTable"][self._number])) > 0:
                raise file_error(self._path, f"{self._group.name} has no Masses, and none in the MassTable")
            found["mass"] = np.full(self._count, each * self._factor(None, 0, 1)) << u.g
        if "h" in found and "HydroScheme" in self._file:  # SWIFT's kernels reach beyond its smoothing lengths
            found["h"] *= float(np.ravel(self._file["HydroScheme"].attrs["Kernel gamma"])[0])
        if self._is_cosmological and (births := self._dataset(BIRTHS)) is not None:
            found |= self._ages(numbers(self._path, births, self._count))
        return found

    def _ages(self, births: Any) -> Columns:
        """From scale factors, in a flat universe of matter and Λ. Arepo's winds, with negative ones, get NaN."""
        matter, rest = self._note("Omega0", "Omega_m"), self._note("OmegaLambda", "Omega_Lambda", "Omega_lambda")
        if not matter or not rest or abs(matter + rest - 1) > 0.01 or births.max() > self._a * (1 + 1e-4):
            return {}
        then, now = (np.arcsinh(np.sqrt(rest / matter * np.abs(a) ** 3)) for a in (births, self._a))
        unit = 2 / (3 * math.sqrt(rest) * 100 * self._h * u.km / u.s / u.Mpc)
        return {"age": np.where(births < 0, np.nan, np.maximum(now - then, 0)) * unit.to(u.yr)}

    def box(self) -> u.Quantity | None:
        if not self._is_cosmological:
            return None
        sides = np.asarray(self._file["Header"].attrs["BoxSize"], float) * np.ones(3)
        return sides * self._factor(self._group["Coordinates"], 1, 0) * u.cm if np.all(sides > 0) else None
