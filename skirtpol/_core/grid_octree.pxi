# Walking an octree by integer coordinates, which count finest cells.
#
# A node's entry is 32 bits. The low five hold log2 of a cell's width, or TWIG or BRANCH; the rest are the number of
# the cell, of a twig's first cell, or of a branch's row in `children`. A table of all the nodes of one level takes the
# place of the descent from the root, so that most look-ups are one load.

cdef enum:
    CODE_BITS = 5
    CODE_MASK = 31
    TWIG = 30       # splits into eight finest cells, which have consecutive numbers
    BRANCH = 31     # splits in any other way
    MAX_TABLE_LEVEL = 7

# Added to a coordinate before it is rounded down, as a fraction of the box. It exceeds the rounding error, so that a
# point on a wall always gets the index beyond it and every step gains one. Distances are not affected.
cdef double TIE_BREAK = 2.0 ** -48


cdef inline int octant(uint32_t x, uint32_t y, uint32_t z, int bit) noexcept nogil:
    return (x >> bit & 1) << 2 | (y >> bit & 1) << 1 | (z >> bit & 1)


cdef inline int find_leaf(const Tree* tree, uint32_t x, uint32_t y, uint32_t z, int* log_width) noexcept nogil:
    cdef int bit = tree.depth - tree.table_level
    cdef uint32_t entry = tree.table[((x >> bit) << tree.table_level | y >> bit) << tree.table_level | z >> bit]
    while entry & CODE_MASK == BRANCH:
        bit -= 1
        entry = tree.children[8 * <size_t>(entry >> CODE_BITS) + octant(x, y, z, bit)]
    cdef int twig = -<int>(entry & CODE_MASK == TWIG)
    log_width[0] = entry & CODE_MASK & ~twig
    return (entry >> CODE_BITS) + (octant(x, y, z, 0) & twig)


cdef inline double tree_coordinate(const Grid* grid, int axis, double value) noexcept nogil:
    return (value - grid.lower[axis]) * grid.tree.per_unit[axis]


cdef inline int locate_in_tree(const Grid* grid, const double* r) noexcept nogil:
    cdef double last = (1 << grid.tree.depth) - 1
    cdef int log_width
    return find_leaf(&grid.tree, <int>lesser(tree_coordinate(grid, 0, r[0]), last),
                     <int>lesser(tree_coordinate(grid, 1, r[1]), last),
                     <int>lesser(tree_coordinate(grid, 2, r[2]), last), &log_width)


