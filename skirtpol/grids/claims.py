"""Using the symmetries that a geometry claims, and refusing those that it does not have.

Quadrature leaves a cell and its mirror image slightly different, so cells only tell where to look. The verdict comes
from the density itself at pairs of points, which has no noise.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.boxed import Function
from skirtpol.geometry.symmetry import FLIPS, Flip
from skirtpol.grids.base import DustGrid
from skirtpol.grids.deposition import innermost
from skirtpol.grids.edges import place
from skirtpol.grids.field import Indices, Probes, Singles, even_numbers

AGREEMENT = 1e-3


def symmetrize(grid: DustGrid, density: Singles, geometries: Sequence[Geometry]) -> frozenset[Flip]:
    """Average the density over those of the media's flips that take cells to cells, and return their group."""
    group, shared = {FLIPS[0]}, frozenset.intersection(*(GeometryView(each).flips for each in geometries))
    for flip in filter(shared.__contains__, FLIPS):
        if flip in group or (blocks := grid._images((1, 1, flip[2]) if grid._axisymmetric else flip)) is None:
            continue
        cells, media = _average(density, blocks)
        for medium in np.unique(media):
            points = _points_in(grid, cells[media == medium], 2**13)
            points = np.concatenate([points, Probes.draw(geometries[medium], 2**12).points])
            reversed_axes = " and ".join(name for name, sign in zip("xyz", flip, strict=True) if sign < 0)
            _require_equal(geometries[medium], points, points * flip, f"reversing {reversed_axes}")
        group |= {tuple(np.multiply(flip, member).tolist()) for member in group}
    return frozenset(group)


def require_axisymmetry(geometry: Geometry, rings: DustGrid) -> None:
    """For a density of the user's own, which the rings would take from azimuth zero alone."""
    inner = innermost(geometry)
    if isinstance(inner, Function) or not type(inner).__module__.startswith("skirtpol."):
        x, y, z = (points := _points_in(rings, np.arange(rings.cell_count), 2**18)).T
        _require_equal(geometry, points, np.column_stack([np.hypot(x, y), 0 * y, z]), "turning about the z axis")


def _average(density: Singles, blocks: Iterable[NDArray[np.int32]]) -> tuple[Indices, Indices]:
    """Returns the cells and media in which an image was notably different."""
    start, found = 0, []
    for images in blocks:
        own, other = density[start : start + len(images)], density.take(images, axis=0)
        mean = (own + other) / 2
        found.append(start * density.shape[1] + np.flatnonzero(np.abs(own - other) > AGREEMENT * mean)[: 2**10])
        own[...] = density[images] = mean
        start += len(images)
    return np.divmod(np.concatenate(found), density.shape[1])


def _points_in(grid: DustGrid, cells: Indices, count: int) -> Floats:
    numbers = even_numbers(count)
    places, numbers[:, 0] = np.divmod(numbers[:, 0] * len(cells), 1)
    numbers[:, 0] = (numbers[:, 0] + np.sqrt(2) * places) % 1  # or else one point in each cell would lie on its wall
    return grid._core().points_in_cells(cells[places.astype(np.intp)].astype(np.int32), numbers)


def _require_equal(geometry: Geometry, points: Floats, images: Floats, change: str) -> None:
    with np.errstate(all="ignore"):
        own, other = (GeometryView(geometry).density(*each.T.copy()) for each in (points, images))
        floor = 1e-12 * np.max(own, where=np.isfinite(own), initial=0)
        wrong = np.flatnonzero(np.abs(own - other) > AGREEMENT * (own + other) + floor)
    if len(wrong):
        worst = wrong[np.abs(own - other)[wrong].argmax()]
        raise ModelError(
            f"this {type(innermost(geometry)).__name__} claims that {change} leaves it unchanged, but its density is "
            f"{own[worst]:.4g} m⁻³ at {place(points[worst])} and {other[worst]:.4g} m⁻³ at {place(images[worst])}"
        )
