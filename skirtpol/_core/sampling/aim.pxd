from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.sampling.random cimport Random


cdef struct Twin:
    # A map under which the model is unchanged: a reversal of axes, then a turn about z.
    int flip
    double cosine
    double sine
    double weight


cdef class Aim:
    cdef const double[:, :, ::1] targets
    cdef bint axisymmetric
    cdef double strength, width, decades
    cdef double packets  # the share of new packets that is aimed
    cdef double copies  # the chance of an aimed copy at each scattering

    cdef double about(self, int frame, int flip, Vector direction, double* typical) noexcept nogil
    cdef double towards(self, int frame, Vector direction) noexcept nogil
    cdef double density(self, Vector direction) noexcept nogil
    cdef Vector draw(self, Random* random) noexcept nogil
    cdef void choose_twin(self, Vector direction, double density, double u, Random* random, Twin* twin) noexcept nogil
