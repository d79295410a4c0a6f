"""The engine: prepares a scene, then runs batches of packets."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.peel_off_instrument import PeelOffInstrument
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.scoring.moments import add_moments, add_sums, total_planes
from skirtpol._core.scoring.scorers import Budget, RadiationField, Scorer
from skirtpol._core.scoring.tally import Tally
from skirtpol._core.transport import DirectTransport, StopFlag, Transport, Workspace
from skirtpol._estimates import Light, RunEstimate
from skirtpol.engine.aligned_direct import AlignedDirectLearner
from skirtpol.engine.alignment import report_uneven_absorption
from skirtpol.engine.batches import batch_start
from skirtpol.engine.deep import DeepLearner
from skirtpol.engine.direct import DirectLearner
from skirtpol.engine.estimation import estimate_run, frame_light
from skirtpol.engine.learner import Learner, Stopped, reciprocal
from skirtpol.engine.lessons import Lessons
from skirtpol.engine.routes import survey
from skirtpol.engine.scattered import FEW_WAVELENGTHS, ScatteredLearner, ZoneLearner
from skirtpol.engine.scene import Scene, plane_edges
from skirtpol.engine.sharing import Sharing
from skirtpol.engine.tallies import Tallies
from skirtpol.engine.zones import Zones
from skirtpol.instruments import Frame

SHADES = (5, 50)


def stream_key(seed: int, purpose: str) -> int:
    return int.from_bytes(hashlib.blake2b(f"{purpose} {seed}".encode(), digest_size=8).digest(), "little")


def plain_transport(scene: Scene, shares: Floats, scorers: Sequence[Scorer], kind: type[Transport]) -> Transport:
    """The algorithm of Peest et al. 2017: no cache, no pilot, no symmetry, and independent random numbers."""
    launcher = Launcher(scene.emissions)
    plans = scene.exact([Plan(launcher) for _ in shares], range(len(shares)), direct=kind is DirectTransport)
    return kind(scene.medium, PeelOffInstrument(scene.frames), scene.strata(shares, shares), plans, scorers)


def point_light(scene: Scene, frames: Sequence[Frame]) -> list[tuple[list[int], Floats]]:
    """For each point source, its slot in every instrument, and its exact direct light (lane, wavelength, instrument).

    The lanes are I alone, or with aligned grains all Stokes parameters.
    """
    instrument = PeelOffInstrument(frames)
    sightings = []
    mean = scene.optics.nodes.mean
    for emission, shares, light in zip(scene.emissions, scene.shares.T, scene.by_node.T, strict=True):
        if emission.point is not None and emission.pattern == "isotropic":
            slots, transmissions = instrument.sight(scene.medium, emission.point)
            lanes = transmissions[None]
            if scene.aligned:
                seen = [scene.aligned.media.transmit(emission.point, each.direction, each.north) for each in frames]
                lanes = np.transpose(seen)
            if scene.optics.nodes.edges is not None:
                weights = (light * reciprocal(mean(light))[scene.optics.nodes.channels])[:, None]
                lanes = np.array([mean(lane * weights) for lane in lanes])
            is_seen = [each.sees_direct and each.within_aperture(each.on_sky(emission.point)) for each in frames]
            sightings.append((slots, shares[:, None] * lanes * is_seen))
    return sightings


class Engine:
    """Runs the batches of one scene, for any seed, in any order. Engines of other names are independent of it."""

    def __init__(self, scene: Scene, *, name: str = "", plain: bool = False, radiation_field: bool = False) -> None:
        self.scene, self.name, self.plain = scene, name, plain
        self.efforts = np.ones(len(scene.wavelengths))  # each wavelength's packets are in proportion to these
        self._is_negligible = False
        self.radiation_field = radiation_field and scene.has_media
        self._scorers: list[Scorer] = [Budget(len(scene.wavelengths))]
        if self.radiation_field:
            self._scorers.append(RadiationField(len(scene.wavelengths), scene.medium.cells))
        if radiation_field and scene.optics.media and scene.aligned:
            brightest = scene.optics.nodes.wavelengths[np.argmax(scene.luminosities * scene.wavelengths)]
            report_uneven_absorption(scene.optics.media, brightest, "The cells' absorbed luminosity is found")
        self._scattered: Transport | None = None
        self._direct: Transport | None = None
        self._direct_samples = 1  # for each packet
        self._workspace: Workspace | None = None
        self._batch_tallies: tuple[Tally, Tally] | None = None
        self._planes = plane_edges(scene.frames, len(scene.wavelengths))
        self._passes = np.ones(len(scene.wavelengths), dtype=np.intp)  # plans that share a wavelength's frames
        light, self._deep = map(np.array, zip(*(survey(scene, i) for i in range(len(scene.shares))), strict=True))
        # Where light is not deep, the phase function and not the route decides how much is seen.
        self._expected = np.where(self._deep, light / scene.peaks[:, None], np.nan)
        self._expected[:, [frame.selects for frame in scene.frames]] = np.nan
        self._expected[:, [frame.scatterings[1] == 0 for frame in scene.frames]] = 0
        is_white = light.max() > 2.4  # of the three scatterings that the survey follows, most light takes all
        self.corrections = {"sampling"} if self._deep.any() or is_white or scene.peaks.max() > 200 else set()
        self._point_light, self._surveyed = point_light(scene, scene.frames), light
        self.lessons = Lessons(scene)

    def rough_light(self) -> tuple[Floats, Floats]:
        """As isotropic L_λ (wavelength, frame): generously what packets must find, and sparingly all that is seen."""
        extended, exact = self.scene.direct_shares.sum(axis=1)[:, None], sum(light[0] for _, light in self._point_light)
        unit = self.scene.luminosities[:, None]
        return unit * (self._surveyed + extended), unit * (self._surveyed + 0.1 * extended + exact)

    def spare(self, efforts: Floats, negligible: NDArray[np.bool_]) -> None:
        """Before `prepare`: set the efforts, and learn nothing for light (wavelength, frame) that is negligible."""
        self.efforts, self._deep, self._is_negligible = efforts, self._deep & ~negligible, bool(negligible.all())

    def take_over(self, lessons: Lessons) -> None:
        """Before `prepare`: follow another engine's lessons, if they fit, in the place of pilots."""
        if self._scattered is None and (own := lessons.handed_to(self.scene)):
            self.lessons = own
            vars(self).update(own.division)

    def prepare(self, *, threads: int, stop: StopFlag) -> bool:
        """Fill the cache and run the pilots, once. Returns False if it was stopped."""
        if self._scattered is not None:
            return True
        scene = self.scene
        scattered = plain_transport(scene, scene.shares, self._scorers, Transport)
        if scene.direct_shares.any():
            self._direct = plain_transport(scene, scene.direct_shares, [], DirectTransport)
        if not (self.plain or self._is_negligible):
            try:
                scattered = self._learn(threads, stop)
            except Stopped:
                return False
        self._scattered = scattered
        return True

    def _learn(self, threads: int, stop: StopFlag) -> Transport:
        scene, workspace = self.scene, self._workspace_for(threads)
        self.lessons.division = {name: vars(self)[name] for name in ("efforts", "_deep", "_surveyed", "_is_negligible")}
        zones = self.lessons.zones(scene, threads, stop)
        if stop.is_set():
            raise Stopped
        deep, common = self._deep, (self.radiation_field, workspace, stop)
        learners: list[ScatteredLearner] = []
        for alike in self._alike():
            if (served := ~deep & alike[:, None]).any():
                learners.append(ZoneLearner(zones if alike.all() else zones.at(alike), scene, served, *common))
                learners[-1].shorten(self.efforts[alike].max() / (1 if alike.all() else 3))
        for only in np.eye(len(deep), dtype=bool)[deep.any(axis=1)]:
            learners.append(DeepLearner(scene, deep & only[:, None], *common))
        for learner in learners if scene.scattering.any() else ():
            self.lessons.teach(learner, learner.served)

        rows = np.concatenate([learner.wavelengths for learner in learners])
        self._passes = np.bincount(rows)
        sharing = Sharing(scene, [each for learner in learners for each in learner.simple if not deep[each].any()])
        efforts = self.efforts * (1 if self.radiation_field else sharing.efforts(self._surveyed.mean(axis=1)))
        chances = np.concatenate([learner.chances[learner.wavelengths] for learner in learners]) * efforts[rows, None]
        weights = efforts[rows].sum() / len(deep) / efforts
        plans = [plan for learner in learners for plan in learner.plans(weights, shared=sharing.channels)]
        rates = reciprocal(np.sum([learner.contribution for learner in learners], axis=0)) / weights
        sharing.join(dict(zip(rows, plans, strict=True)), rates)
        if self._direct is not None:
            self._learn_direct(zones, learners, sharing.channels, workspace, stop)
        instrument = PeelOffInstrument(scene.frames, mirrored=scene.mirrored)
        strata = scene.strata(scene.shares[rows], chances, rows)
        return Transport(
            scene.medium, instrument, strata, scene.exact(plans, rows), self._scorers, bool(sharing.families)
        )

    def _learn_direct(
        self, zones: Zones, learners: Sequence[Learner], sharing: Sequence[int], workspace: Workspace, stop: StopFlag
    ) -> None:
        """Its light counts against that of the `learners`. The channels that are `sharing` may share packets."""
        scene = self.scene
        direct = (AlignedDirectLearner if scene.aligned else DirectLearner)(scene, zones, workspace, stop)
        direct.background += sum(learner.images for learner in learners)
        for slots, light in point_light(scene, direct.coarse):
            direct.background[:, slots] += light[0]
        self.lessons.teach(direct, scene.direct_shares > 0)
        if direct.contribution.any():
            self._direct = direct.transport(scene.frames, exact=True, sharing=sharing)
            self._direct_samples = direct.samples_per_packet(max(learner.work for learner in learners))

    def _alike(self) -> list[NDArray[np.bool_]]:
        """Of many wavelengths, those at which the frames differ alike in brightness can share their pilots."""
        if len(self.efforts) <= FEW_WAVELENGTHS:
            return [np.ones(len(self.efforts), dtype=bool)]
        shade = np.where(self._deep, 1, self.shade()).max(axis=1)
        kinds = np.searchsorted(SHADES, shade) * (self.efforts > 0.1)
        return [kinds == kind for kind in np.unique(kinds)]

    def shade(self) -> Floats:
        """(wavelength, frame): by what factor the scattered light is fainter than in the brightest frame."""
        return self._surveyed.max(axis=1, keepdims=True) / np.maximum(self._surveyed, 1e-200)

    def _workspace_for(self, threads: int) -> Workspace:
        if self._workspace is None or self._workspace.threads != threads:
            self._workspace = Workspace(threads, len(self.scene.frames))
        return self._workspace

    def new_tallies(self) -> Tallies:
        return Tallies(
            wavelengths=len(self.scene.wavelengths),
            slots=int(self._planes[len(self.scene.frames)]),
            instruments=len(self.scene.frames),
            field_cells=self.scene.medium.cells if self.radiation_field else 0,
            polarized=bool(self.scene.aligned),
        )

    def send(self, *, seed: int, index: int, packets: int, threads: int, stop: StopFlag) -> bool:
        """Follow one batch, and keep its sums for `fold` until `forget`. Returns False if it was stopped."""
        if not self.prepare(threads=threads, stop=stop):
            return False
        assert self._scattered is not None
        if self._batch_tallies is None:
            self._batch_tallies = Tally(self._scattered.slots), Tally(self._direct.slots if self._direct else 1)
        scattered, direct = self._batch_tallies
        workspace, first, samples = self._workspace_for(threads), batch_start(index), self._direct_samples
        if not self._scattered.run(
            scattered, workspace, stream_key(seed, self.name + "scattered"), first, packets, stop
        ):
            return False
        return self._direct is None or self._direct.run(
            direct, workspace, stream_key(seed, self.name + "direct"), first * samples, packets * samples, stop
        )

    def forget(self) -> None:
        for tally in self._batch_tallies or ():
            tally.clear()

    def fold(self, tallies: Tallies, index: int, packets: int, threads: int) -> None:
        """Add the batch that was sent to the tallies."""
        threads = threads if packets * self._planes[-1] > 2**26 else 1
        assert self._batch_tallies is not None
        scattered, direct = self._batch_tallies
        arrays, group = tallies.arrays, tallies.group_of(index)
        totals = self._planes[1:] - 1
        wavelengths = len(self.scene.wavelengths)  # the kernel gives each of them packets of weight 1
        if self._passes.max() > 1:  # each has followed all of the wavelength's light
            for scorer, lanes in zip(self._scorers, (3, 4), strict=False):
                scorer.read(scattered).reshape(wavelengths, -1, 4)[..., :lanes] /= self._passes[:, None, None]
        total_planes(scattered, self._planes, threads)
        add_moments(scattered, wavelengths, packets, arrays["scattered"], group, threads)
        flux = scattered.values[totals, 0]
        if self._direct is not None:
            total_planes(direct, self._planes, threads)
            add_moments(direct, wavelengths / self._direct_samples, packets, arrays["direct"], group, threads)
        if self.radiation_field:
            add_sums(scattered, self._scorers[-1].first, arrays["field"])
        tallies.count_batch(index, packets, flux)

    def estimate(self, tallies: Tallies) -> RunEstimate:
        return estimate_run(self.scene, tallies, self._point_light, self._expected, self.efforts / self.efforts.sum())

    def light(self, tallies: Tallies, index: int) -> Light:
        """(wavelength, pixel) of one frame, or its SED as one pixel."""
        return frame_light(self.scene, tallies, self._point_light, index)
