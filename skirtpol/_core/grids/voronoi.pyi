import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid

class Voronoi(DustGrid):
    def __init__(
        self,
        corners: Floats,
        sites: Floats,
        starts: NDArray[np.int64],
        neighbours: NDArray[np.int32],
        shapes: Floats,
        planes: ArrayLike,
        axes: ArrayLike,
        *,
        simd: bool = True,
    ) -> None: ...
    def areas(self) -> tuple[Floats, Floats]: ...
