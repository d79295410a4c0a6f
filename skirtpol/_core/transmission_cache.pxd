# Rough optical depths from each zone of the grid to each observer. They only steer the sampling and serve as control
# variates, so their errors cost time and never accuracy.

from libc.math cimport fabs
from libc.stdint cimport uint16_t, uint32_t
from libc.string cimport memcpy

from skirtpol._core.medium_system cimport Media, MediumCore
from skirtpol._core.stokes cimport Vector


cdef struct Column:
    # The upper halves of two floats.
    uint16_t mean
    uint16_t least


cdef struct Cache:
    const int* zones  # of each cell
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


cdef inline int sector_of(int sectors, Vector position, Vector heading) noexcept nogil:
    """From 0, on the observer's side, to sectors - 1; `heading` is the observer's direction in the xy plane."""
    if sectors == 1:
        return 0
    cdef double along = position.x * heading.x + position.y * heading.y
    cdef double across = position.y * heading.x - position.x * heading.y
    return <int> (0.4999999 * sectors * (1 - along / (fabs(along) + fabs(across) + 1e-300)))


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


cdef inline float rough_transmission(float depth) noexcept nogil:
    """exp(-depth) to 0.3%, exactly 1 at 0, and never below 1e-35."""
    cdef float octaves = <float> 127 - <float> 1.442695 * (depth if depth < <float> 80 else <float> 80)
    cdef int whole = <int> octaves
    cdef float part = octaves - whole, power
    cdef uint32_t bits = (<uint32_t> whole) << 23
    memcpy(&power, &bits, 4)
    return power * (<float> 1 + part * (<float> 0.6602 + <float> 0.3398 * part))


cdef class TransmissionCache:
    cdef Cache cache
    cdef MediumCore medium
    cdef const int[::1] zones
    cdef uint16_t[:, :, :, :, ::1] halves
    cdef const double[:, ::1] directions
    cdef const double[:, ::1] headings
    cdef readonly int zone_count
