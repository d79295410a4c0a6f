"""What an engine's pilots have taught, for the engine of a nearby model to take over without pilots of its own.

Lessons only steer, so those of another model can cost noise but cause no bias. They are plain arrays, and pickle.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol.engine.learner import Learner
from skirtpol.engine.scene import Scene
from skirtpol.grids.base import GridView


class Lessons:
    """One for each learner, which is known by its kind and by the light that it serves."""

    def __init__(self, scene: Scene, deep: NDArray[np.bool_]) -> None:
        self.deep, self._layout = deep, _layout(scene)
        self._learnt: dict[tuple[str, bytes], dict[str, Any]] = {}

    def fit(self, scene: Scene) -> bool:
        """Whether a scene has the cells, sources and pixels that the arrays count."""
        return _layout(scene) == self._layout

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
    return cells, (scene.shares > 0).tolist(), [frame.shape for frame in scene.frames]
