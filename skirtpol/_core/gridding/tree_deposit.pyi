import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

class Branch:
    def __len__(self) -> int: ...

class TreeDeposit:
    def __init__(
        self,
        shape: int,
        box: Floats,
        children: NDArray[np.int32],
        limits: Floats,
        dispersion: float,
        detail: float,
        max_nodes: int,
    ) -> None: ...
    def root(self, rows: Floats) -> Branch: ...
    def divide(self, branch: Branch) -> list[Branch] | None: ...
    def grow(self, branch: Branch) -> tuple[NDArray[np.int8], Floats] | None: ...
