"""Rays through a grid of any kind. The kinds are the subclasses of DustGrid in grids/."""

import os

import numpy as np

from libc.math cimport INFINITY, fabs

from skirtpol._core.grids.doubles cimport FARTHEST, as_reported


cdef extern from "grid_streams.h" nogil:
    bint grid_simd_available()
    double column_avx2(const float* density, int media, const int* cells, const double* ends, int count)

cdef enum:
    CHUNK = 64  # segments asked for at a time

cdef double UNIT_TOLERANCE = 1e-6   # of the squared length of a direction


cdef inline bint is_unit(const double* k) noexcept nogil:
    return fabs(k[0] * k[0] + k[1] * k[1] + k[2] * k[2] - 1) < UNIT_TOLERANCE


cdef void start_walk(Walk* walk, const Grid* grid, const double* position, const double* direction) noexcept nogil:
    cdef int axis
    cdef double distance = 0
    for axis in range(3):
        walk.ray.position[axis] = position[axis]
        walk.ray.direction[axis] = direction[axis]
        distance += fabs(position[axis])
    walk.ray.grid, walk.ray.entry, walk.ray.exit = grid, 0, INFINITY
    walk.lost = not (distance < FARTHEST and is_unit(direction))
    walk.hits = not walk.lost and grid.start(&walk.ray)
    walk.start = as_reported(walk.ray.entry) if walk.hits else 0


cdef int locate(const Grid* grid, const double* position) noexcept nogil:
    cdef int axis
    for axis in range(3):
        if not grid.lower[axis] <= position[axis] <= grid.upper[axis]:
            return -1
    return grid.locate(grid, position)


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
            if can_gather(walk.ray.grid, media):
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
    if grid.optical_depths != NULL and is_unit(direction):
        return grid.optical_depths(grid, density, opacity, media, direction, positions, count, limit, depths)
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


cdef check_density(DustGrid core, const float[:, ::1] density, const double[::1] opacity):
    if density.shape[0] != core.grid.cell_count or not 0 < density.shape[1] == opacity.shape[0]:
        raise ValueError("density must have a row for each cell and a column for each opacity")


cdef class DustGrid:
    """Owns the arrays of a grid. Its methods are the walker's functions on arrays, in SI units."""

    def __init__(self):
        raise TypeError("make one of the kinds in skirtpol._core.grids")

    cdef set_up(self, lower, upper, const void* cells, size_t walk_size, bint simd):
        """For a kind's constructor, which also fills in the functions and the number of cells."""
        if walk_size > sizeof(Ray) + sizeof((<Walk*>NULL).room):
            raise TypeError("a Walk has too little room for this kind of grid")
        self.grid.lower, self.grid.upper, self.grid.cells, self.arrays = lower, upper, cells, []
        self.grid.simd = simd and grid_simd_available() and os.environ.get("SKIRTPOL_SIMD") != "0"

    @property
    def box(self):
        """The lower and upper limit (3, 2) along x, y and z."""
        return np.column_stack([self.grid.lower, self.grid.upper])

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

    def cast(self, const float[:, ::1] density, const double[::1] opacity, const double[:, ::1] positions,
             const double[:, ::1] directions, const double[::1] lengths, const double[::1] limits):
        """Follow each ray up to a length or an optical depth. Returns the depths and distances that they reached."""
        check_vectors("positions", positions)
        check_vectors("directions", directions)
        check_density(self, density, opacity)
        if not positions.shape[0] == directions.shape[0] == lengths.shape[0] == limits.shape[0]:
            raise ValueError("each position needs one direction, length and limit")
        cdef double[:, ::1] out = np.zeros((2, positions.shape[0]))
        cdef int cells[CHUNK]
        cdef double ends[CHUNK]
        cdef Walk walk
        cdef double depth, reached, extinction, step
        cdef Py_ssize_t ray
        cdef int count, i, medium
        with nogil:
            for ray in range(positions.shape[0]):
                start_walk(&walk, &self.grid, &positions[ray, 0], &directions[ray, 0])
                depth, reached, count = 0, walk.start, CHUNK
                while count == CHUNK and reached < lengths[ray]:
                    count = advance(&walk, cells, ends, CHUNK)
                    for i in range(count):
                        extinction, step = 0, max(min(ends[i], lengths[ray]) - reached, 0.0)
                        for medium in range(opacity.shape[0] if cells[i] >= 0 else 0):
                            extinction += density[cells[i], medium] * opacity[medium]
                        if depth + extinction * step > limits[ray]:
                            depth, reached, count = limits[ray], reached + (limits[ray] - depth) / extinction, 0
                            break
                        depth, reached = depth + extinction * step, reached + step
                out[0, ray], out[1, ray] = depth, reached
        return np.asarray(out)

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
        check_density(self, density, opacity)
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
