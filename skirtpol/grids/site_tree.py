"""The splits of a tree that gives each of many sites a cell of its own."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats


def splits_around(
    sites: Floats, corners: Floats, levels: tuple[int, int, int], axes: int, most_cells: int
) -> list[NDArray[np.bool_]] | None:
    """`levels` are the least, the greatest, and how many more each cell gets. None if there are too many cells.

    Each level halves its nodes along so many `axes`, which take turns.
    """
    least, greatest, extra = levels
    bits, children = -(-greatest * axes // 3), 2**axes
    places = (sites - corners[0]) / (corners[1] - corners[0]) * 2**bits
    places = np.minimum(places[np.all((places >= 0) & (places <= 2**bits), axis=1)], 2**bits - 1).astype(int)
    nodes, owed = np.zeros(len(places), dtype=np.intp), np.full(1, extra, dtype=np.int8)
    splits, cells = [], 1
    for level in range(greatest):
        needed = (np.bincount(nodes, minlength=len(owed)) > 1) | (level < least)
        split = needed | (owed > 0)
        if (cells := cells + (children - 1) * int(np.count_nonzero(split))) > most_cells:
            return None
        splits.append(split)
        places, nodes = places[needed[nodes]], (np.cumsum(split) - 1)[nodes[needed[nodes]]]
        for halving in range(level * axes, (level + 1) * axes):
            nodes = 2 * nodes + (places[:, halving % 3] >> (bits - halving // 3 - 1) & 1)
        owed = np.repeat((owed - ~needed)[split], children)
    return splits
