from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sampling.control_variate import CachedDirectGuess
from skirtpol._core.sampling.zoned_plan import ImportanceMap
from skirtpol._core.scoring.scorers import Scorer
from skirtpol._core.scoring.tally import Tally

class Pilot(Scorer):
    def by_stratum(self, tally: Tally) -> NDArray: ...
    def by_bin(self, tally: Tally) -> NDArray: ...

class DirectPilot(Pilot):
    def __init__(
        self, scales: Floats, sources: int, control: CachedDirectGuess, importance: NDArray[np.float32], flips: int
    ) -> None: ...

class ScatteredPilot(Pilot):
    def __init__(self, scales: Floats, sources: int, pixel_size: float, threads: int) -> None: ...

class ZonePilot(ScatteredPilot):
    def __init__(self, zones: ImportanceMap, *arguments: Any) -> None: ...
    def by_region(self, tally: Tally) -> NDArray: ...
    def by_band(self, tally: Tally) -> NDArray: ...
    def faint_length(self, tally: Tally) -> float: ...
