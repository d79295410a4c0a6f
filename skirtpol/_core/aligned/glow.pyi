from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.aligned.media import AlignedMedia
from skirtpol._core.aligned.paths import OrderedPropagator

class WarmGrains:
    def __init__(self, aligned: AlignedMedia, **tables: Any) -> None: ...

class GlowingPropagator(OrderedPropagator):
    def __init__(self, grains: WarmGrains) -> None: ...

class OrderedSightlines:
    def __init__(self, grains: WarmGrains, nodes: Any, background: Floats) -> None: ...
    def integrate(self, origins: Floats, direction: Floats, north: Floats) -> Floats: ...
