from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.sampling.adjoint import Mesh
from skirtpol._core.sampling.guided_plan import GuidedPlan

class DeepPlan(GuidedPlan):
    def __init__(self, mesh: Mesh, modes: Floats, least: float, *arguments: Any) -> None: ...
