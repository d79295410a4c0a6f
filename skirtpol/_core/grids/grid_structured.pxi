# The geometry of cuboidal, cylindrical and spherical grids: where a ray enters and leaves, and which walls it crosses.

cdef double STILL = 1e-100  # a rate of change below this counts as none


cdef inline void clip_to_slab(Walk* walk, int coordinate) noexcept nogil:
    """Narrow the stretch to the bounding box along one Cartesian coordinate."""
    cdef double origin = walk.position[coordinate], rate = walk.direction[coordinate]
    cdef double below = walk.grid.lower[coordinate] - origin, above = walk.grid.upper[coordinate] - origin
    if fabs(rate) > STILL:
        rate = 1 / rate
        walk.entry = greater(lesser(below * rate, above * rate), walk.entry)
        walk.exit = lesser(greater(below * rate, above * rate), walk.exit)
    elif below > 0 or above < 0:
        walk.exit = 0


cdef inline void clip_to_radii(Walk* walk) noexcept nogil:
    """Narrow the stretch to the outer wall of the first axis, and cut it in two if it passes through the hole."""
    cdef const Axis* axis = &walk.grid.axes[0]
    cdef const double* terms = walk.streams[0].terms
    cdef double half = sqrt(greater(axis.edges[axis.count] - terms[1], 0) * terms[2])
    walk.entry = greater(terms[0] - half, walk.entry)
    walk.exit = lesser(terms[0] + half, walk.exit)
    if terms[1] < axis.edges[0]:
        half = sqrt((axis.edges[0] - terms[1]) * terms[2])
        if terms[0] - half > walk.entry:
            walk.next_entry = terms[0] + half
            walk.next_exit = walk.exit
            walk.exit = lesser(terms[0] - half, walk.exit)
        else:
            walk.entry = greater(terms[0] + half, walk.entry)


cdef inline double along(const Walk* walk, int coordinate, double distance) noexcept nogil:
    return walk.position[coordinate] + distance * walk.direction[coordinate]


cdef inline void open_planes(Walk* walk, int index, int coordinate) noexcept nogil:
    cdef const Axis* axis = &walk.grid.axes[index]
    cdef Stream* stream = &walk.streams[index]
    cdef int first = find(axis, along(walk, coordinate, walk.entry)), last = first
    if fabs(walk.direction[coordinate]) > STILL:
        last = find(axis, along(walk, coordinate, walk.exit))
        stream.terms[0] = walk.position[coordinate]
        stream.terms[1] = 1 / walk.direction[coordinate]
    open_stream(walk, index, first, set_leg(walk, index, 0, first, last))


cdef inline void open_turning(Walk* walk, int axis, int first, int turn, int last) noexcept nogil:
    open_stream(walk, axis, first, set_leg(walk, axis, 0, first, turn) + set_leg(walk, axis, 1, turn, last))


cdef inline void open_radii(Walk* walk, double speed2) noexcept nogil:
    """`speed2` is the square of the part of the direction that changes the radius."""
    cdef const Axis* axis = &walk.grid.axes[0]
    cdef Stream* stream = &walk.streams[0]
    cdef double before = walk.entry - stream.terms[0], after = walk.exit - stream.terms[0]
    cdef double nearest = lesser(greater(before, 0), after)
    open_turning(walk, 0, find(axis, stream.terms[1] + speed2 * before * before),
                 find(axis, stream.terms[1] + speed2 * nearest * nearest),
                 find(axis, stream.terms[1] + speed2 * after * after))


