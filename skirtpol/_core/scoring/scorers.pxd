from skirtpol._core.history cimport History


cdef class Scorer:
    cdef readonly int first, slots

    cdef void score_path(self, History* history) noexcept nogil
    cdef void score_packet(self, History* history) noexcept nogil


cdef class Scorers(Scorer):
    cdef tuple members
    cdef void* items[8]
    cdef int count
