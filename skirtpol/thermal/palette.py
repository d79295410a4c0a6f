"""What each population emits in each cell, as a place in a table of spectra."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.sources.spectra import SECOND_RADIATION_CONSTANT
from skirtpol.thermal.grains import black_body

STEP = 0.002  # in ln T: between two rows B is linear to 0.05% up to h ν = 30 k T
GROUP_STEP = 0.06  # likewise, for the groups of rows
RANGE = 1e4  # dust that is colder than the hottest by more gives no light
DARK = 150.0  # h ν / k T of the hottest dust, from which on there is no light


@dataclass(frozen=True, eq=False)
class Palette:
    """A `table` (row, node) of emissivities over absorptions. It has runs of rows, the sheets, each ever warmer.

    The light of a population in a cell lies between two rows of a sheet.
    """

    table: Floats
    rows: NDArray[np.float32]  # (cell, population); negative where there is no light
    rates: Floats  # for each row, the rows in a unit of ln T
    groups: NDArray[np.intp]  # likewise: rising labels of rows that are about alike
    sheets: NDArray[np.intc]  # likewise
    tilts: Floats  # (sheet, node): d ln(light) / d ln(hardness of the heating)

    @classmethod
    def of_black_bodies(cls, wavelengths: Floats, temperatures: NDArray[np.float32]) -> Palette:
        hottest = max(float(temperatures.max(initial=0)), 1e-3)
        shines = temperatures > hottest / RANGE
        coldest = float(temperatures.min(where=shines, initial=hottest)) * math.exp(-STEP)
        rows = np.where(shines, np.log(np.maximum(temperatures, coldest) / coldest, dtype=float) / STEP, -1)
        steps = STEP * np.arange(int(math.log(hottest / coldest) / STEP) + 3)
        table = black_body(wavelengths, coldest * np.exp(steps)[:, None])
        return cls(
            table=table * (wavelengths * hottest * DARK > SECOND_RADIATION_CONSTANT),
            rows=rows.astype(np.float32),
            rates=np.full(len(steps), 1 / STEP),
            groups=(steps / GROUP_STEP).astype(np.intp),
            sheets=np.zeros(len(steps), dtype=np.intc),
            tilts=np.zeros((1, len(wavelengths))),
        )

    @classmethod
    def joined(cls, parts: Sequence[Palette]) -> Palette:
        """Of several, each for the populations in which the others have no light."""
        rows, groups, sheets = (
            np.cumsum([0, *sizes[:-1]])
            for sizes in zip(*((len(p.table), p.groups[-1] + 1, len(p.tilts)) for p in parts), strict=True)
        )
        places = [np.where(p.rows < 0, -1, p.rows + np.float32(start)) for p, start in zip(parts, rows, strict=True)]
        return cls(
            table=np.concatenate([part.table for part in parts]),
            rows=np.max(places, axis=0),
            rates=np.concatenate([part.rates for part in parts]),
            groups=np.concatenate([part.groups + start for part, start in zip(parts, groups, strict=True)]),
            sheets=np.concatenate([p.sheets + np.intc(start) for p, start in zip(parts, sheets, strict=True)]),
            tilts=np.concatenate([part.tilts for part in parts]),
        )


def between(table: Floats, rows: NDArray) -> Floats:
    """Linearly, along the first axis. Zero for negative rows."""
    below = np.maximum(rows, 0).astype(np.intp)
    rest = (rows - below).reshape(*rows.shape, *[1] * (table.ndim - 1))
    return np.where(rest < 0, 0, table[below] + rest * (table[below + 1] - table[below]))
