import numpy as np
from numpy.typing import NDArray

BULK: np.dtype
COUNTED_SCATTERINGS: int

class Diffusion:
    @property
    def is_allowed(self) -> bool: ...
    def __init__(self, media: NDArray, used: NDArray) -> None: ...
