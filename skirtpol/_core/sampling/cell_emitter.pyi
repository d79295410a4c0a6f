from typing import Any

from skirtpol._core.dust_grid import DustGrid
from skirtpol._core.sampling.emitter import PositionSampler

class CellSampler(PositionSampler):
    def __init__(
        self,
        *,
        grid: DustGrid,
        groups: Any,
        entries: Any,
        cells: Any,
        rows: Any,
        table: Any,
        weights: Any,
    ) -> None: ...
