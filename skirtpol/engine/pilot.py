"""Short runs that learn where the work is best spent.

They use random streams of their own and count work in cells crossed, so what they learn depends on the model alone:
not on the seed, the threads, the clock or the packets asked for. Their light is never part of a result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.peel_off_instrument import InstrumentCore
from skirtpol._core.sampling.launcher import HISTOGRAM_SHAPE, LauncherCore
from skirtpol._core.scoring.tally import Tally
from skirtpol._core.transport import DIRECTION_BANDS, MOST_PATHS, StopFlag, Transport, Workspace
from skirtpol.engine.importance import (
    PixelWorth,
    direction_guides,
    even_maps,
    onward_importance,
    refined_maps,
    source_chances,
)
from skirtpol.engine.scene import Scene, Screen, split_planes
from skirtpol.engine.zones import Zones

WORK_PER_PACKET = 1500  # cells; a round is cut short where packets cost more
PILOT_PATHS = 20_000
PILOT_KEY = 0x70696C6F74

# Found by timing to equal noise, which changes slowly with each of them.
POINTS_PER_CELL = 0.14
ONWARD_RATE = 1.3
RAY_RATE = 0.2
VIEW_RATE = 1.0
DIRECT_PER_CELL = 0.11
DIRECT_RAY_RATE = 0.3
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


def make_rates(
    wavelengths: int,
    *,
    points: Floats | float = 0,
    onward: float = 0,
    gain: Floats | float = 0,
    cut: Floats | float = 1e-6,
    score: Floats | float = 0,
    peak_share: Floats | float = 0,
    peak_width: Floats | float = 1,
) -> Floats:
    """The kernel's Rates, one row for each wavelength."""
    columns = (points, onward, gain, cut, score, peak_share, peak_width)
    return np.column_stack([np.zeros(wavelengths) + each for each in columns])


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-250)


@dataclass(frozen=True, eq=False)
class Findings:
    """The sums of one round."""

    packets: int
    images: Floats  # (wavelength, slot): fractions of the luminosity, had all scattering been isotropic
    strata: Floats  # (wavelength, source, 4)
    births: Floats  # (source, dimension, bin, 4)
    regions: Floats  # (small region, 4)
    bands: Floats  # (large region, band, 4)
    faint_length: float  # for each packet

    @property
    def work(self) -> float:
        """For each packet, in cells."""
        return float(self.strata[..., 3].sum()) / self.packets


