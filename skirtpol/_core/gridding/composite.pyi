from enum import IntEnum

from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.geometry.sampling import Recipe

class Bend(IntEnum):
    NONE = 0
    ECCENTRIC = 1
    WARP = 2

class CompositeSampler(PositionSampler):
    def __init__(self, *, composite: Recipe, steps: PositionSampler) -> None: ...
