"""Launching packets from stratified, scrambled and importance-weighted numbers.

Packet i of n takes (i + u) / n as its first number, which picks the wavelength and the source and then goes on to
pick the radius. The others are Sobol' numbers under a nested scrambling (Laine & Karras 2011; Burley 2020) that the
seed and the batch choose. Each number is exactly uniform, so every batch is an unbiased and independent estimate.
"""

from libc.math cimport M_PI, atan2, cos, sin, sqrt
from libc.stdlib cimport calloc, free

from skirtpol._core.optics.stokes cimport as_vector, combine, cross, perpendicular, stokes, vector
from skirtpol._core.sampling.emitter cimport PositionSampler, emit
from skirtpol._core.sampling.random cimport open_stream, random_angle, random_bits, uniform

import numpy as np

MAP_SHAPE = (DIMENSIONS, MAP_BINS + 1)
LARGEST_BATCH = 2**24

cdef double BELOW_ONE = 1 - 2.0**-53
cdef uint32_t SOBOL[DIMENSIONS - 1][3][256]  # bit-reversed, for each byte of a packet's index


cdef Batch make_batch(uint64_t key, long long first, long long count) noexcept nogil:
    cdef Batch batch
    cdef Random random = open_stream(~key, first)
    cdef int dimension
    batch.key, batch.first, batch.count = key, first, count
    for dimension in range(DIMENSIONS - 1):
        batch.scrambles[dimension][0] = <uint32_t> random_bits(&random)
        batch.scrambles[dimension][1] = <uint32_t> random_bits(&random) | 1
    return batch


cdef inline double scrambled_sobol(const Batch* batch, int dimension, long long index, uint32_t fine) noexcept nogil:
    cdef uint32_t x = SOBOL[dimension][0][index & 255] ^ SOBOL[dimension][1][(index >> 8) & 255]
    x ^= SOBOL[dimension][2][(index >> 16) & 255]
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


SOBOL = sobol_tables()


cdef class Spectra:
    """Chooses a packet's own wavelength within its band. `bands` gives the band of each node.

    `shares` of a band's light and `chances` (source, node) each add up to 1 over the nodes of every band.
    """

    def __cinit__(self, bands, shares, chances):
        self.nodes = order = np.argsort(bands, kind="stable").astype(np.intc)
        self.starts = starts = np.append(0, np.cumsum(np.bincount(bands))).astype(np.intc)
        parts = np.split(chances[:, order], starts[1:len(starts) - 1], axis=1)
        self.ends = np.ascontiguousarray(np.hstack([np.cumsum(part, axis=1) for part in parts]))
        self.weights = np.ascontiguousarray((shares / np.where(chances > 0, chances, 1))[:, order])

    cdef void choose(self, Birth* birth) noexcept nogil:
        cdef const double* ends = &self.ends[birth.source, 0]
        cdef int place = self.starts[birth.wavelength], last = self.starts[birth.wavelength + 1] - 1
        cdef double start = 0, pick = min(birth.remainder, BELOW_ONE) * ends[last]
        while place < last and ends[place] <= pick:
            start = ends[place]
            place += 1
        birth.node, birth.remainder = self.nodes[place], (pick - start) / (ends[place] - start)
        birth.weight *= self.weights[birth.source, place]


cdef class Strata:
    """Chooses a row and a source. `shares` of the luminosity and `chances` of a packet have these two axes.

    Each row has one of `wavelengths`, by default its own. With one row for each, weights average 1.
    """

    def __cinit__(self, shares, chances, wavelengths=None, Spectra spectra=None):
        self.spectra = spectra
        self.wavelengths = np.array(range(len(shares)) if wavelengths is None else wavelengths, dtype=np.intc)
        self.sources = np.shape(shares)[1]
        if np.shape(chances) != np.shape(shares) or not 0 <= np.min(chances) <= np.max(chances) < np.inf:
            raise ValueError("each share needs a chance that is finite and not negative")
        edges = np.concatenate([[0], np.cumsum(chances)])
        self.cumulative = edges = edges / edges.max()
        widths = np.diff(edges)
        self.weights = np.ravel(shares) / np.where(widths > 0, widths, 1) / (np.max(self.wavelengths) + 1)

    cdef void choose(self, const Batch* batch, long long index, Random* random, Birth* birth) noexcept nogil:
        cdef double pick = min((index + uniform(random)) / batch.count, BELOW_ONE)
        cdef int low = 0, high = self.weights.shape[0], middle
        while high - low > 1:
            middle = (low + high) >> 1
            if self.cumulative[middle] <= pick:
                low = middle
            else:
                high = middle
        birth.batch, birth.index, birth.weight = batch, index, self.weights[low]
        birth.row, birth.source = low // self.sources, low % self.sources
        birth.node = birth.wavelength = self.wavelengths[birth.row]
        birth.remainder = (pick - self.cumulative[low]) / (self.cumulative[high] - self.cumulative[low])
        if self.spectra is not None:
            self.spectra.choose(birth)


