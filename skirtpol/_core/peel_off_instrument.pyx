"""Peel-off, with the cached transmission as a control variate.

A point adds its zone's guess G at once, and with probability f also (T - G) / f from an exact ray. The mean is T for
any G and any f > 0.
"""

from libc.math cimport INFINITY, M_PI, cos, exp, sin, sqrt
from libc.stdlib cimport calloc, free

from skirtpol._core.dust_grid cimport Grid, Walk, advance, locate, optical_depths, start_walk
from skirtpol._core.medium_system cimport MediumCore
from skirtpol._core.photon_package cimport scattered_towards
from skirtpol._core.sampling.random cimport random_angle, random_bits
from skirtpol._core.optics.stokes cimport combine, cross, dot, stokes, turned, vector
from skirtpol._core.scoring.tally cimport add
from skirtpol._core.sampling.transmission_cache cimport Depths, TransmissionCache, cached_depths
from skirtpol._core.vector_loops cimport find_sectors, guess, project, sector_of

import numpy as np

cdef enum:
    OPAQUE = 300  # a ray may stop at this optical depth: what is left is below 1e-130
    UNKNOWN = 1000000  # as a depth and a stake, it makes the exact ray certain
    ISOTROPIC_EMISSION = -1
    SURFACE_EMISSION = -2


cdef struct Sightlines:
    # From the gathered points to one observer.
    Stokes lights[GATHERED]  # of each view
    int pixels[GATHERED]
    int blocks[GATHERED]
    int mirror_pixels[GATHERED]
    int mirror_blocks[GATHERED]
    float guesses[GATHERED]
    float chances[GATHERED]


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
        queue.count, <double> OPAQUE, depths,
    )
    for item in range(queue.count):
        ray = queue.pending + item
        weight = ray.weight * ((exp(-depths[item]) if depths[item] < <double> OPAQUE else 0) - ray.guess)
        add(recorder.ledger, ray.slot, weight, ray.stokes)
        if recorder.observers.symmetric:
            add(recorder.ledger, ray.mirror_slot, weight, mirror_image(observer, ray.stokes))
    queue.count = 0


cdef void finish_peel_off(Recorder* recorder) noexcept nogil:
    """Leave nothing waiting, as is needed before the wavelength changes."""
    cdef int index
    observe_gathered(recorder)
    for index in range(recorder.observers.count):
        if recorder.queues[index].count:
            trace_queue(recorder, index)


cdef void observe_gathered(Recorder* recorder) noexcept nogil:
    cdef Gathered* points = &recorder.gathered
    cdef const Observer* observer
    cdef Sightlines lines
    cdef bint simd = recorder.media.grid.simd if points.count else False
    cdef int index, item
    for index in range(recorder.observers.count if points.count else 0):
        observer = recorder.observers.items + index
        for item in range(points.view_count):
            lines.lights[item] = light_of(recorder, points.views + item, observer)
        project(simd, points.count, &observer.projection, points.x, points.y, points.z, lines.pixels, lines.blocks)
        if recorder.observers.symmetric:
            project(
                simd, points.count, &observer.mirrored, points.x, points.y, points.z, lines.mirror_pixels,
                lines.mirror_blocks,
            )
        if recorder.observers.cache != NULL:
            consult_cache(recorder, index, &lines)
            add_guesses(recorder, observer, &lines)
        else:
            for item in range(points.count):
                lines.guesses[item], lines.chances[item] = 0, 1
        queue_rays(recorder, index, &lines)
    points.count = points.view_count = 0


cdef inline Stokes light_of(const Recorder* recorder, const View* view, const Observer* observer) noexcept nogil:
    """The scattering angle is the same all along a path, so one Müller step serves all points of a view."""
    if view.medium == SURFACE_EMISSION:
        return stokes(4 * max(dot(view.package.direction, observer.direction), 0.0), 0, 0, 0)
    if view.medium == ISOTROPIC_EMISSION or recorder.observers.pilot:
        return stokes(1, 0, 0, 0)
    return scattered_towards(&view.package, recorder.media.phases + view.medium, observer.direction, observer.east)


