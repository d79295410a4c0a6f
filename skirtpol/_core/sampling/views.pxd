from libc.stdint cimport uint16_t

from skirtpol._core.history cimport History
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.peel_off_instrument cimport Pattern
from skirtpol._core.sampling.aim cimport Aim


cdef enum:
    MOST_VIEWS = 32


cdef class Views:
    cdef Pattern pattern
    cdef Aim aim
    cdef bint axisymmetric
    cdef int flip_count
    cdef Vector flips[8]
    cdef const uint16_t[::1] zones
    cdef const uint16_t[:, ::1] flipped_zones

    cdef void peel_off(self, History* history) noexcept nogil
    cdef void peel_off_emission(self, History* history, bint from_surface) noexcept nogil
