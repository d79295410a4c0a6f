from libc.math cimport sqrt

from skirtpol._core.history cimport History
from skirtpol._core.medium_system cimport Media
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.photon_package cimport Package


cdef struct Bulk:
    # How dust acts on light over many scatterings. All are per unit length, and add over media.
    double absorption
    double resistance  # deep light fades as exp(-sqrt(absorption × resistance) × distance)
    double transport  # extinction less the scattering that goes on ahead
    double extinction
    double scattering


cdef class Diffusion:
    cdef const Bulk[:, ::1] media
    cdef bint allowed

    cdef bint step(self, History* history, Package* package, int cell, Vector pull) noexcept nogil
    cdef double clearance(self, History* history, Vector position, const Bulk* here, double most) noexcept nogil
    cdef double reach(self, const Media* media, Vector start, Vector way, const Bulk* here, double most) noexcept nogil
    cdef double fly(self, const Media* media, Package* package, double depth) noexcept nogil


cdef inline Bulk bulk_of(const Bulk* each, const Media* media, int cell) noexcept nogil:
    cdef Bulk total = Bulk(0, 0, 0, 0, 0)
    cdef double density
    cdef int medium
    for medium in range(media.count if cell >= 0 else 0):
        density = media.density[<Py_ssize_t> cell * media.count + medium]
        total.absorption += density * each[medium].absorption
        total.resistance += density * each[medium].resistance
        total.transport += density * each[medium].transport
        total.extinction += density * each[medium].extinction
        total.scattering += density * each[medium].scattering
    return total


cdef inline double fading(const Bulk* bulk) noexcept nogil:
    return sqrt(bulk.absorption * bulk.resistance)