cdef inline void point_in_leaf(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef const int* centre = grid.tree.centres + 3 * <size_t>cell
    cdef int axis, half = centre[0] & -centre[0]
    for axis in range(3):
        position[axis] = grid.lower[axis] + (0.5 * (centre[axis] - half) + u[axis] * half) * grid.tree.unit[axis]


cdef inline void aim(TreeRay* ray, const Walk* walk) noexcept nogil:
    cdef const Grid* grid = walk.grid
    cdef int axis, size = 1 << grid.tree.depth
    cdef double origin, rate
    for axis in range(3):
        origin = lesser(greater(tree_coordinate(grid, axis, along(walk, axis, walk.entry)), 0), size)
        rate = walk.direction[axis]
        ray.mirror[axis] = (size - 1) & <int>(bits(rate) >> 63)
        ray.origin[axis] = fabs(origin - (size & <int>(bits(rate) >> 63)))
        if fabs(rate) > STILL:
            ray.rate[axis] = fabs(rate) * grid.tree.per_unit[axis]
            ray.inverse[axis] = 1 / ray.rate[axis]
        else:
            ray.origin[axis] = (min(<int>origin, size - 1) ^ ray.mirror[axis]) + 0.5
            ray.rate[axis] = 0
            ray.inverse[axis] = INFINITY
        ray.biased[axis] = ray.origin[axis] + size * TIE_BREAK
        ray.index[axis] = min(<int>ray.biased[axis], size - 1)


cdef inline int open_tree(Walk* walk) noexcept nogil:
    aim(&walk.ray, walk)
    return 0


cdef inline int step_through_tree(Walk* walk, int* cells, double* ends, int capacity) noexcept nogil:
    cdef Tree tree = walk.grid.tree
    cdef TreeRay* ray = &walk.ray
    cdef int x = ray.index[0], y = ray.index[1], z = ray.index[2], count = 0, log_width, inner
    cdef double distance
    while count < capacity:
        cells[count] = find_leaf(&tree, x ^ ray.mirror[0], y ^ ray.mirror[1], z ^ ray.mirror[2], &log_width)
        inner = (1 << log_width) - 1
        distance = lesser(lesser(((x | inner) + 1 - ray.origin[0]) * ray.inverse[0],
                                 ((y | inner) + 1 - ray.origin[1]) * ray.inverse[1]),
                          ((z | inner) + 1 - ray.origin[2]) * ray.inverse[2])
        ends[count] = walk.entry + distance
        count += 1
        x = <int>(ray.biased[0] + distance * ray.rate[0])
        y = <int>(ray.biased[1] + distance * ray.rate[1])
        z = <int>(ray.biased[2] + distance * ray.rate[2])
        if (x | y | z) >> tree.depth:
            walk.remaining = 0
            break
    ray.index[0] = x
    ray.index[1] = y
    ray.index[2] = z
    return count


cdef class TreeBuilder:
    """Turns rows of children, each another row or ~cell, into entries and the table."""

    cdef const int[:, ::1] rows
    cdef uint32_t[:, ::1] children
    cdef uint32_t[:, :, ::1] table
    cdef int depth, table_level, cell_count

    cdef int64_t enter(self, int node, int level, int x, int y, int z) except -1:
        """The entry of a node, after those of all below it. x, y and z count nodes of its level."""
        cdef int child, i, j, k, width
        cdef uint32_t entry
        if node >= self.rows.shape[0] or ~node >= self.cell_count or (node >= 0 and level == self.depth):
            raise ValueError("the children do not form a tree of this depth")
        if node < 0:
            entry = <uint32_t>~node << CODE_BITS | (self.depth - level)
        else:
            for child in range(8):
                self.children[node, child] = self.enter(self.rows[node, child], level + 1, 2 * x + (child >> 2),
                                                        2 * y + (child >> 1 & 1), 2 * z + (child & 1))
            entry = <uint32_t>node << CODE_BITS | BRANCH
            if level + 1 == self.depth:
                entry = self.children[node, 0] | TWIG
        if level == self.table_level or (level < self.table_level and node < 0):
            width = 1 << (self.table_level - level)
            for i in range(x * width, (x + 1) * width):
                for j in range(y * width, (y + 1) * width):
                    for k in range(z * width, (z + 1) * width):
                        self.table[i, j, k] = entry
        return entry


cdef list set_tree(Grid* grid, const int[:, ::1] rows, const int[:, ::1] centres, int depth):
    """Returns the arrays that the tree points into. The bounding box must be set."""
    if rows.shape[1] != 8 or centres.shape[1] != 3 or centres.shape[0] != 7 * rows.shape[0] + 1:
        raise ValueError("a tree needs eight children for each node that splits, and a centre for each cell")
    if not 0 <= depth < TWIG or centres.shape[0] >> (32 - CODE_BITS):
        raise ValueError("the tree is too deep or has too many cells")
    cdef int axis, level = min(max(depth - 1, 0), <int>MAX_TABLE_LEVEL)
    while 8 ** level > 16 * centres.shape[0] + 4096:
        level -= 1
    cdef TreeBuilder builder = TreeBuilder()
    builder.rows = rows
    builder.children = np.zeros((max(rows.shape[0], 1), 8), dtype=np.uint32)
    builder.table = np.empty((1 << level,) * 3, dtype=np.uint32)
    builder.depth = grid.tree.depth = depth
    builder.table_level = grid.tree.table_level = level
    builder.cell_count = grid.cell_count = centres.shape[0]
    builder.enter(0 if rows.shape[0] else -1, 0, 0, 0, 0)
    grid.tree.table = &builder.table[0, 0, 0]
    grid.tree.children = &builder.children[0, 0]
    grid.tree.centres = &centres[0, 0]
    for axis in range(3):
        grid.tree.unit[axis] = (grid.upper[axis] - grid.lower[axis]) / (1 << depth)
        grid.tree.per_unit[axis] = 1 / grid.tree.unit[axis]
    return [builder, centres]
