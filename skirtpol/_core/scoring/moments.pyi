import numpy as np
from numpy.typing import NDArray

from skirtpol._core.scoring.tally import Tally

STOKES_COLUMNS: int
INTENSITY_COLUMNS: int

def total_planes(tally: Tally, edges: NDArray[np.longlong], threads: int) -> None: ...
def add_moments(
    tally: Tally, scale: float, packets: float, moments: NDArray[np.float64], group: NDArray[np.float64], threads: int
) -> None: ...
def add_sums(tally: Tally, first: int, sums: NDArray[np.float64]) -> None: ...
