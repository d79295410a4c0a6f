"""Rays through grids. Whatever differs between the kinds of grid is chosen in this file."""

import os

import numpy as np

from libc.math cimport INFINITY, cbrt, cos, fabs, sin, sqrt
from libc.string cimport memcpy, memmove

cdef extern from "grid_simd.h":
    bint grid_simd_available()

cdef extern from "grid_lanes.h" nogil:
    const int MAX_LANE_CELLS
    int depths_in_lanes(const Lattice* lattice, const Tree* tree, const float* density, const double* opacity,
                        int media, const double* direction, const double* positions, int count, double farthest,
                        double limit, double* depths)

cdef enum:
    PADDING = 8     # values before and after the edges, for vector loads to overrun

include "grids/grid_axis.pxi"
include "grids/grid_streams.pxi"
include "grids/grid_structured.pxi"
include "grids/grid_octree.pxi"

cdef double FARTHEST = 1e100        # m; the square of a position must not overflow
cdef double UNIT_TOLERANCE = 1e-6   # of the squared length of a direction


cdef inline bint is_unit(const double* k) noexcept nogil:
    return fabs(k[0] * k[0] + k[1] * k[1] + k[2] * k[2] - 1) < UNIT_TOLERANCE


cdef void open_stretch(Walk* walk) noexcept nogil:
    """Get ready to walk from walk.entry to walk.exit."""
    cdef Kind kind = walk.grid.kind
    walk.remaining = 1
    walk.cell = walk.jumps[TAG_MASK] = 0
    if kind == CUBOIDAL:
        open_cuboid(walk)
    elif kind == CYLINDRICAL:
        open_cylinder(walk)
    elif kind == SPHERICAL:
        open_sphere(walk)
    else:
        open_tree(walk)


cdef void start_walk(Walk* walk, const Grid* grid, const double* position, const double* direction) noexcept nogil:
    cdef int axis
    cdef double distance = 0
    for axis in range(3):
        walk.position[axis] = position[axis]
        walk.direction[axis] = direction[axis]
        distance += fabs(position[axis])
    walk.grid = grid
    walk.remaining = 0
    walk.start = walk.entry = walk.next_entry = walk.next_exit = 0
    walk.exit = INFINITY
    walk.lost = not (distance < FARTHEST and is_unit(direction))
    if walk.lost:
        return
    if grid.kind == CYLINDRICAL:
        clip_to_cylinder(walk)
    elif grid.kind == SPHERICAL:
        clip_to_sphere(walk)
    else:
        clip_to_box(walk)
    if walk.exit > walk.entry:
        walk.start = as_reported(walk.entry)
        open_stretch(walk)
    else:
        walk.next_exit = walk.next_entry


cdef inline int next_segments(Walk* walk, int* cells, double* ends, int capacity) noexcept nogil:
    cdef Kind kind = walk.grid.kind
    if kind == CUBOIDAL:
        return merge_streams(PLANE, PLANE, PLANE, walk, cells, ends, capacity)
    if kind == CYLINDRICAL:
        return merge_streams(ROUND, PLANE, MERIDIAN, walk, cells, ends, capacity)
    if kind == SPHERICAL:
        return merge_streams(ROUND, CONE, MERIDIAN, walk, cells, ends, capacity)
    return step_through_tree(walk, cells, ends, capacity)


cdef int advance(Walk* walk, int* cells, double* ends, int capacity) noexcept nogil:
    cdef int count = 0
    while count < capacity:
        if walk.remaining == 0:
            if not walk.next_exit > walk.next_entry:
                break
            cells[count] = -1
            ends[count] = as_reported(walk.next_entry)
            walk.entry = walk.next_entry
            walk.exit = walk.next_exit
            walk.next_exit = walk.next_entry
            count += 1
            open_stretch(walk)
        else:
            count += next_segments(walk, cells + count, ends + count, capacity - count)
    return count


cdef int locate(const Grid* grid, const double* position) noexcept nogil:
    if not in_box(grid, position):
        return -1
    if grid.kind == CUBOIDAL:
        return locate_in_cuboid(grid, position)
    if grid.kind == CYLINDRICAL:
        return locate_in_cylinder(grid, position)
    if grid.kind == SPHERICAL:
        return locate_in_sphere(grid, position)
    return locate_in_tree(grid, position)


cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    if grid.kind == CUBOIDAL:
        point_in_cuboid(grid, cell, u, position)
    elif grid.kind == CYLINDRICAL:
        point_in_cylinder(grid, cell, u, position)
    elif grid.kind == SPHERICAL:
        point_in_sphere(grid, cell, u, position)
    else:
        point_in_leaf(grid, cell, u, position)


cdef inline bint can_gather(const Grid* grid, int media) noexcept nogil:
    """Whether vector code may read the densities, which it does by 32-bit indices."""
    return grid.simd and not (<int64_t>grid.cell_count * media) >> 31


