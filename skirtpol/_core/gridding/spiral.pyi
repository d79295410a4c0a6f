from skirtpol._checks import Floats

def arm_pattern(
    x: Floats, y: Floats, arms: int, winding: float, start: float, index: float, floor: float, height: float
) -> Floats: ...
