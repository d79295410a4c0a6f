"""The wavelengths that packets have, and the media's optics at them.

A single wavelength is its own node. A band is cut into narrow parts, each with the exact light of the sources in it
and with the opacities of its middle, the node. Runs of neighbouring nodes share a Müller matrix.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.medium_system import MediumSystem
from skirtpol._core.optics.mueller_table import MuellerTable
from skirtpol._core.sampling.launcher import Spectra
from skirtpol.bands import BandView, Channels
from skirtpol.dust.mixture import Mixture, MixtureView
from skirtpol.dust.optics import Optics, moments
from skirtpol.engine.alignment import AlignedOptics
from skirtpol.engine.bulk import slowest_mode
from skirtpol.geometry.symmetry import FLIPS
from skirtpol.grids import CuboidalGrid, DustGrid
from skirtpol.grids.base import GridView

if TYPE_CHECKING:
    from skirtpol.media import GriddedMedia
    from skirtpol.sources.base import Emission

STEP = 0.025  # in ln λ, at most
RUN = 5  # nodes
EVEN_SHARE = 0.2  # of a band's packets: its faint end may be all that gets through

_ISOTROPIC = (np.array([0, np.pi]), np.array([[1.0, 0, 0, 0, 0, 0]] * 2))


@dataclass(frozen=True, eq=False)
class Nodes:
    """In m. The first nodes are one for each channel, which stands for it in the sampling plans."""

    centres: Floats  # of the channels
    wavelengths: Floats
    edges: Floats | None  # (2, node); None for single wavelengths
    channels: NDArray[np.intp]  # of each node
    weights: Floats  # in its channel's mean
    matrices: NDArray[np.intp]  # the node whose matrix each takes

    @classmethod
    def of(cls, channels: Channels, step: float = STEP) -> Nodes:
        if channels.bands is None:
            numbers = np.arange(len(channels))
            return cls(channels.centres, channels.centres, None, numbers, np.ones(len(channels)), numbers)
        parts, leaders, count = [], [], 0
        for number, band in enumerate(map(BandView, channels.bands)):
            width = math.log(band.limits[1] / band.limits[0])
            cuts = np.geomspace(*band.limits, math.ceil(width / step - 1e-9) + 1)
            weights = np.diff(band.cumulative(cuts))
            used = np.flatnonzero(weights > 0)
            runs = np.array_split(np.arange(len(used)), math.ceil(len(used) / RUN))
            middles = np.concatenate([np.full(len(run), run[len(run) // 2]) for run in runs])
            leaders.append(count + middles[np.argmin(np.abs(cuts[used + 1] - band.pivot))])
            parts.append([cuts[used], cuts[used + 1], np.full(len(used), number), weights[used], count + middles])
            count += len(used)
        order = np.concatenate([leaders, np.setdiff1d(np.arange(count), leaders)])
        low, high, numbers, weights, matrices = (np.concatenate(each)[order] for each in zip(*parts, strict=True))
        middles = np.sqrt(low * high)
        return cls(channels.centres, middles, np.array([low, high]), numbers, weights, np.argsort(order)[matrices])

    def mean(self, values: Floats) -> Floats:
        """Over each channel, of values whose first axis counts the nodes."""
        means = np.zeros((len(self.centres), *values.shape[1:]))
        np.add.at(means, self.channels, (values.T * self.weights).T)
        return means

    def spectra(self, luminosities: Floats, even_share: float = EVEN_SHARE) -> Spectra | None:
        """How packets choose their nodes, from L_λ (node, source)."""
        if len(self.wavelengths) == len(self.centres):
            return None

        def normalized(values: Floats) -> Floats:
            values = np.where(self.mean(values)[self.channels] > 0, values, 1)
            return (values / self.mean(values)[self.channels]).T * self.weights

        shares, even = normalized(luminosities), normalized(np.sign(luminosities))
        return Spectra(self.channels, shares, (1 - even_share) * shares + even_share * even)


class NodeOptics:
    """The media on their grid at some nodes. Opacities (node, medium) are for unit `density`.

    The opaque stars among the emissions are in the light's way, and so count for the symmetries.
    """

    def __init__(
        self, nodes: Nodes, media: GriddedMedia | None, emissions: Sequence[Emission] = (), *, quiet: bool = False
    ) -> None:
        self.nodes, self.media = nodes, media
        own, self._rows = np.unique(nodes.matrices, return_inverse=True)
        self.grid: DustGrid
        if media is None:
            self.grid = CuboidalGrid([-1, 1] * u.m, [-1, 1] * u.m, [-1, 1] * u.m)
            self.density = np.zeros((1, 1), dtype=np.float32)
            self.extinction = self.scattering = np.zeros((len(nodes.wavelengths), 1))
            self._phases = [[_ISOTROPIC]] * len(own)
        else:
            self.grid, self.density = media.grid, media.density
            optics = [_optics(mixture, nodes.wavelengths[own], quiet) for mixture in media.mixtures]
            opacities = [self._opacities(*pair) for pair in zip(media.mixtures, optics, strict=True)]
            self.extinction, self.scattering = np.stack(opacities, axis=-1).copy() * media.density_scale
            rows = zip(*optics, strict=True)
            self._phases = [[(e.angles, e.matrix) if e.scattering > 0 else _ISOTROPIC for e in row] for row in rows]
        self._own, self.cells = own, GridView(self.grid).core()
        tables = [[MuellerTable(*phase) for phase in row] for row in self._phases]
        stars = [each for each in emissions if each.opaque]
        self.stars = [np.hstack(each.sphere) for each in stars]  # type: ignore[arg-type]
        self.medium = MediumSystem(
            self.cells, self.density, self.extinction, self.scattering, [tables[row] for row in self._rows], self.stars
        )
        rings = not media or GridView(media.grid).axisymmetric
        self.axisymmetric = rings and all(each.axisymmetric for each in stars)
        self.flips = frozenset(media.flips if media else FLIPS).intersection(*(each.flips for each in stars))

    @cached_property
    def aligned(self) -> AlignedOptics | None:
        """What magnetic fields change. All else here is for random orientation, which is how the dust is heated."""
        if self.media is None or not self.media.fields.by_medium:
            return None
        opacities, nodes = np.array([self.extinction, self.scattering]), self.nodes
        return AlignedOptics(self.media, self.medium, opacities, nodes.wavelengths, nodes.matrices, self.cells.box)

    @cached_property
    def peaks(self) -> Floats:
        """For each channel, S11 straight ahead over its mean."""
        peaks = np.array([[m[0, 0] / np.trapezoid(m[:, 0], np.sin(a / 2) ** 2) for a, m in r] for r in self._phases])
        return (peaks[self._rows] * (self.scattering > 0)).max(axis=1, initial=1)[: len(self.nodes.centres)]

    @cached_property
    def transport(self) -> Floats:
        """The extinction, less the scattering that goes on ahead."""
        cosines = np.array([[moments(angles, matrix[:, 0])[1] for angles, matrix in row] for row in self._phases])
        return self.extinction - cosines[self._rows] * self.scattering

    @cached_property
    def slowest_modes(self) -> tuple[NDArray, Floats]:
        """What `slowest_mode` returns, for each node and medium."""
        found = [
            [slowest_mode(self.extinction[i, m], self.scattering[i, m], *phase) for m, phase in enumerate(row)]
            for i, row in zip(self._own, self._phases, strict=True)
        ]
        bulk, modes = (np.array([[each[k] for each in row] for row in found])[self._rows] for k in (0, 1))
        if self.nodes.edges is not None:
            scale = self.extinction / np.where(bulk["extinction"] > 0, bulk["extinction"], 1)
            bulk["resistance"], bulk["transport"] = scale * bulk["resistance"], self.transport
            bulk["extinction"], bulk["scattering"] = self.extinction, self.scattering
            bulk["absorption"] = self.extinction - self.scattering
        return bulk, modes

    def _opacities(self, mixture: Mixture, optics: list[Optics]) -> Floats:
        """Extinction and scattering. As in the matrix, a narrow forward peak is left out."""
        if self.nodes.edges is None:
            return np.array([[each.extinction, each.scattering] for each in optics]).T
        absorption, scattering = MixtureView(mixture).opacities(self.nodes.wavelengths)
        kept = np.array([each.scattering / (each.scattering + each.unscattered or 1) for each in optics])[self._rows]
        return np.array([absorption + kept * scattering, kept * scattering])


def _optics(mixture: Mixture, wavelengths: Floats, quiet: bool) -> list[Optics]:
    view = MixtureView(mixture)
    return list(map(view.compute, wavelengths.tolist())) if quiet else view.optics_at(wavelengths)
