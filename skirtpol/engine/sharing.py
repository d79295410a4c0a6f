"""Which wavelengths share their packets, so that one path serves them all."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.spectral.lanes import LANES, MEDIA, Chords
from skirtpol._core.spectral.paths import SharedPropagator
from skirtpol._core.spectral.rays import SharedRays
from skirtpol.engine.scene import Scene

FEWEST = 3  # channels that are worth the cost
WIDEST = 100.0  # the ratio of opacities beyond which paths have too little in common
TILT, LEAST_EFFORT = 0.5, 0.1


class Sharing:
    """`families` are runs of neighbouring channels among the `candidates`, as few as the lanes and opacities allow."""

    def __init__(self, scene: Scene, candidates: Iterable[int]) -> None:
        self.scene = scene
        is_possible = scene.medium.count <= MEDIA and all(each.sampler.tells_chances for each in scene.emissions)
        channels = [each for each in candidates if scene.luminosities[each] > 0]
        self.families = _families(scene, channels) if is_possible and not scene.aligned else []
        self.channels = [int(channel) for family in self.families for channel in family]

    def efforts(self, scattered: Floats) -> Floats:
        """Factors on each channel's packets, from the share of its light that is `scattered`.

        Paths through thin dust are of little use where it is thick, but those through thick dust serve both.
        """
        factors = np.ones(len(scattered))
        for family in self.families:
            own = np.maximum(scattered[family] / scattered[family].max(), LEAST_EFFORT) ** TILT
            factors[family] = own / own.mean()
        return factors

    def join(self, plans: Mapping[int, Plan], rates: Floats, *, direct: bool = False) -> None:
        """Let the channels' plans carry each other's light. `rates` tell how often each samples a unit of its own."""
        scene, nodes = self.scene, self.scene.optics.nodes
        if not self.families:
            return
        mean = nodes.mean(scene.by_node)[nodes.channels]
        shares = (scene.direct_shares if direct else scene.shares)[nodes.channels]
        shares = shares * nodes.weights[:, None] * scene.by_node / np.where(mean > 0, mean, 1)
        members = [chord for family in self.families for chord in _chords(scene, family)]
        chords = Chords(scene.medium, members, nodes.channels, rates[nodes.channels], shares)
        propagator = SharedPropagator(Launcher(scene.emissions))
        for plan in (plans[channel] for channel in self.channels):
            plan.propagator, plan.control = propagator, SharedRays(chords, plan.control, direct)


def _families(scene: Scene, channels: list[int]) -> list[NDArray[np.intp]]:
    if len(channels) < FEWEST:
        return []
    ordered = np.array(sorted(channels, key=scene.wavelengths.__getitem__))
    column = scene.density[:: len(scene.density) // 4096 + 1].sum(axis=0, dtype=float) + 1e-30
    levels = np.log(scene.extinction[ordered] @ column + 1e-300)
    starts = [0]
    for end in range(1, len(ordered)):
        if np.ptp(levels[starts[-1] : end + 1]) > np.log(WIDEST):
            starts.append(end)
    runs = [run for run in np.split(ordered, starts[1:]) if len(run) >= FEWEST]
    return [family for run in runs for family in np.array_split(run, -(-len(run) // LANES))]


def _chords(scene: Scene, family: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """The nodes of bands are dealt out, so that each chord has about one of every band."""
    nodes = np.flatnonzero(np.isin(scene.optics.nodes.channels, family))
    nodes = nodes[np.argsort(scene.optics.nodes.channels[nodes], kind="stable")]
    count = -(-len(nodes) // (8 * -(-len(family) // 8)))
    return [nodes[first::count] for first in range(count)]
