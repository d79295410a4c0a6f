"""Peel-off: the light of each point, dimmed on its way to each observer, lands in a pixel.

A point adds a guess G of its transmission at once, and with probability f also (T - G) / f from an exact ray. The mean
is T for any G and any f > 0.
"""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from skirtpol._core.dust_grid cimport optical_depths
from skirtpol._core.medium_system cimport MediumSystem, distance_to_star, optical_depth
from skirtpol._core.optics.mueller_table cimport PhaseNode, node_before
from skirtpol._core.optics.stokes cimport as_vector, cross, vector
from skirtpol._core.photon_package cimport Deflection, deflected, deflection
from skirtpol._core.vector_loops cimport project

import numpy as np

cdef double OPAQUE = 335  # a ray may stop at this optical depth: what is left is below 1e-145

cdef enum:
    WHOLE_BITS = 40

cdef float WHOLE = 2.0 ** WHOLE_BITS


cdef class ControlVariate:
    """Chooses G and f. This one guesses nothing, and has every ray traced."""

    cdef void guess(self, const Recorder* recorder, int frame, Sightlines* lines) noexcept nogil:
        cdef int item
        for item in range(recorder.gathered.count):
            lines.guesses[item], lines.chances[item] = 0, 1

    cdef bint start(self, Recorder* recorder) noexcept nogil:
        """Before packets of a new wavelength. Returns False if memory is lacking."""
        return True

    cdef void finish(self, Recorder* recorder) noexcept nogil:
        """Record any light that it has kept back."""


cdef void observe_gathered(Recorder* recorder) noexcept nogil:
    cdef Gathered* points = &recorder.gathered
    cdef const Frame* frame
    cdef Sightlines lines
    cdef int index, item, count = points.count
    for index in range(recorder.instrument.count if count else 0):
        if recorder.skipped != NULL and recorder.skipped[index]:
            continue
        frame = recorder.instrument.frames + index
        simd = recorder.media.grid.simd
        find_lights(recorder, frame, lines.lights)
        project(simd, count, &frame.projection, points.x, points.y, points.z, lines.pixels, lines.blocks)
        if recorder.instrument.mirrored:
            project(
                simd, count, &frame.mirrored, points.x, points.y, points.z, lines.mirror_pixels, lines.mirror_blocks
            )
        lines.recorded = False
        (<ControlVariate> recorder.control).guess(recorder, index, &lines)
        if lines.recorded:
            continue
        for item in range(count if recorder.media.star_count else 0):
            position = vector(points.x[item], points.y[item], points.z[item])
            if distance_to_star(recorder.media, position, frame.direction) < INFINITY:
                lines.guesses[item] = lines.chances[item] = 0
        add_guesses(recorder, frame, &lines)
        queue_rays(recorder, index, &lines)
    points.count = points.view_count = 0


cdef inline void find_lights(const Recorder* recorder, const Frame* frame, Stokes* lights) noexcept nogil:
    """`light_of` each view, step by step: in short loops the processor works on several views at once."""
    cdef Deflection turns[GATHERED]
    cdef const PhaseNode* nodes[GATHERED]
    cdef const View* views = recorder.gathered.views
    cdef int item, count = recorder.gathered.view_count
    if views[0].pattern != SCATTERED:  # and then none is
        for item in range(count):
            lights[item] = light_of(recorder.media, views + item, frame)
        return
    for item in range(count):
        turns[item] = deflection(&views[item].package, frame.direction, frame.east)
    for item in range(count):
        nodes[item] = node_before(recorder.media.phases + views[item].medium, turns[item].versine)
    for item in range(count):
        lights[item] = deflected(views[item].package.stokes, turns + item, nodes[item])


cdef void finish_peel_off(Recorder* recorder) noexcept nogil:
    """Leave nothing waiting, as is needed before the wavelength changes."""
    cdef int index
    observe_gathered(recorder)
    if recorder.control != NULL:
        (<ControlVariate> recorder.control).finish(recorder)
    for index in range(recorder.instrument.count):
        if recorder.queues[index].count:
            trace_queue(recorder, index)


cdef void add_guesses(Recorder* recorder, const Frame* frame, const Sightlines* lines) noexcept nogil:
    cdef const Gathered* points = &recorder.gathered
    cdef Ledger* ledger = recorder.ledger
    cdef int item, count = points.count, first = recorder.first_slot + frame.first_pixel
    cdef Stokes light
    cdef double weight
    if not recorder.instrument.mirrored:
        for item in range(count):
            weight = points.weights[item] * lines.guesses[item]
            add_light(ledger, first + lines.pixels[item], weight, lines.lights[points.view_of[item]])
        return
    for item in range(count):
        weight, light = 0.5 * points.weights[item] * lines.guesses[item], lines.lights[points.view_of[item]]
        add_light(ledger, first + lines.pixels[item], weight, light)
        add_light(ledger, first + lines.mirror_pixels[item], weight, mirror_image(frame, light))


