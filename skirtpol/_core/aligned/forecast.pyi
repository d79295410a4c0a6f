from collections.abc import Sequence
from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.aligned.media import AlignedMedia

class Forecast:
    def __init__(self, media: AlignedMedia, node: int, frames: Sequence[Any], box: Floats) -> None: ...
