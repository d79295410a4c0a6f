# Walking a grid with three axes of edges.
#
# Along a straight ray each coordinate turns at most once. The cells at the two ends and at the turning point therefore
# tell which walls the ray crosses, and in what order, before any distance is known. Each axis computes the distances
# to its walls in a loop without dependencies, and the walk merges these sorted streams. Rounding can move a crossing,
# but cannot lose a ray or take an index out of range, and the number of steps is fixed at the start.
#
# A crossing is one double, its key: the distance, with a tag in the lowest three bits that tells by how much the cell
# number jumps. The tag is 2 × axis + leg, so that equal distances keep the order of the legs.

cdef extern from "grid_streams.h" nogil:
    cdef enum Shape:
        PLANE       # terms: the coordinate at distance 0, and the inverse of its rate
        ROUND       # cylinder or sphere. terms: distance of closest approach, squared radius there, 1 / speed²
        CONE        # terms: distance of closest approach, radius there, -z / radius there, -direction z
        MERIDIAN    # terms: distance of closest approach to the axis, radius there / speed, the ray's heading (x, y)

    const int64_t TAG_MASK
    const double EARLIEST, TINY

    void cross_walls_avx2(Shape shape, const double* terms, const double* walls, const double* sines, int step,
                          int count, double earliest, double latest, int tag, double* keys)
    int merge_avx2(const double** heads, int streams, const int* jumps, int cell, int count, int* cells, double* ends)
    double column_avx2(const float* density, int media, const int* cells, const double* ends, int count)


cdef inline double tagged(double distance, int64_t tag) noexcept nogil:
    return from_bits(bits(distance) & ~TAG_MASK | tag)


cdef inline double as_reported(double distance) noexcept nogil:
    """A distance after the rounding that a key goes through."""
    return tagged(greater(distance, EARLIEST), 0) - EARLIEST


cdef inline int set_leg(Walk* walk, int axis, int index, int first, int last) noexcept nogil:
    """Go from the cell `first` of the axis to `last`. Returns the number of crossings."""
    cdef Leg* leg = &walk.streams[axis].legs[index]
    leg.step = ((last - first) >> 31) | 1
    leg.wall = first + (last >= first)
    leg.count = (last - first) * leg.step
    walk.jumps[2 * axis + index] = leg.step * walk.grid.axes[axis].stride
    return leg.count


cdef inline void open_stream(Walk* walk, int axis, int first, int crossings) noexcept nogil:
    """Start in the cell `first` of the axis, once the legs are set."""
    cdef Stream* stream = &walk.streams[axis]
    walk.heads[axis] = stream.tail = stream.keys
    stream.latest = greater(walk.entry, EARLIEST)
    stream.pending = crossings + 1
    walk.cell += first * walk.grid.axes[axis].stride
    walk.remaining += crossings


cdef inline double wall_distance(Shape shape, const double* terms, const Axis* axis, int wall,
                                 double step) noexcept nogil:
    """The distance at which the ray crosses the wall towards higher (step 1) or lower (step -1) cells."""
    cdef double edge = axis.edges[wall], root, along, across
    if shape == PLANE:
        return (edge - terms[0]) * terms[1]
    if shape == ROUND:
        return terms[0] + step * sqrt(greater((edge - terms[1]) * terms[2], 0))
    if shape == CONE:
        # At the angle ψ from closest approach, -cos θ = terms[2] cos ψ + terms[3] sin ψ. Solved for tan ψ, this has
        # no second cone and no special case for the equator.
        root = step * sqrt(greater(terms[2] * terms[2] + terms[3] * terms[3] - edge * edge, 0))
        along = terms[3] * edge - terms[2] * root
        across = terms[2] * edge + terms[3] * root
    else:
        along = axis.cosines[wall] * terms[2] + axis.sines[wall] * terms[3]
        across = step * (axis.cosines[wall] * terms[3] - axis.sines[wall] * terms[2])
    return terms[0] + terms[1] * along / greater(across, TINY)


cdef inline void cross_walls(Shape shape, const Walk* walk, Stream* stream, const Axis* axis, Leg leg, int count,
                             int tag) noexcept nogil:
    cdef double earliest = stream.latest, exit = greater(walk.exit, EARLIEST), distance
    cdef double terms[4]
    cdef int i
    if walk.grid.simd:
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


cdef inline void top_up(Shape shape, Walk* walk, int axis, int needed) noexcept nogil:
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
            cross_walls(shape, walk, stream, &walk.grid.axes[axis], leg[0], count, 2 * axis + index)
            leg.wall += count * leg.step
            leg.count -= count
            room -= count
            stream.tail += count
            if shape == CONE or shape == MERIDIAN:
                stream.latest = (stream.tail - 1)[0]
    stream.pending -= CHUNK - room
    stream.pending -= stream.pending == 1
    cdef double* tail = stream.tail
    cdef double exit = tagged(greater(walk.exit, EARLIEST), TAG_MASK)
    for index in range(8):
        tail[index] = exit


cdef inline void merge(int streams, Walk* walk, int count, int* cells, double* ends) noexcept nogil:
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


cdef inline int merge_streams(Shape first, Shape second, Shape third, Walk* walk, int* cells, double* ends,
                              int capacity) noexcept nogil:
    """The next segments of the stretch, which must have one left."""
    cdef bint in_eights = walk.grid.simd and capacity >= 8
    cdef int count = min(capacity & ~7 if in_eights else capacity, walk.remaining, <int>CHUNK)
    cdef int streams = 3 if third == PLANE or walk.grid.axes[2].count > 1 else 2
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
