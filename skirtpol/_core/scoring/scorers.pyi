from skirtpol._checks import Floats
from skirtpol._core.scoring.tally import Tally

class Scorer:
    first: int
    def read(self, tally: Tally) -> Floats: ...

class Budget(Scorer):
    def __init__(self, wavelengths: int) -> None: ...

class RadiationField(Scorer):
    def __init__(self, wavelengths: int, cells: int) -> None: ...

class EscapingLight(Scorer):
    def __init__(self, wavelengths: int, frames: int, cosine: float) -> None: ...
