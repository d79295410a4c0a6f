from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._core.dust_grid import DustGrid

class MediumCore:
    wavelengths: int
    count: int
    cells: int
    def __init__(
        self,
        grid: DustGrid,
        density: NDArray[np.float32],
        extinction: NDArray[np.float64],
        scattering: NDArray[np.float64],
        phases: Sequence[Sequence[tuple[ArrayLike, ArrayLike]]],
    ) -> None: ...

class Scatterer:
    def __init__(
        self, angles: ArrayLike, matrix: ArrayLike, direction: ArrayLike, normal: ArrayLike, light: ArrayLike
    ) -> None: ...
    def matrix(self, versine: float) -> tuple[float, ...]: ...
    def towards(self, observer: ArrayLike, east: ArrayLike) -> tuple[float, ...]: ...
    def sample(self, count: int, seed: int, scatterings: int = 1) -> NDArray[np.float64]: ...
