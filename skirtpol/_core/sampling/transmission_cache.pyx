"""Filling the cache of optical depths, from long parallel rays that each serve every zone that they cross."""

from libc.math cimport INFINITY, M_PI, atan2, fabs

from skirtpol._core.dust_grid cimport Grid, Walk, advance, point_in_cell, start_walk
from skirtpol._core.sampling.random cimport Random, open_stream, uniform
from skirtpol._core.optics.stokes cimport Vector, combine, vector
from skirtpol._core.vector_loops cimport sector_of

import math

import numpy as np

cdef enum:
    BLOCK = 64


cdef struct Sums:
    float weighted
    float weight
    float least
    int rays


cdef struct Survey:
    const Media* media
    const uint16_t* zones
    int sectors
    Vector direction
    Vector heading
    Sums* sums  # [zone][sector][medium]
    double* columns  # towards the observer, of each medium


cdef inline uint16_t narrow(float value) noexcept nogil:
    cdef uint32_t bits
    memcpy(&bits, &value, 4)
    return (bits + 0x8000) >> 16


cdef inline Vector random_point(const Grid* grid, int cell, double turn, Random* random) noexcept nogil:
    cdef double u[3]
    cdef Vector point
    u[0], u[1], u[2] = uniform(random), uniform(random), turn
    point_in_cell(grid, cell, u, &point.x)
    return point


cdef inline double turn_in_sector(int sector, int sectors, Vector heading, Random* random) noexcept nogil:
    """A random azimuth in a sector, on either side of the observer, in turns."""
    if sectors == 1:
        return uniform(random)
    cdef double along = 1 - 2 * (sector + uniform(random)) / sectors
    cdef double across = (1 - fabs(along)) * (1 if uniform(random) < 0.5 else -1)
    cdef double turn = (atan2(across, along) + atan2(heading.y, heading.x)) / (2 * M_PI) + 2
    return turn - <int> turn


cdef void sweep(Survey* survey, Vector origin, double sense, bint record) noexcept nogil:
    """Walk towards the observer (sense 1) or away (-1), keeping `columns` up to date."""
    cdef int cells[BLOCK]
    cdef double ends[BLOCK]
    cdef const Media* media = survey.media
    cdef Vector direction = combine(sense, survey.direction, 0, origin)
    cdef Walk walk
    cdef Sums* sums
    cdef Vector middle
    cdef int index, medium, found = BLOCK
    cdef Py_ssize_t entry = 0, previous = -1
    cdef double start, length, before, after
    start_walk(&walk, media.grid, &origin.x, &direction.x)
    start = walk.start
    while found == BLOCK:
        found = advance(&walk, cells, ends, BLOCK)
        for index in range(found):
            length = ends[index] - start
            if cells[index] >= 0 and length > 0:
                if record:
                    entry = <Py_ssize_t> survey.zones[cells[index]] * survey.sectors
                    if survey.sectors > 1:
                        middle = combine(1, origin, start + length / 2, direction)
                        entry += sector_of(survey.sectors, middle.x, middle.y, survey.heading.x, survey.heading.y)
                for medium in range(media.count):
                    before = survey.columns[medium]
                    after = before - sense * length * media.density[<Py_ssize_t> cells[index] * media.count + medium]
                    survey.columns[medium] = after
                    if record:
                        sums = survey.sums + entry * media.count + medium
                        note(sums, (before + after) / 2, min(before, after), length, entry != previous)
                previous = entry
            start = ends[index]


cdef inline void note(Sums* sums, double mean, double least, double weight, bint new_ray) noexcept nogil:
    # A running mean, because length × column would overflow a float.
    sums.weight += <float> weight
    sums.weighted += <float> weight / sums.weight * (<float> max(mean, 0.0) - sums.weighted)
    sums.least = min(sums.least, <float> max(least, 0.0))
    sums.rays += new_ray


cdef void survey_line(Survey* survey, Vector origin, Sums* own, double* saved) noexcept nogil:
    cdef int medium, count = survey.media.count
    for medium in range(count):
        survey.columns[medium] = 0
    sweep(survey, origin, 1, False)
    for medium in range(count):
        saved[medium] = survey.columns[medium] = -survey.columns[medium]
        note(own + medium, saved[medium], saved[medium], 1e-20, False)
    sweep(survey, origin, 1, True)
    for medium in range(count):
        survey.columns[medium] = saved[medium]
    sweep(survey, origin, -1, True)


