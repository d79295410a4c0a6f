from libc.stdint cimport uint16_t

from skirtpol._core.sampling.guides cimport Guide


cdef struct Zone:
    float peel  # the importance of light that is scattered here, for the images
    float onward  # the importance of a package that leaves a scattering here
    float faint  # how much of the zone is seen in pixels too faint to earn points by their importance
    uint16_t small_region
    uint16_t large_region


cdef class ImportanceMap:
    cdef const uint16_t[::1] zone_of
    cdef const Zone[::1] zones
    cdef const Guide[::1] guides
