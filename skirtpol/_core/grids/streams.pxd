# Walking a grid with three axes of edges.
#
# Along a straight ray each coordinate turns at most once. The cells at the two ends and at the turning point therefore
# tell which walls the ray crosses, and in what order, before any distance is known. Each axis computes the distances
# to its walls in a loop without dependencies, and the walk merges these sorted streams. Rounding can move a crossing,
# but cannot lose a ray or take an index out of range, and the number of steps is fixed at the start.
#
# A crossing is one double, its key: the distance, with a tag in the lowest three bits that tells by how much the cell
# number jumps. The tag is 2 × axis + leg, so that equal distances keep the order of the legs.

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from skirtpol._core.dust_grid cimport Ray, along
from skirtpol._core.grids.axis cimport Axis, find
from skirtpol._core.grids.doubles cimport EARLIEST, STILL, TAG_MASK, TINY, bits, from_bits, greater, lesser, tagged


cdef extern from "grid_streams.h" nogil:
    cdef enum Shape:
        PLANE       # terms: the coordinate at distance 0, and the inverse of its rate
        ROUND       # cylinder or sphere. terms: distance of closest approach, squared radius there, 1 / speed²
        CONE        # terms: distance of closest approach, radius there, -z / radius there, -direction z
        MERIDIAN    # terms: distance of closest approach to the axis, radius there / speed, the ray's heading (x, y)

    void cross_walls_avx2(Shape shape, const double* terms, const double* walls, const double* sines, int step,
                          int count, double earliest, double latest, int tag, double* keys)
    int merge_avx2(const double** heads, int streams, const int* jumps, int cell, int count, int* cells, double* ends)

cdef enum:
    CHUNK = 64          # crossings computed at a time
    BUFFER = 200        # three chunks, and room for vector stores to overrun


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

cdef struct Streams:
    Ray ray
    const Axis* axes
    int remaining       # segments left in this stretch of the ray
    double next_entry   # the stretch beyond a central hole, if next_exit > next_entry
    double next_exit
    int cell            # of the next segment
    int jumps[8]        # of the cell number, by a key's tag
    const double* heads[3]
    Stream streams[3]


cdef inline Streams* streams_of(Ray* ray) noexcept nogil:
    """Begin a walk through a grid whose cells are described by its three axes."""
    cdef Streams* walk = <Streams*>ray
    walk.axes = <const Axis*>ray.grid.cells
    walk.next_entry = walk.next_exit = 0
    return walk


cdef inline void open_stretch(Streams* walk) noexcept nogil:
    """Comes before the streams are opened."""
    walk.remaining = 1
    walk.cell = walk.jumps[TAG_MASK] = 0


cdef inline int set_leg(Streams* walk, int axis, int index, int first, int last) noexcept nogil:
    """Go from the cell `first` of the axis to `last`. Returns the number of crossings."""
    cdef Leg* leg = &walk.streams[axis].legs[index]
    leg.step = ((last - first) >> 31) | 1
    leg.wall = first + (last >= first)
    leg.count = (last - first) * leg.step
    walk.jumps[2 * axis + index] = leg.step * walk.axes[axis].stride
    return leg.count


cdef inline void open_stream(Streams* walk, int axis, int first, int crossings) noexcept nogil:
    """Start in the cell `first` of the axis, once the legs are set."""
    cdef Stream* stream = &walk.streams[axis]
    walk.heads[axis] = stream.tail = stream.keys
    stream.latest = greater(walk.ray.entry, EARLIEST)
    stream.pending = crossings + 1
    walk.cell += first * walk.axes[axis].stride
    walk.remaining += crossings


cdef inline void open_planes(Streams* walk, int index, int coordinate) noexcept nogil:
    cdef const Axis* axis = &walk.axes[index]
    cdef Stream* stream = &walk.streams[index]
    cdef int first = find(axis, along(&walk.ray, coordinate, walk.ray.entry)), last = first
    if fabs(walk.ray.direction[coordinate]) > STILL:
        last = find(axis, along(&walk.ray, coordinate, walk.ray.exit))
        stream.terms[0] = walk.ray.position[coordinate]
        stream.terms[1] = 1 / walk.ray.direction[coordinate]
    open_stream(walk, index, first, set_leg(walk, index, 0, first, last))


cdef inline void open_turning(Streams* walk, int axis, int first, int turn, int last) noexcept nogil:
    open_stream(walk, axis, first, set_leg(walk, axis, 0, first, turn) + set_leg(walk, axis, 1, turn, last))


