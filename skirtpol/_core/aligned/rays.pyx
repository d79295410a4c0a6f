"""Peel-off through aligned grains, in levels that each correct the one before with a smaller chance.

1. The usual peel-off, as if the grains were in random orientation.
2. A sketch of what alignment adds. For direct light that is the forecast, at every point. For scattered light it is
   that and the first terms of the phase matrix, times the guessed transmission, at some points.
3. An ordered ray, with the chance f, adds (true light - both of these) / f.

Where the ray is certain, or the true light has little in common with the usual one, the first two are left out.
"""

from libc.math cimport exp

from skirtpol._core.aligned.forecast cimport Forecast, ratios_at
from skirtpol._core.aligned.media cimport Aligned, AlignedMedia, Axes, axes_of, field_in, is_aligned, transmit
from skirtpol._core.aligned.paths cimport Stage, Trail, placed_light, stage_at
from skirtpol._core.aligned.phase_matrix cimport AlignedPhases, aligned_into
from skirtpol._core.history cimport History
from skirtpol._core.optics.dichroism cimport added, scaled, transmitted
from skirtpol._core.optics.stokes cimport Stokes, Vector, combine, dot, referred, stokes, vector
from skirtpol._core.peel_off_instrument cimport (
    SCATTERED, ControlVariate, Frame, Gathered, Recorder, Sightlines, View, add_light, mirror_image,
)
from skirtpol._core.photon_package cimport Package, scattered_towards
from skirtpol._core.sampling.control_variate cimport CachedGuess
from skirtpol._core.sampling.random cimport uniform

cdef enum:
    SKETCH_DEGREE = 4
    EVERY_DEGREE = 1000

cdef double LEAST_CHANCE = 0.004  # however dim the point seems


cdef struct Rates:
    # What alignment changes, as shares:
    double contrast  # of optical depths
    double mixing  # of the light, for unit depth
    double distortion  # of the scattered light
    double missed  # and the share of that which the sketch misses
    # For each scalar ray that a point would be due with as much doubt; and for any point that nothing hides:
    double rays, least_rays
    double sketches, least_sketches
    # The factors on the forecast at this wavelength:
    double dimming, dichroism


