from libc.math cimport copysign, fabs, sqrt

from skirtpol._core.optics.stokes cimport Vector, dot


cdef enum:
    ACROSS = 64
    ALONG = 16


cdef struct Window:
    # Takes the grid's box to ±1 along north, east and the line of sight.
    Vector axes[3]
    double middles[3]


cdef class Forecast:
    cdef Window* windows
    cdef float[:, :, :, :, ::1] ratios


cdef inline int bin_of(const Window* window, int axis, Vector position, int bins) noexcept nogil:
    """Bins narrow towards the middle, where most models have their light."""
    cdef double t = dot(window.axes[axis], position) - window.middles[axis]
    return <int> (0.5 * bins * (1 + copysign(sqrt(min(fabs(t), 0.999)), t)))


cdef inline const float* ratios_at(const Window* window, const float* ratios, Vector position) noexcept nogil:
    cdef int line = bin_of(window, 0, position, ACROSS) * ACROSS + bin_of(window, 1, position, ACROSS)
    return ratios + 3 * (line * ALONG + bin_of(window, 2, position, ALONG))
