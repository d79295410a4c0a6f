"""Scattering by aligned grains: the Müller matrix of random orientation, plus a series in the field's direction."""

from libc.math cimport M_PI, asin, sqrt

from skirtpol._core.aligned.quads cimport Quad, as_quad, as_stokes, four_of, lane, quad
from skirtpol._core.aligned.sketch cimport SKETCH_STEPS, Deflection, deflection_of, sketched
from skirtpol._core.optics.dichroism cimport added
from skirtpol._core.optics.mueller_table cimport MuellerTable, matrix_at, sample_angle
from skirtpol._core.optics.stokes cimport as_vector, combine, rotated, scattered
from skirtpol._core.photon_package cimport PhotonPackage, scattered_into, scattered_towards, turn_package
from skirtpol._core.sampling.random cimport random_angle, uniform

import numpy as np

cdef enum:
    MOST_DEGREE = 64
    MOST_TERMS = 33 * 33
    MOST_TRIALS = 100_000

# The eight elements that go with cos Mφ come first, and then those that go with sin Mφ.
ELEMENT_ORDER = [0, 1, 4, 5, 10, 11, 14, 15, 2, 3, 6, 7, 8, 9, 12, 13]
SKETCH_ANGLES = 2 * np.arctan2(np.arange(SKETCH_STEPS + 1), np.arange(SKETCH_STEPS, -1, -1))

# The recurrence of the normalized Legendre functions without their factor sin^M, by degree and order.
cdef double RISE[MOST_DEGREE + 1][MOST_DEGREE + 1]
cdef double FALL[MOST_DEGREE + 1][MOST_DEGREE + 1]
for _l in range(1, MOST_DEGREE + 1):
    RISE[_l][_l] = sqrt((2 * _l + 1) / (2.0 * _l) * (2 if _l == 1 else 1))
    for _m in range(_l):
        RISE[_l][_m] = sqrt((4.0 * _l * _l - 1) / (_l * _l - _m * _m))
        FALL[_l][_m] = RISE[_l][_m] / RISE[_l - 1][_m] if _m < _l - 1 else 0


