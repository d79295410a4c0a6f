"""A model as the kernel needs it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats
from skirtpol._core.aligned.forecast import Forecast
from skirtpol._core.sampling.control_variate import CachedGuess
from skirtpol._core.sampling.launcher import Strata
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.sampling.selection import Selection
from skirtpol.engine.first_maps import maps_towards_dust
from skirtpol.engine.nodes import NodeOptics
from skirtpol.geometry.symmetry import FLIPS

if TYPE_CHECKING:
    from skirtpol.instruments import Frame
    from skirtpol.sources.base import Emission


def plane_edges(frames: Sequence[Frame], wavelengths: int = 1) -> NDArray[np.longlong]:
    """Where each (wavelength, instrument) begins in a tally. A plane ends with a slot for all other light."""
    return np.cumsum([0] + [frame.pixels + 1 for frame in frames] * wavelengths, dtype=np.longlong)


def split_planes(frames: Sequence[Frame], slots: NDArray, axis: int = 1) -> list[NDArray]:
    """Views of each instrument's part of an axis that runs over the slots of one wavelength."""
    return np.split(slots, plane_edges(frames)[1:-1], axis=axis)


class Scene:
    """Sources, media and instruments. The engine's wavelengths are channels: a band counts as one."""

    def __init__(self, optics: NodeOptics, emissions: Sequence[Emission], frames: Sequence[Frame]) -> None:
        self.optics, self.wavelengths = optics, optics.nodes.centres
        self.emissions = tuple(emissions)
        self.frames = tuple(frames)
        self.has_media = optics.media is not None

        self.by_node = np.column_stack([emission.luminosities for emission in emissions])
        self._spectra, by_source = optics.nodes.spectra(self.by_node), optics.nodes.mean(self.by_node)
        self.luminosities: Floats = by_source.sum(axis=1)
        # Packets at a wavelength without light are harmless: their sums are multiplied by zero.
        by_source[self.luminosities == 0] = 1
        self.shares: Floats = by_source / by_source.sum(axis=1, keepdims=True)

        self.grid, self.density, self.cells, self.medium = optics.grid, optics.density, optics.cells, optics.medium
        # The plans go by the node that stands for each channel.
        self.extinction, self.scattering, self.bulk, self.modes = (
            each[: len(self.wavelengths)] for each in (optics.extinction, optics.scattering, *optics.slowest_modes)
        )
        self.peaks = optics.peaks
        self.first_maps = maps_towards_dust(emissions, self.cells, self.density, self.scattering.max(axis=0))
        self.aligned = optics.aligned
        self.propagator = self.aligned.propagator if self.aligned else None
        parts = [*emissions, *(self.aligned.fields.values() if self.aligned else ())]
        self.axisymmetric = optics.axisymmetric and all(each.axisymmetric for each in parts)
        flips = optics.flips.intersection(*(each.flips for each in parts))
        # Whatever else can be turned about the z axis can be mirrored in it too, but a spiral field cannot.
        self.mirrored = self.axisymmetric and all((1, -1, 1) in each.flips for each in parts[len(emissions) :])
        self.mirrored &= not any(frame.aperture < np.inf and any(frame.center) for frame in frames)
        # Azimuths and their mirror images already include the reversals of x and y.
        self.flips = [FLIPS[0], *(f for f in FLIPS[1:] if f in flips and not (self.axisymmetric and -1 in f[:2]))]

    def strata(self, shares: Floats, chances: Floats, wavelengths: ArrayLike | None = None) -> Strata:
        return Strata(shares, chances, wavelengths, self._spectra)

    def exact(self, plans: list[Plan], wavelengths: Iterable[int], *, direct: bool = False) -> list[Plan]:
        """The same plans, made ready for the run itself. Pilots learn from all light, whatever the frames select."""
        plans = self.with_alignment(plans, wavelengths, direct=direct)
        for plan in plans if any(frame.selects for frame in self.frames) else ():
            plan.control = Selection(plan.control, self.frames)
        return plans

    def with_alignment(self, plans: list[Plan], wavelengths: Iterable[int], *, direct: bool = False) -> list[Plan]:
        """The same plans, which with aligned grains get their propagator and their rays."""
        if self.aligned is None or self.propagator is None:
            return plans
        for plan, wavelength in zip(plans, wavelengths, strict=True):
            forecast = self._forecast if isinstance(plan.control, CachedGuess) else None
            plan.control = self.aligned.rays(plan.control, wavelength, forecast, direct=direct)
            plan.propagator = self.propagator
        return plans

    @cached_property
    def _forecast(self) -> Forecast | None:
        return self.aligned.forecast(self.frames) if self.aligned else None

    @property
    def direct_shares(self) -> Floats:
        """The shares of the sources whose direct light is sampled. A point's is exact, and a beam misses."""
        return self.shares * [e.point is None and e.pattern != "beam" and not e.along_rays for e in self.emissions]
