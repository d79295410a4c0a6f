from skirtpol._core.peel_off_instrument import ControlVariate
from skirtpol._core.spectral.lanes import Chords

class SharedRays(ControlVariate):
    def __init__(self, chords: Chords, usual: ControlVariate, direct: bool) -> None: ...
