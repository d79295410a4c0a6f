# Sending light to the observers.

from skirtpol._core.medium_system cimport MOST_POINTS, Media, Point
from skirtpol._core.photon_package cimport PhotonPackage
from skirtpol._core.random cimport Random
from skirtpol._core.stokes cimport Stokes, Vector
from skirtpol._core.tally cimport Ledger
from skirtpol._core.transmission_cache cimport Cache


cdef enum:
    QUEUE_SIZE = 128
    MOST_VIEWS = 32


cdef struct Projection:
    # Pixel coordinates are position · axis + origin.
    Vector x_axis
    Vector y_axis


cdef struct Observer:
    Vector direction
    Vector east
    Vector heading  # the direction in the xy plane
    Projection projection
    Projection mirrored  # of a point's mirror image in the plane through the observer and the z axis
    double mirror_cosine  # of four times the position angle of that plane
    double mirror_sine
    double x_origin
    double y_origin
    int width
    int height
    int offset  # of the first pixel in a wavelength's slots; the slot after the last is for light outside the frame
    # What light is worth in each block of pixels, and outside the frame.
    int block_bits
    int blocks_across
    int blocks
    const float* worth
    const float* care  # the same, raised in faint pixels so that their rays are traced


cdef struct Observers:
    const Observer* items
    int count
    int slots  # for one wavelength
    const Cache* cache  # NULL to trace every ray
    bint symmetric  # the model is axisymmetric: every azimuth and both mirror images are equivalent
    bint pilot  # scatter isotropically
    float ray_rate  # how readily an exact ray corrects the cache
    double view_rate  # azimuths for a path, over the root of its points
    double turns[MOST_VIEWS + 1][2]  # cosine and sine of 2π / views


cdef struct Pending:
    Stokes stokes
    double weight
    double guess
    int slot
    int mirror_slot


cdef struct Queue:
    # Exact rays to one observer wait here until there are enough to walk in parallel.
    Vector positions[QUEUE_SIZE]
    Pending pending[QUEUE_SIZE]
    int count
    double lottery  # systematic sampling: a ray is traced each time the sum of probabilities passes a whole number


cdef struct Recorder:
    # One thread's state.
    const Observers* observers
    const Media* media
    Ledger* ledger
    Queue* queues
    int first_slot  # of the current wavelength
    double gain  # turns weight × worth into multiples of a typical contribution
    long long lost_rays
    Point view[MOST_POINTS]


cdef void peel_off_scattering(
    Recorder* recorder, const PhotonPackage* package, const Point* points, int count, Random* random
) noexcept nogil
cdef double peel_off_emission(Recorder* recorder, const PhotonPackage* package, bint from_surface) noexcept nogil
cdef void trace_queues(Recorder* recorder) noexcept nogil


cdef class InstrumentCore:
    cdef Observers observers
    cdef Observer* items
    cdef object owned
