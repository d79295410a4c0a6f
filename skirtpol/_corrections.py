"""Corrections that have changed what some models mean, so that runs from before and after them must not be mixed.

A model is marked with those that change it, and its checkpoints and results keep their keys for good.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")

CORRECTIONS = {
    "bins": "a panchromatic .ski file gives the mean over each bin, and no longer the value at its centre",
    "box": "in a .ski file, a box adds no column along an axis that misses it",
    "cylinder": "in a .ski file, the column along X or Y of a cylindrical clip is that of the geometry before the clip",
    "sampling": "light from great depths, from thick white dust or from a narrow forward peak is no longer missed",
}


def marked(part: T, keys: Iterable[str]) -> T:
    """Note on a frozen part of a model that these corrections have changed it. Its fingerprint takes no notice."""
    vars(part)["_corrections"] = frozenset(keys)
    return part


def known_as(part: T, former: Callable[[], object]) -> T:
    """Give a frozen part the fingerprint of what an earlier release made in its place. `former` must pickle."""
    vars(part)["_former"] = former
    return part


def former_of(part: object) -> Callable[[], object] | None:
    return getattr(part, "__dict__", {}).get("_former")


def corrections_of(parts: Iterable[object]) -> tuple[str, ...]:
    return tuple(sorted({key for part in parts for key in getattr(part, "_corrections", ())}))


def explained(keys: Iterable[str]) -> str:
    return "; ".join(CORRECTIONS.get(key, f"{key!r}, of a later skirtpol") for key in sorted(keys))
