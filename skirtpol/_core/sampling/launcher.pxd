# Launching the packets of a batch: which wavelength and source, where, and in which direction.

from libc.stdint cimport uint32_t, uint64_t

from skirtpol._core.optics.stokes cimport Stokes, Vector
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.emitter cimport Emitter
from skirtpol._core.sampling.random cimport Random


cdef enum:
    DIMENSIONS = 5  # three for the position, then cos θ and φ of the direction
    MAP_BINS = 256
    PILOT_BINS = 32


cdef struct Source:
    const Emitter* emitter
    bint is_point
    bint is_surface
    bint is_beam
    Vector position  # of a point, or of the centre of a star
    double radius
    Vector direction
    Vector normal
    Stokes stokes


cdef struct Batch:
    uint64_t key
    long long first  # number of the first packet
    long long count
    uint32_t scrambles[DIMENSIONS - 1][2]


cdef struct Birth:
    const Batch* batch
    long long index  # in the batch
    int row  # of the strata
    int wavelength  # of the results: a single one, or a band
    int node  # the packet's own wavelength, among those of the optics
    int source
    double weight  # for the choice of all three
    double remainder  # of the number that chose them
    double element  # the number that chose the particle or cell of the source
    double direction_weight  # the part of the weight that undoes the maps of direction
    int bins[DIMENSIONS]  # where in each map the packet was drawn


cdef Batch make_batch(uint64_t key, long long first, long long count) noexcept nogil


cdef class Spectra:
    cdef const int[::1] starts
    cdef const int[::1] nodes
    cdef const double[:, ::1] ends
    cdef const double[:, ::1] weights

    cdef void choose(self, Birth* birth) noexcept nogil


cdef class Strata:
    cdef Spectra spectra
    cdef const double[::1] cumulative
    cdef const double[::1] weights
    cdef const int[::1] wavelengths
    cdef int sources

    cdef void choose(self, const Batch* batch, long long index, Random* random, Birth* birth) noexcept nogil


cdef class Launcher:
    cdef Source* sources
    cdef const double[:, :, ::1] maps
    cdef bint mapped
    cdef readonly tuple emissions

    cdef void launch(self, Birth* birth, bint needs_direction, Random* random, Package* package) noexcept nogil
    cdef double redirect(self, const Birth* birth, Vector direction, Random* random, Package* package) noexcept nogil