cdef void consult_cache(Recorder* recorder, int index, Sightlines* lines) noexcept nogil:
    cdef int sectors[GATHERED]
    cdef float mean[GATHERED]
    cdef float least[GATHERED]
    cdef float stakes[GATHERED]
    cdef const Gathered* points = &recorder.gathered
    cdef const Observer* observer = recorder.observers.items + index
    cdef Cache cache = recorder.observers.cache[0]
    cdef Media media = recorder.media[0]
    cdef const int* mirror_blocks = &lines.mirror_blocks[0] if recorder.observers.symmetric else &lines.blocks[0]
    cdef double rate = recorder.observers.ray_rate * recorder.gain, stake
    cdef Depths depths
    cdef int item, sector, count = points.count
    if cache.sectors > 1:
        find_sectors(
            media.grid.simd, count, cache.sectors, observer.heading.x, observer.heading.y, points.x, points.y, sectors
        )
    for item in range(count):
        sector = sectors[item] if cache.sectors > 1 else 0
        depths = cached_depths(&cache, &media, max(points.zones[item], 0), sector, index)
        mean[item], least[item] = depths.mean, depths.least
        stake = rate * points.weights[item] * max(lines.lights[points.view_of[item]].i, 0.7)
        stake *= max(observer.care[lines.blocks[item]], observer.care[mirror_blocks[item]])
        stakes[item] = <float> min(stake, 1e36)
    if points.views[0].medium < 0:
        for item in range(count):
            # All rays of a star are nearly the same ray, so the errors of a zone's guess would not average out.
            if points.views[points.view_of[item]].medium == SURFACE_EMISSION:
                mean[item], least[item] = <float> UNKNOWN, 0
            elif points.zones[item] < 0:
                depths = depths_from_outside(recorder, index, vector(points.x[item], points.y[item], points.z[item]))
                mean[item], least[item] = depths.mean, depths.least
            if mean[item] == <float> UNKNOWN:
                stakes[item] = <float> UNKNOWN
            if recorder.observers.pilot:
                stake = points.weights[item] * lines.lights[points.view_of[item]].i * observer.worth[lines.blocks[item]]
                stake *= exp(-least[item]) / (1 + min(mean[item] - least[item], 1.0))
                recorder.worth += stake
                recorder.square_worth += stake * stake
    guess(media.grid.simd, count, mean, least, stakes, lines.guesses, lines.chances)


cdef Depths depths_from_outside(const Recorder* recorder, int index, Vector position) noexcept nogil:
    """Light from outside the grid borrows the depths of the zone where it enters."""
    cdef const Observer* observer = recorder.observers.items + index
    cdef const Cache* cache = recorder.observers.cache
    cdef const Grid* grid = recorder.media.grid
    cdef double enters = 0, leaves = INFINITY, low, high
    cdef int axis
    for axis in range(3):
        low = (grid.lower[axis] - (&position.x)[axis]) * observer.per_direction[axis]
        high = (grid.upper[axis] - (&position.x)[axis]) * observer.per_direction[axis]
        enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
    if not enters < leaves:
        return Depths(0, 0)
    cdef Vector entry = combine(1, position, enters + 1e-6 * (leaves - enters), observer.direction)
    cdef int cell = locate(grid, &entry.x)
    cdef Walk walk
    if cell < 0:  # a curved grid does not fill its box
        start_walk(&walk, grid, &position.x, &observer.direction.x)
        if advance(&walk, &cell, &high, 1) == 0:
            return Depths(0, 0)
        if enters == 0 or cell < 0:  # through a central hole, whose rim is the steepest place of a disk
            return Depths(<float> UNKNOWN, 0)
        entry = combine(1, position, walk.start, observer.direction)
    cdef int sector = sector_of(cache.sectors, entry.x, entry.y, observer.heading.x, observer.heading.y)
    return cached_depths(cache, recorder.media, cache.zones[cell], sector, index)


cdef void add_guesses(Recorder* recorder, const Observer* observer, const Sightlines* lines) noexcept nogil:
    cdef const Gathered* points = &recorder.gathered
    cdef Ledger* ledger = recorder.ledger
    cdef int item, first = recorder.first_slot + observer.offset
    cdef Stokes light
    cdef double weight
    if not recorder.observers.symmetric:
        for item in range(points.count):
            weight = points.weights[item] * lines.guesses[item]
            add(ledger, first + lines.pixels[item], weight, lines.lights[points.view_of[item]])
        return
    for item in range(points.count):
        weight, light = 0.5 * points.weights[item] * lines.guesses[item], lines.lights[points.view_of[item]]
        add(ledger, first + lines.pixels[item], weight, light)
        add(ledger, first + lines.mirror_pixels[item], weight, mirror_image(observer, light))


