from numpy.typing import ArrayLike

class MuellerTable:
    def __init__(self, angles: ArrayLike, matrix: ArrayLike) -> None: ...
