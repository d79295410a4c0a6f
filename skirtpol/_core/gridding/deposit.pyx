"""Smoothed particles and cubes onto grids, conserving their mass. Every loop releases the GIL.

A particle is a row (x, y, z, h, mass): a kernel that ends at the distance h. On a grid with three axes, a call
adds only to the slab of cells whose first index lies in [start, stop), in the order of the particles, so the sums do
not depend on how threads share the slabs.
"""

import numpy as np

from libc.math cimport M_PI, asin, atan2, ceil, floor, sin, sqrt

from skirtpol._core.gridding.kernels cimport CUBIC, profile, spline


cdef enum:
    MAX_PIECES = 16  # in one smoothing length


cdef inline int cell_at(const double* edges, int cells, double origin, double offset) noexcept nogil:
    """The cell that holds origin + offset: -1 below all, `cells` above. An offset may be too small to add."""
    cdef int low = -1, high = cells + 1, middle
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] - origin <= offset:
            low = middle
        else:
            high = middle
    return low


cdef const Particle* as_particles(const double[:, ::1] rows) except? NULL:
    if rows.shape[1] != 5:
        raise ValueError("a particle has five values")
    return <const Particle*>&rows[0, 0] if rows.shape[0] else NULL


def kernel_density(int shape, const double[::1] q):
    """For a smoothing length of one."""
    cdef double[::1] values = np.empty(q.shape[0])
    cdef Py_ssize_t i
    for i in range(q.shape[0]):
        values[i] = 8 / M_PI * profile(shape, q[i])
    return np.asarray(values)


cdef class Kernel:
    """The kernel's mass between its centre and any corner. Its differences give the mass in a box.

    Interpolating it linearly amounts to a kernel that is constant in cubes of h / 32, so that the masses of boxes
    that fill space are never negative and add up to one.
    """

    def __init__(self, int shape):
        offsets = (np.arange(STEPS)[:, None] + 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)).ravel() / STEPS
        q = np.sqrt(np.add.outer(np.add.outer(offsets**2, offsets**2), offsets**2))
        values = kernel_density(shape, q.ravel())
        sums = values.reshape((STEPS, 2) * 3).sum(axis=(1, 3, 5)).cumsum(0).cumsum(1).cumsum(2)
        self.table = np.pad(sums / (8 * sums.max()), (1, 0))


cdef check_shapes(const double[:, :, ::1] masses, tuple edges, int start, int stop):
    if [masses.shape[0], masses.shape[1], masses.shape[2]] != [len(axis) - 1 for axis in edges]:
        raise ValueError("the edges do not match the cells")
    if not 0 <= start < stop <= masses.shape[0]:
        raise ValueError("the slab must lie within the grid")


def onto_cuboids(
    Kernel kernel not None, const double[:, ::1] rows, tuple edges, double[:, :, ::1] masses, int start, int stop
):
    """Add to each cell the exact share of each particle."""
    check_shapes(masses, edges, start, stop)
    cdef const Particle* particles = as_particles(rows)
    cdef const double[::1] x = edges[0], y = edges[1], z = edges[2]
    cdef const double* walls[3]
    walls[:] = [&x[0], &y[0], &z[0]]
    cdef int[3] lowest = [start, 0, 0]
    cdef int[3] highest = [stop - 1, masses.shape[1] - 1, masses.shape[2] - 1]
    cdef int first[3]
    cdef int count[3]
    cdef double[::1] sheets = np.empty(2 * len(y) * len(z))
    cdef unsigned char[::1] room = np.empty(len(z) * sizeof(Plane), dtype=np.uint8)
    cdef Plane* across_z = <Plane*>&room[0]
    cdef const double* table = &kernel.table[0, 0, 0]
    cdef const Particle* p
    cdef double* near
    cdef double* far
    cdef double* row
    cdef double share
    cdef Py_ssize_t n, at
    cdef int axis, i, j, k, last, width
    cdef bint whole
    with nogil:
        for n in range(rows.shape[0]):
            p = particles + n
            if x[start] - p.centre[0] > p.h or x[stop] - p.centre[0] < -p.h:
                continue
            whole = True
            for axis in range(3):
                first[axis] = cell_at(walls[axis], masses.shape[axis], p.centre[axis], -p.h)
                last = cell_at(walls[axis], masses.shape[axis], p.centre[axis], p.h)
                whole &= first[axis] == last
                first[axis] = max(first[axis], lowest[axis])
                count[axis] = min(last, highest[axis]) - first[axis] + 1
            if min(count[0], count[1], count[2]) <= 0:
                continue
            if whole:
                masses[first[0], first[1], first[2]] += p.mass
                continue
            width = count[2] + 1
            for k in range(width):
                across_z[k] = plane_at(z[first[2] + k] - p.centre[2], p.h)
            near, far = &sheets[0], &sheets[0] + <Py_ssize_t>(count[1] + 1) * width
            for i in range(count[0] + 1):
                near, far = far, near
                for j in range(count[1] + 1):
                    corner_masses(
                        table,
                        plane_at(x[first[0] + i] - p.centre[0], p.h),
                        plane_at(y[first[1] + j] - p.centre[1], p.h),
                        across_z,
                        width,
                        far + <Py_ssize_t>j * width,
                    )
                for j in range(count[1] if i else 0):
                    row = &masses[first[0] + i - 1, first[1] + j, first[2]]
                    for k in range(count[2]):
                        at = <Py_ssize_t>j * width + k
                        share = rise(far + at, width) - rise(near + at, width)
                        row[k] += p.mass * share * (share > NOISE)


