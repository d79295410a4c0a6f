# The media on their grid, and a package's path through them.

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint16_t

from skirtpol._core.dust_grid cimport Grid
from skirtpol._core.optics.mueller_table cimport PhaseTable
from skirtpol._core.optics.stokes cimport Vector, combine, dot
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.random cimport Random


cdef struct Ball:
    Vector centre
    double radius


cdef struct Media:
    # The media at one wavelength. Opacities are per unit of `density` and of length.
    const Grid* grid
    int count
    const float* density  # [cell][medium]
    const double* extinction
    const double* scattering
    const PhaseTable* phases
    int node  # the number of that wavelength
    const Ball* stars  # those that are opaque
    int star_count


cdef struct Segment:
    double start
    double length
    double depth
    double taken  # 1 - exp(-depth)
    double entering  # fractions of the package's weight
    double scattered
    int cell  # -1 in a hole of the grid
    # Left to the sampling plan:
    int zone
    double peel  # the importance of light that is scattered here, for the images
    double onward  # and for all that follows
    double tilt  # points favour the far end by the factor exp(tilt); it must be below the depth
    double faint  # the length that is seen in pixels too faint to earn points by their importance
    double before, expected  # the points up to its start, and in it


cdef struct Path:
    Segment* segments
    int count
    int capacity
    double scattered  # fractions of the package's weight
    double absorbed
    double escaped
    const uint16_t* zone_of  # NULL, or the zones of the cells: those are fetched early, as the plan will ask for them
    long long work  # in cells crossed, or their equivalent; it adds up over paths
    bint lost
    bint out_of_memory


cdef bint make_room(Path* path) noexcept nogil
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


cdef inline double distance_to_star(const Media* media, Vector position, Vector direction) noexcept nogil:
    """How far a ray gets before an opaque star stops it. A ray that leaves a star's surface is not stopped by it."""
    cdef const Ball* star
    cdef Vector way, aside
    cdef double ahead, chord, nearest = INFINITY
    for star in media.stars[:media.star_count]:
        way = combine(1, star.centre, -1, position)
        ahead = dot(way, direction)
        aside = combine(1, way, -ahead, direction)
        chord = star.radius * star.radius - dot(aside, aside)
        if chord > 0 and (ahead > 0 or dot(way, way) < 0.999 * star.radius * star.radius):
            nearest = min(nearest, max(ahead - sqrt(chord), 0.0))
    return nearest
