# Walking a grid with three axes of edges.
#
# Along a straight ray each coordinate turns at most once. The cells at the two ends and at the turning point therefore
# tell which walls the ray crosses, and in what order, before any distance is known. Each axis computes the distances
# to its walls in a loop without dependencies, and the walk merges these sorted streams. Rounding can move a crossing,
# but cannot lose a ray or take an index out of range, and the number of steps is fixed at the start.

cdef enum Shape:
    PLANE       # terms: the coordinate at distance 0, and the inverse of its rate
    ROUND       # cylinder or sphere. terms: distance of closest approach, squared radius there, 1 / speed²
    CONE        # terms: distance of closest approach, radius there, -z / radius there, -direction z
    MERIDIAN    # terms: distance of closest approach to the axis, radius there / speed, the ray's heading (x, y)

cdef double TINY = 1e-290   # stands for a denominator that rounding has made zero or negative


cdef inline void set_leg(Leg* leg, int first, int last) noexcept nogil:
    leg.cell = first
    leg.step = ((last - first) >> 31) | 1
    leg.count = (last - first) * leg.step


cdef inline int open_stream(Stream* stream, Shape shape, int first, int turn, int last) noexcept nogil:
    """Go from the cell `first` by way of `turn` to `last`. Returns the number of crossings."""
    stream.shape = shape
    stream.head = stream.tail = 0
    stream.last_cell = last
    set_leg(&stream.legs[0], first, turn)
    set_leg(&stream.legs[1], turn, last)
    return stream.legs[0].count + stream.legs[1].count


cdef inline double wall_distance(Shape shape, const double* terms, const Axis* axis, int wall,
                                 double step) noexcept nogil:
    """The distance at which the ray crosses the wall towards higher (step 1) or lower (step -1) cells."""
    cdef double edge = axis.edges[wall], root, along, across
    if shape == PLANE:
        return (edge - terms[0]) * terms[1]
    if shape == ROUND:
        return terms[0] + step * sqrt(greater(edge - terms[1], 0) * terms[2])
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


cdef inline void cross_walls(Shape shape, const Walk* walk, Stream* stream, const Axis* axis, const Leg* leg,
                             int count) noexcept nogil:
    cdef double* times = stream.times + stream.tail
    cdef int* offsets = stream.offsets + stream.tail
    cdef int i, step = leg.step, cell = leg.cell, stride = axis.stride, wall = cell + (step > 0)
    cdef double entry = walk.entry, exit = walk.exit
    cdef double terms[4]
    memcpy(terms, stream.terms, sizeof(terms))
    for i in range(count):
        times[i] = lesser(greater(wall_distance(shape, terms, axis, wall + i * step, step), entry), exit)
        offsets[i] = (cell + i * step) * stride


cdef inline void top_up(const Walk* walk, Stream* stream, const Axis* axis, int needed) noexcept nogil:
    """See that the stream holds `needed` crossings (at most CHUNK), or all of them and then a sentinel."""
    cdef int held = stream.tail - stream.head, room = CHUNK, count, index
    cdef Leg* leg
    if stream.tail:
        if held >= needed or not (stream.legs[0].count | stream.legs[1].count):
            return
        memmove(stream.times, stream.times + stream.head, held * sizeof(double))
        memmove(stream.offsets, stream.offsets + stream.head, held * sizeof(int))
        stream.head = 0
        stream.tail = held
    for index in range(2):
        leg = &stream.legs[index]
        count = min(leg.count, room)
        if count == 0:
            continue
        if stream.shape == PLANE:
            cross_walls(PLANE, walk, stream, axis, leg, count)
        elif stream.shape == ROUND:
            cross_walls(ROUND, walk, stream, axis, leg, count)
        elif stream.shape == CONE:
            cross_walls(CONE, walk, stream, axis, leg, count)
        else:
            cross_walls(MERIDIAN, walk, stream, axis, leg, count)
        leg.cell += count * leg.step
        leg.count -= count
        stream.tail += count
        room -= count
    stream.times[stream.tail] = INFINITY
    stream.offsets[stream.tail] = stream.last_cell * axis.stride


cdef inline void merge_two(Walk* walk, int* cells, double* ends, int count) noexcept nogil:
    cdef Stream* a = &walk.streams[0]
    cdef Stream* b = &walk.streams[1]
    cdef Py_ssize_t n, i = a.head, j = b.head, first
    cdef double reached = walk.reached
    for n in range(count):
        cells[n] = a.offsets[i] + b.offsets[j]
        reached = greater(lesser(a.times[i], b.times[j]), reached)
        ends[n] = reached
        first = bits(a.times[i]) < bits(b.times[j])
        i += first
        j += 1 - first
    a.head = i
    b.head = j
    walk.reached = reached


cdef inline void merge_three(Walk* walk, int* cells, double* ends, int count) noexcept nogil:
    cdef Stream* a = &walk.streams[0]
    cdef Stream* b = &walk.streams[1]
    cdef Stream* c = &walk.streams[2]
    cdef Py_ssize_t n, i = a.head, j = b.head, k = c.head
    cdef int64_t a_before_b, a_before_c, b_before_c     # all bits set if so
    cdef double reached = walk.reached
    for n in range(count):
        cells[n] = a.offsets[i] + b.offsets[j] + c.offsets[k]
        reached = greater(lesser(lesser(a.times[i], b.times[j]), c.times[k]), reached)
        ends[n] = reached
        a_before_b = (bits(a.times[i]) - bits(b.times[j])) >> 63
        a_before_c = (bits(a.times[i]) - bits(c.times[k])) >> 63
        b_before_c = (bits(b.times[j]) - bits(c.times[k])) >> 63
        i -= a_before_b & a_before_c
        j -= b_before_c & ~a_before_b
        k += 1 + (a_before_c | b_before_c)
    a.head = i
    b.head = j
    c.head = k
    walk.reached = reached


cdef inline int merge_streams(Walk* walk, int* cells, double* ends, int capacity) noexcept nogil:
    """The next segments of the stretch, which must have one left."""
    cdef const Grid* grid = walk.grid
    cdef int axis, count = min(capacity, walk.remaining, <int>CHUNK), axes = 2 + (grid.axes[2].count > 1)
    for axis in range(axes):
        top_up(walk, &walk.streams[axis], &grid.axes[axis], count)
    if axes == 2:
        merge_two(walk, cells, ends, count)
    else:
        merge_three(walk, cells, ends, count)
    walk.remaining -= count
    if walk.remaining == 0:
        ends[count - 1] = walk.exit
    return count
