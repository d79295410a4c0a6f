# Finding a value among the edges of an axis.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from skirtpol._core.grids.doubles cimport bits, greater, lesser


# Rising edges of one coordinate, with a guide table to find a value among them.
cdef struct Axis:
    const double* edges
    const double* azimuths  # of meridian walls, whose `edges` are in quarter turns
    const double* cosines
    const double* sines
    const int* guide        # by bucket: the lowest cell that a value in it can have
    double pivot            # buckets widen in proportion to |value - pivot| + softening
    double softening
    int shift
    int count               # cells
    int stride              # of the cell number
    double top              # the last value below the last edge


cdef inline int64_t bucket(const Axis* axis, double value) noexcept nogil:
    """A rising function of the value: linear near the pivot and logarithmic, like a double's bits, away from it."""
    cdef double offset = value - axis.pivot + 0.0
    cdef int64_t distance = (bits(fabs(offset) + axis.softening) - bits(axis.softening)) >> axis.shift
    return distance ^ (bits(offset) >> 63)


cdef inline int find(const Axis* axis, double value) noexcept nogil:
    """The cell that holds the value, or the nearest one. An edge belongs to the cell above it."""
    value = lesser(greater(value, axis.edges[0]), axis.top)
    cdef const int* guide = axis.guide + bucket(axis, value)
    cdef int low = guide[0], high, middle
    low += value >= axis.edges[low + 1]
    if value >= axis.edges[low + 1]:
        high = guide[1]
        while low < high:
            middle = (low + high + 1) >> 1
            if value >= axis.edges[middle]:
                low = middle
            else:
                high = middle - 1
    return low


cdef inline bint covers(const Axis* axis, double value) noexcept nogil:
    return axis.edges[0] <= value <= axis.edges[axis.count]


cdef inline double between_edges(const Axis* axis, int cell, double fraction) noexcept nogil:
    """A value in a cell of the grid."""
    cdef const double* edges = axis.edges + cell // axis.stride % axis.count
    return edges[0] + fraction * (edges[1] - edges[0])
