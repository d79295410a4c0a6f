"""Heating the dust (Lucy 1999): what a grain absorbs it emits again at once, and each path heats its cells.

Deep in thick dust a packet would take τ² steps, so there it moves through a similar, thinner medium. With an impedance
Z ≥ 1 for each depth and wavelength, flights are Z times as long, and each interaction stands for Z² true ones. That
keeps the flux of diffusion if the packets are Z times as sparse, so a packet that comes to a larger Z goes in only with
the chance Z_old / Z_new, and else turns back. Detailed balance holds exactly, on any grid. Starlight moves
through the true medium until it is first absorbed.
"""

from libc.math cimport log, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from skirtpol._core.dust_grid cimport Walk, advance, start_walk
from skirtpol._core.medium_system cimport Media, MediumSystem, choose_medium, distance_to_star
from skirtpol._core.optics.stokes cimport combine, perpendicular, stokes, vector
from skirtpol._core.photon_package cimport Package, scatter
from skirtpol._core.sampling.launcher cimport Batch, Birth, Launcher, Source, Strata, make_batch
from skirtpol._core.sampling.random cimport Random, open_stream, random_angle, uniform
from skirtpol._core.transport cimport StopFlag

import numpy as np

cdef enum:
    BLOCK = 16
    MOST_WAITING = 256
    INTERACTION_WORK = 12  # in cells crossed

cdef long long MOST_WORK = 2_000_000_000  # of one packet, which is then lost


cdef struct Walker:
    Package package
    int node
    int cell  # of its next interaction
    double share  # of its packet, after splitting and roulette
    bint is_starlight


cdef struct Counts:
    double work
    double lost  # this and the rest in units of the luminosity of one packet
    double absorbed_starlight
    double escaped_starlight
    double unresolved  # starlight that was absorbed in a cell across which it changes too much


cdef struct Lane:
    # The packets that one thread follows in a row.
    Random random
    const Source* source  # of the packet
    double* absorbed  # [cell][kind][population]
    const float* rungs  # [cell][population]
    const unsigned char* sheets  # likewise
    const float* spectra  # [population][sheet][rung][node]
    int sheet_count, rung_count
    const float* windows  # the share that is wanted in each cell; zero for any
    Counts counts
    Walker waiting[MOST_WAITING]
    int height