cdef void queue_rays(Recorder* recorder, int index, const Sightlines* lines) noexcept nogil:
    cdef int chosen[GATHERED]
    cdef const Gathered* points = &recorder.gathered
    cdef Queue* queue = recorder.queues + index
    cdef Pending* ray
    cdef int item, count = 0, first = recorder.first_slot + recorder.observers.items[index].offset
    cdef bint symmetric = recorder.observers.symmetric
    cdef double lottery = queue.lottery
    for item in range(points.count):
        lottery += lines.chances[item]
        chosen[count] = item
        count = <int> lottery  # it started below 1, and no chance exceeds 1
    queue.lottery = lottery - count
    for item in chosen[:count]:
        queue.positions[queue.count] = vector(points.x[item], points.y[item], points.z[item])
        ray = queue.pending + queue.count
        ray.stokes, ray.guess = lines.lights[points.view_of[item]], lines.guesses[item]
        ray.weight = points.weights[item] / lines.chances[item] * (0.5 if symmetric else 1)
        ray.slot, ray.mirror_slot = first + lines.pixels[item], first + lines.mirror_pixels[item] if symmetric else 0
        queue.count += 1
        if queue.count == QUEUE_SIZE:
            trace_queue(recorder, index)


cdef inline void gather(Gathered* points, Vector position, double weight, int zone) noexcept nogil:
    """The point belongs to the latest view."""
    cdef int item = points.count
    points.x[item], points.y[item], points.z[item], points.weights[item] = position.x, position.y, position.z, weight
    points.zones[item], points.view_of[item] = zone, points.view_count - 1
    points.count += 1


cdef inline Vector flipped(Vector a, Vector signs) noexcept nogil:
    return vector(signs.x * a.x, signs.y * a.y, signs.z * a.z)


cdef inline int flipped_zone(const Observers* observers, int zone, int flip) noexcept nogil:
    return observers.flipped_zones[zone * observers.flip_count + flip] if flip and zone >= 0 else zone


cdef void peel_off_scattering(
    Recorder* recorder, const PhotonPackage* package, const Point* points, int count, Random* random
) noexcept nogil:
    """In a symmetric model the points are dealt out to several views, each of an equivalent path."""
    cdef const Observers* observers = recorder.observers
    cdef Gathered* gathered = &recorder.gathered
    cdef View* view
    cdef int views = min(observers.flip_count, count), flip = 0, first, medium, item
    cdef double cosine = 1, sine = 0, handedness
    cdef Vector signs
    if observers.flip_count > 1:
        flip = random_bits(random) & (observers.flip_count - 1)
    if observers.symmetric:
        views = min(1 + <int> (observers.view_rate * sqrt(count)), count, <int> MOST_VIEWS)
        random_angle(random, &cosine, &sine)
    cdef const double* turn = observers.turns[views]
    for first in range(views):
        signs = observers.flips[flip]
        handedness = signs.x * signs.y * signs.z
        for medium in range(recorder.media.count):
            view, item = NULL, first
            while item < count:
                if points[item].medium == medium:
                    if view == NULL:
                        view = gathered.views + gathered.view_count
                        gathered.view_count += 1
                        view.medium, view.package.stokes = medium, package.stokes
                        view.package.stokes.u *= handedness
                        view.package.stokes.v *= handedness
                        view.package.direction = turned(flipped(package.direction, signs), cosine, sine)
                        view.package.normal = turned(flipped(package.normal, signs), cosine, sine)
                    gather(
                        gathered, turned(flipped(points[item].position, signs), cosine, sine), points[item].weight,
                        flipped_zone(observers, points[item].zone, flip),
                    )
                    if gathered.count == GATHERED:
                        observe_gathered(recorder)
                        view = NULL
                item += views
        flip = (flip + 1) & (observers.flip_count - 1)
        if observers.symmetric:
            cosine, sine = cosine * turn[0] - sine * turn[1], sine * turn[0] + cosine * turn[1]


