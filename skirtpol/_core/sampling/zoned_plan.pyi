from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._core.sampling.guided_plan import GuidedPlan

ZONE: np.dtype
GUIDE: np.dtype

class ImportanceMap:
    def __init__(self, zone_of: NDArray[np.uint16], zones: NDArray, guides: NDArray) -> None: ...

class ZonedPlan(GuidedPlan):
    def __init__(self, zones: ImportanceMap, *arguments: Any) -> None: ...
