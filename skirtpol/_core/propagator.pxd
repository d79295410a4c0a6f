from skirtpol._core.history cimport History, Point
from skirtpol._core.optics.stokes cimport Stokes, Vector
from skirtpol._core.photon_package cimport Package


cdef class Propagator:
    cdef void emit(self, History* history) noexcept nogil
    cdef void finish_emission(self, History* history) noexcept nogil
    cdef void trace(self, History* history, double cut) noexcept nogil
    cdef void finish_peel_off(self, History* history) noexcept nogil
    cdef void arrive(self, History* history, Point* point) noexcept nogil
    cdef void scatter(self, History* history, Package* package, int medium) noexcept nogil
    cdef Stokes scattered_into(
        self, History* history, const Package* incoming, int medium, Vector direction, Vector* plane
    ) noexcept nogil