cdef class Heater:
    """`absorption` is (node, population), and `media` tells whose density each population has.

    `levels` are those of the cells, and last that of holes.
    `impedances` and `thinning`, the factor on the opacity, are (level, node).
    What is absorbed is summed by kind. `places` (2, node) among the `kinds` are for the dust's light and for
    starlight; one between two kinds is shared by them.
    """

    cdef MediumSystem medium
    cdef Launcher launcher
    cdef Strata strata
    cdef const double[:, ::1] absorption
    cdef const int[::1] media
    cdef const unsigned char[::1] levels
    cdef const double[:, ::1] impedances
    cdef const double[:, ::1] thinning
    cdef const double[:, ::1] places
    cdef int populations, kinds

    def __init__(
        self, MediumSystem medium not None, Launcher launcher not None, Strata strata not None, *, absorption, media,
        levels, impedances, thinning, places, int kinds,
    ):
        self.medium, self.launcher, self.strata, self.populations = medium, launcher, strata, len(media)
        self.absorption, self.media, self.levels = absorption, media, levels
        self.impedances, self.thinning, self.places, self.kinds = impedances, thinning, places, kinds
        count, nodes = np.shape(impedances)
        fits = np.shape(absorption) == (nodes, len(media)) and np.shape(thinning) == (count, nodes)
        fits = fits and np.shape(places) == (2, medium.wavelengths)
        fits = fits and 0 <= np.min(places) <= np.max(places) <= kinds - 1
        if not (fits and len(levels) == medium.cells + 1 and np.max(levels) < count):
            raise ValueError("the tables do not fit the media and each other")

    def run(
        self, const float[:, ::1] rungs, const float[:, :, :, ::1] spectra, const unsigned char[:, ::1] sheets,
        const float[::1] windows, uint64_t key, long long count, StopFlag stop not None,
    ):
        """The sums of weight × distance × opacity (cell, kind, population) of a batch, and its Counts.

        `spectra` (population, sheet, rung, node) are cumulative, on a ladder of temperatures. Each population has one
        of the `sheets` and of the `rungs` in each cell. Dust with a negative rung emits nothing again.
        """
        if np.shape(rungs) != (self.medium.cells, self.populations) or len(windows) != self.medium.cells:
            raise ValueError("each cell needs its rungs and its window")
        fits = np.shape(sheets) == np.shape(rungs) and np.max(sheets) < spectra.shape[1]
        if not (fits and np.shape(spectra)[::3] == (self.populations, self.medium.wavelengths)):
            raise ValueError("the spectra do not fit the cells and the media")
        cdef double[:, :, ::1] absorbed = np.zeros((self.medium.cells, self.kinds, self.populations))
        cdef Batch batch = make_batch(key, 0, count)
        cdef Lane* lane = <Lane*> malloc(sizeof(Lane))
        cdef Birth birth
        cdef long long index
        if lane == NULL:
            raise MemoryError
        lane.absorbed, lane.rungs, lane.windows = &absorbed[0, 0, 0], &rungs[0, 0], &windows[0]
        lane.sheets, lane.spectra = &sheets[0, 0], &spectra[0, 0, 0, 0]
        lane.sheet_count, lane.rung_count = spectra.shape[1], spectra.shape[2]
        lane.counts = dict(work=0, lost=0, absorbed_starlight=0, escaped_starlight=0, unresolved=0)
        with nogil:
            for index in range(count):
                if stop.raised:
                    break
                lane.random = open_stream(key, index)
                self.strata.choose(&batch, index, &lane.random, &birth)
                self.launcher.launch(&birth, True, &lane.random, &lane.waiting[0].package)
                lane.waiting[0].node, lane.waiting[0].share, lane.waiting[0].is_starlight = birth.node, 1, True
                lane.source = self.launcher.sources + birth.source
                lane.height = lane.waiting[0].package.weight > 0 and self.fly(lane, lane.waiting)
                self.follow(lane, &stop.raised)
        counts = lane.counts
        free(lane)
        return np.asarray(absorbed), counts

    cdef void follow(self, Lane* lane, const volatile int* stop) noexcept nogil:
        cdef double limit = lane.counts.work + MOST_WORK
        cdef Walker walker
        while lane.height:
            lane.height -= 1
            walker = lane.waiting[lane.height]
            while True:
                if lane.counts.work > limit or stop[0]:
                    lane.counts.lost += walker.package.weight * walker.share
                    break
                if not (self.keep(lane, &walker) and self.interact(lane, &walker) and self.fly(lane, &walker)):
                    break

    cdef bint fly(self, Lane* lane, Walker* walker) noexcept nogil:
        """Move to the next interaction, heating the cells on the way. Returns whether there is one."""
        cdef const Media* media = self.medium.at_wavelength + walker.node
        cdef Package* package = &walker.package
        cdef int cells[BLOCK]
        cdef double ends[BLOCK]
        cdef Walk walk
        cdef int index, found, asked, cell, last = -2, level = 0, new_level
        cdef double start, length, last_length = 0, limit, depth = -log(uniform(&lane.random)), drawn = depth
        cdef double extinction = 0, odds
        cdef bint turned = True
        cdef int hole = self.medium.cells
        while turned:
            start_walk(&walk, media.grid, &package.position.x, &package.direction.x)
            start, turned, limit = walk.start, False, distance_to_star(media, package.position, package.direction)
            found = asked = 1  # most flights in thick dust end in their first cell
            while found == asked and not turned:
                asked = 2 if last == -2 else min(2 * asked, <int> BLOCK)
                found = advance(&walk, cells, ends, asked)
                lane.counts.work += found
                for index in range(found):
                    cell, length = cells[index], min(ends[index], limit) - start
                    if not length > 0:
                        continue
                    new_level = 0 if walker.is_starlight else self.levels[cell if cell >= 0 else hole]
                    if new_level > level and last > -2:
                        odds = self.impedances[level, walker.node] / self.impedances[new_level, walker.node]
                        turned = odds < 1 and uniform(&lane.random) > odds
                    if turned:
                        # The new walk starts in the middle of the last cell: on its wall, rounding would decide.
                        package.position = combine(1, package.position, start, package.direction)
                        package.direction = combine(-1, package.direction, 0, package.direction)
                        cell, length, start = last, last_length / 2, 0
                    else:
                        level, extinction = new_level, extinction_in(media, cell)
                        extinction *= self.thinning[level, walker.node]
                    if extinction * length >= depth:
                        self.heat(lane, walker, cell, level, depth / extinction)
                        package.position = combine(1, package.position, start + depth / extinction, package.direction)
                        if walker.is_starlight and package.order == 0 and is_unresolved(
                            lane.source, start, length, drawn - depth, extinction * length
                        ):
                            lane.counts.unresolved += package.weight * walker.share * absorbed_share(media, cell)
                        walker.cell = cell
                        return True
                    if extinction > 0:
                        self.heat(lane, walker, cell, level, length)
                        depth -= extinction * length
                    if turned:
                        package.position = combine(1, package.position, length, package.direction)
                        break
                    last, last_length, start = cell, length, start + length
            if walk.lost:
                lane.counts.lost += package.weight * walker.share
        lane.counts.escaped_starlight += package.weight * walker.share * walker.is_starlight
        return False

    cdef inline void heat(self, Lane* lane, const Walker* walker, int cell, int level, double length) noexcept nogil:
        cdef const double* absorption = &self.absorption[walker.node, 0]
        cdef double place = self.places[<int> walker.is_starlight, walker.node], further = place - <int> place
        cdef double* sums = lane.absorbed + (<Py_ssize_t> cell * self.kinds + <int> place) * self.populations
        cdef double amount = walker.package.weight * walker.share * length * self.thinning[level, walker.node]
        cdef int population
        for population in range(self.populations):
            sums[population] += (1 - further) * amount * absorption[population]
        for population in range(self.populations if further > 0 else 0):
            sums[self.populations + population] += further * amount * absorption[population]

    cdef bint interact(self, Lane* lane, Walker* walker) noexcept nogil:
        """Scatter, or be absorbed and emitted again. Returns whether the walker goes on."""
        cdef int cell = walker.cell
        cdef const Media* media = self.medium.at_wavelength + walker.node
        cdef const float* density = media.density + <Py_ssize_t> cell * media.count
        cdef double left = uniform(&lane.random) * extinction_in(media, cell), rung
        cdef int population, medium
        lane.counts.work += INTERACTION_WORK
        for population in range(self.populations):
            left -= self.absorption[walker.node, population] * density[self.media[population]]
            if left < 0:
                if walker.is_starlight:
                    lane.counts.absorbed_starlight += walker.package.weight * walker.share
                rung = lane.rungs[<Py_ssize_t> cell * self.populations + population]
                if rung >= 0:
                    self.emit(lane, walker, population, rung)
                return rung >= 0
        medium = choose_medium(media, cell, &lane.random) if media.count > 1 else 0
        scatter(&walker.package, media.phases + medium, &lane.random)
        return True

    cdef void emit(self, Lane* lane, Walker* walker, int population, double rung) noexcept nogil:
        cdef int row = min(<int> (rung + uniform(&lane.random)), lane.rung_count - 1)
        cdef int low = 0, count = self.places.shape[1], half
        cdef Py_ssize_t sheet = lane.sheets[<Py_ssize_t> walker.cell * self.populations + population]
        cdef const float* cumulative = lane.spectra + (
            (population * lane.sheet_count + sheet) * lane.rung_count + row
        ) * count
        cdef double pick = uniform(&lane.random), along = 2 * uniform(&lane.random) - 1, cosine, sine
        while count > 1:
            half = count >> 1
            low += half if cumulative[low + half - 1] <= pick else 0
            count -= half
        walker.node, walker.is_starlight = low, False
        random_angle(&lane.random, &cosine, &sine)
        cdef double across = sqrt(1 - along * along)
        walker.package.direction = vector(across * cosine, across * sine, along)
        walker.package.normal, walker.package.stokes = perpendicular(walker.package.direction), stokes(1, 0, 0, 0)

    cdef inline bint keep(self, Lane* lane, Walker* walker) noexcept nogil:
        """Splitting and roulette, so that the shade is visited about as often as the lit side."""
        cdef double wanted = lane.windows[walker.cell]
        while walker.share > 2 * wanted > 0 and lane.height < MOST_WAITING:
            walker.share /= 2
            lane.waiting[lane.height] = walker[0]
            lane.height += 1
        if walker.share < 0.5 * wanted and not walker.is_starlight:
            walker.share *= 2
            return uniform(&lane.random) < 0.5
        return True


cdef inline bint is_unresolved(
    const Source* source, double start, double length, double depth_before, double depth
) noexcept nogil:
    """Whether light fades too much on its way through one cell. Stars within a cell light all of it."""
    cdef bint is_compact = source.is_point or source.is_surface or source.is_beam
    if depth > 2 and depth_before < 0.5:
        return is_compact or start > 3 * length
    return is_compact and not source.is_beam and source.radius >= 0 and length > start + source.radius


cdef inline double extinction_in(const Media* media, int cell) noexcept nogil:
    cdef double total = 0
    cdef int medium
    for medium in range(media.count if cell >= 0 else 0):
        total += media.extinction[medium] * media.density[<Py_ssize_t> cell * media.count + medium]
    return total


cdef inline double absorbed_share(const Media* media, int cell) noexcept nogil:
    cdef double scattering = 0
    cdef int medium
    for medium in range(media.count):
        scattering += media.scattering[medium] * media.density[<Py_ssize_t> cell * media.count + medium]
    return 1 - scattering / extinction_in(media, cell)
