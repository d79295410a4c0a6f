from libc.stdint cimport int64_t, uint32_t


cdef extern from "grid_lattice.h":
    ctypedef struct Lattice:
        double lower[3]
        double upper[3]
        double unit[3]
        double per_unit[3]
        int counts[3]

    ctypedef struct LatticeRay:
        double origin[3]
        double rate[3]
        double inverse[3]
        int mirror[3]
        int index[3]

    ctypedef struct Tree:
        const uint32_t* table
        const uint32_t* children
        const int* centres
        int depth
        int table_level


cdef enum Kind:
    CUBOIDAL
    CYLINDRICAL
    SPHERICAL
    OCTREE

cdef enum:
    CHUNK = 64          # crossings computed at a time
    BUFFER = 200        # three chunks, and room for vector stores to overrun


# Rising edges of one coordinate, with a guide table to find a value among them.
cdef struct Axis:
    const double* edges
    const double* azimuths  # of meridian walls, whose `edges` are in quarter turns
    const double* cosines
    const double* sines
    const int* guide        # by bucket: the lowest cell that a value in it can have
    double pivot            # buckets widen in proportion to |value - pivot| + softening
    double softening
    int shift
    int count               # cells
    int stride              # of the cell number
    double top              # the last value below the last edge

cdef struct Grid:
    Kind kind
    int cell_count
    bint simd
    double lower[3]     # bounding box
    double upper[3]
    Axis axes[3]        # x, y, z | R², z, azimuth | r², -cos θ, azimuth
    Lattice lattice     # all zero unless the grid is an octree or has equal cuboids
    Tree tree
    int64_t reserved[13]


# Walls of one axis that a ray crosses in a row, all up or all down.
cdef struct Leg:
    int wall    # the next one
    int step
    int count

# The crossings of the walls of one axis, in order of distance.
cdef struct Stream:
    double* tail            # where the next key goes
    double latest           # no key may come before this
    int pending             # keys still to be written, counting one for the exit
    Leg legs[3]
    double terms[4]         # of the equation for the distance to a wall
    double keys[BUFFER]

# It points into itself: do not copy it.
cdef struct Walk:
    double start        # distance from the origin of the ray at which the first segment begins
    bint lost           # the position or direction was not usable
    const Grid* grid
    double position[3]
    double direction[3]
    int remaining       # segments left in this stretch of the ray
    double entry        # the stretch
    double exit
    double next_entry   # the stretch beyond the central hole, if next_exit > next_entry
    double next_exit
    int cell            # of the next segment
    int jumps[8]        # of the cell number, by a key's tag
    const double* heads[3]
    LatticeRay ray
    Stream streams[3]
    int64_t reserved[49]


cdef class GridCore:
    cdef Grid grid
    cdef list arrays


cdef void start_walk(Walk* walk, const Grid* grid, const double* position, const double* direction) noexcept nogil

# The next contiguous segments: the cell (-1 in a hole) and the distance from the ray's origin to the segment's end.
# Segments may have zero length. Returns fewer than `capacity` only when the ray has left.
cdef int advance(Walk* walk, int* cells, double* ends, int capacity) noexcept nogil

cdef int locate(const Grid* grid, const double* position) noexcept nogil

# Uniform in the cell for uniform u[0..2]. In a 2D grid the azimuth is 2π u[2].
cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil

# For parallel rays from positions[3*i..] to infinity, the sum of opacity[m] * density[cell*media + m] * length.
# A sum may stop once it is past `limit`. Returns the number of rays lost.
cdef int optical_depths(const Grid* grid, const float* density, const double* opacity, int media,
                        const double* direction, const double* positions, int count, double limit,
                        double* depths) noexcept nogil
