from libc.math cimport sqrt

from skirtpol._core.aligned.sketch cimport Sketch
from skirtpol._core.optics.mueller_table cimport PhaseTable
from skirtpol._core.optics.stokes cimport Stokes, Vector, cross, dot, stokes, vector
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.random cimport Random


cdef struct AlignedPhases:
    # What alignment adds to a PhaseTable, in its normalization.
    const float* terms  # [angle][term][16]; the angles are even steps from one before 0 to one after π
    int steps
    int stride  # from one angle to the next
    int degree
    const PhaseTable* ceiling  # its S11, times `height`, is above the intensity for any field and polarization
    double height
    const Sketch* sketches


cdef class AlignedTable:
    cdef AlignedPhases phases
    cdef object owned


# `field` has its components along the package's reference direction, its normal and its direction.
cdef Stokes aligned_into(
    const Package* package, Vector field, const PhaseTable* table, const AlignedPhases* phases, Vector direction,
    Vector* plane,
) noexcept nogil
cdef void scatter_aligned(
    Package* package, Vector field, const PhaseTable* table, const AlignedPhases* phases, Random* random
) noexcept nogil


cdef inline Vector field_of(const Package* package, Vector field) noexcept nogil:
    cdef Vector reference = cross(package.normal, package.direction)
    return vector(dot(field, reference), dot(field, package.normal), dot(field, package.direction))


cdef inline Stokes normalized(Stokes s) noexcept nogil:
    """With I = 1. Where light all but vanishes, the errors of the tables must not make its degree exceed 1."""
    cdef double whole = max(s.i, sqrt(s.q * s.q + s.u * s.u + s.v * s.v))
    return stokes(1, s.q / whole, s.u / whole, s.v / whole) if whole > 0 else stokes(1, 0, 0, 0)
