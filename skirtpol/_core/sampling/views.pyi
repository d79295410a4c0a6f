from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._core.sampling.aim import Aim

class Views:
    def __init__(
        self,
        flips: Sequence[Sequence[int]] = ...,
        zones: NDArray[np.uint16] | None = None,
        flipped_zones: NDArray[np.uint16] | None = None,
        axisymmetric: bool = False,
        isotropic: bool = False,
        aim: Aim | None = None,
    ) -> None: ...
