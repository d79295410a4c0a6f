# What the life cycle writes down besides images: statistics for the pilots, and escaping light for checks.

from skirtpol._core.sampling.guided_scattering cimport BANDS, band_of
from skirtpol._core.sampling.launcher cimport DIMENSIONS, PILOT_BINS, Birth
from skirtpol._core.life_cycle cimport MOST_ANCESTORS, Ancestor, Life, Plan, Waiting, Worker
from skirtpol._core.medium_system cimport Path, Segment
from skirtpol._core.peel_off_instrument cimport Observer
from skirtpol._core.photon_package cimport PhotonPackage
from skirtpol._core.optics.stokes cimport Stokes, combine, dot, referred, stokes, unit
from skirtpol._core.scoring.tally cimport add


cdef enum:
    PATH_WORK = 25  # of starting a path and scattering, in cells crossed


cdef inline void note_escape(
    const Plan* plan, Worker* worker, const PhotonPackage* package, int wavelength
) noexcept nogil:
    """Bin scattered light that really escapes towards an observer: a check on peel-off that shares none of it."""
    cdef const Observer* observer
    cdef int index
    cdef Stokes light
    for index in range(plan.observers.count if package.order else 0):
        observer = plan.observers.items + index
        if dot(package.direction, observer.direction) > plan.cone_cosine:
            light = referred(
                package.stokes, package.direction, package.normal,
                unit(combine(1, observer.east, -dot(observer.east, package.direction), package.direction)),
            )
            add(
                &worker.ledger, plan.layout.cones + wavelength * plan.observers.count + index,
                package.weight * worker.path.escaped * 2 / (1 - plan.cone_cosine), light,
            )


cdef inline void note_path(const Plan* plan, Worker* worker, const PhotonPackage* package, Life* life) noexcept nogil:
    """Light that a path leaves in one pixel is noisier than the same light spread over many."""
    cdef const Path* path = &worker.path
    cdef const Segment* segment
    cdef double worth, in_pixel = 0, pixel_start = path.segments[0].start
    cdef int index
    for index in range(path.count):
        segment = path.segments + index
        if segment.start > pixel_start + plan.pixel_size:
            life.square_worth += in_pixel * in_pixel
            in_pixel, pixel_start = 0, segment.start
        worth = package.weight * segment.scattered * path.importance[segment.zone].peel
        if segment.length > plan.pixel_size:
            life.square_worth += worth * worth * plan.pixel_size / segment.length
        else:
            in_pixel += worth
    life.square_worth += in_pixel * in_pixel
    life.worth += package.weight * path.peel_worth
    if package.order == 0:
        add(&worker.ledger, plan.layout.faint, path.faint_length, stokes(1, 0, 0, 0))


cdef inline void note_birth(const Plan* plan, Worker* worker, const Birth* birth, const Life* life) noexcept nogil:
    cdef double score = plan.rates[life.wavelength].score, worth = life.worth * score
    cdef double work = worker.path.steps + <double> PATH_WORK * max(life.paths, 1)
    cdef Stokes sums = stokes(worth, worth * worth, life.square_worth * score * score, work)
    cdef int dimension, slot = plan.layout.strata + birth.wavelength * plan.launcher.source_count + birth.source
    add(&worker.ledger, slot, 1, sums)
    for dimension in range(DIMENSIONS):
        if birth.bins[dimension] >= 0:
            slot = plan.layout.births + (birth.source * DIMENSIONS + dimension) * PILOT_BINS + birth.bins[dimension]
            add(&worker.ledger, slot, 1, sums)


cdef inline void open_ancestor(const Plan* plan, Worker* worker, const Life* life) noexcept nogil:
    # The stack is worked depth first, so all that descends from a package is done before the stack sinks below it.
    cdef const Waiting* waiting = worker.stack + worker.height
    if worker.ancestor_count < MOST_ANCESTORS:
        worker.ancestors[worker.ancestor_count] = Ancestor(
            life.worth, waiting.package.weight, waiting.zone, band_of(waiting.package.direction.z), worker.height
        )
        worker.ancestor_count += 1


cdef inline void close_ancestors(const Plan* plan, Worker* worker, const Life* life, int height) noexcept nogil:
    cdef const Ancestor* ancestor
    cdef Stokes sums
    cdef double worth
    while worker.ancestor_count and worker.ancestors[worker.ancestor_count - 1].height > height:
        worker.ancestor_count -= 1
        ancestor = worker.ancestors + worker.ancestor_count
        worth = (life.worth - ancestor.worth_before) * plan.rates[life.wavelength].score
        sums = stokes(worth, worth * worth, ancestor.weight, 1)
        add(&worker.ledger, plan.layout.regions + plan.regions[2 * ancestor.zone], 1, sums)
        add(&worker.ledger, plan.layout.bands + plan.regions[2 * ancestor.zone + 1] * BANDS + ancestor.band, 1, sums)
