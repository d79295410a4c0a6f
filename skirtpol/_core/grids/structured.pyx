"""Setting up a grid whose cells are the product of three axes."""

import numpy as np

from libc.stdint cimport int64_t

from skirtpol._core.grids.axis cimport bucket
from skirtpol._core.grids.rings cimport turns_from_first_wall
from skirtpol._core.grids.streams cimport Streams


cdef enum:
    PADDING = 8     # values before and after the edges, for vector loads to overrun


cdef class StructuredGrid(DustGrid):
    cdef set_axes(self, lower, upper, edges, bint simd):
        cdef int axis
        cdef int64_t cells = 1
        self.set_up(lower, upper, &self.cells, sizeof(Streams), simd)
        for axis in (2, 1, 0):
            self.arrays += set_axis(&self.cells.axes[axis], edges[axis], cells)
            cells *= self.cells.axes[axis].count
            if cells >> 31:
                raise ValueError("the grid has too many cells")
        self.grid.cell_count = cells

    cdef set_rings(self, lower, upper, radii, second, azimuths, bint simd):
        cdef Axis* axis = &self.cells.axes[2]
        cdef const double[:, ::1] walls = np.pad([azimuths, np.cos(azimuths), np.sin(azimuths)], [[0], [PADDING]])
        axis.azimuths, axis.cosines, axis.sines = &walls[0, PADDING], &walls[1, PADDING], &walls[2, PADDING]
        turns = [turns_from_first_wall(axis, axis.cosines[i], axis.sines[i]) for i in range(1, len(azimuths) - 1)]
        self.set_axes(lower, upper, [np.square(radii), second, [0, *turns, 4]], simd)
        self.arrays.append(walls)


cdef int fit_buckets(Axis* axis, double pivot, double softening) noexcept:
    """Size the buckets for this pivot and softening. Returns how many edges share a bucket with the one before."""
    cdef int cell, crowded = 0
    axis.pivot = pivot
    axis.softening = softening
    axis.shift = 62
    while axis.shift and bucket(axis, axis.top) - bucket(axis, axis.edges[0]) < 2 * axis.count + 64:
        axis.shift -= 1
    for cell in range(1, axis.count):
        crowded += bucket(axis, axis.edges[cell]) == bucket(axis, axis.edges[cell - 1])
    return crowded


cdef list set_axis(Axis* axis, edges, int stride):
    """Returns the arrays that the axis points into."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise ValueError("edges must be two or more finite numbers that rise")
    cdef const double[::1] padded = np.pad(edges, PADDING, mode="edge")
    axis.edges = &padded[PADDING]
    axis.count = len(edges) - 1
    axis.stride = stride
    axis.top = min(np.nextafter(edges[axis.count], -np.inf), edges[axis.count] - 1e-300)  # never subnormal

    widths = np.diff(edges)
    pivot = edges[widths.argmin()]
    softenings = np.geomspace(widths.sum(), widths.min(), 8)
    fit_buckets(axis, pivot, softenings[np.argmin([fit_buckets(axis, pivot, each) for each in softenings])])

    cdef int64_t index, first = bucket(axis, axis.edges[0])
    cdef int[::1] guide = np.empty(bucket(axis, axis.top) - first + 2, dtype=np.intc)
    cdef int cell = 0
    for index in range(guide.shape[0]):
        while cell + 1 < axis.count and bucket(axis, axis.edges[cell + 1]) < first + index:
            cell += 1
        guide[index] = cell
    axis.guide = &guide[0] - first
    return [padded, guide]