cdef inline double walk_depth(Walk* walk, const float* density, const double* opacity, int media,
                              double limit) noexcept nogil:
    cdef int cells[CHUNK]
    cdef double ends[CHUNK + 8]
    cdef int i, medium, count = CHUNK
    cdef double depth = 0, column
    ends[CHUNK] = walk.start
    while count == CHUNK and not depth > limit:
        ends[0] = ends[CHUNK]
        count = advance(walk, cells, ends + 1, CHUNK)
        for medium in range(media):
            column = 0
            if can_gather(walk.grid, media):
                for i in range(7):
                    ends[count + 1 + i] = 0
                column = column_avx2(density + medium, media, cells, ends, count)
            else:
                for i in range(count):
                    if cells[i] >= 0:
                        column += density[<size_t>cells[i] * media + medium] * (ends[i + 1] - ends[i])
            depth += opacity[medium] * column
    return depth


cdef int optical_depths(const Grid* grid, const float* density, const double* opacity, int media,
                        const double* direction, const double* positions, int count, double limit,
                        double* depths) noexcept nogil:
    cdef Walk walk
    cdef int lost = 0
    cdef Py_ssize_t ray
    cdef const int* counts = &grid.lattice.counts[0]
    if grid.simd and 0 < max(counts[0], counts[1], counts[2]) <= MAX_LANE_CELLS and is_unit(direction):
        return depths_in_lanes(&grid.lattice, &grid.tree if grid.kind == OCTREE else NULL, density, opacity, media,
                               direction, positions, count, FARTHEST, limit, depths)
    for ray in range(count):
        start_walk(&walk, grid, positions + 3 * ray, direction)
        depths[ray] = walk_depth(&walk, density, opacity, media, limit)
        lost += walk.lost
    return lost


cdef check_vectors(str name, const double[:, ::1] vectors):
    if vectors.shape[1] != 3:
        raise ValueError(f"{name} must have three columns, not {vectors.shape[1]}")


cdef check_vector(str name, const double[::1] vector):
    if vector.shape[0] != 3:
        raise ValueError(f"{name} must have three components, not {vector.shape[0]}")


cdef bint is_even(edges) except -1:
    """Whether the cells are equal but for rounding."""
    even, width = np.linspace(min(edges), max(edges), len(edges), retstep=True)
    return np.abs(edges - even).max() < 1e-11 * width


cdef GridCore new_core(Kind kind, lower, upper, bint simd):
    cdef GridCore core = GridCore.__new__(GridCore)
    core.grid.kind = kind
    core.grid.lower = lower
    core.grid.upper = upper
    core.grid.simd = simd and grid_simd_available() and os.environ.get("SKIRTPOL_SIMD") != "0"
    core.arrays = []
    return core


cdef set_lattice(Grid* grid, counts):
    cdef int axis
    grid.lattice.lower = grid.lower
    grid.lattice.upper = grid.upper
    grid.lattice.counts = counts
    for axis in range(3):
        grid.lattice.unit[axis] = (grid.upper[axis] - grid.lower[axis]) / grid.lattice.counts[axis]
        grid.lattice.per_unit[axis] = 1 / grid.lattice.unit[axis]


cdef GridCore with_axes(GridCore core, edges):
    cdef int axis
    cdef int64_t cells = 1
    for axis in (2, 1, 0):
        core.arrays += set_axis(&core.grid.axes[axis], edges[axis], cells)
        cells *= core.grid.axes[axis].count
        if cells >> 31:
            raise ValueError("the grid has too many cells")
    core.grid.cell_count = cells
    return core


cdef GridCore with_rings(GridCore core, radii, second, azimuths):
    cdef Axis* axis = &core.grid.axes[2]
    cdef const double[:, ::1] walls = np.pad([azimuths, np.cos(azimuths), np.sin(azimuths)], [(0, 0), (PADDING,) * 2])
    core.arrays.append(walls)
    axis.azimuths = &walls[0, PADDING]
    axis.cosines = &walls[1, PADDING]
    axis.sines = &walls[2, PADDING]
    turns = [turns_from_first_wall(axis, axis.cosines[i], axis.sines[i]) for i in range(1, len(azimuths) - 1)]
    return with_axes(core, [np.square(radii), second, [0, *turns, 4]])


