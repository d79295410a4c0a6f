from skirtpol._core.aligned.forecast import Forecast
from skirtpol._core.aligned.media import AlignedMedia
from skirtpol._core.peel_off_instrument import ControlVariate

class OrderedRays(ControlVariate):
    def __init__(
        self, media: AlignedMedia, usual: ControlVariate, rates: dict[str, float], forecast: Forecast | None = None
    ) -> None: ...
