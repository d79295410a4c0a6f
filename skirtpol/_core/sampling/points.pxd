# Placing points on a path.

from libc.math cimport exp, expm1
from libc.string cimport memset

from skirtpol._core.history cimport MOST_POINTS, History, Points
from skirtpol._core.medium_system cimport Segment, choose_medium
from skirtpol._core.sampling.random cimport uniform
from skirtpol._core.vector_loops cimport find_fractions


cdef struct Spacing:
    # The points that a segment expects: for its scattered light, for that times each importance, and for faint length.
    double even
    double peel
    double onward
    double faint


cdef inline void place_points(History* history, Spacing by) noexcept nogil:
    """Stratified along the path. Each carries its segment's scattered weight over the points expected there.

    A path must expect fewer than MOST_POINTS points, and some in every segment that scatters.
    """
    cdef Points* points = &history.points
    cdef Segment* segments = history.path.segments
    cdef Segment* segment
    cdef double reached = uniform(&history.random), total = reached + by.even * history.path.scattered
    total += by.peel * history.peel + by.onward * history.onward + by.faint * history.faint
    cdef int index, count = <int> min(total, <double> MOST_POINTS) if total >= 1 else 0
    points.count = 0
    if count == 0:
        return
    # A point lies where the running sum passes a whole number. No branch asks which segments get any.
    memset(points.segments, 0, count * sizeof(int))
    for index in range(history.path.count):
        segment = segments + index
        points.segments[<int> reached], segment.before = index, reached
        segment.expected = by.faint * segment.faint + segment.scattered * (
            by.even + by.peel * segment.peel + by.onward * segment.onward
        )
        reached += segment.expected
        if not reached < count:
            break
    points.count = <int> min(reached, <double> count) if reached >= 1 else 0
    find_places(history)
    for index in range(points.count if history.media.count > 1 else 0):
        points.media[index] = choose_medium(history.media, segments[points.segments[index]].cell, &history.random)


cdef inline void find_places(History* history) noexcept nogil:
    """Within its segment a point follows the light, or a law that is tilted towards the far end."""
    cdef double taken[MOST_POINTS]
    cdef double depths[MOST_POINTS]
    cdef double fractions[MOST_POINTS]
    cdef Points* points = &history.points
    cdef const Segment* segments = history.path.segments
    cdef const Segment* segment
    cdef double step, weight = history.package.weight
    cdef int index, owner = 0, count = points.count
    for index in range(count):
        points.segments[index] = owner = max(points.segments[index], owner)
        segment = segments + owner
        step, depths[index] = 1 / segment.expected, segment.depth - segment.tilt
        taken[index] = -expm1(-depths[index]) if segment.tilt else segment.taken
        points.weights[index] = weight * (segment.scattered * step)
        if segment.tilt:
            points.weights[index] *= (taken[index] / depths[index]) / (segment.taken / segment.depth)
        taken[index] *= (index + 1 - segment.before) * step
    find_fractions(history.media.grid.simd, count, taken, depths, fractions)
    for index in range(count):
        segment = segments + points.segments[index]
        points.distances[index] = segment.start + segment.length * fractions[index]
        points.zones[index], points.media[index] = segment.zone, 0
        if segment.tilt:
            points.weights[index] *= exp(-segment.tilt * fractions[index])
