"""Recipes: how to turn three numbers into a position, as plain data for the compiled sampler."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.dust_grid import DustGrid as Core
from skirtpol._core.gridding.composite import Bend, CompositeSampler
from skirtpol._core.sampling.emitter import Base, Coordinates, PositionSampler, StepKind
from skirtpol.errors import ModelError
from skirtpol.geometry.kernels import kernel_at
from skirtpol.geometry.quantiles import Quantiles
from skirtpol.geometry.regions import Region

sys.modules["skirtpol._core.emitter"] = sys.modules[Base.__module__]  # where older pickles look for these enumerations

CLASSES_PER_OCTAVE = 2  # of smoothing length


@dataclass(frozen=True, eq=False)
class Separable:
    """Three independent coordinates. In a flared disk, z is the second table times R^flaring."""

    coordinates: Coordinates
    tables: tuple[Quantiles, ...]
    flaring: float = 0.0
    kind = Base.SEPARABLE


@dataclass(frozen=True, eq=False)
class Elements:
    """Boxes (`shapes`: lower and upper corners), smoothing kernels (centre and radius), or the cells of a `core`
    (the centre and radius of a ball around each, and its number).

    `weights` has one row, or one for each wavelength. `tilts` lean the density in a box along each axis: they
    are its relative excess on the upper wall.
    """

    kind: Base
    coordinates: Coordinates
    shapes: Floats
    weights: Floats
    tilts: Floats | None = None
    tables: tuple[Quantiles, ...] = ()
    core: Callable[[], Core] | None = None

    @classmethod
    def cells(cls, core: Callable[[], Core], balls: Floats, mass: Floats) -> Self:
        """Those that have mass. A grid's order is coherent already."""
        filled = np.flatnonzero(mass)
        shapes = np.column_stack([balls[filled], filled])
        return cls(Base.CELLS, Coordinates.CARTESIAN, shapes, mass[None, filled], core=core)

    def cumulative(self) -> Floats:
        sums = np.zeros((len(self.weights), len(self.shapes) + 1))
        np.cumsum(self.weights, axis=1, out=sums[:, 1:])
        sums[sums[:, -1] == 0] = np.arange(sums.shape[1])  # a wavelength without light: any positions will do
        sums /= sums[:, -1:].copy()
        return sums

    def centres(self) -> Floats:
        return (self.shapes[:, :3] + self.shapes[:, 3:]) / 2 if self.kind == Base.BOXES else self.shapes[:, :3]

    def radii(self) -> Floats:
        if self.kind == Base.BOXES:
            return np.linalg.norm(self.shapes[:, 3:] - self.shapes[:, :3], axis=1) / 2
        return self.shapes[:, 3]

    def select(self, which: NDArray[np.intp] | NDArray[np.bool_]) -> Self:
        tilts = None if self.tilts is None else self.tilts[which]
        return replace(self, shapes=self.shapes[which], weights=self.weights[:, which], tilts=tilts)

    def in_coherent_order(self, classes: NDArray[np.int16] | None = None) -> Self:
        """Those that have weight, class by class along a Z-order curve: stratifying their choice stratifies space."""
        filled = np.flatnonzero(self.weights.any(axis=0))
        if not len(filled):
            raise ModelError("there is nothing to draw positions from: every element has zero weight")
        keys = np.zeros(len(filled), dtype=np.uint64)
        for axis, column in enumerate(self.centres().T):
            values = column[filled]
            cells = ((values - values.min()) / (np.ptp(values) or 1) * (2**21 - 1)).astype(np.uint64)
            keys |= _spread_bits(cells) << np.uint64(axis)
        order = filled[np.argsort(keys, kind="stable")]
        return self.select(order if classes is None else order[np.argsort(classes[order], kind="stable")])


@dataclass(frozen=True, eq=False)
class Composite:
    """One of several recipes, each with its chance of being drawn from. `values` are those of the bend that follows."""

    parts: tuple["Recipe", ...]
    chances: Floats
    bend: Bend
    values: tuple[float, ...]

    @classmethod
    def of(
        cls, parts: Sequence["Recipe"], shares: Sequence[float], bend: Bend = Bend.NONE, values: Sequence[float] = ()
    ) -> "Recipe":
        """The shares of the mass add up to one. A clipped part is drawn from more often, so all weights are equal."""
        chances = np.divide(shares, [part.kept for part in parts])
        return Recipe(cls(tuple(parts), chances, bend, tuple(values)), kept=1 / float(chances.sum()))

    def cumulative(self) -> Floats:
        sums = np.append(0, np.cumsum(self.chances))
        return sums / sums[-1]


