# The wavelengths that share packets, and one thread's light at them.

from skirtpol._core.medium_system cimport Media
from skirtpol._core.optics.mueller_table cimport PhaseNode, PhaseTable, node_before
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.photon_package cimport Deflection, Package, deflection


cdef extern from "lane_loops.h" nogil:
    enum:
        MOST_LANES
        MOST_MEDIA

    void dim_lanes(
        bint simd, int eights, int media, const float* ratios, const float* of_media, const float* scattering,
        const float* intensities, float* factors,
    )
    void scatter_lanes(
        bint simd, int eights, const float* matrices, float t, const float* turns, float handedness, const float* s,
        float* out,
    )
    void guess_lanes(
        bint simd, int eights, int media, int count, const float* ratios, const float* mean_of_media,
        const float* spread_of_media, const int* numbers, const float* factors, const float* intensities,
        const float* due, float* guesses, float* chances,
    )
    void correct_lanes(
        bint simd, int eights, int media, const float* ratios, const float* of_media, const float* factors,
        float* guesses,
    )
    void add_lanes(bint simd, int eights, int rows, float weight, const float* factors, const float* light, float* sums)


cdef struct Chord:
    # Nodes that share their packets. Rows of floats are padded to 8 × eights lanes.
    int count
    int eights
    const int* nodes
    const int* wavelengths  # of the results
    const double* rates  # how often each lane's own packets sample a unit of its light
    const double* shares  # [source][lane], of the luminosity, times the rate
    Media media  # with each medium's greatest extinction
    const double* alone  # [medium][medium]: that of one medium, and none of the others
    const float* ratios  # [medium][lane], of the extinction to it
    const float* scattering  # likewise, in any unit
    const PhaseTable* angles[MOST_MEDIA]  # each has the angles of all lanes' tables
    const float* matrices[MOST_MEDIA]  # [angle][element][lane]


cdef class Chords:
    cdef Chord* chords
    cdef const int[::1] chord_of  # each node's, or -1
    cdef const double[::1] rate_of
    cdef list owned


cdef inline void scatter_into(
    const Chord* chord, int medium, const Package* package, double handedness, Vector direction, Vector east,
    const float* light, float* out,
) noexcept nogil:
    """The lanes of a package's light that go in a direction, referred to `east`."""
    cdef Deflection turn = deflection(package, direction, east)
    cdef const PhaseNode* node = node_before(chord.angles[medium], turn.versine)
    cdef float[4] turns = [turn.before.cos2, turn.before.sin2, turn.after.cos2, turn.after.sin2]
    scatter_lanes(
        chord.media.grid.simd, chord.eights,
        chord.matrices[medium] + 48 * chord.eights * (node - chord.angles[medium].nodes),
        (turn.versine - node[0].versine) / (node[1].versine - node[0].versine), turns, handedness, light, out,
    )
