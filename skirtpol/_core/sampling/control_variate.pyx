"""The cached transmission as a control variate: a guess for each peel-off point, and how often to check it."""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t
from libc.string cimport memset

from skirtpol._core.dust_grid cimport Grid, Walk, advance, locate, start_walk
from skirtpol._core.medium_system cimport Media
from skirtpol._core.optics.stokes cimport Vector, combine, vector
from skirtpol._core.peel_off_instrument cimport GATHERED, LAMBERTIAN, Frame, Gathered
from skirtpol._core.sampling.transmission_cache cimport Cache, cached_depths
from skirtpol._core.vector_loops cimport add_depths, find_dues, find_sectors, make_guesses, sector_of

cdef float UNKNOWN = 1e6  # as a depth, and as the rays that are due, it makes the exact ray certain
cdef int FIRST_SECTORS[GATHERED]


cdef class CachedGuess(ControlVariate):
    """A point is due `rate` exact rays for unit weight × `importance` of its block of pixels × doubt in the guess."""

    def __init__(self, TransmissionCache cache not None, const float[::1] importance not None, double rate):
        self.cache, self.importance, self.rate = cache, importance, rate

    cdef void guess(self, const Recorder* recorder, int index, Sightlines* lines) noexcept nogil:
        cdef int sectors[GATHERED]
        cdef float* mean = lines.mean
        cdef float* least = lines.least
        cdef float* due = lines.due
        cdef const Gathered* points = &recorder.gathered
        cdef const Frame* frame = recorder.instrument.frames + index
        cdef const float* importance = &self.importance[frame.first_block]
        cdef const int* mirror_blocks = &lines.mirror_blocks[0] if recorder.instrument.mirrored else &lines.blocks[0]
        cdef const Cache* cache = &self.cache.cache
        cdef const Media* media = recorder.media
        cdef double rates[GATHERED]
        cdef int item, medium, count = points.count, stride = cache.observers * media.count
        cdef bint simd = media.grid.simd
        if cache.sectors > 1:
            find_sectors(simd, count, cache.sectors, frame.heading.x, frame.heading.y, points.x, points.y, sectors)
        memset(mean, 0, count * sizeof(float))
        memset(least, 0, count * sizeof(float))
        for medium in range(media.count):
            add_depths(
                simd, count, points.zones, &sectors[0] if cache.sectors > 1 else &FIRST_SECTORS[0],
                cache.sectors * stride, stride, <const uint32_t*> cache.columns + index * media.count + medium,
                media.extinction[medium], mean, least,
            )
        for item in range(points.view_count):
            rates[item] = self.rate * max(lines.lights[item].i, 0.7)
        find_dues(simd, count, points.weights, points.view_of, rates, lines.blocks, mirror_blocks, importance, due)
        self.revise(recorder, index, mean, least, due)
        make_guesses(simd, count, mean, least, due, lines.guesses, lines.chances)

    cdef void revise(self, const Recorder* recorder, int frame, float* mean, float* least, float* due) noexcept nogil:
        """Scattered light starts inside a zone, where the cache holds."""


cdef class CachedDirectGuess(CachedGuess):
    """The same for sources, which may be far smaller than a zone, or lie outside the grid."""

    cdef void revise(self, const Recorder* recorder, int frame, float* mean, float* least, float* due) noexcept nogil:
        cdef const Gathered* points = &recorder.gathered
        cdef Depths depths
        cdef int item
        for item in range(points.count):
            if points.zones[item] < 0 or points.views[points.view_of[item]].pattern == LAMBERTIAN:
                depths = self.depths_at(recorder, frame, item)
                mean[item], least[item] = depths.mean, depths.least
                due[item] = UNKNOWN if depths.mean == UNKNOWN else due[item]

    cdef Depths depths_at(self, const Recorder* recorder, int frame, int item) noexcept nogil:
        cdef const Gathered* points = &recorder.gathered
        cdef const Cache* cache = &self.cache.cache
        cdef Vector heading = recorder.instrument.frames[frame].heading
        # All rays of a star are nearly the same ray, so the errors of a zone's guess would not average out.
        if points.views[points.view_of[item]].pattern == LAMBERTIAN:
            return Depths(UNKNOWN, 0)
        if points.zones[item] < 0:
            return depths_from_outside(cache, recorder, frame, vector(points.x[item], points.y[item], points.z[item]))
        cdef int sector = sector_of(cache.sectors, points.x[item], points.y[item], heading.x, heading.y)
        return cached_depths(cache, recorder.media, points.zones[item], sector, frame)


cdef Depths depths_from_outside(
    const Cache* cache, const Recorder* recorder, int index, Vector position
) noexcept nogil:
    """Light from outside the grid borrows the depths of the zone where it enters."""
    cdef const Frame* frame = recorder.instrument.frames + index
    cdef const Grid* grid = recorder.media.grid
    cdef double enters = 0, leaves = INFINITY, low, high
    cdef int axis
    for axis in range(3):
        low = (grid.lower[axis] - (&position.x)[axis]) * frame.per_direction[axis]
        high = (grid.upper[axis] - (&position.x)[axis]) * frame.per_direction[axis]
        enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
    if not enters < leaves:
        return Depths(0, 0)
    cdef Vector entry = combine(1, position, enters + 1e-6 * (leaves - enters), frame.direction)
    cdef int cell = locate(grid, &entry.x)
    cdef Walk walk
    if cell < 0:  # a curved grid does not fill its box
        start_walk(&walk, grid, &position.x, &frame.direction.x)
        if advance(&walk, &cell, &high, 1) == 0:
            return Depths(0, 0)
        if enters == 0 or cell < 0:  # through a central hole, whose rim is the steepest place of a disk
            return Depths(UNKNOWN, 0)
        entry = combine(1, position, walk.start, frame.direction)
    cdef int sector = sector_of(cache.sectors, entry.x, entry.y, frame.heading.x, frame.heading.y)
    return cached_depths(cache, recorder.media, cache.zones[cell], sector, index)
