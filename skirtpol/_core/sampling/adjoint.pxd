from skirtpol._core.optics.stokes cimport Vector


cdef class Mesh:
    cdef int coordinates
    cdef const double[:, ::1] edges
    cdef int counts[3]
    cdef double[:, ::1] values

    cdef double look_up(self, Vector position, double* second) noexcept nogil
    cdef Vector gradient(self, Vector position) noexcept nogil
