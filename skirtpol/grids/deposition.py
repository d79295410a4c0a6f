"""Particles and cubes, whose mass is shared out among the cells, rather than their density integrated."""

from __future__ import annotations

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.gridding import deposit
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.geometry.cube import Cube, CubeView
from skirtpol.geometry.kernels import KERNELS
from skirtpol.geometry.meshes import Cells, Mesh, MeshView
from skirtpol.geometry.particles import Particles, particle_rows
from skirtpol.grids.field import Indices, even_numbers
from skirtpol.grids.parallel import slices

SPECKS = 2**22  # the least number of points that stand in for particles whose kernels cannot be integrated
STAND_INS = 2**15  # the least number of particles that stand in for a mesh
STAND_IN_SIZE = 2.5  # in their spacings, for 65 neighbours
PARTICLES_AT_ONCE = 2**16  # between two chances for Python to see Ctrl-C


def innermost(geometry: Geometry) -> Geometry:
    while isinstance(wrapped := getattr(geometry, "geometry", None), Geometry):
        geometry = wrapped
    return geometry


def holds_particles(geometry: Geometry) -> bool:
    """Or a mesh, for whose cells particles stand in while a tree is refined."""
    return isinstance(innermost(geometry), Particles | Mesh)


def holds_mesh(geometry: Geometry) -> bool:
    return isinstance(innermost(geometry), Mesh)


def is_upright_cells(geometry: Geometry) -> bool:
    inner, matrix, _ = GeometryView(geometry).placement()
    return isinstance(inner, Cells) and np.count_nonzero(matrix) == 3


def _upright(geometry: Geometry) -> tuple[Geometry, Indices, Floats, Floats]:
    """The geometry inside all decorators, the model's axis for each of its own, their stretches, and the shift."""
    inner, matrix, shift = GeometryView(geometry).placement()
    along = np.abs(matrix).argmax(axis=0)
    return inner, along, matrix[along, range(3)], shift


def cells_means(geometry: Geometry, lower: Floats, upper: Floats) -> Floats:
    """The exact mean density of upright `Cells` in boxes with corners (n, 3)."""
    inner, along, stretch, shift = _upright(geometry)
    assert isinstance(inner, Cells)
    corners = (np.array([lower, upper]) - shift)[..., along] / stretch
    return MeshView(inner).means(corners.min(axis=0).copy("C"), corners.max(axis=0).copy("C")) / abs(stretch.prod())


def is_upright_cube(geometry: Geometry) -> bool:
    """Whether it is a cube whose walls, after any decorators, are parallel to the coordinate planes."""
    inner, matrix, _ = GeometryView(geometry).placement()
    return isinstance(inner, Cube) and np.count_nonzero(matrix) == 3


def cube_means(geometry: Geometry, lower: Floats, upper: Floats) -> Floats:
    """Rows with an upright cube's exact mean, least and greatest density in boxes with corners (3, n)."""
    inner, along, stretch, shift = _upright(geometry)
    assert isinstance(inner, Cube)
    cube = CubeView(inner)
    origin, step = shift[along] + stretch * cube.corner, stretch * cube.sizes
    corners = (np.array([lower[along], upper[along]]) - origin[:, None]) / step[:, None]
    # A wall that the grid shares with the cube must not leak by rounding.
    rounding = 1e-14 * (np.abs(origin / step) + cube.values.shape)[:, None]
    corners = np.where(np.abs(corners - corners.round()) < rounding, corners.round(), corners)
    means = deposit.cube_means(cube.values, corners.min(axis=0).copy("C"), corners.max(axis=0).copy("C"))
    return means * (cube.scale / abs(stretch.prod()))


def placed_particles(geometry: Geometry) -> Floats:
    """Rows of x, y, z, h and the share of the mass."""
    inner, matrix, shift = GeometryView(geometry).placement()
    if isinstance(inner, Particles) and np.allclose(matrix @ matrix.T, np.eye(3), rtol=0, atol=1e-12):
        rows = particle_rows(inner)
        for part in slices(len(rows), PARTICLES_AT_ONCE) if inner is not geometry else ():
            rows[part, :3] = np.einsum("ij,nj->ni", matrix, rows[part, :3]) + shift
        return rows
    return _stand_ins(geometry) if holds_mesh(geometry) else specks(geometry)  # the kernels are clipped or flattened


def kernel_shape(geometry: Geometry) -> int:
    """The core's number for the kernel of `placed_particles`."""
    inner = innermost(geometry)
    return KERNELS.index(inner.kernel) if isinstance(inner, Particles) else 0


def _stand_ins(geometry: Geometry) -> Floats:
    """Particles of equal mass that follow a mesh, each as large as is needed for a smooth sum."""
    view, rows = GeometryView(geometry), specks(geometry, STAND_INS)
    with np.errstate(divide="ignore"):
        spacings = np.cbrt(rows[:, 4] / view.density(*rows[:, :3].T))
    rows[:, 3] = np.minimum(STAND_IN_SIZE * spacings, np.ptp(view.bounds(), axis=1).max())
    return rows


def specks(geometry: Geometry, fewest: int = SPECKS) -> Floats:
    """Tiny particles of equal mass that follow the geometry."""
    sampler = GeometryView(geometry).sampler()
    draws = min(int(max(fewest, len(sampler.recipe.base.shapes)) / sampler.recipe.kept), 2**26)  # type: ignore[union-attr]
    drawn = (sampler.draw(even_numbers(draws, part.start, part.stop)) for part in slices(draws, 2**18))
    points = np.concatenate([points[weights > 0] for points, weights, _ in drawn])
    size = 1e-12 * np.ptp(GeometryView(geometry).bounds(), axis=1).min()
    return np.column_stack([points, np.full(len(points), size), np.full(len(points), 1 / len(points))])


def particle_detail(count: int) -> float:
    """A particle is resolved at least down to its size over this. The work is then that of a million, or linear."""
    return 4 * max(1e6 / count, 1) ** (1 / 3)
