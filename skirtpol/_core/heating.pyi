from typing import Any

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumSystem
from skirtpol._core.sampling.launcher import Launcher, Strata
from skirtpol._core.transport import StopFlag

class Heater:
    def __init__(self, medium: MediumSystem, launcher: Launcher, strata: Strata, **tables: Any) -> None: ...
    def run(
        self, rungs: Any, spectra: Any, sheets: Any, windows: Any, key: int, count: int, stop: StopFlag
    ) -> tuple[Floats, dict[str, Any]]: ...
