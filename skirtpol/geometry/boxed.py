"""Densities within a box: a uniform one, and the user's own function."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.geometry import arguments
from skirtpol.geometry.adaptive import adaptive_boxes
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.regions import Cuboid, Cylinder
from skirtpol.geometry.sampling import Recipe
from skirtpol.geometry.symmetry import keeps_box


class _Boxed(Geometry):
    bounds: u.Quantity

    @cached_property
    def _cuboid(self) -> Cuboid:
        return Cuboid(arguments.si_array(self.bounds))

    def _bounds(self) -> Floats:
        return self._cuboid.box.copy()


@dataclass(frozen=True, eq=False)
class Box(_Boxed):
    """A uniform density within `bounds`, which is [[x0, x1], [y0, y1], [z0, z1]] times a unit."""

    bounds: u.Quantity

    def __post_init__(self) -> None:
        arguments.bounds(self)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return (self._cuboid.distance(x, y, z) <= 0) / np.ptp(self._cuboid.box, axis=1).prod()

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_box(matrix, self._cuboid.box)

    def _recipe(self) -> Recipe:
        return Recipe.cartesian(self._cuboid.box)


@dataclass(frozen=True, eq=False)
class Function(_Boxed):
    """A density proportional to `function(x, y, z)` within `bounds`, and zero outside.

    The function gets three plain arrays of one length, in the unit of `bounds`, and returns one value for each
    point, in any normalization. Several threads may call it at once. With `axisymmetric`, the bounds in x and y
    are ±R, and the density ends at the cylinder of that radius; the symmetry is checked at 8192 points.

    It is called only within the bounds. A value that is NaN, infinite or negative is an error that names the point, as
    is a cusp too steep to integrate. Structure that is found but not resolved gives a warning.
    """

    function: Callable[[Floats, Floats, Floats], ArrayLike]
    _: KW_ONLY
    bounds: u.Quantity
    axisymmetric: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelTypeError(f"function must be a function of x, y and z, not {type(self.function).__name__}")
        box = arguments.bounds(self)
        symmetric = arguments.flag(self, "axisymmetric")
        if symmetric and not np.allclose(box[:2] / box[0, 1].clip(1e-300), [-1, 1], 1e-12, 0):
            raise ModelError(f"an axisymmetric function needs bounds of ±R in x and y, not {self.bounds[:2].value}")
        recipe, _ = self._boxes  # now, so that a faulty function is reported where it is given
        if self.axisymmetric:
            self._check_symmetry(recipe)

    @cached_property
    def _boxes(self) -> tuple[Recipe, float]:
        recipe, integral = adaptive_boxes(self._values, self._cuboid.box, self.axisymmetric)
        if recipe is None:
            raise ModelError(
                f"the density function is zero wherever it was tried. It gets x, y and z in {self.bounds.unit}; "
                "if it fills only a small part of the bounds, draw them closer"
            )
        return recipe, integral

    def _check_symmetry(self, recipe: Recipe) -> None:
        numbers = np.random.default_rng(0).random((2, 4096, 3))
        box = self._cuboid.box
        anywhere = box[:, 0] + numbers[0] * np.ptp(box, axis=1)
        x, y, z = np.concatenate([PositionSampler(recipe).draw(numbers[1])[0], anywhere]).T
        found, expected = self._values(x, y, z), self._values(np.hypot(x, y), np.zeros_like(x), z)
        wrong = ~np.isclose(found, expected, rtol=1e-4, atol=1e-12 * expected.max())
        if wrong.any():
            raise ModelError(
                f"the density function is not axisymmetric: it is {found[wrong][0]:g} at "
                f"{self._place(x[wrong][0], y[wrong][0], z[wrong][0])}, but {expected[wrong][0]:g} at azimuth 0"
            )

    @cached_property
    def _metres(self) -> float:
        return float(self.bounds.unit.to(u.m))

    def _place(self, *point: float) -> str:
        return f"(x, y, z) = ({', '.join(f'{value / self._metres:.6g}' for value in point)}) {self.bounds.unit}"

    def _values(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """The function within its bounds, and zero elsewhere."""
        inside = self._cuboid.distance(x, y, z) <= 0
        if self.axisymmetric:
            inside &= Cylinder(self._cuboid.box[0, 1]).distance(x, y, z) <= 0
        values = np.zeros(inside.shape)
        if inside.any():
            values[inside] = self._call(*(np.broadcast_to(axis, inside.shape)[inside] for axis in (x, y, z)))
        return values

    def _call(self, x: Floats, y: Floats, z: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):  # np.where evaluates the branch that it discards
                result = self.function(x / self._metres, y / self._metres, z / self._metres)
            values = np.asarray(np.ma.filled(result, 0) if np.ma.isMaskedArray(result) else result)
        except Exception as error:
            raise ModelError(
                f"the density function failed on three plain arrays (x, y, z in {self.bounds.unit}): "
                f"{type(error).__name__}: {error}"
            ) from error
        if values.dtype.kind not in "buif":
            kind = "None" if result is None else values.dtype
            raise ModelTypeError(f"the density function must return real numbers, not {kind}")
        if values.shape != x.shape:
            raise ModelError(
                f"the density function must return one value for each point, shape {x.shape}, not shape {values.shape}"
            )
        bad = np.flatnonzero(~((values >= 0) & np.isfinite(values)))
        if len(bad):
            first = bad[0]
            raise ModelError(
                f"the density function must be finite and zero or positive, but is {values[first]} at "
                f"{self._place(x[first], y[first], z[first])}"
            )
        return values

    @property
    def _axisymmetric(self) -> bool:
        return self.axisymmetric

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self._values(x, y, z) / self._boxes[1]

    def _recipe(self) -> Recipe:
        return self._boxes[0]
