from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from skirtpol._checks import Floats
from skirtpol._core.aligned.phase_matrix import AlignedTable
from skirtpol._core.medium_system import MediumSystem

COSINES: Floats
MOST_ALIGNED: int

class AlignedMedia:
    def __init__(
        self, medium: MediumSystem, fields: Sequence[Any], shares: Floats, tables: Sequence[Sequence[AlignedTable]]
    ) -> None: ...
    def transmit(
        self, position: ArrayLike, direction: ArrayLike, north: ArrayLike, light: ArrayLike = ...
    ) -> Floats: ...
