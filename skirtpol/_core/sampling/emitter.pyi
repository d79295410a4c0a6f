from enum import IntEnum

from numpy.typing import ArrayLike

from skirtpol._checks import Floats
from skirtpol.geometry.sampling import Recipe, Step

class Base(IntEnum):
    SEPARABLE = 0
    BOXES = 1
    KERNELS = 2
    CELLS = 3

class Coordinates(IntEnum):
    CARTESIAN = 0
    CYLINDRICAL = 1
    SPHERICAL = 2

class StepKind(IntEnum):
    AFFINE = 0
    SPIRAL = 1
    SPHERE_CLIP = 2
    CYLINDER_CLIP = 3
    BOX_CLIP = 4

class PositionSampler:
    def __init__(self, recipe: Recipe) -> None: ...
    @property
    def recipe(self) -> Recipe: ...
    @property
    def tells_chances(self) -> bool: ...
    def then(self, step: Step) -> PositionSampler: ...
    def draw(self, numbers: ArrayLike, wavelength: int = 0) -> tuple[Floats, Floats, Floats]: ...
