"""Light that reaches an observer unscattered from warm dust or from behind it, summed along lines of sight."""

from skirtpol._core.dust_grid cimport Walk, advance, start_walk
from skirtpol._core.medium_system cimport Media, MediumSystem, distance_to_star
from skirtpol._core.optics.stokes cimport Vector, as_vector
from skirtpol._core.vector_loops cimport extinguish

import numpy as np


cdef extern from "sightline_loops.h" nogil:
    void attenuate(
        bint simd, int count, const double* depths, const double* passing, const double* background, double* taken,
        double* transmission, double* seen,
    )
    void shine(
        bint simd, int count, double column, double rest, double rate, const double* opacity, const double* taken,
        const double* below, double* seen, double* change,
    )
    void tilt(
        bint simd, int count, double column, const double* opacity, const double* taken, const double* light,
        const double* tilts, double* change,
    )

cdef enum:
    BLOCK = 32


cdef struct Ray:
    # Each has a value for each node.
    double* depths
    double* taken
    double* passing
    double* transmission
    double* seen
    double* change  # of what one cell adds to it, with the logarithm of its temperatures
    double* tilted  # likewise, with that of the hardness of its heating


cdef class Sightlines:
    """`extinction` is (medium, node) and `absorption` (population, node); `media` tells whose density each has.

    `table`, `rows`, `rates`, `sheets` and `tilts` are those of a Palette. `background` is the intensity behind the
    dust, and is left out of the sums. Each band is the sum of the nodes from its entry in `starts` on, so that the
    table and the background must hold the nodes' weights. `deviations` (cell, draw) are random errors in the logarithms
    of the temperatures, and `hardenings` in those of the hardness, if that matters.
    """

    cdef MediumSystem medium
    cdef const double[:, ::1] extinction
    cdef const double[:, ::1] absorption
    cdef const int[::1] media
    cdef const double[:, ::1] table
    cdef const float[:, ::1] rows
    cdef const double[::1] rates
    cdef const int[::1] sheets
    cdef const double[:, ::1] tilts
    cdef const float[:, ::1] deviations
    cdef const float[:, ::1] hardenings
    cdef const double[::1] background
    cdef const int[::1] starts
    cdef int nodes
    cdef readonly int bands, draws

    def __init__(
        self, MediumSystem medium not None, *, extinction, absorption, media, table, rows, rates, sheets, tilts,
        deviations, hardenings, background, starts,
    ):
        self.medium, self.extinction, self.absorption, self.media = medium, extinction, absorption, media
        self.table, self.rows, self.rates, self.sheets, self.tilts = table, rows, rates, sheets, tilts
        self.deviations, self.hardenings, self.background, self.starts = deviations, hardenings, background, starts
        self.nodes, self.bands, self.draws = len(background), len(starts) - 1, np.shape(deviations)[1]
        fits = np.shape(extinction) == (medium.count, self.nodes) and np.shape(absorption) == (len(media), self.nodes)
        fits = fits and np.shape(rows) == (medium.cells, len(media)) and len(deviations) == medium.cells
        fits = fits and np.shape(hardenings) in [(medium.cells, 0), np.shape(deviations)]
        fits = fits and np.max(rows, initial=0) + 1 < len(table) == len(rates) == len(sheets)
        fits = fits and np.shape(tilts) == (np.max(sheets) + 1, self.nodes)
        if not (fits and np.shape(table)[1] == self.nodes == np.max(starts) > 0):
            raise ValueError("the tables do not fit the media and each other")

    def integrate(self, const double[:, ::1] origins, direction, const double[::1] weights, const int[::1] rows):
        """The intensity (ray, band) of rays that run from their origins away from the observer.

        Also the sums (row, band, draw), over the rays of each row, of its deviations times the weights.
        """
        cdef double[:, ::1] intensities = np.zeros((len(origins), self.bands))
        cdef double[:, :, ::1] draws = np.zeros((np.max(rows) + 1, self.bands, max(self.draws, 1)))
        cdef double[:, ::1] room = np.empty((7, self.nodes))
        cdef Ray ray = Ray(&room[0, 0], &room[1, 0], &room[2, 0], &room[3, 0], &room[4, 0], &room[5, 0], &room[6, 0])
        cdef Vector way = as_vector(-np.asarray(direction))
        cdef Py_ssize_t index
        cdef int band, node
        if not len(origins) == len(weights) == len(rows) or origins.shape[1] != 3 or np.min(rows) < 0:
            raise ValueError("each ray needs an origin, a weight and a row")
        with nogil:
            for index in range(origins.shape[0]):
                self.follow(&ray, (<Vector*> &origins[index, 0])[0], way, weights[index], &draws[rows[index], 0, 0])
                for band in range(self.bands):
                    for node in range(self.starts[band], self.starts[band + 1]):
                        intensities[index, band] += ray.seen[node]
        return np.asarray(intensities), np.asarray(draws)[:, :, :self.draws]

    cdef void follow(self, Ray* ray, Vector origin, Vector way, double weight, double* draws) noexcept nogil:
        cdef const Media* media = self.medium.at_wavelength
        cdef int cells[BLOCK]
        cdef double ends[BLOCK]
        cdef Walk walk
        cdef int index, node, found = BLOCK
        cdef double start, limit = distance_to_star(media, origin, way)
        for node in range(self.nodes):
            ray.transmission[node], ray.seen[node] = 1, 0
        start_walk(&walk, media.grid, &origin.x, &way.x)
        start = walk.start
        while found == BLOCK:
            found = advance(&walk, cells, ends, BLOCK)
            for index in range(found):
                if cells[index] >= 0 and self.cross(ray, media, cells[index], min(ends[index], limit) - start):
                    if self.draws:
                        self.add_draws(ray.change, &self.deviations[cells[index], 0], weight, draws)
                    if self.hardenings.shape[1]:
                        self.add_draws(ray.tilted, &self.hardenings[cells[index], 0], weight, draws)
                start = ends[index]
        for node in range(self.nodes if limit < 1e300 else 0):
            ray.seen[node] -= self.background[node] * ray.transmission[node]

    cdef bint cross(self, Ray* ray, const Media* media, int cell, double length) noexcept nogil:
        """Returns whether there was any dust."""
        cdef const float* density = media.density + <Py_ssize_t> cell * media.count
        cdef const double* background = &self.background[0]
        cdef const double* opacity
        cdef int medium, population, row, node, nodes = self.nodes
        cdef double place, column = 0
        for medium in range(media.count):
            column += density[medium] * length
        if not column > 0:
            return False
        for node in range(nodes):
            ray.depths[node], ray.change[node], ray.tilted[node] = 1e-100, 0, 0
        for medium in range(media.count):
            opacity, column = &self.extinction[medium, 0], density[medium] * length
            for node in range(nodes):
                ray.depths[node] += column * opacity[node]
        extinguish(media.grid.simd, nodes, ray.depths, ray.taken, ray.passing)
        attenuate(media.grid.simd, nodes, ray.depths, ray.passing, background, ray.taken, ray.transmission, ray.seen)
        for population in range(self.media.shape[0]):
            place, column = self.rows[cell, population], density[self.media[population]] * length
            if place >= 0 and column > 0:
                row, opacity = <int> place, &self.absorption[population, 0]
                shine(
                    media.grid.simd, nodes, column, place - row, self.rates[row], opacity, ray.taken,
                    &self.table[row, 0], ray.seen, ray.change,
                )
                if self.hardenings.shape[1]:
                    tilt(
                        media.grid.simd, nodes, column, opacity, ray.taken, &self.table[<int> (place + 0.5), 0],
                        &self.tilts[self.sheets[row], 0], ray.tilted,
                    )
        return True

    cdef inline void add_draws(
        self, const double* changes, const float* deviations, double weight, double* draws
    ) noexcept nogil:
        cdef int band, node, draw, count = self.draws
        cdef double change
        for band in range(self.bands):
            change = 0
            for node in range(self.starts[band], self.starts[band + 1]):
                change += changes[node]
            change *= weight
            for draw in range(count if change != 0 else 0):
                draws[band * count + draw] += change * deviations[draw]
