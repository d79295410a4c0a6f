# One packet on its way, with all the packages that it splits into. Each thread has one.

from skirtpol._core.medium_system cimport Media, Path
from skirtpol._core.optics.stokes cimport Vector, combine
from skirtpol._core.peel_off_instrument cimport Recorder
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.launcher cimport Birth
from skirtpol._core.sampling.random cimport Random
from skirtpol._core.scoring.tally cimport Ledger


cdef enum:
    MOST_POINTS = 512
    MOST_WAITING = 512


cdef struct Points:
    # Where light is scattered on a path, in order.
    double distances[MOST_POINTS]
    double weights[MOST_POINTS]
    int segments[MOST_POINTS]
    int zones[MOST_POINTS]
    int media[MOST_POINTS]
    int count


cdef struct Point:
    # One of them.
    Vector position
    double weight
    int cell
    int zone
    int medium
    int number


cdef struct History:
    int thread
    const volatile int* stop
    Random random
    Birth birth
    const Media* media
    Package launched
    Package package  # the one that is being followed
    Path path  # and its path
    Points points  # on that path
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
    void* lanes  # and of the other wavelengths that share the packet
    Recorder recorder
    Ledger ledger


cdef inline Point point_at(const History* history, int number) noexcept nogil:
    cdef const Points* points = &history.points
    return Point(
        combine(1, history.package.position, points.distances[number], history.package.direction),
        points.weights[number], history.path.segments[points.segments[number]].cell, points.zones[number],
        points.media[number], number,
    )


cdef inline Package* add_package(History* history, const Point* point) noexcept nogil:
    """A copy of the package at a point of its path, to be followed later."""
    cdef Package* package = history.waiting + history.height
    history.height += 1
    package[0] = history.package
    package.position, package.weight, package.zone = point.position, point.weight, point.zone
    return package
