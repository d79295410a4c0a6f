"""Peel-off, with the cached transmission as a control variate.

A point adds its zone's guess G at once, and with probability f also (T - G) / f from an exact ray. The mean is T for
any G and any f > 0.
"""

from libc.math cimport M_PI, cos, exp, sin, sqrt
from libc.stdlib cimport calloc, free

from skirtpol._core.dust_grid cimport Walk, advance, locate, optical_depths, start_walk
from skirtpol._core.medium_system cimport MediumCore
from skirtpol._core.photon_package cimport scattered_towards
from skirtpol._core.random cimport random_angle
from skirtpol._core.stokes cimport combine, cross, dot, stokes, turned, vector
from skirtpol._core.tally cimport add
from skirtpol._core.transmission_cache cimport (
    Depths, TransmissionCache, cached_depths, rough_transmission, sector_of,
)

import numpy as np

cdef extern from *:
    """
    #define OPAQUE 300.0     /* a ray may stop here: what is left is below 1e-130 */
    #define STEEP 0.7f       /* where the depth varies more within a zone, the cache gives no guess */
    #define LEAST_CHANCE 0.004f
    """
    const double OPAQUE
    const float STEEP
    const float LEAST_CHANCE


cdef inline int pixel_of(
    const Observer* observer, const Projection* projection, Vector position, int* block
) noexcept nogil:
    cdef double x = dot(position, projection.x_axis) + observer.x_origin
    cdef double y = dot(position, projection.y_axis) + observer.y_origin
    if (x >= 0) & (x < observer.width) & (y >= 0) & (y < observer.height):
        block[0] = (<int> y >> observer.block_bits) * observer.blocks_across + (<int> x >> observer.block_bits)
        return <int> y * observer.width + <int> x
    block[0] = observer.blocks
    return observer.height * observer.width


cdef inline Stokes mirror_image(const Observer* observer, Stokes s) noexcept nogil:
    cdef double c = observer.mirror_cosine, t = observer.mirror_sine
    return stokes(s.i, c * s.q + t * s.u, t * s.q - c * s.u, -s.v)


cdef void trace_queue(Recorder* recorder, int index) noexcept nogil:
    cdef double depths[QUEUE_SIZE]
    cdef const Observer* observer = recorder.observers.items + index
    cdef const Media* media = recorder.media
    cdef Queue* queue = recorder.queues + index
    cdef const Pending* ray
    cdef double weight
    cdef int item
    recorder.lost_rays += optical_depths(
        media.grid, media.density, media.extinction, media.count, &observer.direction.x, &queue.positions[0].x,
        queue.count, OPAQUE, depths,
    )
    for item in range(queue.count):
        ray = queue.pending + item
        weight = ray.weight * ((exp(-depths[item]) if depths[item] < OPAQUE else 0) - ray.guess)
        add(recorder.ledger, ray.slot, weight, ray.stokes)
        if recorder.observers.symmetric:
            add(recorder.ledger, ray.mirror_slot, weight, mirror_image(observer, ray.stokes))
    queue.count = 0


cdef void trace_queues(Recorder* recorder) noexcept nogil:
    cdef int index
    for index in range(recorder.observers.count):
        if recorder.queues[index].count:
            trace_queue(recorder, index)


cdef struct Outlook:
    float guess
    float doubt  # how far the true transmission may be from the guess
    float least_chance


cdef inline Outlook outlook_from(Depths depths) noexcept nogil:
    cdef Outlook outlook
    cdef float spread = depths.mean - depths.least
    outlook.least_chance = LEAST_CHANCE
    if spread < STEEP:
        outlook.guess = rough_transmission(depths.mean)
        outlook.doubt = outlook.guess * spread
    else:
        outlook.guess = 0
        outlook.doubt = rough_transmission(depths.least) * <float> 0.7
    return outlook


cdef inline Outlook fixed_outlook(float guess, float chance) noexcept nogil:
    cdef Outlook outlook
    outlook.guess, outlook.doubt, outlook.least_chance = guess, 0, chance
    return outlook