cdef class GridCore:
    """Owns the arrays of a grid. Its methods are the walker's functions on arrays, in SI units."""

    def __init__(self):
        raise TypeError("use GridCore.cuboidal, cylindrical, spherical or octree")

    @staticmethod
    def cuboidal(x, y, z, *, bint simd=True):
        lower, upper = [min(x), min(y), min(z)], [max(x), max(y), max(z)]
        core = with_axes(new_core(CUBOIDAL, lower, upper, simd), [x, y, z])
        if is_even(x) and is_even(y) and is_even(z):
            set_lattice(&core.grid, [len(x) - 1, len(y) - 1, len(z) - 1])
        return core

    @staticmethod
    def cylindrical(radii, z, azimuths, *, bint simd=True):
        outer = max(radii)
        core = new_core(CYLINDRICAL, [-outer, -outer, min(z)], [outer, outer, max(z)], simd)
        return with_rings(core, radii, z, azimuths)

    @staticmethod
    def spherical(radii, polar_cosines, azimuths, *, bint simd=True):
        outer = max(radii)
        core = new_core(SPHERICAL, [-outer] * 3, [outer] * 3, simd)
        return with_rings(core, radii, np.negative(polar_cosines), azimuths)

    @staticmethod
    def octree(corners, children, centres, int depth, *, bint simd=True):
        core = new_core(OCTREE, corners[0], corners[1], simd)
        core.arrays += set_tree(&core.grid, children, centres, depth)
        set_lattice(&core.grid, [1 << depth] * 3)
        return core

    @property
    def cell_count(self):
        return self.grid.cell_count

    @property
    def simd(self):
        """Whether the grid uses vector instructions."""
        return self.grid.simd

    def locate(self, const double[:, ::1] points):
        """The cell of each point, or -1."""
        check_vectors("points", points)
        cdef int[::1] cells = np.empty(points.shape[0], dtype=np.intc)
        cdef Py_ssize_t i
        with nogil:
            for i in range(points.shape[0]):
                cells[i] = locate(&self.grid, &points[i, 0])
        return np.asarray(cells)

    def points_in_cells(self, const int[::1] cells, const double[:, ::1] uniforms):
        """A point in each cell, from three numbers between 0 and 1."""
        check_vectors("uniforms", uniforms)
        if cells.shape[0] != uniforms.shape[0]:
            raise ValueError("each cell needs one row of uniforms")
        cdef double[:, ::1] points = np.empty((cells.shape[0], 3))
        cdef Py_ssize_t i
        for i in range(cells.shape[0]):
            if not 0 <= cells[i] < self.grid.cell_count:
                raise ValueError(f"there is no cell {cells[i]}")
            point_in_cell(&self.grid, cells[i], &uniforms[i, 0], &points[i, 0])
        return np.asarray(points)

    def trace(self, const double[::1] position, const double[::1] direction, int capacity=CHUNK):
        """The n cells along a ray, the n + 1 distances that bound them, and whether the ray was lost."""
        check_vector("position", position)
        check_vector("direction", direction)
        cdef int[::1] cells = np.empty(max(capacity, 1), dtype=np.intc)
        cdef double[::1] ends = np.empty(cells.shape[0])
        cdef Py_ssize_t count = cells.shape[0]
        cdef Walk walk
        start_walk(&walk, &self.grid, &position[0], &direction[0])
        all_cells, distances = [], [[walk.start]]
        while count == cells.shape[0]:
            count = advance(&walk, &cells[0], &ends[0], cells.shape[0])
            all_cells.append(np.array(cells)[:count])
            distances.append(np.array(ends)[:count])
        return np.concatenate(all_cells), np.concatenate(distances), walk.lost

    def count_segments(self, const double[:, ::1] positions, const double[:, ::1] directions):
        """The number of segments of all the rays together."""
        check_vectors("positions", positions)
        check_vectors("directions", directions)
        if positions.shape[0] != directions.shape[0]:
            raise ValueError("each position needs one direction")
        cdef int cells[CHUNK]
        cdef double ends[CHUNK]
        cdef Walk walk
        cdef Py_ssize_t ray, count, total = 0
        with nogil:
            for ray in range(positions.shape[0]):
                start_walk(&walk, &self.grid, &positions[ray, 0], &directions[ray, 0])
                count = CHUNK
                while count == CHUNK:
                    count = advance(&walk, cells, ends, CHUNK)
                    total += count
        return total

    def optical_depths(self, const float[:, ::1] density, const double[::1] opacity, const double[::1] direction,
                       const double[:, ::1] positions, double limit=INFINITY, int bundle=4096):
        """The optical depth from each position to infinity, walked `bundle` rays at a time, and the number lost."""
        check_vector("direction", direction)
        check_vectors("positions", positions)
        if density.shape[0] != self.grid.cell_count or not 0 < density.shape[1] == opacity.shape[0]:
            raise ValueError("density must have a row for each cell and a column for each opacity")
        if bundle < 1:
            raise ValueError("bundle must be positive")
        cdef double[::1] depths = np.empty(positions.shape[0])
        cdef Py_ssize_t first = 0, lost = 0
        with nogil:
            while first < positions.shape[0]:
                lost += optical_depths(&self.grid, &density[0, 0], &opacity[0], opacity.shape[0], &direction[0],
                                       &positions[first, 0], min(bundle, positions.shape[0] - first), limit,
                                       &depths[first])
                first += bundle
        return np.asarray(depths), lost
