import numpy as np
from numpy.typing import NDArray

from skirtpol._core.peel_off_instrument import ControlVariate
from skirtpol._core.sampling.transmission_cache import TransmissionCache

class CachedGuess(ControlVariate):
    def __init__(self, cache: TransmissionCache, importance: NDArray[np.float32], rate: float) -> None: ...

class CachedDirectGuess(CachedGuess): ...
