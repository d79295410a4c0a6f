"""Fields that the user gives as a function or as data."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks, geometry
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.fields.base import Field, PlacedField, unit_vectors
from skirtpol.geometry import Geometry, arguments
from skirtpol.geometry.base import GeometryView
from skirtpol.geometry.clips import kept_fraction
from skirtpol.geometry.cube import CubeView
from skirtpol.grids import DustGrid
from skirtpol.grids.deposition import innermost
from skirtpol.grids.field import even_numbers
from skirtpol.grids.gridding import put_on_grid


@dataclass(frozen=True, eq=False)
class Function(Field):
    """`function(x, y, z)` gets three plain arrays of one length, in `unit`, and returns three components.

    Each is an array of that length or one number. No symmetry of the model is used with such a field.
    """

    function: Callable[[Floats, Floats, Floats], Any]
    _: KW_ONLY
    unit: u.UnitBase | str

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelTypeError(f"function must be a function of x, y and z, not {type(self.function).__name__}")
        try:
            arguments.keep(self, "unit", u.Unit(self.unit))
            self.unit.to(u.m)  # type: ignore[union-attr]
        except (TypeError, ValueError):
            raise ModelError(f"unit must be a unit of length, such as u.pc, not {self.unit!r}") from None

    def _vectors(self, points: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):  # np.where evaluates the branch that it discards
                result = self.function(*(points.T / u.Unit(self.unit).to(u.m)).copy())
        except Exception as error:
            raise ModelError(
                f"the field function failed on three plain arrays (x, y, z in {self.unit}): "
                f"{type(error).__name__}: {error}"
            ) from error
        try:
            x, y, z = (np.broadcast_to(part, len(points)) for part in _plain(list(result)))
        except (TypeError, ValueError):
            raise ModelError(
                f"the field function must return three real components, each a number or of shape ({len(points)},), "
                f"not {type(result).__name__} {getattr(result, 'shape', result)!r:.80}"
            ) from None
        return np.column_stack([x, y, z])

    def _check(self, geometry: Geometry) -> None:
        points, weights, _ = GeometryView(geometry).sampler().draw(even_numbers(1024))
        points = PlacedField.of(self, geometry).own(points[weights > 0])
        vectors = self._vectors(points)
        broken = np.flatnonzero(~np.isfinite(vectors).all(axis=1))
        if len(broken) > 1:
            place = ", ".join(f"{value:.6g}" for value in points[broken[0]] / u.Unit(self.unit).to(u.m))
            raise ModelError(
                f"the field function must be finite in the dust, but is {vectors[broken[0]]} at (x, y, z) = ({place}) "
                f"{self.unit}: return zeros where grains are not aligned"
            )


@dataclass(frozen=True, eq=False, repr=False)
class Cube(Field):
    """A field that is constant in each cell of a regular array, and zero outside it.

    `values` has the x, y and z components along a fourth and last axis, or is a tuple of three arrays. The other
    arguments are those of `geometry.Cube`.
    """

    values: ArrayLike | u.Quantity
    _: KW_ONLY
    axes: str
    pixel_size: u.Quantity
    center: u.Quantity | None = None
    _is_data = True

    def __post_init__(self) -> None:
        _keep_vectors(self, "values", 4, "(nx, ny, nz, 3)")
        arguments.keep(self, "center", self._cells.center)
        arguments.own(self, "pixel_size")

    def __repr__(self) -> str:
        return f"<field Cube of {' × '.join(map(str, self._ordered.shape[:3]))} cells of {self.pixel_size}>"

    @property
    def _cells(self) -> geometry.Cube:
        ones = np.ones(np.shape(self.values)[:3])
        return geometry.Cube(ones, axes=self.axes, pixel_size=self.pixel_size, center=self.center)

    @cached_property
    def _edges(self) -> list[Floats]:
        return CubeView(self._cells).edges

    @property
    def _ordered(self) -> Floats:
        return np.asarray(self.values).transpose(*map(self.axes.index, "xyz"), 3)

    def _vectors(self, points: Floats) -> Floats:
        pairs = list(zip(self._edges, points.T, strict=True))
        inside = np.all([(along >= edges[0]) & (along <= edges[-1]) for edges, along in pairs], axis=0)
        return self._ordered[tuple(np.searchsorted(edges[1:-1], along) for edges, along in pairs)] * inside[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class Particles(Field):
    """One vector for each particle of the medium's `geometry.Particles`, with shape (n, 3).

    A cell takes the axis that is nearest, by mass, to those of the particles in it, whatever their signs. It has none
    if most of its mass has a zero vector.
    """

    vectors: ArrayLike | u.Quantity
    _is_data = True

    def __post_init__(self) -> None:
        _keep_vectors(self, "vectors", 2, "(n, 3)")

    def __repr__(self) -> str:
        return f"<field of {len(np.asarray(self.vectors))} Particles>"

    def _vectors(self, points: Floats) -> Floats:
        raise ModelError("a field of particles has values only on a grid: ask MediumSystem.field_direction")

    def _check(self, owner: Geometry) -> None:
        inner, count = innermost(owner), len(np.asarray(self.vectors))
        if not isinstance(inner, geometry.Particles):
            raise ModelError(f"fields.Particles needs a geometry of Particles, not {type(inner).__name__}")
        if len(inner.positions) != count:
            raise ModelError(f"vectors must have a row for each of {len(inner.positions)} particles, not {count} rows")

    def _in_cells(self, owner: Geometry, grid: DustGrid, threads: int) -> Floats:
        """In the particles' own frame. Each element of the mean of n nᵀ is a density of particles with other masses."""
        units, inner = unit_vectors(np.asarray(self.vectors)), innermost(owner)
        assert isinstance(inner, geometry.Particles)
        masses = np.asarray(inner.masses) * np.ones(len(units))

        def density(weights: Floats) -> Floats:
            out, parts = np.zeros(grid.cell_count, dtype=np.float32), masses * weights
            weighted, kept = _around(owner, replace(inner, masses=parts))
            scale = put_on_grid(weighted, grid, out, threads) * kept * parts.sum()
            return scale * out.astype(float)

        # Each weight is kept above zero, so that no clip is left without any mass.
        whole, tensors = density(np.ones(len(units))), np.zeros((grid.cell_count, 3, 3), dtype=np.float32)
        filled = np.flatnonzero(whole > 0)
        for i, j in zip(*np.tril_indices(3), strict=True):
            tensors[filled, i, j] = density(1 + units[:, i] * units[:, j])[filled] / whole[filled] - 1
        vectors, aligned = np.zeros((grid.cell_count, 3)), np.einsum("nii->n", tensors) > 0.5
        vectors[aligned] = np.linalg.eigh(tensors[aligned])[1][:, :, -1]
        return vectors


