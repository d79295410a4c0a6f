"""Short runs that learn where the work is best spent.

They use random streams of their own and count work in cells crossed, so what they learn depends on the model alone:
not on the seed, the threads, the clock or the packets asked for. Their light is never part of a result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.launcher import HISTOGRAM_SHAPE, LauncherCore
from skirtpol._core.peel_off_instrument import InstrumentCore
from skirtpol._core.tally import Tally
from skirtpol._core.transport import StopFlag, Transport, Workspace
from skirtpol.engine.importance import PixelWorth, even_maps, onward_importance, refined_maps, source_chances
from skirtpol.engine.scene import Scene, Screen
from skirtpol.engine.zones import Zones

SCATTERED_ROUNDS = (2048, 4096, 8192, 16384)
DIRECT_ROUNDS = (16384, 16384, 32768, 32768)
WORK_PER_PACKET = 1500  # cells; a round is cut short where packets cost more
PATH_COST = 25  # of starting a path and scattering, in cells
PILOT_PATHS = 20_000
PILOT_KEY = 0x70696C6F74

# Found by timing to equal noise, which changes slowly with each of them.
POINTS_PER_CELL = 0.25
ONWARD_RATE = 1.0
RAY_RATE = 0.25
DIRECT_RAY_RATE = 0.5
VIEW_RATE = 1.0
DIRECT_PER_CELL = 0.03

# Floors that bound the weights where the pilot is wrong.
LEAST_POINTS = 0.05
SPACED_POINTS = 0.3
LEAST_ONWARD = 0.03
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
) -> Floats:
    """The kernel's Rates, one row for each wavelength."""
    return np.column_stack([np.zeros(wavelengths) + each for each in (points, onward, gain, cut, score)])


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-250)


@dataclass(frozen=True, eq=False)
class Findings:
    """The sums of one round."""

    packets: int
    images: Floats  # (wavelength, slot): fractions of the luminosity, had all scattering been isotropic
    strata: Floats  # (wavelength, source, 4)
    births: Floats  # (source, dimension, bin, 4)
    regions: Floats  # (region, 4)

    @property
    def work(self) -> float:
        """For each packet, in cells."""
        return float(self.strata[..., 2].sum() + PATH_COST * self.strata[..., 3].sum()) / self.packets


class Learner:
    """What has been learnt so far about one kind of light."""

    rounds: Sequence[int]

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
            weight = findings.packets * 2.0**number  # later rounds are better aimed
            evidence += weight
            self.images += weight / evidence * (np.maximum(findings.images, 0) - self.images)
            self.pixel_worth = PixelWorth.from_images(self.coarse, self.images + self.background)
            self.packet_worth = correction * self.pixel_worth.of(self.images)

    def _update(self, findings: Findings) -> None:
        self.maps = refined_maps(self.maps, findings.births)
        self.chances = source_chances(self.shares, findings.strata[..., 0])

    def _launcher(self) -> LauncherCore:
        return LauncherCore(self.scene.emissions, self.shares, self.chances, self.maps)

    def _instruments(self, screens: Sequence[Screen], pilot: bool, ray_rate: float) -> InstrumentCore:
        worth, symmetric = self.pixel_worth, self.scene.axisymmetric
        return InstrumentCore(
            screens, worth.worths, worth.cares, self.zones.cache, symmetric, pilot, ray_rate, VIEW_RATE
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
            )

        probe = run(0, packets // 128)
        rest = int(packets * WORK_PER_PACKET / max(probe.work, WORK_PER_PACKET)) - probe.packets
        return run(probe.packets, rest) if rest > 0 else probe


class DirectLearner(Learner):
    rounds = DIRECT_ROUNDS

    def __init__(self, scene: Scene, zones: Zones, background: Floats) -> None:
        super().__init__(scene, zones, scene.direct_shares)
        self.background = background

    def transport(self, screens: Sequence[Screen], *, pilot: bool) -> Transport:
        score = _reciprocal(self.packet_worth)
        gain = np.where(score > 0, len(screens) * score, 1)
        instruments = self._instruments(screens, pilot, DIRECT_RAY_RATE)
        rates = make_rates(len(score), gain=gain, score=score)
        return Transport(self._launcher(), instruments, self.scene.medium, rates, direct=True)

    def samples_per_packet(self, packet_work: float) -> int:
        """Direct light gets work in proportion to its part in the images."""
        part = self.pixel_worth.of(self.images).sum() / self.pixel_worth.of(self.images + self.background).sum()
        return int(np.clip(round(DIRECT_PER_CELL * packet_work * part), 1, 32))


class ScatteredLearner(Learner):
    rounds = SCATTERED_ROUNDS

    def __init__(self, scene: Scene, zones: Zones, radiation_field: bool) -> None:
        super().__init__(scene, zones, scene.shares)
        self.radiation_field = radiation_field
        self.onward = np.ones(zones.count)

    def _update(self, findings: Findings) -> None:
        # The radiation field is wanted everywhere, also where no instrument looks.
        if not self.radiation_field:
            super()._update(findings)
        least = LEAST_IMPORTANCE_WITH_FIELD if self.radiation_field else LEAST_IMPORTANCE
        self.onward = np.clip(onward_importance(self.zones.region_levels, findings.regions), least, 1e30)

    def transport(self, screens: Sequence[Screen], *, pilot: bool) -> Transport:
        score = _reciprocal(self.packet_worth)
        blind = not score.any()
        points = score * np.clip(POINTS_PER_CELL * self.work * np.sqrt(3 / len(screens)), 4, 200)
        visible = np.maximum(self.images.sum(axis=1) / len(screens), 1e-128)
        rates = make_rates(
            len(score),
            points=points,
            onward=ONWARD_RATE,
            gain=np.where(score > 0, len(screens) * points, 1),
            cut=1e-6 if blind else np.minimum(0.01 * visible, 1e-3),
            score=score,
        )
        importance = np.column_stack([np.minimum(self.zones.worth(self.pixel_worth.worths), 1e35), self.onward])
        return Transport(
            self._launcher(),
            self._instruments(screens, pilot, 4 if blind else RAY_RATE),
            self.scene.medium,
            rates,
            zones=self.zones.of_cell,
            importance=importance.astype(np.float32),
            regions=self.zones.region_levels[-1] if pilot else None,
            field=self.radiation_field and not pilot,
            least_points=2 if blind else LEAST_POINTS,
            spaced_points=2 if blind else SPACED_POINTS,
            least_onward=1 if blind else 0.3 if pilot else LEAST_ONWARD,
            **({"most_paths": PILOT_PATHS} if pilot else {}),
        )
