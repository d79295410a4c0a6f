# What cylindrical and spherical grids share: a first axis of radii around a hole, and a third of azimuths.

from libc.math cimport cos, fabs, sin, sqrt

from skirtpol._core.dust_grid cimport Grid
from skirtpol._core.grids.axis cimport Axis, covers, find
from skirtpol._core.grids.doubles cimport STILL, TINY, as_reported, greater, lesser
from skirtpol._core.grids.streams cimport (
    MERIDIAN, ROUND, Shape, Stream, Streams, merge_streams, open_stream, open_turning, set_leg,
)


cdef inline void clip_to_radii(Streams* walk) noexcept nogil:
    """Narrow the stretch to the outer wall of the first axis, and cut it in two if it passes through the hole."""
    cdef const Axis* axis = &walk.axes[0]
    cdef const double* terms = walk.streams[0].terms
    cdef double half = sqrt(greater(axis.edges[axis.count] - terms[1], 0) * terms[2])
    walk.ray.entry = greater(terms[0] - half, walk.ray.entry)
    walk.ray.exit = lesser(terms[0] + half, walk.ray.exit)
    if terms[1] < axis.edges[0]:
        half = sqrt((axis.edges[0] - terms[1]) * terms[2])
        if terms[0] - half > walk.ray.entry:
            walk.next_entry = terms[0] + half
            walk.next_exit = walk.ray.exit
            walk.ray.exit = lesser(terms[0] - half, walk.ray.exit)
        else:
            walk.ray.entry = greater(terms[0] + half, walk.ray.entry)


cdef inline void open_radii(Streams* walk, double speed2) noexcept nogil:
    """`speed2` is the square of the part of the direction that changes the radius."""
    cdef const Axis* axis = &walk.axes[0]
    cdef Stream* stream = &walk.streams[0]
    cdef double before = walk.ray.entry - stream.terms[0], after = walk.ray.exit - stream.terms[0]
    cdef double nearest = lesser(greater(before, 0), after)
    open_turning(walk, 0, find(axis, stream.terms[1] + speed2 * before * before),
                 find(axis, stream.terms[1] + speed2 * nearest * nearest),
                 find(axis, stream.terms[1] + speed2 * after * after))


cdef inline double quarter_turns(double x, double y) noexcept nogil:
    """A stand-in for the azimuth without trigonometry. It rises from 0 to 4, and by 2 to the opposite direction."""
    cdef double slope = x / greater(fabs(x) + fabs(y), TINY)
    return 1 - slope if y >= 0 else 3 + slope


cdef inline double turns_from_first_wall(const Axis* axis, double x, double y) noexcept nogil:
    return quarter_turns(x * axis.cosines[0] + y * axis.sines[0], y * axis.cosines[0] - x * axis.sines[0])


cdef inline void open_sweep(Streams* walk, int first, int last, int wrap) noexcept nogil:
    """`wrap` is 1 or -1 if the ray goes up or down through the first wall, where the cells start again."""
    cdef int top = walk.axes[2].count - 1
    cdef int before = top if wrap > 0 else 0 if wrap < 0 else last
    cdef int after = top - before if wrap else last
    cdef int crossings = set_leg(walk, 2, 0, first, before) + set_leg(walk, 2, 1, before, before + wrap)
    walk.jumps[5] = after - before
    open_stream(walk, 2, first, crossings + set_leg(walk, 2, 2, after, last))


cdef inline void open_meridians(Streams* walk) noexcept nogil:
    cdef const Axis* axis = &walk.axes[2]
    cdef Stream* stream = &walk.streams[2]
    cdef double x = walk.ray.position[0], y = walk.ray.position[1]
    cdef double kx = walk.ray.direction[0], ky = walk.ray.direction[1]
    cdef double speed = sqrt(kx * kx + ky * ky), moment, closest, before, after, first_turns, last_turns, swept
    cdef int first, last, step
    if speed < sqrt(STILL):
        first = find(axis, turns_from_first_wall(axis, x, y))
        open_sweep(walk, first, first, 0)
        return

    # Both ends are built from the point of closest approach, so that rounding cannot put them on opposite sides of it.
    kx /= speed
    ky /= speed
    moment = (x * ky - y * kx) / speed
    closest = -(x * kx + y * ky) / speed
    before = walk.ray.entry - closest
    after = walk.ray.exit - closest
    if moment == 0:
        before = -1 if before < 0 else 1
        after = 1 if after > 0 else -1
    first_turns = turns_from_first_wall(axis, moment * ky + before * kx, before * ky - moment * kx)
    last_turns = turns_from_first_wall(axis, moment * ky + after * kx, after * ky - moment * kx)
    stream.terms[0] = closest
    stream.terms[1] = fabs(moment)
    stream.terms[2] = kx
    stream.terms[3] = ky

    step = 1 if moment >= 0 else -1
    swept = step * (last_turns - first_turns)
    first = find(axis, first_turns)
    last = find(axis, last_turns)
    if swept > 3 or -1 < swept < 0:     # backwards, which only rounding can do
        open_sweep(walk, first, first, 0)
    else:
        open_sweep(walk, first, last, step if swept < 0 else 0)


cdef inline int advance_in_rings(Shape second, void (*reopen)(Streams*) noexcept nogil, Streams* walk, int* cells,
                                 double* ends, int capacity) noexcept nogil:
    """`reopen` opens the streams for the stretch beyond the hole."""
    cdef int count = 0
    while count < capacity:
        if walk.remaining:
            count += merge_streams(ROUND, second, MERIDIAN, walk, cells + count, ends + count, capacity - count)
            continue
        if not walk.next_exit > walk.next_entry:
            break
        cells[count], ends[count] = -1, as_reported(walk.next_entry)
        walk.ray.entry, walk.ray.exit, walk.next_exit = walk.next_entry, walk.next_exit, walk.next_entry
        count += 1
        reopen(walk)
    return count


cdef inline int locate_ring(const Grid* grid, const double* r, double radius2, double second) noexcept nogil:
    cdef const Axis* axes = <const Axis*>grid.cells
    if not covers(&axes[0], radius2):
        return -1
    cdef int sector = find(&axes[2], turns_from_first_wall(&axes[2], r[0], r[1])) if axes[2].count > 1 else 0
    return find(&axes[0], radius2) * axes[0].stride + find(&axes[1], second) * axes[1].stride + sector


cdef inline void point_on_ring(const Axis* axis, int cell, double radius, double u, double* position) noexcept nogil:
    cdef const double* walls = axis.azimuths + cell % axis.count
    cdef double azimuth = walls[0] + u * (walls[1] - walls[0])
    position[0] = radius * cos(azimuth)
    position[1] = radius * sin(azimuth)