cdef void legendre_terms(int degree, double z, double* terms) noexcept nogil:
    cdef double rows[2][MOST_DEGREE + 1]
    cdef double* new
    cdef double* last
    cdef int n, m
    rows[0][0] = terms[0] = 1
    for n in range(1, degree + 1):
        new, last = rows[n & 1], rows[1 - (n & 1)]
        new[n - 1] = 0
        for m in range(n):
            new[m] = RISE[n][m] * z * last[m] - FALL[n][m] * new[m]
        new[n] = RISE[n][n] * last[n - 1]
        for m in range(0 if n & 1 else n + 1):
            terms[n * n // 4 + m] = new[m]


cdef Stokes departure(
    const AlignedPhases* phases, const double* legendre, double x, double y, double versine, Stokes s
) noexcept nogil:
    """The series times S. The field has the components x in the scattering plane and y along its normal."""
    cdef double cosines[MOST_DEGREE + 1]
    cdef double sines[MOST_DEGREE + 1]
    cdef Quad matrix[4]
    cdef double place = asin(sqrt(min(0.5 * versine, 1.0))) * (2 / M_PI) * phases.steps
    cdef int n, m, j, node = min(<int> place, phases.steps - 1)
    cdef Py_ssize_t stride = phases.stride // 4
    cdef float t = <float> (place - node)
    cdef Quad w0 = four_of(-t * (t - 1) * (t - 2) / 6), w1 = four_of((t + 1) * (t - 1) * (t - 2) / 2)  # cubic
    cdef Quad w2 = four_of(-(t + 1) * t * (t - 2) / 2), w3 = four_of((t + 1) * t * (t - 1) / 6), factor
    cdef const Quad* p = <const Quad*> phases.terms + node * stride
    cosines[0], sines[0] = 1, 0
    for m in range(phases.degree):
        cosines[m + 1], sines[m + 1] = cosines[m] * x - sines[m] * y, sines[m] * x + cosines[m] * y
    for j in range(4):
        matrix[j] = four_of(0)
    for n in range(1, phases.degree // 2 + 1):
        for m in range(2 * n + 1):
            p += 4
            for j in range(4):
                factor = four_of(<float> (legendre[n * n + m] * (cosines[m] if j < 2 else sines[m])))
                factor *= w0 * p[j] + w1 * p[stride + j] + w2 * p[2 * stride + j] + w3 * p[3 * stride + j]
                matrix[j] += factor
    return stokes(
        lane(matrix[0], 0) * s.i + lane(matrix[0], 1) * s.q + lane(matrix[2], 0) * s.u + lane(matrix[2], 1) * s.v,
        lane(matrix[0], 2) * s.i + lane(matrix[0], 3) * s.q + lane(matrix[2], 2) * s.u + lane(matrix[2], 3) * s.v,
        lane(matrix[3], 0) * s.i + lane(matrix[3], 1) * s.q + lane(matrix[1], 0) * s.u + lane(matrix[1], 1) * s.v,
        lane(matrix[3], 2) * s.i + lane(matrix[3], 3) * s.q + lane(matrix[1], 2) * s.u + lane(matrix[1], 3) * s.v,
    )


cdef Stokes aligned_into(
    const Package* package, Vector field, const PhaseTable* table, const AlignedPhases* phases, Vector direction,
    Vector* plane,
) noexcept nogil:
    """As `scattered_into`. Its intensity has the mean 1 only in random orientation."""
    cdef double legendre[MOST_TERMS]
    cdef Stokes light = scattered_into(package, table, direction, plane)
    cdef Vector chord = combine(1, package.direction, -1, direction)
    cdef double c = dot(package.normal, plane[0]), s = dot(cross(package.normal, plane[0]), package.direction)
    legendre_terms(phases.degree, field.z, legendre)
    cdef Stokes more = departure(
        phases, legendre, c * field.x + s * field.y, c * field.y - s * field.x, 0.5 * dot(chord, chord),
        rotated(package.stokes, c, s),
    )
    return added(light, 1, more)


cdef void scatter_aligned(
    Package* package, Vector field, const PhaseTable* table, const AlignedPhases* phases, Random* random
) noexcept nogil:
    """The direction follows the first element of Z S, by rejection under the ceiling."""
    cdef double legendre[MOST_TERMS]
    cdef double versine = 0, c = 1, s = 0, ceiling
    cdef Stokes light, own
    cdef int _
    legendre_terms(phases.degree, field.z, legendre)
    for _ in range(MOST_TRIALS):
        ceiling = phases.height * sample_angle(phases.ceiling, uniform(random), &versine).s11
        random_angle(random, &c, &s)
        own = rotated(package.stokes, c, s)
        light = departure(phases, legendre, c * field.x + s * field.y, c * field.y - s * field.x, versine, own)
        light = added(light, 1, scattered(matrix_at(table, versine), own))
        if light.i > uniform(random) * ceiling:
            break
    package.stokes = normalized(light)
    turn_package(package, c, s, versine)


cdef class AlignedTable:
    """`terms` (angle, term, 4, 4) and `ceiling`, at the table's `angles`, are for a mean S11 of 1.

    So are the `sketches` (angle, 27, 4), which are laid out as a Sketch for each of SKETCH_ANGLES.
    """

    def __cinit__(self, terms, angles, ceiling, sketches=0):
        cdef const float[:, :, ::1] ordered = np.ascontiguousarray(
            np.reshape(terms, (len(terms), -1, 16))[:, :, ELEMENT_ORDER], dtype=np.float32
        )
        cdef int half = round(sqrt(ordered.shape[1])) - 1
        if (half + 1) ** 2 != ordered.shape[1] or 2 * half > MOST_DEGREE or len(terms) < 4:
            raise ValueError(f"a series must have whole degrees, up to {MOST_DEGREE}, at four angles or more")
        cdef MuellerTable table = MuellerTable(angles, np.outer(ceiling, [1, 0, 0, 0, 0, 0]))
        cdef const float[:, :, ::1] rough = np.full((SKETCH_STEPS + 1, 27, 4), sketches, dtype=np.float32)
        self.owned = ordered, table, rough
        self.phases = AlignedPhases(
            &ordered[0, 0, 0], len(terms) - 3, 16 * (half + 1) ** 2, 2 * half, &table.table, 1,
            <const Sketch*> &rough[0, 0, 0],
        )
        self.phases.height = ceiling[0] / table.nodes[0, 2]

    def peel_off(self, PhotonPackage package not None, MuellerTable table not None, field, direction):
        """The Stokes vector that goes in a direction, and the normal to which it refers."""
        cdef Vector plane, own = field_of(&package.package, as_vector(field)), way = as_vector(direction)
        cdef Stokes light = aligned_into(&package.package, own, &table.table, &self.phases, way, &plane)
        return package.weighted(light), (plane.x, plane.y, plane.z)

    def sketch(self, PhotonPackage package not None, MuellerTable table not None, field, direction, normal):
        """The sketch of the Stokes vector that goes in a direction, referred to a given normal."""
        cdef const Package* own = &package.package
        cdef Vector way = as_vector(direction), east = as_vector(normal), b = field_of(own, as_vector(field))
        cdef Stokes usual = scattered_towards(own, &table.table, way, east)
        cdef Deflection d = deflection_of(own, self.phases.sketches, way, east, usual)
        return package.weighted(as_stokes(1, sketched(&d, quad(b.z, b.x, b.y, 0), as_quad(1, own.stokes))))

    def scatter(self, PhotonPackage package not None, MuellerTable table not None, field):
        cdef Vector own = field_of(&package.package, as_vector(field))
        scatter_aligned(&package.package, own, &table.table, &self.phases, &package.random)
