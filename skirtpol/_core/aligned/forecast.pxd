from skirtpol._core.aligned.quads cimport Quad
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.peel_off_instrument cimport Gathered


cdef struct Window:
    # Takes the grid's box to ±1 along north, east and the line of sight.
    Vector axes[3]
    double middles[3]


cdef class Forecast:
    cdef Window* windows
    cdef const int[:, ::1] words  # four ratios in each, so that the map stays in the processor's cache
    cdef Quad units

    cdef void look_up(self, int frame, const Gathered* points, Quad factors, Quad* found) noexcept nogil
