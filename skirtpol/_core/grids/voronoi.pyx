"""Voronoi cells, walked by their sites and their lists of neighbours. No vertex is kept."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint64_t

from skirtpol._core.dust_grid cimport DustGrid, Grid, Ray, along, clip_to_box
from skirtpol._core.grids.doubles cimport bits, greater, lesser
from skirtpol._core.grids.polyhedron cimport (
    Polyhedron,
    Triangle,
    cut,
    dot,
    no_polyhedron,
    normal_of,
    open_box,
    release,
    triangulate,
)


cdef extern from *:
    # Above the rounding of a cosine. Each step then leads to a site further along the ray, so that every walk ends.
    const double GRAZING "1e-15"

cdef enum:
    TRIES = 48  # in the box around a cell; they take about as long as building the cell again

cdef double[2] NEVER = [INFINITY, 0]


cdef struct Mesh:
    const double* sites
    const int64_t* starts  # of each cell's neighbours
    const int* neighbours
    const double* shapes   # as tessellation.pyx leaves them, like the tree
    const double* planes
    const unsigned char* axes
    int leaves

cdef struct MeshWalk:
    Ray ray
    double origin[3]  # where it enters
    double travelled
    int cell          # -1 once it has left


cdef class Voronoi(DustGrid):
    cdef Mesh mesh

    def __init__(self, corners, const double[:, ::1] sites, const int64_t[::1] starts, const int[::1] neighbours,
                 const double[:, ::1] shapes, const double[::1] planes, const unsigned char[::1] axes, *,
                 bint simd=True):
        if not sites.shape[0] == shapes.shape[0] == starts.shape[0] - 1 >= planes.shape[0] == axes.shape[0] > 0:
            raise ValueError("each site needs a shape and a list of neighbours")
        if sites.shape[1] != 3 or shapes.shape[1] != 10 or starts[sites.shape[0]] != neighbours.shape[0]:
            raise ValueError("the arrays are not those of one tessellation")
        self.set_up(corners[0], corners[1], &self.mesh, sizeof(MeshWalk), simd)
        self.grid.cell_count, self.arrays = sites.shape[0], [sites, starts, neighbours, shapes, planes, axes]
        self.mesh.sites, self.mesh.starts, self.mesh.shapes = &sites[0, 0], &starts[0], &shapes[0, 0]
        self.mesh.planes, self.mesh.axes, self.mesh.leaves = &planes[0], &axes[0], planes.shape[0]
        if neighbours.shape[0]:
            self.mesh.neighbours = &neighbours[0]
        self.grid.start, self.grid.advance = start, advance
        self.grid.locate, self.grid.point_in_cell = locate, point_in_cell

    def areas(self):
        """Of the face towards each neighbour, and (cells, 6) of those on the lower and upper wall along x, y, z."""
        cdef double[::1] inner = np.zeros(self.mesh.starts[self.grid.cell_count])
        cdef double[:, ::1] outer = np.zeros((self.grid.cell_count, 6))
        cdef Polyhedron shape = no_polyhedron()
        cdef double normal[3]
        cdef int cell, index, face
        with nogil:
            for cell in range(self.grid.cell_count):
                for index in range(rebuild(&self.grid, cell, &shape)):
                    normal_of(&shape, shape.triangles + index, normal)
                    face = shape.triangles[index].face
                    if face < 0:
                        outer[cell, ~face] += sqrt(dot(normal, normal)) / 2
                    else:
                        inner[self.mesh.starts[cell] + face] += sqrt(dot(normal, normal)) / 2
        release(&shape)
        if shape.failed:
            raise MemoryError
        return np.asarray(inner), np.asarray(outer)


cdef inline const double* site_of(const Mesh* mesh, int cell) noexcept nogil:
    return mesh.sites + 3 * <size_t>cell


cdef int rebuild(const Grid* grid, int cell, Polyhedron* shape) noexcept nogil:
    """Returns the number of its triangles, whose faces are places in the cell's list of neighbours."""
    cdef const Mesh* mesh = <const Mesh*>grid.cells
    cdef const double* site = site_of(mesh, cell)
    cdef double offset[3]
    cdef int index, axis
    open_box(shape, grid.lower, grid.upper, site)
    for index in range(mesh.starts[cell + 1] - mesh.starts[cell]):
        for axis in range(3):
            offset[axis] = site_of(mesh, mesh.neighbours[mesh.starts[cell] + index])[axis] - site[axis]
        cut(shape, offset, index)
    return triangulate(shape)


cdef inline double squared_distance(const double* a, const double* b) noexcept nogil:
    return (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1]) + (a[2] - b[2]) * (a[2] - b[2])


cdef inline int nearest_around(const Mesh* mesh, int cell, const double* r) noexcept nogil:
    """Among a cell and its neighbours. It is the cell itself only if that holds the point."""
    cdef double squared, least = squared_distance(site_of(mesh, cell), r)
    cdef int64_t index
    cdef int nearest = cell, other
    for index in range(mesh.starts[cell], mesh.starts[cell + 1]):
        other = mesh.neighbours[index]
        squared = squared_distance(site_of(mesh, other), r)
        nearest = other if squared < least else nearest
        least = lesser(squared, least)
    return nearest


