import numpy as np
from numpy.typing import NDArray

from skirtpol._core.medium_system import MediumCore
from skirtpol._core.peel_off_instrument import InstrumentCore
from skirtpol._core.sampling.launcher import LauncherCore
from skirtpol._core.scoring.tally import Tally

WORKER_BYTES: int
DIRECTION_BANDS: int
MOST_PATHS: int

class StopFlag:
    def set(self) -> None: ...
    def is_set(self) -> bool: ...

class Workspace:
    threads: int
    def __init__(self, threads: int, observers: int) -> None: ...

class Transport:
    sections: dict[str, slice]
    slots: int
    def __init__(
        self,
        launcher: LauncherCore,
        instruments: InstrumentCore,
        medium: MediumCore,
        rates: NDArray[np.float64],
        *,
        direct: bool = False,
        zones: NDArray[np.uint16] | None = None,
        importance: NDArray[np.float32] | None = None,
        regions: NDArray[np.int32] | None = None,
        guides: NDArray[np.float64] | None = None,
        field: bool = False,
        cone_cosine: float = 1,
        least_points: float = 0,
        faint_rate: float = 0,
        most_faint_points: float = 0,
        pixel_size: float = 1,
        least_onward: float = 0,
        most_paths: int = ...,
    ) -> None: ...
    def run(self, tally: Tally, workspace: Workspace, key: int, first: int, count: int, stop: StopFlag) -> bool: ...
