import numpy as np
from numpy.typing import NDArray

from skirtpol._core.peel_off_instrument import ControlVariate
from skirtpol._core.propagator import Propagator
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.views import Views

class Plan:
    control: ControlVariate
    propagator: Propagator
    most_paths: int
    skipped: NDArray[np.uint8] | None
    def __init__(self, launcher: Launcher, views: Views | None = ..., control: ControlVariate | None = ...) -> None: ...
