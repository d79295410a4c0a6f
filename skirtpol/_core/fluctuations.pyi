from skirtpol._checks import Floats

class Fluctuations:
    def __init__(
        self, *, energies: Floats, sections: Floats, cooling: Floats, enthalpy: Floats, hottest: int
    ) -> None: ...
    def shine(self, fields: Floats, smooth: Floats, planck: Floats, weights: Floats) -> Floats: ...
