from numpy.typing import ArrayLike

from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid

class Octree(DustGrid):
    def __init__(
        self, corners: Floats, rows: ArrayLike, centres: ArrayLike, depth: int, *, simd: bool = True
    ) -> None: ...
