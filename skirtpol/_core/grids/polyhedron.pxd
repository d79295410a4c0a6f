# A convex cell around a site at the origin, cut down from a box by one plane after another.
#
# Three edges meet in every vertex; where more would, several vertices share a place. A cut changes the links by the
# vertices' sides alone and puts each new vertex on an old edge. However rounding decides those sides, as it must on a
# lattice, the surface therefore stays closed and moves by no more than the rounding.

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free, realloc


cdef struct Vertex:
    double r[3]
    double squared      # its distance from the site
    double height       # above the last plane
    int link[3]         # 4 × the vertex at the other end of each edge, plus that edge's number there
    int face[3]         # between each edge and the next: the label of its plane, or ~(2 axis + side) for a wall
    int seen

cdef struct Triangle:
    int corner[3]
    int face
    double volume       # of the tetrahedron that it makes with the site

cdef struct Polyhedron:
    Vertex* vertices
    Triangle* triangles
    int count, capacity
    double reach        # the greatest squared distance of a vertex
    double tolerance    # a plane that would take off less than this length is passed over
    bint failed         # for want of memory


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline int following(int edge) noexcept nogil:
    return 0 if edge == 2 else edge + 1


cdef inline Polyhedron no_polyhedron() noexcept nogil:
    return Polyhedron(NULL, NULL, 0, 0, 0, 0, False)


cdef inline void release(Polyhedron* cell) noexcept nogil:
    free(cell.vertices)
    free(cell.triangles)


cdef inline bint reserve(Polyhedron* cell, int count) noexcept nogil:
    cdef void* block
    if count > cell.capacity and not cell.failed:
        block = realloc(cell.vertices, 2 * <size_t>count * sizeof(Vertex))
        if block != NULL:
            cell.vertices = <Vertex*>block
            block = realloc(cell.triangles, 6 * <size_t>count * sizeof(Triangle))
        if block != NULL:
            cell.triangles, cell.capacity = <Triangle*>block, 2 * count
        cell.failed = block == NULL
    return not cell.failed


cdef inline void open_box(Polyhedron* cell, const double* lower, const double* upper,
                          const double* site) noexcept nogil:
    cdef int corner, edge, axis, across
    cdef bint odd
    cdef Vertex* vertex
    cell.count, cell.reach, cell.tolerance = 8 if reserve(cell, 128) else 0, 0, 0
    for corner in range(cell.count):
        vertex, odd = cell.vertices + corner, (corner ^ corner >> 1 ^ corner >> 2) & 1
        for edge in range(3):
            axis = (3 - edge) % 3 if odd else edge  # so that the edges turn the same way at every corner
            across = (axis + (1 if odd else 2)) % 3
            vertex.r[axis] = (upper[axis] if corner >> axis & 1 else lower[axis]) - site[axis]
            vertex.link[edge] = 4 * (corner ^ 1 << axis) + (3 - edge) % 3
            vertex.face[edge] = ~(2 * across + (corner >> across & 1))
            cell.tolerance = max(cell.tolerance, 2e-15 * max(fabs(lower[axis]), fabs(upper[axis])))
        vertex.squared = dot(vertex.r, vertex.r)
        cell.reach = max(cell.reach, vertex.squared)


cdef inline void cut(Polyhedron* cell, const double* other, int label) noexcept nogil:
    """Take off what is nearer to another site."""
    cdef double half = dot(other, other) / 2, margin = cell.tolerance * sqrt(2 * half)
    cdef int index, edge, end, removed = 0, old = cell.count
    cdef Vertex* all = cell.vertices
    for index in range(old):
        all[index].height = dot(all[index].r, other) - half
        removed += all[index].height > margin
    if not removed or not reserve(cell, old + 3 * removed):
        return
    all = cell.vertices
    for index in range(old):
        if all[index].height > margin:
            for edge in range(3):
                if not all[all[index].link[edge] >> 2].height > margin:
                    split_edge(cell, index, edge, label)
    # Each new vertex finds the next by following its face through the part that goes.
    for index in range(old, cell.count):
        end = all[index].link[1]
        while end >> 2 < old:
            end = all[end >> 2].link[following(end & 3)]
        all[index].link[1], all[end >> 2].link[2] = end + 2, 4 * index + 1
    for index in range(old - 1, -1, -1):
        if all[index].height > margin:
            replace_by_last(cell, index)
    half = 0
    for index in range(cell.count):
        half = max(half, all[index].squared)
    cell.reach = half


cdef inline void split_edge(Polyhedron* cell, int outside, int edge, int label) noexcept nogil:
    cdef Vertex* gone = cell.vertices + outside
    cdef int axis, end = gone.link[edge]
    cdef Vertex* kept = cell.vertices + (end >> 2)
    cdef Vertex* new = cell.vertices + cell.count
    cdef double part = max(kept.height / (kept.height - gone.height), 0.0)
    for axis in range(3):
        new.r[axis] = kept.r[axis] + part * (gone.r[axis] - kept.r[axis])
    new.squared, new.link[0], new.link[1] = dot(new.r, new.r), end, 4 * outside + edge
    new.face[0], new.face[1], new.face[2] = gone.face[edge], label, kept.face[end & 3]
    kept.link[end & 3] = gone.link[edge] = 4 * cell.count
    cell.count += 1


cdef inline void replace_by_last(Polyhedron* cell, int index) noexcept nogil:
    cdef Vertex* all = cell.vertices
    cdef int edge, end
    cell.count -= 1
    if index < cell.count:
        all[index] = all[cell.count]
        for edge in range(3):
            end = all[cell.count].link[edge]
            all[index if end >> 2 == cell.count else end >> 2].link[end & 3] = 4 * index + edge


cdef inline void normal_of(const Polyhedron* cell, const Triangle* triangle, double* normal) noexcept nogil:
    """Its length is twice the area."""
    cdef const double* a = cell.vertices[triangle.corner[0]].r
    cdef const double* b = cell.vertices[triangle.corner[1]].r
    cdef const double* c = cell.vertices[triangle.corner[2]].r
    normal[0] = (b[1] - a[1]) * (c[2] - a[2]) - (b[2] - a[2]) * (c[1] - a[1])
    normal[1] = (b[2] - a[2]) * (c[0] - a[0]) - (b[0] - a[0]) * (c[2] - a[2])
    normal[2] = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


cdef inline int triangulate(Polyhedron* cell) noexcept nogil:
    """Fill `triangles` with a fan for each face, and return their number."""
    cdef Vertex* all = cell.vertices
    cdef Triangle* triangle
    cdef double normal[3]
    cdef int first, edge, end, last, count = 0
    for first in range(cell.count):
        all[first].seen = 0
    for first in range(cell.count):
        for edge in range(3):
            end, last = 4 * first + edge, first
            while not all[end >> 2].seen >> (end & 3) & 1:
                all[end >> 2].seen |= 1 << (end & 3)
                if last != first:
                    triangle = cell.triangles + count
                    triangle.corner[0], triangle.corner[1], triangle.corner[2] = first, last, end >> 2
                    normal_of(cell, triangle, normal)
                    triangle.face, triangle.volume = all[first].face[edge], fabs(dot(normal, all[first].r)) / 6
                    count += 1
                last, end = end >> 2, all[end >> 2].link[following(end & 3)]
    return count
