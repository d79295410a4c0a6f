"""Gas and dust from Phantom's HDF5 dumps."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError
from skirtpol.formats.hdf5 import numbers
from skirtpol.formats.text import FilePath, file_error

GAS = 1  # Phantom's type of particle
REACH = 2  # of the cubic spline, in Phantom's smoothing lengths


def phantom_particles(path: FilePath, file: Any, kind: str | int) -> dict[str, u.Quantity]:
    """Dust has a row for each particle of dust, and one for each size of the small grains in each particle of gas."""
    if kind not in ("gas", "dust"):
        raise ModelError(f'kind must be "gas" or "dust" for a dump of Phantom, not {kind!r}')
    header, particles = file["header"], file["particles"]

    def stated(name: str) -> Any:
        return numbers(path, header[name])

    count, small, large = (int(stated(name)) for name in ("nparttot", "ndustsmall", "ndustlarge"))
    positions, h, types = (numbers(path, particles[name], count) for name in ("xyz", "h", "itype"))
    length, mass, masses = float(stated("udist")), float(stated("umass")), stated("massoftype")
    if not (length > 0 and mass > 0 and min(small, large) >= 0) or positions.shape != (count, 3):
        raise file_error(path, "its units, its numbers of grain sizes or its positions are damaged")
    fractions = numbers(path, particles["dustfrac"], count)[:, :small] if small else np.zeros((count, 0))
    types = np.where(h > 0, types, 0)  # the others are dead, or have been accreted
    gas = np.flatnonzero(types == GAS)
    groups = [(gas, masses[GAS - 1] * (1 - fractions[gas].sum(axis=1)))]
    if kind == "dust":
        groups = [(gas, masses[GAS - 1] * fractions[gas, size]) for size in range(small)]
        for own in range(int(stated("idust")), int(stated("idust")) + large):
            groups.append((rows := np.flatnonzero(types == own), np.full(len(rows), masses[own - 1])))
    if not any(len(rows) for rows, _ in groups):
        raise file_error(path, f"it holds no {kind}")
    rows, amounts = map(np.concatenate, zip(*groups, strict=True))
    found = {"position": positions[rows] * length * u.cm, "h": REACH * h[rows] * length * u.cm}
    found["mass"] = amounts * mass * u.g
    if kind == "dust":
        sizes = stated("grainsize")[: small + large] * length * u.cm
        found["grain_size"] = np.repeat(sizes, [len(rows) for rows, _ in groups])
    return found
