"""Learning how to sample scattered light: its plans, and the importance of zones where it gets out easily."""

from __future__ import annotations

from collections.abc import Container
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.diffusion import COUNTED_SCATTERINGS, Diffusion
from skirtpol._core.peel_off_instrument import PeelOffInstrument
from skirtpol._core.sampling.aim import AIMED_PEAK, Aim
from skirtpol._core.sampling.control_variate import CachedGuess
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.sampling.views import Views
from skirtpol._core.sampling.zoned_plan import GUIDE, ZONE, ImportanceMap, ZonedPlan
from skirtpol._core.scoring.pilots import ScatteredPilot, ZonePilot
from skirtpol._core.scoring.tally import Tally
from skirtpol._core.transport import StopFlag, Transport, Workspace
from skirtpol.engine.importance import direction_guides, onward_importance
from skirtpol.engine.learner import Learner, reciprocal
from skirtpol.engine.scene import Scene
from skirtpol.engine.zones import Zones

P = TypeVar("P", bound=ScatteredPilot)

PILOT_PATHS = 20_000

# Found by timing to equal noise, which changes slowly with each of them.
POINTS_PER_CELL = 0.14
RAY_RATE = 0.2
DIFFUSING_DEPTH = 10  # in dust that is thinner, a step of diffusion has no room
WIDENING = 1 / 30
POINTS_IF_SHARED = 0.45  # as each then costs more
FEW_WAVELENGTHS, POINTS_FOR_SEDS = 8, 0.25  # a spectrum without images needs fewer

# Floors that bound the weights where the pilot is wrong.
LEAST_POINTS = 0.05
FAINT_SHARE = 0.1  # of the points, at most, go to layers too faint to earn any
MOST_FAINT_POINTS = 64
LEAST_IMPORTANCE = 0.02
LEAST_IMPORTANCE_WITH_FIELD = 0.5


class ScatteredLearner(Learner[P]):
    """Serves the frames (wavelength, frame) that are `served`. With `field`, light matters also where none looks."""

    onward, least_onward = 1.3, 0.03  # packages that go on: for unit weight × importance, and from any early path

    def __init__(
        self, scene: Scene, served: NDArray[np.bool_], field: bool, workspace: Workspace, stop: StopFlag
    ) -> None:
        super().__init__(scene, scene.shares * served.any(axis=1, keepdims=True), workspace, stop)
        self.served, self.field, self.wavelengths = served, field, np.flatnonzero(served.any(axis=1)).tolist()
        self.count, self.maps = len(self.wavelengths), scene.first_maps
        self.least = LEAST_IMPORTANCE_WITH_FIELD if field else LEAST_IMPORTANCE
        sizes = [np.sqrt(np.prod(frame.pixel_size)) for frame in self.coarse if frame.pixels]
        self.pixel_size = float(np.exp(np.mean(np.log(sizes)))) if sizes else 1e100

    def plans(self, weights: Floats | None = None, *, pilot: bool = False, shared: Container[int] = ()) -> list[Plan]:
        """One for each of its wavelengths, for packets of these mean weights. Unseen light gets the plain algorithm."""
        scene, launcher, plans = self.scene, Launcher(self.scene.emissions, self.maps), []
        for index, scale in zip(self.wavelengths, reciprocal(self.contribution)[self.wavelengths], strict=True):
            weight = 1 if weights is None else weights[index]
            points = self._points * (POINTS_IF_SHARED if index in shared else 1)
            rates = dict(points=scale * points / weight, least_points=LEAST_POINTS, onward=self.onward / weight)
            rates |= dict(least_onward=0.3 if pilot else self.least_onward, faint_points=0, most_faint_points=0)
            aim = Aim(self._directions(index), scene.flips, scene.axisymmetric, 1 if pilot else scene.peaks[index])
            diffusion = self._diffusion(index)
            plan = self._plan(index, launcher, aim, diffusion, rates, pilot) if scale > 0 or pilot else Plan(launcher)
            plan.skipped = (~self.served[index]).astype(np.uint8)
            plan.most_paths = PILOT_PATHS if pilot else plan.most_paths
            plans.append(plan)
        return plans

    @property
    def simple(self) -> list[int]:
        """Its wavelengths at which each package comes from one true scattering, so that others can follow the paths."""
        seen = [each for each in self.wavelengths if self.contribution[each] > 0]
        return [each for each in seen if self.scene.peaks[each] <= AIMED_PEAK and not self._diffusion(each).is_allowed]

    def _diffusion(self, index: int) -> Diffusion:
        optics = self.scene.optics
        return Diffusion(optics.slowest_modes[0], (optics.nodes.channels == index) & self._may_diffuse(index))

    def _may_diffuse(self, index: int) -> bool:
        """The steps leave no trace in cells, pass through stars, are isotropic, and lose count of the scatterings."""
        scene = self.scene
        counts = any(COUNTED_SCATTERINGS < limit < np.inf for frame in scene.frames for limit in frame.scatterings)
        return not (self.field or scene.optics.stars or scene.aligned or counts)

    @property
    def _points(self) -> float:
        """For each packet. A long walk may need one on every path, as thick zones cannot tell which are seen."""
        twins = 4 if self.scene.axisymmetric else len(self.scene.flips)
        return np.clip(POINTS_PER_CELL * self.work * np.sqrt(3 * twins / len(self.coarse)), 4, max(200, self.work / 30))

    def _directions(self, index: int) -> Floats:
        return np.array([frame.direction for frame in self.coarse])[self.served[index]]

    def _plan(self, index: int, launcher: Launcher, aim: Aim, diffusion: Diffusion, rates: dict, pilot: bool) -> Plan:
        raise NotImplementedError

    def _scorer(self, *arguments: Any) -> P:
        raise NotImplementedError

    def _pilot_plans(self) -> list[Plan]:
        """They take all grains as randomly oriented, which is quicker."""
        return self.plans(pilot=True)

    def _pilot(self) -> tuple[Transport, P]:
        scene, plans = self.scene, dict(zip(self.wavelengths, self._pilot_plans(), strict=True))
        pilot = self._scorer(
            reciprocal(self.contribution), len(scene.emissions), self.pixel_size, self.workspace.threads
        )
        strata = scene.strata(self.shares * (len(self.shares) / self.count), self.chances)
        rows = [plans.get(index, plans[self.wavelengths[0]]) for index in range(len(self.shares))]
        instrument = PeelOffInstrument(self.coarse, mirrored=scene.mirrored)
        return Transport(scene.medium, instrument, strata, rows, [pilot]), pilot


