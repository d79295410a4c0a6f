# Rough optical depths from each zone of the grid to each observer. They only steer the sampling and serve as control
# variates, so their errors cost time and never accuracy.

from libc.stdint cimport uint16_t, uint32_t
from libc.string cimport memcpy

from skirtpol._core.medium_system cimport Media, MediumSystem


cdef struct Column:
    # The upper halves of two floats. `add_depths` reads both at once, as on a little-endian processor.
    uint16_t mean
    uint16_t least


cdef struct Cache:
    const uint16_t* zones  # of each cell
    const Column* columns  # [zone][sector][observer][medium]
    int sectors  # of azimuth from the observer, for a 2D grid; otherwise 1
    int observers


cdef struct Depths:
    float mean
    float least


cdef inline float widen(uint16_t half) noexcept nogil:
    cdef uint32_t bits = (<uint32_t> half) << 16
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline Depths cached_depths(
    const Cache* cache, const Media* media, int zone, int sector, int observer
) noexcept nogil:
    cdef Py_ssize_t entry = (<Py_ssize_t> zone * cache.sectors + sector) * cache.observers + observer
    cdef const Column* column = cache.columns + entry * media.count
    cdef Depths depths
    cdef int medium
    depths.mean = <float> media.extinction[0] * widen(column.mean)
    depths.least = <float> media.extinction[0] * widen(column.least)
    for medium in range(1, media.count):
        depths.mean += <float> media.extinction[medium] * widen(column[medium].mean)
        depths.least += <float> media.extinction[medium] * widen(column[medium].least)
    return depths


cdef class TransmissionCache:
    cdef Cache cache
    cdef MediumSystem medium
    cdef const uint16_t[::1] zones
    cdef const int[:, ::1] members
    cdef uint16_t[:, :, :, :, ::1] halves
    cdef const double[:, ::1] directions
    cdef const double[:, ::1] headings
    cdef readonly int zone_count
