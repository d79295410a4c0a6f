import numpy as np
from numpy.typing import NDArray

from skirtpol._core.medium_system import MediumSystem

class TransmissionCache:
    zone_count: int
    def __init__(
        self,
        medium: MediumSystem,
        zones: NDArray[np.uint16],
        zone_count: int,
        sectors: int,
        directions: NDArray[np.float64],
        headings: NDArray[np.float64],
    ) -> None: ...
    @property
    def first_cells(self) -> NDArray[np.int32]: ...
    def columns(self, observer: int) -> NDArray[np.float32]: ...
    def fill(self, observer: int, rays: int, neighbours: NDArray[np.int32]) -> None: ...
    def neighbours(self) -> NDArray[np.int32]: ...
    def sample_points(self, samples: int) -> NDArray[np.float64]: ...
