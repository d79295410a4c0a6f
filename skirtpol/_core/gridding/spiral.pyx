"""The pattern of spiral arms. NumPy's arctan2 and cos would take most of the time of gridding a spiral galaxy."""

from libc.math cimport log, pow, sqrt

from skirtpol._core.sampling.emitter cimport place

import numpy as np


cdef inline double power(double base, double exponent) noexcept nogil:
    cdef int bits = <int>exponent
    cdef double result = 1
    if bits != exponent:
        return pow(base, exponent)
    while bits:
        if bits & 1:
            result *= base
        base *= base
        bits >>= 1
    return result


def arm_pattern(const double[::1] x, const double[::1] y, int arms, double winding, double start, double index,
                double floor, double height):
    """floor + height cos^(2 index)(arms (φ - crest) / 2), where crest = winding ln R + start, in turns; 1 at R = 0."""
    if x.shape[0] != y.shape[0]:
        raise ValueError("x and y must have the same length")
    result = np.ones(x.shape[0])
    cdef double[::1] pattern = result
    cdef double crest[2]
    cdef double squared, cosine, previous, current
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            squared = x[i] * x[i] + y[i] * y[i]
            if squared == 0:
                continue
            place(1 / sqrt(squared), 0.5 * winding * log(squared) + start, crest)
            cosine = x[i] * crest[0] + y[i] * crest[1]
            previous, current = 1, cosine
            for _ in range(arms - 1):  # Chebyshev's recurrence for the cosine of a multiple angle
                previous, current = current, 2 * cosine * current - previous
            pattern[i] = floor + height * power(max(0.5 + 0.5 * current, 0.0), index)
    return result
