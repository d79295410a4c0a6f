"""A packet is followed at its own wavelength, and carries the light that its path would have at the others.

With f the light of a path at each wavelength and a the rate at which that wavelength's packets sample it, a packet of
weight w at h gives the wavelength k the weight w (f_k / f_h) × a_h f_h / Σ a f. Over all h the last factors add up to
1, so the mean is right (the balance heuristic; Veach & Guibas 1995, Wilkie et al. 2014), and no weight can be large.
"""

from libc.string cimport memset

from skirtpol._core.history cimport Point, Points
from skirtpol._core.medium_system cimport Segment
from skirtpol._core.peel_off_instrument cimport Gathered, observe_gathered
from skirtpol._core.propagator cimport Propagator
from skirtpol._core.sampling.emitter cimport element_chances
from skirtpol._core.sampling.launcher cimport Birth, Launcher, Source
from skirtpol._core.spectral.lanes cimport MOST_MEDIA, dim_lanes, scatter_into


cdef class SharedPropagator(Propagator):
    """For a plan that neither aims nor diffuses, and that has `SharedRays` as its control variate."""

    cdef Launcher launcher

    def __init__(self, Launcher launcher not None):
        self.launcher = launcher

    cdef void emit(self, History* history) noexcept nogil:
        cdef Trail* trail = <Trail*> history.lanes
        cdef const double* stokes = &history.launched.stokes.i
        cdef int row, lane, width = 8 * trail.chord.eights
        self.find_spectrum(&history.birth, trail.chord, trail.light)
        for row in range(1, 4):
            for lane in range(width):
                trail.light[row * width + lane] = trail.light[lane] * <float> stokes[row]

    cdef void finish_emission(self, History* history) noexcept nogil:
        """The points of many packets wait together, so each keeps its spectrum in its factors."""
        cdef Trail* trail = <Trail*> history.lanes
        cdef const Gathered* points = &history.recorder.gathered
        cdef int lane
        self.find_spectrum(&history.birth, trail.chord, trail.factors[points.numbers[points.count - 1]])
        for lane in range(MOST_LANES):
            trail.light[lane] = 1
        trail.has_factors = True

    cdef inline void find_spectrum(self, const Birth* birth, const Chord* chord, float* spectrum) noexcept nogil:
        cdef double light[MOST_LANES]
        cdef double total = 0
        cdef const double* shares = chord.shares + birth.source * chord.count
        cdef int lane, count = chord.count
        cdef const Source* source = self.launcher.sources + birth.source
        element_chances(source.emitter, birth.node, birth.element, chord.nodes, count, light)
        for lane in range(count):
            light[lane] *= shares[lane]
            total += light[lane]
        total = 1 / total if total > 1e-300 else 0
        memset(spectrum, 0, MOST_LANES * sizeof(float))
        for lane in range(count):
            spectrum[lane] = <float> (light[lane] * total)

    cdef void trace(self, History* history, double cut) noexcept nogil:
        """However the plan drew the package's direction, the lanes are scattered into it."""
        cdef Trail* trail = <Trail*> history.lanes
        cdef const Package* package = &history.package
        cdef const Parcel* parcel = trail.waiting + history.height
        if package.order:
            scatter_into(
                trail.chord, parcel.medium, &parcel.incoming, 1, package.direction, package.normal, parcel.light,
                trail.light,
            )
        trail.has_factors = False
        Propagator.trace(self, history, cut)

    cdef void finish_peel_off(self, History* history) noexcept nogil:
        observe_gathered(&history.recorder)
        (<Trail*> history.lanes).has_factors = False

    cdef void arrive(self, History* history, Point* point) noexcept nogil:
        cdef Trail* trail = <Trail*> history.lanes
        cdef Parcel* parcel = trail.waiting + history.height
        cdef int row, lane, width = 8 * trail.chord.eights
        find_factors(history)
        parcel.incoming, parcel.medium = history.package, point.medium
        for row in range(4):
            for lane in range(width):
                parcel.light[row * width + lane] = trail.light[row * width + lane] * trail.factors[point.number][lane]


cdef void find_factors(History* history) noexcept nogil:
    """For the points that the path has now, unless that is done."""
    cdef double columns[MOST_MEDIA]
    cdef float depths[MOST_MEDIA]
    cdef Trail* trail = <Trail*> history.lanes
    cdef const Chord* chord = trail.chord
    cdef const Points* points = &history.points
    cdef const Segment* segment
    cdef const Segment* passed = history.path.segments
    cdef const Segment* each
    cdef const float* density
    cdef double column
    cdef int number, medium, media = chord.media.count
    for number in range(0 if trail.has_factors else points.count):
        segment = history.path.segments + points.segments[number]
        for medium in range(media):
            density, column = chord.media.density + medium, columns[medium] if number else 0
            for each in passed[:segment - passed]:
                column += each.length * density[<Py_ssize_t> each.cell * media] if each.cell >= 0 else 0
            columns[medium] = column
            column += (points.distances[number] - segment.start) * density[<Py_ssize_t> segment.cell * media]
            depths[medium] = <float> min(max(column, 0.0) * chord.media.extinction[medium], 1e30)
        passed = segment
        dim_lanes(
            chord.media.grid.simd, chord.eights, media, chord.ratios, depths,
            chord.scattering + 8 * chord.eights * points.media[number], trail.light, trail.factors[number],
        )
    trail.has_factors = True
