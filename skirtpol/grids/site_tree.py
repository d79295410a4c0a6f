"""The splits of an octree that gives each of many sites a cell of its own."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats


def splits_around(
    sites: Floats, corners: Floats, levels: tuple[int, int, int], most_cells: int
) -> list[NDArray[np.bool_]] | None:
    """`levels` are the least, the greatest, and how many more each cell gets. None if there are too many cells."""
    least, greatest, extra = levels
    places = (sites - corners[0]) / (corners[1] - corners[0]) * 2**greatest
    places = np.minimum(places[np.all((places >= 0) & (places <= 2**greatest), axis=1)], 2**greatest - 1).astype(int)
    nodes, owed = np.zeros(len(places), dtype=np.intp), np.full(1, extra, dtype=np.int8)
    splits, cells = [], 1
    for level in range(greatest):
        needed = (np.bincount(nodes, minlength=len(owed)) > 1) | (level < least)
        split = needed | (owed > 0)
        if (cells := cells + 7 * int(np.count_nonzero(split))) > most_cells:
            return None
        splits.append(split)
        places, nodes = places[needed[nodes]], nodes[needed[nodes]]
        nodes = 8 * (np.cumsum(split) - 1)[nodes] + (places >> (greatest - level - 1) & 1) @ [4, 2, 1]
        owed = np.repeat((owed - ~needed)[split], 8)
    return splits
