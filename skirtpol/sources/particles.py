"""Light from smoothed particles or from the cells of a mesh, each with a spectrum of its own."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.formats import particles as snapshot
from skirtpol.formats.text import FilePath
from skirtpol.geometry import arguments
from skirtpol.geometry.base import GeometryView
from skirtpol.geometry.kernels import check_kernel
from skirtpol.geometry.meshes import Cells, MeshView, VoronoiMesh
from skirtpol.geometry.particles import check_kernels
from skirtpol.geometry.sampling import Recipe
from skirtpol.sources.population import Population


@dataclass(frozen=True, eq=False, repr=False)
class ParticleSource(Population):
    """Particles that shine, each spread over a `kernel` that ends at its smoothing length, as for `Particles`.

    Black bodies have `temperatures`, and either `radii`, for L = 4π R² σ T⁴, or bolometric `luminosities`. Members of
    a `family` of spectra have a value for each of its `parameters`, and `amounts` of what its spectra are given per,
    such as initial masses. Every argument but the positions may be one value for all. A smoothing length of zero makes
    a point.

    `positions` are lengths of shape (n, 3), `smoothing_lengths` and `radii` are lengths, and `parameters` maps each
    name to its values.
    """

    positions: u.Quantity
    smoothing_lengths: u.Quantity
    _: KW_ONLY
    kernel: str = "cubic"
    _MEMBERS: ClassVar[str] = "particles"

    def __post_init__(self) -> None:
        check_kernel(self)
        check_kernels(self, points_allowed=True)
        super().__post_init__()

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        x: str | None = None,
        y: str | None = None,
        z: str | None = None,
        h: str | None = None,
        temperature: str | None = None,
        radius: str | None = None,
        luminosity: str | None = None,
        kernel: str = "cubic",
    ) -> Self:
        """A source from an astropy Table with units, which has either a radius or a luminosity.

        The keywords name the columns that are called otherwise.
        """
        names = {"x": x, "y": y, "z": z, "h": h, "temperature": temperature, "radius": radius, "luminosity": luminosity}
        columns = snapshot.TableColumns(table, names)
        by_radius, by_luminosity = radius is not None, luminosity is not None
        if not by_radius and not by_luminosity:
            by_radius = bool(columns.names("radius", snapshot.RADIUS))
            by_luminosity = bool(columns.names("luminosity", snapshot.LUMINOSITY))
        if by_radius == by_luminosity:
            raise ModelError("name the table's column for the brightness with either radius= or luminosity=")
        return cls(
            columns.positions(),
            columns.get("h", snapshot.SMOOTHING_LENGTH),
            temperatures=columns.get("temperature", snapshot.TEMPERATURE),
            radii=columns.get("radius", snapshot.RADIUS) if by_radius else None,
            luminosities=columns.get("luminosity", snapshot.LUMINOSITY) if by_luminosity else None,
            kernel=kernel,
        )

    @classmethod
    def read(
        cls, path: FilePath, *, use_columns: str | None = None, skip_columns: int = 0, kernel: str = "cubic"
    ) -> Self:
        """A source from one of SKIRT's column text files: x, y, z, h, radius and temperature, in pc, km and K.

        A header may give other units. `skip_columns` lie between h and the radius, such as three of velocity.
        `use_columns` chooses columns by name, like SKIRT's useColumns.
        """
        skipped = [None] * _checks.integer("skip_columns", skip_columns, maximum=1000)
        properties = [*skipped, snapshot.RADIUS, snapshot.TEMPERATURE]
        positions, (lengths, radii, temperatures), table = snapshot.read_particles(path, properties, use_columns)
        table.require(temperatures.value > 0, "the temperature must be positive")
        return cls(positions, lengths, temperatures=temperatures, radii=radii, kernel=kernel)

    @property
    def _count(self) -> int:
        return len(self.positions)

    def _reach(self, tail: float) -> float:
        return arguments.si(max(self.positions.max(), -self.positions.min()))

    def _recipe(self, weights: Floats) -> Recipe:
        lengths = np.broadcast_to(arguments.si_array(self.smoothing_lengths), len(self.positions))
        return Recipe.kernels(arguments.si_array(self.positions), lengths, weights, self.kernel)


@dataclass(frozen=True, eq=False, repr=False)
class CellSource(Population):
    """The cells of a `mesh`, each of which shines evenly with a spectrum of its own.

    `mesh` is a `VoronoiMesh` with all its sites within its bounds, or `Cells`. Its values are not used. The other
    arguments are those of a `ParticleSource`, with a value for each site or cell, or one for all.
    """

    mesh: VoronoiMesh | Cells
    _MEMBERS: ClassVar[str] = "cells"

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, VoronoiMesh | Cells):
            raise ModelTypeError(f"mesh must be a VoronoiMesh or Cells, not {type(self.mesh).__name__}")
        if (cells := MeshView(self.mesh).tessellation) and not cells.inside.all():
            raise ModelError(f"site {np.argmin(cells.inside)} lies outside the mesh's bounds, and has no cell to shine")
        super().__post_init__()

    @property
    def _count(self) -> int:
        return len(self.mesh.sites if isinstance(self.mesh, VoronoiMesh) else self.mesh.lower)

    def _reach(self, tail: float) -> float:
        return float(np.abs(GeometryView(self.mesh).bounds()).max())

    def _recipe(self, weights: Floats) -> Recipe:
        return MeshView(self.mesh).recipe(weights)
