"""Cuboids between edges along x, y and z."""

import numpy as np

from skirtpol._core.dust_grid cimport Grid, Ray, clip_to_box
from skirtpol._core.grids.axis cimport Axis, between_edges, find
from skirtpol._core.grids.lattice cimport depths_in_lanes, set_lattice
from skirtpol._core.grids.streams cimport PLANE, Streams, merge_streams, open_planes, open_stretch, streams_of
from skirtpol._core.grids.structured cimport Axes, StructuredGrid


cdef class Cuboidal(StructuredGrid):
    def __init__(self, x, y, z, *, bint simd=True):
        self.set_axes([min(x), min(y), min(z)], [max(x), max(y), max(z)], [x, y, z], simd)
        self.grid.start, self.grid.advance = start, advance
        self.grid.locate, self.grid.point_in_cell = locate, point_in_cell
        if is_even(x) and is_even(y) and is_even(z):
            if set_lattice(&self.cells.lattice, &self.grid, len(x) - 1, len(y) - 1, len(z) - 1):
                self.grid.optical_depths = optical_depths


cdef bint is_even(edges) except -1:
    """Whether the cells are equal but for rounding."""
    even, width = np.linspace(min(edges), max(edges), len(edges), retstep=True)
    return np.abs(edges - even).max() < 1e-11 * width


cdef bint start(Ray* ray) noexcept nogil:
    cdef Streams* walk = streams_of(ray)
    if not clip_to_box(ray):
        return False
    open_stretch(walk)
    open_planes(walk, 0, 0)
    open_planes(walk, 1, 1)
    open_planes(walk, 2, 2)
    return True


cdef int advance(Ray* ray, int* cells, double* ends, int capacity) noexcept nogil:
    cdef int count = 0
    while count < capacity and (<Streams*>ray).remaining:
        count += merge_streams(PLANE, PLANE, PLANE, <Streams*>ray, cells + count, ends + count, capacity - count)
    return count


cdef int locate(const Grid* grid, const double* r) noexcept nogil:
    cdef const Axis* axes = <const Axis*>grid.cells
    return find(&axes[0], r[0]) * axes[0].stride + find(&axes[1], r[1]) * axes[1].stride + find(&axes[2], r[2])


cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef int axis
    for axis in range(3):
        position[axis] = between_edges(<const Axis*>grid.cells + axis, cell, u[axis])


cdef int optical_depths(const Grid* grid, const float* density, const double* opacity, int media,
                        const double* direction, const double* positions, int count, double limit,
                        double* depths) noexcept nogil:
    return depths_in_lanes(&(<const Axes*>grid.cells).lattice, NULL, density, opacity, media, direction, positions,
                           count, limit, depths)
