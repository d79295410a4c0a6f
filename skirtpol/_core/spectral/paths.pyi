from skirtpol._core.propagator import Propagator
from skirtpol._core.sampling.launcher import Launcher

class SharedPropagator(Propagator):
    def __init__(self, launcher: Launcher) -> None: ...
