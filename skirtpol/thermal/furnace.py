"""A model as the heating packets need it: its sources, its symmetries, and where they are split."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.heating import Heater
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol._core.sampling.launcher import Launcher, Strata
from skirtpol._core.transport import StopFlag
from skirtpol.engine.first_maps import maps_towards_dust
from skirtpol.engine.nodes import NodeOptics
from skirtpol.grids.base import GridView
from skirtpol.sources.base import Emission
from skirtpol.thermal.grains import Grains
from skirtpol.thermal.interior import DEEP, Interior
from skirtpol.thermal.ladder import MOST_LEVELS
from skirtpol.thermal.radiators import Radiators

REGIONS = 32
WINDOW_ZONES = 128
LAYERS = (1, 3, 10, 1.5 * DEEP)  # Rosseland depths that part the zones for the windows, which end at the last
SPLITTING = 3.0  # the most by which the windows may multiply the work
ABSORPTIONS = 50.0  # for each packet, to which they lower it if they can
WINDOWS = (1 / 64, 16)


class Furnace:
    """A model ready for heating. Only the populations that are `computed` emit again, and only with `recycles`.

    Thick dust has an `interior`.
    """

    def __init__(
        self,
        optics: NodeOptics,
        grains: Grains,
        emissions: Sequence[Emission],
        radiators: Radiators,
        computed: NDArray[np.bool_],
        recycles: bool,
        interior: Interior | None,
    ) -> None:
        assert optics.nodes.edges is not None
        self.radiators, ladder = radiators, radiators.ladder
        self.optics, self.grains, self.ladder, self.computed, self.recycles = optics, grains, ladder, computed, recycles
        luminosities = np.column_stack([each.luminosities for each in emissions])
        powers = optics.nodes.mean(luminosities) * (optics.nodes.edges.max() - optics.nodes.edges.min())
        self.luminosity = float(powers.sum())
        shares = powers / self.luminosity if self.luminosity else np.ones_like(powers)
        # A faint source may be all that heats the dust near it.
        strata = Strata(
            shares, 0.9 * shares + 0.1 * (shares > 0) / len(emissions), None, optics.nodes.spectra(luminosities, 0)
        )
        maps = maps_towards_dust(emissions, optics.cells, optics.density, optics.extinction.max(axis=0))
        tables = {name: getattr(ladder, name) for name in ("levels", "impedances", "thinning")}
        tables |= {"places": radiators.kinds, "kinds": radiators.hardness.shape[1]}
        self.heater = Heater(
            optics.medium, Launcher(emissions, maps), strata, absorption=grains.absorption, media=grains.media, **tables
        )
        grid, self.interior = GridView(optics.grid), interior
        self.volumes, self.density = grid.volumes(), optics.density[:, grains.media] * computed
        self.flips = optics.flips.intersection(*(each.flips for each in emissions))
        twins = _shells(optics, emissions) if len(self.flips) == 8 else None
        twins = grid.twins(self.flips) if twins is None else twins
        self._twins = twins if np.any(twins != np.arange(len(twins))) else None
        self._twin_shares = (self.volumes / np.bincount(twins, self.volumes)[twins])[:, None]
        self.regions = np.unique(
            grid.zones(REGIONS)[0] * MOST_LEVELS + (ladder.levels[:-1] + 2) // 3, return_inverse=True
        )[1]

    def symmetrized(self, values: NDArray) -> NDArray:
        """Cells that the model's symmetries make alike share their sums, by volume."""
        if self._twins is None:
            return values
        columns = [np.bincount(self._twins, column)[self._twins] for column in values.reshape(len(self._twins), -1).T]
        return (np.stack(columns, axis=1) * self._twin_shares).reshape(values.shape)

    def escaping(self, packets: int) -> Floats:
        """Independent estimates of the luminosity that leaves without having been absorbed."""
        cold, windows = np.full(self.density.shape, -1, dtype=np.float32), np.zeros(len(self.density), dtype=np.float32)
        tables = cold, self.ladder.spectra, np.zeros(cold.shape, dtype=np.uint8), windows
        found = [self.heater.run(*tables, key, packets, StopFlag())[1]["escaped_starlight"] for key in range(8)]
        return self.luminosity / packets * np.array(found)

    def windows(self, rungs: NDArray[np.float32], powers: Floats) -> Floats:
        """The shares of a packet that give about the same work to each layer of each zone."""
        assert self.interior is not None
        layers = np.searchsorted(LAYERS, self.interior.depths(self.ladder.temperatures(rungs.max(axis=1))))
        regions = GridView(self.optics.grid).zones(WINDOW_ZONES)[0] * (len(LAYERS) + 1) + layers
        sums = np.bincount(regions, powers * (layers < len(LAYERS)))
        evens = np.geomspace(1e-4, 1e4, 81)[:, None]  # absorptions in a region
        costs = np.sum(sums / (sums / evens).clip(*WINDOWS), axis=1)
        even = evens[np.abs(costs - min(SPLITTING * sums.sum(), ABSORPTIONS)).argmin(), 0]
        windows = (sums[regions] / even).clip(*WINDOWS)
        # What leaves the clear layers goes on to heat other zones.
        return np.select([layers == 0, layers < len(LAYERS)], [(10 * windows).clip(max=1), windows], 0)

    def by_region(self, powers: NDArray) -> Floats:
        """With sums of ever more regions as further rows, in which a small change shows sooner."""
        sums = np.column_stack([np.bincount(self.regions, lane) for lane in powers])
        return np.vstack([np.add.reduceat(sums, np.arange(0, len(sums), size)) for size in (1, 4, 16, len(sums))])


def _shells(optics: NodeOptics, emissions: Sequence[Emission]) -> NDArray | None:
    """The shell of each cell, if the dust is spherical and so are sources that have all the flips."""
    coordinates, edges = GridView(optics.grid).mesh()
    shape = [len(axis) - 1 for axis in edges]
    is_round = all(each.sphere or (each.point is not None and each.pattern == "isotropic") for each in emissions)
    if not (is_round and coordinates == Coordinates.SPHERICAL and np.prod(shape) == len(optics.density)):
        return None
    density = optics.density.reshape(shape[0], shape[1] * shape[2], -1)
    return np.arange(shape[0]).repeat(density.shape[1]) if np.allclose(density, density[:, :1], 1e-4, 0) else None
