"""Rings about the z axis between spheres and cones, and their sectors."""

import numpy as np

from libc.math cimport M_PI, asin, atan2, cbrt, fabs, sin, sqrt

from skirtpol._core.dust_grid cimport Grid, Ray
from skirtpol._core.gridding.deposit cimport Particle, SectorDeposit
from skirtpol._core.grids.axis cimport Axis, between_edges, find
from skirtpol._core.grids.doubles cimport TINY, greater
from skirtpol._core.grids.rings cimport (
    advance_in_rings, clip_to_radii, locate_ring, open_meridians, open_radii, point_on_ring,
)
from skirtpol._core.grids.streams cimport CONE, Stream, Streams, open_stretch, open_turning, streams_of
from skirtpol._core.grids.structured cimport StructuredGrid


cdef class Spherical(StructuredGrid):
    def __init__(self, radii, polar_cosines, azimuths, *, bint simd=True):
        self.set_rings([-max(radii)] * 3, [max(radii)] * 3, radii, np.negative(polar_cosines), azimuths, simd)
        self.grid.start, self.grid.advance = start, advance
        self.grid.locate, self.grid.point_in_cell = locate, point_in_cell


cdef bint start(Ray* ray) noexcept nogil:
    cdef Streams* walk = streams_of(ray)
    cdef const double* r = ray.position
    cdef const double* k = ray.direction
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
    if ray.exit > ray.entry:
        open_streams(walk)
    return ray.exit > ray.entry


cdef void open_streams(Streams* walk) noexcept nogil:
    open_stretch(walk)
    open_radii(walk, 1)
    open_cones(walk)
    if walk.axes[2].count > 1:
        open_meridians(walk)


cdef inline void open_cones(Streams* walk) noexcept nogil:
    cdef const Axis* axis = &walk.axes[1]
    cdef Stream* stream = &walk.streams[1]
    cdef double before = walk.ray.entry - stream.terms[0], after = walk.ray.exit - stream.terms[0]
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


cdef int advance(Ray* ray, int* cells, double* ends, int capacity) noexcept nogil:
    return advance_in_rings(CONE, open_streams, <Streams*>ray, cells, ends, capacity)


cdef int locate(const Grid* grid, const double* r) noexcept nogil:
    cdef double radius2 = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
    return locate_ring(grid, r, radius2, -r[2] / sqrt(greater(radius2, TINY)))


cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    cdef const Axis* axes = <const Axis*>grid.cells
    cdef const double* squares = axes[0].edges + cell // axes[0].stride
    cdef double inner = squares[0] * sqrt(squares[0]), outer = squares[1] * sqrt(squares[1])
    cdef double radius = cbrt(inner + u[0] * (outer - inner))
    cdef double cosine = -between_edges(&axes[1], cell, 1 - u[1])
    point_on_ring(&axes[2], cell, radius * sqrt(greater((1 - cosine) * (1 + cosine), 0)), u[2], position)
    position[2] = radius * cosine


cdef class Deposit(SectorDeposit):
    cdef double radius(self, const Particle* p, double from_axis) noexcept nogil:
        return sqrt(from_axis * from_axis + p.centre[2] * p.centre[2])

    cdef double shell(self, double radius, double width) noexcept nogil:
        return width * (radius * radius + width ** 2 / 12)

    cdef void cover_second(self, const Particle* p, double radius, double from_axis, double step) noexcept nogil:
        cdef double polar = atan2(from_axis, p.centre[2]), reach = asin(p.h / radius) if p.h < radius else M_PI
        cdef int j
        self.second.cover(polar, -min(reach, polar), min(reach, M_PI - polar), step / (radius + p.h))
        for j in range(self.second.count):
            self.bends[j], self.lifts[j] = (2 * sin(self.second.offset[j] / 2)) ** 2, 0
            self.sines[j] = fabs(sin(polar + self.second.offset[j]))
            self.second.width[j] = 2 * self.sines[j] * sin(self.second.width[j] / 2)  # now in the cosine
