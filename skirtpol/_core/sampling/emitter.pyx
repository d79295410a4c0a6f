"""Draws positions from a recipe: a base distribution, then a chain of steps."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport M_PI, atan2, copysign, cos, exp, fabs, log, sin, sqrt

from skirtpol._core.dust_grid cimport DustGrid, Grid, point_in_cell

import numpy as np

cpdef enum Base:
    SEPARABLE
    BOXES
    KERNELS
    CELLS

cpdef enum Coordinates:
    CARTESIAN  # x, y, z
    CYLINDRICAL  # R, z, azimuth in turns
    SPHERICAL  # r, cos θ, azimuth in turns

cpdef enum StepKind:
    AFFINE  # values: the matrix by rows, the shift
    SPIRAL  # values: turns per unit of ln R, turns at R = 1
    SPHERE_CLIP  # values: the centre, the radius
    CYLINDER_CLIP  # values: the radius
    BOX_CLIP  # values: the centre, the half widths

cdef enum:
    SPOKES = 256

cdef double spokes[SPOKES][2]  # unit vectors around the circle
for _spoke in range(SPOKES):
    spokes[_spoke][0] = cos(2 * M_PI * _spoke / SPOKES)
    spokes[_spoke][1] = sin(2 * M_PI * _spoke / SPOKES)


cdef inline double quantile(const Table* table, double u) noexcept nogil:
    cdef double t = u
    cdef const double* c = table.coefficients
    if table.choice.count > 1:
        c += 3 * choose(&table.choice, u, &t)
    return c[0] + t * (c[1] + t * c[2])


cdef void place(double radius, double turns, double* position) noexcept nogil:
    """Sets x and y. The nearest spoke and a short series are exact to rounding, in a third of the time of sincos."""
    cdef long long spoke = <long long>(turns * SPOKES + copysign(0.5, turns))
    cdef double angle = (turns * SPOKES - spoke) * (2 * M_PI / SPOKES), square = angle * angle
    cdef double along = radius * (1 - square * (1.0 / 2 - square * (1.0 / 24 - square * (1.0 / 720))))
    cdef double across = radius * angle * (1 - square * (1.0 / 6 - square * (1.0 / 120)))
    cdef const double* unit = &spokes[spoke & (SPOKES - 1)][0]
    position[0] = along * unit[0] - across * unit[1]
    position[1] = along * unit[1] + across * unit[0]


cdef inline double wind(const Step* step, double radius, double turns) noexcept nogil:
    """Turns a uniform azimuth into one that follows the arms at this radius."""
    if radius == 0:
        return turns
    return quantile(&step.table, turns) + step.values[0] * log(radius) + step.values[1]


cdef inline bint apply(const Step* step, double* position) noexcept nogil:
    """Moves the position, and tells whether it survives."""
    cdef const double* v = &step.values[0]
    cdef double x = position[0], y = position[1], z = position[2], radius
    cdef bint inside
    cdef int i
    if step.kind == AFFINE:
        for i in range(3):
            position[i] = v[3 * i] * x + v[3 * i + 1] * y + v[3 * i + 2] * z + v[9 + i]
        return True
    if step.kind == SPIRAL:
        radius = sqrt(x * x + y * y)
        place(radius, wind(step, radius, 0.5 - atan2(y, -x) / (2 * M_PI)), position)
        return True
    if step.kind == SPHERE_CLIP:
        x, y, z = x - v[0], y - v[1], z - v[2]
        inside = x * x + y * y + z * z <= v[3] * v[3]
    elif step.kind == CYLINDER_CLIP:
        inside = x * x + y * y <= v[0] * v[0]
    else:
        inside = fabs(x - v[0]) <= v[3] and fabs(y - v[1]) <= v[4] and fabs(z - v[2]) <= v[5]
    return inside == step.keep_inside


cdef inline const double* draw_base(const Emitter* emitter, int wavelength, const double* u,
                                    double* point) noexcept nogil:
    """Sets the point in the base's own coordinates. Returns the centre of the kernel, if there is one."""
    cdef int i
    if emitter.base == SEPARABLE:
        for i in range(3):
            point[i] = quantile(&emitter.tables[i], u[i])
        if emitter.flaring != 0:
            point[1] *= exp(emitter.flaring * log(point[0]))
        return NULL

    cdef Choice choice = row_of(emitter.elements, wavelength if emitter.spectra > 1 else 0)
    cdef Py_ssize_t element = choose(&choice, u[0], &point[0])
    cdef const double* shape
    cdef double numbers[3]
    if emitter.base == KERNELS:
        shape = emitter.shapes + 4 * element
        point[0] = shape[3] * quantile(&emitter.tables[0], point[0])
        point[1] = 2 * u[1] - 1
        point[2] = u[2]
        return shape
    if emitter.base == CELLS:
        numbers[0], numbers[1], numbers[2] = point[0], u[1], u[2]
        point_in_cell(<const Grid*>emitter.cells, <int>emitter.shapes[5 * element + 4], numbers, point)
        return NULL

    shape = emitter.shapes + 6 * element
    point[1] = u[1]
    point[2] = u[2]
    for i in range(3):
        if emitter.tilts != NULL:
            point[i] += emitter.tilts[3 * element + i] * point[i] * (1 - point[i])
        point[i] = shape[i] + point[i] * (shape[3 + i] - shape[i])
    return NULL


