"""Smoothed particles and cubes onto grids, conserving their mass. Every loop releases the GIL.

A particle is a row (x, y, z, h, mass): a cubic spline that ends at the distance h.
"""

import numpy as np

from libc.math cimport M_PI, asin, atan2, ceil, fabs, floor, sin, sqrt
from libc.stdlib cimport free, malloc, realloc

cdef enum:
    STEPS = 32  # of the kernel's table, in one smoothing length
    ROW = STEPS + 1

cdef double NOISE = 1e-14  # of a difference of the table's values


cdef struct Particle:
    double centre[3]
    double h
    double mass


cdef struct Plane:  # a plane across one axis, as a place in the table
    int index
    double below, above


cdef inline double spline(double q) noexcept nogil:
    cdef double outer = 1 - q, inner = 0.5 - q
    outer, inner = (outer + fabs(outer)) / 2, (inner + fabs(inner)) / 2  # their positive parts, without a branch
    return 2 * outer * outer * outer - 8 * inner * inner * inner


cdef inline Plane plane_at(double offset, double h) noexcept nogil:
    cdef double place = min(fabs(offset) / h, 1.0) * STEPS, sign = -1 if offset < 0 else 1
    cdef Plane plane
    plane.index = min(<int>place, STEPS - 1)
    plane.above = sign * (place - plane.index)
    plane.below = sign - plane.above
    return plane


cdef inline void corner_masses(
    const double* table, Plane x, Plane y, const Plane* z, int count, double* out
) noexcept nogil:
    """The kernel's signed mass between its centre and the corners where x and y meet each of the planes z."""
    cdef const double* row = table + (x.index * ROW + y.index) * ROW
    cdef const double* at
    cdef double a = x.below * y.below, b = x.below * y.above, c = x.above * y.below, d = x.above * y.above
    cdef int k
    for k in range(count):
        at = row + z[k].index
        out[k] = (
            z[k].below * (a * at[0] + b * at[ROW] + c * at[ROW * ROW] + d * at[ROW * ROW + ROW])
            + z[k].above * (a * at[1] + b * at[ROW + 1] + c * at[ROW * ROW + 1] + d * at[ROW * ROW + ROW + 1])
        )


cdef inline int cell_at(const double* edges, int cells, double origin, double offset) noexcept nogil:
    """The cell that holds origin + offset: -1 below all, `cells` above. An offset may be too small to add."""
    cdef int low = -1, high = cells + 1, middle
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] - origin <= offset:
            low = middle
        else:
            high = middle
    return low


cdef const Particle* as_particles(const double[:, ::1] rows) except? NULL:
    if rows.shape[1] != 5:
        raise ValueError("a particle has five values")
    return <const Particle*>&rows[0, 0] if rows.shape[0] else NULL


cdef class Kernel:
    """The kernel's mass between its centre and any corner. Its differences give the mass in a box.

    Interpolating it linearly amounts to a kernel that is constant in cubes of h / 32, so that the masses of boxes
    that fill space are never negative and add up to one.
    """

    cdef double[:, :, ::1] table

    def __init__(self):
        offsets = (np.arange(STEPS)[:, None] + 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)).ravel() / STEPS
        q = np.sqrt(np.add.outer(np.add.outer(offsets**2, offsets**2), offsets**2))
        values = np.maximum(1 - q, 0) ** 3 - 4 * np.maximum(0.5 - q, 0) ** 3
        sums = values.reshape((STEPS, 2) * 3).sum(axis=(1, 3, 5)).cumsum(0).cumsum(1).cumsum(2)
        self.table = np.pad(sums / (8 * sums.max()), (1, 0))


include "deposit_structured.pxi"
include "deposit_tree.pxi"


def cube_means(const double[:, :, ::1] values, const double[:, ::1] lower, const double[:, ::1] upper):
    """Rows with the mean, least and greatest value of a cube in boxes (3, n), which are in units of its cells."""
    if lower.shape[0] != 3 or upper.shape[0] != 3 or lower.shape[1] != upper.shape[1]:
        raise ValueError("the corners must have shape (3, n)")
    result = np.zeros((3, lower.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t box, axis, i, j, k
    cdef Py_ssize_t first[3]
    cdef Py_ssize_t stop[3]
    cdef double total, least, greatest, area, value, volume, size
    with nogil:
        for box in range(lower.shape[1]):
            total, least, greatest, volume = 0, 1e308, 0, 1
            for axis in range(3):
                size = values.shape[axis]
                first[axis] = <Py_ssize_t>min(max(floor(lower[axis, box]), 0.0), size)
                stop[axis] = <Py_ssize_t>min(max(ceil(upper[axis, box]), 0.0), size)
                volume *= upper[axis, box] - lower[axis, box]
                if lower[axis, box] < 0 or upper[axis, box] > size:
                    least = 0
            for i in range(first[0], stop[0]):
                for j in range(first[1], stop[1]):
                    area = overlap(i, lower[0, box], upper[0, box]) * overlap(j, lower[1, box], upper[1, box])
                    for k in range(first[2], stop[2]):
                        value = values[i, j, k]
                        total += value * area * overlap(k, lower[2, box], upper[2, box])
                        least, greatest = min(least, value), max(greatest, value)
            if total > 0:
                out[0, box], out[1, box], out[2, box] = total / volume, least, greatest
    return result


cdef inline double overlap(Py_ssize_t cell, double lower, double upper) noexcept nogil:
    return min(cell + 1.0, upper) - max(<double>cell, lower)
