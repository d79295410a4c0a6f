"""A frame that is turned and moved against the model's."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.transforms import Reframed, turned


@dataclass(frozen=True, eq=False)
class Pose:
    """`axes` has the frame's own x, y and z as rows, and `origin` is in m."""

    axes: Floats = field(default_factory=lambda: np.eye(3))
    origin: Floats = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def about(cls, axis: Floats, origin: Floats, *hints: Floats) -> Pose:
        """With z along the axis, and x towards the first of the hints that points away from it."""
        z = axis / np.linalg.norm(axis)
        across = next(
            y for hint in (*hints, *np.eye(3)) if np.linalg.norm(y := np.cross(z, hint)) > 1e-3 * np.linalg.norm(hint)
        )
        y = across / np.linalg.norm(across)
        return cls(np.array([np.cross(y, z), y, z]) + 0.0, origin)

    @property
    def is_plain(self) -> bool:
        return np.array_equal(self.axes, np.eye(3)) and not self.origin.any()

    def own(self, points: Floats) -> Floats:
        """Points (..., 3) of the model in this frame."""
        return np.einsum("ij,...j", self.axes, points - self.origin)

    def outer(self, points: Floats) -> Floats:
        """The inverse of `own`."""
        return np.einsum("ji,...j", self.axes, points) + self.origin

    def seen(self, geometry: Geometry) -> Geometry:
        """A geometry of the model in this frame."""
        return geometry if self.is_plain else Reframed(geometry, self.axes, self.origin)

    def of(self, other: Pose) -> Pose:
        """Another pose in this frame."""
        if other is self:
            return Pose()
        return Pose(turned(self.axes, other.axes.T).T, turned(self.axes, other.origin - self.origin))