cdef void queue_rays(Recorder* recorder, int index, const Sightlines* lines) noexcept nogil:
    cdef int chosen[GATHERED]
    cdef const Gathered* points = &recorder.gathered
    cdef Queue* queue = recorder.queues + index
    cdef Ray* ray
    cdef int item, count = 0, first = recorder.first_slot + recorder.instrument.frames[index].first_pixel
    cdef bint mirrored = recorder.instrument.mirrored
    cdef int64_t lottery = <int64_t> (queue.lottery * WHOLE)  # whole numbers add up without waiting
    for item in range(points.count):
        lottery += <int64_t> (lines.chances[item] * WHOLE)
        chosen[count] = item
        count = lottery >> WHOLE_BITS  # it started below 1, and no chance exceeds 1
    queue.lottery = <double> lottery / WHOLE - count
    for item in chosen[:count]:
        queue.positions[queue.count] = vector(points.x[item], points.y[item], points.z[item])
        ray = queue.rays + queue.count
        ray.stokes, ray.guess = lines.lights[points.view_of[item]], lines.guesses[item]
        ray.weight = points.weights[item] / lines.chances[item] * (0.5 if mirrored else 1)
        ray.slot, ray.mirror_slot = first + lines.pixels[item], first + lines.mirror_pixels[item] if mirrored else 0
        queue.count += 1
        if queue.count == QUEUE_SIZE:
            trace_queue(recorder, index)


cdef void trace_queue(Recorder* recorder, int index) noexcept nogil:
    cdef double depths[QUEUE_SIZE]
    cdef const Frame* frame = recorder.instrument.frames + index
    cdef const Media* media = recorder.media
    cdef Queue* queue = recorder.queues + index
    cdef const Ray* ray
    cdef double weight
    cdef int item
    optical_depths(
        media.grid, media.density, media.extinction, media.count, &frame.direction.x, &queue.positions[0].x,
        queue.count, OPAQUE, depths,
    )
    for item in range(queue.count):
        ray = queue.rays + item
        weight = ray.weight * ((exp(-depths[item]) if depths[item] < OPAQUE else 0) - ray.guess)
        add_light(recorder.ledger, ray.slot, weight, ray.stokes)
        if recorder.instrument.mirrored:
            add_light(recorder.ledger, ray.mirror_slot, weight, mirror_image(frame, ray.stokes))
    queue.count = 0


cdef Projection projection_of(frame, right, north):
    cdef Projection projection
    projection.x_axis, projection.y_axis = right / frame.pixel_size[0], north / frame.pixel_size[1]
    projection.x_origin, projection.y_origin = frame.origin
    projection.height, projection.width = frame.shape
    projection.block_bits = frame.block_bits
    projection.blocks_across, projection.blocks = frame.coarse().shape[1], frame.coarse().pixels
    return projection


cdef class PeelOffInstrument:
    """The frames of all observers."""

    def __cinit__(self, frames, *, bint mirrored=False):
        cdef Frame* frame
        cdef int index, pixels = 0, blocks = 0
        self.frames = <Frame*> calloc(len(frames), sizeof(Frame))
        if self.frames == NULL:
            raise MemoryError
        for index, given in enumerate(frames):
            frame = self.frames + index
            frame.direction, frame.heading = as_vector(given.direction), as_vector(given.heading)
            frame.east = cross(frame.direction, as_vector(given.north))
            frame.per_direction = 1 / np.where(given.direction == 0, 1e-100, given.direction)
            frame.projection = projection_of(given, given.right, given.north)
            across = np.cross([0, 0, 1], given.heading)
            mirror = np.eye(3) - 2 * np.outer(across, across)
            frame.mirrored = projection_of(given, mirror @ given.right, mirror @ given.north)
            turn = complex(across @ given.north, dot(as_vector(across), frame.east)) ** 4
            frame.mirror_cosine, frame.mirror_sine = turn.real, turn.imag
            frame.first_pixel, frame.first_block = pixels, blocks
            pixels += given.pixels + 1
            blocks += frame.projection.blocks + 1
        self.instrument = Instrument(self.frames, len(frames), pixels, mirrored)

    def __dealloc__(self):
        free(self.frames)

    def sight(self, MediumSystem medium not None, position):
        """From one point: each frame's slot, and the transmissions with shape (wavelength, frame)."""
        cdef Vector point = as_vector(position)
        cdef double[:, ::1] depths = np.empty((medium.wavelengths, self.instrument.count))
        cdef const Frame* frame
        cdef int index, wavelength, pixel, block
        slots = []
        for index in range(self.instrument.count):
            frame = self.frames + index
            project(False, 1, &frame.projection, &point.x, &point.y, &point.z, &pixel, &block)
            slots.append(frame.first_pixel + pixel)
            for wavelength in range(medium.wavelengths):
                depths[wavelength, index] = optical_depth(medium.at_wavelength + wavelength, point, frame.direction)
        return slots, np.exp(-np.asarray(depths))
