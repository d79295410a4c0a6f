"""A density that is given in the cells of a grid, as hydrodynamic codes on spheres and cylinders leave it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks
from skirtpol.errors import ModelError
from skirtpol.formats import polar_meshes as files
from skirtpol.formats.text import FilePath, file_error
from skirtpol.geometry.meshes import BorrowedMesh, lend_cells
from skirtpol.geometry.particles import amounts
from skirtpol.grids.base import DustGrid, GridView
from skirtpol.grids.cuboidal import CuboidalGrid
from skirtpol.grids.cylindrical import CylindricalGrid
from skirtpol.grids.spherical import SphericalGrid

SAME_ANGLE = 1e-4  # rad; RADMC-3D's users write π to as few digits
LAYERS = 24  # on each side of a disk's midplane
HEIGHTS = 0.25, 5.0  # of the first layer, in the least scale height, and of all, in the greatest


@dataclass(frozen=True, eq=False, repr=False)
class GridDensity(BorrowedMesh):
    """A geometry whose density is constant in each cell of a grid, and which that grid holds exactly.

    `values` has one for each cell, in a row or in the grid's `shape`. With mass densities, masses of cells or number
    densities of electrons, a medium needs no normalization of its own.
    """

    grid: DustGrid
    values: u.Quantity | ArrayLike

    def __post_init__(self) -> None:
        _checks.instance("grid", self.grid, DustGrid)  # type: ignore[type-abstract]
        lend_cells(self, view := GridView(self.grid))
        found, own = amounts(self, "values", 2**31).shape, getattr(self.grid, "shape", (self.grid.cell_count,))
        if found not in ((self.grid.cell_count,), own, own[:2] if view.axisymmetric else own):
            raise ModelError(f"values must have the grid's shape {own}, or lie in one row, not the shape {found}")

    @classmethod
    def read_radmc3d(cls, path: FilePath, *, species: int | None = None) -> Self:
        """From dust_density.inp or .binp, with amr_grid.inp beside it: one `species`, from 0, or the sum of all."""
        found = files.read_radmc3d(path, None if species is None else _checks.integer("species", species))
        return cls._of(path, found, 1 * u.cm, 1 * u.g)

    @classmethod
    def read_fargo3d(
        cls, path: FilePath, *, length: u.Quantity, mass: u.Quantity, aspect_ratio: float | None = None
    ) -> Self:
        """From a field such as gasdens5.dat, with variables.par and domain_*.dat beside it.

        `length` and `mass` are the run's units. A disk in two dimensions gets a Gaussian profile, with the scale height
        `aspect_ratio` R^(1 + FLARINGINDEX) in those units; by default the run's ASPECTRATIO.
        """
        metres = _checks.quantity("length", length, "AU", positive=True)
        kilograms = _checks.quantity("mass", mass, "Msun", positive=True)
        found, run = files.read_fargo3d(path)
        if not len(found.edges[1]):
            ratio = run.get("ASPECTRATIO", 0) if aspect_ratio is None else _checks.number("aspect_ratio", aspect_ratio)
            found = _puffed_up(path, found, ratio, run.get("FLARINGINDEX", 0))
        elif aspect_ratio is not None:
            raise file_error(path, "this disk has three dimensions, and so takes no aspect_ratio")
        elif found.coordinates == "cylindrical" and 0 in found.edges[1][[0, -1]]:
            found = _mirrored(found, 0)
        return cls._of(path, found, metres * u.m, kilograms * u.kg)

    @classmethod
    def _of(cls, path: FilePath, found: files.Densities, length: u.Quantity, mass: u.Quantity) -> Self:
        try:
            grid: DustGrid
            if found.coordinates == "cartesian":
                grid = CuboidalGrid(*(edges * length for edges in found.edges))
            elif found.coordinates == "spherical":
                radii, angles, azimuths = (found := _all_latitudes(_all_around(found))).edges
                grid = SphericalGrid(radii * length, angles * u.rad, azimuths * u.rad if len(azimuths) else None)
            else:
                radii, z, azimuths = (found := _all_around(found)).edges
                grid = CylindricalGrid(radii * length, z * length, azimuths * u.rad if len(azimuths) else None)
            return cls(grid, found.values * (mass / length**3).to(u.g / u.cm**3))
        except ModelError as error:
            raise file_error(path, str(error)) from None

    def __repr__(self) -> str:
        return f"<GridDensity on {self.grid!r}>"


def _puffed_up(path: FilePath, disk: files.Densities, ratio: float, flaring: float) -> files.Densities:
    """Each layer gets its exact share of the surface density."""
    from scipy.special import ndtr

    radii, _, azimuths = disk.edges
    middles = (radii[1:] + radii[:-1]) / 2
    if flaring and not 1e-3 < middles[0] < 1e3:
        raise file_error(path, "a flared disk in two dimensions must be in scale-free units, with radii near 1")
    with np.errstate(all="ignore"):
        heights = ratio * middles ** (1 + flaring)
    if not np.all((heights > 0) & (heights < 10 * middles)):
        raise file_error(path, f"the aspect ratio {ratio:g} and the flaring index {flaring:g} do not give a disk")
    above = np.append(0, np.geomspace(HEIGHTS[0] * heights.min(), HEIGHTS[1] * heights.max(), LAYERS))
    shares = -np.diff(ndtr(-above / heights[:, None]), axis=1)
    profile = shares / (2 * shares.sum(axis=1, keepdims=True) * np.diff(above))
    return _mirrored(files.Densities("cylindrical", [radii, above, azimuths], disk.values * profile[..., None]), 0)


def _mirrored(half: files.Densities, midplane: float) -> files.Densities:
    """For a second axis that begins or ends in the midplane."""
    (radii, edges, azimuths), values = half.edges, half.values
    if abs(edges[0] - midplane) < abs(edges[-1] - midplane):
        edges, values = 2 * midplane - edges[::-1], values[:, ::-1]
    edges = np.concatenate([edges[:-1], [midplane], 2 * midplane - edges[-2::-1]])
    return half._replace(edges=[radii, edges, azimuths], values=np.hstack([values, values[:, ::-1]]))


def _all_latitudes(part: files.Densities) -> files.Densities:
    """Half a disk is mirrored, as both codes mean it, and cones that a grid leaves out are empty."""
    if len(part.edges[1]) and np.abs(part.edges[1][[0, -1]] - math.pi / 2).min() < SAME_ANGLE:
        part = _mirrored(part, math.pi / 2)
    radii, angles, azimuths = part.edges
    angles = angles if len(angles) else np.array([0, math.pi])
    if angles[0] < -SAME_ANGLE or angles[-1] > math.pi + SAME_ANGLE:
        raise ModelError(f"polar angles must lie from 0 to π, not from {angles[0]:g} to {angles[-1]:g}")
    north, south = int(angles[0] > SAME_ANGLE), int(angles[-1] < math.pi - SAME_ANGLE)
    angles = np.concatenate([[0], angles[1 - north : len(angles) - 1 + south], [math.pi]])
    return part._replace(edges=[radii, angles, azimuths], values=np.pad(part.values, [(0, 0), (north, south), (0, 0)]))


def _all_around(wedge: files.Densities) -> files.Densities:
    """A wedge is periodic."""
    radii, second, azimuths = wedge.edges
    if not len(azimuths):
        return wedge
    span = azimuths[-1] - azimuths[0]
    count = round(2 * math.pi / span)
    if abs(count * span - 2 * math.pi) > count * SAME_ANGLE or count > 360:
        raise ModelError(f"the azimuths span {span:g} rad, which does not go into a full turn")
    starts = np.add.outer(np.arange(count) * 2 * math.pi / count, azimuths[:-1])
    edges = [radii, second, np.append(starts, azimuths[0] + 2 * math.pi)]
    return wedge._replace(edges=edges, values=np.tile(wedge.values, count))
