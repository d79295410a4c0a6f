"""Tracing a path through the media, and choosing points on it."""

from libc.math cimport log1p
from libc.stdlib cimport calloc, free, realloc

from skirtpol._core.dust_grid cimport DustGrid, Walk, advance, start_walk
from skirtpol._core.photon_package cimport GUIDE_SIZE, PhaseNode, matrix_at, scatter, scattered_towards
from skirtpol._core.sampling.random cimport open_stream, uniform
from skirtpol._core.optics.stokes cimport Mueller, Stokes, combine, stokes, vector
from skirtpol._core.scoring.tally cimport add
from skirtpol._core.vector_loops cimport extinguish

import numpy as np

cdef enum:
    BLOCK = 32


cdef struct Block:
    # The next cells of a walk.
    int cells[BLOCK]
    int zones[BLOCK]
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


cdef void trace_path(
    const Media* media, Zoning zoning, const PhotonPackage* package, double cut, Random* random, Path* path,
    Ledger* ledger, int field_slot,
) noexcept nogil:
    """Walk to the edge of the grid, dividing the weight into scattered, absorbed and escaped light.

    Where the transmission T falls below `cut` the walk plays Russian roulette: it goes on with probability T / cut,
    as if the transmission were `cut`. With `field_slot` >= 0, weight × distance is added up for each cell.
    """
    cdef Block block
    cdef Walk walk
    cdef Segment* segment
    cdef const Importance* importance
    cdef int index, found = BLOCK, count = 0
    cdef double length, entering, taken, part
    cdef double transmission = 1, scattered = 0, extinguished = 0, peel = 0, onward = 0, faint = 0
    cdef double fatal = cut * uniform(random)

    start_walk(&walk, media.grid, &package.position.x, &package.direction.x)
    block.walls[BLOCK] = walk.start
    while found == BLOCK and transmission >= fatal:
        if count + BLOCK > path.capacity and not make_room(path):
            break
        block.walls[0] = block.walls[BLOCK]
        found = advance(&walk, block.cells, &block.walls[1], BLOCK)
        path.steps += found
        look_up(media, zoning.zones, &block, found)
        extinguish(media.grid.simd, found, block.depths, block.taken, block.passing)
        for index in range(found):
            length = block.walls[index + 1] - block.walls[index]
            entering = max(transmission, cut)
            taken = entering * block.taken[index]
            part = taken * block.albedos[index]
            segment = path.segments + count
            segment.start, segment.length, segment.scattered = block.walls[index], length, part
            segment.depth, segment.taken = block.depths[index], block.taken[index]
            segment.cell, segment.zone = block.cells[index], block.zones[index]
            importance = zoning.importance + block.zones[index]
            count += part > 0
            extinguished += taken
            scattered += part
            peel += part * importance.peel
            onward += part * importance.onward
            faint += (length if part > 0 else 0) * importance.faint
            if field_slot >= 0 and block.cells[index] >= 0:
                add_to_field(
                    ledger, field_slot, block.cells[index],
                    package.weight * length * (taken / block.depths[index] if taken > 1e-290 else entering),
                )
            transmission *= block.passing[index]
            if transmission < fatal:
                break
    path.importance, path.count, path.lost = zoning.importance, count, walk.lost
    path.scattered, path.absorbed = scattered, extinguished - scattered
    path.escaped = max(transmission, cut) if transmission >= fatal else 0
    path.peel_worth, path.onward_worth, path.faint_length = peel, onward, faint


