"""A model as the kernel needs it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumSystem
from skirtpol._core.optics.mueller_table import MuellerTable
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine.bulk import slowest_mode
from skirtpol.engine.first_maps import maps_towards_dust
from skirtpol.geometry.symmetry import FLIPS
from skirtpol.grids import CuboidalGrid, DustGrid
from skirtpol.grids.base import GridView

if TYPE_CHECKING:
    from skirtpol.instruments import Frame
    from skirtpol.media import GriddedMedia
    from skirtpol.sources.base import Emission

_ISOTROPIC = (np.array([0, np.pi]), np.array([[1.0, 0, 0, 0, 0, 0]] * 2))


def plane_edges(frames: Sequence[Frame], wavelengths: int = 1) -> NDArray[np.longlong]:
    """Where each (wavelength, instrument) begins in a tally. A plane ends with a slot for all other light."""
    return np.cumsum([0] + [frame.pixels + 1 for frame in frames] * wavelengths, dtype=np.longlong)


def split_planes(frames: Sequence[Frame], slots: NDArray, axis: int = 1) -> list[NDArray]:
    """Views of each instrument's part of an axis that runs over the slots of one wavelength."""
    return np.split(slots, plane_edges(frames)[1:-1], axis=axis)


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
        tables = [[MuellerTable(*phase) for phase in row] for row in phases]
        self.cells = GridView(self.grid).core()
        self.medium = MediumSystem(self.cells, self.density, self.extinction, self.scattering, tables)

        peaks = np.array([[_forward_peak(*phase) for phase in row] for row in phases]) * (self.scattering > 0)
        self.peaks = peaks.max(axis=1, initial=1)  # S11 straight ahead over its mean
        each = zip(self.extinction.flat, self.scattering.flat, itertools.chain(*phases), strict=True)
        modes = [slowest_mode(extinction, scattering, *phase) for extinction, scattering, phase in each]
        self.bulk, self.modes = (
            np.reshape(each, self.extinction.shape + each[0].shape) for each in zip(*modes, strict=True)
        )
        self.first_maps = maps_towards_dust(emissions, self.cells, self.density, self.scattering.max(axis=0))
        rings = not media or GridView(media.grid).axisymmetric
        self.axisymmetric = rings and all(each.axisymmetric for each in emissions)
        flips = frozenset(media.flips if media else FLIPS).intersection(*(each.flips for each in emissions))
        # Azimuths and their mirror images already include the reversals of x and y.
        self.flips = [FLIPS[0], *(f for f in FLIPS[1:] if f in flips and not (self.axisymmetric and -1 in f[:2]))]

    @property
    def direct_shares(self) -> Floats:
        """The shares of the sources whose direct light is sampled. A point's is exact, and a beam misses."""
        return self.shares * [each.point is None and each.pattern != "beam" for each in self.emissions]
