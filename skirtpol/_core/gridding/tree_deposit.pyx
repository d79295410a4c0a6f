"""Particles onto an octree, which may grow meanwhile.

A node holds the particles that reach it, each with the mass that it has there, and hands them on to its children.
Mass is only ever divided, so it is conserved.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free, malloc, realloc

from skirtpol._core.gridding.deposit cimport (
    NOISE, Kernel, Particle, Plane, as_particles, corner_masses, plane_at, rise,
)
from skirtpol._core.gridding.kernels cimport UNIFORM, profile


cdef double SMOOTH_DETAIL = 10  # in cells this much smaller than a particle, the kernel at the centre will do


cdef struct Node:
    double lower[3]
    int level
    int row  # in the table of children of the tree so far; negative if the node does not split there
    double even_mass  # of particles that are not followed further, and are spread evenly
    Particle* particles
    Py_ssize_t count


cdef struct Record:  # nodes in depth-first order
    double* masses
    signed char* levels  # ~level for a node that splits
    Py_ssize_t count, capacity


cdef class Branch:
    """A node with its particles. It can be used once."""

    cdef Node node

    def __dealloc__(self):
        free(self.node.particles)

    def __len__(self):
        return self.node.count


cdef class TreeDeposit:
    """Splits the nodes that `children` splits, and those that hold more than `limits[level]` of mass.

    Also those whose children's densities differ by more than `dispersion` of the greatest. No node of the level
    len(limits) splits. A particle is followed until the cells are `detail` times smaller than it is.
    """

    cdef Kernel kernel
    cdef int shape
    cdef const int[:, ::1] children
    cdef const double[::1] limits
    cdef double[:, ::1] box
    cdef double dispersion, detail
    cdef Py_ssize_t max_nodes

    def __init__(self, int shape, box, children, limits, dispersion, detail, max_nodes):
        self.shape, self.kernel = shape, Kernel(shape)
        self.box, self.children, self.limits = np.array(box, order="C"), children, limits
        self.dispersion, self.detail, self.max_nodes = dispersion, detail, max_nodes
        if self.children.shape[1] != 8 or np.shape(box) != (3, 2) or len(limits) > 30:
            raise ValueError("not a tree")

    def root(self, const double[:, ::1] rows):
        """The whole box, with what the particles have inside it."""
        cdef const Particle* particles = as_particles(rows)
        cdef Branch branch = Branch()
        cdef Node* node = &branch.node
        cdef float shares[8]
        cdef double[3] size = [self.width(0, 1), self.width(1, 1), self.width(2, 1)]
        cdef Particle p
        cdef Py_ssize_t n
        cdef int axis
        cdef bint inside
        node.lower[:] = [self.box[0, 0], self.box[1, 0], self.box[2, 0]]
        node.row = 0 if self.children.shape[0] else -1
        node.particles = <Particle*>malloc((rows.shape[0] + 1) * sizeof(Particle))
        if not node.particles:
            raise MemoryError()
        with nogil:
            for n in range(rows.shape[0]):
                p, inside = particles[n], True
                for axis in range(3):
                    inside &= self.box[axis, 0] - p.centre[axis] <= -p.h and self.box[axis, 1] - p.centre[axis] >= p.h
                if not inside:
                    p.mass *= exact_shares(&self.kernel.table[0, 0, 0], &p, node.lower, size, shares)
                if p.mass > 0:
                    node.particles[node.count] = p
                    node.count += 1
        return branch

    def divide(self, Branch branch not None):
        """The eight children of a node that must split, whatever the dispersion; otherwise None."""
        if not self.must_split(&branch.node, mass_of(&branch.node)):
            return None
        cdef float[:, ::1] shares = np.empty((branch.node.count + 1, 8), dtype=np.float32)
        cdef Node nodes[8]
        cdef double masses[8]
        cdef Branch child
        self.share_out(&branch.node, &shares[0, 0], nodes, masses)
        children = []
        for octant in range(8):
            child = Branch()
            child.node = nodes[octant]
            if gather(&branch.node, &shares[0, 0], octant, &child.node):
                raise MemoryError()
            children.append(child)
        return children

    def grow(self, Branch branch not None):
        """The levels (~level if it splits) and masses of all nodes from this one down; None if they are too many."""
        cdef Record record = Record(NULL, NULL, 0, 0)
        cdef int failed
        with nogil:
            failed = self.descend(&branch.node, mass_of(&branch.node), &record)
            free(branch.node.particles)
            branch.node.particles, branch.node.count = NULL, 0
        try:
            if record.count >= self.max_nodes:
                return None
            if failed:
                raise MemoryError()
            return np.array(<signed char[:record.count]>record.levels), np.array(<double[:record.count]>record.masses)
        finally:
            free(record.levels)
            free(record.masses)

    cdef inline double width(self, int axis, int level) noexcept nogil:
        return (self.box[axis, 1] - self.box[axis, 0]) / (1 << level)

    cdef inline bint must_split(self, const Node* node, double mass) noexcept nogil:
        return node.row >= 0 or (node.level < self.limits.shape[0] and mass > self.limits[node.level])

    cdef inline bint may_split(self, const Node* node, double mass) noexcept nogil:
        return self.must_split(node, mass) or (self.dispersion < 1 and node.level < self.limits.shape[0])

    cdef int descend(self, Node* node, double mass, Record* record) noexcept nogil:
        cdef Node nodes[8]
        cdef double masses[8]
        cdef double least = mass, greatest = 0
        cdef int octant, failed
        if record.count >= self.max_nodes:
            return 1
        if not self.may_split(node, mass):
            return append(record, node.level, mass)
        cdef float* shares = <float*>malloc((node.count + 1) * 8 * sizeof(float))
        if not shares:
            return 1
        self.share_out(node, shares, nodes, masses)
        for octant in range(8):
            least, greatest = min(least, masses[octant]), max(greatest, masses[octant])
        cdef bint splits = self.must_split(node, mass) or greatest - least > self.dispersion * greatest
        failed = append(record, ~node.level if splits else node.level, mass)
        for octant in range(8 if splits else 0):
            if not failed and self.may_split(&nodes[octant], masses[octant]):
                failed = gather(node, shares, octant, &nodes[octant])
            failed = failed or self.descend(&nodes[octant], masses[octant], record)
            free(nodes[octant].particles)
        free(shares)
        return failed

    cdef void share_out(self, Node* node, float* shares, Node* nodes, double* masses) noexcept nogil:
        """Set up the children, but for their particles. A particle's mass times its shares is then what each gets."""
        cdef int level = node.level + 1
        cdef double[3] size = [self.width(0, level), self.width(1, level), self.width(2, level)]
        cdef double longest = max(size[0], size[1], size[2]), total, smooth = min(self.detail, SMOOTH_DETAIL) * longest
        cdef Particle* p
        cdef float* own
        cdef Py_ssize_t n
        cdef int octant, axis, home
        cdef bint whole
        cdef double beyond
        for octant in range(8):
            nodes[octant].level, nodes[octant].even_mass = level, node.even_mass / 8
            nodes[octant].row = self.children[node.row, octant] if node.row >= 0 else -1
            nodes[octant].particles, nodes[octant].count = NULL, 0
            for axis in range(3):
                nodes[octant].lower[axis] = node.lower[axis] + (octant >> (2 - axis) & 1) * size[axis]
            masses[octant] = 0
        for n in range(node.count):
            p, own = node.particles + n, shares + 8 * n
            home, whole, total = 0, True, 0
            for axis in range(3):
                beyond = p.centre[axis] - (node.lower[axis] + size[axis])
                home = 2 * home + (beyond >= 0)
                whole &= fabs(beyond) >= p.h
            if not whole and p.h >= smooth and self.shape != UNIFORM:
                total = central_shares(self.shape, p, node.lower, size, own)
            if not whole and total == 0:
                total = exact_shares(&self.kernel.table[0, 0, 0], p, node.lower, size, own)
            if total == 0:
                for octant in range(8):
                    own[octant] = 0
                own[home] = 1
            else:
                p.mass /= sum_of(own)
            if p.h >= self.detail * longest:
                for octant in range(8):
                    nodes[octant].even_mass += p.mass * own[octant]
                    own[octant] = 0
            for octant in range(8):
                masses[octant] += p.mass * own[octant]
        for octant in range(8):
            masses[octant] += nodes[octant].even_mass


