"""Tracing a path through the media."""

from libc.math cimport INFINITY, log1p
from libc.stdlib cimport calloc, free, realloc

from skirtpol._core.dust_grid cimport DustGrid, Walk, advance, start_walk
from skirtpol._core.optics.mueller_table cimport MuellerTable
from skirtpol._core.optics.stokes cimport combine
from skirtpol._core.sampling.random cimport open_stream, uniform
from skirtpol._core.vector_loops cimport extinguish, prefetch

import numpy as np

cdef enum:
    BLOCK = 32


cdef struct Block:
    # The next cells of a walk.
    int cells[BLOCK]
    double walls[BLOCK + 1]
    double depths[BLOCK]
    double albedos[BLOCK]
    double taken[BLOCK]
    double passing[BLOCK]


cdef bint make_room(Path* path) noexcept nogil:
    cdef int capacity = 2 * path.capacity + 8 * BLOCK
    cdef Segment* segments = <Segment*> realloc(path.segments, capacity * sizeof(Segment))
    if segments == NULL:
        path.out_of_memory = True
        return False
    path.segments, path.capacity = segments, capacity
    return True


cdef void trace_path(const Media* media, const Package* package, double cut, Random* random, Path* path) noexcept nogil:
    """Walk to the edge of the grid, dividing the weight into scattered, absorbed and escaped light.

    Where the transmission T falls below `cut` the walk plays Russian roulette: it goes on with probability T / cut,
    as if the transmission were `cut`.
    """
    cdef Block block
    cdef Walk walk
    cdef Segment* segment
    cdef int index, found = BLOCK, count = 0
    cdef double entering, taken, transmission = 1, scattered = 0, extinguished = 0, fatal = cut * uniform(random)
    cdef double limit = distance_to_star(media, package.position, package.direction)
    start_walk(&walk, media.grid, &package.position.x, &package.direction.x)
    block.walls[BLOCK] = walk.start
    while found == BLOCK and transmission >= fatal:
        if count + BLOCK > path.capacity and not make_room(path):
            break
        block.walls[0] = block.walls[BLOCK]
        found = advance(&walk, block.cells, &block.walls[1], BLOCK)
        if block.walls[found] > limit:
            found = end_at(&block, found, limit)
        path.work += found
        for index in range(found if path.zone_of != NULL else 0):
            prefetch(path.zone_of + block.cells[index])
            prefetch(media.density + <Py_ssize_t> block.cells[index] * media.count)
        look_up(media, &block, found)
        extinguish(media.grid.simd, found, block.depths, block.taken, block.passing)
        for index in range(found):
            entering = max(transmission, cut)
            taken = entering * block.taken[index]
            segment = path.segments + count
            segment.start, segment.length = block.walls[index], block.walls[index + 1] - block.walls[index]
            segment.depth, segment.taken, segment.cell = block.depths[index], block.taken[index], block.cells[index]
            segment.entering, segment.scattered = entering, taken * block.albedos[index]
            segment.tilt = 0
            count += 1
            extinguished += taken
            scattered += segment.scattered
            transmission *= block.passing[index]
            if transmission < fatal:
                break
    path.count, path.lost = count, walk.lost
    path.scattered, path.absorbed = scattered, extinguished - scattered
    path.escaped = max(transmission, cut) if transmission >= fatal else 0
    if limit < INFINITY:
        path.absorbed, path.escaped = path.absorbed + path.escaped, 0


cdef int end_at(Block* block, int count, double limit) noexcept nogil:
    """Returns the number of cells that are left."""
    while count and block.walls[count - 1] >= limit:
        count -= 1
    block.walls[count] = limit
    return count


cdef inline void look_up(const Media* media, Block* block, int count) noexcept nogil:
    """Short loops without branches, so that the waits for memory overlap."""
    cdef int index, medium, cell
    cdef const float* density
    cdef double extinction = media.extinction[0], scattering = media.scattering[0]
    if media.count == 1:
        scattering = scattering / extinction if extinction > 0 else 0
        for index in range(count):
            cell = block.cells[index]
            block.depths[index] = media.density[max(cell, 0)] * extinction if cell >= 0 else 0
            block.albedos[index] = scattering
    else:
        for index in range(count):
            cell = block.cells[index]
            density = media.density + <Py_ssize_t> max(cell, 0) * media.count
            extinction = scattering = 0
            for medium in range(media.count if cell >= 0 else 0):
                extinction += media.extinction[medium] * density[medium]
                scattering += media.scattering[medium] * density[medium]
            block.depths[index] = extinction
            block.albedos[index] = scattering / extinction if extinction > 0 else 0
    for index in range(count):
        block.depths[index] *= block.walls[index + 1] - block.walls[index]


