from skirtpol._core.history cimport MOST_POINTS, MOST_WAITING, History
from skirtpol._core.photon_package cimport Package
from skirtpol._core.spectral.lanes cimport MOST_LANES, Chord


cdef struct Parcel:
    # The light of a waiting package, as it arrived where it is scattered.
    float light[4 * MOST_LANES]
    Package incoming
    int medium


cdef struct Trail:
    # One thread's. Each lane holds its light times its rate, in a unit in which their intensities add up to 1.
    const Chord* chord
    int node  # the packet's own
    double rate  # of that node
    float light[4 * MOST_LANES]  # at the start of the path
    float factors[MOST_POINTS][MOST_LANES]  # from there into the scattering at each point
    bint has_factors
    Parcel waiting[MOST_WAITING]
    int frames  # that have room for their rays after it


cdef void find_factors(History* history) noexcept nogil
