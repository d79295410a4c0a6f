"""Where the packets that reached an instrument were sent, so that the next ones can be sent there more often."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skirtpol._checks import Floats
from skirtpol.grids.pose import Pose

HEIGHTS, AZIMUTHS, DEPTHS = 96, 16, 12  # bins


@dataclass(frozen=True, eq=False)
class Histogram:
    """A density of numbers from zero to one, in equal bins."""

    densities: Floats

    @classmethod
    def of(cls, numbers: Floats, merits: Floats, bins: int, even_share: float) -> Histogram:
        """Smoothed and flattened, since few of the numbers have much merit."""
        found = np.bincount(_bins(numbers, bins), merits, bins)
        sums = np.convolve(np.pad(found, 1, "edge"), [1, 2, 1], "valid") ** 0.7 + 1e-100
        return cls(even_share + (1 - even_share) * sums / sums.mean())

    def draw(self, uniform: Floats) -> Floats:
        ends = np.append(0, np.cumsum(self.densities))
        return np.interp(uniform * ends[-1], ends, np.linspace(0, 1, len(ends)))

    def at(self, numbers: Floats) -> Floats:
        return self.densities[_bins(numbers, len(self.densities))]


def _bins(numbers: Floats, count: int) -> np.ndarray:
    return np.clip(numbers * count, 0, count - 1).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Guide:
    """The lit surface of a disk is a narrow band of directions about its axis, which is that of the pose."""

    pose: Pose
    heights: Histogram
    azimuths: Histogram
    depths: Histogram  # of the number that places the first scattering

    @classmethod
    def of(cls, pose: Pose, directions: Floats, depths: Floats, merits: Floats) -> Guide:
        heights, azimuths = _numbers(pose, directions)
        return cls(
            pose,
            Histogram.of(heights, merits, HEIGHTS, 0.1),
            Histogram.of(azimuths, merits, AZIMUTHS, 0.2),
            Histogram.of(depths, merits, DEPTHS, 0.4),
        )

    def draw(self, first: Floats, second: Floats) -> Floats:
        z, angles = 2 * self.heights.draw(first) - 1, 2 * math.pi * (self.azimuths.draw(second) - 0.5)
        across = np.sqrt(1 - z * z)
        return np.einsum("in,ij->nj", [across * np.cos(angles), across * np.sin(angles), z], self.pose.axes)

    def crowding(self, directions: Floats) -> Floats:
        """The density of its directions over that of isotropic ones."""
        heights, azimuths = _numbers(self.pose, directions)
        return self.heights.at(heights) * self.azimuths.at(azimuths)


def _numbers(pose: Pose, directions: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.einsum("ij,nj->in", pose.axes, directions)
    return (z + 1) / 2, np.arctan2(y, x) / (2 * math.pi) + 0.5