class ZoneLearner(ScatteredLearner[ZonePilot]):
    rounds = (2048, 4096, 8192, 8192, 8192)
    # Bright pixels tend to be the least polarized, so their Q and U need more work.
    evenness, faint = 0.8, 0.01
    # Most of the noise in Q and U, and all of that in V, comes from light that is scattered more than once.
    onward, least_onward = 2.3, 0.1
    learnt = (*Learner.learnt, "by_zone", "by_band", "faint_length")

    def __init__(self, zones: Zones, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.zones, self.faint_length = zones, 0.0
        self.by_zone = np.zeros(zones.count, ZONE)
        self.by_zone["large_region"], self.by_zone["small_region"] = zones.region_levels[-2:]
        self.by_zone["onward"] = 1
        self.by_band = np.zeros((3, zones.region_levels[-2].max() + 1, *GUIDE["cumulative"].shape))[..., 1:]

    def _update(self, pilot: ZonePilot, tally: Tally, packets: int) -> None:
        if not self.field:
            super()._update(pilot, tally, packets)
        unit = packets * reciprocal(pilot.by_stratum(tally)["contribution"].sum(keepdims=True)).item()
        regions, bands = pilot.by_region(tally), pilot.by_band(tally)
        onward = onward_importance(self.zones.region_levels, unit * regions["contribution"], regions["weight"], packets)
        self.by_zone["onward"] = onward.clip(self.least, 1e30)
        self.by_band = self.by_band / 2 + [unit * bands["contribution"], unit**2 * bands["square"], bands["weight"]]
        self.faint_length = pilot.faint_length(tally) / packets

    @property
    def _points(self) -> float:
        is_spectrum = len(self.shares) > FEW_WAVELENGTHS and not any(frame.pixels for frame in self.coarse)
        return super()._points * (POINTS_FOR_SEDS if is_spectrum else 1)

    def _may_diffuse(self, index: int) -> bool:
        return super()._may_diffuse(index) and self.zones.greatest_depths(self.scene)[index] > DIFFUSING_DEPTH

    def _scorer(self, *arguments: Any) -> ZonePilot:
        return ZonePilot(self._map, *arguments)

    def plans(self, weights: Floats | None = None, *, pilot: bool = False, shared: Container[int] = ()) -> list[Plan]:
        by_zone = self.by_zone.copy()
        by_zone["peel"] = np.minimum(self.zones.importance(self.pixels.of_light), 1e35)
        by_zone["faint"] = self.zones.importance(self.pixels.faint)
        self._map = ImportanceMap(self.zones.of_cell, by_zone, direction_guides(*self.by_band))
        self._rays = np.concatenate(self.pixels.of_rays)
        return super().plans(weights, pilot=pilot, shared=shared)

    def _plan(self, index: int, launcher: Launcher, aim: Aim, diffusion: Diffusion, rates: dict, pilot: bool) -> Plan:
        scene, zones, frames = self.scene, self.zones, len(self.coarse)
        faint_points = min(FAINT_SHARE * self._points / max(self.faint_length, 1e-100), 4 / self.pixel_size)
        cutoff = np.clip(0.01 * self.images[index].sum() / frames, 1e-130, 1e-3)
        rates |= dict(faint_points=faint_points, most_faint_points=MOST_FAINT_POINTS, cutoff=cutoff)
        rates |= dict(most_splits=2000, widening=WIDENING)
        ray_rate = RAY_RATE * (frames * rates["points"] or 1)
        if not self.contribution.any():  # nothing has been seen yet
            rates |= dict(least_points=2, least_onward=1, faint_points=np.inf, most_faint_points=2, cutoff=1e-6)
            ray_rate = 4
        views = Views(scene.flips, zones.of_cell, zones.flipped, scene.axisymmetric, pilot, aim)
        return ZonedPlan(self._map, launcher, views, CachedGuess(zones.cache, self._rays, ray_rate), diffusion, rates)
