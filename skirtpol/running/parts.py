"""One kind of light, for the instruments that record the same channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.aligned.glow import GlowingPropagator
from skirtpol._estimates import Light, RunEstimate
from skirtpol.engine import Engine, Scene, Tallies, stream_key
from skirtpol.engine.nodes import NodeOptics
from skirtpol.instruments import Frame
from skirtpol.sources.base import Emission
from skirtpol.thermal.adding import rescaled, with_rays
from skirtpol.thermal.glow import Glow
from skirtpol.thermal.rays import RayLight, Rays


@dataclass(frozen=True, eq=False)
class Group:
    """Instruments with the same channels, and the model at those."""

    instruments: Sequence[int]
    frames: Sequence[Frame]
    optics: NodeOptics
    emissions: Sequence[Emission]


class Part:
    """The light of the sources. `name` parts its random numbers and its tallies from those of the others."""

    def __init__(self, name: str, group: Group, emissions: Sequence[Emission], threads: int, **options: bool) -> None:
        self.name, self.group, self._threads = name, group, threads
        self.engine = Engine(Scene(group.optics, emissions, group.frames), name=name, **options)
        self._seed, self._accuracy = 0, 2.0
        self._ray_light: dict[tuple[int, bool], RayLight] = {}

    @cached_property
    def _background(self) -> Floats:
        return sum((each.background for each in self.group.emissions), np.zeros(len(self.group.optics.extinction)))

    @cached_property
    def _rays(self) -> Rays | None:
        return Rays(self.group.optics, background=self._background) if self._background.any() else None

    def rough_light(self) -> tuple[Floats, Floats]:
        """As isotropic luminosities (channel, frame): what packets must find, and the least of all that is seen."""
        return self.engine.rough_light()

    def light(self, tallies: Tallies, index: int) -> tuple[Light, Floats]:
        """What the packets have found in one frame, and its unit."""
        return self.engine.light(tallies, index), self.engine.scene.luminosities

    def estimate(self, tallies: Tallies) -> RunEstimate:
        estimate = self.engine.estimate(tallies)
        if self._rays is None:
            return estimate
        sky, instruments = self.group.optics.nodes.mean(self._background), []
        for index, (frame, found) in enumerate(zip(self.group.frames, estimate.instruments, strict=True)):
            rays, area = self._seen(index), np.prod(frame.pixel_size) * frame.sees_direct
            rays[1:] = [replace(r, values=r.values + sky[:, None] * area) for r in rays[1:]]
            shifts = np.zeros((0, len(sky)))
            instruments.append(with_rays(found, rays, self.engine.scene.luminosities, shifts, estimate.batches))
        return replace(estimate, instruments=tuple(instruments))

    def _seen(self, index: int) -> list[RayLight]:
        return [
            self._along_rays(index, is_image) for is_image in (False, True)[: 1 + bool(self.group.frames[index].pixels)]
        ]

    def _along_rays(self, index: int, is_image: bool) -> RayLight:
        assert self._rays is not None
        if (index, is_image) not in self._ray_light:
            generator = np.random.default_rng(stream_key(self._seed, f"rays {self.name} {index} {is_image}"))
            integrate = self._rays.image if is_image else self._rays.sed
            self._ray_light[index, is_image] = integrate(
                self.group.frames[index], self._accuracy, generator, self._threads
            )
        return self._ray_light[index, is_image]


class ThermalPart(Part):
    """The light of the dust. If its temperatures have noise, the rays are placed by the seed and count as noise too."""

    def __init__(
        self, name: str, group: Group, glow: Glow, threads: int, seed: int, packets: int, **options: bool
    ) -> None:
        super().__init__(name, group, [glow.emission], threads, **options)
        self._glow, self._rays = glow, Rays(group.optics, glow)
        if self._rays.grains:
            self.engine.scene.propagator = GlowingPropagator(self._rays.grains)
        if self._rays.draws:
            self._seed, self._accuracy = seed, float(np.clip(np.sqrt(packets / 4e5), 0.5, 4))

    def rough_light(self) -> tuple[Floats, Floats]:
        sampled, seen = super().rough_light()
        direct = np.hstack([self._along_rays(index, False).values for index in range(len(self.group.frames))])
        return sampled, seen + 4 * np.pi * direct

    def light(self, tallies: Tallies, index: int) -> tuple[Light, Floats]:
        light, unit = super().light(tallies, index)
        rays = self._seen(index)[-1]
        direct, quv = (4 * np.pi * each / np.where(unit > 0, unit, 1)[:, None] for each in (rays.values, rays.quv))
        variance = (1e-6 * direct) ** 2  # it is not a point's exact light
        return replace(light, direct=direct, direct_variance=variance, direct_quv=quv), unit

    def estimate(self, tallies: Tallies) -> RunEstimate:
        estimate, mean = self.engine.estimate(tallies), self.group.optics.nodes.mean
        visible, whole = self.engine.scene.luminosities, mean(self._glow.luminosities)
        shifts = mean(self._glow.draws).T / np.where(visible > 0, visible, 1)
        factor = np.divide(whole, visible, out=np.ones_like(whole), where=(whole > 0) & (visible > 0))
        instruments = tuple(
            rescaled(with_rays(found, self._seen(index), visible, shifts, estimate.batches), factor)
            for index, found in enumerate(estimate.instruments)
        )
        # Few packets start in hidden dust, but all that it emits is known, and stays there.
        (emitted, absorbed, escaped), (_, of_absorbed, of_escaped) = estimate.budget, estimate.budget_variance
        is_thin = (factor < 1.01) & (absorbed < emitted / 2)  # then the smaller part has the smaller noise
        escaped = np.where(is_thin, whole - absorbed, escaped)
        variance = np.where(is_thin, of_absorbed, of_escaped) + np.sum(shifts**2, axis=0) * escaped**2
        return replace(
            estimate,
            instruments=instruments,
            budget=np.array([whole, whole - escaped, escaped]),
            budget_variance=np.array([0 * variance, variance, variance]),
        )
