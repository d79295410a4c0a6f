from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumSystem

ROUTE: np.dtype

class Mesh:
    def __init__(self, coordinates: int, edges: Sequence[Floats], values: Floats) -> None: ...
    def at(self, points: Floats) -> Floats: ...

class Adjoint(Mesh):
    def __init__(
        self,
        coordinates: int,
        edges: Sequence[Floats],
        values: Floats,
        medium: MediumSystem,
        wavelength: int,
        bulk: NDArray,
        escaping: bool,
    ) -> None: ...
    def improve(self, routes: NDArray, order: NDArray[np.intp], guesses: int, wobble: float, seed: int) -> None: ...
