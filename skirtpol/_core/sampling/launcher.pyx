"""Launching packets from stratified, scrambled and importance-weighted numbers.

Packet i of n takes (i + u) / n as its first number, which picks the wavelength and the source and then goes on to
pick the radius. The others are Sobol' numbers under a nested scrambling (Laine & Karras 2011; Burley 2020) that the
seed and the batch choose. Each number is exactly uniform, so every batch is an unbiased and independent estimate.
"""

from libc.math cimport M_PI, cos, sin, sqrt
from libc.stdlib cimport calloc, free

from skirtpol._core.sampling.emitter cimport PositionSampler, emit
from skirtpol._core.sampling.random cimport open_stream, random_bits, uniform
from skirtpol._core.optics.stokes cimport combine, cross, perpendicular, stokes, vector

import numpy as np

PATTERNS = {"isotropic": ISOTROPIC, "surface": SURFACE, "beam": BEAM}
MAP_SHAPE = (DIMENSIONS, MAP_BINS + 1)
HISTOGRAM_SHAPE = (DIMENSIONS, PILOT_BINS)
LARGEST_BATCH = 2**24

cdef double BELOW_ONE = 1 - 2.0**-53


cdef Batch make_batch(uint64_t key, long long first, long long count) noexcept nogil:
    cdef Batch batch
    cdef Random random = open_stream(~key, first)
    cdef int dimension
    batch.key, batch.first, batch.count = key, first, count
    for dimension in range(DIMENSIONS - 1):
        batch.scrambles[dimension][0] = <uint32_t> random_bits(&random)
        batch.scrambles[dimension][1] = <uint32_t> random_bits(&random) | 1
    return batch


cdef inline double scrambled_sobol(
    const Launcher* launcher, const Batch* batch, int dimension, long long index, uint32_t fine
) noexcept nogil:
    cdef uint32_t x = (
        launcher.sobol[dimension][0][index & 255]
        ^ launcher.sobol[dimension][1][(index >> 8) & 255]
        ^ launcher.sobol[dimension][2][(index >> 16) & 255]
    )
    # Every step is a bijection in which a bit depends on lower bits alone: the leading digits, once reversed.
    x ^= x * 0x3d20adeaU
    x += batch.scrambles[dimension][0]
    x *= batch.scrambles[dimension][1]
    x ^= x * 0x05526c56U
    x ^= x * 0x53a22864U
    x = (x >> 16) | (x << 16)
    x = ((x & 0xff00ff00U) >> 8) | ((x & 0x00ff00ffU) << 8)
    x = ((x & 0xf0f0f0f0U) >> 4) | ((x & 0x0f0f0f0fU) << 4)
    x = ((x & 0xccccccccU) >> 2) | ((x & 0x33333333U) << 2)
    x = ((x & 0xaaaaaaaaU) >> 1) | ((x & 0x55555555U) << 1)
    return (x + ((fine & 0xffff) + 0.5) * (1.0 / 65536)) * (1.0 / 4294967296.0)


cdef inline int find_stratum(const Launcher* launcher, double u) noexcept nogil:
    cdef int low = 0, high = launcher.strata, middle
    while high - low > 1:
        middle = (low + high) >> 1
        if launcher.cumulative[middle] <= u:
            low = middle
        else:
            high = middle
    return low


cdef int launch(
    const Launcher* launcher, const Batch* batch, long long index, bint needs_direction, Random* random,
    PhotonPackage* package, Birth* birth,
) noexcept nogil:
    """Returns the source's pattern. Without `needs_direction`, the direction is the normal of a source's surface."""
    cdef double u[DIMENSIONS]
    cdef double pick = min((index + uniform(random)) / batch.count, BELOW_ONE), place
    cdef int stratum = find_stratum(launcher, pick), dimension, slot
    cdef const double* edges
    birth.wavelength = stratum // launcher.source_count
    birth.source = stratum - birth.wavelength * launcher.source_count
    cdef const Source* source = launcher.sources + birth.source
    cdef double weight = launcher.weights[stratum]

    # A point source has no position to draw, so its direction gets the best numbers.
    cdef int first = 3 if source.is_point else 0
    cdef int end = DIMENSIONS if needs_direction and source.pattern != BEAM else 3
    cdef uint64_t fine = random_bits(random)
    for dimension in range(DIMENSIONS):
        birth.bins[dimension] = -1
    for dimension in range(first, end):
        if launcher.maps == NULL:
            u[dimension] = uniform(random)
            continue
        if dimension == first:
            edges = launcher.cumulative + stratum
            place = (pick - edges[0]) / (edges[1] - edges[0])
        else:
            place = scrambled_sobol(launcher, batch, dimension - first - 1, index, <uint32_t> fine)
            fine >>= 16
        place = min(place, BELOW_ONE) * <double> MAP_BINS
        slot = <int> place
        edges = launcher.maps + (birth.source * DIMENSIONS + dimension) * (MAP_BINS + 1) + slot
        u[dimension] = min(max(edges[0] + (place - slot) * (edges[1] - edges[0]), 1e-300), BELOW_ONE)
        weight *= <double> MAP_BINS * (edges[1] - edges[0])
        birth.bins[dimension] = slot // (MAP_BINS // PILOT_BINS)

    package.position, package.direction = source.position, source.direction
    if not source.is_point:
        weight *= emit(source.emitter, birth.wavelength, u, &package.position.x, &package.direction.x)
    package.weight, package.stokes, package.order = weight, source.stokes, 0
    if source.pattern == BEAM:
        package.direction, package.normal = source.direction, source.normal
    elif needs_direction:
        birth.surface = package.direction
        aim(package, source.pattern, u[3], 2 * M_PI * u[4])
    return source.pattern


