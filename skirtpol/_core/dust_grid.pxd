from libc.math cimport fabs
from libc.stdint cimport int64_t

from skirtpol._core.grids.doubles cimport STILL, greater, lesser


cdef struct Ray:
    const Grid* grid
    double position[3]
    double direction[3]
    double entry        # the stretch that is being walked, as distances from the position
    double exit

# Each kind of grid fills in the functions, which do what those of the same names below do.
cdef struct Grid:
    bint (*start)(Ray* ray) noexcept nogil  # narrows the stretch to the grid, and tells whether any is left
    int (*advance)(Ray* ray, int* cells, double* ends, int capacity) noexcept nogil
    int (*locate)(const Grid* grid, const double* position) noexcept nogil  # of a position in the box
    void (*point_in_cell)(const Grid* grid, int cell, const double* u, double* position) noexcept nogil
    # NULL, unless the kind has a quicker way than walking each ray.
    int (*optical_depths)(const Grid* grid, const float* density, const double* opacity, int media,
                          const double* direction, const double* positions, int count, double limit,
                          double* depths) noexcept nogil
    const void* cells   # the kind's own description of them
    int cell_count
    bint simd
    double lower[3]     # bounding box
    double upper[3]

# It points into itself: do not copy it.
cdef struct Walk:
    double start        # distance from the origin of the ray at which the first segment begins
    bint lost           # the position or direction was not usable
    bint hits
    Ray ray
    int64_t room[704]   # a kind keeps its place in a struct that begins with the ray and may reach into this


cdef class DustGrid:
    cdef Grid grid
    cdef list arrays

    cdef set_up(self, lower, upper, const void* cells, size_t walk_size, bint simd)


cdef void start_walk(Walk* walk, const Grid* grid, const double* position, const double* direction) noexcept nogil

cdef int locate(const Grid* grid, const double* position) noexcept nogil

# For parallel rays from positions[3*i..] to infinity, the sum of opacity[m] * density[cell*media + m] * length.
# A sum may stop once it is past `limit`. Returns the number of rays lost.
cdef int optical_depths(const Grid* grid, const float* density, const double* opacity, int media,
                        const double* direction, const double* positions, int count, double limit,
                        double* depths) noexcept nogil


cdef inline int advance(Walk* walk, int* cells, double* ends, int capacity) noexcept nogil:
    """The next contiguous segments: the cell (-1 in a hole) and the distance from the ray's origin to the end.

    Segments may have zero length. Returns fewer than `capacity` only when the ray has left.
    """
    return walk.ray.grid.advance(&walk.ray, cells, ends, capacity) if walk.hits else 0


cdef inline void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    """Uniform in the cell for uniform u[0..2]. In a 2D grid the azimuth is 2π u[2]."""
    grid.point_in_cell(grid, cell, u, position)


cdef inline double along(const Ray* ray, int coordinate, double distance) noexcept nogil:
    return ray.position[coordinate] + distance * ray.direction[coordinate]


cdef inline void clip_to_slab(Ray* ray, int coordinate) noexcept nogil:
    """Narrow the stretch to the bounding box along one Cartesian coordinate."""
    cdef double origin = ray.position[coordinate], rate = ray.direction[coordinate]
    cdef double below = ray.grid.lower[coordinate] - origin, above = ray.grid.upper[coordinate] - origin
    if fabs(rate) > STILL:
        rate = 1 / rate
        ray.entry = greater(lesser(below * rate, above * rate), ray.entry)
        ray.exit = lesser(greater(below * rate, above * rate), ray.exit)
    elif below > 0 or above < 0:
        ray.exit = 0


cdef inline bint clip_to_box(Ray* ray) noexcept nogil:
    clip_to_slab(ray, 0)
    clip_to_slab(ray, 1)
    clip_to_slab(ray, 2)
    return ray.exit > ray.entry
