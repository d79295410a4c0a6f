"""Drawing positions in warm cells, without a table of cells × wavelengths.

An entry is one population of grains in one cell. Entries of about the same temperature and depth form a group. The
wavelength decides only the chance of each group, and a weight makes up for the differences within it.
"""

from skirtpol._core.dust_grid cimport DustGrid, Grid, point_in_cell
from skirtpol._core.optics.planck cimport occupation
from skirtpol._core.sampling.emitter cimport Choice, Emitter, PositionSampler, choose, row_of

import numpy as np


cdef struct WarmCells:
    const Grid* grid
    Choice entries  # each group has an equal part of it
    const int* cells
    const float* temperatures
    const double* hottest  # in each group
    const double* wavelengths
    const double* weights  # [wavelength][group]


cdef double draw(const Emitter* emitter, int wavelength, const double* u, double* position) noexcept nogil:
    cdef const WarmCells* warm = <const WarmCells*> emitter.cells
    cdef Choice groups = row_of(emitter.elements, wavelength)
    cdef double[3] numbers = [0, u[1], u[2]]
    cdef int group = choose(&groups, u[0], &numbers[0])
    cdef double place = (group + min(max(numbers[0], 1e-10), 1 - 1e-10)) / groups.count
    cdef int entry = choose(&warm.entries, place, &numbers[0])
    point_in_cell(warm.grid, warm.cells[entry], numbers, position)
    cdef double most = occupation(warm.wavelengths[wavelength], warm.hottest[group])
    cdef double weight = warm.weights[<Py_ssize_t> wavelength * groups.count + group]
    return weight * occupation(warm.wavelengths[wavelength], warm.temperatures[entry]) / most if most > 0 else 0


cdef class CellSampler(PositionSampler):
    """`groups` (wavelength, group + 1) and `entries` are cumulative chances. `weights` hold for the hottest entries."""

    cdef WarmCells warm

    def __init__(
        self, *, DustGrid grid not None, groups, entries, const int[::1] cells, const float[::1] temperatures,
        const double[::1] hottest, const double[::1] wavelengths, const double[:, ::1] weights,
    ):
        if not np.shape(weights) == (len(wavelengths), len(hottest)) == (len(groups), np.shape(groups)[1] - 1):
            raise ValueError("each group needs a chance and a weight at each wavelength")
        if not len(cells) == len(temperatures) == len(entries) - 1 or np.max(cells) >= grid.cell_count:
            raise ValueError("each entry needs a chance, a cell and a temperature")
        self.fill_choice(&self.emitter.elements, groups)
        self.fill_choice(&self.warm.entries, entries)
        self.arrays += [grid, cells, temperatures, hottest, wavelengths, weights]
        self.warm.grid, self.warm.cells, self.warm.temperatures = &grid.grid, &cells[0], &temperatures[0]
        self.warm.hottest, self.warm.wavelengths, self.warm.weights = &hottest[0], &wavelengths[0], &weights[0, 0]
        self.emitter.draw, self.emitter.cells, self.emitter.spectra = draw, &self.warm, len(wavelengths)
