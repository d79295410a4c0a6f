# Sending light to the observers.

from skirtpol._core.medium_system cimport Media
from skirtpol._core.optics.stokes cimport Stokes, Vector, dot, stokes
from skirtpol._core.photon_package cimport Package, scattered_towards
from skirtpol._core.scoring.tally cimport Ledger, sums_at
from skirtpol._core.vector_loops cimport Projection


cdef enum:
    GATHERED = 256
    QUEUE_SIZE = 128


cdef enum Pattern:  # how the light of a peel-off point depends on direction
    SCATTERED
    ISOTROPIC
    LAMBERTIAN  # about the package's direction


cdef struct Frame:
    Vector direction
    double per_direction[3]
    Vector east
    Vector heading  # the direction in the xy plane
    Projection projection
    Projection mirrored  # of a point's mirror image in the plane through the observer and the z axis
    double mirror_cosine  # of four times the position angle of that plane
    double mirror_sine
    int first_pixel  # among a wavelength's slots; the slot after its last is for light outside the frame
    int first_block  # likewise among the blocks of pixels


cdef struct Instrument:
    const Frame* frames
    int count
    int slots  # for one wavelength
    bint mirrored  # the model equals its mirror images, so half of each point is recorded in one


cdef struct View:
    # What the points of one path share.
    Package package
    int medium
    Pattern pattern
    double handedness  # -1 if the package is a mirror image of the one that was followed


cdef struct Gathered:
    # Points wait here until there are enough to fill the vector loops.
    double x[GATHERED]
    double y[GATHERED]
    double z[GATHERED]
    double weights[GATHERED]
    int zones[GATHERED]  # -1 outside the grid
    int view_of[GATHERED]
    int numbers[GATHERED]  # among the points of their paths
    View views[GATHERED]
    int count
    int view_count


cdef struct Sightlines:
    # From the gathered points to one observer.
    Stokes lights[GATHERED]  # of each view
    int pixels[GATHERED]
    int blocks[GATHERED]
    int mirror_pixels[GATHERED]
    int mirror_blocks[GATHERED]
    float mean[GATHERED]  # optical depths from a cache, and the exact rays that are due for unit doubt
    float least[GATHERED]
    float due[GATHERED]
    float guesses[GATHERED]  # of the transmission
    float chances[GATHERED]  # of an exact ray
    bint recorded  # by the control variate itself, which leaves nothing to do


cdef struct Ray:
    Stokes stokes
    double weight
    double guess
    int slot
    int mirror_slot


cdef struct Queue:
    # Exact rays to one observer wait here until there are enough to walk in parallel.
    Vector positions[QUEUE_SIZE]
    Ray rays[QUEUE_SIZE]
    int count
    double lottery  # systematic sampling: a ray is traced each time the sum of probabilities passes a whole number


cdef struct Recorder:
    # One thread's light on its way to the images, at one wavelength.
    const Instrument* instrument
    const Media* media
    void* control  # a ControlVariate
    void* history  # the History that this belongs to
    const unsigned char* skipped  # for each frame; NULL for none
    Ledger* ledger
    Queue* queues
    int first_slot
    Gathered gathered


cdef class ControlVariate:
    cdef void guess(self, const Recorder* recorder, int frame, Sightlines* lines) noexcept nogil
    cdef bint start(self, Recorder* recorder) noexcept nogil
    cdef void finish(self, Recorder* recorder) noexcept nogil


cdef class PeelOffInstrument:
    cdef Instrument instrument
    cdef Frame* frames


cdef void observe_gathered(Recorder* recorder) noexcept nogil
cdef void finish_peel_off(Recorder* recorder) noexcept nogil


cdef inline void gather(Gathered* points, Vector position, double weight, int zone, int number) noexcept nogil:
    """The point belongs to the latest view."""
    cdef int item = points.count
    points.x[item], points.y[item], points.z[item], points.weights[item] = position.x, position.y, position.z, weight
    points.zones[item], points.view_of[item], points.numbers[item] = zone, points.view_count - 1, number
    points.count += 1


cdef inline Stokes light_of(const Media* media, const View* view, const Frame* frame) noexcept nogil:
    """The scattering angle is the same all along a path, so one Müller step serves all points of a view."""
    if view.pattern == SCATTERED:
        return scattered_towards(&view.package, media.phases + view.medium, frame.direction, frame.east)
    if view.pattern == LAMBERTIAN:
        return stokes(4 * max(dot(view.package.direction, frame.direction), 0.0), 0, 0, 0)
    return stokes(1, 0, 0, 0)


cdef inline Stokes mirror_image(const Frame* frame, Stokes s) noexcept nogil:
    cdef double c = frame.mirror_cosine, t = frame.mirror_sine
    return stokes(s.i, c * s.q + t * s.u, t * s.q - c * s.u, -s.v)


cdef inline void add_light(Ledger* ledger, int slot, double weight, Stokes light) noexcept nogil:
    cdef Stokes* pixel = <Stokes*> sums_at(ledger, slot)
    pixel.i += weight * light.i
    pixel.q += weight * light.q
    pixel.u += weight * light.u
    pixel.v += weight * light.v
