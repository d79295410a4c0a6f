"""The regions of space by which a geometry can be clipped, in metres."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import StepKind
from skirtpol.geometry.lines import Line

NO_CHORD = (math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Sphere:
    radius: float
    centre: Floats
    kind = StepKind.SPHERE_CLIP

    @property
    def values(self) -> list[float]:
        return [*self.centre, self.radius]

    @property
    def box(self) -> Floats:
        return self.centre[:, None] + [-self.radius, self.radius]

    def distance(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """Negative inside. Its size is never more than the distance to the surface."""
        return np.sqrt((x - self.centre[0]) ** 2 + (y - self.centre[1]) ** 2 + (z - self.centre[2]) ** 2) - self.radius

    def chord(self, line: Line) -> tuple[float, float]:
        return _round_chord(line.origin - self.centre, line.direction, self.radius)

    def before(self, matrix: Floats, shift: Floats) -> Sphere | None:
        """The region that an affine map takes to this one, if it is of the same kind."""
        scale = _similarity(matrix)
        return Sphere(self.radius / scale, np.linalg.inv(matrix) @ (self.centre - shift)) if scale else None


@dataclass(frozen=True, eq=False)
class Cylinder:
    """Infinitely long, about the z axis."""

    radius: float
    kind = StepKind.CYLINDER_CLIP

    @property
    def values(self) -> list[float]:
        return [self.radius]

    @property
    def box(self) -> Floats:
        return np.outer([self.radius, self.radius, math.inf], [-1, 1])

    def distance(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return np.sqrt(x * x + y * y) - self.radius

    def chord(self, line: Line) -> tuple[float, float]:
        return _round_chord(line.origin[:2], line.direction[:2], self.radius)

    def before(self, matrix: Floats, shift: Floats) -> Cylinder | None:
        scale = _similarity(matrix[:2, :2])
        return Cylinder(self.radius / scale) if scale and not (matrix[:2, 2].any() or shift[:2].any()) else None


@dataclass(frozen=True, eq=False)
class Cuboid:
    box: Floats
    kind = StepKind.BOX_CLIP

    @property
    def values(self) -> list[float]:
        return [*self.box.mean(axis=1), *np.ptp(self.box, axis=1) / 2]

    def distance(self, x: Floats, y: Floats, z: Floats) -> Floats:
        dx, dy, dz = (np.maximum(low - c, c - high) for c, (low, high) in zip((x, y, z), self.box, strict=True))
        return np.maximum(np.maximum(dx, dy), dz)

    def chord(self, line: Line) -> tuple[float, float]:
        walls = self.box - line.origin[:, None]
        moving = line.direction != 0
        if (walls[~moving, 0] > 0).any() or (walls[~moving, 1] < 0).any():
            return NO_CHORD
        crossings = np.sort(walls[moving] / line.direction[moving, None], axis=1)
        entry, leave = float(crossings[:, 0].max()), float(crossings[:, 1].min())
        return (entry, leave) if entry < leave else NO_CHORD

    def before(self, matrix: Floats, shift: Floats) -> Cuboid | None:
        if np.count_nonzero(matrix) > 3:
            return None
        return Cuboid(np.sort(np.linalg.solve(matrix, self.box - shift[:, None]), axis=1))


Region = Sphere | Cylinder | Cuboid


def _round_chord(origin: Floats, direction: Floats, radius: float) -> tuple[float, float]:
    """Where a line enters and leaves a circle or sphere about the origin."""
    speed_squared = float(direction @ direction)
    if speed_squared == 0:
        return (-math.inf, math.inf) if origin @ origin <= radius**2 else NO_CHORD
    middle = -float(origin @ direction) / speed_squared
    nearest = origin + middle * direction
    half_squared = (radius**2 - float(nearest @ nearest)) / speed_squared
    return (middle - math.sqrt(half_squared), middle + math.sqrt(half_squared)) if half_squared > 0 else NO_CHORD


def _similarity(matrix: Floats) -> float:
    """The factor by which the matrix stretches every vector, or 0 if that depends on the vector."""
    stretches = np.linalg.svd(matrix, compute_uv=False)
    return float(stretches[0]) if math.isclose(stretches[0], stretches[-1], rel_tol=1e-13) else 0.0
