from collections.abc import Sequence

from skirtpol._core.medium_system import MediumSystem
from skirtpol._core.peel_off_instrument import PeelOffInstrument
from skirtpol._core.sampling.launcher import Strata
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.scoring.scorers import Scorer
from skirtpol._core.scoring.tally import Tally

THREAD_BYTES: int

class StopFlag:
    def set(self) -> None: ...
    def is_set(self) -> bool: ...

class Workspace:
    threads: int
    def __init__(self, threads: int, frames: int) -> None: ...

class Transport:
    slots: int
    def __init__(
        self,
        medium: MediumSystem,
        instrument: PeelOffInstrument,
        strata: Strata,
        plans: Sequence[Plan],
        scorers: Sequence[Scorer] = (),
        shared: bool = False,
    ) -> None: ...
    def run(self, tally: Tally, workspace: Workspace, key: int, first: int, count: int, stop: StopFlag) -> bool: ...

class DirectTransport(Transport): ...
