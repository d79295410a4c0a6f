import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Kernel: ...

class Branch:
    def __len__(self) -> int: ...

class TreeDeposit:
    def __init__(
        self,
        kernel: Kernel,
        box: _Floats,
        children: NDArray[np.int32],
        limits: _Floats,
        dispersion: float,
        detail: float,
        max_nodes: int,
    ) -> None: ...
    def root(self, rows: _Floats) -> Branch: ...
    def divide(self, branch: Branch) -> list[Branch] | None: ...
    def grow(self, branch: Branch) -> tuple[NDArray[np.int8], _Floats] | None: ...

def onto_cuboids(
    kernel: Kernel, rows: _Floats, edges: tuple[_Floats, ...], masses: _Floats, start: int, stop: int
) -> None: ...
def onto_sectors(
    rows: _Floats, edges: tuple[_Floats, ...], masses: _Floats, start: int, stop: int, spherical: bool, detail: float
) -> None: ...
def cube_means(values: _Floats, lower: _Floats, upper: _Floats) -> _Floats: ...
