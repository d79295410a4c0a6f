from skirtpol._core.diffusion import Diffusion
from skirtpol._core.peel_off_instrument import ControlVariate
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.sampling.views import Views

class GuidedPlan(Plan):
    def __init__(
        self, launcher: Launcher, views: Views, control: ControlVariate | None, diffusion: Diffusion, rates: dict
    ) -> None: ...
