from collections.abc import Sequence
from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid

class Patched(DustGrid):
    def __init__(
        self, patches: Sequence[tuple[DustGrid, Floats, Floats, Any]], box: Floats, *, simd: bool = True
    ) -> None: ...