cdef inline int record(
    Recorder* recorder, int index, Vector position, double weight, Stokes light, Stokes mirrored, Outlook outlook,
    double rate,
) noexcept nogil:
    """Add one point's light to one observer. Returns its block of pixels."""
    cdef const Observer* observer = recorder.observers.items + index
    cdef Queue* queue = recorder.queues + index
    cdef Pending* ray
    cdef int block, mirror_block, mirror_slot = 0, first = recorder.first_slot + observer.offset
    cdef int slot = first + pixel_of(observer, &observer.projection, position, &block)
    cdef double care = observer.care[block]
    if recorder.observers.symmetric:
        mirror_slot = first + pixel_of(observer, &observer.mirrored, position, &mirror_block)
        care = max(care, <double> observer.care[mirror_block])
    cdef double chance = outlook.least_chance + outlook.doubt * (rate * weight * care + 0.05)
    cdef double guess = outlook.guess
    if chance >= 1:
        chance, guess = 1, 0
    if recorder.observers.symmetric:
        weight *= 0.5
    if guess > 0:
        add(recorder.ledger, slot, weight * guess, light)
        if recorder.observers.symmetric:
            add(recorder.ledger, mirror_slot, weight * guess, mirrored)
    queue.lottery += chance
    if queue.lottery >= 1:
        queue.lottery -= 1
        queue.positions[queue.count] = position
        ray = queue.pending + queue.count
        ray.stokes, ray.weight, ray.guess, ray.slot, ray.mirror_slot = light, weight / chance, guess, slot, mirror_slot
        queue.count += 1
        if queue.count == QUEUE_SIZE:
            trace_queue(recorder, index)
    return block


cdef void observe(Recorder* recorder, const PhotonPackage* package, int medium, int count) noexcept nogil:
    """The scattering angle is the same all along a path, so one Müller step serves all points of a view."""
    cdef const Observers* observers = recorder.observers
    cdef const Cache* cache = observers.cache
    cdef const Observer* observer
    cdef const Point* point
    cdef Stokes light = stokes(1, 0, 0, 0), mirrored
    cdef Outlook outlook = fixed_outlook(0, 1)
    cdef double rate
    cdef int index, item, sector
    for index in range(observers.count):
        observer = observers.items + index
        if not observers.pilot:
            light = scattered_towards(package, recorder.media.phases + medium, observer.direction, observer.east)
        mirrored = mirror_image(observer, light)
        rate = observers.ray_rate * recorder.gain * max(light.i, 0.7)
        for item in range(count):
            point = recorder.view + item
            if cache != NULL:
                sector = sector_of(cache.sectors, point.position, observer.heading)
                outlook = outlook_from(cached_depths(cache, recorder.media, point.zone, sector, index))
            record(recorder, index, point.position, point.weight, light, mirrored, outlook, rate)


cdef void peel_off_scattering(
    Recorder* recorder, const PhotonPackage* package, const Point* points, int count, Random* random
) noexcept nogil:
    """In an axisymmetric model the points are dealt out to several views, each turned to a uniform azimuth."""
    cdef const Observers* observers = recorder.observers
    cdef PhotonPackage seen = package[0]
    cdef int views = 1, view, medium, item, taken
    cdef double cosine = 1, sine = 0
    if observers.symmetric:
        views = min(1 + <int> (observers.view_rate * sqrt(count)), count, <int> MOST_VIEWS)
        random_angle(random, &cosine, &sine)
    cdef const double* turn = observers.turns[views]
    for view in range(views):
        seen.direction, seen.normal = turned(package.direction, cosine, sine), turned(package.normal, cosine, sine)
        for medium in range(recorder.media.count):
            taken, item = 0, view
            while item < count:
                recorder.view[taken] = points[item]
                recorder.view[taken].position = turned(points[item].position, cosine, sine)
                taken += points[item].medium == medium
                item += views
            if taken:
                observe(recorder, &seen, medium, taken)
        cosine, sine = cosine * turn[0] - sine * turn[1], sine * turn[0] + cosine * turn[1]


cdef Outlook outlook_from_outside(const Recorder* recorder, int index, Vector position) noexcept nogil:
    """Light from outside the grid borrows the outlook of the far side of the zone where it enters."""
    cdef const Observer* observer = recorder.observers.items + index
    cdef const Cache* cache = recorder.observers.cache
    cdef Walk walk
    cdef int cell
    cdef double end
    start_walk(&walk, recorder.media.grid, &position.x, &observer.direction.x)
    if advance(&walk, &cell, &end, 1) == 0:
        return fixed_outlook(1, 0)
    if cell < 0:
        return fixed_outlook(0, 1)
    cdef int sector = sector_of(cache.sectors, combine(1, position, walk.start, observer.direction), observer.heading)
    return outlook_from(cached_depths(cache, recorder.media, cache.zones[cell], sector, index))


cdef double peel_off_emission(Recorder* recorder, const PhotonPackage* package, bint from_surface) noexcept nogil:
    """Direct light. The package's direction is the normal of the surface. Returns what the light is worth."""
    cdef const Observers* observers = recorder.observers
    cdef const Cache* cache = observers.cache
    cdef const Observer* observer
    cdef Stokes light = stokes(1, 0, 0, 0)
    cdef Outlook outlook = fixed_outlook(0, 1)
    cdef int index, block, sector
    cdef int cell = locate(recorder.media.grid, &package.position.x) if cache != NULL else -1
    cdef double weight = package.weight, worth = 0
    for index in range(observers.count):
        observer = observers.items + index
        if from_surface:
            weight = 4 * package.weight * dot(package.direction, observer.direction)
            if weight <= 0:
                continue
        if cell >= 0:
            sector = sector_of(cache.sectors, package.position, observer.heading)
            outlook = outlook_from(cached_depths(cache, recorder.media, cache.zones[cell], sector, index))
        elif cache != NULL:
            outlook = outlook_from_outside(recorder, index, package.position)
        block = record(
            recorder, index, package.position, weight, light, light, outlook, observers.ray_rate * recorder.gain
        )
        if observers.pilot:
            worth += weight * observer.worth[block] * (max(outlook.guess, outlook.doubt) or 1.0)
    return worth


