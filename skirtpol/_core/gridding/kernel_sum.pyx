"""The density of smoothed particles at any points, through a hierarchy of boxes around their kernels."""

import numpy as np

from libc.math cimport M_PI, sqrt

from skirtpol._core.gridding.deposit cimport Particle, as_particles
from skirtpol._core.gridding.kernels cimport profile


cdef enum:
    FAN = 8  # particles in a box of the lowest level, and boxes in one of the next


cdef class KernelSum:
    """For rows of x, y, z, h and mass. It is quick if neighbours in the list are neighbours in space."""

    cdef const double[:, ::1] rows
    cdef const double[:, ::1] boxes  # lower and upper corners, level after level from the lowest
    cdef const Py_ssize_t[::1] starts  # of each level, and the end
    cdef int shape

    def __init__(self, rows, int shape):
        as_particles(rows)
        self.shape = shape
        lower, upper, levels = rows[:, :3] - rows[:, 3:4], rows[:, :3] + rows[:, 3:4], []
        while not levels or len(lower) > 1:
            firsts = np.arange(0, len(lower), FAN)
            lower, upper = np.minimum.reduceat(lower, firsts), np.maximum.reduceat(upper, firsts)
            levels.append(np.hstack([lower, upper]))
        self.rows, self.boxes = rows, np.concatenate(levels)
        self.starts = np.cumsum([0, *map(len, levels)], dtype=np.intp)

    def at(self, const double[:, ::1] points):
        if points.shape[1] != 3:
            raise ValueError("points must have three columns")
        cdef double[::1] sums = np.empty(points.shape[0])
        cdef Py_ssize_t i
        with nogil:
            for i in range(points.shape[0]):
                sums[i] = 8 / M_PI * self.below(self.starts.shape[0] - 2, 0, &points[i, 0])
        return np.asarray(sums)

    cdef double below(self, int level, Py_ssize_t box, const double* r) noexcept nogil:
        cdef const Particle* p
        cdef const double* walls
        cdef double total = 0, squared
        cdef Py_ssize_t child
        if level == 0:
            for child in range(FAN * box, min(FAN * box + FAN, self.rows.shape[0])):
                p = <const Particle*>&self.rows[child, 0]
                squared = (r[0] - p.centre[0]) ** 2 + (r[1] - p.centre[1]) ** 2 + (r[2] - p.centre[2]) ** 2
                if squared < p.h * p.h:
                    total += p.mass * profile(self.shape, sqrt(squared) / p.h) / (p.h * p.h * p.h)
            return total
        for child in range(FAN * box, min(FAN * box + FAN, self.starts[level] - self.starts[level - 1])):
            walls = &self.boxes[self.starts[level - 1] + child, 0]
            if ((walls[0] <= r[0]) & (walls[1] <= r[1]) & (walls[2] <= r[2])
                    & (r[0] <= walls[3]) & (r[1] <= walls[4]) & (r[2] <= walls[5])):
                total += self.below(level - 1, child, r)
        return total
