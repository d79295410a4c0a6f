"""Rings about the z axis between cylinders and planes, and their sectors."""

from libc.math cimport sqrt

from skirtpol._core.dust_grid cimport Grid, Ray, clip_to_slab
from skirtpol._core.gridding.deposit cimport Particle, SectorDeposit
from skirtpol._core.grids.axis cimport Axis, between_edges, covers
from skirtpol._core.grids.doubles cimport STILL
from skirtpol._core.grids.rings cimport (
    advance_in_rings, clip_to_radii, locate_ring, open_meridians, open_radii, point_on_ring,
)
from skirtpol._core.grids.streams cimport PLANE, Streams, open_planes, open_stretch, streams_of
from skirtpol._core.grids.structured cimport StructuredGrid


cdef class Cylindrical(StructuredGrid):
    def __init__(self, radii, z, azimuths, *, bint simd=True):
        outer = max(radii)
        self.set_rings([-outer, -outer, min(z)], [outer, outer, max(z)], radii, z, azimuths, simd)
        self.grid.start, self.grid.advance = start, advance
        self.grid.locate, self.grid.point_in_cell = locate, point_in_cell


cdef bint start(Ray* ray) noexcept nogil:
    cdef Streams* walk = streams_of(ray)
    cdef double x = ray.position[0], y = ray.position[1], kx = ray.direction[0], ky = ray.direction[1]
    cdef double speed2 = kx * kx + ky * ky, moment = x * ky - y * kx
    cdef double* terms = walk.streams[0].terms
    clip_to_slab(ray, 2)
    if speed2 > STILL:
        terms[2] = 1 / speed2
        terms[0] = -(x * kx + y * ky) * terms[2]
        terms[1] = moment * moment * terms[2]
        terms[3] = speed2
        clip_to_radii(walk)
    else:
        terms[0] = terms[2] = terms[3] = 0
        terms[1] = x * x + y * y
        if not covers(&walk.axes[0], terms[1]):
            ray.exit = 0
    if ray.exit > ray.entry:
        open_streams(walk)
    return ray.exit > ray.entry


cdef void open_streams(Streams* walk) noexcept nogil:
    open_stretch(walk)
    open_radii(walk, walk.streams[0].terms[3])
    open_planes(walk, 1, 2)
    if walk.axes[2].count > 1:
        open_meridians(walk)


cdef int advance(Ray* ray, int* cells, double* ends, int capacity) noexcept nogil:
    return advance_in_rings(PLANE, open_streams, <Streams*>ray, cells, ends, capacity)


cdef int locate(const Grid* grid, const double* r) noexcept nogil:
    return locate_ring(grid, r, r[0] * r[0] + r[1] * r[1], r[2])


cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef const Axis* axes = <const Axis*>grid.cells
    point_on_ring(&axes[2], cell, sqrt(between_edges(&axes[0], cell, u[0])), u[2], position)
    position[2] = between_edges(&axes[1], cell, u[1])


cdef class Deposit(SectorDeposit):
    cdef double radius(self, const Particle* p, double from_axis) noexcept nogil:
        return from_axis

    cdef double shell(self, double radius, double width) noexcept nogil:
        return width * radius

    cdef void cover_second(self, const Particle* p, double radius, double from_axis, double step) noexcept nogil:
        cdef int j
        self.second.cover(p.centre[2], -p.h, p.h, step)
        for j in range(self.second.count):
            self.bends[j], self.lifts[j], self.sines[j] = 0, self.second.offset[j] ** 2, 1
