from skirtpol._core.aligned.media cimport Aligned, AlignedMedia, Axes, Piece
from skirtpol._core.aligned.phase_matrix cimport AlignedPhases
from skirtpol._core.aligned.quads cimport Quad
from skirtpol._core.aligned.ray_light cimport Dust
from skirtpol._core.history cimport History
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.peel_off_instrument cimport GATHERED
from skirtpol._core.propagator cimport Propagator


cdef struct Stage:
    # The truth about one segment. Plans see only an exponential of this `depth` that scatters as much in all.
    Piece piece
    Dust dust
    Quad entering  # times `scale`, in units of the package's weight
    double scale
    double depth
    double taken
    double scattered
    Quad factors  # of a thin one: see `thin_factors`
    double per_level  # and `depth` over `taken`


cdef struct Site:
    # What a peel-off point keeps of its path, while it waits among the gathered ones. Axes are those of its view.
    Quad light  # for unit weight, in place of the package's
    Quad field
    const AlignedPhases* phases  # NULL if the grains there are not aligned


cdef struct Trail:
    # One thread's path, and the place on it where the package is being scattered.
    Axes axes
    const AlignedPhases* phases  # NULL if the grains there are not aligned
    Vector field
    double strength  # their cross section for this light, over that in random orientation
    Site sites[GATHERED]
    int noted  # the gathered points that have their sites
    int count
    int capacity
    Stage stages[1]  # and on


cdef class OrderedPropagator(Propagator):
    cdef AlignedMedia media


cdef void note_sites(History* history, const Aligned* aligned) noexcept nogil