cdef class Launcher:
    """`maps` (source, dimension, edge) send equal steps of a Sobol' number to unequal ones.

    Without them all numbers are independent and uniform.
    """

    def __cinit__(self, emissions, maps=None):
        cdef Source* source
        cdef int index
        if maps is not None and np.shape(maps) != (len(emissions), *MAP_SHAPE):
            raise ValueError("the maps do not fit the sources")
        self.emissions, self.maps, self.mapped = tuple(emissions), maps, maps is not None
        self.sources = <Source*> calloc(len(emissions), sizeof(Source))
        if self.sources == NULL:
            raise MemoryError
        for index, emission in enumerate(emissions):
            source = self.sources + index
            source.emitter = &(<PositionSampler?> emission.sampler).emitter
            source.is_surface, source.is_beam = emission.pattern == "surface", emission.pattern == "beam"
            source.is_point, source.stokes = emission.point is not None, stokes(1, 0, 0, 0)
            if source.is_point:
                source.position = as_vector(emission.point)
            if source.is_surface:
                source.position, source.radius = as_vector(emission.sphere[0]), emission.sphere[1]
            if source.is_beam:
                source.direction = as_vector(emission.direction)
                source.normal = cross(source.direction, as_vector(emission.reference))
                source.stokes = stokes(1, emission.stokes[1], emission.stokes[2], emission.stokes[3])

    def __dealloc__(self):
        free(self.sources)

    cdef void launch(self, Birth* birth, bint needs_direction, Random* random, Package* package) noexcept nogil:
        """Without `needs_direction`, the direction is the normal of a source's surface."""
        cdef double u[DIMENSIONS]
        cdef const Source* source = self.sources + birth.source
        cdef const double* edges
        cdef double weight = birth.weight, place = birth.remainder, sine, azimuth
        # The position on a star follows from the direction, which then gets the best numbers, as for a point.
        cdef int first = 3 if source.is_point or (source.is_surface and needs_direction) else 0, dimension, slot
        cdef uint64_t fine = random_bits(random)
        birth.bins[:] = [-1, -1, -1, -1, -1]
        birth.direction_weight = 1
        for dimension in range(first, DIMENSIONS if needs_direction and not source.is_beam else 3):
            if not self.mapped:
                u[dimension] = uniform(random)
                continue
            if dimension > first:
                place = scrambled_sobol(birth.batch, dimension - first - 1, birth.index, <uint32_t> fine)
                fine >>= 16
            place = min(place, BELOW_ONE) * <double> MAP_BINS
            slot = <int> place
            edges = &self.maps[birth.source, dimension, slot]
            u[dimension] = min(max(edges[0] + (place - slot) * (edges[1] - edges[0]), 1e-300), BELOW_ONE)
            weight *= <double> MAP_BINS * (edges[1] - edges[0])
            birth.direction_weight *= <double> MAP_BINS * (edges[1] - edges[0]) if dimension >= 3 else 1
            birth.bins[dimension] = slot // (MAP_BINS // PILOT_BINS)

        package.position, package.direction, package.normal = source.position, source.direction, source.normal
        if first == 0:
            birth.element = u[0]
            weight *= emit(source.emitter, birth.node, u, &package.position.x, &package.direction.x)
        package.weight, package.stokes, package.order = weight, source.stokes, 0
        if source.is_beam:
            package.direction = source.direction
        elif needs_direction:
            sine, azimuth = 2 * sqrt(u[3] * (1 - u[3])), 2 * M_PI * u[4]
            send(source, vector(sine * cos(azimuth), sine * sin(azimuth), 2 * u[3] - 1), random, package)

    cdef double redirect(self, const Birth* birth, Vector direction, Random* random, Package* package) noexcept nogil:
        """Give a new package another direction. Returns the direction weight that `launch` would have given it."""
        cdef double u[2]
        cdef double weight = 1
        cdef const double* edges
        cdef int axis, low, step
        send(self.sources + birth.source, direction, random, package)
        u[0], u[1] = (direction.z + 1) / 2, atan2(-direction.y, -direction.x) / (2 * M_PI) + 0.5
        for axis in range(2 if self.mapped else 0):
            edges, low, step = &self.maps[birth.source, 3 + axis, 0], 0, MAP_BINS // 2
            while step:
                low += step if edges[low + step] <= u[axis] else 0
                step >>= 1
            weight *= <double> MAP_BINS * (edges[low + 1] - edges[low])
        return weight

    def sample(self, Strata strata not None, uint64_t key, long long first, int count):
        """One batch, as rows of weight, position and direction."""
        cdef Batch batch = make_batch(key, first, count)
        cdef double[:, ::1] rows = np.empty((count, 7))
        cdef Package package
        cdef Birth birth
        cdef Random random
        cdef int index
        for index in range(count):
            random = open_stream(key, first + index)
            strata.choose(&batch, index, &random, &birth)
            self.launch(&birth, True, &random, &package)
            rows[index, 0] = package.weight
            (<Vector*> &rows[index, 1])[0], (<Vector*> &rows[index, 4])[0] = package.position, package.direction
        return np.asarray(rows)


cdef inline void send(const Source* source, Vector direction, Random* random, Package* package) noexcept nogil:
    """A Lambertian sphere is isotropic, and a uniform disk from every side. A negative radius shines inwards."""
    cdef double u, cosine, sine
    cdef Vector side = perpendicular(direction)
    package.direction, package.normal = direction, side
    if source.is_surface:
        u = uniform(random)
        random_angle(random, &cosine, &sine)
        side = combine(sqrt(u), direction, sqrt(1 - u), combine(cosine, side, sine, cross(direction, side)))
        package.position = combine(1, source.position, source.radius, side)
