from libc.math cimport exp

from skirtpol._core.aligned.media cimport AlignedMedia, Axes, Piece, Scattering
from skirtpol._core.aligned.phase_matrix cimport AlignedPhases
from skirtpol._core.optics.dichroism cimport Extinction
from skirtpol._core.optics.stokes cimport Stokes, Vector
from skirtpol._core.propagator cimport Propagator


cdef struct Stage:
    # The truth about one segment. Plans see only an exponential of this `depth` that scatters as much in all.
    Piece piece
    Extinction extinction
    Scattering scattering
    Stokes entering  # in units of the package's weight
    double depth
    double taken
    double scattered


cdef struct Trail:
    # One thread's path, and the place on it where the package is being scattered.
    Axes axes
    const AlignedPhases* phases  # NULL if the grains there are not aligned
    Vector field
    double strength  # their cross section for this light, over that in random orientation
    int count
    int capacity
    Stage stages[1]  # and on


cdef class OrderedPropagator(Propagator):
    cdef AlignedMedia media


cdef inline const Stage* stage_at(const Trail* trail, double distance, double* t) noexcept nogil:
    """Also how far across it the distance lies."""
    cdef int low = 0, high = trail.count, middle
    while high - low > 1:
        middle = (low + high) >> 1
        if trail.stages[middle].piece.start <= distance:
            low = middle
        else:
            high = middle
    cdef const Stage* stage = &trail.stages[0] + low
    t[0] = min(max((distance - stage.piece.start) / stage.piece.length, 0.0), 1.0)
    return stage


cdef inline double placed_light(const Stage* stage, double t) noexcept nogil:
    """The scattered light for unit t, as the plan took it to be when it weighted a point."""
    return stage.scattered * stage.depth * exp(-stage.depth * t) / stage.taken