cdef inline void open_cones(Walk* walk) noexcept nogil:
    cdef const Axis* axis = &walk.grid.axes[1]
    cdef Stream* stream = &walk.streams[1]
    cdef double before = walk.entry - stream.terms[0], after = walk.exit - stream.terms[0]
    cdef double radius = stream.terms[1], tilt = stream.terms[2], rate = stream.terms[3], extreme
    cdef int first, turn, last
    if radius == 0:
        first = find(axis, -rate if before < 0 else rate)
        last = find(axis, rate if after > 0 else -rate)
        open_turning(walk, 1, first, last, last)
        return
    first = find(axis, (tilt * radius + rate * before) / sqrt(radius * radius + before * before))
    last = find(axis, (tilt * radius + rate * after) / sqrt(radius * radius + after * after))
    turn = last
    if (rate * radius > tilt * before) != (rate * radius > tilt * after):
        extreme = sqrt(tilt * tilt + rate * rate)
        turn = max(find(axis, extreme), first, last) if tilt > 0 else min(find(axis, -extreme), first, last)
    open_turning(walk, 1, first, turn, last)


cdef inline double quarter_turns(double x, double y) noexcept nogil:
    """A stand-in for the azimuth without trigonometry. It rises from 0 to 4, and by 2 to the opposite direction."""
    cdef double slope = x / greater(fabs(x) + fabs(y), TINY)
    return 1 - slope if y >= 0 else 3 + slope


cdef inline double turns_from_first_wall(const Axis* axis, double x, double y) noexcept nogil:
    return quarter_turns(x * axis.cosines[0] + y * axis.sines[0], y * axis.cosines[0] - x * axis.sines[0])


cdef inline void open_sweep(Walk* walk, int first, int last, int wrap) noexcept nogil:
    """`wrap` is 1 or -1 if the ray goes up or down through the first wall, where the cells start again."""
    cdef int top = walk.grid.axes[2].count - 1
    cdef int before = top if wrap > 0 else 0 if wrap < 0 else last
    cdef int after = top - before if wrap else last
    cdef int crossings = set_leg(walk, 2, 0, first, before) + set_leg(walk, 2, 1, before, before + wrap)
    walk.jumps[5] = after - before
    open_stream(walk, 2, first, crossings + set_leg(walk, 2, 2, after, last))


cdef void open_meridians(Walk* walk) noexcept nogil:
    cdef const Axis* axis = &walk.grid.axes[2]
    cdef Stream* stream = &walk.streams[2]
    cdef double x = walk.position[0], y = walk.position[1], kx = walk.direction[0], ky = walk.direction[1]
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
    before = walk.entry - closest
    after = walk.exit - closest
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


cdef inline void clip_to_box(Walk* walk) noexcept nogil:
    clip_to_slab(walk, 0)
    clip_to_slab(walk, 1)
    clip_to_slab(walk, 2)


cdef inline void clip_to_cylinder(Walk* walk) noexcept nogil:
    cdef double x = walk.position[0], y = walk.position[1], kx = walk.direction[0], ky = walk.direction[1]
    cdef double speed2 = kx * kx + ky * ky, moment = x * ky - y * kx
    cdef double* terms = walk.streams[0].terms
    clip_to_slab(walk, 2)
    if speed2 > STILL:
        terms[2] = 1 / speed2
        terms[0] = -(x * kx + y * ky) * terms[2]
        terms[1] = moment * moment * terms[2]
        terms[3] = speed2
        clip_to_radii(walk)
    else:
        terms[0] = terms[2] = terms[3] = 0
        terms[1] = x * x + y * y
        if not covers(&walk.grid.axes[0], terms[1]):
            walk.exit = 0


cdef inline void clip_to_sphere(Walk* walk) noexcept nogil:
    cdef const double* r = walk.position
    cdef const double* k = walk.direction
    cdef double* radial = walk.streams[0].terms
    cdef double* polar = walk.streams[1].terms
    # The point of closest approach as k × (r × k) is normal to k even when it is nothing but rounding.
    cdef double nx = r[1] * k[2] - r[2] * k[1], ny = r[2] * k[0] - r[0] * k[2], nz = r[0] * k[1] - r[1] * k[0]
    cdef double x = k[1] * nz - k[2] * ny, y = k[2] * nx - k[0] * nz, z = k[0] * ny - k[1] * nx
    radial[0] = polar[0] = -(r[0] * k[0] + r[1] * k[1] + r[2] * k[2])
    radial[1] = x * x + y * y + z * z
    radial[2] = 1
    polar[1] = sqrt(radial[1]) if radial[1] > TINY else 0
    polar[2] = -z / polar[1] if radial[1] > TINY else 0
    polar[3] = -k[2]
    clip_to_radii(walk)


