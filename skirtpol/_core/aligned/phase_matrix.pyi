from numpy.typing import ArrayLike

from skirtpol._checks import Floats
from skirtpol._core.optics.mueller_table import MuellerTable
from skirtpol._core.photon_package import PhotonPackage

SKETCH_ANGLES: Floats

class AlignedTable:
    def __init__(self, terms: Floats, angles: Floats, ceiling: Floats, sketches: ArrayLike = 0) -> None: ...
    def peel_off(
        self, package: PhotonPackage, table: MuellerTable, field: ArrayLike, direction: ArrayLike
    ) -> tuple[tuple[float, ...], tuple[float, ...]]: ...
    def sketch(
        self, package: PhotonPackage, table: MuellerTable, field: ArrayLike, direction: ArrayLike, normal: ArrayLike
    ) -> tuple[float, ...]: ...
    def scatter(self, package: PhotonPackage, table: MuellerTable, field: ArrayLike) -> None: ...
