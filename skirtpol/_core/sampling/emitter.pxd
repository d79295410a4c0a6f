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
    # NULL, unless a subclass of PositionSampler draws from `cells` of its own instead of a recipe.
    double (*draw)(const Emitter* emitter, int wavelength, const double* u, double* position) noexcept nogil
    # NULL, unless such a subclass can do what `element_chances` does.
    void (*chances)(const Emitter* emitter, int wavelength, double u, const int* others, int count,
                    double* chances) noexcept nogil
    const void* cells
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
cdef void element_chances(const Emitter* emitter, int wavelength, double u, const int* others, int count,
                          double* chances) noexcept nogil
cdef void place(double radius, double turns, double* position) noexcept nogil


cdef inline int choose(const Choice* choice, double u, double* remainder) noexcept nogil:
    cdef int slot = min(<int>(u * choice.slots), choice.slots - 1)
    cdef int low = choice.guide[slot], high = choice.guide[slot + 1], middle
    # Bisection, because one slot holds hundreds of intervals in a far tail.
    while low < high:
        middle = (low + high + 1) >> 1
        if choice.cumulative[middle] <= u:
            low = middle
        else:
            high = middle - 1
    cdef double t = (u - choice.cumulative[low]) / (choice.cumulative[low + 1] - choice.cumulative[low])
    remainder[0] = min(max(t, 0.0), 1.0)  # rounding can put u in the neighbouring slot
    return low


cdef inline Choice row_of(Choice choice, int row) noexcept nogil:
    choice.cumulative += <Py_ssize_t>row * (choice.count + 1)
    choice.guide += <Py_ssize_t>row * (choice.slots + 1)
    return choice
