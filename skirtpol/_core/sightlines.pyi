from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumSystem

class Sightlines:
    bands: int
    draws: int
    def __init__(self, medium: MediumSystem, **tables: Any) -> None: ...
    def integrate(self, origins: Floats, direction: Floats, weights: Floats, rows: Any) -> tuple[Floats, Floats]: ...
