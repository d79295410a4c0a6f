"""Statistics that show when the scatter between batches understates the error of a flux.

Light that few packets find has a long tail. Until that tail is sampled, a few batches hold most of the variance, and
most batches fall below the mean, which rises as the run goes on.
"""

from __future__ import annotations

import numpy as np

from skirtpol._checks import Floats
from skirtpol._estimates import Diagnostics

SMALLEST_SHARE = 1 / 2000  # of the packets, for a batch to count in the drift: about a hundred batches have it
FEWEST_PACKETS = 32  # at a wavelength, where there are many: a batch that hardly reaches it is skewed by that alone


def diagnose(fluxes: Floats, packets: Floats, expected: Floats, shares: Floats | float = 1) -> Diagnostics:
    """From the sums (batch, wavelength) of one instrument's scattered flux, and the packets of each batch.

    Each wavelength has a share of those.
    """
    deviations = fluxes - np.outer(packets / packets.sum(), fluxes.sum(axis=0))
    largest = abs(deviations).max(axis=0)
    squares = (deviations / np.where(largest > 0, largest, 1)) ** 2
    counted = packets[:, None] > np.maximum(SMALLEST_SHARE * packets.sum(), FEWEST_PACKETS * (1 / shares - 4))
    return Diagnostics(
        expected=expected,
        drift=-np.sum(np.sign(deviations) * counted, axis=0) / np.sqrt(np.maximum(counted.sum(axis=0), 1)),
        vov=(squares**2).sum(axis=0) / np.maximum(squares.sum(axis=0), 1) ** 2,
    )