cdef int choose_medium(const Media* media, int cell, Random* random) noexcept nogil:
    cdef const float* density = media.density + <Py_ssize_t> cell * media.count
    cdef int medium, chosen = 0
    cdef double part, remaining = 0
    for medium in range(media.count):
        remaining += media.scattering[medium] * density[medium]
    remaining *= uniform(random)
    for medium in range(media.count):
        part = media.scattering[medium] * density[medium]
        if part > 0 and remaining >= 0:
            chosen = medium
        remaining -= part
    return chosen


cdef double optical_depth(const Media* media, Vector position, Vector direction) noexcept nogil:
    """In double precision throughout, which the parallel rays do not promise."""
    cdef Walk walk
    cdef int cell, medium
    cdef double end, depth = 0
    start_walk(&walk, media.grid, &position.x, &direction.x)
    cdef double start = walk.start
    if distance_to_star(media, position, direction) < INFINITY:
        return INFINITY
    while advance(&walk, &cell, &end, 1):
        for medium in range(media.count if cell >= 0 else 0):
            depth += (end - start) * media.extinction[medium] * media.density[<Py_ssize_t> cell * media.count + medium]
        start = end
    return depth


cdef class MediumSystem:
    """Densities (cell, medium), opacities (wavelength, medium), and for each opacity its MuellerTable.

    `stars` are rows of x, y, z and radius of those that are opaque.
    """

    def __cinit__(
        self, DustGrid grid not None, const float[:, ::1] density, const double[:, ::1] extinction,
        const double[:, ::1] scattering, tables, stars=(),
    ):
        cdef int wavelength, medium
        cdef Media* media
        self.cells, self.count, self.wavelengths = density.shape[0], density.shape[1], extinction.shape[0]
        shape = (self.wavelengths, self.count)
        if self.cells != grid.cell_count or np.shape(extinction) != shape or np.shape(scattering) != shape:
            raise ValueError("the densities and opacities do not fit the grid and each other")
        cdef const double[:, ::1] balls = np.array([*stars, (0, 0, 0, 0)], dtype=float)
        self.owned = [grid, density, extinction, scattering, tables, balls]
        self.at_wavelength = <Media*> calloc(self.wavelengths, sizeof(Media))
        self.tables = <PhaseTable*> calloc(self.wavelengths * self.count, sizeof(PhaseTable))
        if self.at_wavelength == NULL or self.tables == NULL:
            raise MemoryError
        for wavelength in range(self.wavelengths):
            media = self.at_wavelength + wavelength
            media.grid, media.count, media.density = &grid.grid, self.count, &density[0, 0]
            media.extinction, media.scattering = &extinction[wavelength, 0], &scattering[wavelength, 0]
            media.phases, media.node = self.tables + wavelength * self.count, wavelength
            media.stars, media.star_count = <const Ball*> &balls[0, 0], len(stars)
            for medium in range(self.count):
                self.tables[wavelength * self.count + medium] = (<MuellerTable?> tables[wavelength][medium]).table

    def __dealloc__(self):
        free(self.at_wavelength)
        free(self.tables)

    def optics(self, wavelengths):
        """The extinction, the scattering and the tables of some wavelengths, each with a row for each."""
        _, _, extinction, scattering, tables, _ = self.owned
        return *np.array([extinction, scattering])[:, wavelengths], [tables[index] for index in wavelengths]

    def scatter_once(self, int wavelength, const double[:, ::1] positions, const double[:, ::1] directions, int seed):
        """For each ray, a random point at which it is forced to scatter, and the fraction of it that does scatter."""
        cdef double[:, ::1] points = np.array(positions)
        cdef double[::1] fractions = np.zeros(len(positions))
        cdef Random random = open_stream(seed, wavelength)
        cdef Path path
        cdef Package package
        cdef Segment* segment
        cdef double left, way, size
        cdef Py_ssize_t ray
        path.segments, path.capacity, path.work, path.zone_of = NULL, 0, 0, NULL
        for ray in range(len(positions)):
            package.position, package.direction = (<Vector*> &positions[ray, 0])[0], (<Vector*> &directions[ray, 0])[0]
            trace_path(self.at_wavelength + wavelength, &package, 1e-3, &random, &path)
            fractions[ray], left = path.scattered, path.scattered * uniform(&random)
            for segment in path.segments[:path.count]:
                size = segment.length
                if 0 < left <= segment.scattered:
                    way = segment.start - log1p(-left / segment.scattered * segment.taken) / segment.depth * size
                    (<Vector*> &points[ray, 0])[0] = combine(1, package.position, way, package.direction)
                left -= segment.scattered
        free(path.segments)
        return np.asarray(points), np.asarray(fractions)
