"""The plan that a pilot has learnt. Its rates cannot bias a result: they only divide the work."""

from skirtpol._core.history cimport MOST_POINTS, MOST_WAITING, History, Point, place_points, start_points
from skirtpol._core.medium_system cimport Segment
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.peel_off_instrument cimport PeelOffInstrument
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.guided_scattering cimport (
    BANDS, Peak, density_about, emit_guided, make_peak, scatter_guided,
)
from skirtpol._core.sampling.launcher cimport Source
from skirtpol._core.sampling.plan cimport Plan

import numpy as np

ZONE = np.dtype([("peel", "f4"), ("onward", "f4"), ("faint", "f4"), ("small_region", "u2"), ("large_region", "u2")])
GUIDE = np.dtype([("share", "f8"), ("cumulative", "f8", (BANDS + 1,))])

cdef double MOST_OFFSPRING = 16


cdef struct Rates:
    double points  # peel-off points for unit weight × importance
    double least_points  # on any path
    double faint_points  # for unit length of a first path through faint zones
    double most_faint_points
    double onward  # packages that go on, for unit weight × importance
    double least_onward  # after the first two scatterings
    double cutoff


cdef class ImportanceMap:
    """The zone of each cell, a ZONE for each zone, and a GUIDE for each large region."""

    def __init__(self, zone_of, zones, guides):
        if not (np.isfinite(zones["peel"] + zones["onward"] + zones["faint"]).all() and zones["onward"].min() > 0):
            raise ValueError("importances must be finite, and a package must always have some")
        if zone_of.max() >= len(zones) or zones["large_region"].max() >= len(guides):
            raise ValueError("each cell needs a zone, and each zone a guide")
        self.zone_of, self.zones, self.guides = zone_of, zones, guides


cdef class GuidedPlan(Plan):
    """Many peel-off points on a path, and a weight window. `rates` names the fields of Rates, and the peak."""

    cdef ImportanceMap map
    cdef Rates rates
    cdef Peak peak
    cdef PeelOffInstrument instrument

    def __init__(
        self, launcher, views, control, ImportanceMap zones not None, PeelOffInstrument instrument not None, rates
    ):
        super().__init__(launcher, views, control)
        self.map, self.rates, self.instrument = zones, rates, instrument
        self.peak = make_peak(rates["peak_share"], rates["peak_width"], &instrument.instrument)
        if not 0 < self.rates.least_points < 0.29 * MOST_POINTS - self.rates.most_faint_points:
            raise ValueError("every path needs a chance of a point, and few points may be placed evenly")

    cdef void launch(self, History* history) noexcept nogil:
        cdef const Source* source = self.launcher.sources + history.birth.source
        cdef const Vector* surface = &history.birth.surface if source.is_surface else NULL
        Plan.launch(self, history)
        if self.peak.share > 0 and not source.is_beam:
            emit_guided(&history.launched, surface, self.peak, &history.random)

    cdef double cutoff(self, const Package* package) noexcept nogil:
        return self.rates.cutoff if package.order else Plan.cutoff(self, package)

    cdef void choose_peel_off_points(self, History* history) noexcept nogil:
        """Many points, each of about the same weight × importance."""
        cdef const Zone* zones = &self.map.zones[0]
        cdef const uint16_t* zone_of = &self.map.zone_of[0]
        cdef const Zone* zone
        cdef Segment* segment
        cdef double peel = 0, onward = 0, faint_length = 0, faint = 0, expected
        for segment in history.path.segments[:history.path.count]:
            segment.zone = zone_of[max(segment.cell, 0)]
        for segment in history.path.segments[:history.path.count]:
            zone = zones + segment.zone
            peel += segment.scattered * zone.peel
            onward += segment.scattered * zone.onward
            faint_length += (segment.length if segment.scattered > 0 else 0) * zone.faint
        history.onward_importance = onward

        cdef double rate = self.rates.points * self.effective_weight(history)
        cdef double even = self.rates.least_points / history.path.scattered, ahead = start_points(history)
        if rate * peel > 0.7 * MOST_POINTS:
            rate = 0.7 * MOST_POINTS / peel
        if history.package.order == 0 and faint_length > 0:
            faint = min(self.rates.faint_points, self.rates.most_faint_points / faint_length)
        for segment in history.path.segments[:history.path.count]:
            zone = zones + segment.zone
            expected = faint * zone.faint * segment.length + segment.scattered * (rate * zone.peel + even)
            ahead = place_points(history, segment, expected if segment.scattered > 0 else 0, ahead)

    cdef void choose_scattering_points(self, History* history) noexcept nogil:
        """Russian roulette and splitting, so that every package that goes on has about the same weight × importance."""
        cdef const Zone* zones = &self.map.zones[0]
        cdef Segment* segment
        cdef double wanted = self.rates.onward * self.effective_weight(history) * history.onward_importance
        if history.package.order < 2:
            wanted = max(wanted, self.rates.least_onward)
        # A wide window keeps a long random walk from branching and dying at every step.
        if 0.6 < wanted < 2 or (wanted >= 2 and history.splits + MOST_OFFSPRING + 2 > <int> MOST_WAITING):
            wanted = 1 - 1e-12
        cdef double rate = min(wanted, MOST_OFFSPRING) / history.onward_importance, ahead = start_points(history)
        for segment in history.path.segments[:history.path.count if ahead < wanted * 1.000001 else 0]:
            ahead = place_points(history, segment, segment.scattered * (rate * zones[segment.zone].onward), ahead)
        history.splits += max(history.point_count - 1, 0)

    cdef void scatter_at(self, History* history, Package* package, const Point* point) noexcept nogil:
        cdef const Guide* guide = &self.map.guides[self.map.zones[point.zone].large_region]
        if guide.share + self.peak.share > 0:
            scatter_guided(package, history.media.phases + point.medium, guide, self.peak, &history.random)
        else:
            Plan.scatter_at(self, history, package, point)

    cdef inline double effective_weight(self, const History* history) noexcept nogil:
        """A package that heads for an observer through grains with a narrow peak matters more than its zone says."""
        if self.peak.share == 0:
            return history.package.weight
        cdef double first, total = 0
        cdef int frame, count = self.peak.instrument.count
        for frame in range(count):
            # Relative to the start: a beam may be aimed at an observer, and its packets must not all split for that.
            first = max(history.launched.weight * density_about(self.peak, frame, history.launched.direction), 1.0)
            total += max(density_about(self.peak, frame, history.package.direction) / first, 1.0)
        return history.package.weight * (total / count)
