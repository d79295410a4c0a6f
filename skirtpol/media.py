"""Dust and electrons: how much there is, where, and on which grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol._checks import Floats
from skirtpol._core.aligned.media import MOST_ALIGNED
from skirtpol._resources import default_threads
from skirtpol.dust.mixture import Mixture, MixtureView
from skirtpol.dust.settling import settled_bins
from skirtpol.errors import ModelError, ModelTypeError, warn
from skirtpol.fields.base import Field, checked_field
from skirtpol.fields.gridded import GriddedFields
from skirtpol.geometry import Cube, Geometry, Particles, arguments
from skirtpol.geometry.base import GeometryView
from skirtpol.geometry.cube import electron_count
from skirtpol.geometry.meshes import Mesh, MeshView
from skirtpol.geometry.settling import thinned
from skirtpol.geometry.symmetry import Flip
from skirtpol.grids import DustGrid, OctreeGrid, gridding
from skirtpol.grids.automatic import choose_grid
from skirtpol.grids.base import GridPlan, GridView, Load, PlanView
from skirtpol.grids.claims import symmetrize
from skirtpol.grids.cuts import plot_cut

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Medium", "MediumSystem"]

Axis = Literal["x", "y", "z"]

MASS_TOLERANCE = 0.02
MAX_MASS = 1e60  # kg
HOTTEST = 1e9  # K


@advising
@dataclass(frozen=True, eq=False, repr=False)
class Medium:
    """A mixture of dust, or electrons, spread in space by a geometry.

    Give one normalization, or none for particles, a cube or a mesh that have a mass of their own. Each refers to the
    whole model, before it is put on a grid.

    `mass` is a mass of at most 10⁶⁰ kg, and may be zero; `number` and `optical_depth` are plain numbers. An axis that
    misses the geometry, or meets an infinite column in a cusp, is an error.

    Parameters
    ----------
    mass
        Of the dust itself, without gas; or of the electrons.
    number
        Of electrons.
    optical_depth
        Of extinction at `wavelength`, along the whole of the coordinate `axis` (by default "z"): on both sides of
        the origin. Electrons need no wavelength.
    temperature
        Makes the medium emit. One value; a `Cube` of values in K; or a function of x, y and z, which gets quantities
        and returns one. A cube or a function is in the model's coordinates, wherever the geometry has been moved.
    alignment
        One of `sp.fields`, along which the spheroids of the mixture align. It turns and moves with the geometry.
    """

    geometry: Geometry
    mixture: Mixture
    _: KW_ONLY
    mass: u.Quantity | None = None
    number: float | None = None
    optical_depth: float | None = None
    wavelength: u.Quantity | None = None
    axis: Axis | None = None
    temperature: u.Quantity | Cube | Callable[[u.Quantity, u.Quantity, u.Quantity], u.Quantity] | None = None
    alignment: Field | None = None

    def __post_init__(self) -> None:
        _checks.instance("geometry", self.geometry, Geometry)  # type: ignore[type-abstract]
        if not isinstance(self.mixture, Mixture):
            hint = ": call it, as in sp.dust.zubko()" if callable(self.mixture) else ", such as sp.dust.zubko()"
            raise ModelTypeError(f"mixture must be a Mixture, not {type(self.mixture).__name__}{hint}")
        given = [name for name in ("mass", "number", "optical_depth") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ModelError(f"give one normalization, not both {given[0]} and {given[1]}")
        if self.optical_depth is None and (self.wavelength is not None or self.axis is not None):
            raise ModelError("wavelength and axis have a meaning only with optical_depth")
        if not self._mass <= MAX_MASS:
            raise ModelError(f"the mass of a medium can be at most {MAX_MASS:g} kg, not {self._mass:g} kg")
        if self.temperature is not None:
            self._check_temperature()
        if self.alignment is not None:
            checked_field(self.alignment, self.geometry)
            if not self._is_aligned:
                warn("alignment has no effect, as no grain of the mixture aligns: see sp.dust.Spheroids and milky_way")

    @property
    def total_mass(self) -> u.Quantity:
        """The mass that the normalization comes to."""
        return (self._mass * u.kg).to(u.Msun)

    def settled(self, radius: u.Quantity, *, exponent: float = 0.5, bins: int = 12) -> list[Medium]:
        """This disk as one medium for each bin of grain size, in which the larger grains lie closer to the midplane.

        Grains of radius a have the heights of the geometry times (1 + a / `radius`)^-`exponent`. The mass, and the
        surface density of each size, stay as they are. The mixture needs sizes of its own, as `Spheres` have.

        Parameters
        ----------
        radius
            A length: the radius of grain from which settling sets in. With the default exponent this is the law of
            Dubrulle et al. 1995, and the radius is that at which the Stokes number equals α.
        bins
            Up to 32. They are narrowest for the small grains, which make the disk's surface. Each has the height that
            gives it the true density in the midplane.
        """
        onset = _checks.quantity("radius", radius, "um", positive=True)
        power = _checks.number("exponent", exponent, minimum=0, maximum=1)
        count = _checks.integer("bins", bins, minimum=1, maximum=32)
        if self.alignment is not None:
            raise ModelError("a medium with alignment cannot settle: give the aligned grains a thinner medium by hand")
        mass, temperature = self._mass * u.kg, self.temperature
        return [
            Medium(thinned(self.geometry, height), mixture, mass=share * mass, temperature=temperature)
            for share, height, mixture in settled_bins(self.mixture, onset, power, count)
        ]

    def __repr__(self) -> str:
        material = "electrons" if MixtureView(self.mixture).electrons else "dust"
        return f"<Medium: {self.total_mass.value:.4g} Msun of {material} in {type(self.geometry).__name__}>"

    @property
    def _is_aligned(self) -> bool:
        return self.alignment is not None and MixtureView(self.mixture).aligns

    def _check_temperature(self) -> None:
        if MixtureView(self.mixture).electrons:
            raise ModelError("electrons only scatter, so they take no temperature")
        if isinstance(self.temperature, Cube):
            if not u.Quantity(self.temperature.values, copy=False).unit.is_equivalent(u.K):
                raise ModelError("a Cube for the temperature needs values in K: write Cube(values * u.K, ...)")
        elif isinstance(self.temperature, u.Quantity) and self.temperature.ndim:
            raise ModelError(
                "an array of temperatures needs its place: write sp.geometry.Cube(values, axes=, pixel_size=)"
            )
        elif not callable(self.temperature) and arguments.scalar(self, "temperature", "K", nonnegative=True) > HOTTEST:
            raise ModelError(f"temperature can be at most {HOTTEST:g} K, not {self.temperature}")

    @cached_property
    def _mass(self) -> float:
        if self.mass is not None:
            return arguments.scalar(self, "mass", "Msun", nonnegative=True)
        if self.number is not None:
            return self._mass_of_electrons(arguments.number(self, "number", 0, math.inf))
        if self.optical_depth is not None:
            return self._mass_for_depth(arguments.number(self, "optical_depth", 0, math.inf))
        inner = GeometryView(self.geometry).placement()[0]
        if isinstance(inner, Cube | Particles | Mesh) and (own := inner.total_mass) is not None:
            return float(own.to_value(u.kg))
        if isinstance(inner, Cube) and (count := electron_count(inner)) is not None:
            return self._mass_of_electrons(count)
        if isinstance(inner, Mesh) and (count := MeshView(inner).count()) is not None:
            return self._mass_of_electrons(count)
        raise ModelError(
            f"this {type(self.geometry).__name__} has no mass of its own: give mass=, or optical_depth= with "
            "wavelength=, or number= for electrons"
        )

    def _mass_of_electrons(self, number: float) -> float:
        mixture = MixtureView(self.mixture)
        if not mixture.electrons or mixture.particle_mass is None:
            raise ModelError("a number or a number density counts electrons: for dust give mass= or optical_depth=")
        return number * mixture.particle_mass

    def _mass_for_depth(self, depth: float) -> float:
        if self.wavelength is not None:
            wavelength = arguments.scalar(self, "wavelength", "um", positive=True)
        elif MixtureView(self.mixture).electrons:
            wavelength = 1e-6
        else:
            raise ModelError("optical_depth needs the wavelength at which it holds, such as wavelength=0.55 * u.um")
        axis = "z" if self.axis is None else self.axis
        column = GeometryView(self.geometry).column(_axis_number("axis", axis))
        opacity = MixtureView(self.mixture).extinction(wavelength)
        if depth == 0:
            return 0.0
        if not 0 < column < math.inf:
            problem = "misses" if column == 0 else "meets an infinite column in the cusp of"
            raise ModelError(
                f"the {axis} axis {problem} this {type(self.geometry).__name__}, so no optical depth along it can "
                "set the mass: choose another axis, or give mass="
            )
        if opacity == 0:
            raise ModelError(f"the mixture has no extinction at {self.wavelength}, so no mass gives an optical depth")
        return depth / (opacity * column)


@dataclass(frozen=True, eq=False)
class GriddedMedia:
    """Media on their grid, in SI units. `density`, (cells, media), is at most one, and near it in a used column."""

    grid: DustGrid
    density: NDArray[np.float32]
    density_scale: Floats
    mixtures: tuple[Mixture, ...]
    grid_mass: Floats
    model_mass: Floats
    flips: frozenset[Flip]  # reversals of the grid's own axes that leave the gridded density exactly as it is
    fields: GriddedFields


@advising
@dataclass(frozen=True, eq=False, repr=False)
class MediumSystem:
    """Media on one grid, in which each cell holds each medium's mean density over its volume.

    Without a grid, one is chosen to suit the media. They are put on it when first needed, and kept there.

    A cell's density is held in single precision, and is zero below 10⁻³⁰ of the medium's greatest. A medium that is not
    symmetric about the z axis cannot go on a 2D grid. A symmetry that a geometry claims is tested at pairs of points,
    and a false one is an error.
    """

    media: Sequence[Medium]
    grid: DustGrid | OctreeGrid | None = None

    def __post_init__(self) -> None:
        media = [self.media] if isinstance(self.media, Medium) else self.media
        if not isinstance(media, list | tuple):
            raise ModelTypeError(f"media must be a list of Medium objects, not {type(media).__name__}")
        if not media:
            raise ModelError("a MediumSystem needs a medium; for a model without any, leave out media=")
        checked = tuple(_checks.instance(f"media[{index}]", medium, Medium) for index, medium in enumerate(media))
        arguments.keep(self, "media", checked)
        if not isinstance(self.grid, GridPlan | None):
            raise ModelTypeError(f"grid must be one of the grids in sp.grids, or None, not {self.grid!r:.80}")
        if (count := sum(medium._is_aligned for medium in checked)) > MOST_ALIGNED:
            raise ModelError(
                f"at most {MOST_ALIGNED} media can be aligned, not {count}: make a Blend of those that share a field"
            )
        rings = self.grid is not None and PlanView(self.grid).axisymmetric
        for index, medium in enumerate(checked):
            if rings and medium._mass and not GeometryView(medium.geometry).axisymmetric:
                raise ModelError(
                    f"medium {index} ({type(medium.geometry).__name__}) is not symmetric about the z axis, so a 2D "
                    f"{type(self.grid).__name__} cannot hold it: give the grid azimuths, or choose another"
                )

    def build_grid(self) -> DustGrid:
        """The grid with its cells, also if it was chosen or refined for the media. Other systems can reuse it.

        Without a given grid, this one follows the mass alone. Spherical media get about 160 × 32 cells. Axisymmetric
        ones get about 160 × 160, and more for several media: spherical, unless cylindrical ones follow the density
        clearly better. These have walls on sharp edges, are thin behind an inner rim, and follow the layers of a disk
        until 10⁻⁶ of the mass is left above them. Upright cubes and meshes that share their cells keep those, and a box
        gets 16 along each side. Anything else gets an octree with at most 10⁻⁵ of the mass in a cell. An unbounded
        geometry loses up to 0.1% of its mass.
        """
        return self._plan if isinstance(self._plan, DustGrid) else self._gridded().grid

    def density(self) -> u.Quantity:
        """The mean mass density of each medium in each cell, of shape (cells, media)."""
        gridded = self._gridded()
        return (gridded.density * gridded.density_scale << u.kg / u.m**3).to(u.g / u.cm**3)

    def cell_volumes(self) -> u.Quantity:
        """The volume of each cell."""
        return self.build_grid().volumes

    def cell_centers(self) -> u.Quantity:
        """x, y and z of the point that halves each cell's volume along each of the grid's axes, of shape (cells, 3).

        For the rings of a 2D grid it lies in the plane y = 0, at positive x.
        """
        return GridView(self.build_grid()).centers() << u.m

    def grid_masses(self) -> u.Quantity:
        """The mass of each medium on the grid. What it lacks of `Medium.total_mass` lies outside."""
        return (self._gridded().grid_mass * u.kg).to(u.Msun)

    def field_direction(self, points: u.Quantity, medium: int = 0) -> Floats:
        """The unit vectors, of either sign, that runs use at points of shape (..., 3); zeros where nothing aligns."""
        index, gridded = _checks.integer("medium", medium, maximum=len(self.media) - 1), self._gridded()
        cells, field = gridded.grid.locate(points), gridded.fields.by_medium.get(index)
        if field is None:
            return np.zeros((*cells.shape, 3))
        pose = GridView(gridded.grid).own_frame()[1]
        own = pose.own(_checks.quantities("points", points, "pc").reshape(-1, 3))
        return (field.at(own, cells.ravel()) @ pose.axes).reshape(*cells.shape, 3) * (cells >= 0)[..., None]

    def optical_depth(self, wavelength: u.Quantity, axis: Axis = "z") -> float:
        """The optical depth on the grid along the whole of a coordinate axis, on both sides of the origin.

        The axis runs along cells' edges, so near a sharp midplane or a cusp this is below the model's.
        """
        metres, direction = _checks.quantity("wavelength", wavelength, "um", positive=True), np.zeros(3)
        direction[_axis_number("axis", axis)] = 1
        opacities = np.array([MixtureView(medium.mixture).extinction(metres) for medium in self.media])
        gridded = self._gridded()
        core, total = GridView(gridded.grid).core(), 0.0
        for sense in 1, -1:
            cells, distances, _ = core.trace(np.zeros(3), sense * direction)
            extinctions = gridded.density[cells] @ (gridded.density_scale * opacities)
            total += float(np.sum(extinctions * np.diff(distances), where=cells >= 0))
        return total

    def plot_density(
        self,
        ax: Axes | None = None,
        *,
        plane: Literal["xy", "xz", "yz"] = "xz",
        offset: u.Quantity | None = None,
        field: u.Quantity | None = None,
        medium: int | None = None,
        decades: float = 6,
        **style: Any,
    ) -> Axes:
        """Draw a cut through the gridded density, with a logarithmic colour bar that spans at most `decades`.

        The plane lies at `offset` along the third axis. `field` is the width shown around the origin, or a width
        and a height, and gives the axes their unit; by default the whole grid is shown. `medium` picks one medium
        instead of the sum of all. Further keywords go to `Axes.imshow`.
        """
        weights = np.ones(len(self.media))
        if medium is not None:
            weights = np.eye(len(self.media))[_checks.integer("medium", medium, maximum=len(self.media) - 1)]
        gridded = self._gridded()
        scales = weights * gridded.density_scale
        return plot_cut(
            ax, gridded.grid, lambda cells: gridded.density[cells] @ scales, plane, offset, field, decades, style
        )

    def __repr__(self) -> str:
        lines = [f"  {medium!r}" for medium in self.media]
        return "\n".join([f"MediumSystem on {self.grid or 'a grid chosen from the media'}", *lines])

    def __getstate__(self) -> dict[str, Any]:
        return {"media": self.media, "grid": self.grid}  # without the gridded density, which is large

    @cached_property
    def _plan(self) -> DustGrid | OctreeGrid:
        if self.grid is not None:
            return self.grid
        present = [medium for medium in self.media if medium._mass] or self.media
        return choose_grid([part for medium in present for _, part in GeometryView(medium.geometry).parts()])

    def _loads(self) -> list[Load]:
        wavelength, loads = PlanView(self._plan).wavelength, []
        for medium in self.media:
            mixture = MixtureView(medium.mixture)
            opacity = mixture.extinction(wavelength) if wavelength else 0.0
            loads.append(Load(medium.geometry, medium._mass, opacity, mixture.electrons))
        return loads

    def _cell_estimate(self) -> int:
        return PlanView(self.build_grid() if "_on_grid" in self.__dict__ else self._plan).cell_estimate(self._loads())

    def _gridded(self, threads: int | None = None) -> GriddedMedia:
        if "_on_grid" not in self.__dict__:
            self.__dict__["_on_grid"] = gridded = self._put_on_grid(threads or default_threads())
            self._report_missing_mass(gridded)
        return self.__dict__["_on_grid"]

    def _put_on_grid(self, threads: int) -> GriddedMedia:
        grid, known = PlanView(self._plan).build(self._loads(), threads)
        density = np.zeros((grid.cell_count, len(self.media)), dtype=np.float32)
        scales, grid_masses = np.zeros((2, len(self.media)))
        for index, medium in enumerate(self.media):
            if medium._mass:
                column = density[:, index]
                peak = _put_parts_on_grid(medium.geometry, grid, column, threads, known.pop(index, None))
                scales[index] = medium._mass * peak
                grid_masses[index] = scales[index] * GridView(grid).integral(column)
        upright, pose = GridView(grid).own_frame()
        flips = symmetrize(upright, density, [pose.seen(medium.geometry) for medium in self.media])
        density.flags.writeable = False
        mixtures = tuple(medium.mixture for medium in self.media)
        model_masses = np.array([each._mass for each in self.media])
        aligned = {
            index: (medium.alignment, medium.geometry)
            for index, medium in enumerate(self.media)
            if medium.alignment and medium._is_aligned and scales[index]
        }
        return GriddedMedia(
            grid,
            density,
            scales,
            mixtures,
            grid_masses,
            model_masses,
            flips,
            GriddedFields(aligned, grid, density, threads),
        )

    def _report_missing_mass(self, gridded: GriddedMedia) -> None:
        for index, (on_grid, in_model) in enumerate(zip(gridded.grid_mass, gridded.model_mass, strict=True)):
            if abs(on_grid - in_model) > MASS_TOLERANCE * in_model:
                cause = "the rest lies outside it" if on_grid < in_model else "the density is too sharp for its cells"
                warn(
                    f"the grid holds {on_grid / in_model:.1%} of the mass of medium {index} "
                    f"({type(self.media[index].geometry).__name__}): {cause}"
                )


class MediaView:
    """What a run asks of a system: the media on their grid, and about how many cells that has before it is built."""

    def __init__(self, system: MediumSystem) -> None:
        self.gridded, self.cell_estimate = system._gridded, system._cell_estimate


def _put_parts_on_grid(
    geometry: Geometry, grid: DustGrid, out: NDArray[np.float32], threads: int, means: Floats | None
) -> float:
    """As `put_on_grid`, but a sum term by term, so that each keeps its symmetry and its mass however small it is."""
    if means is None and (parts := GeometryView(geometry).parts())[0][1] is not geometry:
        means = np.zeros(len(out))
        for share, part in parts:
            means += share * gridding.put_on_grid(part, grid, out, threads) * out.astype(float)
    return gridding.put_on_grid(geometry, grid, out, threads, means)


def _axis_number(name: str, axis: str) -> int:
    if not isinstance(axis, str) or axis not in ("x", "y", "z"):
        raise ModelError(f'{name} must be "x", "y" or "z", not {axis!r}')
    return "xyz".index(axis)
