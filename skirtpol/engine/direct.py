"""Learning how to sample the direct light of extended sources."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.peel_off_instrument import PeelOffInstrument
from skirtpol._core.sampling.control_variate import CachedDirectGuess
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.sampling.views import Views
from skirtpol._core.scoring.pilots import DirectPilot
from skirtpol._core.scoring.scorers import Scorer
from skirtpol._core.transport import DirectTransport, StopFlag, Transport, Workspace
from skirtpol.engine.learner import Learner, reciprocal
from skirtpol.engine.scene import Scene, split_planes
from skirtpol.engine.sharing import Sharing
from skirtpol.engine.zones import Zones
from skirtpol.instruments import Frame

DIRECT_PER_CELL = 0.1
DIRECT_RAY_RATE = 0.3
CACHE_MISMATCH = 0.1


class DirectLearner(Learner[DirectPilot]):
    rounds = (16384, 16384, 32768, 16384)
    evenness, faint = 1.0, 0.003
    uses_cache = True
    learnt = (*Learner.learnt, "uses_cache")

    def __init__(self, scene: Scene, zones: Zones, workspace: Workspace, stop: StopFlag) -> None:
        super().__init__(scene, scene.direct_shares, workspace, stop)
        self.zones = zones

    def learn(self) -> None:
        super().learn()
        # A source far smaller than its zone can be hidden where the zone is not. Its flux then drowns in corrections.
        cached = self._fluxes()
        self.uses_cache = False
        exact = self._fluxes()
        mismatch = np.abs(cached - exact) / np.maximum(exact, 1e-100)
        self.uses_cache = bool(np.minimum(mismatch, 1).mean(axis=0).max() < CACHE_MISMATCH)

    def _fluxes(self) -> Floats:
        """Shape (wavelength, frame), always from the same samples."""
        images = self._images(*self._run(*self._pilot(), len(self.rounds), 8192))
        return np.column_stack([plane.sum(axis=1) for plane in split_planes(self.coarse, images)])

    def _pilot(self) -> tuple[Transport, DirectPilot]:
        importance, flips = np.concatenate(self.pixels.of_light), len(self.scene.flips) if self.uses_cache else 1
        control = CachedDirectGuess(self.zones.cache, importance, 0)
        pilot = DirectPilot(reciprocal(self.contribution), len(self.scene.emissions), control, importance, flips)
        return self.transport(self.coarse, [pilot]), pilot

    def transport(
        self,
        frames: Sequence[Frame],
        scorers: Sequence[Scorer] = (),
        *,
        exact: bool = False,
        sharing: Sequence[int] = (),
    ) -> Transport:
        launcher, scales = Launcher(self.scene.emissions, self.maps), reciprocal(self.contribution)
        plans = [Plan(launcher) for _ in scales]
        if self.uses_cache:
            rates = DIRECT_RAY_RATE * np.where(scales > 0, len(frames) * len(self.scene.flips) * scales, 1)
            views = Views(self.scene.flips, self.zones.of_cell, self.zones.flipped, self.scene.axisymmetric)
            importance = np.concatenate(self.pixels.of_rays)
            plans = [Plan(launcher, views, CachedDirectGuess(self.zones.cache, importance, rate)) for rate in rates]
        shared = Sharing(self.scene, [each for each in sharing if scales[each] > 0])
        shared.join(dict(enumerate(plans)), scales, direct=True)
        plans = self.scene.exact(plans, range(len(plans)), direct=True) if exact else plans
        instrument = PeelOffInstrument(frames, mirrored=self.scene.mirrored and self.uses_cache)
        strata = self.scene.strata(self.shares, self.chances)
        return DirectTransport(self.scene.medium, instrument, strata, plans, scorers, bool(shared.families))

    def samples_per_packet(self, packet_work: float) -> int:
        """Direct light gets work in proportion to its part in the images."""
        part = self.pixels.of(self.images).sum() / self.pixels.of(self.images + self.background).sum()
        return int(np.clip(round(DIRECT_PER_CELL * packet_work * part / (0.6 + 0.4 * len(self.scene.flips))), 1, 32))
