# Comparing and rounding doubles.

from libc.stdint cimport int64_t
from libc.string cimport memcpy


cdef extern from "grid_simd.h":
    const int64_t TAG_MASK
    const double EARLIEST, TINY, STILL, FARTHEST


cdef inline int64_t bits(double value) noexcept nogil:
    """Doubles that are not negative have the order of their bits, and integers compare sooner."""
    cdef int64_t result
    memcpy(&result, &value, 8)
    return result


cdef inline double from_bits(int64_t value) noexcept nogil:
    cdef double result
    memcpy(&result, &value, 8)
    return result


cdef inline double lesser(double a, double b) noexcept nogil:
    """b if either is NaN."""
    return a if a < b else b


cdef inline double greater(double a, double b) noexcept nogil:
    """b if either is NaN."""
    return a if a > b else b


cdef inline double tagged(double distance, int64_t tag) noexcept nogil:
    return from_bits(bits(distance) & ~TAG_MASK | tag)


cdef inline double as_reported(double distance) noexcept nogil:
    """A distance after the rounding that makes room for a tag in its lowest bits."""
    return tagged(greater(distance, EARLIEST), 0) - EARLIEST
