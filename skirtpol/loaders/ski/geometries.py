"""Geometries and their decorators, with the column densities that SKIRT ascribes to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import astropy.units as u
import numpy as np

from skirtpol import geometry
from skirtpol.errors import ModelError
from skirtpol.geometry import Geometry
from skirtpol.geometry.base import GeometryView
from skirtpol.geometry.clips import NothingLeftError, kept_fraction
from skirtpol.geometry.shells import torus_mass
from skirtpol.loaders.ski.item import Item

NEGLIGIBLE = 1e-4  # of what a clip leaves of a combination


@dataclass(frozen=True)
class Part:
    """One of our geometries, and its share of a combination. `mass` is what SKIRT's density of it integrates to."""

    geometry: Geometry
    share: float = 1.0
    mass: float = 1.0


@dataclass(frozen=True)
class Shape:
    """A geometry of SKIRT's. `column(axis)`, in m⁻², is the one by which SKIRT normalizes it, true or not."""

    parts: tuple[Part, ...]
    column: Callable[[int], float]
    corrected: frozenset[tuple[str, str]] = frozenset()  # the corrections that have changed a column, with its axis

    @classmethod
    def of(cls, plain: Geometry) -> Self:
        return cls((Part(plain),), GeometryView(plain).column)

    def true_column(self, axis: int) -> float:
        """The integral along the axis of the density that SKIRT uses."""
        return sum(part.share * part.mass * GeometryView(part.geometry).column(axis) for part in self.parts)

    def decorated(self, decorator: Callable[..., Geometry], *arguments: Any, **options: Any) -> Self:
        """With a decorator on each part. The column stays that of the geometry inside, as it does in SKIRT."""
        parts = [replace(part, geometry=decorator(part.geometry, *arguments, **options)) for part in self.parts]
        return replace(self, parts=tuple(parts))


def bounds(item: Item) -> u.Quantity:
    """The attributes minX to maxZ as (3, 2)."""
    return u.Quantity([span(item, axis) for axis in "XYZ"])


def span(item: Item, name: str) -> u.Quantity:
    """The attributes minName and maxName."""
    low, high = item[f"min{name}"], item[f"max{name}"]
    if low >= high:
        raise ModelError(f"{item.written(f'max{name}')} must be above {item.written(f'min{name}')}")
    return u.Quantity([low.to(high.unit), high])


def position(item: Item, name: str) -> u.Quantity:
    """The attributes nameX, nameY and nameZ."""
    return u.Quantity([item[name + axis] for axis in "XYZ"])


def exponential_disk(item: Item) -> Shape:
    limits = {"outer_radius": item["maxRadius"], "max_height": item["maxZ"]}
    return Shape.of(
        geometry.ExponentialDisk(
            scale_length=item["scaleLength"],
            scale_height=item["scaleHeight"],
            inner_radius=item["minRadius"],
            **{name: limit for name, limit in limits.items() if limit > 0},  # zero stands for no limit
        )
    )


def flared_disk(item: Item) -> Shape:
    inner, outer = span(item, "Radius")
    return Shape.of(
        geometry.FlaredDisk(
            reference_radius=item["scaleLength"],
            scale_height=item["scaleHeight"] / math.sqrt(2 * item["verticalIndex"]),
            inner_radius=inner,
            outer_radius=outer,
            exponent=item["radialIndex"],
            flaring=9 / 8,
        )
    )


def ring(item: Item) -> Shape:
    sizes = {"radius": item["ringRadius"], "width": item["width"], "scale_height": item["height"]}
    return Shape.of(geometry.Ring(**sizes, flaring=0, vertical_exponent=1))


def sersic(item: Item) -> Shape:
    return Shape.of(geometry.Sersic(effective_radius=item["effectiveRadius"], index=item["index"]))


def dehnen(item: Item) -> Shape:
    return Shape.of(geometry.Dehnen(scale_radius=item["scaleLength"], gamma=item["gamma"]))


def plummer(item: Item) -> Shape:
    return Shape.of(geometry.Plummer(scale_radius=item["scaleLength"]))


def gaussian(item: Item) -> Shape:
    return Shape.of(geometry.Gaussian(dispersion=item["dispersion"]))


def shell(item: Item) -> Shape:
    inner, outer = span(item, "Radius")
    return Shape.of(geometry.Shell(inner_radius=inner, outer_radius=outer, exponent=item["exponent"]))


