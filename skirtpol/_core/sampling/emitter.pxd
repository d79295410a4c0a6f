# Positions of emission, as a pure function of three numbers in (0, 1).

cdef struct Choice:  # picks one of `count` intervals of a cumulative distribution
    const double* cumulative
    const int* guide  # the interval in which each of `slots` equal parts of (0, 1) starts
    int count
    int slots

cdef struct Table:  # a quantile function: in each interval, a quadratic in the remainder
    Choice choice
    const double* coefficients

cdef struct Step:
    int kind
    bint keep_inside
    double values[12]
    Table table

cdef struct Emitter:
    int base
    int coordinates
    bint surface
    double flaring
    double weight
    Table tables[3]
    Choice elements  # the first of `spectra` rows
    int spectra
    const double* shapes
    const float* tilts
    int step_count
    Step* steps

cdef class PositionSampler:
    cdef Emitter emitter
    cdef list arrays
    cdef readonly object recipe

    cdef void fill_choice(self, Choice* choice, cumulative) except *
    cdef void fill_table(self, Table* table, quantiles) except *
    cdef void fill_elements(self, elements) except *
    cdef void fill_step(self, Step* step, source) except *

cdef double emit(const Emitter* emitter, int wavelength, const double* u, double* position,
                 double* normal) noexcept nogil
cdef void place(double radius, double turns, double* position) noexcept nogil
