"""A disk made thinner about its own midplane, however it has been turned, moved or warped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry, layers
from skirtpol.geometry.sums import Sum
from skirtpol.geometry.transforms import Flattened
from skirtpol.geometry.warp import Warped


class Thinned(Flattened):
    """One of the layers of a settled disk."""


def outer_layers(geometries: Sequence[Geometry]) -> list[Geometry]:
    """Of each settled disk only the thickest and the thinnest layer: cells that suit both suit those between."""
    marks = [next((layer for layer in layers(each) if isinstance(layer, Thinned)), None) for each in geometries]
    heights: dict[Geometry, list[float]] = {}
    for mark in filter(None, marks):
        heights.setdefault(mark.geometry, []).append(mark.z)
    return [
        geometry
        for geometry, mark in zip(geometries, marks, strict=True)
        if mark is None or not min(heights[mark.geometry]) < mark.z < max(heights[mark.geometry])
    ]


def thinned(geometry: Geometry, factor: float) -> Geometry:
    """With the same surface density, and all heights multiplied by the factor."""
    if isinstance(geometry, Sum):
        return replace(geometry, geometries=[thinned(each, factor) for each in geometry.geometries])
    if isinstance(geometry, Warped):
        return replace(geometry, disk=thinned(geometry.disk, factor))
    if geometry._placement()[0] is not geometry:
        return replace(geometry, geometry=thinned(layers(geometry)[1], factor))  # type: ignore[type-var]
    if not _is_level(geometry):
        raise ModelError(
            f"the disk inside this {type(geometry).__name__} has left the plane z = 0, so its grains cannot settle: "
            "turn, move or warp it last"
        )
    return Thinned(geometry, z=factor)


def _is_level(geometry: Geometry) -> bool:
    for layer in layers(geometry):
        _, matrix, shift = layer._placement()
        if isinstance(layer, Warped) or np.any(matrix[2, :2]) or shift[2]:
            return False
    return not isinstance(layer, Sum) or all(map(_is_level, layer.geometries))
