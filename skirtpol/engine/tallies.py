"""The running sums of a run. All of them add, so they are what a checkpoint holds and what MPI ranks share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.scoring.moments import INTENSITY_COLUMNS, STOKES_COLUMNS

SERIES_LENGTH = 128


def group_count(slots: int) -> int:
    """Batches are dealt out to groups, whose images give the errors of sums over pixels. Large cubes afford fewer."""
    return 16 if slots <= 500_000 else 8 if slots <= 2_000_000 else 4


class Tallies:
    """Sums over batches, in units of one packet's share of each wavelength's luminosity."""

    def __init__(
        self, *, wavelengths: int, slots: int, instruments: int, field_cells: int, polarized: bool = False
    ) -> None:
        """Direct light is `polarized` by aligned grains."""
        self._wavelengths, pixels = wavelengths, wavelengths * slots
        rows = pixels + wavelengths  # the images, then the energy budget
        groups = group_count(pixels)
        self.arrays: dict[str, NDArray[Any]] = {
            "counts": np.zeros(3),  # batches, packets, and the squares of the batches' packets
            "scattered": np.zeros((rows, STOKES_COLUMNS)),
            "direct": np.zeros((pixels, STOKES_COLUMNS if polarized else INTENSITY_COLUMNS)),
            "groups": np.zeros((groups, rows, 4)),  # faint light would underflow in single precision
            "group_packets": np.zeros(groups),
            "series": np.zeros((SERIES_LENGTH, wavelengths * instruments)),  # scattered flux, nearly batch by batch
            "series_packets": np.zeros(SERIES_LENGTH),
            "field": np.zeros((wavelengths * -(-field_cells // 4), 4)),
        }

    @property
    def batches(self) -> int:
        return int(self.arrays["counts"][0])

    @property
    def packets(self) -> int:
        return int(self.arrays["counts"][1])

    @property
    def budget(self) -> Floats:
        """The moments of each wavelength's emitted, absorbed and escaped light, and of its lost packets."""
        return self.arrays["scattered"][-self._wavelengths :]

    @property
    def lost_packets(self) -> int:
        return round(self.budget[:, 3].sum() / self._wavelengths)  # like all sums here, they were scaled up by that

    def group_of(self, index: int) -> Floats:
        groups = self.arrays["groups"]
        return groups[index % len(groups)]

    def count_batch(self, index: int, packets: int, flux: Floats) -> None:
        self.arrays["counts"] += 1, packets, float(packets) ** 2
        self.arrays["group_packets"][index % len(self.arrays["groups"])] += packets
        self.arrays["series"][index % SERIES_LENGTH] += flux
        self.arrays["series_packets"][index % SERIES_LENGTH] += packets
