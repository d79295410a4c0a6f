# The media on their grid, and a package's path through them.

from skirtpol._core.dust_grid cimport Grid
from skirtpol._core.optics.mueller_table cimport PhaseTable
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.random cimport Random


cdef struct Media:
    # The media at one wavelength. Opacities are per unit of `density` and of length.
    const Grid* grid
    int count
    const float* density  # [cell][medium]
    const double* extinction
    const double* scattering
    const PhaseTable* phases


cdef struct Segment:
    double start
    double length
    double depth
    double taken  # 1 - exp(-depth)
    double entering  # fractions of the package's weight
    double scattered
    int cell  # -1 in a hole of the grid
    int zone  # left to the sampling plan


cdef struct Path:
    Segment* segments
    int count
    int capacity
    double scattered  # fractions of the package's weight
    double absorbed
    double escaped
    int cells_walked
    bint lost
    bint out_of_memory


cdef void trace_path(const Media* media, const Package* package, double cut, Random* random, Path* path) noexcept nogil
cdef int choose_medium(const Media* media, int cell, Random* random) noexcept nogil
cdef double optical_depth(const Media* media, Vector position, Vector direction) noexcept nogil


cdef class MediumSystem:
    cdef Media* at_wavelength
    cdef PhaseTable* tables
    cdef readonly int wavelengths
    cdef readonly int count
    cdef readonly Py_ssize_t cells
    cdef object owned