cdef double emit(const Emitter* emitter, int wavelength, const double* u, double* position,
                 double* normal) noexcept nogil:
    """Sets the position, and for a star's surface the normal. Returns a weight whose mean is 1."""
    cdef double point[3]
    if emitter.draw != NULL:
        return emitter.draw(emitter, wavelength, u, position)
    cdef const double* centre = draw_base(emitter, wavelength, u, point)
    cdef double radius = point[0], turns = point[2]
    cdef int i, first_step = 0

    if emitter.coordinates == CARTESIAN:
        for i in range(3):
            position[i] = point[i]
    else:
        position[2] = point[1]
        if emitter.coordinates == SPHERICAL:
            position[2] *= radius
            radius *= sqrt(fabs((1 - point[1]) * (1 + point[1])))
        if centre == NULL and emitter.step_count > 0 and emitter.steps[0].kind == SPIRAL:
            turns = wind(&emitter.steps[0], radius, turns)  # while the azimuth is still at hand
            first_step = 1
        place(radius, turns, position)
    if emitter.surface:
        for i in range(3):
            normal[i] = position[i] / point[0]
    if centre != NULL:
        for i in range(3):
            position[i] += centre[i]

    for i in range(first_step, emitter.step_count):
        if not apply(&emitter.steps[i], position):
            return 0
    return emitter.weight


cdef void element_chances(const Emitter* emitter, int wavelength, double u, const int* others, int count,
                          double* chances) noexcept nogil:
    """The chances that `others` of the wavelengths give to the element that the number `u` chooses at this one."""
    cdef Choice row = row_of(emitter.elements, wavelength if emitter.spectra > 1 else 0)
    cdef int index, element = choose(&row, u, chances) if emitter.spectra > 1 and emitter.draw == NULL else -1
    cdef const double* ends
    if emitter.chances != NULL:
        emitter.chances(emitter, wavelength, u, others, count, chances)
        return
    for index in range(count):
        chances[index] = 1
    for index in range(count if element >= 0 else 0):
        ends = emitter.elements.cumulative + (<Py_ssize_t> others[index] * (row.count + 1) + element)
        chances[index] = ends[1] - ends[0]


def _guide(cumulative, slots):
    """For each of the equal slots of (0, 1), the interval in which it starts; never an empty one."""
    last = np.searchsorted(cumulative, 1.0) - 1
    return np.minimum(np.searchsorted(cumulative, np.arange(slots + 1) / slots, side="right") - 1, last)


