from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid
from skirtpol._core.optics.mueller_table import MuellerTable

class MediumSystem:
    wavelengths: int
    count: int
    cells: int
    def __init__(
        self,
        grid: DustGrid,
        density: NDArray[np.float32],
        extinction: Floats,
        scattering: Floats,
        tables: Sequence[Sequence[MuellerTable]],
        stars: Sequence[Floats] = (),
    ) -> None: ...
    def scatter_once(
        self, wavelength: int, positions: Floats, directions: Floats, seed: int
    ) -> tuple[Floats, Floats]: ...
