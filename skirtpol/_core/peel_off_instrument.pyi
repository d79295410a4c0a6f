from collections.abc import Sequence
from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumSystem

class ControlVariate: ...

class PeelOffInstrument:
    def __init__(self, frames: Sequence[Any], *, mirrored: bool = False) -> None: ...
    def sight(self, medium: MediumSystem, position: Floats) -> tuple[list[int], Floats]: ...
