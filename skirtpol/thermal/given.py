"""Temperatures that the user gives, on the grid."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError, warn
from skirtpol.geometry.cube import Cube, CubeView
from skirtpol.grids.base import GridView
from skirtpol.grids.edges import place
from skirtpol.grids.parallel import slices
from skirtpol.media import HOTTEST, GriddedMedia

POINTS = 8  # in each cell
MOST_SPREAD = 0.05  # of the temperature within the cells that shine


def temperature_at(given: Any, points: Floats) -> Floats:
    """In K, at points (n, 3) of the model. A cube has NaN outside it."""
    if isinstance(given, Cube):
        cube = CubeView(given)
        places = (points - cube.corner) / cube.sizes
        inside = np.all((places > -1e-6) & (places < np.add(cube.values.shape, 1e-6)), axis=1)
        indices = np.clip(places, 0, np.subtract(cube.values.shape, 1)).astype(np.intp)
        return np.where(
            inside, cube.values[tuple(indices.T)] * u.Quantity(given.values, copy=False).unit.to(u.K), np.nan
        )
    values = given(*(points.T.copy() << u.m)) if callable(given) else given
    try:
        return np.broadcast_to(values.to_value(u.K), len(points))
    except (AttributeError, ValueError, TypeError):
        raise ModelTypeError(
            f"the temperature function must return a value in K for each of its {len(points)} points, "
            f"not {values!r:.80}"
        ) from None


def given_temperatures(given: Any, medium: int, media: GriddedMedia) -> NDArray[np.float32]:
    """The mean in each cell that holds some of the medium. The grid is in the model's frame."""
    view, result = GridView(media.grid), np.zeros(len(media.density), dtype=np.float32)
    filled, core = np.flatnonzero(media.density[:, medium]).astype(np.int32), view.core()
    if isinstance(given, u.Quantity):
        result[filled] = given.to_value(u.K)
        return result
    numbers, spreads = 0.5 + (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) / np.sqrt(3), np.zeros(len(filled))
    if view.axisymmetric:
        numbers[:, 2] = (np.arange(POINTS) + 0.3) / POINTS
    for part in slices(len(filled), 2**16):
        cells = filled[part]
        points = core.points_in_cells(np.repeat(cells, POINTS), np.tile(numbers, (len(cells), 1)))
        values = temperature_at(given, points).reshape(-1, POINTS)
        known = ~np.isnan(values) if isinstance(given, Cube) else np.ones(values.shape, dtype=bool)
        wrong = (known & ~((values >= 0) & (values <= HOTTEST))) | ~known.any(axis=1, keepdims=True)
        if wrong.any():
            first = int(np.flatnonzero(wrong)[0])
            problem = f"is {values.flat[first]:g} K" if known.flat[first] else "cube has no value"
            raise ModelError(
                f"the temperature {problem} at {place(points[first])}, where medium {medium} has dust: it must be "
                f"from 0 to {HOTTEST:g} K there"
            )
        result[cells] = np.mean(values, axis=1, where=known)
        spreads[part] = np.var(values, axis=1, where=known)
    power = media.density[filled, medium] * view.volumes()[filled] * result[filled].astype(float) ** 2
    if power @ spreads > MOST_SPREAD**2 * (total := power @ result[filled].astype(float) ** 2):
        warn(
            f"the temperature of medium {medium} varies by {np.sqrt(power @ spreads / total):.0%} within the cells, "
            "which hold only its mean: give a finer grid, with azimuths if it varies around the axis"
        )
    return result


def is_unchanged(given: Any, points: Floats, images: Floats) -> bool:
    return np.allclose(temperature_at(given, points), temperature_at(given, images), 1e-3, equal_nan=True)
