"""Peel-off through aligned grains, in levels that each correct the one before with a smaller chance.

1. A sketch of the light, times the guessed transmission and the forecast of the ray's dichroism for the guessed depth.
2. A scalar ray, as often as random grains would have one, puts the true depth in place of the guessed one.
3. An ordered ray, with the chance f, adds (true light - what a scalar ray would have found) / f.

Where an ordered ray is certain, or the true light has little in common with the sketch, the first two are left out.
"""

from libc.math cimport INFINITY, exp

from skirtpol._core.aligned.forecast cimport Forecast
from skirtpol._core.aligned.media cimport Aligned, AlignedMedia, Axes, axes_of, components, transmit
from skirtpol._core.aligned.paths cimport Site, Trail, note_sites
from skirtpol._core.aligned.phase_matrix cimport aligned_into
from skirtpol._core.aligned.quads cimport Quad, as_quad, as_stokes, four_of, lanes, quad
from skirtpol._core.aligned.sketch cimport Deflection, deflection_of, sketched
from skirtpol._core.dust_grid cimport optical_depths
from skirtpol._core.history cimport History
from skirtpol._core.medium_system cimport Media, distance_to_star
from skirtpol._core.optics.dichroism cimport added
from skirtpol._core.optics.stokes cimport Stokes, Vector, referred, vector
from skirtpol._core.peel_off_instrument cimport (
    GATHERED, SCATTERED, ControlVariate, Frame, Gathered, Recorder, Sightlines, View, add_light, mirror_image,
)
from skirtpol._core.photon_package cimport Package, scattered_towards
from skirtpol._core.sampling.control_variate cimport CachedGuess
from skirtpol._core.sampling.random cimport uniform

cdef double OPAQUE = 335  # as for the usual rays


cdef struct Rates:
    # What alignment changes, as shares:
    float contrast  # of optical depths
    float mixing  # of the light, for unit depth
    float distortion  # of the scattered light
    float missed  # and the share of that which the sketch and the forecast miss
    # Ordered rays: for each scalar one that is due with as much doubt; for a point that nothing hides; and for any.
    float rays, clear_rays, least_rays
    # Scalar rays: for each that is usual; and for unit relative doubt in a depth, to which Q and U are proportional.
    float scalar_rays, depth_rays
    # The factors on the forecast at this wavelength:
    float dimming, dichroism, birefringence


cdef struct Orders:
    # For the gathered points and one observer.
    float chances[GATHERED]  # of an ordered ray
    int alone[GATHERED]  # whether that brings all of the light
    Quad sketches[GATHERED]
    Quad outlooks[GATHERED]  # the forecast: the changes in I, Q and U for unit depth, and in V for its square


cdef class OrderedRays(ControlVariate):
    """`usual` is the control variate of the usual peel-off. Without a cache, every ray is an ordered one.

    The `forecast` must be for the frames of the run.
    """

    cdef AlignedMedia media
    cdef ControlVariate usual
    cdef Forecast forecast
    cdef Rates rates
    cdef Quad factors
    cdef bint is_cached

    def __init__(self, AlignedMedia media not None, ControlVariate usual not None, rates, Forecast forecast=None):
        self.media, self.usual, self.rates, self.forecast = media, usual, rates, forecast
        cdef Rates own = self.rates
        self.factors = quad(-own.dimming, -own.dichroism, -own.dichroism, own.dichroism * own.birefringence)
        self.is_cached = isinstance(usual, CachedGuess)
        if self.is_cached and forecast is None:
            raise ValueError("a cached guess needs a forecast")

    cdef void guess(self, const Recorder* recorder, int frame, Sightlines* lines) noexcept nogil:
        cdef History* history = <History*> recorder.history
        cdef const Aligned* aligned = self.media.at_node + recorder.media.node
        cdef Orders orders
        cdef int chosen[GATHERED]
        cdef int item, rays, count = recorder.gathered.count
        cdef Stokes light
        cdef double depth = 0
        if is_scattered(recorder) and is_first(recorder, frame):
            note_sites(history, aligned)
            (<Trail*> history.trail).noted = 0  # the points are gone once all frames have seen them
        if self.is_cached:
            self.usual.guess(recorder, frame, lines)
            choose_rays(self.rates, count, lines, &orders)
            self.forecast.look_up(frame, &recorder.gathered, self.factors, orders.outlooks)
            sketch_lights(recorder, frame, lines, orders.sketches)
            add_sketches(history, frame, lines, &orders)
        else:
            for item in range(count):
                orders.chances[item], orders.alone[item] = 1, True
        rays = draw(orders.chances, count, history, chosen)
        for item in chosen[:rays]:
            light = send(aligned, recorder, frame, lines, item, &depth)
            if not orders.alone[item]:
                light = added(light, -1, foreseen(&orders, item, transmission(depth), depth))
            record(recorder, frame, lines, item, 1.0 / orders.chances[item], light)
        lines.recorded = True


