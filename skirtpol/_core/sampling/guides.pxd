# Bands of direction from which a pilot has seen most come back, such as the plane of a thin disk.

from libc.math cimport copysign, fabs, sqrt

from skirtpol._core.optics.stokes cimport Vector, vector
from skirtpol._core.sampling.random cimport Random, random_angle, uniform


cdef enum:
    BANDS = 32  # of the direction's z component; narrow near the equator


cdef struct Guide:
    double share  # of the directions that are drawn from the bands, and not from the phase function
    double cumulative[BANDS + 1]


cdef inline int band_of(double z) noexcept nogil:
    return min(<int> ((BANDS // 2) * (1 + copysign(sqrt(min(fabs(z), 1.0)), z))), BANDS - 1)


cdef inline double band_edge(int band) noexcept nogil:
    cdef double root = band / <double> (BANDS // 2) - 1
    return root * fabs(root)


cdef inline Vector draw_from_bands(const Guide* guide, Random* random) noexcept nogil:
    cdef double u = uniform(random), cosine, sine
    cdef int band = 0
    while band < BANDS - 1 and guide.cumulative[band + 1] < u:
        band += 1
    cdef double z = band_edge(band) + uniform(random) * (band_edge(band + 1) - band_edge(band))
    random_angle(random, &cosine, &sine)
    return vector(sqrt(1 - z * z) * cosine, sqrt(1 - z * z) * sine, z)


cdef inline double band_density(const Guide* guide, Vector direction) noexcept nogil:
    """1 for isotropy."""
    cdef int band = band_of(direction.z)
    return 2 * (guide.cumulative[band + 1] - guide.cumulative[band]) / (band_edge(band + 1) - band_edge(band))
