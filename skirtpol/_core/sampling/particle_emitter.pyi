from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler

class ParticleSampler(PositionSampler):
    def __init__(
        self,
        *,
        kernels: PositionSampler,
        sums: Any,
        block: int,
        table: Any,
        logarithmic: bool,
        corners: Any,
        offsets: Any,
        fractions: Any,
        amounts: Any,
    ) -> None: ...
    def particles(self, numbers: Floats, wavelength: int) -> Any: ...