cdef inline void look_up(const Media* media, const uint16_t* zones, Block* block, int count) noexcept nogil:
    """Short loops without branches, so that the waits for memory overlap."""
    cdef int index, medium, cell
    cdef const float* density
    cdef double extinction = media.extinction[0], scattering = media.scattering[0]
    if media.count == 1:
        scattering = scattering / extinction if extinction > 0 else 0
        for index in range(count):
            cell = block.cells[index]
            block.zones[index] = zones[max(cell, 0)] if zones != NULL else 0
            block.depths[index] = media.density[max(cell, 0)] * extinction if cell >= 0 else 0
            block.albedos[index] = scattering
    else:
        for index in range(count):
            cell = block.cells[index]
            block.zones[index] = zones[max(cell, 0)] if zones != NULL else 0
            density = media.density + <Py_ssize_t> max(cell, 0) * media.count
            extinction = scattering = 0
            for medium in range(media.count if cell >= 0 else 0):
                extinction += media.extinction[medium] * density[medium]
                scattering += media.scattering[medium] * density[medium]
            block.depths[index] = extinction
            block.albedos[index] = scattering / extinction if extinction > 0 else 0
    for index in range(count):
        block.depths[index] *= block.walls[index + 1] - block.walls[index]


cdef void add_to_field(Ledger* ledger, int field_slot, int cell, double amount) noexcept nogil:
    cdef int lane = cell & 3  # four cells share a slot
    add(ledger, field_slot + (cell >> 2), amount, stokes(lane == 0, lane == 1, lane == 2, lane == 3))


cdef int place_points(
    const Media* media, const PhotonPackage* package, const Path* path, Spread spread, Random* random, Point* points
) noexcept nogil:
    """Stratified scattering points. Each carries its segment's scattered weight over the points expected there.

    The spread must expect fewer than MOST_POINTS points, and some in every segment.
    """
    cdef int index, count = 0
    cdef const Segment* segment
    cdef const Importance* importance
    cdef double expected, step, weight, distance
    cdef double ahead = uniform(random)  # to the next point, in units of the points' spacing
    for index in range(path.count):
        segment = path.segments + index
        importance = path.importance + segment.zone
        expected = spread.faint * importance.faint * segment.length + segment.scattered * (
            spread.peel * importance.peel + spread.onward * importance.onward + spread.even
        )
        if ahead < expected:
            step = 1 / expected
            weight = package.weight * (segment.scattered * step)
            while ahead < expected and count < MOST_POINTS:
                distance = segment.start + segment.length * depth_fraction(ahead * step * segment.taken, segment.depth)
                points[count].position = combine(1, package.position, distance, package.direction)
                points[count].weight = weight
                points[count].zone = segment.zone
                points[count].medium = choose_medium(media, segment.cell, random) if media.count > 1 else 0
                count += 1
                ahead += 1
        ahead -= expected
    return count


cdef inline double depth_fraction(double taken, double depth) noexcept nogil:
    """How far into a segment the fraction `taken` of the entering light is gone: -ln(1 - taken) / depth."""
    if taken > 0.3:
        return min(-log1p(-min(taken, 1.0)) / depth, 1.0)
    # The series of 2 artanh(s), good to 3e-9 of a segment's length.
    cdef double s = taken / (2 - taken), square = s * s
    return 2 * s / depth * (1 + square * (1.0 / 3 + square * (1.0 / 5 + square * (1.0 / 7 + square * (1.0 / 9)))))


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


cdef object fill_table(PhaseTable* table, angles, matrix):
    """Normalize a matrix and index it. Returns the array that the table points into."""
    cdef int entry
    versines, distinct = np.unique(2 * np.sin(np.asarray(angles, dtype=float) / 2) ** 2, return_index=True)
    matrix = np.asarray(matrix, dtype=float)[distinct]
    if matrix.shape != (len(versines), 6) or versines[0] != 0 or versines[len(versines) - 1] != 2:
        raise ValueError("a Müller table needs six elements at angles from 0 to π")
    areas = np.concatenate([[0], np.cumsum(np.diff(versines) * (matrix[1:, 0] + matrix[:len(matrix) - 1, 0]) / 2)])
    total = areas.max()
    if not (np.isfinite(matrix).all() and total > 0 and matrix[:, 0].min() >= 0):
        raise ValueError("a Müller table needs finite elements and a positive S11")
    cdef double[:, ::1] nodes = np.ascontiguousarray(np.column_stack([versines, areas / total, matrix * (2 / total)]))
    table.nodes = <const PhaseNode*> &nodes[0, 0]
    table.last_interval = len(versines) - 2
    steps = np.arange(GUIDE_SIZE + 1) / <double> GUIDE_SIZE
    cdef Py_ssize_t[::1] by_angle = np.searchsorted(versines, 2 * steps**2) - 1
    cdef Py_ssize_t[::1] by_probability = np.searchsorted(areas / total, steps) - 1
    for entry in range(GUIDE_SIZE + 1):
        table.by_angle[entry] = max(by_angle[entry], 0)
        table.by_probability[entry] = max(by_probability[entry], 0)
    return nodes


