from libc.math cimport fabs


cdef extern from *:
    const double NOISE "1e-14"  # of a difference of the table's values

cdef enum:
    STEPS = 32  # of the kernel's table, in one smoothing length
    ROW = STEPS + 1


cdef struct Particle:
    double centre[3]
    double h
    double mass


cdef struct Plane:  # a plane across one axis, as a place in the table
    int index
    double below, above


cdef class Kernel:
    cdef double[:, :, ::1] table


cdef class Pieces:
    cdef const double[::1] edges
    cdef int cells, count
    cdef int[::1] cell  # -1 outside the grid
    cdef double[::1] offset, width  # of the middle from the particle's coordinate; the length

    cdef void cover(self, double origin, double low, double high, double step) noexcept nogil
    cdef void cover_azimuths(self, const Particle* p, double from_axis, double step) noexcept nogil


# A kind of grid with rings fills in the methods. From a particle at the radius R, the point at the radius r in piece j
# of the second axis has the squared distance (r - R)² + r R bends[j] + lifts[j] + r sines[j] from_axis chord², for the
# chord of the unit circle between their azimuths.
cdef class SectorDeposit:
    cdef Pieces second
    cdef double[::1] bends, lifts, sines

    cdef double radius(self, const Particle* p, double from_axis) noexcept nogil
    cdef double shell(self, double radius, double width) noexcept nogil  # volume for unit widths of the other axes
    cdef void cover_second(self, const Particle* p, double radius, double from_axis, double step) noexcept nogil


cdef const Particle* as_particles(const double[:, ::1] rows) except? NULL


cdef inline Plane plane_at(double offset, double h) noexcept nogil:
    cdef double place = min(fabs(offset) / h, 1.0) * STEPS, sign = -1 if offset < 0 else 1
    cdef Plane plane
    plane.index = min(<int>place, STEPS - 1)
    plane.above = sign * (place - plane.index)
    plane.below = sign - plane.above
    return plane


cdef inline void corner_masses(
    const double* table, Plane x, Plane y, const Plane* z, int count, double* out
) noexcept nogil:
    """The kernel's signed mass between its centre and the corners where x and y meet each of the planes z."""
    cdef const double* row = table + (x.index * ROW + y.index) * ROW
    cdef const double* at
    cdef double a = x.below * y.below, b = x.below * y.above, c = x.above * y.below, d = x.above * y.above
    cdef int k
    for k in range(count):
        at = row + z[k].index
        out[k] = (
            z[k].below * (a * at[0] + b * at[ROW] + c * at[ROW * ROW] + d * at[ROW * ROW + ROW])
            + z[k].above * (a * at[1] + b * at[ROW + 1] + c * at[ROW * ROW + 1] + d * at[ROW * ROW + ROW + 1])
        )


cdef inline double rise(const double* corner, int width) noexcept nogil:
    return (corner[width + 1] - corner[width]) - (corner[1] - corner[0])
