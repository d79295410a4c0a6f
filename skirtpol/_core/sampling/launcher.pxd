# Launching the packets of a batch: which wavelength and source, where, and in which direction.

from libc.stdint cimport uint32_t, uint64_t

from skirtpol._core.sampling.emitter cimport Emitter
from skirtpol._core.photon_package cimport PhotonPackage
from skirtpol._core.sampling.random cimport Random
from skirtpol._core.optics.stokes cimport Stokes, Vector


cdef enum:
    DIMENSIONS = 5  # three for the position, then cos θ and φ of the direction
    MAP_BINS = 256
    PILOT_BINS = 32

    ISOTROPIC = 0
    SURFACE = 1
    BEAM = 2


cdef struct Source:
    const Emitter* emitter
    int pattern
    bint is_point
    Vector position
    Vector direction
    Vector normal
    Stokes stokes


cdef struct Launcher:
    const Source* sources
    int source_count
    int strata  # [wavelength][source]
    const double* cumulative
    const double* weights
    const double* maps  # [source][dimension][MAP_BINS + 1]; NULL for plain random numbers
    uint32_t sobol[DIMENSIONS - 1][3][256]  # bit-reversed, for each byte of a packet's index


cdef struct Batch:
    uint64_t key
    long long first  # number of the first packet
    long long count
    uint32_t scrambles[DIMENSIONS - 1][2]


cdef struct Birth:
    int wavelength
    int source
    Vector surface  # the normal of a star's
    int bins[DIMENSIONS]  # where in each map the packet was drawn


cdef Batch make_batch(uint64_t key, long long first, long long count) noexcept nogil
cdef int launch(
    const Launcher* launcher, const Batch* batch, long long index, bint needs_direction, Random* random,
    PhotonPackage* package, Birth* birth,
) noexcept nogil


cdef class LauncherCore:
    cdef Launcher launcher
    cdef Source* sources
    cdef readonly int wavelengths
    cdef object owned
