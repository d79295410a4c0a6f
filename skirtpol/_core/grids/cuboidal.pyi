from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid

class Cuboidal(DustGrid):
    def __init__(self, x: Floats, y: Floats, z: Floats, *, simd: bool = True) -> None: ...