class Learner:
    rounds: Sequence[int]  # of packets
    evenness: float  # 1 gives every pixel the same work, and 0 gives work in proportion to light
    faint: float  # of a frame's 90th percentile: fainter pixels get less work

    def __init__(self, scene: Scene, zones: Zones, shares: Floats) -> None:
        self.scene, self.zones, self.shares = scene, zones, shares
        self.coarse = [screen.coarse() for screen in scene.screens]
        self.maps = even_maps(len(scene.emissions))
        self.chances = source_chances(shares)
        self.pixel_worth = PixelWorth.even(self.coarse)
        self.images = np.zeros((len(shares), sum(screen.pixels + 1 for screen in self.coarse)))
        self.background = np.zeros_like(self.images)  # other light in the same pixels
        self.packet_worth = np.zeros(len(shares))  # of a new packet at each wavelength
        self.work = 0.0

    def transport(self, screens: Sequence[Screen], *, pilot: bool) -> Transport:
        raise NotImplementedError

    def learn(self, workspace: Workspace, stop: StopFlag) -> None:
        evidence = 0.0
        for number, packets in enumerate(self.rounds):
            findings = self._run(number, packets, workspace, stop)
            self.work = findings.work
            correction = np.ones(len(self.shares))
            if self.packet_worth.any():
                self._update(findings)
                # The kernel's estimate of worth is rough, so it is calibrated against the images.
                measured = findings.strata[..., 0].sum(axis=1) * len(self.shares) / findings.packets
                expected = self.pixel_worth.of(self.images)
                correction = np.where(measured > 0, measured * self.packet_worth * _reciprocal(expected), 1)
            # The last round only calibrates, so that all that it finds is in the same units.
            if number < len(self.rounds) - 1:
                weight = findings.packets * 2.0**number  # later rounds are better aimed
                evidence += weight
                self.images += weight / evidence * (np.maximum(findings.images, 0) - self.images)
                self.pixel_worth = PixelWorth.from_images(
                    self.coarse, self.images + self.background, self.evenness, self.faint
                )
            self.packet_worth = correction * self.pixel_worth.of(self.images)

    def _update(self, findings: Findings) -> None:
        self.maps = refined_maps(self.maps, findings.births)
        self.chances = source_chances(self.shares, self.chances, findings.strata)

    def _launcher(self) -> LauncherCore:
        return LauncherCore(self.scene.emissions, self.shares, self.chances, self.maps)

    def _instruments(self, screens: Sequence[Screen], pilot: bool, ray_rate: float) -> InstrumentCore:
        return InstrumentCore(
            screens,
            self.pixel_worth.worths,
            self.pixel_worth.cares,
            cache=self.zones.cache,
            symmetric=self.scene.axisymmetric,
            flips=self.scene.flips,
            flipped_zones=self.zones.flipped,
            pilot=pilot,
            ray_rate=ray_rate,
            view_rate=VIEW_RATE,
        )

    def _run(self, number: int, packets: int, workspace: Workspace, stop: StopFlag) -> Findings:
        transport = self.transport(self.coarse, pilot=True)
        tally = Tally(transport.slots)
        wavelengths, sources = self.shares.shape

        def run(first: int, count: int) -> Findings:
            if not transport.run(tally, workspace, PILOT_KEY + number, first, count, stop):
                raise Stopped
            part = {name: tally.values[section] for name, section in transport.sections.items()}
            return Findings(
                first + count,
                part["images"][:, 0].reshape(wavelengths, -1) * (wavelengths / (first + count)),
                part["strata"].reshape(wavelengths, sources, 4),
                part["births"].reshape(sources, *HISTOGRAM_SHAPE, 4),
                part["regions"],
                part["bands"].reshape(-1, DIRECTION_BANDS, 4),
                part["faint"][0, 0] / (first + count),
            )

        probe = run(0, packets // 128)
        rest = int(packets * WORK_PER_PACKET / max(probe.work, WORK_PER_PACKET)) - probe.packets
        return run(probe.packets, rest) if rest > 0 else probe


class DirectLearner(Learner):
    rounds = (16384, 16384, 32768, 16384)
    evenness, faint = 1.0, 0.003

    def __init__(self, scene: Scene, zones: Zones, background: Floats) -> None:
        super().__init__(scene, zones, scene.direct_shares)
        self.background = background
        self.uses_cache = True

    def learn(self, workspace: Workspace, stop: StopFlag) -> None:
        super().learn(workspace, stop)
        # A source far smaller than its zone can be hidden where the zone is not. Its flux then drowns in corrections.
        cached = self._fluxes(workspace, stop)
        self.uses_cache = False
        exact = self._fluxes(workspace, stop)
        mismatch = np.abs(cached - exact) / np.maximum(exact, 1e-100)
        self.uses_cache = bool(np.minimum(mismatch, 1).mean(axis=0).max() < CACHE_MISMATCH)

    def _fluxes(self, workspace: Workspace, stop: StopFlag) -> Floats:
        """Shape (wavelength, instrument), always from the same samples."""
        images = self._run(len(self.rounds), 8192, workspace, stop).images
        return np.column_stack([plane.sum(axis=1) for plane in split_planes(self.coarse, images)])

    def transport(self, screens: Sequence[Screen], *, pilot: bool) -> Transport:
        score = _reciprocal(self.packet_worth)
        gain = np.where(score > 0, len(screens) * len(self.scene.flips) * score, 1)
        instruments = self._instruments(screens, pilot, DIRECT_RAY_RATE)
        if not self.uses_cache:
            instruments = InstrumentCore(screens, self.pixel_worth.worths, self.pixel_worth.cares, pilot=pilot)
        rates = make_rates(len(score), gain=gain, score=score)
        return Transport(self._launcher(), instruments, self.scene.medium, rates, direct=True)

    def samples_per_packet(self, packet_work: float) -> int:
        """Direct light gets work in proportion to its part in the images."""
        part = self.pixel_worth.of(self.images).sum() / self.pixel_worth.of(self.images + self.background).sum()
        return int(np.clip(round(DIRECT_PER_CELL * packet_work * part / (0.6 + 0.4 * len(self.scene.flips))), 1, 32))


class ScatteredLearner(Learner):
    rounds = (2048, 4096, 8192, 8192, 8192)
    # Bright pixels tend to be the least polarized, so their Q and U need more work.
    evenness, faint = 0.8, 0.01

    def __init__(self, scene: Scene, zones: Zones, radiation_field: bool) -> None:
        super().__init__(scene, zones, scene.shares)
        self.radiation_field = radiation_field
        self.onward = np.ones(zones.count)
        self.regions = np.column_stack([zones.region_levels[-1], zones.region_levels[-2]]).astype(np.int32)
        self.bands = np.zeros((self.regions[:, 1].max() + 1, DIRECTION_BANDS, 4))
        self.faint_length = 0.0
        sizes = [np.sqrt(np.prod(screen.pixel_size)) for screen in self.coarse if screen.pixels]
        self.pixel_size = float(np.exp(np.mean(np.log(sizes)))) if sizes else 1e100

    def _update(self, findings: Findings) -> None:
        # The radiation field is wanted everywhere, also where no instrument looks.
        if not self.radiation_field:
            super()._update(findings)
        least = LEAST_IMPORTANCE_WITH_FIELD if self.radiation_field else LEAST_IMPORTANCE
        per_packet = findings.packets * _reciprocal(findings.strata[..., 0].sum(keepdims=True)).item()
        units = np.array([per_packet, per_packet**2, 1, 1])
        self.onward = np.clip(onward_importance(self.zones.region_levels, findings.regions * units), least, 1e30)
        self.bands = self.bands / 2 + findings.bands * units
        self.faint_length = findings.faint_length

    def transport(self, screens: Sequence[Screen], *, pilot: bool) -> Transport:
        score = _reciprocal(self.packet_worth)
        blind = not score.any()
        views = 4 if self.scene.axisymmetric else len(self.scene.flips)
        count = np.clip(POINTS_PER_CELL * self.work * np.sqrt(3 * views / len(screens)), 4, 200)
        points = score * count
        faint_rate = min(FAINT_SHARE * count / max(self.faint_length, 1e-100), 4 / self.pixel_size)
        visible = np.maximum(self.images.sum(axis=1) / len(screens), 1e-128)
        rates = make_rates(
            len(score),
            points=points,
            onward=ONWARD_RATE,
            gain=np.where(score > 0, len(screens) * points, 1),
            cut=1e-6 if blind else np.minimum(0.01 * visible, 1e-3),
            score=score,
            peak_share=0 if pilot else PEAK_SHARE * self.scene.is_peaked,
            peak_width=self.scene.peak_width,
        )
        peel, faint = self.zones.appraise(self.pixel_worth.worths), self.zones.appraise(self.pixel_worth.faint)
        importance = np.column_stack([np.minimum(peel, 1e35), self.onward, faint])
        return Transport(
            self._launcher(),
            self._instruments(screens, pilot, 4 if blind else RAY_RATE),
            self.scene.medium,
            rates,
            zones=self.zones.of_cell,
            importance=importance.astype(np.float32),
            regions=self.regions,
            guides=direction_guides(self.bands),
            field=self.radiation_field and not pilot,
            least_points=2 if blind else LEAST_POINTS,
            faint_rate=np.inf if blind else faint_rate,
            most_faint_points=2 if blind else MOST_FAINT_POINTS,
            pixel_size=self.pixel_size,
            least_onward=1 if blind else 0.3 if pilot else LEAST_ONWARD,
            most_paths=PILOT_PATHS if pilot else MOST_PATHS,
        )
