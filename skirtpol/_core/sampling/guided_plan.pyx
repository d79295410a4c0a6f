"""Dividing the work by importance. Subclasses say what that is; it cannot bias a result."""

from libc.math cimport pow

from skirtpol._core.history cimport MOST_POINTS, MOST_WAITING, add_package
from skirtpol._core.optics.stokes cimport Stokes, stokes
from skirtpol._core.sampling.guides cimport band_density, draw_from_bands
from skirtpol._core.sampling.launcher cimport Birth, Source
from skirtpol._core.sampling.points cimport Spacing, place_points
from skirtpol._core.sampling.random cimport uniform

cdef double MOST_OFFSPRING = 16
cdef double MOST_WIDTH = 8


cdef class GuidedPlan(Plan):
    """Many peel-off points on a path, a weight window, and aimed directions. `rates` names the fields of Rates."""

    def __init__(self, launcher, views, control, Diffusion diffusion not None, rates):
        super().__init__(launcher, views, control)
        self.diffusion, self.rates = diffusion, rates
        if not 0 < self.rates.least_points < 0.29 * MOST_POINTS - self.rates.most_faint_points:
            raise ValueError("every path needs a chance of a point, and few points may be placed evenly")

    cdef void launch(self, History* history) noexcept nogil:
        """The stratified number decides which packets are aimed, so that the others stay stratified."""
        cdef Birth* birth = &history.birth
        cdef Package* package = &history.launched
        cdef const Source* source = self.launcher.sources + birth.source
        cdef double share = 0 if source.is_beam else self.views.aim.packets, mapped
        cdef bint aimed = birth.remainder < share
        birth.remainder = birth.remainder / share if aimed else (birth.remainder - share) / (1 - share)
        Plan.launch(self, history)
        package.preference = 1
        if share == 0:
            return
        mapped = birth.direction_weight
        if aimed:
            mapped = self.launcher.redirect(birth, self.views.aim.draw(&history.random), &history.random, package)
        package.weight /= birth.direction_weight
        package.weight /= (1 - share) / mapped + share * self.views.aim.density(package.direction)

    cdef double cutoff(self, const Package* package) noexcept nogil:
        return self.rates.cutoff if package.order else Plan.cutoff(self, package)

    cdef void choose_peel_off_points(self, History* history) noexcept nogil:
        """Many points, each of about the same weight × importance."""
        cdef double rate = self.rates.points * history.package.weight * self.boost(history), faint = 0
        if rate * history.peel > 0.7 * MOST_POINTS:
            rate = 0.7 * MOST_POINTS / history.peel
        if history.package.order == 0 and history.faint > 0:
            faint = min(self.rates.faint_points, self.rates.most_faint_points / history.faint)
        place_points(history, Spacing(self.rates.least_points / history.path.scattered, rate, 0, faint))

    cdef void choose_scattering_points(self, History* history) noexcept nogil:
        """Russian roulette and splitting, so that every package that goes on has about the same weight × importance."""
        cdef double wanted = self.rates.onward * history.package.weight * history.package.preference * history.onward
        cdef double by_importance = 1 / history.onward, evenly = 0, boost = 1
        if self.views.aim.strength > 0:  # each scattering that is still to come blurs the peak
            boost += (self.boost(history) - 1) * pow(history.path.escaped, 0.3)
            wanted *= boost
        if history.package.order < 2:
            wanted = max(wanted, self.rates.least_onward)
        # A wide window keeps a random walk from branching and dying at every step, and a long walk needs it wider.
        cdef double width = min(1 + history.package.order * self.rates.widening, MOST_WIDTH)
        cdef bint inside = 0.6 < wanted * width and wanted < 2 * max(width / boost, 1.0)
        cdef bint full = history.height + 2 * MOST_OFFSPRING + 2 > MOST_WAITING
        if full or history.splits >= self.rates.most_splits or (inside and width > 1.5):
            # Without splitting to hold the weights in check, a walk that follows the importance loses its light.
            wanted, by_importance, evenly = min(wanted, 1.0), 0, 1 / history.path.scattered
        wanted = 1 - 1e-12 if inside else min(wanted, MOST_OFFSPRING)
        place_points(history, Spacing(wanted * evenly, 0, wanted * by_importance, 0))
        history.splits += max(history.points.count - 1, 0)

    cdef void scatter_guided(self, History* history, Package* package, int medium, const Guide* guide) noexcept nogil:
        """Draw from the phase function or the guide."""
        cdef Package incoming = package[0]
        if guide.share > 0 and uniform(&history.random) < guide.share:
            package.direction = draw_from_bands(guide, &history.random)
        else:
            self.propagator.scatter(history, package, medium)
        if guide.share + self.views.aim.strength > 0:
            self.reweigh(history, package, &incoming, medium, guide)

    cdef void add_aimed(self, History* history, const Point* point, const Guide* guide) noexcept nogil:
        """Now and then a copy heads for an observer. Were the package itself turned, long walks would die out."""
        cdef Package* copy
        if self.views.aim.strength > 0 and uniform(&history.random) < self.views.aim.copies:
            copy = add_package(history, point)
            copy.direction, copy.preference = self.views.aim.draw(&history.random), 1
            self.reweigh(history, copy, &history.package, point.medium, guide)

    cdef void reweigh(
        self, History* history, Package* package, const Package* incoming, int medium, const Guide* guide
    ) noexcept nogil:
        """For a new direction: the Stokes vector, and the natural density over that of all ways to draw it."""
        cdef Stokes s = self.propagator.scattered_into(history, incoming, medium, package.direction, &package.normal)
        cdef double mixed = (1 - guide.share) * s.i + guide.share * band_density(guide, package.direction)
        if self.views.aim.strength > 0:
            mixed += self.views.aim.copies * self.views.aim.density(package.direction)
        package.order = incoming.order + 1
        package.stokes = stokes(1, s.q / s.i, s.u / s.i, s.v / s.i) if s.i > 0 else stokes(1, 0, 0, 0)
        package.weight *= s.i / mixed if s.i > 0 else 0

    cdef double boost(self, const History* history) noexcept nogil:
        """A package that heads for an observer through grains with a forward peak matters more than its place says."""
        cdef double first = 1, total = 0
        cdef int frame, count = self.views.aim.targets.shape[0]
        if self.views.aim.strength == 0:
            return 1
        for frame in range(count):
            # A beam may point at an observer, and its packets must not all split for that.
            if self.launcher.sources[history.birth.source].is_beam:
                first = max(self.views.aim.towards(frame, history.launched.direction), 1.0)
            total += max(self.views.aim.towards(frame, history.package.direction) / first - 1, 0.0)
        return 1 + self.views.aim.strength * total / count
