# One packet on its way, with all the packages that it splits into. Each thread has one.

from libc.math cimport exp, expm1, log1p

from skirtpol._core.medium_system cimport Media, Path, Segment, choose_medium
from skirtpol._core.optics.stokes cimport Vector, combine
from skirtpol._core.peel_off_instrument cimport Recorder
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.launcher cimport Birth
from skirtpol._core.sampling.random cimport Random, uniform
from skirtpol._core.scoring.tally cimport Ledger


cdef enum:
    MOST_POINTS = 512
    MOST_WAITING = 512


cdef struct Point:
    # Where light is scattered.
    Vector position
    double weight
    int cell
    int zone
    int medium


cdef struct History:
    int thread
    const volatile int* stop
    Random random
    Birth birth
    const Media* media
    Package launched
    Package package  # the one that is being followed
    Path path  # and its path
    Point points[MOST_POINTS]  # on that path
    int point_count
    Package waiting[MOST_WAITING]  # a stack
    int height
    long long paths
    bint lost
    int splits
    double peel, onward, faint  # the sums over the path of scattered light × importance, and of faint length
    double absorbed  # between paths, by steps of diffusion
    long long next_probe  # the count of paths at which such a step is tried again
    Vector obstacle  # the nearest place that is known to bound one
    double least_weight  # below which a package plays Russian roulette
    void* trail  # what a propagator keeps of the path, if it needs more than the segments
    Recorder recorder
    Ledger ledger


cdef inline Package* add_package(History* history, const Point* point) noexcept nogil:
    """A copy of the package at a point of its path, to be followed later."""
    cdef Package* package = history.waiting + history.height
    history.height += 1
    package[0] = history.package
    package.position, package.weight, package.zone = point.position, point.weight, point.zone
    return package


cdef inline double start_points(History* history) noexcept nogil:
    """Points are stratified along the path. Returns the way to the first, in units of their spacing."""
    history.point_count = 0
    return uniform(&history.random)


cdef inline double place_points(History* history, const Segment* segment, double expected, double ahead) noexcept nogil:
    """Each point carries the segment's scattered weight over the points `expected` there. Returns the next `ahead`.

    A path must expect fewer than MOST_POINTS points, and some in every segment that scatters.
    """
    cdef const Package* package = &history.package
    cdef Point* point
    cdef double step, fraction, depth, taken
    if ahead < expected:
        step, depth = 1 / expected, segment.depth - segment.tilt
        taken = -expm1(-depth) if segment.tilt else segment.taken
        while ahead < expected and history.point_count < MOST_POINTS:
            fraction = depth_fraction(ahead * step * taken, depth)
            point = history.points + history.point_count
            point.position = combine(1, package.position, segment.start + segment.length * fraction, package.direction)
            point.weight = package.weight * (segment.scattered * step)
            if segment.tilt:
                point.weight *= exp(-segment.tilt * fraction) * (taken / depth) / (segment.taken / segment.depth)
            point.cell, point.zone = segment.cell, segment.zone
            point.medium = choose_medium(history.media, segment.cell, &history.random) if history.media.count > 1 else 0
            history.point_count += 1
            ahead += 1
    return ahead - expected


cdef inline double depth_fraction(double taken, double depth) noexcept nogil:
    """How far into a segment the fraction `taken` of the entering light is gone: -ln(1 - taken) / depth."""
    if taken > 0.3:
        return min(-log1p(-min(taken, 1.0)) / depth, 1.0)
    # The series of 2 artanh(s), good to 3e-9 of a segment's length.
    cdef double s = taken / (2 - taken), square = s * s
    return 2 * s / depth * (1 + square * (1.0 / 3 + square * (1.0 / 5 + square * (1.0 / 7 + square * (1.0 / 9)))))
