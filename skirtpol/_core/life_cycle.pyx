"""The life cycle: launch, then trace, absorb, peel off and scatter until nothing is left."""

from skirtpol._core.sampling.guided_scattering cimport Guide, density_about, emit_guided, make_peak, scatter_guided
from skirtpol._core.sampling.launcher cimport BEAM, SURFACE, Birth, launch
from skirtpol._core.medium_system cimport Spread, place_points, trace_path
from skirtpol._core.peel_off_instrument cimport finish_peel_off, peel_off_emission, peel_off_scattering
from skirtpol._core.photon_package cimport PhaseTable, scatter
from skirtpol._core.scoring.pilot_notes cimport close_ancestors, note_birth, note_escape, note_path, open_ancestor
from skirtpol._core.sampling.random cimport open_stream, uniform
from skirtpol._core.optics.stokes cimport Stokes, stokes
from skirtpol._core.scoring.tally cimport add, spill_ledger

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


cdef void run_packets(
    const Plan* plan, Worker* worker, const Batch* batch, long long first, long long end, const volatile int* stop
) noexcept nogil:
    """One chunk of a batch. What it adds to its log depends on nothing that the thread did before."""
    cdef Recorder* recorder = &worker.recorder
    cdef PhotonPackage package
    cdef const Rates* rates
    cdef Birth birth
    cdef Life life
    cdef long long index
    cdef int observer, pattern
    life.wavelength = -1
    recorder.gathered.count = recorder.gathered.view_count = 0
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
            finish_peel_off(recorder)
            life.wavelength = birth.wavelength
            rates = plan.rates + life.wavelength
            recorder.media, recorder.gain = plan.media + life.wavelength, rates.gain
            worker.peak = make_peak(rates.peak_share, rates.peak_width, plan.observers)
            recorder.first_slot = life.wavelength * plan.observers.slots
        life.worth = life.square_worth = recorder.worth = recorder.square_worth = 0
        life.paths = worker.path.steps = 0
        if worker.peak.share > 0 and pattern != BEAM:
            emit_guided(&package, &birth.surface if pattern == SURFACE else NULL, worker.peak, &worker.random)
        if package.weight > 0:
            if plan.direct:
                peel_off_emission(recorder, &package, pattern == SURFACE)
                life.worth, life.square_worth = recorder.worth, recorder.square_worth
            else:
                follow(plan, worker, package, &life, stop)
        if plan.layout.births >= 0:
            note_birth(plan, worker, &birth, &life)

    finish_peel_off(recorder)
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
    cdef double stake
    worker.height = worker.ancestor_count = life.splits = 0
    while True:
        trace_path(
            worker.recorder.media, plan.zoning, &package, rates.cut if package.order else FIRST_PATH_CUT,
            &worker.random, path, &worker.ledger, field,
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
            if plan.zoning.zones == NULL:
                scatter_plainly(plan, worker, &package, life)
            else:
                if plan.observers.pilot:
                    note_path(plan, worker, &package, life)
                stake = package.weight * boost(worker, &package, life)
                peel_off_path(plan, worker, &package, rates.points * stake)
                send_onward(plan, worker, &package, rates.onward * stake, life)
        if worker.height == 0:
            break
        worker.height -= 1
        package = worker.stack[worker.height].package
        if plan.layout.regions >= 0:
            close_ancestors(plan, worker, life, worker.height)
            open_ancestor(plan, worker, life)
    close_ancestors(plan, worker, life, -1)
    add(&worker.ledger, plan.layout.budget + life.wavelength, 1, budget)


cdef inline double boost(const Worker* worker, const PhotonPackage* package, Life* life) noexcept nogil:
    """A package that heads for an observer through grains with a narrow peak is worth more than its zone says."""
    if worker.peak.share == 0:
        return 1
    if package.order == 0:
        life.first_direction, life.first_weight = package.direction, package.weight
    cdef double first, total = 0
    cdef int observer
    for observer in range(worker.peak.observers.count):
        # Relative to the start: a beam may be aimed at an observer, and its packets must not all split for that.
        first = max(life.first_weight * density_about(worker.peak, observer, life.first_direction), 1.0)
        total += max(density_about(worker.peak, observer, package.direction) / first, 1.0)
    return total / worker.peak.observers.count


cdef inline void scatter_at(
    const Plan* plan, Worker* worker, const PhotonPackage* package, const Point* point
) noexcept nogil:
    cdef Waiting* waiting = worker.stack + worker.height
    waiting.package, waiting.zone = package[0], point.zone
    waiting.package.position, waiting.package.weight = point.position, point.weight
    cdef const PhaseTable* table = worker.recorder.media.phases + point.medium
    cdef const Guide* guide = plan.guides + plan.regions[2 * point.zone + 1] if plan.guides != NULL else NULL
    if guide != NULL and guide.share + worker.peak.share > 0:
        scatter_guided(&waiting.package, table, guide, worker.peak, &worker.random)
    else:
        scatter(&waiting.package, table, &worker.random)
    worker.height += 1


cdef void scatter_plainly(const Plan* plan, Worker* worker, const PhotonPackage* package, Life* life) noexcept nogil:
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
    scatter_at(plan, worker, package, point)


cdef void peel_off_path(const Plan* plan, Worker* worker, const PhotonPackage* package, double rate) noexcept nogil:
    """Many peel-off points, each worth about the same to the images."""
    cdef const Path* path = &worker.path
    cdef Spread spread = Spread(rate, 0, plan.least_points / path.scattered, 0)
    if spread.peel * path.peel_worth > 0.7 * MOST_POINTS:
        spread.peel = 0.7 * MOST_POINTS / path.peel_worth
    if package.order == 0 and path.faint_length > 0:
        spread.faint = min(plan.faint_rate, plan.most_faint_points / path.faint_length)
    cdef int count = place_points(worker.recorder.media, package, path, spread, &worker.random, worker.points)
    if count:
        peel_off_scattering(&worker.recorder, package, worker.points, count, &worker.random)


cdef void send_onward(
    const Plan* plan, Worker* worker, const PhotonPackage* package, double rate, Life* life
) noexcept nogil:
    """Russian roulette and splitting, so that every package that goes on is worth about the same."""
    cdef const Path* path = &worker.path
    cdef double wanted = rate * path.onward_worth
    cdef int item
    if package.order < 2:
        wanted = max(wanted, plan.least_onward)
    # Leaving a wide band alone keeps a long random walk from branching and dying at every step.
    if 0.6 < wanted < 2 or (wanted >= 2 and life.splits + MOST_OFFSPRING + 2 > <int> STACK_SIZE):
        wanted = 1 - 1e-12
    cdef Spread spread = Spread(0, min(wanted, MOST_OFFSPRING) / path.onward_worth, 0, 0)
    cdef int count = place_points(worker.recorder.media, package, path, spread, &worker.random, worker.points)
    life.splits += max(count - 1, 0)
    for item in range(count):
        scatter_at(plan, worker, package, worker.points + item)
