import numpy as np
from numpy.typing import NDArray

def sum_spheres(
    index: complex,
    sizes: NDArray[np.float64],
    weights: NDArray[np.float64],
    cosines: NDArray[np.float64],
    cores: NDArray[np.float64] | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