cdef inline void open_cuboid(Walk* walk) noexcept nogil:
    open_planes(walk, 0, 0)
    open_planes(walk, 1, 1)
    open_planes(walk, 2, 2)


cdef inline void open_sectors(Walk* walk) noexcept nogil:
    if walk.grid.axes[2].count > 1:
        open_meridians(walk)


cdef inline void open_cylinder(Walk* walk) noexcept nogil:
    open_radii(walk, walk.streams[0].terms[3])
    open_planes(walk, 1, 2)
    open_sectors(walk)


cdef inline void open_sphere(Walk* walk) noexcept nogil:
    open_radii(walk, 1)
    open_cones(walk)
    open_sectors(walk)


cdef inline bint in_box(const Grid* grid, const double* r) noexcept nogil:
    return (grid.lower[0] <= r[0] <= grid.upper[0] and grid.lower[1] <= r[1] <= grid.upper[1]
            and grid.lower[2] <= r[2] <= grid.upper[2])


cdef inline int locate_in_cuboid(const Grid* grid, const double* r) noexcept nogil:
    return (find(&grid.axes[0], r[0]) * grid.axes[0].stride + find(&grid.axes[1], r[1]) * grid.axes[1].stride
            + find(&grid.axes[2], r[2]))


cdef inline int locate_ring(const Grid* grid, const double* r, double radius2, double second) noexcept nogil:
    if not covers(&grid.axes[0], radius2):
        return -1
    cdef int cell = (find(&grid.axes[0], radius2) * grid.axes[0].stride
                     + find(&grid.axes[1], second) * grid.axes[1].stride)
    if grid.axes[2].count > 1:
        cell += find(&grid.axes[2], turns_from_first_wall(&grid.axes[2], r[0], r[1]))
    return cell


cdef inline int locate_in_cylinder(const Grid* grid, const double* r) noexcept nogil:
    return locate_ring(grid, r, r[0] * r[0] + r[1] * r[1], r[2])


cdef inline int locate_in_sphere(const Grid* grid, const double* r) noexcept nogil:
    cdef double radius2 = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
    return locate_ring(grid, r, radius2, -r[2] / sqrt(greater(radius2, TINY)))


cdef inline int index_along(const Axis* axis, int cell) noexcept nogil:
    return cell // axis.stride % axis.count


cdef inline void point_in_cuboid(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef int axis
    for axis in range(3):
        position[axis] = between_edges(&grid.axes[axis], index_along(&grid.axes[axis], cell), u[axis])


cdef inline void point_on_ring(const Grid* grid, int cell, double radius, double u, double* position) noexcept nogil:
    cdef const Axis* axis = &grid.axes[2]
    cdef const double* walls = axis.azimuths + cell % axis.count
    cdef double azimuth = walls[0] + u * (walls[1] - walls[0])
    position[0] = radius * cos(azimuth)
    position[1] = radius * sin(azimuth)


cdef inline void point_in_cylinder(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef double radius = sqrt(between_edges(&grid.axes[0], cell // grid.axes[0].stride, u[0]))
    point_on_ring(grid, cell, radius, u[2], position)
    position[2] = between_edges(&grid.axes[1], index_along(&grid.axes[1], cell), u[1])


cdef inline void point_in_sphere(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef const double* squares = grid.axes[0].edges + cell // grid.axes[0].stride
    cdef double inner = squares[0] * sqrt(squares[0]), outer = squares[1] * sqrt(squares[1])
    cdef double radius = cbrt(inner + u[0] * (outer - inner))
    cdef double cosine = -between_edges(&grid.axes[1], index_along(&grid.axes[1], cell), 1 - u[1])
    point_on_ring(grid, cell, radius * sqrt(greater((1 - cosine) * (1 + cosine), 0)), u[2], position)
    position[2] = radius * cosine