cdef int locate(const Grid* grid, const double* r) noexcept nogil:
    cdef const Mesh* mesh = <const Mesh*>grid.cells
    cdef int64_t node = 1
    cdef int nearest, steps, cell = -1
    while node < mesh.leaves:
        node = 2 * node + (r[mesh.axes[node]] >= mesh.planes[node])
    nearest = (2 * (node - mesh.leaves) + 1) * grid.cell_count // (2 * mesh.leaves)
    steps = grid.cell_count  # a compiler may round the same distance in two ways
    while nearest != cell and steps:
        cell, steps = nearest, steps - 1
        nearest = nearest_around(mesh, cell, r)
    return cell


cdef bint start(Ray* ray) noexcept nogil:
    cdef MeshWalk* walk = <MeshWalk*>ray
    cdef int axis
    if not clip_to_box(ray):
        return False
    for axis in range(3):
        walk.origin[axis] = lesser(greater(along(ray, axis, ray.entry), ray.grid.lower[axis]), ray.grid.upper[axis])
    walk.cell, walk.travelled = locate(ray.grid, walk.origin), 0
    return True


cdef int advance(Ray* ray, int* cells, double* ends, int capacity) noexcept nogil:
    cdef MeshWalk* walk = <MeshWalk*>ray
    cdef const Mesh* mesh = <const Mesh*>ray.grid.cells
    cdef const double* site
    cdef const double* other
    cdef double kx = ray.direction[0], ky = ray.direction[1], kz = ray.direction[2]
    cdef double ax, ay, az, x, y, z, rate, distance, least
    cdef int64_t index
    cdef int beyond, neighbour, count = 0, cell = walk.cell
    while count < capacity and cell >= 0:
        site, beyond, least = site_of(mesh, cell), -1, 2 * (ray.exit - ray.entry)  # distances are doubled here
        ax, ay, az = 2 * (site[0] - walk.origin[0]), 2 * (site[1] - walk.origin[1]), 2 * (site[2] - walk.origin[2])
        for index in range(mesh.starts[cell], mesh.starts[cell + 1]):
            neighbour = mesh.neighbours[index]
            other = site_of(mesh, neighbour)
            x, y, z = other[0] - site[0], other[1] - site[1], other[2] - site[2]
            rate = x * kx + y * ky + z * kz
            # Without a branch, which could not be foreseen: a wall that the ray does not approach is infinitely far.
            distance = (x * (x + ax) + y * (y + ay) + z * (z + az)) / rate
            distance += NEVER[rate > GRAZING * (fabs(x) + fabs(y) + fabs(z))]
            beyond = neighbour if distance < least else beyond
            least = lesser(distance, least)
        walk.travelled = greater(least / 2, walk.travelled)
        cells[count], ends[count] = cell, ray.entry + walk.travelled
        cell, count = beyond, count + 1
    walk.cell = cell
    return count


cdef inline double scrambled(uint64_t* state) noexcept nogil:
    """The next number of SplitMix64 (Steele, Lea & Flood 2014), between 0 and 1."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = (state[0] ^ state[0] >> 30) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ z >> 27) * 0x94D049BB133111EBULL
    return (<int64_t>((z ^ z >> 31) >> 12) + 0.5) / 4503599627370496.0


cdef inline bint holds(const Mesh* mesh, int cell, const double* r) noexcept nogil:
    cdef double own = squared_distance(site_of(mesh, cell), r)
    cdef int64_t index
    for index in range(mesh.starts[cell], mesh.starts[cell + 1]):
        if squared_distance(site_of(mesh, mesh.neighbours[index]), r) < own:
            return False
    return True


cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    """The three numbers only seed the draw, so that even fixed ones give points that favour no part of the cells."""
    cdef const Mesh* mesh = <const Mesh*>grid.cells
    cdef const double* box = mesh.shapes + 10 * <size_t>cell + 4
    cdef uint64_t state = cell
    cdef int axis, _
    for axis in range(3):
        state = <uint64_t>(scrambled(&state) * 18446744073709551616.0) ^ <uint64_t>bits(u[axis])
    for _ in range(TRIES):
        for axis in range(3):
            position[axis] = box[axis] + scrambled(&state) * (box[3 + axis] - box[axis])
        if holds(mesh, cell, position):
            return
    point_in_tetrahedra(grid, cell, &state, position)


cdef void point_in_tetrahedra(const Grid* grid, int cell, uint64_t* state, double* position) noexcept nogil:
    """For a thin, oblique cell, which fills little of its box."""
    cdef const Mesh* mesh = <const Mesh*>grid.cells
    cdef Polyhedron shape = no_polyhedron()
    cdef int axis, index = 0, count = rebuild(grid, cell, &shape)
    cdef double left = scrambled(state) * mesh.shapes[10 * <size_t>cell]
    cdef double a = scrambled(state), b = scrambled(state), c = scrambled(state)
    cdef double low = min(a, b, c), high = max(a, b, c), middle = a + b + c - low - high
    cdef const Triangle* triangle
    while index < count - 1 and left > shape.triangles[index].volume:
        left -= shape.triangles[index].volume
        index += 1
    for axis in range(3):
        position[axis] = site_of(mesh, cell)[axis]
        if count:
            triangle = shape.triangles + index
            position[axis] += (low * shape.vertices[triangle.corner[0]].r[axis]
                               + (middle - low) * shape.vertices[triangle.corner[1]].r[axis]
                               + (high - middle) * shape.vertices[triangle.corner[2]].r[axis])
    release(&shape)
