"""The nodes of an octree, one level at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

OCTANTS = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)], dtype=np.int32)


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes of one level, in the order of `Octree.splits`."""

    box: Floats  # (3, 2), of the whole tree
    number: int
    places: NDArray[np.int32]  # (3, nodes), counted in nodes of this level from the box's lower corner

    @classmethod
    def root(cls, box: Floats) -> Level:
        return cls(box, 0, np.zeros((3, 1), dtype=np.int32))

    def __len__(self) -> int:
        return self.places.shape[1]

    @cached_property
    def size(self) -> Floats:
        return np.ptp(self.box, axis=1) / 2**self.number

    def lower(self, which: NDArray[np.intp] | slice = slice(None)) -> Floats:
        return self.box[:, :1] + self.places[:, which] * self.size[:, None]

    def below(self, split: NDArray[np.bool_]) -> Level:
        places = 2 * self.places[:, split, None] + OCTANTS.T[:, None]
        return Level(self.box, self.number + 1, places.reshape(3, -1))


def cells_by_level(box: Floats, children: NDArray[np.int32]) -> Iterator[tuple[Level, NDArray[np.int32]]]:
    """Each level with the cell number of each of its nodes; -1 for a node that splits."""
    level = Level.root(box)
    entries = np.array([0 if len(children) else ~0], dtype=np.int32)
    while len(level):
        split = entries >= 0
        yield level, np.where(split, -1, ~entries)
        level, entries = level.below(split), children[entries[split]].ravel()
