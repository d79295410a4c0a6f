from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid
from skirtpol._core.gridding.deposit import SectorDeposit

class Spherical(DustGrid):
    def __init__(self, radii: Floats, polar_cosines: Floats, azimuths: Floats, *, simd: bool = True) -> None: ...

class Deposit(SectorDeposit): ...
