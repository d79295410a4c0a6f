"""The life cycle: launch, then trace, absorb, peel off and scatter until nothing is left."""

from skirtpol._core.launcher cimport DIMENSIONS, PILOT_BINS, SURFACE, Birth, launch
from skirtpol._core.medium_system cimport Spread, place_points, trace_path, weigh_path
from skirtpol._core.peel_off_instrument cimport Observer, peel_off_emission, peel_off_scattering, trace_queues
from skirtpol._core.photon_package cimport scatter
from skirtpol._core.random cimport open_stream, uniform
from skirtpol._core.stokes cimport Stokes, combine, dot, referred, stokes, unit
from skirtpol._core.tally cimport add, spill_ledger

cdef extern from *:
    """
    #define NEGLIGIBLE 1e-150    /* below this share of the luminosity, squares would underflow */
    #define FIRST_PATH_CUT 1e-130
    #define PLAIN_ROULETTE 0.01  /* of the weight after the first scattering */
    #define MOST_OFFSPRING 16.0
    """
    const double NEGLIGIBLE
    const double FIRST_PATH_CUT
    const double PLAIN_ROULETTE
    const double MOST_OFFSPRING


cdef struct Life:
    int wavelength
    double worth
    double roulette_weight
    long long paths


cdef void run_packets(
    const Plan* plan, Worker* worker, const Batch* batch, long long first, long long end, const volatile int* stop
) noexcept nogil:
    """One chunk of a batch. What it adds to its log depends on nothing that the thread did before."""
    cdef Recorder* recorder = &worker.recorder
    cdef PhotonPackage package
    cdef Birth birth
    cdef Life life
    cdef long long index
    cdef int observer, pattern
    life.wavelength = -1
    recorder.observers, recorder.ledger, recorder.lost_rays = plan.observers, &worker.ledger, 0
    worker.random = open_stream(batch.key + 1, batch.first + first)
    for observer in range(plan.observers.count):
        recorder.queues[observer].count = 0
        recorder.queues[observer].lottery = uniform(&worker.random)

    for index in range(first, end):
        if stop[0]:
            break
        worker.random = open_stream(batch.key, batch.first + index)
        pattern = launch(plan.launcher, batch, index, not plan.direct, &worker.random, &package, &birth)
        if birth.wavelength != life.wavelength:
            trace_queues(recorder)
            life.wavelength = birth.wavelength
            recorder.media, recorder.gain = plan.media + life.wavelength, plan.rates[life.wavelength].gain
            recorder.first_slot = life.wavelength * plan.observers.slots
        life.worth, life.paths, worker.path.steps = 0, 0, 0
        if package.weight > 0:
            if plan.direct:
                life.worth = peel_off_emission(recorder, &package, pattern == SURFACE)
            else:
                follow(plan, worker, package, &life, stop)
        if plan.layout.births >= 0:
            note_birth(plan, worker, &birth, &life)

    trace_queues(recorder)
    if recorder.lost_rays:
        add(&worker.ledger, plan.layout.budget, recorder.lost_rays, stokes(0, 0, 0, 1))
    spill_ledger(&worker.ledger)


cdef void follow(
    const Plan* plan, Worker* worker, PhotonPackage package, Life* life, const volatile int* stop
) noexcept nogil:
    """A packet and all the packages that it splits into."""
    cdef Path* path = &worker.path
    cdef const Rates* rates = plan.rates + life.wavelength
    cdef int field = plan.layout.field + life.wavelength * plan.layout.field_stride
    cdef Stokes budget = stokes(package.weight, 0, 0, 0)  # emitted, absorbed, escaped, lost
    worker.height = worker.ancestor_count = 0
    while True:
        trace_path(
            worker.recorder.media, &package, rates.cut if package.order else FIRST_PATH_CUT, &worker.random, path,
            &worker.ledger, field,
        )
        life.paths += 1
        budget.q += package.weight * path.absorbed
        budget.u += package.weight * path.escaped
        if plan.layout.cones >= 0:
            note_escape(plan, worker, &package, life.wavelength)
        if path.lost or life.paths >= plan.most_paths or stop[0]:
            budget.v = 1
            break
        if package.weight * path.scattered > NEGLIGIBLE:
            weigh_path(path, plan.zones, plan.importance)
            if plan.zones == NULL:
                scatter_plainly(worker, &package, life)
            else:
                life.worth += package.weight * path.peel_worth
                peel_off_path(plan, worker, &package, rates)
                send_onward(plan, worker, &package, rates)
        if worker.height == 0:
            break
        worker.height -= 1
        package = worker.stack[worker.height].package
        if plan.layout.regions >= 0:
            close_ancestors(plan, worker, life, worker.height)
            open_ancestor(plan, worker, life)
    close_ancestors(plan, worker, life, -1)
    add(&worker.ledger, plan.layout.budget + life.wavelength, 1, budget)


