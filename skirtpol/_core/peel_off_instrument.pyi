from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._core.medium_system import MediumCore
from skirtpol._core.sampling.transmission_cache import TransmissionCache

class InstrumentCore:
    def __init__(
        self,
        screens: Sequence[Any],
        worths: Sequence[NDArray[np.float32]],
        cares: Sequence[NDArray[np.float32]],
        *,
        cache: TransmissionCache | None = None,
        symmetric: bool = False,
        flips: Sequence[Sequence[int]] = ...,
        flipped_zones: NDArray[np.uint16] | None = None,
        pilot: bool = False,
        ray_rate: float = 0,
        view_rate: float = 0,
    ) -> None: ...
    def sight(self, medium: MediumCore, position: ArrayLike) -> tuple[list[int], NDArray[np.float64]]: ...