cdef class OrderedRays(ControlVariate):
    """`usual` is the control variate of the usual peel-off. Without a cache, every ray is an ordered one.

    The `forecast` must be for the frames of the run.
    """

    cdef AlignedMedia media
    cdef ControlVariate usual
    cdef Forecast forecast
    cdef Rates rates
    cdef bint is_cached

    def __init__(self, AlignedMedia media not None, ControlVariate usual not None, rates, Forecast forecast=None):
        self.media, self.usual, self.rates, self.forecast = media, usual, rates, forecast
        self.is_cached = isinstance(usual, CachedGuess)
        if self.is_cached and forecast is None:
            raise ValueError("a cached guess needs a forecast")

    cdef void guess(self, const Recorder* recorder, int frame, Sightlines* lines) noexcept nogil:
        cdef History* history = <History*> recorder.history
        cdef Rates rates = self.rates
        cdef double ray = 1, sketch = 1, seen, doubt, guess
        cdef double sketches = uniform(&history.random), rays = uniform(&history.random)  # both are systematic
        cdef Stokes more = stokes(0, 0, 0, 0)
        cdef bint alone = True, is_direct = recorder.gathered.views[0].pattern != SCATTERED
        cdef int item
        self.usual.guess(recorder, frame, lines)
        for item in range(recorder.gathered.count):
            if self.is_cached:
                guess, doubt = lines.guesses[item], rates.distortion + rates.mixing * lines.mean[item]
                seen = guess if guess > 0 else rough_exp(lines.least[item] * max(1 - rates.contrast, 0.0))
                ray = rates.rays * lines.due[item] * min(doubt, 1.0) * (rates.missed if guess > 0 else 1)
                ray = min(LEAST_CHANCE + seen * (rates.least_rays + ray), 1.0)
                sketch = min(max(guess * (rates.least_sketches + rates.sketches * lines.due[item] * doubt), ray), 1.0)
                alone = ray == 1 or rates.mixing * lines.mean[item] > 1
            if alone:
                sketch, lines.guesses[item], lines.chances[item] = ray, 0, 0
            if is_direct:
                more = self.forecast_light(recorder, frame, lines, item)
                record(recorder, frame, lines, item, 1, more)
                sketch = ray
            sketches += sketch
            if sketches < 1:
                continue
            sketches -= 1
            if not is_direct:
                more = self.sketch(history, frame, lines, item)
                record(recorder, frame, lines, item, 1 / sketch, more)
            rays += ray / sketch
            if rays >= 1:
                rays -= 1
                more = added(self.send(history, frame, lines, item, alone), -1, more)
                record(recorder, frame, lines, item, 1 / ray, more)

    cdef inline Stokes forecast_light(
        self, const Recorder* recorder, int frame, const Sightlines* lines, int item
    ) noexcept nogil:
        if lines.guesses[item] == 0:
            return stokes(0, 0, 0, 0)
        cdef const float* ratios = ratios_at(
            self.forecast.windows + frame, &self.forecast.ratios[frame, 0, 0, 0, 0], position_of(recorder, item)
        )
        cdef double amount = -lines.guesses[item] * lines.mean[item] * lines.lights[recorder.gathered.view_of[item]].i
        cdef double dichroism = amount * self.rates.dichroism
        return stokes(amount * self.rates.dimming * ratios[0], dichroism * ratios[1], dichroism * ratios[2], 0)

    cdef inline Stokes sketch(self, History* history, int frame, const Sightlines* lines, int item) noexcept nogil:
        cdef int view = history.recorder.gathered.view_of[item]
        if lines.guesses[item] == 0:
            return stokes(0, 0, 0, 0)
        cdef const Aligned* aligned = self.media.at_node + history.media.node
        cdef Stokes light = scattered_light(aligned, history, frame, item, SKETCH_DEGREE)
        light = added(light, -1, lines.lights[view])
        return added(self.forecast_light(&history.recorder, frame, lines, item), lines.guesses[item], light)

    cdef Stokes send(self, History* history, int index, const Sightlines* lines, int item, bint alone) noexcept nogil:
        """The true light, less that of the usual peel-off unless the ray is `alone`."""
        cdef const Gathered* points = &history.recorder.gathered
        cdef const Frame* frame = history.recorder.instrument.frames + index
        cdef const Aligned* aligned = self.media.at_node + history.recorder.media.node
        cdef Axes axes = axes_of(frame.direction, frame.east)
        cdef Stokes usual = lines.lights[points.view_of[item]], light = usual
        cdef double depth = 0
        if points.views[points.view_of[item]].pattern == SCATTERED:
            light = scattered_light(aligned, history, index, item, EVERY_DEGREE)
        elif usual.i == 0:
            return usual
        light = transmit(aligned, position_of(&history.recorder, item), &axes, light, &depth)
        return light if alone else added(light, -exp(-depth), usual)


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


cdef inline double rough_exp(double depth) noexcept nogil:
    """A little above exp(-depth) at first, and far above in the end."""
    cdef double root = 1 + depth * (1.0 / 32) * (1 + depth * (1.0 / 64))
    root = root * root
    root = root * root
    root = root * root
    root = root * root
    return 1 / (root * root)


cdef Stokes scattered_light(
    const Aligned* aligned, const History* history, int observer, int item, int degree
) noexcept nogil:
    """What leaves a point for an observer, for unit weight. The view may be a twin of the path in the trail."""
    cdef const Trail* trail = <Trail*> history.trail
    cdef const View* view = history.recorder.gathered.views + history.recorder.gathered.view_of[item]
    cdef const Frame* frame = history.recorder.instrument.frames + observer
    cdef Vector position = position_of(&history.recorder, item)
    cdef Package package = view.package
    cdef AlignedPhases phases
    cdef double t = 0
    cdef const Stage* stage = stage_at(trail, dot(combine(1, position, -1, package.position), package.direction), &t)
    cdef double placed = placed_light(stage, t)
    cdef Vector field, plane
    cdef Stokes light
    cdef int index
    if not placed > 1e-300:
        return stokes(0, 0, 0, 0)
    package.stokes = scaled(stage.scattering.random / placed, transmitted(&stage.extinction, t, stage.entering))
    package.stokes.u *= view.handedness
    package.stokes.v *= view.handedness
    for index in range(aligned.count):
        field = field_in(aligned.fields + index, stage.piece.places[index], &trail.axes)
        if aligned.fields[index].medium == view.medium and is_aligned(field):
            field.x *= view.handedness
            phases = aligned.phases[index][0]
            phases.degree = min(phases.degree, degree)
            light = aligned_into(&package, field, aligned.media.phases + view.medium, &phases, frame.direction, &plane)
            return referred(light, frame.direction, plane, frame.east)
    return scattered_towards(&package, aligned.media.phases + view.medium, frame.direction, frame.east)
