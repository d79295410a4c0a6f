# The media on their grid, and a package's path through them.

from libc.stdint cimport uint16_t

from skirtpol._core.dust_grid cimport Grid
from skirtpol._core.photon_package cimport PhaseTable, PhotonPackage
from skirtpol._core.sampling.random cimport Random
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.scoring.tally cimport Ledger


cdef struct Media:
    # The media at one wavelength. Opacities are per unit of `density` and of length.
    const Grid* grid
    int count
    const float* density  # [cell][medium]
    const double* extinction
    const double* scattering
    const PhaseTable* phases


cdef struct Importance:
    float peel  # what light that is scattered here is worth to the images
    float onward  # what a package that leaves a scattering here is worth
    float faint  # how much of the zone is seen in pixels too faint to earn points by their worth


cdef struct Zoning:
    const uint16_t* zones  # of each cell; NULL for a single zone
    const Importance* importance


cdef struct Segment:
    double start
    double length
    double depth
    double taken  # 1 - exp(-depth)
    double scattered  # fraction of the package's weight
    int cell
    int zone


cdef struct Path:
    const Importance* importance
    Segment* segments  # those that scatter light
    int count
    int capacity
    double scattered  # fractions of the package's weight
    double absorbed
    double escaped
    double peel_worth  # Σ scattered × importance
    double onward_worth
    double faint_length  # Σ length × importance
    long long steps
    bint lost
    bint out_of_memory


cdef struct Spread:
    # The expected number of points in a segment: scattered × (peel × its importance + onward × its importance + even)
    # + faint × its importance × length.
    double peel
    double onward
    double even
    double faint


cdef enum:
    MOST_POINTS = 512


cdef struct Point:
    Vector position
    double weight
    int zone
    int medium


cdef void trace_path(
    const Media* media, Zoning zoning, const PhotonPackage* package, double cut, Random* random, Path* path,
    Ledger* ledger, int field_slot,
) noexcept nogil
cdef int place_points(
    const Media* media, const PhotonPackage* package, const Path* path, Spread spread, Random* random, Point* points
) noexcept nogil


cdef class MediumCore:
    cdef Media* at_wavelength
    cdef PhaseTable* tables
    cdef readonly int wavelengths
    cdef readonly int count
    cdef readonly Py_ssize_t cells
    cdef object owned