cdef inline double sum_of(const float* shares) noexcept nogil:
    cdef double total = 0
    cdef int octant
    for octant in range(8):
        total += shares[octant]
    return total


cdef inline double exact_shares(
    const double* table, const Particle* p, const double* lower, const double* size, float* shares
) noexcept nogil:
    """The kernel's mass in each of eight children of the given size, and the sum."""
    cdef Plane planes[3][3]
    cdef double corners[27]
    cdef const double* corner
    cdef double share, total = 0
    cdef int i, j, octant
    for i in range(3):
        for j in range(3):
            planes[i][j] = plane_at(lower[i] + j * size[i] - p.centre[i], p.h)
    for i in range(3):
        for j in range(3):
            corner_masses(table, planes[0][i], planes[1][j], planes[2], 3, corners + 9 * i + 3 * j)
    for octant in range(8):
        corner = corners + 9 * (octant >> 2) + 3 * (octant >> 1 & 1) + (octant & 1)
        share = rise(corner + 9, 3) - rise(corner, 3)
        share *= share > NOISE
        shares[octant] = <float>share
        total += share
    return total


cdef inline double central_shares(
    int shape, const Particle* p, const double* lower, const double* size, float* shares
) noexcept nogil:
    cdef double squares[3][2]
    cdef double squared
    cdef int axis, half, octant
    for axis in range(3):
        for half in range(2):
            squares[axis][half] = ((lower[axis] + (half + 0.5) * size[axis] - p.centre[axis]) / p.h) ** 2
    for octant in range(8):
        squared = squares[0][octant >> 2] + squares[1][octant >> 1 & 1] + squares[2][octant & 1]
        shares[octant] = <float>profile(shape, sqrt(squared))
    return sum_of(shares) if sum_of(shares) > NOISE else 0


cdef double mass_of(const Node* node) noexcept nogil:
    cdef double mass = node.even_mass
    cdef Py_ssize_t n
    for n in range(node.count):
        mass += node.particles[n].mass
    return mass


cdef int gather(const Node* parent, const float* shares, int octant, Node* child) noexcept nogil:
    cdef Py_ssize_t n, count = 0
    for n in range(parent.count):
        count += shares[8 * n + octant] > 0
    child.particles = <Particle*>malloc((count + 1) * sizeof(Particle))
    if not child.particles:
        return 1
    child.count, count = count, 0
    for n in range(parent.count):  # without a branch: a particle that has no share is overwritten by the next
        child.particles[count] = parent.particles[n]
        child.particles[count].mass *= shares[8 * n + octant]
        count += shares[8 * n + octant] > 0
    return 0


cdef int append(Record* record, int level, double mass) noexcept nogil:
    cdef void* grown
    if record.count == record.capacity:
        record.capacity = 2 * record.capacity + 1024
        grown = realloc(record.masses, record.capacity * sizeof(double))
        if not grown:
            return 1
        record.masses = <double*>grown
        grown = realloc(record.levels, record.capacity)
        if not grown:
            return 1
        record.levels = <signed char*>grown
    record.masses[record.count], record.levels[record.count] = mass, level
    record.count += 1
    return 0