cdef Vector as_vector(values):
    return vector(values[0], values[1], values[2])


cdef Vector reflected(Vector a, Vector normal):
    return combine(1, a, -2 * dot(a, normal), normal)


cdef class InstrumentCore:
    """Observers. Each `screen` has a direction, right, north, heading, shape, pixel_size, corner and block_bits."""

    def __cinit__(
        self, screens, worths, cares, TransmissionCache cache, bint symmetric, bint pilot, float ray_rate,
        double view_rate,
    ):
        cdef Observer* observer
        cdef Vector across
        cdef const float[::1] worth, care
        cdef int index, offset = 0
        if cache is not None and cache.cache.observers != len(screens):
            raise ValueError("the cache was made for other observers")
        self.items = <Observer*> calloc(len(screens), sizeof(Observer))
        if self.items == NULL:
            raise MemoryError
        self.owned = [cache]
        for index, screen in enumerate(screens):
            observer = self.items + index
            observer.direction, observer.heading = as_vector(screen.direction), as_vector(screen.heading)
            observer.east = cross(observer.direction, as_vector(screen.north))
            observer.height, observer.width = screen.shape
            observer.projection.x_axis = as_vector(screen.right / screen.pixel_size[0])
            observer.projection.y_axis = as_vector(screen.north / screen.pixel_size[1])
            observer.x_origin, observer.y_origin = screen.origin
            across = cross(vector(0, 0, 1), observer.heading)
            observer.mirrored.x_axis = reflected(observer.projection.x_axis, across)
            observer.mirrored.y_axis = reflected(observer.projection.y_axis, across)
            turn = complex(dot(across, as_vector(screen.north)), dot(across, observer.east)) ** 4
            observer.mirror_cosine, observer.mirror_sine = turn.real, turn.imag
            observer.offset = offset
            offset += observer.width * observer.height + 1
            observer.block_bits = screen.block_bits
            observer.blocks_across = -(-screen.shape[1] >> screen.block_bits)
            observer.blocks = observer.blocks_across * -(-screen.shape[0] >> screen.block_bits)
            worth, care = worths[index], cares[index]
            if worth.shape[0] != observer.blocks + 1 or care.shape[0] != observer.blocks + 1:
                raise ValueError("an observer needs a worth for each block of pixels, and one for outside the frame")
            observer.worth, observer.care = &worth[0], &care[0]
            self.owned += [worth, care]
        self.observers.items, self.observers.count, self.observers.slots = self.items, len(screens), offset
        self.observers.cache = NULL if cache is None else &cache.cache
        self.observers.symmetric, self.observers.pilot = symmetric, pilot
        self.observers.ray_rate, self.observers.view_rate = ray_rate, view_rate
        for index in range(1, MOST_VIEWS + 1):
            self.observers.turns[index][0] = cos(2 * M_PI / index)
            self.observers.turns[index][1] = sin(2 * M_PI / index)

    def __dealloc__(self):
        free(self.items)

    def sight(self, MediumCore medium not None, position):
        """From one point: each observer's slot, and the transmissions with shape (wavelength, observer)."""
        cdef Vector point = as_vector(position)
        cdef double[:, ::1] depths = np.empty((medium.wavelengths, self.observers.count))
        cdef const Observer* observer
        cdef const Media* media
        cdef int index, wavelength, block
        slots = []
        for index in range(self.observers.count):
            observer = self.items + index
            slots.append(observer.offset + pixel_of(observer, &observer.projection, point, &block))
            for wavelength in range(medium.wavelengths):
                media = medium.at_wavelength + wavelength
                depths[wavelength, index] = exact_depth(media, point, observer.direction)
        return slots, np.exp(-np.asarray(depths))


cdef double exact_depth(const Media* media, Vector position, Vector direction) noexcept nogil:
    """In double precision throughout, which the parallel rays do not promise."""
    cdef Walk walk
    cdef int cell, medium
    cdef double end, depth = 0
    start_walk(&walk, media.grid, &position.x, &direction.x)
    cdef double start = walk.start
    while advance(&walk, &cell, &end, 1):
        for medium in range(media.count if cell >= 0 else 0):
            depth += (end - start) * media.extinction[medium] * media.density[<Py_ssize_t> cell * media.count + medium]
        start = end
    return depth
