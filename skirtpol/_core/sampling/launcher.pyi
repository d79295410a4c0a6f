from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAP_SHAPE: tuple[int, int]
HISTOGRAM_SHAPE: tuple[int, int]
LARGEST_BATCH: int

class LauncherCore:
    wavelengths: int
    def __init__(
        self,
        emissions: Sequence[Any],
        shares: NDArray[np.float64],
        chances: NDArray[np.float64],
        maps: NDArray[np.float64] | None,
    ) -> None: ...
    def sample(self, key: int, first: int, count: int) -> NDArray[np.float64]: ...