cdef class PositionSampler:
    """Owns the tables that `emit` reads. `recipe` is a `skirtpol.geometry.sampling.Recipe`."""

    def __cinit__(self, recipe=None, **_):
        cdef int i
        self.recipe = recipe
        self.arrays = []
        if recipe is None:
            return
        base = recipe.base
        self.emitter.base = base.kind
        self.emitter.coordinates = base.coordinates
        self.emitter.surface = recipe.surface
        self.emitter.weight = 1 / recipe.kept
        for i, table in enumerate(base.tables[:3]):
            self.fill_table(&self.emitter.tables[i], table)
        if base.kind == SEPARABLE:
            self.emitter.flaring = base.flaring
        else:
            self.fill_elements(base)
        self.emitter.steps = <Step*>PyMem_Malloc(len(recipe.steps) * sizeof(Step))
        if self.emitter.steps == NULL:
            raise MemoryError
        for i, step in enumerate(recipe.steps):
            self.fill_step(&self.emitter.steps[i], step)
        self.emitter.step_count = len(recipe.steps)

    def __dealloc__(self):
        PyMem_Free(self.emitter.steps)

    def __reduce__(self):
        return PositionSampler, (self.recipe,)

    @property
    def tells_chances(self):
        """Whether `element_chances` works, so that one position can serve many wavelengths."""
        return self.emitter.draw == NULL or self.emitter.spectra <= 1 or self.emitter.chances != NULL

    def then(self, step):
        """With one more step, which must not be a clip."""
        return PositionSampler(self.recipe.then(step))

    cdef void fill_choice(self, Choice* choice, cumulative) except *:
        rows = np.ascontiguousarray(np.atleast_2d(cumulative), dtype=float)
        if not ((rows[:, 0] == 0).all() and (rows[:, rows.shape[1] - 1] == 1).all() and (np.diff(rows) >= 0).all()):
            raise ValueError("a cumulative distribution must rise from 0 to 1")
        cdef const double[:, ::1] values = rows
        choice.count = values.shape[1] - 1
        # With spare slots most draws need no search; millions of particles cannot afford them.
        choice.slots = 4 * choice.count if choice.count < 8192 else choice.count
        cdef const int[:, ::1] guide = np.array([_guide(row, choice.slots) for row in rows], dtype=np.intc)
        self.arrays += [values, guide]
        choice.cumulative = &values[0, 0]
        choice.guide = &guide[0, 0]

    cdef void fill_table(self, Table* table, quantiles) except *:
        self.fill_choice(&table.choice, quantiles.cumulative)
        cdef const double[:, ::1] coefficients = np.ascontiguousarray(quantiles.coefficients, dtype=float)
        if coefficients.shape[0] != table.choice.count or coefficients.shape[1] != 3:
            raise ValueError("a quantile table needs three coefficients for each interval")
        self.arrays.append(coefficients)
        table.coefficients = &coefficients[0, 0]

    cdef void fill_elements(self, elements) except *:
        cumulative = elements.cumulative()
        self.fill_choice(&self.emitter.elements, cumulative)
        self.emitter.spectra = len(cumulative)
        cdef const double[:, ::1] shapes = np.ascontiguousarray(elements.shapes, dtype=float)
        width = {BOXES: 6, KERNELS: 4, CELLS: 5}[elements.kind]
        if shapes.shape[0] != self.emitter.elements.count or shapes.shape[1] != width:
            raise ValueError("each element needs one shape")
        self.arrays.append(shapes)
        self.emitter.shapes = &shapes[0, 0]
        cdef DustGrid core
        if elements.kind == CELLS:
            core = elements.core()
            if not 0 <= np.min(shapes[:, 4]) <= np.max(shapes[:, 4]) < core.grid.cell_count:
                raise ValueError("each element must be a cell of the mesh")
            self.arrays.append(core)
            self.emitter.cells = &core.grid
        cdef const float[:, ::1] tilts
        if elements.tilts is not None:
            tilts = np.ascontiguousarray(elements.tilts, dtype=np.float32)
            if tilts.shape[0] != shapes.shape[0] or tilts.shape[1] != 3:
                raise ValueError("each box needs three tilts")
            self.arrays.append(tilts)
            self.emitter.tilts = &tilts[0, 0]

    cdef void fill_step(self, Step* step, source) except *:
        cdef int i
        step.kind = source.kind
        step.keep_inside = source.keep_inside
        for i, value in enumerate(source.values[:12]):
            step.values[i] = value
        if step.kind == SPIRAL:
            self.fill_table(&step.table, source.table)

    def draw(self, numbers, int wavelength=0):
        """Positions (n, 3), weights (n,) and normals (n, 3) for numbers (n, 3) in [0, 1)."""
        numbers = np.ascontiguousarray(numbers, dtype=float)
        cdef const double[:, ::1] u = numbers
        if u.shape[1] != 3 or (u.shape[0] and not (numbers.min() >= 0 and numbers.max() <= 1)):
            raise ValueError("a position needs three numbers between 0 and 1")
        if self.emitter.spectra > 1 and not 0 <= wavelength < self.emitter.spectra:
            raise IndexError(f"there is no wavelength {wavelength}")
        result = np.empty_like(numbers), np.empty(u.shape[0]), np.zeros(numbers.shape)
        cdef double[:, ::1] positions = result[0], normals = result[2]
        cdef double[::1] weights = result[1]
        cdef Py_ssize_t i
        with nogil:
            for i in range(u.shape[0]):
                weights[i] = emit(&self.emitter, wavelength, &u[i, 0], &positions[i, 0], &normals[i, 0])
        return result