cdef class Pieces:
    """The stretch of one coordinate that a particle reaches, cut at the cells' walls and into short pieces."""

    def __init__(self, edges):
        self.edges, self.cells = edges, len(edges) - 1
        capacity = 2 * self.cells + 16 * MAX_PIECES  # the longest stretch is a circle of radius 2 h
        self.cell = np.empty(capacity, dtype=np.intc)
        self.offset, self.width = np.empty(capacity), np.empty(capacity)

    cdef void cover(self, double origin, double low, double high, double step) noexcept nogil:
        """Append pieces no longer than `step` from origin + low to origin + high."""
        cdef int cell = cell_at(&self.edges[0], self.cells, origin, low), pieces, n
        cdef double end
        while low < high:
            end = high if cell >= self.cells else min(high, self.edges[cell + 1] - origin)
            pieces = <int>ceil((end - low) / step)
            for n in range(pieces):
                self.cell[self.count] = cell if cell < self.cells else -1
                self.width[self.count] = (end - low) / pieces
                self.offset[self.count] = low + (n + 0.5) * (end - low) / pieces
                self.count += 1
            low, cell = end, cell + 1

    cdef void cover_azimuths(self, const Particle* p, double from_axis, double step) noexcept nogil:
        """Offsets may come out a whole turn off."""
        cdef double reach = asin(p.h / from_axis) if p.h < from_axis else M_PI
        cdef double azimuth = atan2(p.centre[1], p.centre[0]), origin, low, high
        cdef int turn
        azimuth -= 2 * M_PI * floor((azimuth - self.edges[0]) / (2 * M_PI))
        for turn in range(-1, 2):
            origin = azimuth + 2 * M_PI * turn
            low, high = max(-reach, self.edges[0] - origin), min(reach, self.edges[self.cells] - origin)
            self.cover(origin, low, high, step / (from_axis + p.h))


