"""Importances and guides that a pilot has learnt, zone by zone."""

from skirtpol._core.history cimport History, Point
from skirtpol._core.medium_system cimport Segment
from skirtpol._core.optics.stokes cimport vector
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.guided_plan cimport GuidedPlan
from skirtpol._core.sampling.guides cimport BANDS

import numpy as np

ZONE = np.dtype([("peel", "f4"), ("onward", "f4"), ("faint", "f4"), ("small_region", "u2"), ("large_region", "u2")])
GUIDE = np.dtype([("share", "f8"), ("cumulative", "f8", (BANDS + 1,))])


cdef class ImportanceMap:
    """The zone of each cell, a ZONE for each zone, and a GUIDE for each large region."""

    def __init__(self, zone_of, zones, guides):
        if not (np.isfinite(zones["peel"] + zones["onward"] + zones["faint"]).all() and zones["onward"].min() > 0):
            raise ValueError("importances must be finite, and a package must always have some")
        if zone_of.max() >= len(zones) or zones["large_region"].max() >= len(guides):
            raise ValueError("each cell needs a zone, and each zone a guide")
        self.zone_of, self.zones, self.guides = zone_of, zones, guides


cdef class ZonedPlan(GuidedPlan):
    cdef ImportanceMap map

    def __init__(self, ImportanceMap zones not None, *arguments):
        super().__init__(*arguments)
        self.map = zones

    cdef void launch(self, History* history) noexcept nogil:
        history.path.zone_of = &self.map.zone_of[0]
        GuidedPlan.launch(self, history)

    cdef void weigh_path(self, History* history) noexcept nogil:
        cdef const Zone* zones = &self.map.zones[0]
        cdef const uint16_t* zone_of = &self.map.zone_of[0]
        cdef const Zone* zone
        cdef Segment* segment
        cdef double peel = 0, onward = 0, faint = 0
        for segment in history.path.segments[:history.path.count]:
            segment.zone = zone_of[max(segment.cell, 0)]
        for segment in history.path.segments[:history.path.count]:
            zone = zones + segment.zone
            segment.peel, segment.onward = zone.peel, zone.onward
            segment.faint = (segment.length if segment.scattered > 0 else 0) * zone.faint
            peel += segment.scattered * zone.peel
            onward += segment.scattered * zone.onward
            faint += segment.faint
        history.peel, history.onward, history.faint = peel, onward, faint

    cdef void scatter_at(self, History* history, Package* package, const Point* point) noexcept nogil:
        cdef const Guide* guide = &self.map.guides[self.map.zones[point.zone].large_region]
        if not (self.diffusion.allowed and self.diffusion.step(history, package, point.cell, vector(0, 0, 0))):
            self.scatter_guided(history, package, point.medium, guide)
            self.add_aimed(history, point, guide)
