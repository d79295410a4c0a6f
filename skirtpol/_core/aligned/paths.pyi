from skirtpol._core.aligned.media import AlignedMedia
from skirtpol._core.propagator import Propagator

class OrderedPropagator(Propagator):
    def __init__(self, media: AlignedMedia) -> None: ...