cdef inline bint is_scattered(const Recorder* recorder) noexcept nogil:
    return recorder.gathered.views[0].pattern == SCATTERED


cdef inline bint is_first(const Recorder* recorder, int frame) noexcept nogil:
    """Of the frames that are not skipped."""
    while frame and recorder.skipped != NULL and recorder.skipped[frame - 1]:
        frame -= 1
    return frame == 0


cdef inline int draw(const float* chances, int count, History* history, int* chosen) noexcept nogil:
    """Systematic sampling. Returns how many points were chosen."""
    cdef double lottery = uniform(&history.random)
    cdef int item, found = 0
    for item in range(count):
        lottery += chances[item]
        chosen[found] = item
        found = <int> lottery  # it started below 1, and no chance exceeds 1
    return found


cdef void choose_rays(Rates rates, int count, Sightlines* lines, Orders* orders) noexcept nogil:
    """Without branches, and in single precision throughout, so that it is vectorized."""
    cdef float one = 1, zero = 0, clearest = max(1 - rates.contrast, 0), guess, mixed, doubt, ray, seen
    cdef int item, alone
    for item in range(count):
        guess, mixed = lines.guesses[item], rates.mixing * lines.mean[item]
        doubt = min(rates.distortion + mixed, one) * (rates.missed if mixed <= one else one)
        seen = rough_exp(lines.least[item] * clearest)
        seen = guess if guess > zero else seen
        ray = min(rates.least_rays + seen * rates.clear_rays + seen * lines.due[item] * rates.rays * doubt, one)
        alone = (ray == one) | (mixed > one)
        orders.chances[item], orders.alone[item] = ray, alone
        lines.guesses[item] = guess * (1 - alone)
        doubt = (lines.mean[item] - lines.least[item]) / (lines.mean[item] + <float> 1e-30)
        ray = rates.scalar_rays * lines.chances[item] + rates.depth_rays * guess * doubt
        lines.chances[item] = min(ray, one) * (1 - alone)


cdef void sketch_lights(const Recorder* recorder, int index, const Sightlines* lines, Quad* found) noexcept nogil:
    """The light that leaves each point."""
    cdef const Gathered* points = &recorder.gathered
    cdef const Frame* frame = recorder.instrument.frames + index
    cdef Deflection deflection
    cdef int item, view, last = -1
    if not is_scattered(recorder):
        for item in range(points.count):
            found[item] = four_of(lines.lights[points.view_of[item]].i) * quad(1, 0, 0, 0)
        return
    cdef const Site* sites = (<Trail*> (<History*> recorder.history).trail).sites
    for item in range(points.count):
        view = points.view_of[item]
        if sites[item].phases == NULL:
            found[item] = as_quad(1, scattered_light(recorder, frame, item))
            continue
        if view != last:
            last, deflection = view, deflection_of(
                &points.views[view].package, sites[item].phases.sketches, frame.direction, frame.east,
                lines.lights[view],
            )
        found[item] = sketched(&deflection, sites[item].field, sites[item].light)


cdef inline double transmission(double depth) noexcept nogil:
    return exp(-depth) if depth < OPAQUE else 0


cdef inline Stokes foreseen(const Orders* orders, int item, double passing, float depth) noexcept nogil:
    """The light at the observer, for a given depth in random orientation."""
    cdef Quad light = orders.sketches[item], tau = four_of(min(depth, <float> 1e3))
    cdef Quad change = orders.outlooks[item] * tau
    cdef Quad made = lanes(light, 0, 0, 0, 0) * change * (quad(0, 1, 1, 0) + tau * quad(0, 0, 0, 1))
    return as_stokes(passing, light + lanes(change, 0, 0, 0, 0) * light + made)