def _around(owner: Geometry, particles: Geometry) -> tuple[Geometry, float]:
    """The same decorators about other particles, and the share of the mass that clips leave."""
    if not isinstance(wrapped := getattr(owner, "geometry", None), Geometry):
        return particles, 1.0
    inner, kept = _around(wrapped, particles)
    rebuilt = replace(owner, geometry=inner)  # type: ignore[type-var]
    return rebuilt, kept * kept_fraction(rebuilt)


def _plain(parts: list[Any]) -> list[Floats]:
    """Real arrays, in the unit of the first that has one."""
    unit = next((part.unit for part in parts if isinstance(part, u.Quantity)), None)
    arrays = [np.ma.filled(part.to_value(unit) if isinstance(part, u.Quantity) else part, np.nan) for part in parts]
    if any(np.asarray(array).dtype.kind not in "buif" for array in arrays):
        raise TypeError
    return [np.array(array, dtype=float) for array in arrays]


def _keep_vectors(owner: object, name: str, dimensions: int, shape: str) -> None:
    given = getattr(owner, name)
    try:
        apart = isinstance(given, tuple | list) and len(given) == 3 and (dimensions == 4 or isinstance(given, tuple))
        apart = apart and np.ndim(given[0]) == dimensions - 1
        values = np.stack(_plain(list(given)), axis=-1) if apart else _plain([given])[0]
    except (TypeError, ValueError):
        raise ModelTypeError(
            f"{name} must be an array of real numbers of shape {shape}, with or without a unit"
        ) from None
    if values.ndim != dimensions or values.shape[-1] != 3 or not values.size:
        raise ModelError(f"{name} must have shape {shape}, or be a tuple of three components, not shape {values.shape}")
    _checks.quantities(name, values << u.one, "")
    arguments.keep(owner, name, values)