cdef inline double wall_distance(Shape shape, const double* terms, const Axis* axis, int wall,
                                 double step) noexcept nogil:
    """The distance at which the ray crosses the wall towards higher (step 1) or lower (step -1) cells."""
    cdef double edge = axis.edges[wall], root, ahead, across
    if shape == PLANE:
        return (edge - terms[0]) * terms[1]
    if shape == ROUND:
        return terms[0] + step * sqrt(greater((edge - terms[1]) * terms[2], 0))
    if shape == CONE:
        # At the angle ψ from closest approach, -cos θ = terms[2] cos ψ + terms[3] sin ψ. Solved for tan ψ, this has
        # no second cone and no special case for the equator.
        root = step * sqrt(greater(terms[2] * terms[2] + terms[3] * terms[3] - edge * edge, 0))
        ahead = terms[3] * edge - terms[2] * root
        across = terms[2] * edge + terms[3] * root
    else:
        ahead = axis.cosines[wall] * terms[2] + axis.sines[wall] * terms[3]
        across = step * (axis.cosines[wall] * terms[3] - axis.sines[wall] * terms[2])
    return terms[0] + terms[1] * ahead / greater(across, TINY)


cdef inline void cross_walls(Shape shape, const Streams* walk, Stream* stream, const Axis* axis, Leg leg,
                             int count, int tag) noexcept nogil:
    cdef double earliest = stream.latest, exit = greater(walk.ray.exit, EARLIEST), distance
    cdef double terms[4]
    cdef int i
    if walk.ray.grid.simd:
        cross_walls_avx2(shape, stream.terms, (axis.cosines if shape == MERIDIAN else axis.edges) + leg.wall,
                         axis.sines + leg.wall if shape == MERIDIAN else NULL, leg.step, count, earliest, exit, tag,
                         stream.tail)
        return
    memcpy(terms, stream.terms, sizeof(terms))
    for i in range(count):
        distance = wall_distance(shape, terms, axis, leg.wall + i * leg.step, leg.step)
        distance = lesser(greater(distance, earliest), exit)
        stream.tail[i] = tagged(distance, tag)
        if shape == CONE or shape == MERIDIAN:  # the other equations stay in order under rounding
            earliest = distance


cdef inline void top_up(Shape shape, Streams* walk, int axis, int needed) noexcept nogil:
    """See that the stream holds `needed` keys (at most CHUNK), or all of them and then eight that mark the exit."""
    cdef Stream* stream = &walk.streams[axis]
    cdef int held = stream.tail - walk.heads[axis], room = CHUNK, count, index
    cdef Leg* leg
    if stream.pending == 0 or held >= needed:
        return
    if stream.tail + CHUNK + 8 > stream.keys + <int>BUFFER:
        memmove(stream.keys, walk.heads[axis], held * sizeof(double))
        walk.heads[axis] = stream.keys
        stream.tail = stream.keys + held
    for index in range(1 if shape == PLANE else 3 if shape == MERIDIAN else 2):
        leg = &stream.legs[index]
        count = min(leg.count, room)
        if count:
            cross_walls(shape, walk, stream, &walk.axes[axis], leg[0], count, 2 * axis + index)
            leg.wall += count * leg.step
            leg.count -= count
            room -= count
            stream.tail += count
            if shape == CONE or shape == MERIDIAN:
                stream.latest = (stream.tail - 1)[0]
    stream.pending -= CHUNK - room
    stream.pending -= stream.pending == 1
    cdef double* tail = stream.tail
    cdef double exit = tagged(greater(walk.ray.exit, EARLIEST), TAG_MASK)
    for index in range(8):
        tail[index] = exit


cdef inline void merge(int streams, Streams* walk, int count, int* cells, double* ends) noexcept nogil:
    cdef const double* a = walk.heads[0]
    cdef const double* b = walk.heads[1]
    cdef const double* c = walk.heads[2]
    cdef int64_t key
    cdef int i, cell = walk.cell
    for i in range(count):
        key = min(bits(a[0]), bits(b[0]))
        if streams == 3:
            key = min(key, bits(c[0]))
            c += key >> 2 & 1
            a += key == bits(a[0])
            b += key == bits(b[0])
        else:
            b += key >> 1 & 1
            a += ~key >> 1 & 1
        cells[i] = cell
        ends[i] = from_bits(key & ~TAG_MASK) - EARLIEST
        cell += walk.jumps[key & TAG_MASK]
    walk.heads[0] = a
    walk.heads[1] = b
    walk.heads[2] = c
    walk.cell = cell


cdef inline int merge_streams(Shape first, Shape second, Shape third, Streams* walk, int* cells, double* ends,
                              int capacity) noexcept nogil:
    """The next segments of the stretch, which must have one left."""
    cdef bint in_eights = walk.ray.grid.simd and capacity >= 8
    cdef int count = min(capacity & ~7 if in_eights else capacity, walk.remaining, <int>CHUNK)
    cdef int streams = 3 if third == PLANE or walk.axes[2].count > 1 else 2
    top_up(first, walk, 0, count)
    top_up(second, walk, 1, count)
    if streams == 3:
        top_up(third, walk, 2, count)
    if in_eights:
        walk.cell = merge_avx2(walk.heads, streams, walk.jumps, walk.cell, count, cells, ends)
    elif streams == 2:
        merge(2, walk, count, cells, ends)
    else:
        merge(3, walk, count, cells, ends)
    walk.remaining -= count
    return count
