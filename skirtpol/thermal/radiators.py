"""How grains turn what they absorb into light. These are in equilibrium; thermal/stochastic.py has the other kind."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import FieldColours
from skirtpol.thermal.ladder import Ladder


class Radiators:
    """The heating sums what each cell absorbs by kind. Here starlight is a kind of its own if the medium is thinned.

    `kinds` (2, node) are the places among the kinds of the dust's light and of starlight. `hardness` has a row of
    weights of the kinds for each sum, besides the power, whose noise matters.
    """

    def __init__(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self.kinds: Floats = np.outer([0, ladder.levels.any()], np.ones(ladder.spectra.shape[-1]))
        self.hardness = np.zeros((0, int(self.kinds.max()) + 1))

    def spectra(self, powers: Floats, rungs: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
        """What is emitted again, from the `powers` (cell, kind, population) so far.

        These are cumulative spectra (population, sheet, rung, node), and the sheet of each (cell, population).
        """
        return self.ladder.spectra, np.repeat(self.ladder.levels[:-1, None], rungs.shape[1], axis=1)

    def colours(self, powers: Floats, rungs: NDArray[np.float32]) -> FieldColours | None:
        """What the light depends on besides the temperatures."""
        return None
