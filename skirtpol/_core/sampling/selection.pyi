from collections.abc import Sequence
from typing import Any

from skirtpol._core.peel_off_instrument import ControlVariate

class Selection(ControlVariate):
    def __init__(self, usual: ControlVariate, frames: Sequence[Any]) -> None: ...
