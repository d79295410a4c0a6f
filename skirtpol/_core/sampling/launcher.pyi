from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from skirtpol._checks import Floats

MAP_SHAPE: tuple[int, int]

class Spectra:
    def __init__(self, bands: Any, shares: Any, chances: Any) -> None: ...

class Strata:
    def __init__(
        self, shares: Floats, chances: Floats, wavelengths: ArrayLike | None = None, spectra: Spectra | None = None
    ) -> None: ...

class Launcher:
    def __init__(self, emissions: Sequence[Any], maps: Floats | None = None) -> None: ...
    def sample(self, strata: Strata, key: int, first: int, count: int) -> Floats: ...
