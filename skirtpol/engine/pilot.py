"""Short runs that learn where the work is best spent.

They use random streams of their own and count work in cells crossed, so what they learn depends on the model alone:
not on the seed, the threads, the clock or the packets asked for. Their light is never part of a result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.peel_off_instrument import PeelOffInstrument
from skirtpol._core.sampling.control_variate import CachedDirectGuess, CachedGuess
from skirtpol._core.sampling.guided_plan import GUIDE, ZONE, GuidedPlan, ImportanceMap
from skirtpol._core.sampling.launcher import Launcher, Strata
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.sampling.views import Views
from skirtpol._core.scoring.pilots import DirectPilot, Pilot, ScatteredPilot
from skirtpol._core.scoring.scorers import Scorer
from skirtpol._core.scoring.tally import Tally
from skirtpol._core.transport import DirectTransport, StopFlag, Transport, Workspace
from skirtpol.engine.importance import (
    PixelImportance,
    direction_guides,
    even_maps,
    onward_importance,
    refined_maps,
    source_chances,
)
from skirtpol.engine.scene import Scene, split_planes
from skirtpol.engine.zones import Zones
from skirtpol.instruments import Frame

P = TypeVar("P", bound=Pilot)

WORK_PER_PACKET = 1500  # cells; a round is cut short where packets cost more
PILOT_PATHS = 20_000
PILOT_KEY = 0x70696C6F74

# Found by timing to equal noise, which changes slowly with each of them.
POINTS_PER_CELL = 0.14
ONWARD_RATE = 1.3
RAY_RATE = np.float32(0.2)
DIRECT_PER_CELL = 0.11
DIRECT_RAY_RATE = np.float32(0.3)
PEAK_SHARE = 0.25

# Floors that bound the weights where the pilot is wrong.
LEAST_POINTS = 0.05
FAINT_SHARE = 0.1  # of the points, at most, go to layers too faint to earn any
MOST_FAINT_POINTS = 64
LEAST_ONWARD = 0.03
CACHE_MISMATCH = 0.1
LEAST_IMPORTANCE = 0.02
LEAST_IMPORTANCE_WITH_FIELD = 0.5


class Stopped(Exception):
    """The stop flag was raised."""


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-250)


class Learner(Generic[P]):
    """Rounds of packets, each steered by what the ones before it saw."""

    rounds: Sequence[int]  # of packets
    evenness: float  # 1 gives every pixel the same work, and 0 gives work in proportion to light
    faint: float  # of a frame's 90th percentile: fainter pixels get less work

    def __init__(self, scene: Scene, zones: Zones, shares: Floats, workspace: Workspace, stop: StopFlag) -> None:
        self.scene, self.zones, self.shares, self.workspace, self.stop = scene, zones, shares, workspace, stop
        self.coarse = [frame.coarse() for frame in scene.frames]
        self.maps = even_maps(len(scene.emissions))
        self.chances = source_chances(shares)
        self.pixels = PixelImportance.even(self.coarse)
        # (wavelength, slot): fractions of the luminosity, had all scattering been isotropic
        self.images = np.zeros((len(shares), sum(frame.pixels + 1 for frame in self.coarse)))
        self.background = np.zeros_like(self.images)  # other light in the same pixels
        self.contribution = np.zeros(len(shares))  # of a new packet at each wavelength
        self.work = 0.0  # of a packet, in cells

    def learn(self) -> None:
        evidence = 0.0
        for number, packets in enumerate(self.rounds):
            transport, pilot = self._pilot()
            tally, packets = self._run(transport, pilot, number, packets)
            self.work = float(pilot.by_stratum(tally)["work"].sum()) / packets
            correction = np.ones(len(self.shares))
            if self.contribution.any():
                self._update(pilot, tally, packets)
                # The kernel's estimate of a contribution is rough, so it is calibrated against the images.
                measured = pilot.by_stratum(tally)["contribution"].sum(axis=1) * len(self.shares) / packets
                expected = self.pixels.of(self.images)
                correction = np.where(measured > 0, measured * self.contribution * _reciprocal(expected), 1)
            # The last round only calibrates, so that all that it finds is in the same units.
            if number < len(self.rounds) - 1:
                weight = packets * 2.0**number  # later rounds are better aimed
                evidence += weight
                self.images += weight / evidence * (np.maximum(self._images(tally, packets), 0) - self.images)
                light = self.images + self.background
                self.pixels = PixelImportance.from_images(self.coarse, light, self.evenness, self.faint)
            self.contribution = correction * self.pixels.of(self.images)

    def _pilot(self) -> tuple[Transport, P]:
        raise NotImplementedError

    def _update(self, pilot: P, tally: Tally, packets: int) -> None:
        self.maps = refined_maps(self.maps, pilot.by_bin(tally))
        self.chances = source_chances(self.shares, self.chances, pilot.by_stratum(tally))

    def _views(self, *, isotropic: bool = False) -> Views:
        return Views(self.scene.flips, self.zones.of_cell, self.zones.flipped, self.scene.axisymmetric, isotropic)

    def _run(self, transport: Transport, pilot: Pilot, number: int, packets: int) -> tuple[Tally, int]:
        """A probe first, as the round is cut short where packets are costly. Returns how many were run."""
        tally, done, count = Tally(transport.slots), 0, packets // 128
        for _ in range(2):
            if count > 0 and not transport.run(tally, self.workspace, PILOT_KEY + number, done, count, self.stop):
                raise Stopped
            done += max(count, 0)
            work = pilot.by_stratum(tally)["work"].sum() / done
            count = int(packets * WORK_PER_PACKET / max(work, WORK_PER_PACKET)) - done
        return tally, done

    def _images(self, tally: Tally, packets: int) -> Floats:
        return tally.values[: self.images.size, 0].reshape(self.images.shape) * (len(self.images) / packets)


class DirectLearner(Learner[DirectPilot]):
    rounds = (16384, 16384, 32768, 16384)
    evenness, faint = 1.0, 0.003
    uses_cache = True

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
        pilot = DirectPilot(_reciprocal(self.contribution), len(self.scene.emissions), control, importance, flips)
        return self.transport(self.coarse, [pilot]), pilot

    def transport(self, frames: Sequence[Frame], scorers: Sequence[Scorer] = ()) -> Transport:
        launcher, scales = Launcher(self.scene.emissions, self.maps), _reciprocal(self.contribution)
        plans = [Plan(launcher)] * len(scales)
        if self.uses_cache:
            rates = DIRECT_RAY_RATE * np.where(scales > 0, len(frames) * len(self.scene.flips) * scales, 1)
            views, importance = self._views(), np.concatenate(self.pixels.of_rays)
            plans = [Plan(launcher, views, CachedDirectGuess(self.zones.cache, importance, rate)) for rate in rates]
        instrument = PeelOffInstrument(frames, mirrored=self.scene.axisymmetric and self.uses_cache)
        return DirectTransport(self.scene.medium, instrument, Strata(self.shares, self.chances), plans, scorers)

    def samples_per_packet(self, packet_work: float) -> int:
        """Direct light gets work in proportion to its part in the images."""
        part = self.pixels.of(self.images).sum() / self.pixels.of(self.images + self.background).sum()
        return int(np.clip(round(DIRECT_PER_CELL * packet_work * part / (0.6 + 0.4 * len(self.scene.flips))), 1, 32))


class ScatteredLearner(Learner[ScatteredPilot]):
    rounds = (2048, 4096, 8192, 8192, 8192)
    # Bright pixels tend to be the least polarized, so their Q and U need more work.
    evenness, faint = 0.8, 0.01

    def __init__(self, scene: Scene, zones: Zones, workspace: Workspace, stop: StopFlag, *, everywhere: bool) -> None:
        """The radiation field is wanted `everywhere`, also where no instrument looks."""
        super().__init__(scene, zones, scene.shares, workspace, stop)
        self.everywhere, self.faint_length = everywhere, 0.0
        self.by_zone = np.zeros(zones.count, ZONE)
        self.by_zone["large_region"], self.by_zone["small_region"] = zones.region_levels[-2:]
        self.by_zone["onward"] = 1
        self.by_band = np.zeros((3, zones.region_levels[-2].max() + 1, *GUIDE["cumulative"].shape))[..., 1:]
        sizes = [np.sqrt(np.prod(frame.pixel_size)) for frame in self.coarse if frame.pixels]
        self.pixel_size = float(np.exp(np.mean(np.log(sizes)))) if sizes else 1e100

    def _update(self, pilot: ScatteredPilot, tally: Tally, packets: int) -> None:
        if not self.everywhere:
            super()._update(pilot, tally, packets)
        unit = packets * _reciprocal(pilot.by_stratum(tally)["contribution"].sum(keepdims=True)).item()
        regions, bands = pilot.by_region(tally), pilot.by_band(tally)
        onward = onward_importance(self.zones.region_levels, unit * regions["contribution"], regions["weight"])
        self.by_zone["onward"] = onward.clip(LEAST_IMPORTANCE_WITH_FIELD if self.everywhere else LEAST_IMPORTANCE, 1e30)
        self.by_band = self.by_band / 2 + [unit * bands["contribution"], unit**2 * bands["square"], bands["weight"]]
        self.faint_length = pilot.faint_length(tally) / packets

    def _pilot(self) -> tuple[Transport, ScatteredPilot]:
        importance, scales = self._importance(), _reciprocal(self.contribution)
        pilot = ScatteredPilot(scales, len(self.scene.emissions), importance, self.pixel_size, self.workspace.threads)
        instrument = PeelOffInstrument(self.coarse, mirrored=self.scene.axisymmetric)
        plans = self._plans(instrument, importance, self._views(isotropic=True), 0.3, 0 * scales)
        for plan in plans:
            plan.most_paths = PILOT_PATHS
        return Transport(self.scene.medium, instrument, Strata(self.shares, self.chances), plans, [pilot]), pilot

    def transport(self, scorers: Sequence[Scorer]) -> Transport:
        instrument = PeelOffInstrument(self.scene.frames, mirrored=self.scene.axisymmetric)
        peak_shares = PEAK_SHARE * self.scene.is_peaked
        plans = self._plans(instrument, self._importance(), self._views(), LEAST_ONWARD, peak_shares)
        return Transport(self.scene.medium, instrument, Strata(self.shares, self.chances), plans, scorers)

    def _importance(self) -> ImportanceMap:
        zones = self.by_zone.copy()
        zones["peel"] = np.minimum(self.zones.importance(self.pixels.of_light), 1e35)
        zones["faint"] = self.zones.importance(self.pixels.faint)
        return ImportanceMap(self.zones.of_cell, zones, direction_guides(*self.by_band))

    def _plans(
        self, instrument: PeelOffInstrument, zones: ImportanceMap, views: Views, least_onward: float, peaks: Floats
    ) -> list[Plan]:
        scales, frames = _reciprocal(self.contribution), len(self.coarse)
        twins = 4 if self.scene.axisymmetric else len(self.scene.flips)
        count = np.clip(POINTS_PER_CELL * self.work * np.sqrt(3 * twins / frames), 4, 200)
        visible = np.maximum(self.images.sum(axis=1) / frames, 1e-128)
        faint_points = min(FAINT_SHARE * count / max(self.faint_length, 1e-100), 4 / self.pixel_size)
        rates = dict(least_points=LEAST_POINTS, faint_points=faint_points, most_faint_points=MOST_FAINT_POINTS)
        ray_rates = RAY_RATE * np.where(scales > 0, frames * (scales * count), 1)
        cutoffs = np.minimum(0.01 * visible, 1e-3)
        if not scales.any():  # nothing has been seen yet
            rates = dict(least_points=2, faint_points=np.inf, most_faint_points=2)
            least_onward, ray_rates[:], cutoffs[:] = 1, 4, 1e-6
        launcher, rays = Launcher(self.scene.emissions, self.maps), np.concatenate(self.pixels.of_rays)
        plans: list[Plan] = []
        for index, scale in enumerate(scales):
            rates |= dict(points=scale * count, onward=ONWARD_RATE, least_onward=least_onward, cutoff=cutoffs[index])
            rates |= dict(peak_share=peaks[index], peak_width=self.scene.peak_width[index])
            control = CachedGuess(self.zones.cache, rays, ray_rates[index])
            plans.append(GuidedPlan(launcher, views, control, zones, instrument, rates))
        return plans
