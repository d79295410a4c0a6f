from numpy.typing import ArrayLike

AIMED_PEAK: int

class Aim:
    def __init__(
        self, directions: ArrayLike = ..., flips: ArrayLike = ..., axisymmetric: bool = False, peak: float = 1
    ) -> None: ...