cdef int[:, ::1] choose_members(const uint16_t[::1] zones, int zone_count, int count):
    """Some cells of each zone, met by a stride through the grid that favours no part of a zone."""
    cdef int[:, ::1] members = np.zeros((zone_count, count), dtype=np.intc)
    cdef int[::1] found = np.zeros(zone_count, dtype=np.intc)
    cdef Py_ssize_t cells = zones.shape[0], stride = max(1, <Py_ssize_t> (0.6180339887 * cells)), cell = 0, _
    cdef Py_ssize_t missing = <Py_ssize_t> zone_count * count
    cdef int zone, member
    while math.gcd(stride, cells) != 1:
        stride += 1
    for _ in range(cells):
        cell = cell + stride - (cells if cell + stride >= cells else 0)
        zone = zones[cell]
        if found[zone] < count:
            members[zone, found[zone]] = cell
            found[zone] += 1
            missing -= 1
            if missing == 0:
                break
    for zone in range(zone_count):
        for member in range(found[zone], count if found[zone] else 0):
            members[zone, member] = members[zone, member - found[zone]]
    return members


cdef class TransmissionCache:
    """For each zone, sector and observer, the mean and the least column of each medium towards the observer."""

    def __init__(
        self, MediumSystem medium not None, const uint16_t[::1] zones, int zone_count, int sectors,
        const double[:, ::1] directions, const double[:, ::1] headings,
    ):
        if zones.shape[0] != medium.cells or np.max(zones) >= zone_count:
            raise ValueError("the zones do not fit the grid")
        if sectors < 1 or directions.shape[1] != 3 or np.shape(headings) != np.shape(directions):
            raise ValueError("each observer needs a direction and a heading")
        self.medium, self.zones, self.zone_count = medium, zones, zone_count
        self.directions, self.headings = directions, headings
        self.members = choose_members(zones, zone_count, min(max(2**16 // zone_count, 4), 64))
        self.halves = np.zeros((zone_count, sectors, directions.shape[0], medium.count, 2), dtype=np.uint16)
        self.cache.zones, self.cache.columns = &zones[0], <const Column*> &self.halves[0, 0, 0, 0, 0]
        self.cache.sectors, self.cache.observers = sectors, directions.shape[0]

    @property
    def first_cells(self):
        """A cell of each zone."""
        return np.asarray(self.members)[:, 0]

    def columns(self, int observer):
        """Shape (zone, sector, medium, 2): the mean and the least column."""
        return (np.asarray(self.halves)[:, :, observer].astype(np.uint32) << 16).view(np.float32)

    def fill(self, int observer, int rays, const int[:, ::1] neighbours):
        """Cross each zone and sector with about `rays` rays. Observers can be filled from separate threads."""
        cdef int count = self.medium.count, sectors = self.cache.sectors, sector
        cdef const int[:, ::1] members = self.members
        cdef Py_ssize_t visit
        cdef int cell
        if not 0 <= observer < self.cache.observers or neighbours.shape[0] != self.zone_count:
            raise ValueError("no such observer, or the neighbours do not fit the zones")
        cdef float[:, :, :, ::1] sums = np.zeros((self.zone_count, sectors, count, 4), dtype=np.float32)
        sums[:, :, :, 2] = INFINITY
        cdef double[:, ::1] columns = np.zeros((2, count))
        cdef Random random = open_stream(0, observer)
        cdef Sums* own
        cdef Survey survey
        survey.media, survey.zones, survey.sectors = self.medium.at_wavelength, self.cache.zones, sectors
        survey.direction = (<const Vector*> &self.directions[observer, 0])[0]
        survey.heading = (<const Vector*> &self.headings[observer, 0])[0]
        survey.sums, survey.columns = <Sums*> &sums[0, 0, 0, 0], &columns[0, 0]
        with nogil:
            for visit in range(<Py_ssize_t> rays * self.zone_count):
                cell = members[visit % self.zone_count, visit // self.zone_count % members.shape[1]]
                for sector in range(sectors):
                    own = survey.sums + (<Py_ssize_t> survey.zones[cell] * sectors + sector) * count
                    if own.rays < rays:
                        survey_line(
                            &survey,
                            random_point(
                                survey.media.grid, cell, turn_in_sector(sector, sectors, survey.heading, &random),
                                &random,
                            ),
                            own, &columns[1, 0],
                        )
            store(&survey, self.zone_count, &neighbours[0, 0], neighbours.shape[1], self.cache, observer)

    def neighbours(self):
        """For each zone, the zones that lines along the three axes meet before and after it (or itself)."""
        cdef int[:, ::1] table = np.repeat(np.arange(self.zone_count, dtype=np.intc)[:, None], 6, axis=1)
        cdef unsigned char[:, ::1] seen = np.zeros((self.zone_count, 3), dtype=np.uint8)
        cdef const Grid* grid = self.medium.at_wavelength.grid
        cdef Random random = open_stream(1, 0)
        cdef Vector origin
        cdef int axis, zone, side
        with nogil:
            for zone in range(self.zone_count):
                for axis in range(3):
                    if not seen[zone, axis]:
                        seen[zone, axis] = True
                        origin = random_point(grid, self.members[zone, 0], uniform(&random), &random)
                        for side in range(2):
                            link(grid, &self.zones[0], origin, axis, side, &table[0, 0], &seen[0, 0])
        return np.asarray(table)

    def sample_points(self, int samples):
        """Shape (zone, sample, 3): random points in each zone. In a 2D grid their azimuth is arbitrary."""
        cdef double[:, :, ::1] points = np.zeros((self.zone_count, samples, 3))
        cdef Random random = open_stream(2, 0)
        cdef int zone, sample
        with nogil:
            for zone in range(self.zone_count):
                for sample in range(samples):
                    (<Vector*> &points[zone, sample, 0])[0] = random_point(
                        self.medium.at_wavelength.grid, self.members[zone, sample % self.members.shape[1]],
                        uniform(&random), &random,
                    )
        return np.asarray(points)


cdef void link(
    const Grid* grid, const uint16_t* zones, Vector origin, int axis, int side, int* table, unsigned char* seen
) noexcept nogil:
    cdef int cells[BLOCK]
    cdef double ends[BLOCK]
    cdef double sense = 1 if side else -1
    cdef Vector direction = vector(sense * (axis == 0), sense * (axis == 1), sense * (axis == 2))
    cdef Walk walk
    cdef int index, zone, previous = -1, found = BLOCK
    start_walk(&walk, grid, &origin.x, &direction.x)
    while found == BLOCK:
        found = advance(&walk, cells, ends, BLOCK)
        for index in range(found):
            zone = zones[cells[index]] if cells[index] >= 0 else -1
            if zone >= 0 and previous >= 0 and zone != previous:
                table[6 * previous + 2 * axis + side] = zone
                table[6 * zone + 2 * axis + 1 - side] = previous
                seen[3 * zone + axis] = True
            previous = zone


cdef void store(
    const Survey* survey, int zone_count, const int* neighbours, int sides, Cache cache, int observer
) noexcept nogil:
    """A few rays can miss the clear corner of a zone at a shadow's edge, so a far clearer neighbour counts too."""
    cdef int count = survey.media.count, sectors = survey.sectors, sector, medium, side
    cdef Py_ssize_t zone, entry, other
    cdef const Sums* sums = survey.sums
    cdef Column* column
    cdef float mean, least, nearby
    for zone in range(zone_count):
        for sector in range(sectors):
            entry = zone * sectors + sector
            for medium in range(count):
                mean = sums[entry * count + medium].weighted
                least = min(sums[entry * count + medium].least, mean)
                nearby = min(
                    sums[(zone * sectors + max(sector - 1, 0)) * count + medium].weighted,
                    sums[(zone * sectors + min(sector + 1, sectors - 1)) * count + medium].weighted,
                )
                for side in range(sides):
                    other = <Py_ssize_t> neighbours[zone * sides + side] * sectors + sector
                    nearby = min(nearby, sums[other * count + medium].weighted)
                column = <Column*> cache.columns + (entry * cache.observers + observer) * count + medium
                column.mean = narrow(mean)
                column.least = narrow(nearby if nearby < 0.5 * least else least)
