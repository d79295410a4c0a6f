"""A model as the kernel needs it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumCore
from skirtpol.dust.mixture import MixtureView
from skirtpol.geometry.symmetry import FLIPS
from skirtpol.grids import CuboidalGrid, DustGrid
from skirtpol.grids.base import GridView

if TYPE_CHECKING:
    from skirtpol.instruments import Frame
    from skirtpol.media import GriddedMedia
    from skirtpol.sources.base import Emission

MOST_BLOCKS = 5000
NARROW_PEAK = 200  # S11 straight ahead over its mean
_ISOTROPIC = (np.array([0, np.pi]), np.array([[1.0, 0, 0, 0, 0, 0]] * 2))


@dataclass(frozen=True, eq=False)
class Screen:
    """An instrument's pixels. Sampling is steered by square blocks of 2**block_bits pixels a side."""

    direction: Floats
    right: Floats
    north: Floats
    shape: tuple[int, int]
    pixel_size: tuple[float, float]
    origin: tuple[float, float]  # pixel coordinates of the model's origin
    block_bits: int = 0

    @classmethod
    def of(cls, frame: Frame) -> Screen:
        (rows, columns), (x, y) = frame.shape, frame.center
        dx, dy = frame.pixel_size if rows else (1.0, 1.0)
        origin = (columns / 2 - x / dx, rows / 2 - y / dy)
        screen = cls(frame.direction, frame.right, frame.north, (rows, columns), (dx, dy), origin)
        while screen.coarse().pixels > MOST_BLOCKS:
            screen = replace(screen, block_bits=screen.block_bits + 1)
        return screen

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def heading(self) -> Floats:
        """The observer's direction in the xy plane; above a pole any will do."""
        length = np.hypot(*self.direction[:2])
        return np.array([*self.direction[:2] / length, 0.0]) if length > 0 else np.array([1.0, 0.0, 0.0])

    def coarse(self) -> Screen:
        """The screen whose pixels are this one's blocks."""
        side = 1 << self.block_bits
        return replace(
            self,
            shape=(-(-self.shape[0] // side), -(-self.shape[1] // side)),
            pixel_size=(self.pixel_size[0] * side, self.pixel_size[1] * side),
            origin=(self.origin[0] / side, self.origin[1] / side),
            block_bits=0,
        )

    def pixel_of(self, points: Floats) -> NDArray[np.int32]:
        """Flat pixel numbers; `pixels` stands for outside the frame."""
        x, y = (
            np.einsum("...i,i", points, axis / size) + origin
            for axis, size, origin in zip((self.right, self.north), self.pixel_size, self.origin, strict=True)
        )
        inside = (x >= 0) & (x < self.shape[1]) & (y >= 0) & (y < self.shape[0])
        return np.where(inside, np.floor(y) * self.shape[1] + np.floor(x), self.pixels).astype(np.int32)


def plane_edges(screens: Sequence[Screen], wavelengths: int = 1) -> NDArray[np.longlong]:
    """Where each (wavelength, instrument) begins in a tally. A plane ends with a slot for all other light."""
    return np.cumsum([0] + [screen.pixels + 1 for screen in screens] * wavelengths, dtype=np.longlong)


def split_planes(screens: Sequence[Screen], slots: NDArray, axis: int = 1) -> list[NDArray]:
    """Views of each instrument's part of an axis that runs over the slots of one wavelength."""
    return np.split(slots, plane_edges(screens)[1:-1], axis=axis)


def _forward_peak(angles: Floats, matrix: Floats) -> float:
    return float(matrix[0, 0] / np.trapezoid(matrix[:, 0], np.sin(angles / 2) ** 2))


class Scene:
    """Sources, media and instruments at the wavelengths of a run."""

    def __init__(
        self, wavelengths: Floats, emissions: Sequence[Emission], media: GriddedMedia | None, frames: Sequence[Frame]
    ) -> None:
        self.wavelengths = np.asarray(wavelengths, dtype=float)
        self.emissions = tuple(emissions)
        self.frames = tuple(frames)
        self.screens = tuple(Screen.of(frame) for frame in frames)
        self.has_media = media is not None

        by_source = np.column_stack([emission.luminosities for emission in emissions])
        self.luminosities: Floats = by_source.sum(axis=1)
        # Packets at a wavelength without light are harmless: their sums are multiplied by zero.
        by_source[self.luminosities == 0] = 1
        self.shares: Floats = by_source / by_source.sum(axis=1, keepdims=True)

        self.grid: DustGrid
        if media is None:
            self.grid = CuboidalGrid([-1, 1] * u.m, [-1, 1] * u.m, [-1, 1] * u.m)
            self.density = np.zeros((1, 1), dtype=np.float32)
            self.extinction = self.scattering = np.zeros((len(self.wavelengths), 1))
            phases = [[_ISOTROPIC]] * len(self.wavelengths)
        else:
            optics = list(zip(*(MixtureView(m).optics_at(self.wavelengths) for m in media.mixtures), strict=True))
            self.grid, self.density = media.grid, media.density
            self.extinction = np.array([[each.extinction for each in row] for row in optics]) * media.density_scale
            self.scattering = np.array([[each.scattering for each in row] for row in optics]) * media.density_scale
            phases = [[(e.angles, e.matrix) if e.scattering > 0 else _ISOTROPIC for e in row] for row in optics]
        self.medium = MediumCore(GridView(self.grid).core(), self.density, self.extinction, self.scattering, phases)

        peaks = np.array([[_forward_peak(*phase) for phase in row] for row in phases]) * (self.scattering > 0)
        self.is_peaked = peaks.max(axis=1) > NARROW_PEAK
        self.peak_width = 1 / peaks.max(axis=1, initial=1)  # in 1 - cos θ
        self.axisymmetric = False
        self.flips = [FLIPS[0]]
        if not self.is_peaked.any():  # packets that are aimed at an observer would miss its symmetric twins
            self.axisymmetric = all(each.axisymmetric for each in emissions) and (
                not media or GridView(media.grid).axisymmetric
            )
            flips = frozenset(media.flips if media else FLIPS).intersection(*(each.flips for each in emissions))
            # Azimuths and their mirror images already include the reversals of x and y.
            self.flips += [flip for flip in FLIPS[1:] if flip in flips and not (self.axisymmetric and -1 in flip[:2])]

    @property
    def direct_shares(self) -> Floats:
        """The shares of the sources whose direct light is sampled. A point's is exact, and a beam misses."""
        return self.shares * [each.point is None and each.pattern != "beam" for each in self.emissions]
