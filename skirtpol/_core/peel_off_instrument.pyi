from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._core.medium_system import MediumCore
from skirtpol._core.transmission_cache import TransmissionCache

class InstrumentCore:
    def __init__(
        self,
        screens: Sequence[Any],
        worths: Sequence[NDArray[np.float32]],
        cares: Sequence[NDArray[np.float32]],
        cache: TransmissionCache | None,
        symmetric: bool,
        pilot: bool,
        ray_rate: float,
        view_rate: float,
    ) -> None: ...
    def sight(self, medium: MediumCore, position: ArrayLike) -> tuple[list[int], NDArray[np.float64]]: ...