cdef void add_sketches(History* history, int index, Sightlines* lines, const Orders* orders) noexcept nogil:
    """The first two levels."""
    cdef const Recorder* recorder = &history.recorder
    cdef const Media* media = recorder.media
    cdef Vector direction = recorder.instrument.frames[index].direction
    cdef Vector positions[GATHERED]
    cdef double depths[GATHERED]
    cdef int chosen[GATHERED]
    cdef int item, ray, count = recorder.gathered.count
    cdef Stokes light
    for item in range(count if media.star_count else 0):
        if distance_to_star(media, position_of(recorder, item), direction) < INFINITY:
            lines.guesses[item] = lines.chances[item] = 0
    for item in range(count):
        record(recorder, index, lines, item, lines.guesses[item], foreseen(orders, item, 1, lines.mean[item]))
    count = draw(lines.chances, count, history, chosen)
    for ray in range(count):
        positions[ray] = position_of(recorder, chosen[ray])
    if count:
        optical_depths(
            media.grid, media.density, media.extinction, media.count, &direction.x, &positions[0].x, count, OPAQUE,
            depths,
        )
    for ray in range(count):
        item = chosen[ray]
        light = foreseen(orders, item, transmission(depths[ray]), depths[ray])
        light = added(light, -1, foreseen(orders, item, lines.guesses[item], lines.mean[item]))
        record(recorder, index, lines, item, 1.0 / lines.chances[item], light)


cdef Stokes send(
    const Aligned* aligned, const Recorder* recorder, int index, const Sightlines* lines, int item, double* depth
) noexcept nogil:
    """The true light at the observer, and the depth in random orientation."""
    cdef const Frame* frame = recorder.instrument.frames + index
    cdef Axes axes = axes_of(frame.direction, frame.east)
    cdef Stokes light = lines.lights[recorder.gathered.view_of[item]]
    if is_scattered(recorder):
        light = scattered_light(recorder, frame, item)
    elif light.i == 0:
        return light
    return transmit(aligned, position_of(recorder, item), &axes, light, depth)


cdef inline Vector position_of(const Recorder* recorder, int item) noexcept nogil:
    return vector(recorder.gathered.x[item], recorder.gathered.y[item], recorder.gathered.z[item])


cdef inline void record(
    const Recorder* recorder, int index, const Sightlines* lines, int item, double weight, Stokes light
) noexcept nogil:
    cdef const Frame* frame = recorder.instrument.frames + index
    cdef int first = recorder.first_slot + frame.first_pixel
    weight *= recorder.gathered.weights[item] * (0.5 if recorder.instrument.mirrored else 1)
    add_light(recorder.ledger, first + lines.pixels[item], weight, light)
    if recorder.instrument.mirrored:
        add_light(recorder.ledger, first + lines.mirror_pixels[item], weight, mirror_image(frame, light))


cdef inline float rough_exp(float depth) noexcept nogil:
    """A little above exp(-depth) at first, and far above in the end."""
    cdef float one = 1, root = one + depth * <float> (1.0 / 32) * (one + depth * <float> (1.0 / 64))
    root = root * root
    root = root * root
    root = root * root
    root = root * root
    return one / (root * root)


cdef Stokes scattered_light(const Recorder* recorder, const Frame* frame, int item) noexcept nogil:
    """What leaves a point for an observer, for unit weight."""
    cdef const Site* site = (<Trail*> (<History*> recorder.history).trail).sites + item
    cdef const View* view = recorder.gathered.views + recorder.gathered.view_of[item]
    cdef Package package = view.package
    cdef Vector plane
    package.stokes = as_stokes(1, site.light)
    if site.phases == NULL:
        return scattered_towards(&package, recorder.media.phases + view.medium, frame.direction, frame.east)
    cdef Stokes light = aligned_into(
        &package, components(site.field), recorder.media.phases + view.medium, site.phases, frame.direction, &plane
    )
    return referred(light, frame.direction, plane, frame.east)
