"""More samples of the direct light where aligned grains polarize it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skirtpol._checks import Floats
from skirtpol.engine.direct import DirectLearner
from skirtpol.engine.learner import reciprocal
from skirtpol.engine.scene import split_planes

# Found by timing to equal noise in Q and U.
EMPHASIS, MOST_EMPHASIS = 8.0, 6.0
LEAST_SCATTERED = 0.01  # of a frame's light


class AlignedDirectLearner(DirectLearner):
    """Direct light that dichroism polarizes brings its noise into Q and U, which otherwise have only the scattered."""

    gain = 1.0  # in samples, so that the other pixels keep theirs
    learnt = (*DirectLearner.learnt, "gain")

    def learn(self) -> None:
        super().learn()
        if not (self.uses_cache and self.contribution.any()):
            return
        before, emphasis = self.pixels.of(self.images), self._emphasis()
        of_light, of_rays = (
            [(plane * factors).astype(np.float32) for plane, factors in zip(planes, emphasis, strict=True)]
            for planes in (self.pixels.of_light, self.pixels.of_rays)
        )
        self.pixels = replace(self.pixels, of_light=of_light, of_rays=of_rays)
        after = self.pixels.of(self.images)
        self.contribution, self.gain = self.contribution * after * reciprocal(before), after.sum() / before.sum()
        for number in 2, 3:
            transport, pilot = self._pilot()
            self._update(pilot, *self._run(transport, pilot, len(self.rounds) + number, self.rounds[-1]))

    def _emphasis(self) -> list[Floats]:
        """For each frame's blocks: it grows with their polarized direct light, over the frame's scattered light."""
        pilot = self._pilot()[1]
        transport = self.transport(self.coarse, [pilot], exact=True)
        tally, _ = self._run(transport, pilot, len(self.rounds) + 1, max(self.rounds))
        i, q, u, _ = tally.values[: self.images.size].T.reshape(4, *self.images.shape)
        degrees = np.minimum(np.hypot(q, u) * reciprocal(i), 1)
        sums = np.sum([degrees * self.images, self.background, self.images + self.background], axis=1)
        emphasis = []
        for (polarized, scattered, light), importance in zip(
            split_planes(self.coarse, sums), self.pixels.of_light, strict=True
        ):
            share = importance @ scattered / max(importance @ light, 1e-250) + LEAST_SCATTERED
            emphasis.append(np.minimum(np.hypot(1, EMPHASIS * polarized * reciprocal(light) / share), MOST_EMPHASIS))
        return emphasis

    def samples_per_packet(self, packet_work: float) -> int:
        return super().samples_per_packet(self.gain * packet_work)
