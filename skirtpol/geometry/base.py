"""What every geometry can do."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry.adaptive import adaptive_boxes
from skirtpol.geometry.lines import Line, integrate
from skirtpol.geometry.regions import Cuboid
from skirtpol.geometry.sampling import Recipe
from skirtpol.geometry.symmetry import FLIPS, Flip, is_orthogonal

MASS_OUT_OF_BOUNDS = 1e-3

Part = tuple[float, "Geometry"]  # with its share of the mass


class Geometry(ABC):
    """A density in space whose integral is one. A medium scales it by a mass, and a source by a luminosity."""

    def density(self, x: u.Quantity, y: u.Quantity, z: u.Quantity) -> u.Quantity:
        """The fraction of the total per unit volume, in the unit of `x` to the power -3. The arguments broadcast."""
        coordinates = [_checks.quantities(name, value, "pc") for name, value in zip("xyz", (x, y, z), strict=True)]
        shapes = [coordinate.shape for coordinate in coordinates]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ModelError(f"x, y and z must broadcast together, but have the shapes {shapes}") from None
        values = self._density(*np.atleast_1d(*coordinates)).reshape(shape)
        return (values / u.m**3).to(u.Quantity(x).unit ** -3)

    def sample(self, count: int, *, seed: int | None = None) -> u.Quantity:
        """Random positions that follow the density, of shape (count, 3), in metres."""
        count = _checks.integer("count", count)
        generator = np.random.default_rng(None if seed is None else _checks.integer("seed", seed))
        sampler = self._sampler()
        samples = np.empty((count, 3))
        done = 0
        while done < count:
            draws = min(int((count - done) / sampler.recipe.kept) + 16, 2**18)
            positions, weights, _ = sampler.draw(generator.random((draws, 3)))
            kept = positions[weights > 0][: count - done]
            samples[done : done + len(kept)] = kept
            done += len(kept)
        return samples << u.m

    @abstractmethod
    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """In m⁻³, in the shape to which the arrays broadcast. Infinite at the very centre of a cusp."""

    @abstractmethod
    def _bounds(self) -> Floats:
        """A finite box, (3, 2), with all of the mass; if there is none, with all but MASS_OUT_OF_BOUNDS.

        The inscribed cylinder of an axisymmetric geometry's box holds as much, as does the sphere of a spherical one.
        """

    def _extent(self, tail: float) -> Floats:
        """Like `_bounds`, leaving out at most the fraction `tail`."""
        return self._bounds()

    @property
    def _spherical(self) -> bool:
        """Whether the density depends only on the distance to the origin."""
        return False

    @property
    def _axisymmetric(self) -> bool:
        """Whether rotation about the z axis leaves the density unchanged."""
        return self._spherical

    @property
    def _has_axis(self) -> bool:
        """Whether it is built around the z axis and the origin, so that a grid should be."""
        return self._axisymmetric

    def _unchanged_by(self, matrix: Floats) -> bool:
        """Whether the map x → matrix @ x is known to leave the density as it is. When in doubt, say no."""
        return self._spherical and is_orthogonal(matrix)

    def _placement(self) -> tuple[Geometry, Floats, Floats]:
        """The geometry inside all offsets, rotations and flattenings, and the map x = matrix @ its x + shift."""
        return self, np.eye(3), np.zeros(3)

    def _parts(self) -> list[Part]:
        """The terms, if it is a sum. A grid is chosen for each of them, and filled with each in its own best way."""
        return [(1.0, self)]

    def _column(self, axis: int) -> float:
        """The integral of the density along a whole coordinate axis, in m⁻². It may be zero or infinite."""
        return self._integral(Line(np.zeros(3), np.eye(3)[axis]))

    def _integral(self, line: Line) -> float:
        line = line.centred()
        return integrate(self._density, line, self._breaks(line), float(np.abs(self._bounds()).max()))

    def _breaks(self, line: Line) -> Iterable[float]:
        """The values of t at which the density along the line may jump or peak."""
        return Cuboid(self._bounds()).chord(line)

    def _recipe(self) -> Recipe:
        recipe, _ = adaptive_boxes(self._density, self._extent(1e-9), self._axisymmetric)
        if recipe is None:
            raise ModelError(f"the density of {type(self).__name__} is zero everywhere")
        return recipe

    def _sampler(self) -> PositionSampler:
        return self._recipe().sampler()


class Unbounded(Geometry):
    """A geometry that may reach to infinity, so that its box depends on how much may be left out."""

    @abstractmethod
    def _extent(self, tail: float) -> Floats: ...

    def _bounds(self) -> Floats:
        return self._extent(MASS_OUT_OF_BOUNDS)


class GeometryView:
    """What the other packages may ask of any geometry, in SI units. The hooks of `Geometry` say what each is."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.density, self.column, self.sampler = geometry._density, geometry._column, geometry._sampler
        self.bounds, self.extent, self.placement = geometry._bounds, geometry._extent, geometry._placement
        self.parts = geometry._parts

    @property
    def spherical(self) -> bool:
        return self._geometry._spherical

    @property
    def axisymmetric(self) -> bool:
        return self._geometry._axisymmetric

    @property
    def has_axis(self) -> bool:
        return self._geometry._has_axis

    def reach(self, tail: float) -> float:
        """How far from the origin the mass lies along any axis, but for the fraction `tail`."""
        return float(np.abs(self.extent(tail)).max())

    @property
    def flips(self) -> frozenset[Flip]:
        """The reversals of axes that are known to leave the density as it is."""
        return frozenset(flip for flip in FLIPS if self._geometry._unchanged_by(np.diag(flip)))


def checked_geometry(value: object) -> Geometry:
    if not isinstance(value, Geometry):
        hint = ": wrap it in geometry.Function(function, bounds=...)" if inspect.isfunction(value) else ""
        raise ModelTypeError(f"geometry must be a Geometry, not {type(value).__name__}{hint}")
    return value


def layers(geometry: Geometry) -> list[Geometry]:
    """The geometry, and those that its decorators wrap, from the outside in."""
    wrapped = getattr(geometry, "geometry", None)
    return [geometry, *(layers(wrapped) if isinstance(wrapped, Geometry) else [])]


def centred_box(radius: float, height: float) -> Floats:
    return np.outer([radius, radius, height], [-1.0, 1.0])