@dataclass(frozen=True, eq=False)
class Affine:
    matrix: Floats
    shift: Floats
    kind = StepKind.AFFINE
    keep_inside = False

    @property
    def values(self) -> list[float]:
        return [*self.matrix.ravel(), *self.shift]


@dataclass(frozen=True, eq=False)
class Spiral:
    """Replaces a uniform azimuth a by table(a) + winding ln R + phase, all in turns."""

    table: Quantiles
    winding: float
    phase: float
    kind = StepKind.SPIRAL
    keep_inside = False

    @property
    def values(self) -> list[float]:
        return [self.winding, self.phase]


@dataclass(frozen=True, eq=False)
class Clip:
    region: Region
    keep_inside: bool

    @property
    def kind(self) -> StepKind:
        return self.region.kind

    @property
    def values(self) -> list[float]:
        return self.region.values


Step = Affine | Spiral | Clip


@dataclass(frozen=True, eq=False)
class Recipe:
    """A base distribution and the steps applied to it. `kept` is the fraction of its draws that no clip removes."""

    base: Separable | Elements | Composite
    steps: tuple[Step, ...] = ()
    kept: float = 1.0
    surface: bool = False

    @classmethod
    def cartesian(cls, box: Sequence[Sequence[float]] | Floats) -> Self:
        """Uniform in a box, which may have no size."""
        return cls(Separable(Coordinates.CARTESIAN, tuple(Quantiles.uniform(*limits) for limits in box)))

    @classmethod
    def cylindrical(cls, radius: Quantiles, height: Quantiles, flaring: float = 0.0) -> Self:
        return cls(Separable(Coordinates.CYLINDRICAL, (radius, height, Quantiles.uniform(0, 1)), flaring))

    @classmethod
    def spherical(cls, radius: Quantiles, cosine: Quantiles | None = None) -> Self:
        tables = radius, cosine or Quantiles.uniform(-1, 1), Quantiles.uniform(0, 1)
        return cls(Separable(Coordinates.SPHERICAL, tables))

    @classmethod
    def boxes(
        cls,
        lower: Floats,
        upper: Floats,
        mass: Floats,
        tilts: Floats | None = None,
        coordinates: Coordinates = Coordinates.CARTESIAN,
    ) -> Self:
        elements = Elements(Base.BOXES, coordinates, np.hstack([lower, upper]), np.atleast_2d(mass), tilts)
        return cls(elements.in_coherent_order())

    @classmethod
    def kernels(cls, centres: Floats, smoothing_lengths: Floats, mass: Floats, kernel: str = "cubic") -> Self:
        """Kernels that end at the smoothing length. `mass` may have a row for each wavelength."""
        shapes, weights = np.column_stack([centres, smoothing_lengths]), np.atleast_2d(mass)
        tables = (kernel_radii(kernel),)
        # Wide kernels lie in faint outskirts. Kept together, they are a range of numbers that a pilot can favour.
        sizes = np.frexp(np.asarray(smoothing_lengths) ** CLASSES_PER_OCTAVE)[1].astype(np.int16)
        elements = Elements(Base.KERNELS, Coordinates.SPHERICAL, shapes, weights, None, tables)
        return cls(elements.in_coherent_order(sizes))

    def then(self, step: Step) -> Self:
        """With one more step. After a clip, `kept` is out of date."""
        steps = self.steps
        if isinstance(step, Affine) and steps and isinstance(last := steps[-1], Affine):
            steps, step = steps[:-1], Affine(step.matrix @ last.matrix, step.matrix @ last.shift + step.shift)
        return replace(self, steps=(*steps, step))

    def sampler(self) -> PositionSampler:
        if not isinstance(self.base, Composite):
            return PositionSampler(self)
        unchanged = Recipe.cartesian([[0, 1]] * 3).base  # each coordinate is its number, also outside (0, 1)
        return CompositeSampler(composite=self, steps=PositionSampler(replace(self, base=unchanged)))


def kernel_radii(kernel: str) -> Quantiles:
    """The distribution of the distance from a kernel's centre, in smoothing lengths."""
    nodes = np.append(0, np.geomspace(2**-10, 1, 1281))
    return Quantiles.from_density(lambda q: q * q * kernel_at(kernel, np.minimum(q, 1 - 1e-15)), nodes)


def _spread_bits(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Put two zeros between each of the lowest 21 bits."""
    masks = 0x1F00000000FFFF, 0x1F0000FF0000FF, 0x100F00F00F00F00F, 0x10C30C30C30C30C3, 0x1249249249249249
    for shift, mask in zip((32, 16, 8, 4, 2), masks, strict=True):
        values = (values | values << np.uint64(shift)) & np.uint64(mask)
    return values