cdef class SectorDeposit:
    """Adds particles to rings or their sectors by the midpoint rule, in pieces of h / detail. For one thread.

    Each particle's pieces, those outside the grid included, are scaled to its mass.
    """

    cdef double radius(self, const Particle* p, double from_axis) noexcept nogil:
        pass

    cdef double shell(self, double radius, double width) noexcept nogil:
        pass

    cdef void cover_second(self, const Particle* p, double radius, double from_axis, double step) noexcept nogil:
        pass

    def add(self, const double[:, ::1] rows, tuple edges, double[:, :, ::1] masses, int start, int stop, double detail,
            int shape):
        check_shapes(masses, edges, start, stop)
        if not detail >= 2:
            raise ValueError("the pieces would be too long")
        cdef const Particle* particles = as_particles(rows)
        cdef Pieces radial = Pieces(edges[0]), second = Pieces(edges[1]), around = Pieces(edges[2])
        cdef double[::1] chords = np.empty(len(around.width)), values = np.empty(len(around.width))
        cdef double[::1] sums = np.zeros(len(around.width))
        self.second = second
        self.bends, self.lifts, self.sines = np.empty((3, len(second.width)))
        cdef Particle p
        cdef double from_axis, radius, step, r, shell, base, slope, weight, scale
        cdef Py_ssize_t n
        cdef int i, j, k, adding
        with nogil:
            for n in range(rows.shape[0]):
                p = particles[n]
                from_axis = sqrt(p.centre[0] * p.centre[0] + p.centre[1] * p.centre[1])
                radius = self.radius(&p, from_axis)
                p.h = max(p.h, 1e-13 * radius)  # angles cannot be told apart any closer
                if radial.edges[start] - radius > p.h or radial.edges[stop] - radius < -p.h:
                    continue
                step = p.h / min(detail, <double>MAX_PIECES)
                radial.count = second.count = around.count = 0
                radial.cover(radius, -min(p.h, radius), p.h, step)
                around.cover_azimuths(&p, from_axis, step)
                self.cover_second(&p, radius, from_axis, step)
                for k in range(around.count):
                    chords[k] = (2 * sin(around.offset[k] / 2)) ** 2
                    sums[k] = 0

                scale = 0
                for adding in range(2):  # first the sum of the pieces, then their shares
                    for i in range(radial.count):
                        if adding and not start <= radial.cell[i] < stop:
                            continue
                        r = radius + radial.offset[i]
                        shell = self.shell(r, radial.width[i])
                        for j in range(second.count):
                            # The distance squared is base + slope × chord, in forms that do not cancel.
                            base, slope = r * radius * self.bends[j] + self.lifts[j], r * self.sines[j] * from_axis
                            weight = shell * second.width[j]
                            base = (base + radial.offset[i] ** 2) / (p.h * p.h)
                            if base >= 1 or (adding and second.cell[j] < 0):
                                continue
                            kernel_on_arc(shape, base, slope / (p.h * p.h), &chords[0], around.count, &values[0])
                            if not adding:
                                for k in range(around.count):
                                    sums[k] += weight * values[k]
                                continue
                            for k in range(around.count):
                                masses[radial.cell[i], second.cell[j], around.cell[k]] += (
                                    scale * weight * values[k] * around.width[k]
                                )
                    if not adding:
                        for k in range(around.count):
                            scale += sums[k] * around.width[k]
                        scale = p.mass / scale


cdef inline void kernel_on_arc(
    int shape, double base, double slope, const double* chords, int count, double* out
) noexcept nogil:
    cdef int k
    if shape == CUBIC:  # in a loop of its own, which the compiler can vectorize
        for k in range(count):
            out[k] = spline(sqrt(base + slope * chords[k]))
    else:
        for k in range(count):
            out[k] = profile(shape, sqrt(base + slope * chords[k]))


def cube_means(const double[:, :, ::1] values, const double[:, ::1] lower, const double[:, ::1] upper):
    """Rows with the mean, least and greatest value of a cube in boxes (3, n), which are in units of its cells."""
    if lower.shape[0] != 3 or upper.shape[0] != 3 or lower.shape[1] != upper.shape[1]:
        raise ValueError("the corners must have shape (3, n)")
    result = np.zeros((3, lower.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t box, axis, i, j, k
    cdef Py_ssize_t first[3]
    cdef Py_ssize_t stop[3]
    cdef double total, least, greatest, area, value, volume, size
    with nogil:
        for box in range(lower.shape[1]):
            total, least, greatest, volume = 0, 1e308, 0, 1
            for axis in range(3):
                size = values.shape[axis]
                first[axis] = <Py_ssize_t>min(max(floor(lower[axis, box]), 0.0), size)
                stop[axis] = <Py_ssize_t>min(max(ceil(upper[axis, box]), 0.0), size)
                volume *= upper[axis, box] - lower[axis, box]
                if lower[axis, box] < 0 or upper[axis, box] > size:
                    least = 0
            for i in range(first[0], stop[0]):
                for j in range(first[1], stop[1]):
                    area = overlap(i, lower[0, box], upper[0, box]) * overlap(j, lower[1, box], upper[1, box])
                    for k in range(first[2], stop[2]):
                        value = values[i, j, k]
                        total += value * area * overlap(k, lower[2, box], upper[2, box])
                        least, greatest = min(least, value), max(greatest, value)
            if total > 0:
                out[0, box], out[1, box], out[2, box] = total / volume, least, greatest
    return result


cdef inline double overlap(Py_ssize_t cell, double lower, double upper) noexcept nogil:
    return min(cell + 1.0, upper) - max(<double>cell, lower)
