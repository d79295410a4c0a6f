import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats

class SiteTree:
    planes: ArrayLike
    axes: ArrayLike
    def __init__(self, sites: Floats) -> None: ...
    def repeats(self, distance: float) -> NDArray[np.bool_]: ...
    def build(
        self, corners: Floats, start: int, stop: int, shapes: Floats, counts: NDArray[np.int32]
    ) -> NDArray[np.int32]: ...
