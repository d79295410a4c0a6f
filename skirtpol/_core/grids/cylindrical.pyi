from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid
from skirtpol._core.gridding.deposit import SectorDeposit

class Cylindrical(DustGrid):
    def __init__(self, radii: Floats, z: Floats, azimuths: Floats, *, simd: bool = True) -> None: ...

class Deposit(SectorDeposit): ...
