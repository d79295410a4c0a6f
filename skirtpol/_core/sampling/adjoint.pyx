"""Importance where no packet has been: the deep limit of the adjoint transfer equation, solved without packets.

Light that is scattered at x reaches an observer by its best route. With L the logarithm of its importance,
L(x) = max over points y of L(y) - ∫ k ds + ln(chance of scattering near y), unless its direct light is more.
"""

from libc.math cimport INFINITY, M_PI, atan2, log, sqrt

from skirtpol._core.diffusion cimport Bulk, bulk_of, fading
from skirtpol._core.dust_grid cimport Walk, advance, locate, start_walk
from skirtpol._core.medium_system cimport Media, MediumSystem
from skirtpol._core.optics.stokes cimport combine, dot, unit, vector
from skirtpol._core.sampling.random cimport Random, open_stream, uniform

import numpy as np

from skirtpol._core.sampling.emitter import Coordinates

cdef enum:
    BLOCK = 16

cdef int CYLINDRICAL = Coordinates.CYLINDRICAL, SPHERICAL = Coordinates.SPHERICAL


cdef class Mesh:
    """Two values at each node of three axes, and linear between and beyond them. An axis may have a single node."""

    def __init__(self, int coordinates, edges, double[:, ::1] values):
        counts = [len(axis) for axis in edges]
        if np.shape(values) != (np.prod(counts), 2):
            raise ValueError("each node needs two values")
        self.coordinates, self.values, self.counts = coordinates, values, counts
        self.edges = np.array([np.pad(axis, (0, max(counts) - len(axis))) for axis in edges])

    cdef double look_up(self, Vector position, double* second) noexcept nogil:
        cdef double place[3]
        cdef double parts[3]
        cdef int strides[3]
        cdef const double* edges
        cdef double weight, first = 0, radius = sqrt(position.x * position.x + position.y * position.y)
        cdef int axis, low, high, corner, node, base = 0, stride = 1
        place[:] = [position.x, position.y, position.z]
        if self.coordinates == CYLINDRICAL:
            place[0], place[1] = radius, position.z
        elif self.coordinates == SPHERICAL:
            place[0], place[1] = sqrt(dot(position, position)), atan2(radius, position.z)
        if (self.coordinates == CYLINDRICAL or self.coordinates == SPHERICAL) and self.counts[2] > 1:
            place[2] = (atan2(position.y, position.x) - self.edges[2, 0]) % (2 * M_PI)
            place[2] += self.edges[2, 0] + (2 * M_PI if place[2] < 0 else 0)
        for axis in range(2, -1, -1):
            edges, low, high = &self.edges[axis, 0], 0, self.counts[axis] - 1
            while high - low > 1:
                node = (low + high) >> 1
                low, high = (node, high) if edges[node] <= place[axis] else (low, node)
            parts[axis] = min(max((place[axis] - edges[low]) / (edges[high] - edges[low]), -0.5), 1.5) if high else 0
            strides[axis] = stride * (high - low)
            base += stride * low
            stride *= self.counts[axis]
        second[0] = 0
        for corner in range(8 if strides[2] else 4):
            node, weight = base, 1
            for axis in range(3):
                node += strides[axis] * (corner >> axis & 1)
                weight *= parts[axis] if corner >> axis & 1 else 1 - parts[axis]
            first += weight * self.values[node, 0]
            second[0] += weight * self.values[node, 1]
        return first

    cdef Vector gradient(self, Vector position) noexcept nogil:
        """Of the first value."""
        cdef double second, here = self.look_up(position, &second), step = 1e-8 * sqrt(dot(position, position)) + 1e-100
        return vector(
            (self.look_up(vector(position.x + step, position.y, position.z), &second) - here) / step,
            (self.look_up(vector(position.x, position.y + step, position.z), &second) - here) / step,
            (self.look_up(vector(position.x, position.y, position.z + step), &second) - here) / step,
        )

    def at(self, const double[:, ::1] points):
        cdef double second
        cdef Py_ssize_t index
        return np.array([self.look_up((<Vector*> &points[index, 0])[0], &second) for index in range(len(points))])


cdef struct Route:
    # From a point in the dust near a node.
    double origin[3]
    double offset[3]  # of the node
    double direction[3]
    double spacing  # of the nodes there
    double value  # L at the origin


