"""The choices that a packet's life leaves open, and how Peest et al. 2017 make them."""

from skirtpol._core.medium_system cimport Segment
from skirtpol._core.sampling.points cimport Spacing, place_points
from skirtpol._core.sampling.random cimport uniform

cdef double FIRST_CUTOFF = 1e-146
cdef double CUTOFF = 1e-6
cdef double ROULETTE = 0.01  # of the weight after the first scattering


cdef class Plan:
    """At one wavelength: one forced scattering with one peel-off on each path, then Russian roulette."""

    def __init__(self, Launcher launcher not None, Views views=None, ControlVariate control=None):
        self.launcher, self.views, self.control = launcher, views or Views(), control or ControlVariate()
        self.propagator = Propagator()
        self.most_paths = 1_000_000  # after which a packet is counted as lost
        self.skipped = None  # or for each frame, whether another plan fills it

    cdef void launch(self, History* history) noexcept nogil:
        self.launcher.launch(&history.birth, True, &history.random, &history.launched)

    cdef double cutoff(self, const Package* package) noexcept nogil:
        """The transmission below which a path plays Russian roulette."""
        return CUTOFF if package.order else FIRST_CUTOFF

    cdef void weigh_path(self, History* history) noexcept nogil:
        """Give each segment a zone, and the importances that the plan goes by."""
        cdef Segment* segment
        for segment in history.path.segments[:history.path.count]:
            segment.zone = segment.peel = segment.onward = segment.faint = 0
        history.peel = history.onward = history.faint = 0

    cdef void choose_peel_off_points(self, History* history) noexcept nogil:
        place_points(history, Spacing((1 - 1e-12) / history.path.scattered, 0, 0, 0))

    cdef void choose_scattering_points(self, History* history) noexcept nogil:
        """The peel-off point, if it survives."""
        cdef double* weight = history.points.weights
        if history.points.count and history.package.order == 0:
            history.least_weight = ROULETTE * weight[0]
        if history.points.count and weight[0] < history.least_weight:
            history.points.count = uniform(&history.random) * history.least_weight <= weight[0]
            weight[0] = history.least_weight

    cdef void scatter_at(self, History* history, Package* package, const Point* point) noexcept nogil:
        self.propagator.scatter(history, package, point.medium)
