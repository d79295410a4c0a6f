import numpy as np
from numpy.typing import NDArray

from skirtpol._core.peel_off_instrument import ControlVariate, PeelOffInstrument
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.sampling.views import Views

ZONE: np.dtype
GUIDE: np.dtype

class ImportanceMap:
    def __init__(self, zone_of: NDArray[np.uint16], zones: NDArray, guides: NDArray) -> None: ...

class GuidedPlan(Plan):
    def __init__(
        self,
        launcher: Launcher,
        views: Views,
        control: ControlVariate,
        zones: ImportanceMap,
        instrument: PeelOffInstrument,
        rates: dict[str, float],
    ) -> None: ...