ROUTE = np.dtype(
    [("origin", float, 3), ("offset", float, 3), ("direction", float, 3), ("spacing", float), ("value", float)]
)


cdef class Adjoint(Mesh):
    """L for one observer; or, if `escaping`, for light that leaves in any direction. It is the mesh's first value."""

    cdef MediumSystem medium
    cdef const Media* media
    cdef const Bulk[::1] bulk
    cdef bint escaping

    def __init__(self, coordinates, edges, values, MediumSystem medium not None, int wavelength, bulk, bint escaping):
        super().__init__(coordinates, edges, values)
        self.medium, self.media, self.bulk, self.escaping = medium, medium.at_wavelength + wavelength, bulk, escaping

    def improve(self, Route[::1] routes, const Py_ssize_t[::1] order, int guesses, double wobble, int seed):
        """Try for each node in turn its own direction, one near it, the gradient, and some random ones.

        After the first sweep, whose `seed` is 0, the mesh is trusted to know the way beyond the next few nodes.
        """
        cdef Random random = open_stream(seed, 0)
        cdef Route* route
        cdef Vector origin, way, best
        cdef Bulk here
        cdef double value
        cdef Py_ssize_t index
        cdef int trial
        with nogil:
            for index in range(order.shape[0]):
                route = &routes[order[index]]
                origin, best = (<Vector*> route.origin)[0], (<Vector*> route.direction)[0]
                for trial in range(3 + guesses):
                    way = vector(uniform(&random) - 0.5, uniform(&random) - 0.5, uniform(&random) - 0.5)
                    if trial < 2:
                        way = combine(1, best, 2 * wobble * trial, way)
                    elif trial == 2:
                        way = combine(route.spacing, self.gradient(origin), 1e-9, way)
                    way = unit(way)
                    value = self.along(origin, way, route.spacing / 2, route.value, 2 if seed else 1000)
                    if value > route.value:
                        route.value, best = value, way
                (<Vector*> route.direction)[0] = best
                here = bulk_of(&self.bulk[0], self.media, locate(self.media.grid, route.origin))
                self.values[order[index], 0] = route.value + fading(&here) * dot(best, (<Vector*> route.offset)[0])

    cdef double along(self, Vector origin, Vector way, double ahead, double best, int turns) noexcept nogil:
        """The best of `best` and the routes that turn on a ray: at the dust's surfaces, and at growing distances."""
        cdef int cells[BLOCK]
        cdef double ends[BLOCK]
        cdef Walk walk
        cdef Bulk dust, last = Bulk(0, 0, 0, 0, 0)
        cdef int index, found = BLOCK
        cdef double start, loss = 0, rate, skin, last_place = 0, last_loss = 0
        start_walk(&walk, self.media.grid, &origin.x, &way.x)
        start = walk.start
        while found == BLOCK:
            found = advance(&walk, cells, ends, BLOCK)
            for index in range(found):
                if not ends[index] > start:
                    continue
                dust = bulk_of(&self.bulk[0], self.media, cells[index])
                if dust.scattering < 0.1 * last.scattering:
                    best = max(best, self.turning(origin, way, last_place, &last) - last_loss)
                rate, skin = fading(&dust), 0.5 * min(1 / dust.extinction, ends[index] - start)
                if dust.scattering > 10 * last.scattering and start > 0:
                    best = max(best, self.turning(origin, way, start + skin, &dust) - loss - rate * skin)
                while ahead < ends[index] and dust.scattering > 0:
                    ahead = max(ahead, start)
                    best = max(best, self.turning(origin, way, ahead, &dust) - loss - rate * (ahead - start))
                    turns -= dust.extinction * ahead > 2
                    ahead *= 1.6
                    if turns <= 0:
                        return best
                loss += rate * (ends[index] - start)
                last, last_place, last_loss, start = dust, ends[index] - skin, loss - rate * skin, ends[index]
                if -last_loss < best:
                    return best
        if self.escaping:
            return max(best, -loss)
        return max(best, self.turning(origin, way, last_place, &last) - last_loss)

    cdef inline double turning(self, Vector origin, Vector way, double distance, const Bulk* dust) noexcept nogil:
        cdef double second
        if not dust.scattering > 0:
            return -INFINITY
        cdef double chance = dust.scattering * min(distance, 1 / dust.extinction)
        return log(chance) + min(self.look_up(combine(1, origin, distance, way), &second), 0.0)
