"""Geometries made of several others: a sum, and a smooth density with clumps."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry import arguments
from skirtpol.geometry.base import Geometry, Part, Unbounded, checked_geometry, layers
from skirtpol.geometry.lines import Line
from skirtpol.geometry.meshes import Mesh
from skirtpol.geometry.particles import Particles
from skirtpol.geometry.sampling import Composite, Recipe

MOST_TERMS = 32
MOST_CLUMPS = 10**6


class _Summed(Unbounded):
    @abstractmethod
    def _terms(self) -> list[Part]:
        """With shares that add up to one."""

    @cached_property
    def _flat(self) -> list[Part]:
        return [(share * own, part) for share, term in self._terms() if share for own, part in term._parts()]

    def _parts(self) -> list[Part]:
        return list(self._flat)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        first, *others = (share * part._density(x, y, z) for share, part in self._flat)
        return sum(others, first)

    def _extent(self, tail: float) -> Floats:
        boxes = np.array([part._extent(tail) for _, part in self._flat])
        return np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])

    @property
    def _spherical(self) -> bool:
        return all(part._spherical for _, part in self._flat)

    @property
    def _axisymmetric(self) -> bool:
        return all(part._axisymmetric for _, part in self._flat)

    def _unchanged_by(self, matrix: Floats) -> bool:
        return all(part._unchanged_by(matrix) for _, part in self._flat)

    def _integral(self, line: Line) -> float:
        return sum(share * part._integral(line) for share, part in self._flat)

    def _recipe(self) -> Recipe:
        return Composite.of([part._recipe() for _, part in self._flat], [share for share, _ in self._flat])


@dataclass(frozen=True, eq=False)
class Sum(_Summed):
    """Up to 32 geometries as one, such as a disk with two rings that has one mixture and one mass.

    `weights` are their shares of the mass, as plain numbers in any normalization; with None all are equal.
    """

    geometries: Sequence[Geometry]
    _: KW_ONLY
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        terms = _checks.one_or_more("geometries", self.geometries, Geometry)  # type: ignore[type-abstract]
        arguments.keep(self, "geometries", terms)
        if len(terms) > MOST_TERMS:
            raise ModelError(f"a Sum can have at most {MOST_TERMS} geometries, not {len(terms)}")
        if self.weights is None:
            return
        if isinstance(self.weights, str) or not np.iterable(self.weights):
            raise ModelTypeError(f"weights must be a list of numbers, not {self.weights!r}")
        weights = tuple(_checks.number("each weight", each, minimum=0, maximum=1e300) for each in self.weights)
        if len(weights) != len(terms) or not any(weights):
            raise ModelError(f"weights must be {len(terms)} numbers that are not all zero, not {list(weights)}")
        arguments.keep(self, "weights", weights)

    def _terms(self) -> list[Part]:
        weights = self.weights or [1.0] * len(self.geometries)
        return [(weight / sum(weights), each) for weight, each in zip(weights, self.geometries, strict=True)]


@dataclass(frozen=True, eq=False)
class Clumpy(_Summed):
    """A geometry with a `fraction` of its mass in `count` equal clumps, whose centres are drawn from it.

    Each clump is a cubic spline that ends at `radius`, a length, and may reach beyond the geometry's edges. The same
    `seed` gives the same clumps, and a larger `count` keeps those of a smaller one.
    """

    geometry: Geometry
    _: KW_ONLY
    fraction: float
    count: int
    radius: u.Quantity
    seed: int = 0

    def __post_init__(self) -> None:
        if isinstance(layers(checked_geometry(self.geometry))[-1], Particles | Mesh):
            raise ModelError("Clumpy needs a smooth geometry, not particles or a mesh")
        arguments.number(self, "fraction", 0, 1)
        arguments.keep(self, "count", _checks.integer("count", self.count, minimum=1, maximum=MOST_CLUMPS))
        arguments.length(self, "radius")
        arguments.keep(self, "seed", _checks.integer("seed", self.seed))

    def _terms(self) -> list[Part]:
        clumps = Particles(self.geometry.sample(self.count, seed=self.seed), self.radius, 1.0)
        return [(1 - self.fraction, self.geometry), (self.fraction, clumps)]
