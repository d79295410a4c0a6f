"""The Voronoi cells of sites in a box, for the geometry and the grid that consist of them."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.grids.tessellation import SiteTree
from skirtpol._core.grids.voronoi import Voronoi
from skirtpol._resources import default_threads
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments

MAX_SITES = 10**8
SAME_SITE = 1e-10  # of the box's greatest coordinate; the cells around closer sites could not tell their walls apart
THINNEST = 1e-8  # of a side of the box, likewise
CELLS_AT_ONCE = 2**12


class Built(NamedTuple):
    starts: NDArray[np.int64]  # of each cell's neighbours
    neighbours: NDArray[np.int32]
    shapes: Floats  # (cells, 10): the volume, the centroid, and the corners of a box around the cell


class Tessellation:
    """In SI units. The cells are those of the distinct sites in the box, in the order of a k-d tree.

    They are built when first needed, as that takes far longer than counting them.
    """

    def __init__(self, given: Floats, box: Floats) -> None:
        self.given, self.box = given, box
        self._built: Built | None = None
        self.sites = given[self.inside]
        if not len(self.sites):
            raise ModelError(f"none of the {len(given)} sites lies within the bounds")
        self._tree = SiteTree(self.sites)
        if (repeats := self._tree.repeats(SAME_SITE * np.abs(box).max())).any():
            self.sites = self.sites[~repeats]
            self._tree = SiteTree(self.sites)

    @property
    def inside(self) -> NDArray[np.bool_]:
        """Which of the given sites lie in the box, or on it."""
        return np.asarray(np.all((self.given >= self.box[:, 0]) & (self.given <= self.box[:, 1]), axis=1))

    @property
    def volumes(self) -> Floats:
        return self.build().shapes[:, 0]

    @property
    def centroids(self) -> Floats:
        return self.build().shapes[:, 1:4]

    def build(self, threads: int | None = None) -> Built:
        if self._built is None:
            count, corners = len(self.sites), self.box.T.copy()
            shapes, counts = np.empty((count, 10)), np.empty(count, dtype=np.int32)

            def neighbours(start: int) -> NDArray[np.int32]:
                return self._tree.build(corners, start, min(start + CELLS_AT_ONCE, count), shapes, counts)

            with ThreadPoolExecutor(threads or default_threads()) as pool:  # Ctrl-C cancels what `map` has not begun
                lists = list(pool.map(neighbours, range(0, count, CELLS_AT_ONCE)))
            shapes.flags.writeable = False
            self._built = Built(np.append(0, np.cumsum(counts, dtype=np.int64)), np.concatenate(lists), shapes)
        return self._built

    def core(self, *, simd: bool = True) -> Voronoi:
        return Voronoi(self.box.T, self.sites, *self.build(), self._tree.planes, self._tree.axes, simd=simd)

    def matches(self, other: Tessellation) -> bool:
        return other is self or (np.array_equal(self.box, other.box) and np.array_equal(self.sites, other.sites))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tessellation, (self.given, self.box)


def tessellation_of(owner: Any) -> Tessellation:
    """Check and copy the fields `sites` and `bounds`."""
    box = arguments.bounds(owner)
    if np.ptp(box, axis=1).min() < THINNEST * np.abs(box).max():
        raise ModelError(f"each side of the bounds must span at least {THINNEST:g} of their distance from the origin")
    if isinstance(owner.sites, u.Quantity) and owner.sites.size > 3 * MAX_SITES:
        raise ModelError(f"there can be at most {MAX_SITES} sites, not {owner.sites.size // 3}")
    sites = _checks.quantities("sites", owner.sites, "pc")
    if sites.ndim != 2 or sites.shape[1] != 3 or not len(sites):
        raise ModelError(f"sites must have shape (n, 3) with n of one or more, not {sites.shape}")
    arguments.own(owner, "sites")
    # A change of unit may have moved a site off its wall.
    nearest = np.clip(sites, *box.T)
    return Tessellation(
        np.ascontiguousarray(np.where(np.abs(nearest - sites) <= 1e-15 * np.abs(sites), nearest, sites)), box
    )
