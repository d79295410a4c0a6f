"""A density that is constant in each of many boxes, through a hierarchy of boxes around them."""

import numpy as np


cdef enum:
    FAN = 4  # boxes in one of the next level


cdef class BoxSum:
    """For rows with a lower and an upper corner. It is quick if neighbours in the list are neighbours in space."""

    cdef const double[::1] values
    cdef const double[:, ::1] boxes  # level after level, from the given ones up
    cdef const Py_ssize_t[::1] starts  # of each level, and the end

    def __init__(self, boxes, values):
        if np.shape(boxes) != (len(values), 6) or not len(values):
            raise ValueError("each value needs a box with two corners")
        levels = [boxes]
        while len(levels) == 1 or len(boxes) > 1:
            firsts = np.arange(0, len(boxes), FAN)
            boxes = np.hstack([np.minimum.reduceat(boxes[:, :3], firsts), np.maximum.reduceat(boxes[:, 3:], firsts)])
            levels.append(boxes)
        self.values, self.boxes = values, np.concatenate(levels)
        self.starts = np.cumsum([0, *map(len, levels)], dtype=np.intp)

    def means(self, const double[:, ::1] lower, const double[:, ::1] upper):
        """Over other boxes. Along an axis on which one has no width, it belongs to the upper side of a wall."""
        if not (lower.shape[1] == upper.shape[1] == 3 and lower.shape[0] == upper.shape[0]):
            raise ValueError("each box needs two corners")
        cdef double[::1] sums = np.empty(lower.shape[0])
        cdef Py_ssize_t i
        with nogil:
            for i in range(lower.shape[0]):
                sums[i] = self.below(self.starts.shape[0] - 2, 0, &lower[i, 0], &upper[i, 0])
        return np.asarray(sums)

    cdef double below(self, int level, Py_ssize_t box, const double* low, const double* high) noexcept nogil:
        cdef const double* walls = &self.boxes[box, 0]
        cdef double total = 0
        cdef Py_ssize_t child
        cdef int axis
        if level == 0:
            total = self.values[box]
            for axis in range(3):
                if high[axis] > low[axis]:
                    total *= (min(high[axis], walls[3 + axis]) - max(low[axis], walls[axis])) / (high[axis] - low[axis])
            return total
        for child in range(FAN * box, min(FAN * box + FAN, self.starts[level] - self.starts[level - 1])):
            walls = &self.boxes[self.starts[level - 1] + child, 0]
            if ((walls[0] <= high[0]) & (walls[1] <= high[1]) & (walls[2] <= high[2])
                    & (low[0] < walls[3]) & (low[1] < walls[4]) & (low[2] < walls[5])):
                total += self.below(level - 1, child, low, high)
        return total
