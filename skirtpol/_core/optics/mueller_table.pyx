"""Normalizing and indexing a Müller matrix."""

import numpy as np


cdef class MuellerTable:
    """S11, S12, S22, S33, S34 and S44, in any normalization, at angles that rise from 0 to π."""

    def __cinit__(self, angles, matrix):
        cdef int entry
        versines, distinct = np.unique(2 * np.sin(np.asarray(angles, dtype=float) / 2) ** 2, return_index=True)
        matrix = np.asarray(matrix, dtype=float)[distinct]
        if matrix.shape != (len(versines), 6) or versines[0] != 0 or versines[len(versines) - 1] != 2:
            raise ValueError("a Müller table needs six elements at angles from 0 to π")
        areas = np.concatenate([[0], np.cumsum(np.diff(versines) * (matrix[1:, 0] + matrix[:len(matrix) - 1, 0]) / 2)])
        total = areas.max()
        if not (np.isfinite(matrix).all() and total > 0 and matrix[:, 0].min() >= 0):
            raise ValueError("a Müller table needs finite elements and a positive S11")
        self.nodes = np.ascontiguousarray(np.column_stack([versines, areas / total, matrix * (2 / total)]))
        self.table.nodes = <const PhaseNode*> &self.nodes[0, 0]
        self.table.last_interval = len(versines) - 2
        steps = np.arange(GUIDE_SIZE + 1) / <double> GUIDE_SIZE
        cdef Py_ssize_t[::1] by_angle = np.searchsorted(versines, 2 * steps**2) - 1
        cdef Py_ssize_t[::1] by_probability = np.searchsorted(areas / total, steps) - 1
        for entry in range(GUIDE_SIZE + 1):
            self.table.by_angle[entry] = max(by_angle[entry], 0)
            self.table.by_probability[entry] = max(by_probability[entry], 0)
