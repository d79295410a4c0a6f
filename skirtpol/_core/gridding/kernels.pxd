# The shapes of smoothing kernels, numbered as in geometry/kernels.py.

from libc.math cimport exp, fabs


cdef enum:
    CUBIC, QUARTIC, UNIFORM, GAUSSIAN


cdef inline double spline(double q) noexcept nogil:
    cdef double outer = 1 - q, inner = 0.5 - q
    outer, inner = (outer + fabs(outer)) / 2, (inner + fabs(inner)) / 2  # their positive parts, without a branch
    return 2 * outer * outer * outer - 8 * inner * inner * inner


cdef inline double fourth_power(double x) noexcept nogil:
    """Of the positive part."""
    x = (x + fabs(x)) / 2
    return x * x * x * x


cdef inline double profile(int shape, double q) noexcept nogil:
    """At q smoothing lengths from the centre. Each shape ends at q = 1, and its integral is π / 8."""
    if shape == CUBIC:
        return spline(q)
    if shape == QUARTIC:
        return 15625.0 / 4096 * (fourth_power(1 - q) - 5 * fourth_power(0.6 - q) + 10 * fourth_power(0.2 - q))
    if q >= 1:
        return 0
    return 3.0 / 32 if shape == UNIFORM else 1.008490749 * exp(-5.85836755 * q * q)
