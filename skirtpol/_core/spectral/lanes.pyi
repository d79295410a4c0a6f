from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumSystem

LANES: int
MEDIA: int

class Chords:
    def __init__(
        self,
        medium: MediumSystem,
        members: Sequence[NDArray[np.intp]],
        wavelengths: NDArray[np.intp],
        rates: Floats,
        shares: Floats,
    ) -> None: ...
