import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

class DustGrid:
    @property
    def box(self) -> Floats: ...
    @property
    def cell_count(self) -> int: ...
    @property
    def simd(self) -> bool: ...
    def locate(self, points: Floats) -> NDArray[np.int32]: ...
    def points_in_cells(self, cells: NDArray[np.int32], uniforms: Floats) -> Floats: ...
    def trace(
        self, position: Floats, direction: Floats, capacity: int = ...
    ) -> tuple[NDArray[np.int32], Floats, bool]: ...
    def cast(
        self,
        density: NDArray[np.float32],
        opacity: Floats,
        positions: Floats,
        directions: Floats,
        lengths: Floats,
        limits: Floats,
    ) -> Floats: ...
    def count_segments(self, positions: Floats, directions: Floats) -> int: ...
    def optical_depths(
        self,
        density: NDArray[np.float32],
        opacity: Floats,
        direction: Floats,
        positions: Floats,
        limit: float = ...,
        bundle: int = ...,
    ) -> tuple[Floats, int]: ...
