from numpy.typing import ArrayLike

from skirtpol._core.optics.mueller_table import MuellerTable

class PhotonPackage:
    direction: tuple[float, ...]
    normal: tuple[float, ...]
    stokes: tuple[float, ...]
    scatterings: int
    def __init__(self, direction: ArrayLike, normal: ArrayLike, light: ArrayLike = ..., *, seed: int = 0) -> None: ...
    def scatter(self, table: MuellerTable) -> None: ...
    def peel_off(self, table: MuellerTable, observer: ArrayLike, east: ArrayLike) -> tuple[float, ...]: ...
