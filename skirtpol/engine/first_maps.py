"""Maps of the launch before any pilot: a far source or a thin ring would otherwise be missed by all of its packets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid
from skirtpol._core.sampling.launcher import MAP_SHAPE
from skirtpol.sources.base import Emission

CELLS, POINTS = 2**15, 2**11
AIMED = 0.5  # of each coordinate of the directions


def even_maps(sources: int) -> Floats:
    return np.tile(np.linspace(0, 1, MAP_SHAPE[1]), (sources, MAP_SHAPE[0], 1))


def maps_towards_dust(emissions: Sequence[Emission], grid: DustGrid, density: NDArray, opacities: Floats) -> Floats:
    """Directions partly follow those from points of each source to points in the dust."""
    maps, generator = even_maps(len(emissions)), np.random.default_rng(0)
    cells = generator.integers(len(density), size=CELLS)
    chances = density[cells] / np.maximum(density[cells].sum(axis=0, dtype=float), 1e-300) @ (opacities > 0)
    if not chances.any():
        return maps
    chosen = generator.choice(cells, POINTS, p=chances / chances.sum()).astype(np.int32)
    targets = grid.points_in_cells(chosen, generator.random((POINTS, 3)))
    for edges, emission in zip(maps, emissions, strict=True):
        x, y, z = (targets - emission.sampler.draw(generator.random((POINTS, 3)))[0]).T
        numbers = (1 + np.cos(np.arctan2(np.hypot(x, y), z))) / 2, np.arctan2(-y, -x) / (2 * np.pi) + 0.5
        for steps, drawn in zip(edges[3:], numbers, strict=True):
            knots = np.concatenate([[0], np.quantile(drawn, np.linspace(0, 1, 17)), [1]])
            cumulative = AIMED * np.linspace(0, 1, 17)[[0, *range(17), -1]] + (1 - AIMED) * knots
            steps[1:-1] = np.interp(steps[1:-1], cumulative, knots)
    return maps
