"""Drawing positions among particles that each have a spectrum, without a table of particles × wavelengths.

The wavelength decides the chance of each block of neighbouring particles. Within the block, their light is
interpolated anew for each draw. So the choice is that which the whole table would give, and as well stratified.
"""

from libc.math cimport expf

from skirtpol._core.sampling.emitter cimport Choice, Emitter, PositionSampler, choose, emit, row_of

import numpy as np

cdef enum:
    MOST_AXES = 8

cdef struct Lights:
    const Emitter* kernels  # in which each particle has the same chance
    const float* table  # [wavelength][point of the grid]
    const double* totals  # at each wavelength
    const int* corners  # the first point of each particle's cell
    const float* fractions  # [particle][axis]
    const float* amounts
    const int* offsets  # of a cell's other points; the last axis is the lowest bit
    Py_ssize_t points, count, block
    int axes
    bint logarithmic


cdef inline double light_of(const Lights* lights, const float* table, Py_ssize_t particle) noexcept nogil:
    cdef float values[1 << MOST_AXES]
    cdef float fraction
    cdef int axis, i
    table += lights.corners[particle]
    for i in range(1 << lights.axes):
        values[i] = table[lights.offsets[i]]
    for axis in range(lights.axes - 1, -1, -1):
        fraction = lights.fractions[particle * lights.axes + axis]
        for i in range(1 << axis):
            values[i] = (1 - fraction) * values[2 * i] + fraction * values[2 * i + 1]
    return lights.amounts[particle] * (expf(values[0]) if lights.logarithmic else values[0])


cdef Py_ssize_t pick(const Emitter* emitter, int wavelength, double u, double* remainder) noexcept nogil:
    cdef const Lights* lights = <const Lights*> emitter.cells
    cdef Choice blocks = row_of(emitter.elements, wavelength)
    cdef Py_ssize_t block = choose(&blocks, u, remainder), first = block * lights.block, found = first, particle
    cdef double light, left = remainder[0] * (blocks.cumulative[block + 1] - blocks.cumulative[block])
    left *= lights.totals[wavelength]
    for particle in range(first, min(first + lights.block, lights.count)):
        light = light_of(lights, lights.table + wavelength * lights.points, particle)
        if light > 0:
            found, remainder[0] = particle, left / light
            if left < light:
                break
            left -= light
    return found


cdef double draw(const Emitter* emitter, int wavelength, const double* u, double* position) noexcept nogil:
    cdef const Lights* lights = <const Lights*> emitter.cells
    cdef double[3] numbers = [0, u[1], u[2]]
    cdef Py_ssize_t particle = pick(emitter, wavelength, u[0], &numbers[0])
    numbers[0] = (particle + min(max(numbers[0], 1e-7), 1 - 1e-7)) / lights.count
    return emit(lights.kernels, 0, numbers, position, NULL)


cdef void chances_of(
    const Emitter* emitter, int wavelength, double u, const int* others, int count, double* chances
) noexcept nogil:
    cdef const Lights* lights = <const Lights*> emitter.cells
    cdef Py_ssize_t index, particle = pick(emitter, wavelength, u, chances)
    cdef double total
    for index in range(count):
        total = lights.totals[others[index]]
        chances[index] = light_of(lights, lights.table + others[index] * lights.points, particle) / max(total, 1e-300)


cdef class ParticleSampler(PositionSampler):
    """`sums` (wavelength, block) are those of the particles' light. `table` holds logarithms if `logarithmic`."""

    cdef Lights lights
    cdef dict given

    def __init__(
        self, *, PositionSampler kernels not None, sums, Py_ssize_t block, const float[:, ::1] table, bint logarithmic,
        const int[::1] corners, const int[::1] offsets, fractions, const float[::1] amounts,
    ):
        cdef Py_ssize_t count = kernels.emitter.elements.count, axes = np.shape(fractions)[1]
        if not count == len(corners) == len(amounts) == len(fractions) or np.shape(sums) != (
            len(table), (count + block - 1) // block
        ):
            raise ValueError("each particle needs a kernel, a cell and an amount, and each block a sum")
        if axes > MOST_AXES or len(offsets) != 1 << axes or np.max(corners) + np.max(offsets) >= table.shape[1]:
            raise ValueError("the cells do not fit the table")
        self.given = dict(
            kernels=kernels, sums=sums, block=block, table=table, logarithmic=logarithmic, corners=corners,
            offsets=offsets, fractions=fractions, amounts=amounts,
        )
        cumulative = np.zeros((len(sums), np.shape(sums)[1] + 1))
        np.cumsum(sums, axis=1, dtype=float, out=cumulative[:, 1:])
        cdef const double[::1] totals = cumulative[:, np.shape(sums)[1]].copy()
        cumulative[np.asarray(totals) == 0] = np.arange(np.shape(sums)[1] + 1)  # no light: any positions will do
        cumulative /= cumulative.max(axis=1, keepdims=True)
        self.fill_choice(&self.emitter.elements, cumulative)
        cdef const float[::1] flat = np.ravel(fractions) if axes else np.zeros(1, dtype=np.float32)
        self.arrays += [totals, flat]
        self.lights = Lights(
            &kernels.emitter, &table[0, 0], &totals[0], &corners[0], &flat[0], &amounts[0], &offsets[0],
            table.shape[1], count, block, axes, logarithmic,
        )
        self.emitter.draw, self.emitter.cells, self.emitter.spectra = draw, &self.lights, len(sums)
        self.emitter.chances = chances_of

    def __reduce__(self):
        raise TypeError("a ParticleSampler cannot be pickled: pickle its source")

    def then(self, step):
        return ParticleSampler(**self.given | {"kernels": self.given["kernels"].then(step)})

    def particles(self, const double[::1] numbers, int wavelength):
        """The particles that numbers in [0, 1) choose."""
        if not 0 <= wavelength < self.emitter.spectra or not 0 <= np.min(numbers) <= np.max(numbers) <= 1:
            raise ValueError("a choice needs one of the wavelengths, and numbers between 0 and 1")
        cdef double remainder
        return np.array([pick(&self.emitter, wavelength, number, &remainder) for number in numbers])
