"""An octree, walked by integer coordinates that count finest cells. grid_lattice.h describes its nodes."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint32_t

from skirtpol._core.dust_grid cimport DustGrid, Grid, Ray, along, clip_to_box
from skirtpol._core.grids.doubles cimport STILL, bits, greater, lesser
from skirtpol._core.grids.lattice cimport Lattice, LatticeRay, Tree, depths_in_lanes, set_lattice


cdef extern from "grid_lattice.h" nogil:
    const int CODE_BITS, BRANCH, SPLIT_BITS, TWIG_CELLS
    const uint32_t TWIG
    int find_leaf(const Tree* tree, uint32_t x, uint32_t y, uint32_t z, uint32_t* inner)

cdef extern from "grid_ticks.h" nogil:
    const int MAX_TICK_DEPTH
    bint start_ticks(const Tree* tree, LatticeRay* ray)
    int step_by_ticks(const Tree* tree, LatticeRay* ray, double entry, int* cells, double* ends, int capacity)

cdef enum:
    MAX_TABLE_LEVEL = 7

# Added to a coordinate before it is rounded down, as a fraction of the box. It exceeds the rounding error, so that a
# point on a wall always gets the index beyond it and every step gains one. Distances are not affected.
cdef double TIE_BREAK = 2.0 ** -48


cdef struct Leaves:
    Lattice lattice     # of the finest cells
    Tree tree
    bint uses_ticks

cdef struct TreeWalk:
    Ray ray
    LatticeRay steps


cdef class Octree(DustGrid):
    """`rows` has the eight children of each node that splits, each another row or ~cell. Siblings may share a cell."""

    cdef Leaves cells
    cdef const int[:, ::1] rows
    cdef uint32_t[:, ::1] children
    cdef uint32_t[:, :, ::1] table

    def __init__(self, corners, const int[:, ::1] rows, const int[:, ::1] centres, int depth, *, bint simd=True):
        if rows.shape[1] != 8 or centres.shape[1] != 3 or not 0 < centres.shape[0] <= 7 * rows.shape[0] + 1:
            raise ValueError("a tree needs eight children for each node that splits, and a centre for each cell")
        if not 0 <= depth < 30 or centres.shape[0] >> (31 - CODE_BITS):
            raise ValueError("the tree is too deep or has too many cells")
        cdef int level = min(max(depth - 2, 0), <int>MAX_TABLE_LEVEL)
        while 8 ** level > 4 * centres.shape[0] + 4096:
            level -= 1
        self.set_up(corners[0], corners[1], &self.cells, sizeof(TreeWalk), simd)
        self.grid.cell_count, self.rows, self.arrays = centres.shape[0], rows, [centres]
        self.children = np.zeros((max(rows.shape[0], 1), 8), dtype=np.uint32)
        self.table = np.empty((1 << level,) * 3, dtype=np.uint32)
        self.cells.tree = Tree(&self.table[0, 0, 0], &self.children[0, 0], &centres[0, 0], depth, level)
        self.cells.uses_ticks = self.grid.simd and depth <= MAX_TICK_DEPTH
        self.enter(0 if rows.shape[0] else -1, 0, 0, 0, 0)
        self.grid.start, self.grid.advance = start, advance
        self.grid.locate, self.grid.point_in_cell = locate, point_in_cell
        if set_lattice(&self.cells.lattice, &self.grid, 1 << depth, 1 << depth, 1 << depth):
            self.grid.optical_depths = optical_depths

    cdef uint32_t twig_or_branch(self, int node) noexcept:
        """For a node whose children have their entries."""
        cdef int child
        cdef uint32_t entry, splits = 0, first = first_cell(self.children[node, 0]), cell = first
        for child in range(8):
            entry = self.children[node, child]
            if first_cell(entry) != cell:  # a twig finds its cells by counting
                return <uint32_t>node << CODE_BITS | BRANCH
            cell += 8 if self.rows[node, child] >= 0 else 1
            if self.rows[node, child] >= 0:
                if not entry & TWIG or entry & ((1 << SPLIT_BITS) - 1):
                    return <uint32_t>node << CODE_BITS | BRANCH
                splits |= 1 << child
        if first >= <uint32_t>TWIG_CELLS:
            return <uint32_t>node << CODE_BITS | BRANCH
        return TWIG | first << SPLIT_BITS | splits

    cdef int64_t enter(self, int node, int level, int x, int y, int z) except -1:
        """The entry of a node, after those of all below it. x, y and z count nodes of its level."""
        cdef int child, i, j, k, width, depth = self.cells.tree.depth, table_level = self.cells.tree.table_level
        cdef uint32_t entry
        if node >= self.rows.shape[0] or ~node >= self.grid.cell_count or (node >= 0 and level == depth):
            raise ValueError("the children do not form a tree of this depth")
        if node < 0:
            entry = <uint32_t>~node << CODE_BITS | (depth - level)
        else:
            for child in range(8):
                self.children[node, child] = self.enter(self.rows[node, child], level + 1, 2 * x + (child >> 2),
                                                        2 * y + (child >> 1 & 1), 2 * z + (child & 1))
            entry = self.twig_or_branch(node)
        if level == table_level or (level < table_level and node < 0):
            width = 1 << (table_level - level)
            for i in range(x * width, (x + 1) * width):
                for j in range(y * width, (y + 1) * width):
                    for k in range(z * width, (z + 1) * width):
                        self.table[i, j, k] = entry
        return entry


cdef inline uint32_t first_cell(uint32_t entry) noexcept:
    """Of a cell or a twig."""
    return (entry ^ TWIG) >> SPLIT_BITS if entry & TWIG else entry >> CODE_BITS


cdef inline double coordinate(const Leaves* leaves, int axis, double value) noexcept nogil:
    return (value - leaves.lattice.lower[axis]) * leaves.lattice.per_unit[axis]


cdef int locate(const Grid* grid, const double* r) noexcept nogil:
    cdef const Leaves* leaves = <const Leaves*>grid.cells
    cdef double last = (1 << leaves.tree.depth) - 1
    cdef uint32_t inner
    return find_leaf(&leaves.tree, <int>lesser(coordinate(leaves, 0, r[0]), last),
                     <int>lesser(coordinate(leaves, 1, r[1]), last),
                     <int>lesser(coordinate(leaves, 2, r[2]), last), &inner)


cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef const Leaves* leaves = <const Leaves*>grid.cells
    cdef const int* centre = leaves.tree.centres + 3 * <size_t>cell
    cdef int axis, half
    for axis in range(3):
        half = centre[axis] & -centre[axis]
        position[axis] = grid.lower[axis] + (0.5 * (centre[axis] - half) + u[axis] * half) * leaves.lattice.unit[axis]


cdef inline void aim(LatticeRay* steps, const Ray* ray, const Leaves* leaves) noexcept nogil:
    cdef int axis, size = 1 << leaves.tree.depth
    cdef double origin, rate
    for axis in range(3):
        origin = lesser(greater(coordinate(leaves, axis, along(ray, axis, ray.entry)), 0), size)
        rate = ray.direction[axis]
        steps.mirror[axis] = (size - 1) & <int>(bits(rate) >> 63)
        steps.origin[axis] = fabs(origin - (size & <int>(bits(rate) >> 63)))
        if fabs(rate) > STILL:
            steps.rate[axis] = fabs(rate) * leaves.lattice.per_unit[axis]
            steps.inverse[axis] = 1 / steps.rate[axis]
        else:
            steps.origin[axis] = (min(<int>origin, size - 1) ^ steps.mirror[axis]) + 0.5
            steps.rate[axis] = 0
            steps.inverse[axis] = INFINITY
        steps.index[axis] = min(<int>steps.origin[axis], size - 1)


cdef bint start(Ray* ray) noexcept nogil:
    cdef const Leaves* leaves = <const Leaves*>ray.grid.cells
    if not clip_to_box(ray):
        return False
    aim(&(<TreeWalk*>ray).steps, ray, leaves)
    return not leaves.uses_ticks or start_ticks(&leaves.tree, &(<TreeWalk*>ray).steps)


cdef inline int step_by_doubles(const Tree* shared, LatticeRay* ray, double entry, int* cells, double* ends,
                                int capacity) noexcept nogil:
    """Returns fewer than `capacity` segments only when the ray has left."""
    cdef Tree tree = shared[0]
    cdef int x = ray.index[0], y = ray.index[1], z = ray.index[2], count = 0
    cdef uint32_t inner
    cdef double distance, bias = TIE_BREAK * (1 << tree.depth)
    while count < capacity and not (x | y | z) >> tree.depth:
        cells[count] = find_leaf(&tree, x ^ ray.mirror[0], y ^ ray.mirror[1], z ^ ray.mirror[2], &inner)
        distance = lesser(lesser(((x | inner) + 1 - ray.origin[0]) * ray.inverse[0],
                                 ((y | inner) + 1 - ray.origin[1]) * ray.inverse[1]),
                          ((z | inner) + 1 - ray.origin[2]) * ray.inverse[2])
        ends[count] = entry + distance
        count += 1
        x = <int>(ray.origin[0] + bias + distance * ray.rate[0])
        y = <int>(ray.origin[1] + bias + distance * ray.rate[1])
        z = <int>(ray.origin[2] + bias + distance * ray.rate[2])
    ray.index[0] = x
    ray.index[1] = y
    ray.index[2] = z
    return count


cdef int advance(Ray* ray, int* cells, double* ends, int capacity) noexcept nogil:
    cdef const Leaves* leaves = <const Leaves*>ray.grid.cells
    if leaves.uses_ticks:
        return step_by_ticks(&leaves.tree, &(<TreeWalk*>ray).steps, ray.entry, cells, ends, capacity)
    return step_by_doubles(&leaves.tree, &(<TreeWalk*>ray).steps, ray.entry, cells, ends, capacity)


cdef int optical_depths(const Grid* grid, const float* density, const double* opacity, int media,
                        const double* direction, const double* positions, int count, double limit,
                        double* depths) noexcept nogil:
    cdef const Leaves* leaves = <const Leaves*>grid.cells
    return depths_in_lanes(&leaves.lattice, &leaves.tree, density, opacity, media, direction, positions, count, limit,
                           depths)
