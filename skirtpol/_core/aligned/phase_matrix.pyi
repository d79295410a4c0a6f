from numpy.typing import ArrayLike

from skirtpol._checks import Floats
from skirtpol._core.optics.mueller_table import MuellerTable
from skirtpol._core.photon_package import PhotonPackage

class AlignedTable:
    def __init__(self, terms: Floats, angles: Floats, ceiling: Floats) -> None: ...
    def peel_off(
        self, package: PhotonPackage, table: MuellerTable, field: ArrayLike, direction: ArrayLike
    ) -> tuple[tuple[float, ...], tuple[float, ...]]: ...
    def scatter(self, package: PhotonPackage, table: MuellerTable, field: ArrayLike) -> None: ...
