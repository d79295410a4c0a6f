import numpy as np
from numpy.typing import NDArray

BULK: np.dtype

class Diffusion:
    def __init__(self, media: NDArray, used: NDArray) -> None: ...
