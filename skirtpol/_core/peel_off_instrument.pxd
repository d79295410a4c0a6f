# Sending light to the observers.

from libc.stdint cimport uint16_t

from skirtpol._core.medium_system cimport Media, Point
from skirtpol._core.photon_package cimport PhotonPackage
from skirtpol._core.sampling.random cimport Random
from skirtpol._core.optics.stokes cimport Stokes, Vector
from skirtpol._core.scoring.tally cimport Ledger
from skirtpol._core.sampling.transmission_cache cimport Cache
from skirtpol._core.vector_loops cimport Projection


cdef enum:
    GATHERED = 256
    QUEUE_SIZE = 128
    MOST_VIEWS = 32


cdef struct Observer:
    Vector direction
    double per_direction[3]
    Vector east
    Vector heading  # the direction in the xy plane
    Projection projection
    Projection mirrored  # of a point's mirror image in the plane through the observer and the z axis
    double mirror_cosine  # of four times the position angle of that plane
    double mirror_sine
    int offset  # of the first pixel in a wavelength's slots; the slot after the last is for light outside the frame
    # What light is worth in each block of pixels, and outside the frame.
    const float* worth
    const float* care  # the same, raised in faint pixels so that their rays are traced


cdef struct Observers:
    const Observer* items
    int count
    int slots  # for one wavelength
    const Cache* cache  # NULL to trace every ray
    bint symmetric  # the model is axisymmetric: every azimuth and both mirror images are equivalent
    int flip_count  # reversals of axes that leave the model unchanged, the identity included
    Vector flips[8]
    const uint16_t* flipped_zones  # [zone][flip]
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


cdef struct View:
    # What the points of one path share.
    PhotonPackage package
    int medium  # or the kind of emission


cdef struct Gathered:
    # Points wait here until there are enough to fill the vector loops.
    double x[GATHERED]
    double y[GATHERED]
    double z[GATHERED]
    double weights[GATHERED]
    int zones[GATHERED]  # -1 outside the grid
    int view_of[GATHERED]
    View views[GATHERED]
    int count
    int view_count


cdef struct Recorder:
    # One thread's state.
    const Observers* observers
    const Media* media
    Ledger* ledger
    Queue* queues
    int first_slot  # of the current wavelength
    double gain  # turns weight × worth into multiples of a typical contribution
    long long lost_rays
    double worth  # of direct light, in a pilot
    double square_worth
    Gathered gathered


cdef void peel_off_scattering(
    Recorder* recorder, const PhotonPackage* package, const Point* points, int count, Random* random
) noexcept nogil
cdef void peel_off_emission(Recorder* recorder, const PhotonPackage* package, bint from_surface) noexcept nogil
cdef void finish_peel_off(Recorder* recorder) noexcept nogil


cdef class InstrumentCore:
    cdef Observers observers
    cdef Observer* items
    cdef object owned