cdef class MediumCore:
    """Densities (cell, medium), opacities (wavelength, medium), and for each opacity its (angles, matrix)."""

    def __cinit__(
        self, DustGrid grid not None, const float[:, ::1] density, const double[:, ::1] extinction,
        const double[:, ::1] scattering, phases,
    ):
        cdef int wavelength, medium
        cdef Media* media
        self.cells, self.count, self.wavelengths = density.shape[0], density.shape[1], extinction.shape[0]
        shape = (self.wavelengths, self.count)
        if self.cells != grid.cell_count or np.shape(extinction) != shape or np.shape(scattering) != shape:
            raise ValueError("the densities and opacities do not fit the grid and each other")
        self.owned = [grid, density, extinction, scattering]
        self.at_wavelength = <Media*> calloc(self.wavelengths, sizeof(Media))
        self.tables = <PhaseTable*> calloc(self.wavelengths * self.count, sizeof(PhaseTable))
        if self.at_wavelength == NULL or self.tables == NULL:
            raise MemoryError
        for wavelength in range(self.wavelengths):
            media = self.at_wavelength + wavelength
            media.grid, media.count, media.density = &grid.grid, self.count, &density[0, 0]
            media.extinction, media.scattering = &extinction[wavelength, 0], &scattering[wavelength, 0]
            media.phases = self.tables + wavelength * self.count
            for medium in range(self.count):
                angles, matrix = phases[wavelength][medium]
                self.owned.append(fill_table(self.tables + wavelength * self.count + medium, angles, matrix))

    def __dealloc__(self):
        free(self.at_wavelength)
        free(self.tables)


cdef class Scatterer:
    """One Müller table on its own, for holding the scattering routines against their equations."""

    cdef PhaseTable table
    cdef object nodes
    cdef PhotonPackage package

    def __init__(self, angles, matrix, direction, normal, light):
        self.nodes = fill_table(&self.table, angles, matrix)
        self.package.direction = vector(direction[0], direction[1], direction[2])
        self.package.normal = vector(normal[0], normal[1], normal[2])
        self.package.stokes = stokes(light[0], light[1], light[2], light[3])

    def matrix(self, double versine):
        cdef Mueller m = matrix_at(&self.table, versine)
        return m.s11, m.s12, m.s22, m.s33, m.s34, m.s44

    def towards(self, observer, east):
        cdef Stokes s = scattered_towards(
            &self.package, &self.table, vector(observer[0], observer[1], observer[2]), vector(east[0], east[1], east[2])
        )
        return s.i, s.q, s.u, s.v

    def sample(self, int count, int seed, int scatterings=1):
        """Rows of direction, normal and Stokes vector."""
        cdef double[:, ::1] rows = np.empty((count, 10))
        cdef PhotonPackage package
        cdef Random random
        cdef int row, column, _
        for row in range(count):
            package, random = self.package, open_stream(seed, row)
            for _ in range(scatterings):
                scatter(&package, &self.table, &random)
            for column in range(10):
                rows[row, column] = (<double*> &package)[3 + column]
        return np.asarray(rows)
