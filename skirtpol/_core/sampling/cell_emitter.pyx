"""Drawing positions in warm cells, without a table of cells × wavelengths.

An entry is one population of grains in one cell. Entries of about the same light and depth form a group. The
wavelength decides only the chance of each group, and a weight makes up for the differences within it.
"""

from skirtpol._core.dust_grid cimport DustGrid, Grid, point_in_cell
from skirtpol._core.sampling.emitter cimport Choice, Emitter, PositionSampler, choose, row_of

import numpy as np


cdef struct WarmCells:
    const Grid* grid
    Choice entries  # each group has an equal part of it
    const int* cells
    const float* rows
    const double* table  # [row][wavelength]
    const double* weights  # [wavelength][group]


cdef double draw(const Emitter* emitter, int wavelength, const double* u, double* position) noexcept nogil:
    cdef const WarmCells* warm = <const WarmCells*> emitter.cells
    cdef Choice groups = row_of(emitter.elements, wavelength)
    cdef double[3] numbers = [0, u[1], u[2]]
    cdef int group = choose(&groups, u[0], &numbers[0])
    cdef double place = (group + min(max(numbers[0], 1e-10), 1 - 1e-10)) / groups.count
    cdef int entry = choose(&warm.entries, place, &numbers[0])
    point_in_cell(warm.grid, warm.cells[entry], numbers, position)
    cdef Py_ssize_t row = <Py_ssize_t> warm.rows[entry]
    cdef const double* below = warm.table + row * emitter.spectra + wavelength
    cdef double light = below[0] + (warm.rows[entry] - row) * (below[emitter.spectra] - below[0])
    return light * warm.weights[<Py_ssize_t> wavelength * groups.count + group]


cdef class CellSampler(PositionSampler):
    """`groups` (wavelength, group + 1) and `entries` are cumulative chances.

    An entry's weight is that of its group times its light, which lies between two rows of the `table`.
    """

    cdef WarmCells warm

    def __init__(
        self, *, DustGrid grid not None, groups, entries, const int[::1] cells, const float[::1] rows,
        const double[:, ::1] table, const double[:, ::1] weights,
    ):
        if not np.shape(weights) == (len(groups), np.shape(groups)[1] - 1) or len(groups) != table.shape[1]:
            raise ValueError("each group needs a chance and a weight at each wavelength")
        if not len(cells) == len(rows) == len(entries) - 1 or np.max(cells) >= grid.cell_count:
            raise ValueError("each entry needs a chance, a cell and a row")
        if not 0 <= np.min(rows) <= np.max(rows) < len(table) - 1:
            raise ValueError("the rows must lie within the table")
        self.fill_choice(&self.emitter.elements, groups)
        self.fill_choice(&self.warm.entries, entries)
        self.arrays += [grid, cells, rows, table, weights]
        self.warm.grid, self.warm.cells, self.warm.rows = &grid.grid, &cells[0], &rows[0]
        self.warm.table, self.warm.weights = &table[0, 0], &weights[0, 0]
        self.emitter.draw, self.emitter.cells, self.emitter.spectra = draw, &self.warm, len(groups)