def torus(item: Item) -> Shape:
    inner, outer = span(item, "Radius")
    plain = geometry.Torus(
        inner_radius=inner,
        outer_radius=outer,
        opening_angle=item["openingAngle"],
        exponent=item["exponent"],
        polar_index=item["index"],
    )
    if not item["reshapeInnerRadius"]:
        return Shape.of(plain)
    # SKIRT moves the inner wall and keeps the density and the column of the plain torus.
    reshaped = replace(plain, reshape_inner_radius=True, cutoff_radius=item["cutoffRadius"])
    return Shape((Part(reshaped, mass=torus_mass(reshaped) / torus_mass(plain)),), GeometryView(plain).column)


def box(item: Item) -> Shape:
    edges = bounds(item)
    widths = (edges[:, 1] - edges[:, 0]).to_value(u.m)
    around = (edges[:, 0] <= 0) & (edges[:, 1] >= 0)
    met = [np.delete(around, axis).all() for axis in range(3)]
    corrected = frozenset(("box", "XYZ"[axis]) for axis in range(3) if not met[axis])
    parts = (Part(geometry.Box(bounds=edges)),)
    return Shape(parts, lambda axis: float(met[axis] * widths[axis] / widths.prod()), corrected)


def spiral_arms(item: Item) -> Shape:
    return item["geometry"].decorated(
        geometry.SpiralArms,
        arms=item["numArms"],
        pitch_angle=item["pitchAngle"],
        reference_radius=item["radiusZeroPoint"],
        phase=item["phaseZeroPoint"],
        weight=item["perturbationWeight"],
        index=item["index"],
    )


def spheroid(item: Item) -> Shape:
    return _flattened(item["geometry"], 1.0, item["flattening"])


def triaxial(item: Item) -> Shape:
    return _flattened(item["geometry"], item["flatteningY"], item["flatteningZ"])


def _flattened(inner: Shape, y: float, z: float) -> Shape:
    return replace(
        inner.decorated(geometry.Flattened, y=y, z=z),
        column=lambda axis: inner.column(axis) * (1, y, z)[axis] / (y * z),
    )


def offset(item: Item) -> Shape:
    return item["geometry"].decorated(geometry.Offset, position(item, "offset"))


def rotation(item: Item) -> Shape:
    shape = item["geometry"]
    # SKIRT's Euler angles turn the axes, and so turn the body the other way.
    for name, axis in ("eulerAlpha", "z"), ("eulerBeta", "x"), ("eulerGamma", "z"):
        if item[name] != 0:
            shape = shape.decorated(geometry.Rotated, -item[name], axis=axis)
    return shape


def sphere_clip(item: Item) -> Shape:
    return _clipped(item, geometry.SphereClip, radius=item["clipRadius"], center=position(item, "center"))[0]


def box_clip(item: Item) -> Shape:
    return _clipped(item, geometry.BoxClip, bounds=bounds(item))[0]


def cylinder_clip(item: Item) -> Shape:
    shape, kept = _clipped(item, geometry.CylinderClip, radius=item["clipRadius"])
    hollow = item["remove"] == "Inside"
    corrected = shape.corrected | {("cylinder", axis) for axis in "XY" if abs(kept - 1) > 1e-12}
    return Shape(shape.parts, lambda axis: 0.0 if hollow and axis == 2 else shape.column(axis), corrected)


def _clipped(item: Item, clip: Callable[..., Geometry], **region: u.Quantity) -> tuple[Shape, float]:
    """The clipped shape, without the parts of which nothing is left, and the fraction of the mass that was kept."""
    shape, parts, removed = item["geometry"], [], []
    for part in shape.parts:
        try:
            left = clip(part.geometry, remove=item["remove"].lower(), **region)
            parts.append(Part(left, part.share * kept_fraction(left), part.mass))
        except NothingLeftError as error:
            removed.append((part.share * error.fraction, error))
    kept = sum(part.share for part in parts)
    for share, reason in removed:
        if share >= NEGLIGIBLE * kept:
            raise reason
    return replace(shape, parts=tuple(replace(part, share=part.share / kept) for part in parts)), kept


def combination(item: Item) -> Shape:
    total = item["firstWeight"] + item["secondWeight"]
    terms = [(item[f"{which}Geometry"], item[f"{which}Weight"] / total) for which in ("first", "second")]
    parts = [replace(part, share=weight * part.share) for shape, weight in terms for part in shape.parts]
    corrected = terms[0][0].corrected | terms[1][0].corrected
    return Shape(tuple(parts), lambda axis: sum(weight * shape.column(axis) for shape, weight in terms), corrected)
