"""A density given as a three-dimensional array."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.formats.cube import read_cube
from skirtpol.formats.text import FilePath, file_error
from skirtpol.geometry import arguments
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.lines import Line
from skirtpol.geometry.particles import amounts
from skirtpol.geometry.sampling import Recipe

MAX_CUBE_CELLS = 2**30


@dataclass(frozen=True, eq=False, repr=False)
class Cube(Geometry):
    """A density that is constant in each cell of a regular array, and zero outside it.

    It may have 2³⁰ cells. On cuboids and octrees each cell of the grid gets its exact overlap. On curved grids, and
    when turned, the mass is conserved, and a cell's density is good to 1% in a uniform cube and to about 3% in a rough
    one. A clipped cube is integrated like any other geometry.

    Parameters
    ----------
    values
        Plain numbers in any normalization, or a quantity. With mass densities, masses of cells or number densities
        of electrons, a medium needs no normalization of its own.
    axes
        What the array's three indices stand for: "xyz" for values[x, y, z], "zyx" for values[z, y, x], and so on.
        Its order in memory does not matter.
    pixel_size
        The size of a cell: one length, or three along x, y and z.
    center
        Where the middle of the cube lies, in x, y and z; by default at the origin.
    """

    values: ArrayLike | u.Quantity
    _: KW_ONLY
    axes: str
    pixel_size: u.Quantity
    center: u.Quantity | None = None

    def __post_init__(self) -> None:
        _check_axes(self.axes)
        values = amounts(self, "values", MAX_CUBE_CELLS)
        if values.ndim != 3:
            raise ModelError(f"values must have three axes, not shape {values.shape}")
        sizes = _checks.quantities("pixel_size", self.pixel_size, "pc", positive=True)
        if sizes.shape not in ((), (3,)):
            raise ModelError(f"pixel_size must be one length or three, not of shape {sizes.shape}")
        arguments.own(self, "pixel_size")
        shortest = max(arguments.SHORTEST, 1e-10 * np.abs(arguments.position(self, "center")).max())
        if sizes.min() < shortest or sizes.max() * max(values.shape) > arguments.LONGEST:
            raise ModelError(
                f"cells must span at least {shortest:g} m here, and the cube at most {arguments.LONGEST:g} m, "
                f"but pixel_size is {self.pixel_size}"
            )

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        axes: str | None = None,
        pixel_size: u.Quantity | None = None,
        center: u.Quantity | None = None,
        unit: u.UnitBase | str | None = None,
        hdu: int | str | None = None,
    ) -> Self:
        """A cube from a FITS image. What is not given comes from CTYPEn, CDELTn, CUNITn, CRPIXn, CRVALn and BUNIT.

        `axes` is the order in the array that astropy reads: "zyx" if NAXIS1 is x. An axis with a negative CDELT is
        reversed.

        CTYPEn must be X, Y and Z. CDn_n serves as CDELTn does, but turned axes are refused. The centre is the origin if
        the header has none, or if `pixel_size` is given. `hdu` is needed if the file has several cubes.
        """
        image = read_cube(path, hdu)
        if axes is None and (axes := image.axes()) is None:
            raise file_error(path, 'CTYPEn does not call the axes X, Y and Z: give axes="zyx" if NAXIS1 is x')
        order = _check_axes(axes)
        steps = image.steps()
        if pixel_size is None:
            if steps is None:
                raise file_error(path, "the header has no CDELTn: give pixel_size=")
            pixel_size = image.lengths(np.abs(steps), "give pixel_size=")[order]
            if center is None and image.is_placed():
                center = image.lengths(image.centre(steps), "give center=")[order]
        values = image.values if steps is None else np.flip(image.values, tuple(np.flatnonzero(steps < 0)))
        try:
            given_unit = None if unit is None else u.Unit(unit)
        except (TypeError, ValueError):
            raise ModelError(f"unit must be a unit such as 'g/cm3', not {unit!r}") from None
        values = values << (image.unit() if given_unit is None else given_unit)
        return cls(values, axes=axes, pixel_size=pixel_size, center=center)

    @property
    def total_mass(self) -> u.Quantity | None:
        """The mass in the cube, if its values are masses or mass densities."""
        total = self._total
        return total.to(u.Msun) if total.unit.is_equivalent(u.kg) else None

    def __repr__(self) -> str:
        return f"<Cube of {' × '.join(map(str, self._ordered.shape))} cells of {self.pixel_size}>"

    @cached_property
    def _total(self) -> u.Quantity:
        """The sum over the cells, times their volume if the values are per volume."""
        total = u.Quantity(np.sum(self.values))
        return total * self._sizes.prod() * u.m**3 if total.unit.is_equivalent((u.kg / u.m**3, u.m**-3)) else total

    @cached_property
    def _ordered(self) -> Floats:
        """The plain values, indexed by x, y and z."""
        return np.ascontiguousarray(np.asarray(self.values).transpose(_check_axes(self.axes)))

    @cached_property
    def _sizes(self) -> Floats:
        return arguments.si_array(self.pixel_size) * np.ones(3)

    @cached_property
    def _scale(self) -> float:
        """The density, in m⁻³, for a value of one."""
        return 1 / float(self._ordered.sum()) / float(self._sizes.prod())

    @cached_property
    def _edges(self) -> list[Floats]:
        parts = zip(arguments.si_array(self.center), self._sizes, self._ordered.shape, strict=True)
        return [middle + size * (np.arange(count + 1) - count / 2) for middle, size, count in parts]

    def _bounds(self) -> Floats:
        return np.array([edges[[0, -1]] for edges in self._edges])

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        flat: Any = 0
        inside: Any = self._scale
        for coordinate, edges, size in zip((x, y, z), self._edges, self._sizes, strict=True):
            index = np.clip((coordinate - edges[0]) / size, 0, len(edges) - 2).astype(np.intp)
            flat = flat * (len(edges) - 1) + index
            inside = inside * ((coordinate >= edges[0]) & (coordinate <= edges[-1]))
        return self._ordered.ravel()[flat] * inside

    def _integral(self, line: Line) -> float:
        """Exact between the walls. A line that runs along a wall gets the mean of the cells on all sides of it."""
        moving = line.direction != 0
        walls = np.concatenate([(self._edges[i] - line.origin[i]) / line.direction[i] for i in np.flatnonzero(moving)])
        walls = np.sort(np.clip(walls, line.start, line.end))
        middles = (walls[1:] + walls[:-1]) / 2
        lengths = np.diff(walls) * (1 if line.weight is None else line.weight(middles))
        nudges = (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) * 1e-6 * self._sizes * ~moving
        points = np.array(line.points(middles))
        return float(np.mean([self._density(*(points + nudge[:, None])) @ lengths for nudge in nudges]))

    def _recipe(self) -> Recipe:
        filled = np.nonzero(self._ordered)
        lower, upper = (
            np.column_stack([edges[index + side] for edges, index in zip(self._edges, filled, strict=True)])
            for side in (0, 1)
        )
        return Recipe.boxes(lower, upper, self._ordered[filled])


class CubeView:
    """A cube's voxels for the grids, in SI units. `values`, by x, y and z, times `scale` is the density."""

    def __init__(self, cube: Cube) -> None:
        self.values, self.scale, self.sizes, self.edges = cube._ordered, cube._scale, cube._sizes, cube._edges
        self.corner = cube._bounds()[:, 0]


def electron_count(cube: Cube) -> float | None:
    """The number of particles in a cube of number densities."""
    per_volume = u.Quantity(cube.values, copy=False).unit.is_equivalent(u.m**-3)
    return float(cube._total.to_value(u.one)) if per_volume else None


def _check_axes(axes: str) -> list[int]:
    """Which of the array's axes are x, y and z."""
    if not isinstance(axes, str):
        raise ModelTypeError(f'axes must be text such as "xyz" or "zyx", not {axes!r}')
    if sorted(axes) != ["x", "y", "z"]:
        raise ModelError(f'axes must name x, y and z in the order of the indices, as in "zyx", not {axes!r}')
    return [axes.index(name) for name in "xyz"]