cdef void peel_off_emission(Recorder* recorder, const PhotonPackage* package, bint from_surface) noexcept nogil:
    """Direct light. The package's direction is the normal of the surface. A pilot gets its worth at once."""
    cdef const Observers* observers = recorder.observers
    cdef Gathered* gathered = &recorder.gathered
    cdef int cell = locate(recorder.media.grid, &package.position.x) if observers.cache != NULL else -1
    cdef int zone = observers.cache.zones[cell] if cell >= 0 else -1, flip
    cdef View* view
    for flip in range(observers.flip_count):
        view = gathered.views + gathered.view_count
        if from_surface or gathered.view_count == 0 or view[-1].medium == SURFACE_EMISSION:
            view.package.direction = flipped(package.direction, observers.flips[flip])
            view.medium = SURFACE_EMISSION if from_surface else ISOTROPIC_EMISSION
            gathered.view_count += 1
        gather(
            gathered, flipped(package.position, observers.flips[flip]), package.weight / observers.flip_count,
            flipped_zone(observers, zone, flip),
        )
    if gathered.count + observers.flip_count > GATHERED or observers.pilot:
        observe_gathered(recorder)


cdef Projection projection_of(screen, right, north):
    cdef Projection projection
    projection.x_axis, projection.y_axis = right / screen.pixel_size[0], north / screen.pixel_size[1]
    projection.x_origin, projection.y_origin = screen.origin
    projection.height, projection.width = screen.shape
    projection.block_bits = screen.block_bits
    projection.blocks_across, projection.blocks = screen.coarse().shape[1], screen.coarse().pixels
    return projection


cdef Vector as_vector(values):
    return vector(values[0], values[1], values[2])


cdef class InstrumentCore:
    """Observers. `screens` are those of skirtpol.engine.scene."""

    def __cinit__(
        self, screens, worths, cares, *, TransmissionCache cache=None, bint symmetric=False, flips=((1, 1, 1),),
        const uint16_t[:, ::1] flipped_zones=None, bint pilot=False, float ray_rate=0, double view_rate=0,
    ):
        cdef Observer* observer
        cdef const float[::1] worth, care
        cdef int index, offset = 0
        if cache is not None and cache.cache.observers != len(screens):
            raise ValueError("the cache was made for other observers")
        if len(flips) > 1:
            if 8 % len(flips) or cache is None or np.shape(flipped_zones) != (cache.zone_count, len(flips)):
                raise ValueError("flips must form a group, and each zone needs its images")
            self.observers.flipped_zones = &flipped_zones[0, 0]
        self.observers.flip_count = len(flips)
        for index, signs in enumerate(flips):
            self.observers.flips[index] = as_vector(signs)
        self.items = <Observer*> calloc(len(screens), sizeof(Observer))
        if self.items == NULL:
            raise MemoryError
        self.owned = [cache, flipped_zones]
        for index, screen in enumerate(screens):
            observer = self.items + index
            observer.direction, observer.heading = as_vector(screen.direction), as_vector(screen.heading)
            observer.east = cross(observer.direction, as_vector(screen.north))
            observer.per_direction = 1 / np.where(screen.direction == 0, 1e-100, screen.direction)
            observer.projection = projection_of(screen, screen.right, screen.north)
            across = np.cross([0, 0, 1], screen.heading)
            mirror = np.eye(3) - 2 * np.outer(across, across)
            observer.mirrored = projection_of(screen, mirror @ screen.right, mirror @ screen.north)
            turn = complex(across @ screen.north, dot(as_vector(across), observer.east)) ** 4
            observer.mirror_cosine, observer.mirror_sine = turn.real, turn.imag
            observer.offset = offset
            offset += screen.pixels + 1
            worth, care = worths[index], cares[index]
            if not worth.shape[0] == care.shape[0] == observer.projection.blocks + 1:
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
        cdef int index, wavelength, pixel, block
        slots = []
        for index in range(self.observers.count):
            observer = self.items + index
            project(False, 1, &observer.projection, &point.x, &point.y, &point.z, &pixel, &block)
            slots.append(observer.offset + pixel)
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
