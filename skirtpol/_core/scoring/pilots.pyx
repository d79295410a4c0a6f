"""The pilots' statistics. A packet's contribution is the weight × importance of all the light that it sends."""

from libc.math cimport exp
from libc.stdlib cimport calloc, free

from skirtpol._core.history cimport History
from skirtpol._core.medium_system cimport Segment
from skirtpol._core.peel_off_instrument cimport Frame, Gathered, light_of
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.control_variate cimport CachedDirectGuess
from skirtpol._core.sampling.guides cimport BANDS, band_of
from skirtpol._core.sampling.launcher cimport DIMENSIONS, PILOT_BINS
from skirtpol._core.sampling.transmission_cache cimport Depths
from skirtpol._core.sampling.zoned_plan cimport ImportanceMap, Zone
from skirtpol._core.scoring.scorers cimport Scorer
from skirtpol._core.scoring.tally cimport sums_at
from skirtpol._core.vector_loops cimport project

import numpy as np

cdef enum:
    PATH_WORK = 25  # of starting a path and scattering, in cells crossed
    MOST_ANCESTORS = 1024


cdef struct Births:
    # Of the packets that were launched alike.
    double contribution
    double square
    double pixel_square  # the sum over pixels of the square
    double work


cdef struct Offspring:
    # Of all that follows the scatterings in a region.
    double contribution
    double square
    double weight
    double packages


BIRTHS = np.dtype([(name, float) for name in ("contribution", "square", "pixel_square", "work")])
OFFSPRING = np.dtype([(name, float) for name in ("contribution", "square", "weight", "packages")])


cdef class Pilot(Scorer):
    """Births by wavelength and source, and by source, dimension and bin. `scales` lets wavelengths be pooled."""

    cdef const double[::1] scales
    cdef int sources, strata, births

    def __init__(self, const double[::1] scales, int sources):
        self.scales, self.sources, self.strata = scales, sources, len(scales) * sources
        self.slots = self.births = self.strata + sources * DIMENSIONS * PILOT_BINS

    cdef void note_birth(self, History* history, double contribution, double pixel_square, double work) noexcept nogil:
        cdef double scale = self.scales[history.birth.wavelength]
        cdef Births* births
        cdef int dimension, slot = history.birth.wavelength * self.sources + history.birth.source
        contribution *= scale
        for dimension in range(-1, DIMENSIONS):
            if dimension >= 0:
                if history.birth.bins[dimension] < 0:
                    continue
                slot = self.strata + (history.birth.source * DIMENSIONS + dimension) * PILOT_BINS
                slot += history.birth.bins[dimension]
            births = <Births*> sums_at(&history.ledger, self.first + slot)
            births.contribution += contribution
            births.square += contribution * contribution
            births.pixel_square += pixel_square * scale * scale
            births.work += work

    def by_stratum(self, tally):
        return self.read(tally)[:self.strata].view(BIRTHS).reshape(-1, self.sources)

    def by_bin(self, tally):
        return self.read(tally)[self.strata:self.births].view(BIRTHS).reshape(self.sources, DIMENSIONS, PILOT_BINS)


cdef class DirectPilot(Pilot):
    """Judges each packet's direct light by the cache, and by the `importance` of each block of pixels."""

    cdef CachedDirectGuess control
    cdef const float[::1] importance
    cdef int flips

    def __init__(self, scales, sources, CachedDirectGuess control not None, importance, int flips):
        super().__init__(scales, sources)
        self.control, self.importance, self.flips = control, importance, flips

    cdef void score_packet(self, History* history) noexcept nogil:
        cdef const Gathered* points = &history.recorder.gathered
        cdef const Frame* frame
        cdef Depths depths
        cdef double part, contribution = 0, square = 0
        cdef int index, item, pixel, block
        for index in range(history.recorder.instrument.count if history.launched.weight > 0 else 0):
            frame = history.recorder.instrument.frames + index
            for item in range(points.count - self.flips, points.count):
                project(False, 1, &frame.projection, points.x + item, points.y + item, points.z + item, &pixel, &block)
                depths = self.control.depths_at(&history.recorder, index, item)
                part = points.weights[item] * light_of(history.media, points.views + points.view_of[item], frame).i
                part *= self.importance[frame.first_block + block]
                part *= exp(-depths.least) / (1 + min(depths.mean - depths.least, 1.0))
                contribution += part
                square += part * part
        self.note_birth(history, contribution, square, PATH_WORK)


cdef struct Ancestor:
    double contribution_before
    double weight
    int zone
    int band
    int height  # of the stack


