import numpy as np
from numpy.typing import NDArray

def arm_pattern(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    arms: int,
    winding: float,
    start: float,
    index: float,
    floor: float,
    height: float,
) -> NDArray[np.float64]: ...