cdef inline void aim(PhotonPackage* package, int pattern, double u, double azimuth) noexcept nogil:
    cdef Vector side, sideways
    cdef double sine
    if pattern == SURFACE:
        side = perpendicular(package.direction)
        sideways = combine(cos(azimuth), side, sin(azimuth), cross(package.direction, side))
        package.direction = combine(sqrt(u), package.direction, sqrt(1 - u), sideways)
    else:
        sine = 2 * sqrt(u * (1 - u))
        package.direction = vector(sine * cos(azimuth), sine * sin(azimuth), 2 * u - 1)
    package.normal = perpendicular(package.direction)


def sobol_tables():
    """The first four Sobol' dimensions, with the initial numbers of Joe & Kuo 2008."""
    numbers = [[1] * 24]
    for initial, middle in (([1], []), ([1, 3], [1]), ([1, 3, 1], [0, 1])):
        m, degree = list(initial), len(initial)
        for k in range(degree, 24):
            value = m[k - degree] ^ (m[k - degree] << degree)
            for power, present in enumerate(middle, start=1):
                value ^= present * (m[k - power] << power)
            m.append(value)
        numbers.append(m)
    mirrored = np.array([[int(f"{m[k] << (31 - k):032b}"[::-1], 2) for k in range(24)] for m in numbers], np.uint32)
    bits = ((np.arange(256)[:, None] >> np.arange(8)) & 1).astype(np.uint32)
    return np.bitwise_xor.reduce(mirrored.reshape(4, 3, 1, 8) * bits, axis=3)


cdef Vector as_vector(values):
    return vector(values[0], values[1], values[2])


cdef class LauncherCore:
    """Sources, and how to sample them.

    `shares` (wavelength, source) are fractions of the luminosity, and `chances` the relative numbers of packets.
    `maps` (source, dimension, edge) send equal steps of a uniform number to unequal ones.
    """

    def __cinit__(self, emissions, shares, chances, maps):
        cdef Source* source
        cdef int count = len(emissions), index
        self.wavelengths = len(shares)
        if np.shape(shares) != (self.wavelengths, count) or np.shape(chances) != np.shape(shares):
            raise ValueError("shares and chances must have shape (wavelengths, sources)")
        if not (np.isfinite(chances).all() and np.min(chances) >= 0 and np.max(chances) > 0):
            raise ValueError("chances must be finite, and some must be positive")
        if maps is not None and np.shape(maps) != (count, *MAP_SHAPE):
            raise ValueError("the maps do not fit the sources")
        self.sources = <Source*> calloc(count, sizeof(Source))
        if self.sources == NULL:
            raise MemoryError
        for index, emission in enumerate(emissions):
            source = self.sources + index
            source.emitter = &(<PositionSampler?> emission.sampler).emitter
            source.pattern = PATTERNS[emission.pattern]
            source.is_point = emission.point is not None
            source.stokes = stokes(1, 0, 0, 0)
            if source.is_point:
                source.position = as_vector(emission.point)
            if source.pattern == BEAM:
                source.direction = as_vector(emission.direction)
                source.normal = cross(source.direction, as_vector(emission.reference))
                source.stokes = stokes(1, emission.stokes[1], emission.stokes[2], emission.stokes[3])

        edges = np.concatenate([[0], np.cumsum(chances)])
        edges /= edges.max()
        widths = np.diff(edges)
        cdef const double[::1] cumulative = edges
        cdef const double[::1] weights = np.ravel(shares) / np.where(widths > 0, widths, 1) / self.wavelengths
        cdef const double[:, :, ::1] warps = maps
        cdef const uint32_t[:, :, ::1] sobol = np.ascontiguousarray(sobol_tables())
        self.owned = (emissions, cumulative, weights, warps)
        self.launcher.sources, self.launcher.source_count = self.sources, count
        self.launcher.strata, self.launcher.cumulative, self.launcher.weights = widths.size, &cumulative[0], &weights[0]
        self.launcher.maps = NULL if maps is None else &warps[0, 0, 0]
        for index in range(sobol.size):
            (<uint32_t*> self.launcher.sobol)[index] = (&sobol[0, 0, 0])[index]

    def __dealloc__(self):
        free(self.sources)

    def sample(self, uint64_t key, long long first, int count):
        """One batch, as rows of wavelength, source, weight, position and direction."""
        cdef Batch batch = make_batch(key, first, count)
        cdef double[:, ::1] rows = np.empty((count, 9))
        cdef PhotonPackage package
        cdef Birth birth
        cdef Random random
        cdef int index
        for index in range(count):
            random = open_stream(key, first + index)
            launch(&self.launcher, &batch, index, True, &random, &package, &birth)
            rows[index, 0], rows[index, 1], rows[index, 2] = birth.wavelength, birth.source, package.weight
            (<Vector*> &rows[index, 3])[0] = package.position
            (<Vector*> &rows[index, 6])[0] = package.direction
        return np.asarray(rows)