cdef struct Notes:
    # On one thread's packet.
    double contribution
    double pixel_square
    int ancestor_count
    Ancestor ancestors[MOST_ANCESTORS]


cdef class ScatteredPilot(Pilot):
    """Judges each packet's scattered light by the importance that its plan gives to it."""

    cdef double pixel_size
    cdef Notes* notes

    def __init__(self, scales, sources, double pixel_size, int threads):
        super().__init__(scales, sources)
        self.pixel_size, self.notes = pixel_size, <Notes*> calloc(threads, sizeof(Notes))
        if self.notes == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.notes)

    cdef void score_path(self, History* history) noexcept nogil:
        """Light that a path leaves in one pixel is noisier than the same light spread over many."""
        cdef Notes* notes = self.notes + history.thread
        cdef double part, in_pixel = 0, pixel_start = -1e300
        cdef Segment* segment
        for segment in history.path.segments[:history.path.count]:
            if segment.scattered > 0:
                if segment.start > pixel_start + self.pixel_size:
                    notes.pixel_square += in_pixel * in_pixel
                    in_pixel, pixel_start = 0, segment.start
                part = history.package.weight * segment.scattered * segment.peel
                if segment.length > self.pixel_size:
                    notes.pixel_square += part * part * self.pixel_size / segment.length
                else:
                    in_pixel += part
        notes.pixel_square += in_pixel * in_pixel
        notes.contribution += history.package.weight * history.peel

    cdef void score_packet(self, History* history) noexcept nogil:
        cdef Notes* notes = self.notes + history.thread
        cdef double work = history.path.work + <double> PATH_WORK * max(history.paths, 1)
        self.note_birth(history, notes.contribution, notes.pixel_square, work)
        notes.contribution = notes.pixel_square = 0


cdef class ZonePilot(ScatteredPilot):
    """Also Offspring by small region, and by large region and band of direction, and first paths' faint length."""

    cdef ImportanceMap map
    cdef int bands

    def __init__(self, ImportanceMap zones not None, *arguments):
        super().__init__(*arguments)
        self.map, self.bands = zones, self.births + int(np.asarray(zones.zones)["small_region"].max()) + 1
        self.slots = self.bands + len(zones.guides) * BANDS + 1

    cdef void score_path(self, History* history) noexcept nogil:
        cdef Notes* notes = self.notes + history.thread
        cdef const Package* package = &history.package
        # The stack is worked depth first, so all that descends from a package is done before the stack sinks below it.
        self.close_ancestors(history, history.height)
        if package.order == 0:
            sums_at(&history.ledger, self.first + self.slots - 1)[0] += history.faint
        elif notes.ancestor_count < MOST_ANCESTORS:
            notes.ancestors[notes.ancestor_count] = Ancestor(
                notes.contribution, package.weight, package.zone, band_of(package.direction.z), history.height
            )
            notes.ancestor_count += 1
        ScatteredPilot.score_path(self, history)

    cdef void score_packet(self, History* history) noexcept nogil:
        self.close_ancestors(history, -1)
        ScatteredPilot.score_packet(self, history)

    cdef void close_ancestors(self, History* history, int height) noexcept nogil:
        cdef Notes* notes = self.notes + history.thread
        cdef const Ancestor* ancestor
        cdef const Zone* zone
        cdef Offspring* offspring
        cdef double contribution
        cdef int slot
        cdef int slots[2]
        while notes.ancestor_count and notes.ancestors[notes.ancestor_count - 1].height > height:
            notes.ancestor_count -= 1
            ancestor = notes.ancestors + notes.ancestor_count
            zone = &self.map.zones[ancestor.zone]
            contribution = (notes.contribution - ancestor.contribution_before) * self.scales[history.birth.wavelength]
            slots[:] = [self.births + zone.small_region, self.bands + zone.large_region * BANDS + ancestor.band]
            for slot in slots[:2]:
                offspring = <Offspring*> sums_at(&history.ledger, self.first + slot)
                offspring.contribution += contribution
                offspring.square += contribution * contribution
                offspring.weight += ancestor.weight
                offspring.packages += 1

    def by_region(self, tally):
        return self.read(tally)[self.births:self.bands].view(OFFSPRING).ravel()

    def by_band(self, tally):
        return self.read(tally)[self.bands:self.slots - 1].view(OFFSPRING).reshape(-1, BANDS)

    def faint_length(self, tally):
        return self.read(tally)[self.slots - 1, 0]
