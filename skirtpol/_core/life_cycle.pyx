"""The life of a packet (Peest et al. 2017, section 3). A plan makes its choices, and a scorer writes down its fate."""

from skirtpol._core.history cimport Point, add_package, point_at
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.random cimport Random, open_stream, random_bits

cdef double NEGLIGIBLE = 1e-150  # below this share of the luminosity, squares would underflow


cdef void follow(History* history, Plan plan, Scorer scorer) noexcept nogil:
    """Scattered light."""
    cdef Package* package = &history.package
    cdef Point point
    cdef int number

    # Emission
    plan.launch(history)
    plan.propagator.emit(history)
    begin(history)
    while take_package(history, plan):
        # Propagation, to the edge of the grid
        plan.propagator.trace(history, plan.cutoff(package))
        plan.weigh_path(history)
        # Absorption and escape
        scorer.score_path(history)
        if package.weight * history.path.scattered > NEGLIGIBLE:
            peel_off(history, plan)
            # Forced scattering
            plan.choose_scattering_points(history)
            for number in range(history.points.count):
                point = point_at(history, number)
                plan.propagator.arrive(history, &point)
                plan.scatter_at(history, add_package(history, &point), &point)
    scorer.score_packet(history)


cdef void shine(History* history, Plan plan, Scorer scorer) noexcept nogil:
    """Direct light: emission, and its peel-off."""
    plan.launcher.launch(&history.birth, False, &history.random, &history.launched)
    if history.launched.weight > 0:
        plan.views.peel_off_emission(history, plan.launcher.sources[history.birth.source].is_surface)
        plan.propagator.finish_emission(history)
    scorer.score_packet(history)


cdef inline void peel_off(History* history, Plan plan) noexcept nogil:
    """It has random numbers of its own, so that a nearby model with one point more still takes the same paths."""
    cdef Random onward = open_stream(random_bits(&history.random), 0)
    plan.choose_peel_off_points(history)
    plan.views.peel_off(history)
    plan.propagator.finish_peel_off(history)
    history.random = onward


cdef inline void begin(History* history) noexcept nogil:
    history.waiting[0], history.height = history.launched, history.launched.weight > 0
    history.paths = history.splits = history.path.lost = history.path.work = history.next_probe = 0
    history.absorbed, history.obstacle.x = 0, 1e150


cdef inline bint take_package(History* history, Plan plan) noexcept nogil:
    """A packet is lost if a path of it was not usable, or if it is still going after too many."""
    history.lost = history.path.lost or (history.height > 0 and history.paths >= plan.most_paths)
    if history.lost or history.height == 0 or history.stop[0]:
        return False
    history.height -= 1
    history.paths += 1
    history.package = history.waiting[history.height]
    return True
