"""What an engine's pilots have taught, for the engine of a nearby model to take over without pilots of its own.

Lessons only steer, so those of another model can cost noise but cause no bias. They are plain arrays, and pickle.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._core.transport import StopFlag
from skirtpol.engine.learner import Learner
from skirtpol.engine.scene import Scene
from skirtpol.engine.zones import Zones
from skirtpol.grids.base import GridView

TRANSPARENT = 0.1  # an optical depth below which the cache of one model guesses well for the next


class Lessons:
    """One for each learner, which is known by its kind and by the light that it serves."""

    def __init__(self, scene: Scene) -> None:
        self.division: dict[str, Any] = {}  # the engine's attributes that divide the light between learners
        self._layout = _layout(scene)
        self._learnt: dict[tuple[str, bytes], dict[str, Any]] = {}
        self._zones: Zones | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_zones": None}

    def handed_to(self, scene: Scene) -> Lessons | None:
        """A copy, if the scene has the cells, sources and pixels that the arrays count."""
        if _layout(scene) != self._layout:
            return None
        lessons = copy.copy(self)
        lessons._learnt, lessons._zones = dict(self._learnt), self._zones
        return lessons

    def zones(self, scene: Scene, threads: int, stop: StopFlag) -> Zones:
        """Their cache is filled anew, unless all is transparent."""
        if self._zones is None or self._zones.greatest_depths(scene).max() > TRANSPARENT:
            self._zones = Zones(scene, threads, stop)
        zones, self._zones = self._zones, None if stop.is_set() else self._zones
        return zones

    def teach(self, learner: Learner, served: NDArray[np.bool_]) -> None:
        """Hand a learner its lesson. If there is none, it runs its pilots, and what it learns is kept."""
        key = type(learner).__name__, served.tobytes()
        if key in self._learnt:
            vars(learner).update(self._learnt[key])
            return
        learner.learn()
        if learner.contribution.any():  # pilots that saw nothing have nothing to tell another model
            self._learnt[key] = {name: getattr(learner, name) for name in learner.learnt}


def _layout(scene: Scene) -> tuple[Any, ...]:
    coordinates, edges = GridView(scene.grid).mesh()
    cells = int(coordinates), tuple(map(len, edges)), scene.medium.cells, scene.medium.count
    symmetries = scene.flips, scene.axisymmetric
    return cells, symmetries, (scene.shares > 0).tolist(), [frame.shape for frame in scene.frames]