cdef inline void scatter_at(Worker* worker, const PhotonPackage* package, const Point* point) noexcept nogil:
    cdef Waiting* waiting = worker.stack + worker.height
    waiting.package, waiting.zone = package[0], point.zone
    waiting.package.position, waiting.package.weight = point.position, point.weight
    scatter(&waiting.package, worker.recorder.media.phases + point.medium, &worker.random)
    worker.height += 1


cdef void scatter_plainly(Worker* worker, const PhotonPackage* package, Life* life) noexcept nogil:
    """The algorithm of the paper: one forced scattering with one peel-off, then Russian roulette."""
    cdef Point* point = worker.points
    cdef Spread spread = Spread(0, 0, 1 / worker.path.scattered, 0)
    if not place_points(worker.recorder.media, package, &worker.path, spread, &worker.random, point):
        return
    peel_off_scattering(&worker.recorder, package, point, 1, &worker.random)
    if package.order == 0:
        life.roulette_weight = PLAIN_ROULETTE * point.weight
    if point.weight < life.roulette_weight:
        if uniform(&worker.random) * life.roulette_weight > point.weight:
            return
        point.weight = life.roulette_weight
    scatter_at(worker, package, point)


cdef void peel_off_path(const Plan* plan, Worker* worker, const PhotonPackage* package, const Rates* rates) noexcept nogil:
    """Many peel-off points, each worth about the same to the images."""
    cdef const Path* path = &worker.path
    cdef Spread spread = Spread(rates.points * package.weight, 0, plan.least_points / path.scattered, 0)
    if spread.peel * path.peel_worth > 0.9 * MOST_POINTS:
        spread.peel = 0.9 * MOST_POINTS / path.peel_worth
    if package.order == 0:
        spread.per_length = plan.spaced_points / path.length
    cdef int count = place_points(worker.recorder.media, package, path, spread, &worker.random, worker.points)
    if count:
        peel_off_scattering(&worker.recorder, package, worker.points, count, &worker.random)


cdef void send_onward(const Plan* plan, Worker* worker, const PhotonPackage* package, const Rates* rates) noexcept nogil:
    """Russian roulette and splitting, so that every package that goes on is worth about the same."""
    cdef const Path* path = &worker.path
    cdef double wanted = rates.onward * package.weight * path.onward_worth
    cdef int item
    if package.order < 2:
        wanted = max(wanted, plan.least_onward)
    # Leaving a wide band alone keeps a long random walk from branching and dying at every step.
    if 0.6 < wanted < 2 or (wanted >= 2 and worker.height + MOST_OFFSPRING + 2 > <int> STACK_SIZE):
        wanted = 1 - 1e-12
    cdef Spread spread = Spread(0, min(wanted, MOST_OFFSPRING) / path.onward_worth, 0, 0)
    for item in range(place_points(worker.recorder.media, package, path, spread, &worker.random, worker.points)):
        scatter_at(worker, package, worker.points + item)


cdef void note_escape(const Plan* plan, Worker* worker, const PhotonPackage* package, int wavelength) noexcept nogil:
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


cdef void note_birth(const Plan* plan, Worker* worker, const Birth* birth, const Life* life) noexcept nogil:
    cdef double worth = life.worth * plan.rates[life.wavelength].score
    cdef int dimension, slot = plan.layout.strata + birth.wavelength * plan.launcher.source_count + birth.source
    add(&worker.ledger, slot, 1, stokes(worth, 1, worker.path.steps, life.paths))
    for dimension in range(DIMENSIONS):
        if birth.bins[dimension] >= 0:
            slot = plan.layout.births + (birth.source * DIMENSIONS + dimension) * PILOT_BINS + birth.bins[dimension]
            add(&worker.ledger, slot, 1, stokes(worth, worth * worth, 1, 0))


cdef void open_ancestor(const Plan* plan, Worker* worker, const Life* life) noexcept nogil:
    # The stack is worked depth first, so all that descends from a package is done before the stack sinks below it.
    cdef const Waiting* waiting = worker.stack + worker.height
    if worker.ancestor_count < MOST_ANCESTORS:
        worker.ancestors[worker.ancestor_count] = Ancestor(
            life.worth, waiting.package.weight, plan.regions[waiting.zone], worker.height
        )
        worker.ancestor_count += 1


cdef void close_ancestors(const Plan* plan, Worker* worker, const Life* life, int height) noexcept nogil:
    cdef const Ancestor* ancestor
    cdef double worth
    while worker.ancestor_count and worker.ancestors[worker.ancestor_count - 1].height > height:
        worker.ancestor_count -= 1
        ancestor = worker.ancestors + worker.ancestor_count
        worth = (life.worth - ancestor.worth_before) * plan.rates[life.wavelength].score
        add(&worker.ledger, plan.layout.regions + ancestor.region, 1, stokes(worth, worth * worth, ancestor.weight, 1))
